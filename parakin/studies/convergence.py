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
from parakin.case.settings import Case, LandauSettings
from parakin.case.start import file_kind, starting_values
from parakin.parallel.collective import guarded, on_root, or_world, say, warn
from parakin.parallel.domain import Domain
from parakin.plasma.distributions import BKW, Maxwellian, Shape
from parakin.runs.claiming import restart_files
from parakin.runs.folder import SUMMARY, Run, open_run
from parakin.runs.lock import locked
from parakin.runs.resuming import check_study_grid
from parakin.runs.running import run_within
from parakin.runs.stopping import Allowance
from parakin.simulation.footprint import check_memory
from parakin.storage.outputs import begins_with, check_own, has_columns, is_figure
from parakin.storage.stored_field import matches_checksum, read_onto
from parakin.storage.study import (
    ERROR_FIGURES,
    ERRORS,
    NORMS,
    ORDERS,
    REPORT,
    ROUND_OFF,
    fitted_order,
    grid_folder,
    grid_folders,
)
from parakin.storage.table import format_table, write_table
from parakin.support import signals
from parakin.support.arrays import Array
from parakin.support.errors import InputError, log
from parakin.support.files import PathLike, write_text

_HEADING = "relative errors against "
_TIGHTEST_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Convergence:
    """Relative errors for each grid and output time, and the orders fitted over the grids at each time."""

    path: Path
    finished: bool  # False if the study stopped early; the same call carries it on
    reference: str = ""
    errors: list[dict[str, float]] = field(default_factory=list)  # points, spacing, time, l1, l2, linf
    orders: list[dict[str, float]] = field(default_factory=list)  # time, l1, l2, linf; NaN where none can be fitted
    steps_gained: int = 0  # by this call, on all grids

    def __str__(self) -> str:
        if not self.finished:
            return f"the study in {self.path} stopped early; the same command carries it on"
        rows: list[Sequence[object]] = [("time", "points", "h", "L1", "L2", "Linf")]
        for order in self.orders:
            for row in (row for row in self.errors if row["time"] == order["time"]):
                rows.append(
                    (f"{row['time']:g}", row["points"], f"{row['spacing']:.4g}", *(f"{row[n]:.2e}" for n in NORMS))
                )
            rows.append(("", "order", "", *("-" if math.isnan(order[n]) else f"{order[n]:.2f}" for n in NORMS)))
        at_round_off = any(row[norm] <= ROUND_OFF for row in self.errors for norm in NORMS)
        note = f"\nerrors below {ROUND_OFF:g} are round-off, and no order is fitted to them" * at_round_off
        return f"{_HEADING}{self.reference}\n{format_table(rows)}{note}"


