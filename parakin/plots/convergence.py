"""Figures of a convergence study: its errors, or how far its grids have come."""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from parakin.plots.canvas import panels
from parakin.plots.history import grids_figure, size_title
from parakin.plots.profiles import spread
from parakin.runs.folder import DIAGNOSTICS
from parakin.storage.study import ERROR_FIGURES, ERRORS, KEYS, NORMS, ROUND_OFF, fitted_order, grid_folders
from parakin.storage.table import read_columns
from parakin.support.errors import InputError, log

_NAMES = ("$L_1$", "$L_2$", r"$L_\infty$")


def error_figures(study: Path) -> dict[str, Figure]:
    errors = read_columns(study / ERRORS)
    key = "cells" if "cells" in errors else "points"
    if not errors.keys() >= {key, "spacing", "time", *NORMS}:
        raise InputError(f"{study / ERRORS} is not the table of a convergence study")
    (by_spacing, (left,)), (by_time, (right,)) = panels(1, 3, (4, 3.4)), panels(1, 3, (4, 3.4))
    for norm, name, against_h, against_time in zip(NORMS, _NAMES, left, right, strict=True):
        values = np.maximum(errors[norm], 1e-17)
        for time in spread(np.unique(errors["time"]).tolist(), 4):
            rows = errors["time"] == time
            order = fitted_order(errors["spacing"][rows], values[rows])
            no_order = ": round-off" * bool(values[rows].min() <= ROUND_OFF)
            label = f"t = {time:g}" + (no_order if math.isnan(order) else f": order {order:.2f}")
            against_h.loglog(errors["spacing"][rows], values[rows], "o-", label=label)
        for size in np.unique(errors[key]):
            rows = errors[key] == size
            against_time.semilogy(errors["time"][rows], values[rows], "o-", label=size_title(size, key))
        ticks = spread(np.unique(errors["spacing"]).tolist(), 4)
        against_h.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
        against_h.xaxis.set_minor_formatter(NullFormatter())
        for axes, label in ((against_h, "dx" if key == "cells" else "h"), (against_time, "t")):
            axes.set(xlabel=label, ylabel=f"relative {name} error")
            axes.legend(fontsize="small")
    return dict(zip(ERROR_FIGURES, (by_spacing, by_time), strict=True))


def study_figures(study: Path) -> dict[str, Figure]:
    """The errors, once they are measured; and the grids themselves, while one of them has work left."""
    begun = {
        size_title(size, key): path / DIAGNOSTICS for key in KEYS for size, path in grid_folders(study, key).items()
    }
    grids = {size: read_columns(table) for size, table in begun.items() if table.is_file()}
    figures = error_figures(study) if (study / ERRORS).is_file() else {}
    if not figures and not grids:
        raise InputError(f"{study} has no result yet: no grid has written its {DIAGNOSTICS}")
    measured_until = read_columns(study / ERRORS)["time"].max() if figures else None
    if any(columns["time"][-1] != measured_until for columns in grids.values()):
        log.warning(f"{study} has grids that no table covers yet; `parakin converge` carries on, and measures them")
        figures["grids.png"] = grids_figure(grids)
    return figures
