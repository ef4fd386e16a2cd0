"""Figures of a run in space, finished or not, and of one of its snapshots."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from parakin.plasma.growth import fitted_growth
from parakin.plots import history
from parakin.plots.canvas import MOST_FRAMES, Drawing, as_frame, panels
from parakin.plots.profiles import spread
from parakin.runs.folder import MOMENTS, Run, Snapshot
from parakin.storage.stored_line import open_line
from parakin.support.arrays import Array
from parakin.support.errors import log

_FAINT = 0.05  # of the peak; if f varies less along x, only its departure from the mean shows anything
_LABELS = {
    "density": "density",
    "flow_x": "flow along x",
    "temperature": "temperature",
    "heat_flux": "heat flux",
    "electric_field": "electric field",
    "flow_y": "flow along y",
    "flow_z": "flow along z",
}


class PhaseSpace:
    """f(x, vx), summed over vy and vz. That of a species is in SI, and its box may change."""

    def __init__(self, paths: Sequence[Path], species: str = "") -> None:
        self._values, self._nodes, self._species = {}, {}, species
        for path in paths:
            with open_line(path, species) as stored:
                self._x, v, size = stored.positions, stored.nodes, len(stored.nodes)
                sums = [[stored.cell(n).plane(i).sum() for i in range(size)] for n in range(len(self._x))]
            self._values[path], self._nodes[path] = np.array(sums) * (v[1] - v[0]) ** 2, v
        every = np.array(list(self._values.values()))
        ripples, self._top = every - every.mean(axis=1, keepdims=True), every.max()
        self._is_faint = 1e-12 * self._top < abs(ripples).max() < _FAINT * self._top
        self.label = "f less its mean over x" if self._is_faint else "f, summed over $v_y$ and $v_z$"
        if self._is_faint:
            self._values, self._top = dict(zip(paths, ripples, strict=True)), abs(ripples).max()
        self.label += " / s m$^{-4}$" * bool(species)
        seen = np.array(list(self._nodes.values()))[every.max(axis=1) > 1e-4 * every.max()]
        self._limits = (seen.min(), seen.max()) if np.ptp(seen) else None

    def show(self, axes: Any, path: Path) -> Any:
        colours = {"vmin": -self._top, "cmap": "RdBu_r"} if self._is_faint else {"vmin": 0, "cmap": "magma"}
        x = np.append(self._x, len(self._x) * self._x[1] if len(self._x) > 1 else 1)
        values = np.vstack([self._values[path], self._values[path][:1]]).T  # the line is periodic
        image = axes.pcolormesh(x, self._nodes[path], values, vmax=self._top, shading="gouraud", **colours)
        axes.set(xlabel="x", ylabel="$v_x$", ylim=self._limits)
        if self._species:
            axes.set(xlabel="x / m", ylabel="$v_x$ / m s$^{-1}$", facecolor=image.cmap(image.norm(0)))
            axes.ticklabel_format(scilimits=(-2, 3))
        return image

    def title(self, snapshot: Snapshot) -> str:
        return f"{self._species}, t = {snapshot.time:.3g} s" if self._species else f"t = {snapshot.time:g}"

    def row(self, figure: Figure, row: Any, snapshots: Sequence[Snapshot]) -> None:
        for axes, snapshot in zip(row, snapshots, strict=False):
            image = self.show(axes, snapshot.path)
            axes.set_title(self.title(snapshot), y=1.06 if self._species else None)
        figure.colorbar(image, ax=row, label=self.label)


def profile(axes: Any, moments: Mapping[str, Array], name: str, label: str = "", unit: str = "") -> None:
    """`unit` is that of the time."""
    rows = spread(range(len(moments["time"])), 5)
    for row, colour in zip(rows, colormaps["viridis"](np.linspace(0, 0.9, len(rows))), strict=True):
        axes.plot(moments["x"], moments[name][row], color=colour, label=f"t = {moments['time'][row]:.3g}{unit}")
    axes.set(xlabel="x", ylabel=label or _LABELS[name])


def _varying(moments: Mapping[str, Array]) -> list[str]:
    """The first four, the field if there is one, and the other flows unless they are mere error beside these."""
    speed = np.sqrt(moments["temperature"].max())
    swings = {name: np.ptp(moments[name], axis=1).max() for name in _LABELS}
    least = max(1e-9 * speed, 1e-3 * swings["flow_x"])
    return [name for n, name in enumerate(_LABELS) if n < 4 or swings[name] > least * name.startswith("flow")]


def field_energy(axes: Any, columns: history.Columns, unit: str = "") -> None:
    """`unit` is that of a rate."""
    times, energy = columns["time"], columns["field_energy"]
    axes.semilogy(times, energy, marker="o" if len(times) == 1 else "")
    axes.set(xlabel="t", ylabel="field energy")
    if len(times) > 2 and 0 < energy[0] < 1e-6 * energy[1]:  # it started at round-off
        axes.set_ylim(energy[1:].min() / 3, 3 * energy.max())
    if fit := fitted_growth(times, energy):
        label = f"the field's rate: {fit.rate:.4g}{unit}" + f"\nits frequency ω: {fit.frequency:.4g}{unit}" * bool(
            fit.frequency
        )
        axes.semilogy(fit.times, fit.energies, "k--", label=label)
        axes.legend(fontsize="small")


def animation(snapshots: Sequence[Snapshot], phase_spaces: Sequence[PhaseSpace]) -> Drawing:
    figure, (row,) = panels(1, len(phase_spaces), (5.2, 3.8))
    for axes, own in zip(row, phase_spaces, strict=True):
        figure.colorbar(own.show(axes, snapshots[0].path), label=own.label)
    frames = []
    for snapshot in snapshots:
        for axes, own in zip(row, phase_spaces, strict=True):
            axes.collections[0].remove()
            own.show(axes, snapshot.path)
            axes.set_title(own.title(snapshot))
        frames.append(as_frame(figure))
    return frames


def line_figures(run: Run, snapshots: Sequence[Snapshot], columns: history.Columns | None) -> dict[str, Drawing]:
    frames = spread(snapshots, MOST_FRAMES)
    phase_space, shown = PhaseSpace([frame.path for frame in frames]), spread(frames, 4)
    (overview, (top, bottom)), (planes, (row,)) = panels(2, 3), panels(1, len(shown), (3.1 + 0.8 / len(shown), 3))
    phase_space.row(overview, top, spread(frames, 3))
    phase_space.row(planes, row, shown)
    figures: dict[str, Drawing] = {"overview.png": overview, "phase-space.png": planes}

    has_field = columns is not None and bool(columns["field_energy"].any())
    if (run.path / MOMENTS).exists():
        names = _varying(run.moments)
        profiles, grid = panels(2, (len(names) + 1) // 2)
        figures["profiles.png"] = profiles
        for axes, name in [*zip(grid.flat, names, strict=False), (bottom[0], "density")]:
            profile(axes, run.moments, name)
        if not has_field:
            profile(bottom[1], run.moments, "temperature")
        for figure in (profiles, overview):
            figure.legend(*bottom[0].get_legend_handles_labels(), loc="outside lower left", ncols=5, fontsize="small")
        grid[-1, -1].set_visible(grid[-1, -1].has_data())
    else:
        log.warning(f"{run.path} has no {MOMENTS}, so its profiles are not drawn")
    if columns:
        history.conservation(bottom[2], columns)
        figures |= history.history_figures(columns)
        if has_field:
            figures["field-energy.png"], ((alone,),) = panels(1, 1, (5, 3.4))
            for axes in (alone, bottom[1]):
                field_energy(axes, columns)
    for axes in (*top, *bottom):
        axes.set_visible(axes.has_data())
    return figures | {"animation.gif": animation(frames, [phase_space])}


def line_snapshot_figure(snapshot: Snapshot) -> Figure:
    figure, (row,) = panels(1, 1, (5.2, 3.8))
    PhaseSpace([snapshot.path]).row(figure, row, [snapshot])
    return figure
