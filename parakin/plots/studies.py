"""The figure of a scaling study, from its table."""

from pathlib import Path

import numpy as np

from parakin.parallel.stopwatch import PARTS
from parakin.plots.canvas import panels, save
from parakin.storage.table import read_columns


def draw_scaling(study: Path, folder: Path) -> list[Path]:
    table = read_columns(study / "scaling.csv")
    crowded = table["oversubscribed"].astype(bool)
    labels = [f"{r}{'*' * int(c)}\n${n}^3$" for r, n, c in zip(table["ranks"], table["points"], crowded, strict=True)]
    figure, ((split, efficiency),) = panels(1, 2, (5, 3.6))
    below = np.zeros(len(labels))
    for part in PARTS:
        split.bar(labels, table[part], bottom=below, label=part)
        below = below + table[part]
    split.set(ylabel="seconds per evaluation", ylim=(0, 1.3 * below.max()))
    split.legend(fontsize="small", ncols=3)
    efficiency.bar(labels, 100 * table["efficiency"], color=np.where(crowded, "lightgrey", "C0"))
    efficiency.axhline(100, color="black", linewidth=0.8)
    efficiency.set_ylabel("parallel efficiency, %")
    figure.supxlabel("ranks and grid" + " (*: more ranks than cores)" * bool(crowded.any()), fontsize="medium")
    return [save(figure, folder / "scaling.png")]
