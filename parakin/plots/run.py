"""Figures of f: for one run, finished or not, and for one snapshot."""

import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from parakin.case.species import SpeciesCase
from parakin.plasma.grid import Grid
from parakin.plots import history
from parakin.plots.canvas import MOST_FRAMES, Drawing, as_frame, panels
from parakin.plots.line import line_figures, line_snapshot_figure
from parakin.plots.profiles import View, radial_profile, spread, view_of
from parakin.plots.species import species_figures, species_snapshot_figure
from parakin.plots.species_line import species_line_figures, species_line_snapshot_figure
from parakin.runs.folder import DIAGNOSTICS, Snapshot, numbered, read_run, snapshot_time
from parakin.storage.snapshot import is_in_space
from parakin.storage.stored_field import open_field
from parakin.storage.table import read_columns
from parakin.support.arrays import Array
from parakin.support.errors import InputError, log
from parakin.support.files import read_hdf5


def _title(snapshot: Snapshot) -> str:
    return snapshot.path.stem.replace("$", r"\$") if math.isnan(snapshot.time) else f"t = {snapshot.time:g}"


class _Slices:
    """Planes through the start's densest level on each axis: the plane through the mean can be all but empty."""

    def __init__(self, view: View) -> None:
        self._view = view

    def values(self, snapshot: Snapshot, upright: int) -> Array:
        _, y, z = self._view.densest
        return snapshot[:, :, z] if upright == 1 else snapshot[:, y, :]

    def label(self, upright: int) -> str:
        return f"f at $v_{'zy'[upright - 1]}$ = {self._view.nodes[self._view.densest[3 - upright]]:.3g}"

    def show(self, axes: Any, values: Array, upright: int, top: float) -> Any:
        nodes, mean, span = self._view.nodes, self._view.mean, self._view.reach * np.array([-1, 1])
        image = axes.pcolormesh(nodes, nodes, values.T, vmin=0, vmax=top, cmap="magma", shading="gouraud")
        axes.set(xlim=mean[0] + span, xlabel="$v_x$", aspect=1, facecolor=image.cmap(0.0))
        axes.set(ylim=mean[upright] + span, ylabel=f"$v_{'xyz'[upright]}$")
        return image

    def row(self, figure: Any, row: Any, snapshots: Sequence[Snapshot], upright: int) -> None:
        planes = [self.values(snapshot, upright) for snapshot in snapshots]
        for axes, snapshot, values in zip(row, snapshots, planes, strict=False):
            image = self.show(axes, values, upright, np.max(planes))
            axes.set_title(_title(snapshot))
        figure.colorbar(image, ax=row, label=self.label(upright))


def _radial(axes: Any, snapshots: Sequence[Snapshot], view: View, *, logarithmic: bool = False) -> None:
    shown = spread(snapshots, 5)
    for snapshot, colour in zip(shown, colormaps["viridis"](np.linspace(0, 0.9, len(shown))), strict=True):
        profile = radial_profile(snapshot, view.nodes, view.mean, view.reach * (2 if logarithmic else 1))
        axes.plot(*profile, color=colour, label=_title(snapshot))
    axes.set(xlabel="speed from the mean", ylabel="f, averaged over angles", yscale="log" if logarithmic else "linear")
    if logarithmic:
        axes.set_ylim(1e-8 * view.peak, 2 * view.peak)
    axes.legend(fontsize="small")


def _animation(snapshots: Sequence[Snapshot], slices: _Slices) -> Drawing:
    shown = spread(snapshots, MOST_FRAMES)
    top = max(slices.values(snapshot, 1).max() for snapshot in shown)
    figure, ((axes,),) = panels(1, 1, (4.6, 3.8))
    image = slices.show(axes, slices.values(shown[0], 1), 1, top)
    figure.colorbar(image, label=slices.label(1))
    frames = []
    for snapshot in shown:
        image.set_array(slices.values(snapshot, 1).T)
        axes.set_title(_title(snapshot))
        frames.append(as_frame(figure))
    return frames


def _with_newest_checkpoint(folder: Path, snapshots: list[Snapshot]) -> list[Snapshot]:
    """An unfinished run may have no snapshot but its start."""
    with suppress(InputError):  # a running job drops its older checkpoints
        for path in numbered(folder, "checkpoint")[-1:]:
            if (time := snapshot_time(path)) > snapshots[-1].time:
                return [*snapshots, Snapshot(path, time)]
    return snapshots


def run_figures(folder: Path) -> dict[str, Drawing]:
    columns = read_columns(folder / DIAGNOSTICS) if (folder / DIAGNOSTICS).exists() else None
    if columns is None:
        log.warning(f"{folder} has no {DIAGNOSTICS}, so only its snapshots are drawn")
    elif not numbered(folder, "snapshot"):
        log.warning(f"{folder} has no snapshot, so only its diagnostics are drawn")
        return {**history.history_figures(columns)}
    run = read_run(folder)
    snapshots = _with_newest_checkpoint(folder, run.snapshots)
    if isinstance(run.case, SpeciesCase):
        names = [name for name, own in run.case.species.items() if not own.fixed]
        if run.case.space:
            return species_line_figures(run, names, snapshots, columns)
        return species_figures(names, snapshots, columns)
    if run.case.space:
        return line_figures(run, snapshots, columns)
    view = view_of(snapshots, run.nodes)
    slices, shown = _Slices(view), spread(snapshots, 3)

    overview, (top, bottom) = panels(2, 3)
    slices.row(overview, top, shown, 1)
    _radial(bottom[0], snapshots, view)
    if columns:
        history.entropy(bottom[1], columns)
        history.conservation(bottom[2], columns)
    for axes in (*top, *bottom):
        axes.set_visible(axes.has_data())

    shown = spread(snapshots, 5)
    planes, rows = panels(2, len(shown), (3.1 + 0.8 / len(shown), 2.7))
    for upright, row in enumerate(rows, 1):
        slices.row(planes, row, shown, upright)

    radial, ((linear, logarithmic),) = panels(1, 2, (4.5, 3.4))
    _radial(linear, snapshots, view)
    _radial(logarithmic, snapshots, view, logarithmic=True)
    return {
        "overview.png": overview,
        "slices.png": planes,
        "radial.png": radial,
        **(history.history_figures(columns) if columns else {}),
        "animation.gif": _animation(snapshots, slices),
    }


def snapshot_figure(path: Path) -> Figure:
    """From the file alone, which needs no more than a start does: f and its nodes."""
    with read_hdf5(path) as file:
        snapshots, in_space = [Snapshot(path, float(file.attrs.get("time", math.nan)))], is_in_space(file)
    if snapshots[0].species:
        return (species_line_snapshot_figure if in_space else species_snapshot_figure)(snapshots[0])
    if in_space:
        return line_snapshot_figure(snapshots[0])
    with open_field(path, Grid().box) as field:
        nodes = field.nodes
    view = view_of(snapshots, nodes)
    figure, (top, (linear, logarithmic)) = panels(2, 2, (4.8, 3.4))
    for upright in (1, 2):
        _Slices(view).row(figure, top[upright - 1 : upright], snapshots, upright)
    _radial(linear, snapshots, view)
    _radial(logarithmic, snapshots, view, logarithmic=True)
    return figure
