"""Running a user's function on all ranks, where it may make collective calls, fail, or take another path on some."""

import math
import traceback
import zlib
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from mpi4py import MPI

from parakin.parallel import roll_call
from parakin.parallel.collective import abort
from parakin.support.errors import InputError, RunError

T = TypeVar("T")
# How long a rank whose function has failed waits. The others may be in an MPI call of the user's own, for ever.
_PATIENCE_SECONDS = 15.0
_LEAVING = ""  # what a rank announces when its function has returned or failed


class _Abandoned(BaseException):
    """Unwinds the function on a rank whose call the others will not make. `except Exception` lets it pass."""


class Lockstep:
    """Before each collective call, and when the function ends, the ranks compare what they are about to do.

    If they differ, all leave the function, and raise together. `name` is the function's, for messages. Close this.
    """

    def __init__(self, comm: MPI.Intracomm, name: str) -> None:
        self._comm = comm.Dup()
        self._name = name
        self._lone_call: str | None = None  # that this rank was about to make when the ranks parted

    def close(self) -> None:
        self._comm.Free()

    def announce(self, call: str) -> None:
        """From within the function. Returns only if every rank is about to make the same call."""
        if self._lone_call is None and self._all_announce(call):
            return
        self._lone_call = self._lone_call or call
        raise _Abandoned

    def run(self, function: Callable[[], T]) -> T:
        """Collective. A rank on which the function fails raises that exception, and the others a RunError."""
        self._lone_call = None
        try:
            result = function()
        except _Abandoned:
            pass
        except BaseException as error:
            self._leave(error)
            raise
        accounts = self._leave(None)
        for rank, (failure, _) in enumerate(accounts):
            if failure:
                raise RunError(f"{self._name} failed on rank {rank}: {failure}")
        for rank, (_, call) in enumerate(accounts):
            if call:
                raise InputError(
                    f"{self._name} called {call}() on rank {rank}, but not on every rank; "
                    "all ranks must make the same calls, in the same order"
                )
        return result

    def _leave(self, error: BaseException | None) -> list[tuple[str | None, str | None]]:
        """Each rank's failure and lone call, if it has one."""
        if self._lone_call is None:
            self._all_announce(_LEAVING, error)
        return self._comm.allgather((_in_one_line(error) if error else None, self._lone_call))

    def _all_announce(self, call: str, error: BaseException | None = None) -> bool:
        """Do all ranks announce this call?"""
        code = zlib.crc32(call.encode())
        extremes = np.array([code, -code], np.int64)
        request = self._comm.Iallreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        if not roll_call.wait(request, _PATIENCE_SECONDS if error else math.inf):
            assert error
            shown = "".join(traceback.format_exception(error))
            abort(f"{shown}error: {self._name} failed on rank {self._comm.rank} alone, so the job ends")
        return bool(extremes[0] == -extremes[1])


def _in_one_line(error: BaseException) -> str:
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} (at {place.filename}, line {place.lineno})"
