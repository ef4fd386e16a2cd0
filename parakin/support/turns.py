"""Work that many processes need, and that is quick once any of them has done it."""

import contextlib
import fcntl
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO

_PATIENCE_SECONDS = 120  # a process that is suspended keeps its locks
_POLL_SECONDS = 0.05


@contextlib.contextmanager
def first_goes_alone(lock_file: Path) -> Iterator[None]:
    """The first process to arrive runs the block alone. Those that come meanwhile wait, and then all run it at once.

    This only saves effort, so where files cannot be locked, every process goes ahead.
    """
    with lock_file.open("a+b") as file:
        with contextlib.suppress(OSError):
            if not _try_to_lock(file, fcntl.LOCK_EX):
                _wait_for_release(file)
        yield


def _wait_for_release(file: IO[bytes]) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not _try_to_lock(file, fcntl.LOCK_SH) and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)


def _try_to_lock(file: IO[bytes], kind: int) -> bool:
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
