"""Arrays in .npy and .npz files, left on disk. Nothing is unpickled."""

import math
import struct
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from parakin.support.arrays import Array
from parakin.support.errors import InputError

_BATCH_BYTES = 1 << 25
_ZIP_HEADER = struct.Struct("<26xHH")  # ends with the lengths of the two fields that lie before a member's data


def is_npy(path: Path) -> bool:
    return _begins_with(path, b"\x93NUMPY")


def is_npz(path: Path) -> bool:
    return _begins_with(path, b"PK\x03\x04", b"PK\x05\x06")


def map_npy(path: Path) -> Array:
    """A .npy file of real numbers."""
    with _reading(path):
        return _real(np.load(path, mmap_mode="r", allow_pickle=False), path)


def array_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the order is Fortran's, and the type. The values follow in the stream."""
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


@contextmanager
def open_cube(path: Path, points: int) -> Iterator[Any]:
    """The points^3 values of a .npy or .npz file. Index the result as [plane, rows]."""
    if is_npy(path):
        values = map_npy(path)
        _check_shape(values.shape, points, path)
        yield values.reshape((points,) * 3)
        return
    with ExitStack() as stack:
        with _reading(path):
            archive = stack.enter_context(zipfile.ZipFile(path))
            member = _member(archive, path)
            stream = stack.enter_context(archive.open(member))
            shape, fortran, dtype = array_header(stream)
            _real(np.empty(0, dtype), path)
            _check_shape(shape, points, path)
            if member.file_size < stream.tell() + points**3 * dtype.itemsize:
                raise ValueError("the array is cut short")
            fortran = fortran and len(shape) == 3
            cube: Any = _CompressedCube(path, stream, points, dtype, fortran)
            if member.compress_type == zipfile.ZIP_STORED:
                offset = _data_offset(path, member) + stream.tell()
                cube = np.memmap(path, dtype, "r", offset, (points,) * 3, "F" if fortran else "C")
        yield cube


def check_npz(path: Path) -> None:
    """Read the array through to its checksum, which no reader of a part of it reaches."""
    with _reading(path), zipfile.ZipFile(path) as archive, archive.open(_member(archive, path)) as stream:
        while stream.read(1 << 20):
            pass


class _CompressedCube:
    """Planes from a stream that is cheap to read forwards only."""

    def __init__(self, path: Path, stream: IO[bytes], points: int, dtype: np.dtype, fortran: bool) -> None:
        self._path = path
        self._stream = stream
        self._points = points
        self._dtype = dtype
        self._fortran = fortran
        self._origin = stream.tell()
        self._plane_bytes = points**2 * dtype.itemsize
        self._batch: dict[int, Array] = {}

    def __getitem__(self, index: tuple[int, slice]) -> Array:
        plane, rows = index
        if not self._fortran:
            return self._stored_plane(plane)[rows]
        if plane not in self._batch:
            # In Fortran's order each plane is spread over the whole stream, so one pass gathers several.
            count = min(math.ceil(self._points / 16), math.ceil(_BATCH_BYTES / self._plane_bytes))
            columns = [self._stored_plane(k)[:, plane : plane + count].copy() for k in range(self._points)]
            self._batch = dict(enumerate(np.transpose(columns), plane))
        return self._batch[plane][rows]

    def _stored_plane(self, index: int) -> Array:
        with _reading(self._path):
            self._stream.seek(self._origin + index * self._plane_bytes)
            return np.frombuffer(self._stream.read(self._plane_bytes), self._dtype).reshape(self._points, self._points)


def _begins_with(path: Path, *signatures: bytes) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(8).startswith(signatures)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # numpy's header parser and zipfile raise many kinds
        raise InputError(f"{path}: damaged, or not plain numbers ({error}); save it again with numpy.save") from None


def _real(values: Array, path: Path) -> Array:
    if values.dtype.kind not in "fiu":
        raise InputError(f"{path}: holds {values.dtype} values; save real numbers")
    return values


def _check_shape(shape: tuple[int, ...], points: int, path: Path) -> None:
    if shape not in ((points,) * 3, (points**3,)):
        remedy = "a start in space needs a [space] table and a .npy file" if len(shape) == 4 else "change one of them"
        raise InputError(f"{path}: shape {shape}, but grid.points = {points} needs {(points,) * 3}; {remedy}")


def _member(archive: zipfile.ZipFile, path: Path) -> zipfile.ZipInfo:
    arrays = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    if "f" not in arrays and len(arrays) != 1:
        found = f"the arrays {', '.join(arrays[:8])}" if arrays else "no array"
        raise InputError(f"{path}: holds {found}; save one array, or name the start f, as in numpy.savez(path, f=f)")
    return archive.getinfo(f"{'f' if 'f' in arrays else arrays[0]}.npy")


def _data_offset(path: Path, member: zipfile.ZipInfo) -> int:
    with path.open("rb") as file:
        file.seek(member.header_offset)
        return int(member.header_offset + _ZIP_HEADER.size + sum(_ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size))))
