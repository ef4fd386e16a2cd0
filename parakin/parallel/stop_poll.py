"""Agreeing to stop while groups of ranks work alone, each at its own pace."""

from time import monotonic
from types import TracebackType
from typing import Protocol, Self

import numpy as np
from mpi4py import MPI

from parakin.support.errors import ParakinError

_WANTS_TO_STOP = 0
_IS_WORKING = 1
_SECONDS_BETWEEN_VOTES = 0.01  # a vote after each evaluation of a small cell would add several percent to it


class StopCheck(Protocol):
    def __call__(self) -> None:
        """Collective. Raises on all ranks if any wants to stop."""

    def is_wanted(self) -> bool:
        """Does this rank want to stop? Once it does, it always will."""


class _Interrupted(Exception):
    """The whole of a group has heard that some rank wants to stop."""


class StopPoll:
    """Wraps a block in which a group calls `look` as often as it likes. If any rank wants to stop, all abandon it.

    A blocking reduction would tie the groups to one pace. So every rank keeps one non-blocking vote open, and begins
    the next when it sees that one end. Ranks that have finished go on voting until all have.
    """

    def __init__(self, comm: MPI.Intracomm, group: MPI.Intracomm, check: StopCheck) -> None:
        self._comm = comm.Dup()
        self._group = group
        self._check = check
        self._votes = np.zeros(2, np.int8)
        self._request: MPI.Request | None = None
        self._has_heard = False
        self._next_vote = 0.0

    def close(self) -> None:
        self._comm.Free()

    def __enter__(self) -> Self:
        self._has_heard = False
        self._vote(is_working=True)
        return self

    def look(self) -> None:
        """Collective over the group. Outside the block it does nothing."""
        if self._request is None:
            return
        if monotonic() > self._next_vote and self._request.Test():
            self._count()
            self._vote(is_working=True)
        if self._has_group_heard():
            raise _Interrupted

    def _has_group_heard(self) -> bool:
        if self._group.size == 1:
            return self._has_heard
        has_heard = np.array([self._has_heard], np.int8)
        self._group.Allreduce(MPI.IN_PLACE, has_heard, MPI.MAX)
        return bool(has_heard[0])

    def __exit__(self, _: object, error: BaseException | None, __: TracebackType | None) -> None:
        if error and not isinstance(error, ParakinError | _Interrupted):
            return  # it may be this rank's alone, so `guarded` must end the job
        while self._request is not None:
            self._request.Wait()
            self._request = None
            if self._count():
                self._vote(is_working=False)
        if self._has_heard:
            self._check()

    def _vote(self, is_working: bool) -> None:
        self._next_vote = monotonic() + _SECONDS_BETWEEN_VOTES
        self._votes[_WANTS_TO_STOP] = self._check.is_wanted()
        self._votes[_IS_WORKING] = is_working
        self._request = self._comm.Iallreduce(MPI.IN_PLACE, self._votes, MPI.MAX)

    def _count(self) -> bool:
        """Of the vote that has just ended. Was any rank still working?"""
        self._has_heard |= bool(self._votes[_WANTS_TO_STOP])
        return bool(self._votes[_IS_WORKING])
