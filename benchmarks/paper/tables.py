"""The paper's tables and ours, as Markdown."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from published import REFERENCE_SPACING, STARTS, TIMES, published_error, spacing_label
from study import Study, at

from parakin.runs.folder import Run
from parakin.storage.study_table import Row
from parakin.storage.table import read_rows
from parakin.support.machine import format_bytes

NORM_NAMES = {"l1": "L1", "l2": "L2", "linf": "L∞"}


def markdown(heading: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in (heading, ["---"] * len(heading), *rows))


def scientific(value: float | None, digits: int = 3) -> str:
    """Such as 7.95e-2; or a dash where there is no value."""
    if value is None or math.isnan(value):
        return "-"
    return re.sub(r"e([-+])0", r"e\1", f"{value:.{digits - 1}e}") if value else "0"


def _order(value: float) -> str:
    return scientific(None) if math.isnan(value) else f"{value:.2f}"


def error_table(studies: Sequence[Study], norm: str) -> str:
    """Each cell has ours, and in brackets the paper's. Against another reference the two do not compare."""
    columns = [(study, time) for study in studies for time in TIMES]
    rows = []
    for spacing in sorted({row["spacing"] for study in studies for row in study.errors}, reverse=True):
        rows.append([spacing_label(spacing), *(_error_cell(study, time, spacing, norm) for study, time in columns)])
    return markdown([f"{NORM_NAMES[norm]}, h", *(f"{study.title}, t = {time}" for study, time in columns)], rows)


def _error_cell(study: Study, time: float, spacing: float, norm: str) -> str:
    for row in at(study.errors, time):
        if row["spacing"] == spacing:
            theirs = published_error(norm, study.start, time, spacing)
            if theirs and math.isclose(row["reference_spacing"], REFERENCE_SPACING):
                return f"{scientific(row[norm])} ({scientific(theirs)})"
            return scientific(row[norm])
    return scientific(None)


def order_table(studies: Sequence[Study]) -> str:
    heading = ["start", "t", "L2 slope", *(f"{name} order" for name in NORM_NAMES.values())]
    return markdown(heading, [_order_row(study, time) for study in studies for time in TIMES])


def _order_row(study: Study, time: float) -> list[object]:
    (orders,) = at(study.orders, time)
    return [study.title, time, _order(orders["slope_l2"]), *(_order(orders[norm]) for norm in NORM_NAMES)]


def estimate_table(studies: Sequence[Study]) -> str:
    heading = ["start", "t", "pairwise L2 orders, coarse to fine"]
    heading += ["L1 error of the reference", "L1 error of the time steps"]
    return markdown(heading, [_estimate_row(study, time) for study in studies for time in TIMES])


def _estimate_row(study: Study, time: float) -> list[object]:
    (orders,) = at(study.orders, time)
    return [
        study.title,
        time,
        ", ".join(_order(pair["l2"]) for pair in at(study.pairwise_orders, time)),
        scientific(orders["reference_l1"], 2),
        scientific(at(study.errors, time)[-1]["step_error"], 2),
    ]


def conservation_table(studies: Sequence[Study]) -> str:
    """The worst of all grids."""
    invariants = ("mass", "momentum", "energy")
    rows = []
    for study in studies:
        summaries = study.summaries
        drifts = [max(summary["drift"][name] for summary in summaries) for name in invariants]
        fall = max(summary["entropy_fall"] for summary in summaries)
        rows.append([study.title, *(scientific(drift, 2) for drift in drifts), scientific(fall, 2) if fall else "none"])
    return markdown(["start", *invariants, "largest fall of the entropy in a step"], rows)


def _coarsening(run: Run) -> str:
    ratios = run.diagnostics.get("coarsening", [1])
    lowest, highest = min(ratios), max(ratios)
    return f"{lowest:g}" if lowest == highest else f"{lowest:g} to {highest:g}"


def run_table(studies: Sequence[Study]) -> str:
    heading = ["start", "grid", "`time.tolerance`", "coarsening"]
    heading += ["steps", "local evaluations", "seconds", "ranks", "peak memory"]
    rows = []
    for study in studies:
        for run, summary in zip(study.runs, study.summaries, strict=True):
            settings = (study.title, f"{run.case.grid.points}³", scientific(run.case.time.tolerance, 2))
            work = (summary["steps"], summary.get("local_evaluations", 0), f"{run.diagnostics['wall_seconds'][-1]:.1f}")
            machine = (summary["ranks"], format_bytes(summary["peak_memory"]))
            rows.append([*settings, _coarsening(run), *work, *machine])
    return markdown(heading, rows)


def cost_table(costs: Sequence[Row]) -> str:
    seconds = {(row["method"], row["points"]): f"{row['seconds']:.3g}" for row in costs}
    rows = [
        [f"{points}³", *(seconds.get((method, points), scientific(None)) for method in ("direct", "transforms"))]
        for points in sorted({row["points"] for row in costs})
    ]
    return markdown(["grid", "direct sum, s", "transforms, s"], rows)


def md_table(comparisons: dict[str, Path]) -> str:
    """`comparisons` has each start's comparison.csv."""
    rows = []
    for start, path in comparisons.items():
        for row in read_rows(path):
            times = ", ".join(f"{float(time):g}" for time in row["times"].split()[1:])
            kernel = Path(row["run"]).name
            rows.append([STARTS[start], times, f"`{kernel}`", f"{row['error']:.3f}", f"{row['noise']:.3f}"])
    return markdown(["start", "times", "kernel", "fidelity error", "sampling noise"], rows)
