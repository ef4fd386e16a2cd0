"""The diagnostics of a run, against time."""

from functools import partial
from typing import Any

import numpy as np

from parakin.plasma.fusion import REACTIONS
from parakin.plasma.growth import fitted_growth
from parakin.plots.canvas import Draw
from parakin.plots.view import Columns, RunView
from parakin.simulation.diagnostics import drifts
from parakin.support.arrays import Array

_STYLES = {"x": "-", "y": "--", "z": ":"}
_WIDE_RANGE = 30.0  # the ratio of values beyond which an axis is logarithmic
# An axis spans at least so much, or the error of the scheme would fill it.
_LEAST_FLOW = 2e-5  # of the top speed of any box
_LEAST_HEATING = 1e-3  # of the highest temperature
_ROUND_OFF_START = 1e-6  # of the field's energy after one step; a start below this has no field


def draw_curve(axes: Any, columns: Columns, values: Array, style: str = "-", **options: Any) -> Any:
    """Draw values against time. A run that has just begun has one row, which a line alone would not show."""
    (line,) = axes.plot(columns["time"], values, style, marker="o" if len(values) == 1 else "", **options)
    return line


def _label_axes(axes: Any, view: RunView, label: str) -> None:
    """Label both axes. Where the steps crowd at the start, so does what happens, and time is made logarithmic."""
    axes.set(xlabel=view.labels.axis("time"), ylabel=label)
    times = view.columns["time"]
    if len(times) > 2 and np.median(times) < times[-1] / _WIDE_RANGE:
        axes.set(xscale="log", xlim=(times[1], times[-1]))
    else:
        axes.ticklabel_format(axis="x", scilimits=(-3, 4))


def _widen(axes: Any, low: float, high: float) -> None:
    """Make the vertical axis span at least these values."""
    bottom, top = axes.get_ylim()
    axes.set_ylim(min(bottom, low), max(top, high))


def _draw_components(axes: Any, view: RunView, quantity: str) -> Array:
    """Draw a quantity of each species along x, y and z, and return all its values."""
    lines = []
    for n, species in enumerate(view.species):
        for axis, style in _STYLES.items():
            values = view.columns[species.key(f"{quantity}_{axis}")]
            label = f"{species.name}, {axis}" if species.name else axis
            colour = f"C{n}" if len(view.species) > 1 else None
            lines.append(draw_curve(axes, view.columns, values, style, color=colour, label=label))
    # The first species explains the styles, so each of the others needs only its colour explained.
    axes.legend(handles=lines[:3] + lines[3::3], fontsize="small")
    _label_axes(axes, view, view.labels.axis(quantity))
    return np.array([line.get_ydata() for line in lines])


def temperatures(axes: Any, view: RunView) -> None:
    values = _draw_components(axes, view, "temperature")
    if values.max() > _WIDE_RANGE * values.min():
        axes.set_yscale("log")
    else:
        margin = _LEAST_HEATING * values.max()
        _widen(axes, values.min() - margin, values.max() + margin)
        axes.ticklabel_format(axis="y", useOffset=False)


def flows(axes: Any, view: RunView) -> None:
    _draw_components(axes, view, "flow")
    least = _LEAST_FLOW * max(species.top_speed for species in view.species)
    _widen(axes, -least, least)


def _exchanges(view: RunView) -> list[str]:
    """List the columns that count particles which some species has really gained or lost."""
    keys = [species.key(count) for species in view.species for count in ("gained", "lost")]
    return [key for key in keys if np.any(view.columns.get(key, 0))]


def densities(axes: Any, view: RunView) -> None:
    """Draw the density of each species, with what it has gained and lost."""
    drawn = {species.key("density") for species in view.species} | set(_exchanges(view))
    for n, species in enumerate(view.species):
        for quantity, style in {"density": "-", "gained": "--", "lost": ":"}.items():
            key = species.key(quantity)
            if key in drawn:
                draw_curve(axes, view.columns, view.columns[key], style, color=f"C{n}", label=key.replace(".", ", "))
    axes.legend(fontsize="small")
    _label_axes(axes, view, view.labels.axis("density"))


def _reactions(view: RunView) -> list[str]:
    """List the columns of the fusion reactions that have taken place."""
    keys = [reaction.column for reaction in REACTIONS]
    return [key for key in keys if np.any(view.columns.get(key, 0) > 0)]


def fusion(axes: Any, view: RunView) -> None:
    """Draw the rate of each reaction. A run in space has them only in some rows, which are marked."""
    for key, style in zip(_reactions(view), ("-", "--", ":", "-."), strict=False):
        rates = view.columns[key]
        is_found = np.isfinite(rates)
        label = key.removeprefix("fusion.")
        marker = "" if is_found.all() and len(rates) > 1 else "."
        axes.plot(view.columns["time"][is_found], rates[is_found], style, marker=marker, label=label)
    highest = np.array([np.nanmax(view.columns[key]) for key in _reactions(view)])
    if highest.max() > _WIDE_RANGE * highest.min():
        axes.set(yscale="log", ylim=(highest.min() / _WIDE_RANGE, 2 * highest.max()))
    else:
        axes.set_ylim(0, 1.05 * highest.max())
    axes.legend(fontsize="small")
    _label_axes(axes, view, view.labels.axis("fusion"))


def entropy(axes: Any, view: RunView) -> None:
    draw_curve(axes, view.columns, view.columns["entropy"])
    _label_axes(axes, view, view.labels.axis("entropy"))


def conservation(axes: Any, view: RunView) -> None:
    columns = view.columns
    for name, drift in drifts(columns).items():
        draw_curve(axes, columns, drift, label=name)
    if np.any(columns.get("gauss_error", 0)):  # far above round-off, so as a curve it would flatten the others
        axes.set_title(f"Gauss's law holds to {columns['gauss_error'].max():.1e}", fontsize="small", loc="right")
    axes.legend(fontsize="small")
    _label_axes(axes, view, "relative conservation error")


def field_energy(axes: Any, view: RunView) -> None:
    """Draw the field's energy, with a fit of its rate and frequency if it has them. Time stays linear, as they need."""
    energy = view.columns["field_energy"]
    labels = view.labels
    draw_curve(axes, view.columns, energy)
    axes.set(xlabel=labels.axis("time"), ylabel=labels.axis("field_energy"), yscale="log")
    if len(energy) > 2 and 0 < energy[0] < _ROUND_OFF_START * energy[1]:
        axes.set_ylim(energy[1:].min() / 3, 3 * energy.max())
    fit = fitted_growth(view.columns["time"], energy)
    if fit:
        label = f"the field's rate: {labels.amount('rate', fit.rate, digits=4)}"
        if fit.frequency:
            label += f"\nits frequency ω: {labels.amount('rate', fit.frequency, digits=4)}"
        axes.plot(fit.times, fit.energies, "k--", label=label)
        axes.legend(fontsize="small")


def history_panels(view: RunView) -> dict[str, Draw]:
    """List what the diagnostics of this run can show, by the name of its figure."""
    if not view.columns:
        return {}
    found = {"temperatures": temperatures, "flows": flows}
    if _exchanges(view):
        found["densities"] = densities
    if _reactions(view):
        found["fusion"] = fusion
    if np.any(view.columns.get("field_energy", 0)):
        found["field-energy"] = field_energy
    found |= {"entropy": entropy, "conservation": conservation}
    return {name: partial(draw, view=view) for name, draw in found.items()}
