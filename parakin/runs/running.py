"""One run, from case to run folder: outputs, checkpoints, and stopping in time."""

import json
import math
import signal
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from time import monotonic

import numpy as np
from mpi4py import MPI

from parakin.case.loading import CaseSource, load_case
from parakin.parallel.collective import guarded, on_root, or_world, say
from parakin.runs.folder import DIAGNOSTICS, SUMMARY
from parakin.runs.lock import locked
from parakin.runs.recorder import Recorder, check_free
from parakin.runs.resuming import find_restart
from parakin.runs.summary import RunResult
from parakin.simulation.diagnostics import Row, drifts
from parakin.simulation.footprint import check_memory
from parakin.simulation.solver import Solver
from parakin.stepping.base import Unstable
from parakin.storage.snapshot import Restart
from parakin.storage.table import read_columns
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
    """Solve a case into the folder `output`.

    After `wall_time` seconds, or on SIGTERM, SIGUSR1 or SIGINT, the run writes a checkpoint and returns
    a result whose `finished` is False; `resume=True` carries it on.
    """
    began, comm, folder = monotonic(), or_world(comm), Path(output)
    if resume and overwrite:
        raise InputError("--resume keeps a run and --overwrite discards it; pass one of them")
    with signals.caught(), guarded(comm), ExitStack() as stack:
        loaded = load_case(case, comm=comm)

        def claim() -> None:
            stack.enter_context(locked(folder, comm))
            on_root(comm, lambda: check_free(folder, loaded, resume, overwrite))

        # A new folder is made only once the input has proved good.
        if existed := on_root(comm, folder.exists):
            claim()
        if not ignore_memory:
            check_memory(loaded, None, comm)
        restart = find_restart(folder, loaded, comm) if resume and existed else None
        solver = Solver(loaded, threads=threads, ignore_memory=ignore_memory, comm=comm, restart=restart)
        stack.enter_context(solver)
        if not existed:
            resume = False  # whatever is there now, another job has just written
            claim()
        deadline = math.inf if wall_time is None else began + wall_time
        return _Job(solver, folder, began, deadline).work(resumed=restart is not None)


class _Stop(Exception):
    """All ranks have agreed to stop."""


class _Job:
    def __init__(self, solver: Solver, folder: Path, began: float, deadline: float) -> None:
        self._solver, self._folder, self._deadline = solver, folder, deadline
        self._domain, self._state = solver.domain, solver.state
        self._recorder = Recorder(folder, solver.case, self._domain, solver.floor)
        self._started = self._last_save = self._last_look = monotonic()
        self._setup_seconds, self._earlier_seconds = self._started - began, self._state.wall_seconds
        self._first_step = self._saved_step = self._state.step
        self._longest_wait = 0.0
        self._domain.stopwatch.reset()

    def work(self, resumed: bool) -> RunResult:
        solver, comm = self._solver, self._domain.comm
        say(comm, self._description())
        row = solver.diagnostics()
        solver.watch(row)
        self._recorder.begin(self._timed(row), resumed)
        if not self._state.snapshots:
            self._snapshot()
        solver.interrupt_with(self._stop_if_asked)
        try:
            self._step_to_end()
        except _Stop as reason:
            say(comm, f"stopping: {reason}")
            self._checkpoint()
            return self._result(finished=False)
        except Unstable as error:
            self._checkpoint()
            kept = f"the last good state, at t = {solver.time:.6g}, is kept in {self._folder} for --resume"
            raise RunError(f"{error}; {kept}") from None
        self._recorder.drop_checkpoints(keep=0)
        return self._result(finished=True)

    def _step_to_end(self) -> None:
        solver, case, domain = self._solver, self._solver.case, self._domain
        remaining = [time for time in case.output_times() if time > solver.time * (1 + 1e-12)]
        with Progress("solving", case.time.end, solver.time, visible=domain.comm.rank == 0) as progress:
            for output_time in remaining:
                while solver.time < output_time:
                    self._stop_if_asked()
                    row = solver.step(output_time)
                    self._recorder.row(self._timed(row))
                    progress.update(solver.time, f"t = {solver.time:.4g}, step {self._state.step}")
                    due = domain.max([monotonic() - self._last_save])[0] >= case.output.checkpoint_seconds
                    if due and solver.time < output_time:
                        self._checkpoint()
                self._snapshot()
        if self._recorder.newest_snapshot_time() < solver.time:  # resumed from a checkpoint at the very end
            self._snapshot()

    def _stop_if_asked(self) -> None:
        """Also called inside a step, which can take minutes; the step is then abandoned."""
        now = monotonic()
        self._longest_wait, self._last_look = max(self._longest_wait, now - self._last_look), now
        # A job always takes one step, so that a chain of short jobs gets on.
        late = now + 2 * self._longest_wait > self._deadline and self._state.step > self._first_step
        number, out_of_time = self._domain.max([signals.received(), late])
        if number or out_of_time:
            raise _Stop(f"received {signal.Signals(int(number)).name}" if number else "the wall time is nearly over")

    def _timed(self, row: Row) -> Row:
        return row | {"wall_seconds": self._earlier_seconds + monotonic() - self._started}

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
        case, expansion, ranks = self._solver.case, self._solver.expansion, self._domain.comm.size
        kernel = f"{getattr(case.kernel, 'file', 'Landau')} kernel, {self._solver.transforms} transforms"
        if expansion.error:
            kernel += f" (compression error {expansion.error:.1e}, indefinite part {expansion.indefiniteness:.0e})"
        return (
            f"{case.initial.type} start on {case.grid.points}^3 points, {case.scheme.form} form of order "
            f"{case.scheme.order}, {case.time.method} steps to t = {case.time.end:g}\n"
            f"{ranks} rank{'s' * (ranks > 1)} ({self._domain.layout.name}); {kernel}"
        )

    def _result(self, finished: bool) -> RunResult:
        domain, split = self._domain, self._domain.stopwatch.seconds()
        seconds = dict(zip(split, (domain.sum(list(split.values())) / domain.comm.size).tolist(), strict=True))
        memory, state = int(domain.sum([peak_memory()])[0]), self._solver.saved().state

        def summarise() -> RunResult:
            columns = read_columns(self._folder / DIAGNOSTICS)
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
                setup_seconds=self._setup_seconds,
                seconds=seconds,
                peak_memory=memory,
            )
            record = {name: value for name, value in asdict(result).items() if name != "path"}
            write_text(self._folder / SUMMARY, json.dumps(record | {"ranks": domain.comm.size}, indent=2) + "\n")
            return result

        return on_root(domain.comm, summarise)
