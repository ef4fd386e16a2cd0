"""A roll call among the ranks of a communicator, which a rank answers even as it leaves.

A rank that exits waits in MPI_Finalize, while the others wait for it in their next collective call. So each call
begins with a roll call, and each rank answers one last time when its program ends. No clock can do this job: a rank
may rightly leave hours before another, if they make no more calls together.
"""

import atexit
import contextlib
import math
import sys
import threading
import time
from collections.abc import Callable
from enum import IntEnum

import numpy as np
from mpi4py import MPI


class Answer(IntEnum):
    HERE = 0
    FAILED = 1
    LEFT = 2


def wait(request: MPI.Request, patience: float = math.inf) -> bool:
    """False if the time ran out. A blocking call spins, and would take the cores from a long task on another rank."""
    start = time.perf_counter()
    while not request.Test():
        if (waited := time.perf_counter() - start) > patience:
            return False
        if waited > 2e-4:  # no sleep is shorter than this
            time.sleep(min(0.02, waited / 20))
    return True


class RollCall:
    """Lasts as long as the communicator that it serves, and talks on a copy of it."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._handle = comm.handle
        self._comm = comm.Dup()
        # MPI deletes attributes when their communicator is freed, and those of COMM_SELF first of all when it ends.
        key = MPI.Comm.Create_keyval(delete_fn=lambda *_: self.leave())
        comm.Set_attr(key, True)
        MPI.Comm.Free_keyval(key)

    def call(self, answer: Answer, patience: float = math.inf) -> dict[Answer, int] | None:
        """The lowest rank that gave each answer, or None if some rank did not answer in time."""
        request, lowest = self._answer(answer)
        if not wait(request, patience):
            return None
        return {given: int(lowest[given]) for given in Answer if lowest[given] < self._comm.size}

    def leave(self) -> None:
        if _open.get(self._handle) is self:
            del _open[self._handle]
            with _lock:
                _leaving.append((*self._answer(Answer.LEFT), self._comm))

    def _answer(self, answer: Answer) -> tuple[MPI.Request, np.ndarray]:
        lowest = np.full(len(Answer), self._comm.size)
        lowest[answer] = self._comm.rank
        return self._comm.Iallreduce(MPI.IN_PLACE, lowest, MPI.MIN), lowest


_open: dict[int, RollCall] = {}
_leaving: list[tuple[MPI.Request, np.ndarray, MPI.Intracomm]] = []  # MPI writes to the array until the request ends
_lock = threading.RLock()
_watching = False


def existing(comm: MPI.Intracomm) -> RollCall | None:
    return _open.get(comm.handle)


def roll_call(comm: MPI.Intracomm, at_exit: Callable[[], None]) -> RollCall:
    """Collective, the first time. `at_exit` must call `leave_all`; it runs when Python or MPI ends."""
    global _watching
    with _lock:
        if not _watching:
            _watching = True
            atexit.register(at_exit)
            MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=lambda *_: at_exit()), True)
        _collect(patience=0)
    if comm.handle not in _open:
        _open[comm.handle] = RollCall(comm)
    return _open[comm.handle]


def leave_all(patience: float) -> bool:
    """Answer for the last time. False if some rank has not answered within `patience` seconds."""
    if MPI.Is_finalized():
        return True
    for stream in (sys.stdout, sys.stderr):  # the answer may end the job
        with contextlib.suppress(OSError, ValueError, AttributeError):
            stream.flush()
    for roll in list(_open.values()):
        roll.leave()
    return _collect(patience)


def _collect(patience: float) -> bool:
    with _lock:
        answered = [wait(request, patience) for request, _, _ in _leaving]
        for (_, _, comm), done in zip(_leaving, answered, strict=True):
            if done:
                comm.Free()
        _leaving[:] = [entry for entry, done in zip(_leaving, answered, strict=True) if not done]
        return not _leaving
