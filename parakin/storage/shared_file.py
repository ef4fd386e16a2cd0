"""One file that all ranks fill through MPI-IO, so that a failure on any of them is raised on all."""

import contextlib
import ctypes
import errno
import os
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from mpi4py import MPI

from parakin.parallel.collective import together
from parakin.storage.placement import Placement
from parakin.support.arrays import Array
from parakin.support.errors import RunError
from parakin.support.files import write_failure

CHECK_ROOM = "check the free space and your quota"
_BYTES_PER_STRIPE = 1 << 28
_MOST_STRIPES = 32
_VALUES_PER_READ = 1 << 17
_VALUES_PER_WRITE = 1 << 20
_LONGEST_PATH = 200  # MPI libraries derive other names from it, in buffers of 256 bytes


@dataclass(frozen=True)
class Block:
    """This rank's values of the array that begins `offset` bytes into the file."""

    offset: int
    placement: Placement
    values: Array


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


def write_blocks(partial: Path, path: Path, blocks: Sequence[Block], comm: MPI.Intracomm) -> None:
    """Write each rank's blocks into the arrays of `partial`, which is to become `path`."""

    @contextlib.contextmanager
    def agreed() -> Iterator[None]:
        # One call at a time: a rank that skipped the next would leave the others waiting in it.
        with together(comm, communicates=True), reporting(path):
            yield

    with contextlib.ExitStack() as stack:
        with together(comm), reporting(path):
            if not partial.exists():
                raise RunError(f"{path.parent} is not visible to every rank; use a shared file system")
            name = stack.enter_context(_plain_name(partial))
        hints = _hints(comm)
        stack.callback(hints.Free)
        with agreed():
            file = MPI.File.Open(comm, name, MPI.MODE_WRONLY, hints)
        try:
            for block in blocks:
                number, line, lines_in_file = stack.enter_context(_datatypes(block))
                with agreed():
                    file.Set_view(block.offset, number, lines_in_file)
                for lines in _whole_lines(block):
                    with agreed():
                        file.Write_all([lines, len(lines), line])
            with agreed():
                file.Sync()
        except RunError:
            with contextlib.suppress(MPI.Exception):
                file.Close()
            raise
        with agreed():
            file.Close()


def _hints(comm: MPI.Intracomm) -> MPI.Info:
    """Gathering the blocks on a few ranks spares a parallel file system its locks. Within one node it only copies."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    is_one_node = node.size == comm.size
    node.Free()
    return MPI.Info.Create({"romio_cb_write": "disable", "romio_ds_write": "disable"} if is_one_node else {})


@contextlib.contextmanager
def _datatypes(block: Block) -> Iterator[tuple[MPI.Datatype, MPI.Datatype, MPI.Datatype]]:
    """Those of one value, of one vz line of the stored array, and of the lines that the block lies on."""
    placement = block.placement
    number = MPI.FLOAT if block.values.dtype == np.float32 else MPI.DOUBLE
    line = number.Create_contiguous(placement.whole[-1]).Commit()
    part = placement.whole[:-1], block.values.shape[:-1], placement.start[:-1]
    # An idle rank has no lines, and MPI allows no empty subarray.
    lines_in_file = (line.Create_subarray(*part) if block.values.size else line.Dup()).Commit()
    try:
        yield number, line, lines_in_file
    finally:
        lines_in_file.Free()
        line.Free()


def _whole_lines(block: Block) -> Iterator[Array]:
    """The block as vz lines of the stored array, in the same number of batches on every rank.

    A window's lines are filled up with zeros, since a file takes a few long pieces much faster than many short ones.
    """
    placement = block.placement
    lines = block.values.reshape(-1, block.values.shape[-1])
    if not placement.has_margins:
        yield np.ascontiguousarray(lines)
        return
    points = placement.whole[-1]
    batch = max(1, _VALUES_PER_WRITE // points)
    padded = np.zeros((min(batch, len(lines)), points), lines.dtype)
    for first in range(0, placement.portion.comm.allreduce(len(lines), MPI.MAX), batch):
        own = lines[first : first + batch]
        padded[: len(own), placement.slices[-1]] = own
        yield padded[: len(own)]


def read_share(file: BinaryIO, block: Block) -> Iterator[tuple[int, Array]]:
    """This rank's share of the lines that all ranks wrote, in batches, each with the number of its first line."""
    points = block.placement.whole[-1]
    line_bytes = points * block.values.itemsize
    batch = max(1, _VALUES_PER_READ // points)
    for stretch in block.placement.share_of_lines():
        file.seek(block.offset + line_bytes * stretch.start)
        for first in stretch[::batch]:
            size = line_bytes * min(batch, stretch.stop - first)
            data = file.read(size)
            if len(data) < size:
                raise OSError(f"the file system cut it short; {CHECK_ROOM}")
            yield first, np.frombuffer(data, block.values.dtype).reshape(-1, points)


@contextlib.contextmanager
def _plain_name(path: Path) -> Iterator[str]:
    """MPI-IO reads a colon in a path as the name of a file system. A link gets round that, with no change of folder."""
    if ":" not in str(path) and len(os.fsencode(path)) <= _LONGEST_PATH:
        yield str(path)
        return
    with tempfile.TemporaryDirectory(prefix="parakin-") as scratch:
        Path(scratch, "folder").symlink_to(path.parent.absolute())
        yield str(Path(scratch, "folder", path.name))
