"""Ways for ranks to succeed or fail together, so that none is left waiting."""

import logging
import math
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn, TypeVar

from mpi4py import MPI

from parakin.parallel.launcher import check_launcher
from parakin.support.errors import ParakinError, RunError, log

T = TypeVar("T")


def or_world(comm: MPI.Intracomm | None) -> MPI.Intracomm:
    """Every public call starts here, so this is also where a job is made safe against hangs."""
    check_launcher()
    if MPI.COMM_WORLD.size > 1 and sys.excepthook is sys.__excepthook__:
        sys.excepthook = _end_job
    return MPI.COMM_WORLD if comm is None else comm


def abort(message: str, status: int = 1) -> NoReturn:
    """End every rank. If several fail at once, the lowest speaks and ends the job before the others wake."""
    time.sleep(0.5 * math.log2(1 + MPI.COMM_WORLD.rank))
    print(message, file=sys.stderr, flush=True)
    time.sleep(0.1)  # lets the launcher pass the message on
    # The MPI library would add a notice of its own.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    MPI.COMM_WORLD.Abort(status)


def _end_job(kind: type[BaseException], error: BaseException, trace: object) -> None:
    abort(f"rank {MPI.COMM_WORLD.rank}: " + "".join(traceback.format_exception(error)).rstrip())


@contextmanager
def together(comm: MPI.Intracomm) -> Iterator[None]:
    """Run a block that does not communicate; if it fails on any rank, raise on all."""
    own: Exception | None = None
    try:
        yield
    except Exception as error:
        own = error
    _wait_for_all(comm)
    first = comm.allreduce(comm.rank if own else comm.size, op=MPI.MIN)
    if first == comm.size:
        return
    shared = comm.bcast(_portable(own, comm) if own else None, root=first)
    if own is not None and not isinstance(own, ParakinError | OSError | MemoryError):
        raise own
    raise shared from None


def on_root(comm: MPI.Intracomm | None, task: Callable[[], T]) -> T:
    """Do a task on rank 0 alone; every rank gets its result or its error."""
    comm, result = or_world(comm), None
    with together(comm):
        if comm.rank == 0:
            result = task()
    return comm.bcast(result) if comm.size > 1 else result  # type: ignore[return-value]


def say(comm: MPI.Intracomm, message: str, level: int = logging.INFO) -> None:
    """Log once for all ranks."""
    if comm.rank == 0:
        log.log(level, message)


def warn(comm: MPI.Intracomm, message: str) -> None:
    say(comm, message, logging.WARNING)


def _portable(error: Exception, comm: MPI.Intracomm) -> ParakinError:
    if isinstance(error, ParakinError):
        return error
    where = f"rank {comm.rank}: " if comm.size > 1 else ""
    return RunError(f"{where}{type(error).__name__}: {error}")


def _wait_for_all(comm: MPI.Intracomm) -> None:
    # A blocking call spins, and would take the cores from a long task on rank 0.
    request, start = comm.Ibarrier(), time.perf_counter()
    while not request.Test():
        time.sleep(min(0.02, (time.perf_counter() - start) / 20))
