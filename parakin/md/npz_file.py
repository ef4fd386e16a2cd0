"""The arrays of a .npz file, read a frame at a time. Nothing is unpickled."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from parakin.storage.numpy_files import array_header
from parakin.support.arrays import Array
from parakin.support.errors import InputError


class DamagedArchive(InputError):
    """A .npz file that was cut short or changed."""


class NpzFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.shapes: dict[str, tuple[int, ...]] = {}
        self._types: dict[str, np.dtype] = {}
        with self._archive() as archive:
            for name in archive.namelist():
                if name.endswith(".npy"):
                    with archive.open(name) as stream:
                        self.shapes[name[:-4]], _, self._types[name[:-4]] = array_header(stream)
        if not self.shapes:
            raise InputError(f"{path}: a zip archive with no arrays; unpack it, and give the dumps")

    @contextmanager
    def _archive(self) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(self.path) as archive:
                yield archive
        except (InputError, MemoryError):
            raise
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read: {error.strerror}") from None
        except Exception as error:  # the parsers of zip and of numpy's header raise many kinds
            raise DamagedArchive(f"{self.path}: damaged, or cut short ({error}); save or copy it again") from None

    def _require_numbers(self, name: str) -> None:
        if self._types[name].kind not in "fiu":
            raise InputError(f"{self.path}: '{name}' holds {self._types[name]} values; save real numbers")

    def _whole(self, name: str) -> Array:
        with self._archive() as archive, archive.open(f"{name}.npy") as stream:
            shape, by_columns, kind = array_header(stream)
            return np.frombuffer(stream.read(), kind).reshape(shape, order="F" if by_columns else "C")

    def numbers(self, name: str) -> Array:
        self._require_numbers(name)
        return self._whole(name).astype(float)

    def distinct(self, name: str) -> int:
        """How many different values an array of labels has; 0 if it is absent, or is not plain numbers or text."""
        return len(np.unique(self._whole(name))) if name in self.shapes and self._types[name].kind in "fiuSU" else 0

    def frames(self, name: str) -> Iterator[Array]:
        """Along the first axis. An array in Fortran's order has no contiguous frames, and is loaded whole."""
        self._require_numbers(name)
        with self._archive() as archive, archive.open(f"{name}.npy") as stream:
            (count, *shape), by_columns, kind = array_header(stream)
            if by_columns:
                yield from self._whole(name)
                return
            for _ in range(count):
                yield np.frombuffer(stream.read(math.prod(shape) * kind.itemsize), kind).reshape(shape)
