"""Figures of a run with species, in SI with temperatures in eV."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from parakin.plots import history
from parakin.plots.canvas import MOST_FRAMES, Drawing, as_frame, panels
from parakin.plots.profiles import radial_profile, spread, view_of
from parakin.runs.folder import Snapshot
from parakin.support.arrays import Array

_TIME, _SPEED, _UNIT = "t / s", "m s$^{-1}$", "s$^3$ m$^{-6}$"
_STYLES = dict(zip("xyz", ("-", "--", ":"), strict=True))
_WIDE_RANGE, _SLOWEST_FLOW = 30.0, 3e-5


def _moments(axes: Any, columns: history.Columns, quantity: str, label: str) -> None:
    names = [name.removesuffix(".density") for name in columns if name.endswith(".density")]
    for n, name in enumerate(names):
        for axis, style in _STYLES.items():
            key = f"{name}, {axis}" if not n else name if axis == "x" else None
            axes.plot(columns["time"], columns[f"{name}.{quantity}_{axis}"], style, color=f"C{n}", label=key)
    axes.set_ylabel(label)
    axes.legend(fontsize="small")


def _temperatures(axes: Any, columns: history.Columns) -> None:
    _moments(axes, columns, "temperature", "temperature / eV")
    values = [values for name, values in columns.items() if ".temperature" in name]
    if np.max(values) > _WIDE_RANGE * np.min(values):
        axes.set_yscale("log")


def _flows(axes: Any, columns: history.Columns, least: float) -> None:
    _moments(axes, columns, "flow", f"flow / {_SPEED}")
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, -least), max(high, least))  # or the error of the scheme would fill the axes


def _entropy(axes: Any, columns: history.Columns) -> None:
    history.entropy(axes, columns)
    axes.set_ylabel("entropy / k m$^{-3}$")


def _against_time(axes: Any, times: Array) -> None:
    """Where the steps crowd at the start, so does what happens."""
    axes.set_xlabel(_TIME)
    if len(times) > 2 and np.median(times) < times[-1] / _WIDE_RANGE:
        axes.set(xscale="log", xlim=(times[1], times[-1]))


def _radial(axes: Any, name: str, snapshots: Sequence[Snapshot]) -> None:
    shown = spread(snapshots, 5)
    for snapshot, colour in zip(shown, colormaps["viridis"](np.linspace(0, 0.9, len(shown))), strict=True):
        view = view_of([snapshot], snapshot.nodes)
        speeds, values = radial_profile(snapshot, view.nodes, view.mean, view.reach)
        axes.plot(speeds, values, color=colour, label=f"t = {snapshot.time:.3g} s")
    axes.set(title=name, xlabel=f"speed from the flow / {_SPEED}", ylabel=f"f, averaged over angles / {_UNIT}")
    axes.ticklabel_format(axis="x", scilimits=(-2, 3))
    axes.legend(fontsize="small")


def _plane(axes: Any, name: str, snapshot: Snapshot, reach: float) -> Any:
    """Through vy = 0."""
    nodes = snapshot.nodes
    image = axes.pcolormesh(nodes, nodes, snapshot[:, len(nodes) // 2, :].T, vmin=0, cmap="magma", shading="gouraud")
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect=1, facecolor=image.cmap(0.0))
    axes.set(xlabel=f"$v_x$ / {_SPEED}", ylabel=f"$v_z$ / {_SPEED}", title=f"{name}, t = {snapshot.time:.3g} s")
    axes.ticklabel_format(scilimits=(-2, 3))
    return image


def _reach(snapshots: Sequence[Snapshot]) -> float:
    views = [view_of([snapshot], snapshot.nodes) for snapshot in spread(snapshots, 2)]
    return float(max(abs(view.mean).max() + view.reach for view in views))


def _planes(series: Mapping[str, Sequence[Snapshot]], reaches: Mapping[str, float], by_row: bool) -> Figure:
    shape = len(series), max(map(len, series.values()))
    figure, grid = panels(*(shape if by_row else shape[::-1]), (4.0, 3.2))
    for row, (name, snapshots) in zip(grid if by_row else grid.T, series.items(), strict=True):
        for axes, snapshot in zip(row, snapshots, strict=True):
            figure.colorbar(_plane(axes, name, snapshot, reaches[name]), ax=axes, label=f"f / {_UNIT}")
    return figure


def species_figures(
    names: Sequence[str], snapshots: Sequence[Snapshot], columns: history.Columns | None
) -> dict[str, Drawing]:
    series = {name: [snapshot.species[name] for snapshot in snapshots] for name in names}
    reaches = {name: _reach(own) for name, own in series.items()}
    radial, (row,) = panels(1, len(names), (4.4, 3.4))
    for axes, name in zip(row, names, strict=True):
        _radial(axes, name, series[name])
    slices = _planes({name: spread(own, 3) for name, own in series.items()}, reaches, by_row=True)
    frames = [
        as_frame(_planes({name: own[n : n + 1] for name, own in series.items()}, reaches, by_row=False))
        for n in spread(range(len(snapshots)), MOST_FRAMES)
    ]
    figures: dict[str, Drawing] = {"slices.png": slices, "radial.png": radial, "animation.gif": frames}
    return history_figures(columns, max(reaches.values())) | figures if columns else figures


def history_figures(columns: history.Columns, reach: float) -> dict[str, Drawing]:
    """`reach` is the largest speed of any species."""
    figures, (overview, grid) = dict[str, Drawing](), panels(2, 2, (4.6, 3.2))
    drawn: dict[str, Callable[..., None]] = {
        "temperatures": _temperatures,
        "flows": partial(_flows, least=_SLOWEST_FLOW * reach),
        "entropy": _entropy,
        "conservation": history.conservation,
    }
    for axes, (name, draw) in zip(grid.flat, drawn.items(), strict=True):
        figures[f"{name}.png"], ((alone,),) = panels(1, 1, (5, 3.4))
        for each in (axes, alone):
            draw(each, columns)
            _against_time(each, columns["time"])
    return {"overview.png": overview} | figures


def species_snapshot_figure(snapshot: Snapshot) -> Figure:
    figure, grid = panels(len(every := snapshot.species), 2, (4.4, 3.3))
    for (left, right), (name, own) in zip(grid, every.items(), strict=True):
        figure.colorbar(_plane(left, name, own, _reach([own])), ax=left, label=f"f / {_UNIT}")
        _radial(right, name, [own])
    return figure
