"""Writes FOLDER/paper.md and its figures, from the studies FOLDER/gmm and FOLDER/rm.

It adds FOLDER/cost.csv and the comparisons in FOLDER/md, if they are there. jobs/paper makes all of these.
"""

import argparse
import math
import sys
from collections.abc import Sequence
from pathlib import Path

import cost
import figures
import tables
from published import CREDIT, REFERENCE_SPACING, STARTS
from study import Study

import parakin
from parakin.plots.canvas import save_all
from parakin.storage.outputs import begins_with, check_own
from parakin.storage.study_table import Row, read_study_rows
from parakin.studies.comparison import TABLE as COMPARISON
from parakin.support.files import write_text
from parakin.support.machine import format_bytes

PAGE = "paper.md"
MARK = "<!-- Written by jobs/paper. -->"
# The last section, which the manual leaves out.
DETAILS = "## Details"
# The figures of `parakin compare` that the paper has too.
_MD_FIGURES = {"gmm": ("planes", "errors"), "rm": ("radial",)}


def _errors(studies: Sequence[Study]) -> list[str]:
    case = studies[0].runs[-1].case
    kernel = f"`{case.kernel.file}`" if case.kernel.type == "learned" else "Landau's kernel"
    introduction = f"These are relative errors at the spacing h, against {case.grid.points}³ points, "
    introduction += f"with {kernel} in a box of length {case.grid.length:g}."
    if math.isclose(case.grid.spacing, REFERENCE_SPACING):
        introduction += f"\nValues in brackets are those of {CREDIT}."
    return [
        "## Errors",
        introduction,
        tables.error_table(studies, "l1"),
        tables.error_table(studies, "linf"),
        "## Order",
        "The *slope* is that of log error against log h, and the paper finds 2 to 3. It takes the finest grid for "
        "exact, and so\noverstates the order. The *order* allows for that grid's own error.",
        tables.order_table(studies),
        "![The L2 error against the spacing](paper-convergence.png)",
    ]


def _conservation(studies: Sequence[Study]) -> list[str]:
    return [
        "## Conservation and entropy",
        "These are the largest relative errors on any grid. The paper finds machine precision, and a rising entropy.",
        tables.conservation_table(studies),
        "![The errors of mass, momentum and energy](paper-conservation.png)",
        "![The entropy on each grid](paper-entropy.png)",
    ]


def _cost(studies: Sequence[Study]) -> list[str]:
    return ["## Cost", _totals(studies), "![The cost of a step against the count of nodes](paper-cost.png)"]


def _details(studies: Sequence[Study], costs: Sequence[Row]) -> list[str]:
    parts = [
        DETAILS,
        "The last two columns are estimates, the second for the two finest grids.",
        tables.estimate_table(studies),
        *(f"{study.title}: {note}." for study in studies for note in study.notes),
    ]
    if costs:
        parts += [
            "One step of the paper's scheme takes these times on one rank. The direct sum is plain numpy.",
            tables.cost_table(costs),
        ]
    return [
        *parts,
        "Each run's time below leaves out its set-up, and its memory is the peak so far.",
        tables.run_table(studies),
    ]


def _totals(studies: Sequence[Study]) -> str:
    peak = max(summary["peak_memory"] for study in studies for summary in study.summaries)
    memory = f"All ranks together needed {format_bytes(peak)}."
    seconds = [study.whole_seconds for study in studies if study.whole_seconds is not None]
    if len(seconds) < len(studies):
        return memory
    return f"The two studies took {sum(seconds)} s in all, with their set-up and the measuring of errors. {memory}"


def _molecular_dynamics(folder: Path) -> list[str]:
    places = {start: folder / "md" / start / COMPARISON for start in STARTS}
    comparisons = {start: path for start, path in places.items() if path.exists()}
    if not comparisons:
        return []
    pictures = [
        f"![{STARTS[start]} against molecular dynamics: {name}](md/{start}/comparison-{name}.png)"
        for start in comparisons
        for name in _MD_FIGURES[start]
    ]
    return [
        "## Against molecular dynamics",
        "The fidelity error is the misfit of the smoothed change of f, over that change. `ocp-landau` is Landau's "
        "kernel with a fitted Coulomb logarithm.",
        tables.md_table(comparisons),
        *pictures,
    ]


def write_report(folder: Path) -> Path:
    page = folder / PAGE
    check_own(page, begins_with(MARK))
    studies = [Study.read(folder, start) for start in STARTS]
    costs = read_study_rows(folder / cost.TABLE, cost.COLUMNS) if (folder / cost.TABLE).exists() else []
    drawings = {
        "paper-convergence.png": figures.convergence_figure(studies),
        "paper-conservation.png": figures.conservation_figure(studies),
        "paper-entropy.png": figures.entropy_figure(studies),
        "paper-cost.png": figures.cost_figure(studies, costs),
    }
    save_all(drawings, folder)
    parts = [MARK, *_errors(studies), *_conservation(studies), *_cost(studies), *_molecular_dynamics(folder)]
    parts += _details(studies, costs)
    write_text(page, "\n\n".join(parts) + "\n")
    return page


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    try:
        print(f"\nThe tables and figures are in {write_report(parser.parse_args().folder)}")
    except parakin.ParakinError as error:
        sys.exit(f"error: {error}")
