"""One job to a folder. The kernel holds the lock, so it ends with the process, however that ends.

It is a POSIX lock, because flock does not reach beyond a node on GPFS. It is an flock too, for release 0.1.0.
"""

import errno
import fcntl
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from parakin.parallel.collective import together
from parakin.storage.outputs import result_folder
from parakin.support.errors import InputError, log

# The ranks of a killed launcher take a moment to follow it.
PATIENCE_SECONDS = 4.0
# A process holds its POSIX locks for all its threads, and loses one if any of them closes the file.
# So a thread may open a folder's lock file only once it has entered the folder here.
_folders_held: set[tuple[int, int]] = set()
_threads = threading.Lock()


class _Busy(Exception):
    pass


@contextmanager
def locked(folder: Path, comm: MPI.Intracomm) -> Iterator[None]:
    """Hold the folder on rank 0. If it has to be made, and the block fails before it fills it, it is removed again."""
    with ExitStack() as held:
        with together(comm):
            if comm.rank == 0:
                held.enter_context(_acquire(folder))
        yield


def _acquire(folder: Path) -> ExitStack:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        # The job before this one may remove the folder as it leaves.
        with suppress(_Busy, FileNotFoundError), ExitStack() as attempt:
            attempt.enter_context(result_folder(folder))
            attempt.enter_context(_against_threads(folder))
            attempt.enter_context(_against_processes(folder / ".lock"))
            return attempt.pop_all()
        if time.monotonic() > deadline:
            raise InputError(f"{folder} is in use by another job; wait for it to end, or choose another folder")
        time.sleep(0.05)


@contextmanager
def _against_threads(folder: Path) -> Iterator[None]:
    status = folder.stat()
    identity = status.st_dev, status.st_ino
    with _threads:
        if identity in _folders_held:
            raise _Busy
        _folders_held.add(identity)
    try:
        yield
    finally:
        _folders_held.remove(identity)


@contextmanager
def _against_processes(path: Path) -> Iterator[None]:
    remove = not path.exists()  # one that a killed job left goes only when a job succeeds
    with path.open("ab") as file:
        try:
            _take(fcntl.lockf, file.fileno())
        except OSError as error:
            log.warning(f"{path.parent} cannot be locked ({error.strerror}); do not start a second job in it")
        with suppress(OSError):
            _add_flock(file.fileno())
        status = os.fstat(file.fileno())
        if not os.path.samestat(status, path.stat()):  # its last holder removed it after it was opened here
            raise _Busy
        try:
            yield
            remove = not status.st_size
        finally:
            if remove:
                with suppress(OSError):
                    path.unlink()


def _take(lock: Callable[[int, int], object], descriptor: int) -> None:
    try:
        lock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise _Busy from None
        raise


def _add_flock(descriptor: int) -> None:
    try:
        _take(fcntl.flock, descriptor)
    except _Busy:
        # On NFS the two kinds are one, so this job's own POSIX lock is in the way, and the flock alone does for both.
        with suppress(OSError):
            fcntl.lockf(descriptor, fcntl.LOCK_UN)
        _take(fcntl.flock, descriptor)
        with suppress(_Busy):
            _take(fcntl.lockf, descriptor)
