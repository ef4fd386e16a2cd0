"""The paper's figures of convergence, conservation, entropy and cost."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from published import TIMES, spacing_label
from study import Study, at

from parakin.plots.canvas import panels, spread
from parakin.simulation.diagnostics import drifts
from parakin.storage.study_table import Row

_PANEL = (4.8, 3.5)


def convergence_figure(studies: Sequence[Study]) -> Figure:
    figure, (row,) = panels(1, len(studies), _PANEL)
    for study, axes in zip(studies, row, strict=True):
        for time in TIMES:
            spacings, errors = np.array([(own["spacing"], own["l2"]) for own in at(study.errors, time)]).T
            (orders,) = at(study.orders, time)
            label = f"t = {time}: order {orders['l2']:.2f}, slope {orders['slope_l2']:.2f}"
            axes.loglog(spacings, errors, "o-", label=label)
        for power, style in ((2, "k:"), (3, "k--")):
            guide = errors[0] / 2 * (spacings / spacings[0]) ** power
            axes.loglog(spacings, guide, style, linewidth=0.9, label=f"$h^{power}$")
        axes.set_xticks(spacings, map(spacing_label, spacings), rotation=45)
        axes.set_xticks([], minor=True)
        axes.margins(y=0.15)
        finest = study.runs[-1].case.grid.points
        axes.set(title=study.title, xlabel="h", ylabel=f"relative $L_2$ error against ${finest}^3$")
        axes.legend(fontsize="small")
    return figure


def conservation_figure(studies: Sequence[Study]) -> Figure:
    figure, (row,) = panels(1, len(studies), _PANEL)
    for study, axes in zip(studies, row, strict=True):
        run = study.conservation_run
        for name, drift in drifts(run.diagnostics).items():
            axes.plot(run.diagnostics["time"], drift, ".-", label=name)
        axes.set(title=f"{study.title} on ${run.case.grid.points}^3$", xlabel="t", ylabel="relative error")
        axes.set_ylim(top=1.2 * axes.get_ylim()[1])  # room for the legend
        axes.legend(fontsize="small", ncols=3, loc="upper center")
    return figure


def entropy_figure(studies: Sequence[Study]) -> Figure:
    figure, (row,) = panels(1, len(studies), _PANEL)
    for study, axes in zip(studies, row, strict=True):
        for run in study.runs:
            label = f"h = {spacing_label(run.case.grid.spacing)}"
            axes.plot(run.diagnostics["time"], run.diagnostics["entropy"], label=label)
        axes.set(title=study.title, xlabel="t", ylabel="entropy")
        axes.legend(fontsize="small")
    return figure


def cost_figure(studies: Sequence[Study], costs: Sequence[Row]) -> Figure:
    """Draw the paper's own comparison, if it was timed; and beside it the steps that the studies took."""
    figure, (row,) = panels(1, 2 if costs else 1, _PANEL)
    if costs:
        _draw_evaluations(row[0], costs)
    _draw_steps(row[-1], studies)
    for axes in row:
        axes.set_xlabel("nodes, N")
        axes.legend(fontsize="small")
    return figure


def _draw_evaluations(axes: Any, costs: Sequence[Row]) -> None:
    for method, label, power in (("direct", "direct sum", 2), ("transforms", "transforms", 1)):
        points = sorted((row["points"] ** 3, row["seconds"]) for row in costs if row["method"] == method)
        if points:
            nodes, seconds = np.array(points).T
            axes.loglog(nodes, seconds, "o-", label=label)
            _draw_guide(axes, nodes, seconds, power)
    _label_grids(axes, [row["points"] for row in costs])
    axes.set(title="the paper's scheme, on one rank", ylabel="seconds for an Euler step")


def _draw_steps(axes: Any, studies: Sequence[Study]) -> None:
    for study in studies:
        nodes = np.array([run.case.grid.points**3 for run in study.runs])
        seconds = np.array([run.diagnostics["wall_seconds"][-1] / run.diagnostics["step"][-1] for run in study.runs])
        axes.loglog(nodes, seconds, "o-", label=study.title)
    _draw_guide(axes, nodes, seconds, 1)
    _label_grids(axes, [run.case.grid.points for run in study.runs])
    axes.set(title="the runs of the error tables", ylabel="seconds for an adaptive step")


def _label_grids(axes: Any, points: Sequence[int]) -> None:
    shown = spread(sorted(set(points)), 5)
    axes.set_xticks([n**3 for n in shown], [f"${n}^3$" for n in shown])
    axes.set_xticks([], minor=True)


def _draw_guide(axes: Any, nodes: np.ndarray, seconds: np.ndarray, power: int) -> None:
    """A power of N, a little below the last point."""
    guide = seconds[-1] / 2 * (nodes / nodes[-1]) ** power
    axes.loglog(nodes, guide, "k:" if power == 1 else "k--", linewidth=0.9, label="$N$" if power == 1 else "$N^2$")
