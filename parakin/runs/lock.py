"""One job to a folder. The kernel holds the lock, so it ends with the process, however that ends."""

import errno
import fcntl
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mpi4py import MPI

from parakin.parallel.collective import together
from parakin.support.errors import InputError, log
from parakin.support.files import make_folder

# The ranks of a killed launcher take a moment to follow it.
_PATIENCE_SECONDS = 4.0


@contextmanager
def locked(folder: Path, comm: MPI.Intracomm) -> Iterator[None]:
    """Make the folder if need be, and hold it on rank 0."""
    with ExitStack() as held:
        with together(comm):
            if comm.rank == 0:
                make_folder(folder)
                _acquire(held.enter_context((folder / ".lock").open("a")).fileno(), folder)
        yield


def _acquire(descriptor: int, folder: Path) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                return log.warning(f"{folder} cannot be locked ({error.strerror}); do not start a second job in it")
        if time.monotonic() > deadline:
            raise InputError(f"{folder} is in use by another job; wait for it to end, or choose another folder")
        time.sleep(0.05)
