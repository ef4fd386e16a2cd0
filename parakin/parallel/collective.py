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

from parakin.parallel import roll_call
from parakin.parallel.launcher import check_launcher
from parakin.parallel.roll_call import Answer
from parakin.support.errors import InputError, ParakinError, RunError, log

T = TypeVar("T")
# How long a rank that has failed waits for the others to fail too. After a foreseen error they are only tidying up.
PATIENCE_SECONDS = 5.0
_FORESEEN_PATIENCE_SECONDS = 60.0


def or_world(comm: MPI.Intracomm | None) -> MPI.Intracomm:
    """The communicator that a caller gave, once it is checked, or else that of all ranks."""
    check_launcher()
    if comm is None:
        return MPI.COMM_WORLD
    if comm == MPI.COMM_NULL:
        raise InputError("comm is null: it has been freed, or this rank is not in it; call only on its own ranks")
    if isinstance(comm, MPI.Comm) and comm.Is_inter():
        raise InputError("comm is an intercommunicator; pass one group of ranks, such as the result of comm.Merge()")
    return comm


def abort(message: str, status: int = 1) -> NoReturn:
    """End every rank. If several fail at once, the lowest speaks and ends the job before the others wake."""
    time.sleep(0.5 * math.log2(1 + MPI.COMM_WORLD.rank))
    print(message, file=sys.stderr, flush=True)
    time.sleep(0.1)  # lets the launcher pass the message on
    # The MPI library would add a notice of its own.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    MPI.COMM_WORLD.Abort(status)


@contextmanager
def guarded(comm: MPI.Intracomm) -> Iterator[None]:
    """Wrap a collective call, so that the job ends, and does not hang, if a rank fails in it or has exited before it.

    An exception that all ranks raise passes through, and ranks that make no more calls may exit when they like.
    On several ranks, the first use registers a function with `atexit`; nothing else in this module changes the process.
    """
    if comm.size == 1:
        yield
        return
    roll = roll_call.roll_call(comm, _at_exit)
    _attend(roll, comm)
    try:
        yield
    except BaseException as error:
        patience = _FORESEEN_PATIENCE_SECONDS if isinstance(error, ParakinError) else PATIENCE_SECONDS
        answers = roll.call(Answer.FAILED, patience)
        if answers is None or len(answers) > 1:
            _abort_for(error)
        raise


def _attend(roll: roll_call.RollCall, comm: MPI.Intracomm, patience: float = math.inf) -> bool:
    """Answer the roll call, and end the job if a rank has left or failed. Returns False if patience ran out."""
    answers = roll.call(Answer.HERE, patience)
    if answers and len(answers) > 1:
        if Answer.FAILED in answers or comm.rank != answers[Answer.HERE]:
            time.sleep(_FORESEEN_PATIENCE_SECONDS)  # another rank says why, and ends the job
        gone = answers.get(Answer.LEFT, answers.get(Answer.FAILED))
        advice = "; a call on one rank alone needs comm=MPI.COMM_SELF" if Answer.LEFT in answers else ""
        abort(f"error: rank {gone} has left, but the others need it{advice}")
    return answers is not None


def _at_exit() -> None:
    """Python keeps an uncaught exception in sys.last_value, whatever sys.excepthook is, and has shown it by now."""
    if not roll_call.leave_all(PATIENCE_SECONDS if hasattr(sys, "last_value") else math.inf):
        abort(f"error: rank {MPI.COMM_WORLD.rank} has failed, so the job ends")


def _abort_for(error: BaseException) -> NoReturn:
    if os.environ.get("PARAKIN_TRACEBACK"):
        cause = "".join(traceback.format_exception(error)).rstrip()
    elif isinstance(error, ParakinError | KeyboardInterrupt):
        cause = str(error) or "interrupted"
    else:
        cause = f"{type(error).__name__}: {error} (PARAKIN_TRACEBACK=1 shows where)"
    abort(f"error: rank {MPI.COMM_WORLD.rank}: {cause}")


@contextmanager
def together(comm: MPI.Intracomm, *, communicates: bool = False) -> Iterator[None]:
    """Run a block; if it fails on any rank, raise on all.

    If it `communicates`, a failure may leave the other ranks stuck inside it. The job then ends after a minute.
    """
    own: Exception | None = None
    try:
        yield
    except Exception as error:
        own = error
    roll = roll_call.existing(comm)
    patience = _FORESEEN_PATIENCE_SECONDS if own and communicates else math.inf
    arrived = _attend(roll, comm, patience) if roll else roll_call.wait(comm.Ibarrier(), patience)
    if own and not arrived:
        _abort_for(own)
    # All raise the error of the lowest rank that has one. A rank with a bug of its own keeps that traceback.
    first = comm.allreduce(comm.rank if own else comm.size, op=MPI.MIN)
    if first == comm.size:
        return
    shared = comm.bcast(_portable(own, comm) if own else None, root=first)
    if own is not None and not isinstance(own, ParakinError | OSError | MemoryError):
        raise own
    raise shared from None


def on_root(comm: MPI.Intracomm | None, task: Callable[[], T]) -> T:
    """Do a task on rank 0 alone; every rank gets its result or its error."""
    comm = or_world(comm)
    result = None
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
    """An error that can be sent to the other ranks, and that says where it arose."""
    if isinstance(error, ParakinError):
        return error
    where = f"rank {comm.rank}: " if comm.size > 1 else ""
    return RunError(f"{where}{type(error).__name__}: {error}")
