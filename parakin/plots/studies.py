"""Figures of convergence and scaling studies, from their tables."""

from pathlib import Path

import numpy as np
from matplotlib.ticker import NullFormatter

from parakin.parallel.stopwatch import PARTS
from parakin.plots.canvas import panels, save
from parakin.plots.profiles import spread
from parakin.storage.table import read_columns

_NORMS = {"l1": "$L_1$", "l2": "$L_2$", "linf": r"$L_\infty$"}


def draw_convergence(study: Path, folder: Path) -> list[Path]:
    errors, orders = read_columns(study / "errors.csv"), read_columns(study / "orders.csv")
    (by_spacing, (left,)), (by_time, (right,)) = panels(1, 3, (4, 3.4)), panels(1, 3, (4, 3.4))
    for (norm, name), against_h, against_time in zip(_NORMS.items(), left, right, strict=True):
        values = np.maximum(errors[norm], 1e-17)
        for time, order in spread(list(zip(orders["time"], orders[norm], strict=True)), 4):
            rows = errors["time"] == time
            against_h.loglog(errors["spacing"][rows], values[rows], "o-", label=f"t = {time:g}: order {order:.2f}")
        for points in np.unique(errors["points"]):
            rows = errors["points"] == points
            against_time.semilogy(errors["time"][rows], values[rows], "o-", label=f"${points}^3$")
        ticks = spread(np.unique(errors["spacing"]).tolist(), 4)
        against_h.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
        against_h.xaxis.set_minor_formatter(NullFormatter())
        for axes, label in ((against_h, "h"), (against_time, "t")):
            axes.set(xlabel=label, ylabel=f"relative {name} error")
            axes.legend(fontsize="small")
    return [save(by_spacing, folder / "error-against-h.png"), save(by_time, folder / "error-against-time.png")]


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
