"""One run, from case to run folder: outputs, checkpoints, and stopping in time."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from time import monotonic

import numpy as np
from mpi4py import MPI

from parakin.case.loading import CaseSource, load_case
from parakin.parallel.collective import guarded, on_root, or_world, say, together, warn
from parakin.runs.claiming import check_free, check_free_to_observe
from parakin.runs.description import description
from parakin.runs.folder import OBSERVED, SUMMARY
from parakin.runs.leftovers import Leftovers
from parakin.runs.lock import locked
from parakin.runs.observing import Observe, Observer, check_observe
from parakin.runs.recorder import Recorder
from parakin.runs.resuming import find_restart
from parakin.runs.same_start import check_same_start
from parakin.runs.stopping import Allowance, AllowanceCheck, Stop
from parakin.runs.summary import RunResult
from parakin.simulation.diagnostics import Row, drifts, momentum_scale
from parakin.simulation.footprint import check_case_fits
from parakin.simulation.simulation import Start
from parakin.simulation.solver import Solver
from parakin.stepping.base import Unstable
from parakin.storage.snapshot import Record, Restart
from parakin.support import signals
from parakin.support.arrays import Array
from parakin.support.errors import InputError, RunError
from parakin.support.files import PathLike, write_text
from parakin.support.machine import peak_memory
from parakin.support.progress import Progress

# Writing a history takes up to three times as long as writing f. It is not worth that to spare a resumed run less
# than this many seconds of steps, which it can take again.
_LONGEST_REPLAY = 60.0


def run(
    case: CaseSource,
    output: PathLike,
    *,
    start: Start | Mapping[str, Start] | None = None,
    observe: Observe | None = None,
    resume: bool = False,
    overwrite: bool = False,
    wall_time: float | None = None,
    threads: int = 1,
    ignore_memory: bool = False,
    comm: MPI.Intracomm | None = None,
) -> RunResult:
    """Solve a case, and store its snapshots and diagnostics in a folder.

    Args:
        case: a built-in name, a TOML file, a dictionary of tables, or the result of `load_case`.
        output: the folder.
        start: a function or an array that replaces the case's start, as for `Simulation`. A resumed run does not need
            it, and refuses one that differs from its first snapshot.
        observe: a function that all ranks call at each output time, including t = 0, with a `Simulation` that can be
            read but not advanced. It returns a dictionary of numbers, or of pairs such as (2.5, "m s-1") that add a
            unit. Those go to observed.csv. The names must be the same each time, and the values the same on each
            rank; ranks other than 0 may return None. If it raises, the state is saved, and every rank raises.
        resume: carry on from the folder's newest whole snapshot or checkpoint, or start if it has none.
        overwrite: discard the folder's earlier run and its figures, once the first new step has succeeded.
        wall_time: seconds after which to stop with a checkpoint. SIGUSR1 does the same. Both wait for this call's
            first step; SIGTERM and SIGINT do not. In Jupyter, an interrupt also raises KeyboardInterrupt once the
            checkpoint is written.
        threads: for each rank.
        ignore_memory: run even if the memory seems too small.
        comm: the ranks that make this call together; by default all.

    Returns:
        A result with `finished` (False after an early stop), `steps_gained` by this call, and the run's `time`,
        `steps`, `drift` and so on, in the case's units.

    Raises:
        InputError: for bad input.
        RunError: for a run that goes wrong.
    """
    return run_within(
        Allowance(wall_time),
        case,
        Path(output),
        start=start,
        observe=observe,
        resume=resume,
        overwrite=overwrite,
        threads=threads,
        ignore_memory=ignore_memory,
        comm=or_world(comm),
    )


def run_within(
    allowance: Allowance,
    case: CaseSource,
    folder: Path,
    *,
    start: Start | Mapping[str, Start] | None = None,
    observe: Observe | None = None,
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
        with together(comm):
            if observe is not None:
                check_observe(observe)
        if len(set(comm.allgather((start is None, observe is None)))) > 1:
            raise InputError("start or observe is given on only some ranks; all must make the same call")
        stack.enter_context(locked(folder, comm))
        on_root(comm, lambda: check_free(folder, loaded, resume, overwrite))
        if observe is not None:
            on_root(comm, lambda: check_free_to_observe(folder))
        if not ignore_memory:
            check_case_fits(loaded, comm)
        restart = None
        leftovers = Leftovers()
        if resume:
            loaded, restart, leftovers = find_restart(folder, loaded, comm, threads)
        if restart and start is not None:
            check_same_start(folder, loaded, start, comm)
        solver = Solver(loaded, start=start, restart=restart, threads=threads, ignore_memory=ignore_memory, comm=comm)
        stack.enter_context(solver)
        earlier = restart.state if restart else None
        del restart  # the solver may have no more use for its arrays
        recorder = stack.enter_context(closing(Recorder(folder, solver, leftovers)))
        observer = None if observe is None else stack.enter_context(closing(Observer(observe, solver)))
        say(comm, description(solver, has_own_start=start is not None))
        return _Job(solver, recorder, observer, folder, began, allowance, earlier).work(overwrite)


class _Job:
    """What one job does for one run."""

    def __init__(
        self,
        solver: Solver,
        recorder: Recorder,
        observer: Observer | None,
        folder: Path,
        began: float,
        allowance: Allowance,
        earlier: Record | None,
    ) -> None:
        """`earlier` is that of the snapshot that the run resumes from."""
        self._solver = solver
        self._recorder = recorder
        self._observer = observer
        self._folder = folder
        self._allowance = allowance
        self._comm = solver.comm
        self._is_resumed = earlier is not None
        self._snapshots = earlier.snapshots if earlier else 0
        self._earlier_seconds = earlier.wall_seconds if earlier else 0.0
        self._started = self._last_save = monotonic()
        # The wall seconds of the snapshot that a replay would start from. An earlier job's may have other settings.
        self._replay_start = -math.inf if earlier else 0.0
        self._setup_seconds = self._started - began
        self._first_step = self._saved_step = solver.tallies.steps
        self._stop_if_asked = AllowanceCheck(allowance, solver.phase_space)
        solver.phase_space.stopwatch.reset()
        allowance.begin_solving()

    def work(self, overwrite: bool) -> RunResult:
        solver = self._solver
        row = self._timed(solver.diagnostics())
        solver.watch()
        if self._is_resumed:
            self._recorder.resume(row)
            self._recorder.resume_profiles(solver.time, solver.profiles())
            self._resume_observing()
        else:
            self._observe()
            self._record_profiles()
            start = self._to_save()
            self._recorder.begin(row, Restart(start.state.without_history(), start.f), overwrite)
            self._snapshots += 1
        solver.interrupt_with(self._stop_if_asked)
        try:
            self._step_to_end()
        except Stop as reason:
            say(self._comm, f"stopping: {reason}")
            self._checkpoint()
            return self._result(finished=False)
        except Unstable as error:
            self._checkpoint()
            # An instability may grow for some steps before it is certain.
            advice = "; to go back further, delete the newest checkpoints or snapshots" if self._steps else ""
            raise RunError(f"{error}; {self._what_is_kept()}{advice}") from None
        self._recorder.drop_checkpoints(keep=0)
        return self._result(finished=True)

    @property
    def _steps(self) -> int:
        return self._solver.tallies.steps

    def _what_is_kept(self) -> str:
        if not (self._is_resumed or self._recorder.has_taken_over):
            return f"{self._folder} is as it was"
        return f"the last good state, at t = {self._solver.time:.6g}, is kept in {self._folder} for --resume"

    def _observe(self) -> None:
        """At an output time, after its snapshot. So the state is safe even if the user's function ends the process."""
        if self._observer:
            with self._observer.simulation() as simulation, self._keeping_the_state():
                self._recorder.observation(self._observer.observation(simulation))

    @contextmanager
    def _keeping_the_state(self) -> Iterator[None]:
        """For a block that fails on all ranks or on none."""
        try:
            yield
        except Stop:
            raise
        except BaseException as error:
            self._checkpoint()
            error.add_note(self._what_is_kept())
            raise

    def _resume_observing(self) -> None:
        """The earlier job may have ended between the snapshot of an output time and its row."""
        time = self._solver.time
        path = self._folder / OBSERVED
        last_observed = self._recorder.resume_observed(time)
        if not self._observer:
            if last_observed is not None and not self._is_at_end:
                warn(self._comm, f"this job has no observe function, so {path} gets no rows after t = {time:g}")
            return
        if last_observed is None and time > 0:
            warn(self._comm, f"{path} will have no rows from before t = {time:g}, where the run resumes")
        if last_observed != time and time in self._solver.case.output_times():
            self._observe()

    def _step_to_end(self) -> None:
        solver = self._solver
        remaining = [time for time in solver.case.output_times() if time > solver.time * (1 + 1e-12)]
        with Progress("solving", solver.case.time.end, solver.time, visible=self._comm.rank == 0) as progress:
            for output_time in remaining:
                while solver.time < output_time:
                    self._step_towards(output_time)
                    progress.update(solver.time, f"t = {solver.time:.4g}, step {self._steps}")
                self._snapshot()
                self._observe()
        self._recorder.take_over(idle=self._steps == self._first_step)
        if self._recorder.newest_snapshot_time() < solver.time:  # resumed from a checkpoint at the very end
            self._snapshot()

    def _step_towards(self, output_time: float) -> None:
        solver = self._solver
        output = solver.case.output
        self._stop_if_asked()
        target = output.next_stop(solver.time, output_time)
        row = solver.step(target)
        self._allowance.steps_gained += 1
        self._recorder.row(self._timed(row))
        if solver.time == target or not output.moments_every:
            self._record_profiles()
        if solver.time < output_time:
            self._checkpoint_if_due()

    def _longest(self, seconds: float) -> float:
        """Of all the ranks' clocks, so that they decide alike."""
        return float(self._solver.phase_space.line.max([seconds])[0])

    def _record_profiles(self) -> None:
        if self._solver.case.space:
            self._recorder.profiles(self._solver.time, self._solver.profiles())

    @property
    def _wall_seconds(self) -> float:
        return self._earlier_seconds + monotonic() - self._started

    def _timed(self, row: Row) -> Row:
        """The columns that release 0.1.0 lacked come last, for programs that read columns by number."""
        earlier = {name: value for name, value in row.items() if name not in ("local_evaluations", "coarsening")}
        return earlier | {"wall_seconds": self._wall_seconds} | row

    def _to_save(self) -> Restart:
        saved = self._solver.saved()
        return replace(saved, state=replace(saved.state, wall_seconds=self._wall_seconds, snapshots=self._snapshots))

    def _snapshot(self) -> None:
        case = self._solver.case
        if case.output.between == "whole" or self._is_at_end:
            self._whole_snapshot()
            return
        self._recorder.lean_snapshot(self._to_save(), case.output.between)
        self._snapshots += 1
        self._checkpoint_if_due()  # since every step may end at an output time

    @property
    def _is_at_end(self) -> bool:
        """A resumed run takes no step towards an end that is within round-off of its time."""
        return self._solver.time * (1 + 1e-12) >= self._solver.case.time.end

    def _whole_snapshot(self) -> None:
        case = self._solver.case
        saved = self._to_save()
        longest_replay = min(_LONGEST_REPLAY, case.output.checkpoint_seconds)
        is_cheap_to_replay = self._longest(saved.state.wall_seconds - self._replay_start) < longest_replay
        keeps_history = self._is_at_end or not is_cheap_to_replay
        self._recorder.snapshot(saved, "beside" if keeps_history else "nowhere")
        self._snapshots += 1
        if keeps_history or not saved.history:
            self._note_saved()
            self._replay_start = saved.state.wall_seconds

    def _checkpoint_if_due(self) -> None:
        unsaved_seconds = self._longest(monotonic() - self._last_save)
        if unsaved_seconds >= self._solver.case.output.checkpoint_seconds:
            self._checkpoint()

    def _checkpoint(self) -> None:
        if self._steps != self._saved_step:
            self._recorder.checkpoint(self._to_save())
        self._note_saved()

    def _note_saved(self) -> None:
        self._saved_step = self._steps
        self._last_save = monotonic()

    def _result(self, finished: bool) -> RunResult:
        solver = self._solver
        line = solver.phase_space.line
        own_seconds = solver.phase_space.stopwatch.seconds()
        mean_seconds = line.sum(list(own_seconds.values())) / self._comm.size
        memory = int(line.sum([peak_memory()])[0])
        convolutions, local_evaluations = solver.counts()
        has_filtered = solver.case.has_filter and solver.origin.wavenumber

        def summarise() -> RunResult:
            columns = self._recorder.columns()
            result = RunResult(
                path=self._folder,
                finished=finished,
                time=solver.time,
                steps=self._steps,
                evaluations=convolutions,
                local_evaluations=local_evaluations,
                drift={name: float(values.max()) for name, values in drifts(columns).items()},
                entropy_change=float(columns["entropy"][-1] - columns["entropy"][0]),
                entropy_fall=abs(float(np.diff(columns["entropy"]).min(initial=0))),
                min_f=float(columns["min_f"].min()),
                negative_mass=float(columns["negative_mass"].max()),
                gauss_error=float(columns["gauss_error"].max()) if line.space.field else None,
                setup_seconds=self._setup_seconds,
                seconds=dict(zip(own_seconds, mean_seconds.tolist(), strict=True)),
                peak_memory=memory,
                steps_gained=self._steps - self._first_step,
                filtered=solver.tallies.filtered_share if has_filtered else None,
                momentum_correction=solver.tallies.momentum_correction / momentum_scale(columns) or None,
                coarsening=_range_of_ratios(columns["coarsening"]),
                units="SI" if solver.problem.units.is_si else None,
            )
            self._write_summary(result)
            return result

        return on_root(self._comm, summarise)

    def _write_summary(self, result: RunResult) -> None:
        """Taking over a folder removes the earlier summary, unless that still holds."""
        path = self._folder / SUMMARY
        if self._recorder.has_taken_over and not path.exists():
            record = {name: value for name, value in asdict(result).items() if name != "path" and value is not None}
            write_text(path, json.dumps(record | {"ranks": self._comm.size}, indent=2) + "\n")


def _range_of_ratios(ratios: Array) -> tuple[int, int] | None:
    return (int(ratios.min()), int(ratios.max())) if ratios.max() > 1 else None
