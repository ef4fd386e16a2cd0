"""The figure of docs/paper.md. Usage: python benchmarks/paper_figure.py FIGURE.png TITLE=STUDY..."""

import sys
from pathlib import Path

import parakin
from parakin.plots.canvas import panels, save
from parakin.simulation.diagnostics import drifts
from parakin.storage.table import read_columns

figure, rows = panels(3, len(sys.argv) - 2, (3.9, 2.9))
for study, (entropy, conservation, error) in zip(sys.argv[2:], rows.T, strict=True):
    title, folder = study.split("=", 1)
    runs = sorted(map(parakin.open_run, Path(folder).glob("points-*")), key=lambda run: run.case.grid.points)
    for run in runs:
        entropy.plot(run.diagnostics["time"], run.diagnostics["entropy"], label=f"h = 1/{1 / run.case.grid.spacing:g}")
    for name, drift in drifts(runs[-1].diagnostics).items():
        conservation.plot(runs[-1].diagnostics["time"], drift, label=name)
    table = read_columns(Path(folder, "errors.csv"))
    for time in (1, 2):
        spacing, l2 = (table[name][table["time"] == time] for name in ("spacing", "l2"))
        error.loglog(spacing, l2, "o-", label=f"t = {time}")
    error.loglog(spacing, l2[0] / 2 * (spacing / spacing[0]) ** 2, "k:", label="$h^2$")
    error.set_xticks(spacing, [f"1/{1 / h:g}" for h in spacing], rotation=60)
    error.set_xticks([], minor=True)
    entropy.set(title=title, xlabel="t", ylabel="entropy")
    conservation.set(xlabel="t", ylabel="drift on the finest grid")
    error.set(xlabel="h", ylabel="relative $L_2$ error")
    for axes in (entropy, conservation, error):
        axes.legend(fontsize="x-small")
save(figure, Path(sys.argv[1]))
