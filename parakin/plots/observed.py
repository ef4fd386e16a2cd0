"""The quantities that a user's `observe` function returned, against time."""

import math
from pathlib import Path

from parakin.plots.canvas import Drawing, panels
from parakin.plots.labels import Labels
from parakin.runs.folder import OBSERVED, has_observed
from parakin.storage.table import read_columns
from parakin.storage.units import read_units
from parakin.support.errors import log

_COLUMNS = 3
_MOST_PANELS = 24


def observed_figures(folder: Path, labels: Labels) -> dict[str, Drawing]:
    """Give each quantity a panel, if the run has any."""
    columns = read_columns(folder / OBSERVED) if has_observed(folder) else {}
    names = [name for name in columns if name != "time"]
    if not names:
        return {}
    if len(names) > _MOST_PANELS:
        log.info(f"of the {len(names)} observed quantities, the first {_MOST_PANELS} are drawn")
        names = names[:_MOST_PANELS]
    units = read_units(folder)[OBSERVED]
    figure, grid = panels(math.ceil(len(names) / _COLUMNS), min(len(names), _COLUMNS), (4.2, 3.2))
    for axes, name in zip(grid.flat, names, strict=False):
        axes.plot(columns["time"], columns[name], ".-")
        axes.set_xlabel(labels.axis("time"))
        axes.set_ylabel(name if units.get(name, "1") == "1" else f"{name} / {units[name]}", parse_math=False)
        axes.ticklabel_format(scilimits=(-3, 4))
    for axes in grid.flat[len(names) :]:
        axes.remove()
    return {"observed.png": figure}
