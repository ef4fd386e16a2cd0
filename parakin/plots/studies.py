"""The figure of a scaling study, from its table."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from parakin.parallel.stopwatch import PARTS
from parakin.plots.canvas import panels, save
from parakin.storage.table import read_columns
from parakin.support.arrays import Array


def draw_scaling(study: Path, folder: Path) -> list[Path]:
    return [save(scaling_figure(read_columns(study / "scaling.csv")), folder / "scaling.png")]


def scaling_figure(table: dict[str, Array]) -> Figure:
    crowded = table["oversubscribed"].astype(bool)
    marks = np.where(crowded, "*", "")
    labels = [f"{ranks}{mark}\n${n}^3$" for ranks, mark, n in zip(table["ranks"], marks, table["points"], strict=True)]
    if "cells" in table:
        labels = [f"{label}\n{cells} cells" for label, cells in zip(labels, table["cells"], strict=True)]
    figure, ((split, efficiency),) = panels(1, 2, (5, 3.6))
    below = np.zeros(len(labels))
    for colour, part in enumerate(PARTS):
        if part != "local" or part in table:  # release 0.1.0 counted it in the rest
            split.bar(labels, table[part], bottom=below, label=part, color=f"C{colour}")
            below = below + table[part]
    timed = "step" if np.any(table.get("steps", 0)) else "evaluation"
    split.set(ylabel=f"seconds per {timed}", ylim=(0, 1.3 * below.max()))
    split.legend(fontsize="small", ncols=3)
    efficiency.bar(labels, 100 * table["efficiency"], color=np.where(crowded, "lightgrey", "C0"))
    efficiency.axhline(100, color="black", linewidth=0.8)
    efficiency.set_ylabel("parallel efficiency, %")
    note = " (*: more ranks than cores)" if crowded.any() else ""
    figure.supxlabel(f"ranks and grid{note}", fontsize="medium")
    return figure
