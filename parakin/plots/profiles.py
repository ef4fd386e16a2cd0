"""The moments of a run in space: against x at some times, or against x and time."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from parakin.plots.canvas import coloured_by_time, panels, shorten_ticks, spread
from parakin.plots.view import RunView, Species

FIELD = "electric_field"
_ALWAYS_DRAWN = ("density", "flow_x", "temperature", "heat_flux")
_MOST_PIXELS = 1000  # along a side of a panel; more could not be seen, and would be slow to draw
# A flow across the line is mere error if it varies by less than these shares of two speeds.
_OF_TOP_SPEED = 1e-10
_OF_FLOW_ALONG = 1e-3


def draw_profile(axes: Any, view: RunView, key: str) -> None:
    """Draw one of the moments against x, at some times."""
    name, _, quantity = key.rpartition(".")
    times = view.moments["time"]
    marker = "o" if len(view.moments["x"]) == 1 else ""  # a line alone would not show one cell
    for row, colour in coloured_by_time(range(len(times))):
        label = view.labels.value("time", times[row], digits=3)
        axes.plot(view.moments["x"], view.moments[key][row], color=colour, marker=marker, label=label)
    axes.set(xlabel=view.labels.axis("x"), ylabel=view.labels.axis(quantity))
    axes.set_title(name, loc="right")
    shorten_ticks(axes, "x")
    axes.ticklabel_format(axis="y", useOffset=False)


def add_times_legend(figure: Figure, profile_axes: Any) -> None:
    """Name the times below the figure, since all its profiles share them."""
    figure.legend(handles=list(profile_axes.lines), loc="outside lower left", ncols=5, fontsize="small")


def draw_evolution(axes: Any, view: RunView, key: str) -> None:
    """Draw a density or the field against x and time, where a wave shows its speed and its decay."""
    name, _, quantity = key.rpartition(".")
    values = view.moments[key]
    words = ""
    if key != FIELD:
        values = values - values.mean(axis=1, keepdims=True)
        words = f"{quantity}, less its mean"
    top = abs(values).max()
    rows, cells = (spread(range(count), _MOST_PIXELS) for count in values.shape)
    x = view.moments["x"][cells]
    times = view.moments["time"][rows]
    mesh = axes.pcolormesh(x, times, values[np.ix_(rows, cells)], cmap="RdBu_r", vmin=-top, vmax=top)
    axes.figure.colorbar(mesh, ax=axes, label=view.labels.axis(quantity, words))
    axes.set(xlabel=view.labels.axis("x"), ylabel=view.labels.axis("time"))
    axes.set_title(name, loc="right")
    shorten_ticks(axes)


def has_field(view: RunView) -> bool:
    return bool(np.any(view.moments[FIELD]))


def _flows_across(view: RunView, species: Species) -> list[str]:
    """List the species' flows along y and z that vary along the line."""
    swings = {axis: np.ptp(view.moments[species.key(f"flow_{axis}")], axis=1).max() for axis in "xyz"}
    error = max(_OF_TOP_SPEED * species.top_speed, _OF_FLOW_ALONG * swings["x"])
    return [species.key(f"flow_{axis}") for axis in "yz" if swings[axis] > error]


def profiles_figure(view: RunView) -> Figure:
    """Draw the main moments of each species, and then the field and the other flows if there are any."""
    keys = [species.key(quantity) for species in view.species for quantity in _ALWAYS_DRAWN]
    if has_field(view):
        keys.append(FIELD)
    for species in view.species:
        keys += _flows_across(view, species)
    columns = min(len(_ALWAYS_DRAWN), math.ceil(len(keys) / 2))
    figure, grid = panels(math.ceil(len(keys) / columns), columns)
    for axes, key in zip(grid.flat, keys, strict=False):
        draw_profile(axes, view, key)
    for axes in grid.flat[len(keys) :]:
        axes.remove()
    add_times_legend(figure, grid[0, 0])
    return figure
