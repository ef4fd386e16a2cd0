"""One run, from case to run folder: outputs, checkpoints, and stopping in time."""

import json
import math
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from pathlib import Path
from time import monotonic

import numpy as np
from mpi4py import MPI

from parakin.case.loading import CaseSource, load_case
from parakin.case.species import SpeciesCase
from parakin.case.species_account import account
from parakin.kernels.coupled import Coupled
from parakin.kernels.coupling import coupling_of
from parakin.parallel.collective import guarded, on_root, or_world, say
from parakin.runs.claiming import check_free
from parakin.runs.folder import SUMMARY
from parakin.runs.lock import locked
from parakin.runs.recorder import Recorder
from parakin.runs.resuming import find_restart
from parakin.runs.stopping import Allowance, AllowanceCheck, Stop
from parakin.runs.summary import RunResult
from parakin.simulation.diagnostics import Row, drifts, momentum_scale
from parakin.simulation.evolution import Evolution
from parakin.simulation.footprint import check_memory
from parakin.simulation.line_diagnostics import filtered_share
from parakin.simulation.solvers import solver_for
from parakin.stepping.base import Unstable
from parakin.storage.snapshot import Restart
from parakin.support import signals
from parakin.support.errors import InputError, RunError
from parakin.support.files import PathLike, write_text
from parakin.support.machine import peak_memory
from parakin.support.progress import Progress


def run(
    case: CaseSource,
    output: PathLike,
    *,
    resume: bool = False,
    overwrite: bool = False,
    wall_time: float | None = None,
    threads: int = 1,
    ignore_memory: bool = False,
    comm: MPI.Intracomm | None = None,
) -> RunResult:
    """Solve a case into the folder `output`. All ranks of `comm` (by default, of the job) must call it.

    case: a built-in name, a TOML file, a dictionary of tables, or the result of `load_case`.
    resume: carry on from the folder's newest whole snapshot or checkpoint, or start if it has none.
    overwrite: discard the folder's earlier run and its figures, once the first new step has succeeded.
    wall_time: seconds after which to stop with a checkpoint. SIGUSR1 does the same. Both wait for this call's first
        step; SIGTERM and SIGINT do not.
    threads: for each rank. ignore_memory: run even if the memory seems too small.

    The result has `finished` (False after an early stop), `steps_gained` by this call, and the run's `time`, `steps`,
    `drift` and so on, in the case's units. Bad input raises InputError, and a run that goes wrong RunError.
    """
    options = {"resume": resume, "overwrite": overwrite, "ignore_memory": ignore_memory}
    return run_within(Allowance(wall_time), case, Path(output), threads=threads, comm=or_world(comm), **options)


def run_within(
    allowance: Allowance,
    case: CaseSource,
    folder: Path,
    *,
    resume: bool,
    overwrite: bool = False,
    threads: int,
    ignore_memory: bool,
    comm: MPI.Intracomm,
) -> RunResult:
    """`run`, as one part of a job."""
    began = monotonic()
    if resume and overwrite:
        raise InputError("--resume keeps a run and --overwrite discards it; pass one of them")
    with signals.caught(), guarded(comm), ExitStack() as stack:
        loaded = load_case(case, comm=comm)
        stack.enter_context(locked(folder, comm))
        on_root(comm, lambda: check_free(folder, loaded, resume, overwrite))
        if not ignore_memory:
            check_memory(loaded, None, comm)
        loaded, restart, damaged = find_restart(folder, loaded, comm) if resume else (loaded, None, {})
        solver = solver_for(loaded, comm, threads=threads, ignore_memory=ignore_memory, restart=restart)
        stack.enter_context(solver)
        resumed, restart = restart is not None, None  # the solver may have no more use for those arrays
        recorder = stack.enter_context(closing(Recorder(folder, solver.case, solver.domain, solver.floor, damaged)))
        return _Job(solver, recorder, folder, began, allowance).work(resumed, overwrite)


def _next_stop(time: float, output_time: float, every: float | None) -> float:
    """The next multiple of `every`, unless the output time is as near."""
    if not every:
        return output_time
    multiple = float(f"{(math.floor(time / every + 1e-6) + 1) * every:.15g}")
    return multiple if multiple < output_time - 1e-6 * every else output_time


