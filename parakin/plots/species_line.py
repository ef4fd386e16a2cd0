"""Figures of a run with species in space, in SI with temperatures in eV."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from parakin.plots import history
from parakin.plots.canvas import MOST_FRAMES, Drawing, panels
from parakin.plots.line import PhaseSpace, animation, field_energy, profile
from parakin.plots.profiles import spread
from parakin.plots.species import history_figures
from parakin.runs.folder import MOMENTS, Run, Snapshot
from parakin.support.arrays import Array
from parakin.support.errors import log

_BELOW: dict[str, Any] = {"loc": "outside lower left", "ncols": 5, "fontsize": "small"}
_LABELS = {
    "density": "density / m$^{-3}$",
    "flow_x": "flow along x / m s$^{-1}$",
    "temperature": "temperature / eV",
    "heat_flux": "heat flux / W m$^{-2}$",
    "electric_field": "electric field / V m$^{-1}$",
}


def _profile(axes: Any, moments: Mapping[str, Array], key: str) -> None:
    species, _, quantity = key.rpartition(".")
    profile(axes, moments, key, _LABELS[quantity], " s")
    axes.set_xlabel("x / m")
    axes.set_title(species, loc="right")
    axes.ticklabel_format(axis="x", scilimits=(-2, 3))
    axes.ticklabel_format(axis="y", useOffset=False)


def _evolution(axes: Any, moments: Mapping[str, Array], key: str) -> None:
    """Against x and time, where a wave shows its speed and its decay."""
    species, _, quantity = key.rpartition(".")
    mean, label = (
        moments[key][0].mean() * bool(species),
        _LABELS[quantity].replace(" /", ", less its mean /" if species else " /"),
    )
    size = abs(ripples := moments[key] - mean).max()
    image = axes.pcolormesh(moments["x"], moments["time"], ripples, cmap="RdBu_r", vmin=-size, vmax=size)
    axes.figure.colorbar(image, ax=axes, label=label)
    axes.set(xlabel="x / m", ylabel="t / s")
    axes.set_title(species, loc="right")
    axes.ticklabel_format(scilimits=(-2, 3))


def _field_energy(axes: Any, columns: history.Columns) -> None:
    field_energy(axes, columns, " / s")
    axes.set(xlabel="t / s", ylabel="field energy / J m$^{-3}$")


def species_line_figures(
    run: Run, names: Sequence[str], snapshots: Sequence[Snapshot], columns: history.Columns | None
) -> dict[str, Drawing]:
    frames = spread(snapshots, MOST_FRAMES)
    phase_spaces, shown = [PhaseSpace([frame.path for frame in frames], name) for name in names], spread(frames, 3)
    planes, grid = panels(len(names), len(shown), (3.3 + 0.9 / len(shown), 3))
    for own, row in zip(phase_spaces, grid, strict=True):
        own.row(planes, row, shown)
    figures: dict[str, Drawing] = {"phase-space.png": planes, "animation.gif": animation(frames, phase_spaces)}
    has_field = columns is not None and bool(columns["field_energy"].any())
    if columns:
        figures = history_figures(columns, max(snapshots[0].species[name].nodes[-1] for name in names)) | figures
        if has_field:
            figures["field-energy.png"], ((axes,),) = panels(1, 1, (5, 3.4))
            _field_energy(axes, columns)
    if not (run.path / MOMENTS).exists():
        log.warning(f"{run.path} has no {MOMENTS}, so its profiles are not drawn")
        return figures

    profiles, grid = panels(len(names), 4)
    figures["profiles.png"] = profiles
    for name, row in zip(names, grid, strict=True):
        for axes, quantity in zip(row, _LABELS, strict=False):
            _profile(axes, run.moments, f"{name}.{quantity}")
    profiles.legend(*grid[0, 0].get_legend_handles_labels(), **_BELOW)
    keys = [f"{name}.density" for name in names] + ["electric_field"] * has_field
    overview, (top, bottom) = panels(2, max(len(keys), 3), (4.2, 3.2))
    figures["overview.png"] = overview
    for axes, key in zip(top, keys, strict=False):
        _evolution(axes, run.moments, key)
    _profile(bottom[0], run.moments, keys[len(names) - 1])
    overview.legend(*bottom[0].get_legend_handles_labels(), **_BELOW)
    if columns:
        history.conservation(bottom[2], columns)
        bottom[2].set_xlabel("t / s")
    if columns and has_field:
        _field_energy(bottom[1], columns)
    else:
        _profile(bottom[1], run.moments, f"{names[-1]}.temperature")
    for axes in (*top, *bottom):
        axes.set_visible(axes.has_data())
    return figures


def species_line_snapshot_figure(snapshot: Snapshot) -> Figure:
    figure, grid = panels(len(names := snapshot.species), 1, (5.2, 3.8))
    for name, row in zip(names, grid, strict=True):
        PhaseSpace([snapshot.path], name).row(figure, row, [snapshot])
    return figure
