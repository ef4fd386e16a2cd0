"""A case on a list of grids or of time steps, against the finest run or an exact solution."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

from mpi4py import MPI

from parakin.case.kernel import case_kernel
from parakin.case.loading import CaseSource, load_case
from parakin.case.settings import Case, LearnedSettings
from parakin.case.species import SpeciesCase
from parakin.parallel.collective import guarded, on_root, or_world, say, warn
from parakin.runs.folder import Run, open_run
from parakin.runs.lock import locked
from parakin.runs.running import run_within
from parakin.runs.stopping import Allowance, Stop
from parakin.runs.summary import RunResult
from parakin.simulation.footprint import check_case_fits
from parakin.storage.study import check_folder, lattice_folder, run_folder
from parakin.studies import side_errors, study_folder
from parakin.studies.convergence_report import Convergence, check_results, orders_of, pairwise_orders_of, write_results
from parakin.studies.errors import Row, check_whole, exact_state, measure_errors
from parakin.studies.forecast import Forecast
from parakin.studies.lattice_errors import LatticeErrors, can_be_measured, with_wider_lattice
from parakin.studies.refinement import Refinement, checked_steps, heeds_tolerance, refinement_of
from parakin.studies.side_errors import LARGEST_SHARE, Effort, StepErrors, affordable_ratio, needed_tolerance
from parakin.support import signals
from parakin.support.errors import InputError, RunError, log
from parakin.support.files import PathLike


def converge(
    case: CaseSource,
    points: Sequence[int] | None = None,
    output: PathLike | None = None,
    *,
    cells: Sequence[int] | None = None,
    steps: Sequence[float] | None = None,
    reference: str = "auto",
    wall_time: float | None = None,
    threads: int = 1,
    ignore_memory: bool = False,
    comm: MPI.Intracomm | None = None,
) -> Convergence:
    """Run a case on several grids in one box, and measure the errors and their order. The same call carries on.

    Args:
        case: A built-in name, a TOML file, a dictionary of tables, or a loaded case. Its time.step and
            time.tolerance belong to its own grid.points, and are scaled for each grid. The tolerance tightens
            further where the errors of the time steps or of coarsening would come near a grid's own. The fine grids
            of one relaxing species take a fixed ratio of coarsening, whose error is measured on a coarse grid.
        points: The grids, as points along each axis. Finished ones are not run again.
        output: The folder for a run points-N, cells-N or step-DT of each, and for the tables and plots. These replace
            the study's earlier ones, and never another file. It must be given.
        cells: For a case with [space]: the counts of cells to refine over, in place of `points`.
        steps: The values of time.step to refine over, on one grid.
        reference: "exact", "finest", or "auto" for the exact solution where there is one and the grid is refined.
        wall_time: Seconds within which to checkpoint and stop.
        threads: For each rank.
        ignore_memory: Start even if a grid seems not to fit.
        comm: The ranks that share each grid.

    Returns:
        Whether the study is `finished`; its relative `errors` in the norms l1, l2 and linf, for each run and output
        time; the `orders` at each time, which allow for the finest run's own error, with the plain slopes and an
        estimate of that error; the `pairwise_orders` of neighbouring runs; and `notes` on the errors of the time steps
        and of coarsening. An order is NaN unless two errors are above round-off (1e-10), and converge.
    """
    if output is None:
        raise InputError("converge needs a folder as its output")
    allowance = Allowance(wall_time)
    comm = or_world(comm)
    folder = Path(output)
    with signals.caught(), guarded(comm):
        steps = None if steps is None else checked_steps(steps)
        # A method that needs a step takes it from the study's.
        loaded = load_case(case, {"time.step": steps[0]} if steps else {}, comm=comm)
        refinement = on_root(comm, lambda: study_folder.anchored(refinement_of(loaded, points, cells, steps), folder))
        cases = on_root(comm, lambda: [refinement.case_for(size) for size in refinement.sizes])
        exact = _use_exact(refinement, reference, comm)
        on_root(comm, lambda: _check_input(refinement, folder))
        if not ignore_memory:
            for refined in cases:
                check_case_fits(refined, comm)
        solve = partial(run_within, allowance, threads=threads, ignore_memory=ignore_memory, comm=comm)
        study = _Study(refinement, exact, folder, allowance, solve, comm)
        with locked(folder, comm):
            try:
                study.run_all()
                result = study.measure()
            except Stop:
                return Convergence(folder, finished=False, steps_gained=allowance.steps_gained)
            on_root(comm, lambda: write_results(result, isinstance(refinement.base, SpeciesCase)))
    return replace(result, steps_gained=allowance.steps_gained)


def _check_input(refinement: Refinement, folder: Path) -> None:
    if isinstance(refinement.base.kernel, LearnedSettings):
        case_kernel(refinement.base)
    study_folder.check_runs(refinement, folder)
    check_results(folder)


def _use_exact(refinement: Refinement, reference: str, comm: MPI.Intracomm) -> bool:
    if reference not in ("auto", "exact", "finest"):
        raise InputError(f"reference is '{reference}'; choose from auto, exact, finest")
    has_exact = exact_state(refinement.base, 0) is not None
    if reference == "exact" and not has_exact:
        raise InputError(
            "only a uniform Maxwellian, or BKW under Landau exponent 0, has an exact solution, and only with no "
            "applied field or loss; use --reference finest"
        )
    is_of_steps = refinement.key == "step"
    # Against an exact solution, the grid's error would hide that of the steps.
    exact = reference == "exact" or (reference == "auto" and has_exact and not is_of_steps)
    errors = len(refinement.sizes) if exact else len(refinement.sizes) - 1
    option, noun = ("steps", "step") if is_of_steps else (refinement.key, "grid")
    if errors < 1:
        raise InputError(f"--{option} needs at least two different {noun}s")
    if errors < 2:
        warn(comm, f"one more {noun} is needed to fit an order")
    return exact


@contextmanager
def _without_warnings() -> Iterator[None]:
    """For a run whose lattice is too coarse on purpose. Its grid has given any other warning already."""

    def is_no_warning(record: logging.LogRecord) -> bool:
        return record.levelno < logging.WARNING

    log.addFilter(is_no_warning)
    try:
        yield
    finally:
        log.removeFilter(is_no_warning)


@dataclass
class _Study:
    """The runs of one call, coarsest first. Each method is collective, and raises `Stop` if the job must end."""

    refinement: Refinement
    exact: bool
    folder: Path
    allowance: Allowance
    solve: Callable[..., RunResult]  # `run_within`, with the options of this call
    comm: MPI.Intracomm
    runs: list[Run] = field(default_factory=list)
    new_sizes: set[float] = field(default_factory=set)  # whose runs this call began
    step_errors: StepErrors | None = None

    def run_all(self) -> None:
        for size in self.refinement.sizes:
            self._run(size)
            if len(self.runs) == self._checked + 1 and side_errors.needs_check(self.refinement):
                self._check_steps()
            if len(self.runs) == max(self._checked + 1, self._forecast.runs_needed) and self.step_errors:
                self._repeat_loose_runs(self.step_errors)

    def measure(self) -> Convergence:
        check_whole(self.runs, self.comm)
        key = self.refinement.key
        efforts = on_root(self.comm, lambda: dict(zip(self.refinement.sizes, map(Effort.of, self.runs), strict=True)))
        finest = self.refinement.sizes[-1]
        errors = self._errors(self.runs, self.exact)
        lattice_errors = self._lattice_errors if any(own.has_fixed_ratio for own in efforts.values()) else None
        for row in errors:
            compared = [efforts[row[key]]] if self.exact else [efforts[row[key]], efforts[finest]]
            row.update(side_errors.side_errors(compared, self.step_errors, lattice_errors, row["time"]))
        warnings = side_errors.warnings_of(self.refinement, errors, efforts)
        for warning in warnings:
            warn(self.comm, warning)
        remarks = side_errors.remarks_on(self.refinement, errors, self.exact)
        remarks += side_errors.remarks_on_single_nodes(errors, lattice_errors)
        labels = {"points": f"{finest}^3", "cells": f"{finest} cells", "step": f"steps of {finest:g}"}
        return Convergence(
            self.folder,
            finished=True,
            reference="the exact solution" if self.exact else labels[key],
            errors=errors,
            orders=orders_of(errors),
            pairwise_orders=pairwise_orders_of(errors),
            notes=remarks + warnings,
        )

    def _run(self, size: float) -> None:
        """Finish one run, with the coarsening and the tolerance that its forecast error calls for."""
        path = self._path(size)
        case = self._case(size)
        if not on_root(self.comm, lambda: study_folder.is_begun(path)):
            self.new_sizes.add(size)
            if self.step_errors and heeds_tolerance(case) and len(self.runs) >= self._forecast.runs_needed:
                forecast = self._forecast.errors(size, self.runs)
                case = self._tightened(self._with_fixed_ratio(case, forecast), self.step_errors, forecast)
        self.runs.append(self._finish(case, path))

    def _repeat_loose_runs(self, step_errors: StepErrors) -> None:
        """The first runs had no forecast. Any that needed a tighter tolerance is cheap beside the grids to come.

        The work of earlier calls stays, and so does the finest grid.
        """
        checked = self.runs[self._checked]
        sizes = self.refinement.sizes[:-1][: len(self.runs)]
        forecasts = [self._forecast.errors(size, self.runs) for size in sizes]
        for n, (size, forecast) in enumerate(zip(sizes, forecasts, strict=True)):
            case = self._case(size)
            is_loose = needed_tolerance(case, step_errors, forecast, LARGEST_SHARE) < case.time.tolerance
            if is_loose and size in self.new_sizes:
                tighter = self._tightened(case, step_errors, forecast)
                self.runs[n] = self._finish(tighter, self._path(size), afresh=True)
        if self.runs[self._checked] is not checked:
            self._check_steps()

    def _check_steps(self) -> None:
        """Find the error of one coarse grid's time steps."""
        checked = self.runs[self._checked]
        size = self.refinement.sizes[self._checked]
        case = self._case(size)
        shorter = on_root(self.comm, lambda: study_folder.case_of_check(case, self.folder))
        is_outdated = on_root(self.comm, lambda: study_folder.is_check_outdated(shorter, self.folder))
        self.step_errors = None
        try:
            check = self._finish(shorter, check_folder(self.folder, size), afresh=is_outdated)
        except RunError as error:
            warn(self.comm, f"the error of the time steps is unknown, since the run that checks them failed: {error}")
            return
        check_whole([check], self.comm)
        differences = self._errors([checked, check], exact=False)
        self.step_errors = StepErrors.from_check(on_root(self.comm, lambda: Effort.of(checked)), differences)

    @cached_property
    def _lattice_errors(self) -> LatticeErrors | None:
        """Repeat the checked grid with a wider lattice, if the study can learn from that."""
        if not side_errors.needs_check(self.refinement):
            return None
        size = self.refinement.sizes[self._checked]
        if not on_root(self.comm, lambda: can_be_measured(self.refinement.case_for(size))):
            return None
        checked = self.runs[self._checked]
        case = self._case(size)
        wider = on_root(self.comm, lambda: with_wider_lattice(case, Effort.of(checked).largest_coarsening))
        if not wider:
            return None
        say(self.comm, f"{size}^3 runs again with scheme.coarsening = {wider.coarsening}, to measure that error")
        try:
            with _without_warnings():
                check = self._finish(wider, lattice_folder(self.folder, size))
        except RunError:  # the grids then keep their automatic ratios
            return None
        check_whole([check], self.comm)
        return LatticeErrors.from_check(check, self._errors([checked, check], exact=False))

    def _with_fixed_ratio(self, case: Case, forecast: dict[float, float]) -> Case:
        ratio = affordable_ratio(case, self._lattice_errors, forecast) if self._lattice_errors else 1
        return load_case(case, {"scheme.coarsening": ratio}, comm=self.comm) if ratio > 1 else case

    def _tightened(self, case: Case, step_errors: StepErrors, forecast: dict[float, float]) -> Case:
        tolerance = needed_tolerance(case, step_errors, forecast)
        if tolerance == case.time.tolerance:
            return case
        say(self.comm, f"{case.grid.points}^3 takes time.tolerance = {tolerance:g}, to stay well below its error")
        return load_case(case, {"time.tolerance": tolerance}, comm=self.comm)

    def _finish(self, case: Case, path: Path, afresh: bool = False) -> Run:
        if not afresh and on_root(self.comm, lambda: study_folder.is_finished(path, case.time.end)):
            say(self.comm, f"{path} is finished")
            return open_run(path, comm=self.comm)
        if self.allowance.steps_gained and self.allowance.is_over(self.comm):  # spare the next run's set-up
            raise Stop
        result = self.solve(case, path, resume=not afresh, overwrite=afresh)
        say(self.comm, f"{result}\n")
        if not result.finished:
            raise Stop
        return open_run(path, comm=self.comm)

    @property
    def _checked(self) -> int:
        """The place among the runs of the one that is repeated with shorter steps."""
        return self.refinement.sizes.index(side_errors.checked_points(self.refinement))

    @cached_property
    def _forecast(self) -> Forecast:
        measure = partial(self._errors, exact=self.exact)
        return Forecast(self.refinement.sizes, self.refinement.base.scheme.order, self.exact, measure)

    def _path(self, size: float) -> Path:
        return run_folder(self.folder, size, self.refinement.key)

    def _case(self, size: float) -> Case:
        return on_root(self.comm, lambda: study_folder.case_of_run(self.refinement, self.folder, size))

    def _errors(self, runs: Sequence[Run], exact: bool) -> list[Row]:
        return measure_errors(runs, self.refinement.base, exact, self.refinement.key, self.comm)
