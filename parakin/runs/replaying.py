"""Recomputing the integrator's history for a snapshot that lacks it, by taking the steps that led to it again."""

import itertools
import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from parakin.case.settings import Case
from parakin.runs.stopping import Allowance, AllowanceCheck
from parakin.simulation.solver import Solver
from parakin.storage.snapshot import Restart
from parakin.support.errors import log
from parakin.support.progress import Progress

_ROUND_OFF = 1e-10  # of max f; other ranks may have taken the first run's steps

Leg = tuple[Case, float]  # the settings under which the run went on to a stored time, and that time


def replayed(solver: Solver, legs: Sequence[Leg], stored: Restart) -> Restart | None:
    """The `stored` state with its history, or None if the solver does not arrive at that state.

    SIGTERM and SIGINT raise Stop. The wall time and SIGUSR1 wait for the job's first new step, as always.
    """
    stop_if_asked = AllowanceCheck(Allowance(None), solver.phase_space)
    solver.interrupt_with(stop_if_asked)
    with Progress("recomputing", stored.state.time, solver.time, visible=solver.comm.rank == 0) as progress:
        for case, end in legs:
            for output_time in itertools.dropwhile(lambda time: time <= solver.time, case.output_times()):
                while solver.time < min(output_time, end) and solver.tallies.steps < stored.state.step:
                    stop_if_asked()
                    solver.step(case.output.next_stop(solver.time, output_time))
                    progress.update(solver.time, f"t = {solver.time:.4g}")
                if output_time >= end:
                    break
    found = solver.saved()
    if not _is_same_state(solver, found, stored):
        return None
    # Copies, since a view would keep the solver's larger buffers alive.
    history = tuple({name: block.copy() for name, block in blocks.items()} for blocks in found.history)
    return replace(stored, history=history)


def _is_same_state(solver: Solver, found: Restart, stored: Restart) -> bool:
    ours = found.state
    theirs = stored.state
    if (ours.step, ours.reached, len(ours.history_times)) != (theirs.step, theirs.reached, len(theirs.history_times)):
        return False
    for name, f in stored.f.items():
        own = [abs(found.f[name] - f).max(initial=0), f.max(initial=0)]
        difference, peak = solver.phase_space.line.max(own)
        if difference > _ROUND_OFF * peak:
            return False
    return True


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back this thread's warnings, which the job that first took these steps has given."""
    thread = threading.get_ident()

    def is_shown(record: logging.LogRecord) -> bool:
        return record.thread != thread or record.levelno < logging.WARNING

    log.addFilter(is_shown)
    try:
        yield
    finally:
        log.removeFilter(is_shown)