class _Job:
    def __init__(self, solver: Evolution, recorder: Recorder, folder: Path, began: float, allowance: Allowance) -> None:
        self._solver, self._recorder, self._folder, self._allowance = solver, recorder, folder, allowance
        self._domain, self._state = solver.domain, solver.state
        self._started = self._last_save = monotonic()
        self._setup_seconds, self._earlier_seconds = self._started - began, self._state.wall_seconds
        self._first_step = self._saved_step = self._state.step
        self._stop_if_asked = AllowanceCheck(allowance, self._domain)
        self._domain.stopwatch.reset()
        allowance.begin_solving()

    def work(self, resumed: bool, overwrite: bool) -> RunResult:
        solver, comm = self._solver, self._domain.comm
        say(comm, self._description())
        row = solver.diagnostics()
        solver.watch(row)
        if resumed:
            self._recorder.resume(self._timed(row))
            self._recorder.resume_profiles(solver.time, solver.profiles())
        else:
            self._recorder.profiles(solver.time, solver.profiles())
            self._recorder.begin(self._timed(row), self._to_save(), overwrite)
            self._state.snapshots += 1
        solver.interrupt_with(self._stop_if_asked)
        try:
            self._step_to_end()
        except Stop as reason:
            say(comm, f"stopping: {reason}")
            self._checkpoint()
            return self._result(finished=False)
        except Unstable as error:
            self._checkpoint()
            raise RunError(f"{error}; {self._what_is_kept(resumed)}") from None
        self._recorder.drop_checkpoints(keep=0)
        return self._result(finished=True)

    def _what_is_kept(self, resumed: bool) -> str:
        if not (resumed or self._recorder.has_taken_over):
            return f"{self._folder} is as it was"
        kept = f"the last good state, at t = {self._solver.time:.6g}, is kept in {self._folder} for --resume"
        # An instability may grow for some steps before it is certain.
        return kept + "; to go back further, delete the newest checkpoints or snapshots" * (self._state.step > 0)

    def _step_to_end(self) -> None:
        solver, case, domain = self._solver, self._solver.case, self._domain
        remaining = [time for time in case.output_times() if time > solver.time * (1 + 1e-12)]
        with Progress("solving", case.time.end, solver.time, visible=domain.comm.rank == 0) as progress:
            for output_time in remaining:
                while solver.time < output_time:
                    self._stop_if_asked()
                    target = _next_stop(solver.time, output_time, case.output.moments_every)
                    row = solver.step(target)
                    self._allowance.steps_gained += 1
                    self._recorder.row(self._timed(row))
                    if solver.time == target or not case.output.moments_every:
                        self._recorder.profiles(solver.time, solver.profiles())
                    progress.update(solver.time, f"t = {solver.time:.4g}, step {self._state.step}")
                    due = domain.max([monotonic() - self._last_save])[0] >= case.output.checkpoint_seconds
                    if due and solver.time < output_time:
                        self._checkpoint()
                self._snapshot()
        self._recorder.take_over(idle=self._state.step == self._first_step)
        if self._recorder.newest_snapshot_time() < solver.time:  # resumed from a checkpoint at the very end
            self._snapshot()

    def _timed(self, row: Row) -> Row:
        """The column that release 0.1.0 lacked comes last, for programs that read columns by number."""
        earlier = {name: value for name, value in row.items() if name != "local_evaluations"}
        return earlier | {"wall_seconds": self._earlier_seconds + monotonic() - self._started} | row

    def _to_save(self) -> Restart:
        self._saved_step = self._state.step
        saved = self._solver.saved()
        return replace(saved, state=replace(saved.state, wall_seconds=self._timed({})["wall_seconds"]))

    def _snapshot(self) -> None:
        self._recorder.snapshot(self._to_save())
        self._state.snapshots += 1
        self._last_save = monotonic()

    def _checkpoint(self) -> None:
        if self._state.step != self._saved_step:
            self._recorder.checkpoint(self._to_save())
        self._last_save = monotonic()

    def _description(self) -> str:
        case, ranks = self._solver.case, self._domain.comm.size
        cut = f"{ranks} rank{'s' * (ranks > 1)} ({self._domain.name})"
        if isinstance(case, SpeciesCase):
            scheme = f"{case.scheme.form} form of order {case.scheme.order}, to t = {case.time.end:g} s"
            return f"{account(case, self._state.lengths)}\n{scheme}; {cut}; {self._solver.transforms} transforms"
        expansion = self._solver.expansion
        kernel = f"{getattr(case.kernel, 'file', 'Landau')} kernel, {self._solver.transforms} transforms"
        if not case.has_collisions:
            kernel = "no collisions"
        elif expansion.error:
            kernel += f" (compression error {expansion.error:.1e}, indefinite part {expansion.indefiniteness:.0e})"
        elif isinstance(used := self._solver.kernel, Coupled):
            kernel += f", at {'a mean ' * bool(case.space)}coupling {coupling_of(used.density, used.temperature):.4g}"
        cells = f"{case.space.cells} cells of " if case.space else ""
        return (
            f"{case.initial.type} start on {cells}{case.grid.points}^3 points, {case.scheme.form} form of order "
            f"{case.scheme.order}, {case.time.method} steps to t = {case.time.end:g}\n"
            f"{cut}; {kernel}"
        )

    def _result(self, finished: bool) -> RunResult:
        domain, split = self._domain, self._domain.stopwatch.seconds()
        seconds = dict(zip(split, (domain.sum(list(split.values())) / domain.comm.size).tolist(), strict=True))
        memory, state = int(domain.sum([peak_memory()])[0]), self._solver.saved().state

        def summarise() -> RunResult:
            columns, space = self._recorder.columns(), self._solver.case.space
            result = RunResult(
                path=self._folder,
                finished=finished,
                time=self._state.time,
                steps=self._state.step,
                evaluations=state.evaluations,
                local_evaluations=state.local_evaluations,
                drift={name: float(values.max()) for name, values in drifts(columns).items()},
                entropy_change=float(columns["entropy"][-1] - columns["entropy"][0]),
                entropy_fall=abs(float(np.diff(columns["entropy"]).min(initial=0))),
                min_f=float(columns["min_f"].min()),
                negative_mass=float(columns["negative_mass"].max()),
                gauss_error=float(columns["gauss_error"].max()) if space and space.field else None,
                setup_seconds=self._setup_seconds,
                seconds=seconds,
                peak_memory=memory,
                steps_gained=self._state.step - self._first_step,
                filtered=filtered_share(state) if self._solver.case.has_filter and state.wavenumber else None,
                momentum_correction=state.momentum_correction / momentum_scale(columns) or None,
                units="SI" if isinstance(self._solver.case, SpeciesCase) else None,
            )
            record = {name: value for name, value in asdict(result).items() if name != "path" and value is not None}
            # Taking over removes the earlier summary, unless that still holds.
            if self._recorder.has_taken_over and not (self._folder / SUMMARY).exists():
                write_text(self._folder / SUMMARY, json.dumps(record | {"ranks": domain.comm.size}, indent=2) + "\n")
            return result

        return on_root(domain.comm, summarise)
