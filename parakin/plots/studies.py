"""The figure of a scaling study, from its table."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from parakin.parallel.stopwatch import PARTS
from parakin.plots.canvas import panels, save
from parakin.plots.view import Columns
from parakin.storage.study import SCALING_FIGURE, SCALING_TABLE, TASKS
from parakin.storage.study_table import read_study_columns

_NEEDED_COLUMNS = ("ranks", "points", "seconds", "rest", "efficiency", "oversubscribed")
_TITLES = {"evaluation": "one convolution", "step": "a whole step"}
_MOST_LARGE_LABELS = 7  # more would run into each other


def draw_scaling(study: Path, folder: Path) -> list[Path]:
    table = read_study_columns(study / SCALING_TABLE, _NEEDED_COLUMNS)
    return [save(scaling_figure(table), folder / SCALING_FIGURE)]


def scaling_figure(table: Columns) -> Figure:
    """Draw a row for each task: its time beside the ideal, its efficiency, and where its time goes."""
    timings = _timings(table)
    labels = _labels(table)
    figure, rows = panels(len(timings), 3, (4.4, 3.3))
    for (task, timing), (time, efficiency, split) in zip(timings.items(), rows, strict=True):
        _draw_time(time, timing)
        time.set(ylabel=f"seconds per {task}", title=_TITLES[task])
        efficiency.plot(table["ranks"], 100 * timing["efficiency"], "o-")
        efficiency.axhline(100, color="black", linestyle="--", linewidth=0.8)
        efficiency.set(xscale="log", ylabel="parallel efficiency, %")
        efficiency.set_ylim(bottom=0, top=1.1 * efficiency.get_ylim()[1])
        _draw_split(split, timing)
        for axes, places in ((time, table["ranks"]), (efficiency, table["ranks"]), (split, range(len(labels)))):
            axes.set_xticks(places, labels, fontsize="small" if len(labels) <= _MOST_LARGE_LABELS else "xx-small")
            axes.xaxis.set_minor_locator(NullLocator())
    note = " (*: more ranks than cores)" if table["oversubscribed"].any() else ""
    figure.supxlabel(f"ranks and grid{note}", fontsize="medium")
    if "mpi" in table:
        figure.suptitle(" and ".join(np.unique(table["mpi"])), fontsize="medium", parse_math=False)
    return figure


def _timings(table: Columns) -> dict[str, Columns]:
    """For each task that was timed, the table with that timing in the columns that have no prefix."""
    if not all(f"{task}_{name}" in table for task in TASKS for name in ("seconds", "rest", "efficiency")):
        # An older study timed just one.
        return {"step" if np.any(table.get("steps", 0)) else "evaluation": table}
    timings: dict[str, Columns] = {}
    for task in TASKS:
        own = {name.removeprefix(f"{task}_"): values for name, values in table.items() if name.startswith(f"{task}_")}
        if np.isfinite(own["seconds"]).any():
            timings[task] = dict(table) | own
    return timings


def _labels(table: Columns) -> list[str]:
    marks = np.where(table["oversubscribed"], "*", "")
    labels = [f"{ranks}{mark}\n${n}^3$" for ranks, mark, n in zip(table["ranks"], marks, table["points"], strict=True)]
    if "cells" in table:
        return [f"{label}\n{cells} cells" for label, cells in zip(labels, table["cells"], strict=True)]
    return labels


def _draw_time(axes: Any, timing: Columns) -> None:
    """The ideal is the time at an efficiency of 100%. It falls as 1 / ranks, or follows the work of a weak study."""
    axes.loglog(timing["ranks"], timing["seconds"], "o-", label="measured")
    axes.loglog(timing["ranks"], timing["seconds"] * timing["efficiency"], "k--", linewidth=0.8, label="ideal")
    axes.legend(fontsize="small")


def _draw_split(axes: Any, timing: Columns) -> None:
    parts = [part for part in PARTS if part in timing]  # release 0.1.0 counted the local part in the rest
    total = np.sum([timing[part] for part in parts], axis=0)
    below = np.zeros(len(total))
    for part in parts:
        share = 100 * timing[part] / total
        axes.bar(range(len(total)), share, bottom=below, label=part, color=f"C{PARTS.index(part)}")
        below = below + share
    axes.set(ylabel="share of the time, %", ylim=(0, 125), yticks=range(0, 101, 20))
    axes.legend(fontsize="small", ncols=3, loc="upper center", columnspacing=1)
