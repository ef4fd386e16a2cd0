"""When a job must stop early. One job may take several runs in turn, as a study does."""

import math
import signal
from time import monotonic

import numpy as np
from mpi4py import MPI

from parakin.parallel.collective import say
from parakin.parallel.phase_space import PhaseSpace
from parakin.support import signals
from parakin.support.options import real_number


class Stop(Exception):
    """All ranks have agreed to stop."""


class Allowance:
    """A job's time, from now. The wall time and SIGUSR1 are warnings: they wait for the job's first step."""

    def __init__(self, wall_time: float | None) -> None:
        self.steps_gained = 0
        self._deadline = math.inf if wall_time is None else monotonic() + real_number("wall_time", wall_time)
        self.begin_solving()

    def begin_solving(self) -> None:
        """Set-up says nothing of how long it will be until the next `check`."""
        self._last_look = monotonic()
        self._longest_wait = 0.0

    def is_over(self, comm: MPI.Intracomm) -> bool:
        try:
            self.check(comm)
        except Stop as reason:
            say(comm, f"stopping: {reason}")
            return True
        return False

    def check(self, comm: MPI.Intracomm) -> None:
        """Raise Stop on all ranks, if any has had a signal or might not reach the next check in time."""
        reasons = np.array(self.own_reasons())
        comm.Allreduce(MPI.IN_PLACE, reasons, MPI.MAX)
        if reasons[0]:
            raise Stop(f"received {signal.Signals(int(reasons[0])).name}")
        if reasons[1]:
            raise Stop("the wall time is nearly over")

    def own_reasons(self) -> tuple[int, bool]:
        """The signal that this rank must heed, or 0; and whether its time is nearly over."""
        now = monotonic()
        self._longest_wait = max(self._longest_wait, now - self._last_look)
        self._last_look = now
        heeded = signals.received() - (set() if self.steps_gained else {signal.SIGUSR1})
        is_late = self.steps_gained > 0 and now + 2 * self._longest_wait > self._deadline
        return max(heeded, default=0), is_late


class AllowanceCheck:
    """The `StopCheck` of one run. The solver also calls it inside a step, which can take minutes."""

    def __init__(self, allowance: Allowance, phase_space: PhaseSpace) -> None:
        self._allowance = allowance
        self._phase_space = phase_space

    def __call__(self) -> None:
        with self._phase_space.stopwatch("reductions"):
            self._allowance.check(self._phase_space.comm)

    def is_wanted(self) -> bool:
        return any(self._allowance.own_reasons())
