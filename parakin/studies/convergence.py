"""A case on a list of grids, against the finest or an exact solution."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parakin.case.kernel import case_kernel
from parakin.case.loading import CaseSource, build_case, load_case
from parakin.case.problem import Problem
from parakin.case.settings import Case, LearnedSettings
from parakin.case.species import SpeciesCase, own_points
from parakin.case.start import file_kind, start_files
from parakin.parallel.collective import guarded, on_root, or_world, say, warn
from parakin.runs.claiming import restart_files
from parakin.runs.first_steps import first_steps
from parakin.runs.folder import SUMMARY, Run, open_run
from parakin.runs.lock import locked
from parakin.runs.resuming import check_study_grid
from parakin.runs.running import run_within
from parakin.runs.stopping import Allowance
from parakin.simulation.footprint import check_case_fits
from parakin.storage.outputs import begins_with, check_own, has_columns, is_figure
from parakin.storage.study import (
    ERROR_FIGURES,
    ERRORS,
    KEYS,
    NORMS,
    ORDERS,
    REPORT,
    ROUND_OFF,
    fitted_order,
    grid_folder,
    grid_folders,
    size_label,
)
from parakin.storage.table import format_table, write_table
from parakin.studies.errors import exact_state, measure_errors
from parakin.support import signals
from parakin.support.errors import InputError, log
from parakin.support.files import PathLike, write_text
from parakin.support.options import whole_numbers

_HEADING = "relative errors against "
_TIGHTEST_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Convergence:
    """Relative errors for each grid and output time, and the orders fitted over the grids at each time."""

    path: Path
    finished: bool  # False if the study stopped early; the same call carries it on
    reference: str = ""
    errors: list[dict[str, float]] = field(default_factory=list)  # points or cells, spacing, time, l1, l2, linf
    orders: list[dict[str, float]] = field(default_factory=list)  # time, l1, l2, linf; NaN where none can be fitted
    steps_gained: int = 0  # by this call, on all grids

    def __str__(self) -> str:
        if not self.finished:
            return f"the study in {self.path} stopped early; the same command carries it on"
        key = "cells" if "cells" in self.errors[0] else "points"
        rows: list[Sequence[object]] = [("time", key, "dx" if key == "cells" else "h", "L1", "L2", "Linf")]
        for order in self.orders:
            for row in (row for row in self.errors if row["time"] == order["time"]):
                rows.append((f"{row['time']:g}", row[key], f"{row['spacing']:.4g}", *(f"{row[n]:.2e}" for n in NORMS)))
            rows.append(("", "order", "", *("-" if math.isnan(order[n]) else f"{order[n]:.2f}" for n in NORMS)))
        at_round_off = any(row[norm] <= ROUND_OFF for row in self.errors for norm in NORMS)
        note = f"\nerrors below {ROUND_OFF:g} are round-off, and no order is fitted to them" * at_round_off
        return f"{_HEADING}{self.reference}\n{format_table(rows)}{note}"


def converge(
    case: CaseSource,
    points: Sequence[int] | None = None,
    output: PathLike | None = None,
    *,
    cells: Sequence[int] | None = None,
    reference: str = "auto",
    wall_time: float | None = None,
    threads: int = 1,
    ignore_memory: bool = False,
    comm: MPI.Intracomm | None = None,
) -> Convergence:
    """Run a case on several grids in one box, and measure the errors and their order. The same call carries on.

    Args:
        case: A built-in name, a TOML file, a dictionary of tables, or a loaded case. Its time.step and
            time.tolerance belong to its own grid.points, and are scaled for each grid.
        points: The grids, as points along each axis. Finished ones are not run again.
        output: The folder for a run points-N or cells-N of each grid, and for the tables and plots. These replace
            the study's earlier ones, and never another file. It must be given.
        cells: For a case with [space]: the counts of cells to refine over, in place of `points`.
        reference: "exact", "finest", or "auto" for the exact solution where there is one.
        wall_time: Seconds within which to checkpoint and stop.
        threads: For each rank.
        ignore_memory: Start even if a grid seems not to fit.
        comm: The ranks that share each grid.

    Returns:
        Whether the study is `finished`; its relative `errors` in the norms l1, l2 and linf, for each grid and output
        time; and the `orders` at each time, which are NaN unless two errors are above round-off (1e-10).
    """
    if output is None:
        raise InputError("converge needs a folder as its output")
    allowance = Allowance(wall_time)
    comm = or_world(comm)
    folder = Path(output)
    with signals.caught(), guarded(comm):
        loaded = load_case(case, comm=comm)
        base, key, sizes = on_root(comm, lambda: _refinement(loaded, points, cells))
        cases = [load_case(base, _refined(base, size, key), comm=comm) for size in sizes]
        exact = _use_exact(base, reference, len(cases), key, comm)
        folders = [grid_folder(folder, size, key) for size in sizes]
        on_root(comm, lambda: _check(base, dict(zip(folders, cases, strict=True)), folder, key))
        on_root(comm, lambda: _check_results(folder))
        if not ignore_memory:
            for refined in cases:
                check_case_fits(refined, comm)
        with locked(folder, comm):
            for refined, path in zip(cases, folders, strict=True):
                if on_root(comm, lambda path=path: _finished(path, base.time.end)):  # type: ignore[misc]
                    say(comm, f"{path} is finished")
                    continue
                if allowance.steps_gained and allowance.is_over(comm):  # spare the next grid's set-up
                    return Convergence(folder, finished=False, steps_gained=allowance.steps_gained)
                result = run_within(
                    allowance, refined, path, resume=True, threads=threads, ignore_memory=ignore_memory, comm=comm
                )
                say(comm, f"{result}\n")
                if not result.finished:
                    return Convergence(folder, finished=False, steps_gained=allowance.steps_gained)
            study = _measure(folder, [open_run(path, comm=comm) for path in folders], base, exact, key, comm)
            on_root(comm, lambda: _report(study))
    return replace(study, steps_gained=allowance.steps_gained)


def _refinement(case: Case, points: Sequence[int] | None, cells: Sequence[int] | None) -> tuple[Case, str, list[int]]:
    """The case that all grids are made from, the key that they differ in, and its values."""
    sizes = {
        key: whole_numbers(key, given) for key, given in zip(KEYS, (points, cells), strict=True) if given is not None
    }
    if not sizes:
        raise InputError("give the grids with --points" + ", or the counts of cells with --cells" * bool(case.space))
    if "cells" in sizes and not case.space:
        raise InputError("--cells needs a case with a [space] table")
    key = max(sizes, key=lambda key: len(sizes[key]))
    if not case.space:
        return case, key, sizes[key]
    for name in start_files(case):
        raise InputError(f"{name}: a start in space fits one grid only; start a study from a formula")
    fixed = {name: values for name, values in sizes.items() if name != key}
    if any(len(values) != 1 for values in fixed.values()):
        raise InputError("a study refines --points or --cells; give just one value of the other")
    changes: dict[str, float] = {f"{'space' if name == 'cells' else 'grid'}.{name}": n for name, (n,) in fixed.items()}
    # Automatic steps would differ from grid to grid, and so would their errors.
    changes["time.step"] = case.time.step or min(float(f"{first_steps(Problem.of(case)).whole:.2g}"), case.time.end)
    if "points" in fixed:
        changes |= own_points(case, fixed["points"][0] / case.grid.points)
    return build_case(case, changes), key, sizes[key]


def _refined(case: Case, size: int, key: str) -> dict[str, float]:
    """The case's step and tolerance belong to its own grid, so adding a grid leaves the others as they were."""
    # As a plain number, a length of "auto" is not fitted again for each grid.
    changes: dict[str, float] = {"grid.length": float(case.grid.length)}
    if isinstance(case, SpeciesCase):
        changes = dict(own_points(case, size / case.grid.points if key == "points" else 1))
    if case.space and key == "cells":
        has_jump = any(getattr(start, "step", None) for start in case.starts.values())
        if case.time.step and has_jump:  # a jump sharpens only if the step falls with dx
            changes["time.step"] = case.time.step * case.space.cells / max(size, 1)
        return changes | {"space.cells": size}
    changes["grid.points"] = size
    ratio = case.grid.points / max(size, 1)
    if case.time.step and not case.space:
        changes["time.step"] = case.time.step * ratio**2
    if case.time.chooses_steps and case.scheme.order > 2 and ratio < 1:
        # The time error goes as tolerance^(2/3), and must fall as fast as the error in space.
        tolerance = case.time.tolerance * ratio ** (1.5 * case.scheme.order)
        changes["time.tolerance"] = max(tolerance, min(case.time.tolerance, _TIGHTEST_TOLERANCE))
    return changes