def converge(
    case: CaseSource,
    points: Sequence[int],
    output: PathLike,
    *,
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
        output: The folder for a run points-N of each grid, and for the tables and plots. These replace the
            study's earlier ones, and never another file.
        reference: "exact", "finest", or "auto" for the exact solution where there is one.
        wall_time: Seconds within which to checkpoint and stop.
        threads: For each rank.
        ignore_memory: Start even if a grid seems not to fit.
        comm: The ranks that share each grid.

    Returns:
        Whether the study is `finished`; its relative `errors` in the norms l1, l2 and linf, for each grid and output
        time; and the `orders` at each time, which are NaN unless two errors are above round-off (1e-10).
    """
    allowance, comm, folder = Allowance(wall_time), or_world(comm), Path(output)
    with signals.caught(), guarded(comm):
        base = load_case(case, comm=comm)
        cases = [load_case(base, _refined(base, n), comm=comm) for n in sorted(set(points))]
        exact = _use_exact(base, reference, len(cases), comm)
        folders = [grid_folder(folder, refined.grid.points) for refined in cases]
        on_root(comm, lambda: _check(base, cases, folder))
        on_root(comm, lambda: _check_results(folder))
        if not ignore_memory:
            for refined in cases:
                check_memory(refined, None, comm)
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
            study = _measure(folder, [open_run(path, comm=comm) for path in folders], base, exact, comm)
            on_root(comm, lambda: _report(study))
    return replace(study, steps_gained=allowance.steps_gained)


def _refined(case: Case, points: int) -> dict[str, float]:
    """The case's step and tolerance belong to its own grid.points, so adding a grid leaves the others as they were."""
    # As a plain number, a length of "auto" is not fitted again for each grid.
    changes: dict[str, float] = {"grid.points": points, "grid.length": float(case.grid.length)}
    ratio = case.grid.points / max(points, 1)
    if case.time.step:
        changes["time.step"] = case.time.step * ratio**2
    if case.time.chooses_steps and case.scheme.order > 2 and ratio < 1:
        # The time error goes as tolerance^(2/3), and must fall as fast as the error in space.
        tolerance = case.time.tolerance * ratio ** (1.5 * case.scheme.order)
        changes["time.tolerance"] = max(tolerance, min(case.time.tolerance, _TIGHTEST_TOLERANCE))
    return changes


def _check(base: Case, cases: list[Case], study: Path) -> None:
    """Find bad input now, and not after the coarse grids have run."""
    case_kernel(cases[0])
    grids = {grid_folder(study, case.grid.points): case for case in cases}
    # The tables of grids that this call leaves out are replaced too, so those must be of the same case.
    for points, folder in grid_folders(study).items():
        if folder not in grids and restart_files(folder):
            grids[folder] = build_case(base, _refined(base, points))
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
    if cases[0].initial.type == "file" and file_kind(Path(cases[0].initial.file)) in ("npy", "npz"):
        raise InputError("initial.file: an array file fits one grid only; start a study from a snapshot or a formula")


def _check_results(folder: Path) -> None:
    check_own(folder / ERRORS, has_columns(("points", "spacing", "time", *NORMS)))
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


def _exact_state(case: Case, time: float) -> Shape | None:
    start, kernel = case.initial, case.kernel
    if isinstance(start, Maxwellian):
        return start
    if isinstance(start, BKW) and isinstance(kernel, LandauSettings) and kernel.exponent == 0 and not kernel.onset:
        return start.model_copy(update={"age": start.age + 24 * kernel.coefficient * start.mass * time})
    return None


def _use_exact(case: Case, reference: str, grids: int, comm: MPI.Intracomm) -> bool:
    if reference not in ("auto", "exact", "finest"):
        raise InputError(f"reference is '{reference}'; choose from auto, exact, finest")
    exact = reference != "finest" and _exact_state(case, 0) is not None
    if reference == "exact" and not exact:
        raise InputError(
            "only a Maxwellian, or BKW under Landau exponent 0, has an exact solution; use --reference finest"
        )
    if grids < 2 - exact:
        raise InputError("--points needs at least two different grids")
    if grids < 3 - exact:
        warn(comm, "one more grid is needed to fit an order")
    return exact


def _measure(folder: Path, runs: list[Run], case: Case, exact: bool, comm: MPI.Intracomm) -> Convergence:
    times, errors = case.output_times()[1:], []
    for snapshot in (snapshot for stored in runs for snapshot in stored.snapshots):
        if not matches_checksum(snapshot.path, comm):
            raise InputError(
                f"{snapshot.path}: damaged: f does not match its checksum; delete its folder, and run again"
            )
    for coarse in runs if exact else runs[:-1]:
        grid = coarse.case.grid.model_copy(update={"decomposition": case.grid.decomposition})
        with Domain(grid, comm) as domain:
            for time in times:
                own, finest = on_root(comm, lambda t=time, c=coarse: (c.at(t).path, runs[-1].at(t).path))  # type: ignore[misc]
                state = case.model_copy(update={"initial": _exact_state(case, time), "grid": grid})
                truth = starting_values(state, domain, None) if exact else read_onto(finest, domain)
                norms = _relative_errors(domain, read_onto(own, domain), truth)
                errors.append(
                    {
                        "points": grid.points,
                        "spacing": grid.spacing,
                        "time": time,
                        **dict(zip(NORMS, norms.tolist(), strict=True)),
                    }
                )
    orders = [
        {"time": time} | {norm: _order([row for row in errors if row["time"] == time], norm) for norm in NORMS}
        for time in times
    ]
    finest_error, tolerance = errors[-1]["l1"], coarse.case.time.tolerance
    if case.time.chooses_steps and ROUND_OFF < finest_error < 3 * tolerance:
        warn(comm, f"errors of {finest_error:.0e} may come from the time steps; lower time.tolerance")
    return Convergence(
        folder, True, "the exact solution" if exact else f"{runs[-1].case.grid.points}^3", errors, orders
    )


def _relative_errors(domain: Domain, f: Array, truth: Array) -> Array:
    """In units of the peak, so that no square overflows or vanishes."""
    peak = domain.max([abs(truth).max()])[0]
    return _norms(domain, (f - truth) / peak) / _norms(domain, truth / peak)


def _norms(domain: Domain, values: Array) -> Array:
    sizes = abs(values)
    l1, square = domain.sum([sizes.sum(), np.vdot(sizes, sizes)])
    return np.array([l1, math.sqrt(square), domain.max([sizes.max()])[0]])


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
