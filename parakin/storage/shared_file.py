"""One file that all ranks fill through MPI-IO, so that a failure on any of them is raised on all."""

import contextlib
import ctypes
import errno
import math
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from mpi4py import MPI

from parakin.parallel.collective import together
from parakin.parallel.domain import Portion
from parakin.support.arrays import Array
from parakin.support.errors import RunError
from parakin.support.files import write_failure

CHECK_ROOM = "check the free space and your quota"
_BYTES_PER_STRIPE = 1 << 28
_MOST_STRIPES = 32
_VALUES_PER_READ = 1 << 17
_LONGEST_PATH = 200  # MPI libraries derive other names from it, in buffers of 256 bytes


@contextlib.contextmanager
def reporting(path: Path) -> Iterator[None]:
    """Turn a failure to write into a message about `path`."""
    try:
        yield
    except OSError as error:
        raise write_failure(path, error) from None
    except MPI.Exception as error:
        cause = str(error).strip().splitlines()[-1]
        if error.Get_error_class() in (MPI.ERR_OTHER, MPI.ERR_UNKNOWN):  # Open MPI drops the system's own error
            cause = f"the MPI library does not say why ({cause}); {CHECK_ROOM}"
        raise RunError(f"{path}: cannot be written: {cause}; finished files are intact") from None


def stripes(size: int, ranks: int) -> int:
    """How many Lustre stripes to ask for; 0 leaves it to the folder."""
    count = min(size // _BYTES_PER_STRIPE, ranks, _MOST_STRIPES)
    return count if count > 1 and os.environ.get("PARAKIN_STRIPES") != "0" else 0


def create(path: Path, size: int, ranks: int) -> None:
    """On one rank. Lustre fixes a file's stripes when it is made, so MPI-IO must make it before HDF5 does."""
    if count := stripes(size, ranks):
        hints = MPI.Info.Create({"striping_factor": str(count)})
        try:
            with _plain_name(path) as name:
                MPI.File.Open(MPI.COMM_SELF, name, MPI.MODE_WRONLY | MPI.MODE_CREATE, hints).Close()
        finally:
            hints.Free()


def reserve(path: Path, size: int) -> None:
    """Make a full disk fail now, and not inside a collective write, where the file system can do that at no cost.

    posix_fallocate will not do: elsewhere it writes a byte to every block of the file.
    """
    fallocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate64", None)
    if fallocate is None:
        return
    with path.open("r+b") as raw:
        failed = fallocate(raw.fileno(), 0, ctypes.c_int64(0), ctypes.c_int64(size))
        if failed and (code := ctypes.get_errno()) not in (errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL, errno.EINTR):
            raise OSError(code, os.strerror(code))


def write_blocks(partial: Path, path: Path, blocks: dict[int, Array], domain: Portion) -> None:
    """Write each rank's blocks into the global arrays at these offsets of `partial`, which is to become `path`."""
    n = domain.box.points
    comm = domain.comm

    @contextlib.contextmanager
    def agreed() -> Iterator[None]:
        # One call at a time: a rank that skipped the next would leave the others waiting in it.
        with together(comm, communicates=True), reporting(path):
            yield

    with contextlib.ExitStack() as stack:
        line = MPI.DOUBLE.Create_contiguous(n).Commit()  # counting lines keeps the count within 32 bits
        lines = math.prod(domain.shape[:-1])  # an idle rank has none, and MPI allows no empty subarray
        part = domain.whole[:-1], domain.shape[:-1], domain.start[:-1]
        block = (line.Create_subarray(*part) if lines else line.Dup()).Commit()
        stack.callback(line.Free)
        stack.callback(block.Free)
        with together(comm), reporting(path):
            if not partial.exists():
                raise RunError(f"{path.parent} is not visible to every rank; use a shared file system")
            name = stack.enter_context(_plain_name(partial))
        with agreed():
            file = MPI.File.Open(comm, name, MPI.MODE_WRONLY)
        try:
            for offset, values in blocks.items():
                with agreed():
                    file.Set_view(offset, MPI.DOUBLE, block)
                with agreed():
                    file.Write_all([np.ascontiguousarray(values), lines, line])
            with agreed():
                file.Sync()
        except RunError:
            with contextlib.suppress(MPI.Exception):
                file.Close()
            raise
        with agreed():
            file.Close()


def read_share(file: BinaryIO, offset: int, count: int, comm: MPI.Intracomm) -> Iterator[tuple[int, Array]]:
    """This rank's share of the `count` values at `offset`, a piece at a time, each with the index of its first value.

    A share is one stretch of the file, which reads much faster than a rank's block does.
    """
    start = count * comm.rank // comm.size
    stop = count * (comm.rank + 1) // comm.size
    file.seek(offset + 8 * start)
    for first in range(start, stop, _VALUES_PER_READ):
        size = 8 * min(_VALUES_PER_READ, stop - first)
        data = file.read(size)
        if len(data) < size:
            raise OSError(f"the file system cut it short; {CHECK_ROOM}")
        yield first, np.frombuffer(data)


@contextlib.contextmanager
def _plain_name(path: Path) -> Iterator[str]:
    """MPI-IO reads a colon in a path as the name of a file system. A link gets round that, with no change of folder."""
    if ":" not in str(path) and len(os.fsencode(path)) <= _LONGEST_PATH:
        yield str(path)
        return
    with tempfile.TemporaryDirectory(prefix="parakin-") as scratch:
        Path(scratch, "folder").symlink_to(path.parent.absolute())
        yield str(Path(scratch, "folder", path.name))