def _check(base: Case, grids: dict[Path, Case], study: Path, key: str) -> None:
    """Find bad input now, and not after the coarse grids have run."""
    if isinstance(base.kernel, LearnedSettings):
        case_kernel(base)
    for other in set(KEYS) - {key}:
        if any(map(restart_files, grid_folders(study, other).values())):
            raise InputError(f"{study} holds a study in {other}, whose tables this one would replace; change -o")
    # The tables of grids that this call leaves out are replaced too, so those must be of the same case.
    for size, folder in grid_folders(study, key).items():
        if folder not in grids and restart_files(folder):
            grids[folder] = build_case(base, _refined(base, size, key))
    released = []
    for folder, case in grids.items():
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, and the study needs that name; move it, or change -o")
        if check_study_grid(folder, case):
            released.append(folder.name)
    changed = ["the uniform start"] * (base.initial.type == "uniform")
    changed += ["the gradient form's operator"] * (base.scheme.form == "gradient")
    if released and changed:
        log.warning(
            f"{study}: parakin 0.1.0 began {', '.join(released)}, and {' and '.join(changed)} changed after it, so "
            "the errors and orders mix two problems; run the whole study again in another folder"
        )
    if base.initial.type == "file" and file_kind(Path(base.initial.file)) in ("npy", "npz"):
        raise InputError("initial.file: an array file fits one grid only; start a study from a snapshot or a formula")


