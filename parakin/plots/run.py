"""Figures of one run."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.animation import PillowWriter

from parakin.plots.canvas import panels, save
from parakin.plots.profiles import mean_and_reach, radial_profile, spread
from parakin.runs.folder import Run, Snapshot
from parakin.simulation.diagnostics import drifts
from parakin.support.arrays import Array
from parakin.support.files import atomic

_MOST_FRAMES = 60


class _Slices:
    """Planes through the start's densest level on each axis: the plane through the mean can be all but empty."""

    def __init__(self, run: Run) -> None:
        self._nodes = run.nodes
        self.mean, self.reach = mean_and_reach(run)
        over_z = [(plane.sum(axis=1), plane.sum(axis=0)) for plane in run.snapshots[0].planes()]
        # Rounding breaks the ties of a symmetric start the same way for every rank count.
        self._level = [int(np.argmax((m / m.max()).round(6))) for m in np.sum(over_z, axis=0)]

    def values(self, snapshot: Snapshot, upright: int) -> Array:
        return snapshot[:, :, self._level[1]] if upright == 1 else snapshot[:, self._level[0], :]

    def label(self, upright: int) -> str:
        return f"f at $v_{'zy'[upright - 1]}$ = {self._nodes[self._level[2 - upright]]:.3g}"

    def show(self, axes: Any, values: Array, upright: int, top: float) -> Any:
        image = axes.pcolormesh(self._nodes, self._nodes, values.T, vmin=0, vmax=top, cmap="magma", shading="gouraud")
        axes.set(xlim=self.mean[0] + self.reach * np.array([-1, 1]), xlabel="$v_x$", aspect=1)
        axes.set(ylim=self.mean[upright] + self.reach * np.array([-1, 1]), ylabel=f"$v_{'xyz'[upright]}$")
        return image

    def row(self, figure: Any, row: Any, snapshots: list[Snapshot], upright: int) -> None:
        planes = [self.values(snapshot, upright) for snapshot in snapshots]
        for axes, snapshot, values in zip(row, snapshots, planes, strict=False):
            image = self.show(axes, values, upright, np.max(planes))
            axes.set_title(f"t = {snapshot.time:g}")
        figure.colorbar(image, ax=row, label=self.label(upright))


def _radial(axes: Any, run: Run, *, logarithmic: bool = False) -> None:
    (mean, reach), snapshots = mean_and_reach(run), spread(run.snapshots, 5)
    for snapshot, colour in zip(snapshots, colormaps["viridis"](np.linspace(0, 0.9, len(snapshots))), strict=True):
        profile = radial_profile(snapshot, run.nodes, mean, reach * (2 if logarithmic else 1))
        axes.plot(*profile, color=colour, label=f"t = {snapshot.time:g}")
    axes.set(xlabel="speed from the mean", ylabel="f, averaged over angles", yscale="log" if logarithmic else "linear")
    if logarithmic:
        peak = run.diagnostics["max_f"].max()
        axes.set_ylim(1e-8 * peak, 2 * peak)
    axes.legend(fontsize="small")


def _conservation(axes: Any, run: Run) -> None:
    for name, drift in drifts(run.diagnostics).items():
        axes.plot(run.diagnostics["time"], drift, label=name)
    axes.set(xlabel="t", ylabel="relative conservation error")
    axes.legend(fontsize="small")


def _entropy(axes: Any, run: Run) -> None:
    axes.plot(run.diagnostics["time"], run.diagnostics["entropy"])
    axes.set(xlabel="t", ylabel="entropy")


def _temperatures(axes: Any, run: Run) -> None:
    columns = [run.diagnostics[f"temperature_{axis}"] for axis in "xyz"]
    for axis, values, style in zip("xyz", columns, ("-", "--", ":"), strict=True):
        axes.plot(run.diagnostics["time"], values, style, label=f"$T_{axis}$")
    axes.set(xlabel="t", ylabel="temperature", ylim=(0, 1.15 * np.max(columns)))
    axes.legend(fontsize="small")


def _animate(run: Run, slices: _Slices, path: Path) -> Path:
    snapshots = spread(run.snapshots, _MOST_FRAMES)
    top = max(slices.values(snapshot, 1).max() for snapshot in snapshots)
    figure, ((axes,),) = panels(1, 1, (4.6, 3.8))
    image = slices.show(axes, slices.values(snapshots[0], 1), 1, top)
    figure.colorbar(image, label=slices.label(1))
    writer = PillowWriter(fps=4)
    with atomic(path) as partial, writer.saving(figure, partial, dpi=80):
        for snapshot in snapshots:
            image.set_array(slices.values(snapshot, 1).T)
            axes.set_title(f"t = {snapshot.time:g}")
            writer.grab_frame()
    return path


def draw_run(run: Run, folder: Path) -> list[Path]:
    slices, snapshots = _Slices(run), spread(run.snapshots, 3)
    figure, (top, bottom) = panels(2, 3)
    slices.row(figure, top, snapshots, 1)
    for axes in top[len(snapshots) :]:
        axes.set_visible(False)
    for draw, axes in zip((_radial, _entropy, _conservation), bottom, strict=True):
        draw(axes, run)
    drawn = [save(figure, folder / "overview.png")]

    snapshots = spread(run.snapshots, 5)
    figure, rows = panels(2, len(snapshots), (3.1, 2.7))
    for upright, row in enumerate(rows, 1):
        slices.row(figure, row, snapshots, upright)
    drawn.append(save(figure, folder / "slices.png"))

    figure, ((linear, logarithmic),) = panels(1, 2, (4.5, 3.4))
    _radial(linear, run)
    _radial(logarithmic, run, logarithmic=True)
    drawn.append(save(figure, folder / "radial.png"))

    for name, draw in (("conservation", _conservation), ("entropy", _entropy), ("temperatures", _temperatures)):
        figure, ((axes,),) = panels(1, 1, (5, 3.4))
        draw(axes, run)
        drawn.append(save(figure, folder / f"{name}.png"))
    return [*drawn, _animate(run, slices, folder / "animation.gif")]