def _check_results(folder: Path) -> None:
    check_own(folder / ERRORS, has_columns(*((key, "spacing", "time", *NORMS) for key in KEYS)))
    check_own(folder / ORDERS, has_columns(("time", *NORMS)))
    check_own(folder / REPORT, begins_with(_HEADING))
    for name in ERROR_FIGURES:
        check_own(folder / name, is_figure)


def _finished(folder: Path, end: float) -> bool:
    try:
        summary = json.loads((folder / SUMMARY).read_text())
        return bool(summary["finished"] and summary["time"] == end)
    except (OSError, ValueError, KeyError):
        return False


def _use_exact(case: Case, reference: str, grids: int, key: str, comm: MPI.Intracomm) -> bool:
    if reference not in ("auto", "exact", "finest"):
        raise InputError(f"reference is '{reference}'; choose from auto, exact, finest")
    exact = reference != "finest" and exact_state(case, 0) is not None
    if reference == "exact" and not exact:
        raise InputError(
            "only a uniform Maxwellian, or BKW under Landau exponent 0, has an exact solution; use --reference finest"
        )
    if grids < 2 - exact:
        raise InputError(f"--{key} needs at least two different grids")
    if grids < 3 - exact:
        warn(comm, "one more grid is needed to fit an order")
    return exact


def _measure(folder: Path, runs: list[Run], case: Case, exact: bool, key: str, comm: MPI.Intracomm) -> Convergence:
    errors = measure_errors(runs, case, exact, key, comm)
    finest = runs[-1].case
    orders = [
        {"time": time} | {norm: _order([row for row in errors if row["time"] == time], norm) for norm in NORMS}
        for time in case.output_times()[1:]
    ]
    finest_error = errors[-1]["l1"]
    tolerance = runs[-1 if exact else -2].case.time.tolerance
    # In space all the runs take the same steps.
    if case.time.chooses_steps and not case.space and ROUND_OFF < finest_error < 3 * tolerance:
        warn(comm, f"errors of {finest_error:.0e} may come from the time steps; lower time.tolerance")
    size = finest.space.cells if finest.space and key == "cells" else finest.grid.points
    return Convergence(folder, True, "the exact solution" if exact else size_label(size, key), errors, orders)


def _order(rows: list[dict[str, float]], norm: str) -> float:
    return fitted_order(*np.array([[row[name] for row in rows] for name in ("spacing", norm)]))


def _report(study: Convergence) -> None:
    from parakin.plots.canvas import save_all
    from parakin.plots.convergence import error_figures

    _check_results(study.path)  # the grids may have taken days
    write_table(study.path / ERRORS, study.errors)
    write_table(study.path / ORDERS, study.orders)
    write_text(study.path / REPORT, f"{study}\n")
    save_all(error_figures(study.path), study.path)
