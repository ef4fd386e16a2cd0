"""moments.h5: profiles against time and x. HDF5 cannot append safely, so each update replaces the whole file."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

import h5py
import numpy as np

from parakin.storage.units import unit_in_case
from parakin.support.arrays import Array
from parakin.support.errors import DamagedError
from parakin.support.files import attach_axes, create_hdf5, numeric_dataset, read_hdf5, staged

FORMAT_VERSION = 1
_CHUNK_VALUES = 1 << 16
# By a quantity's first word. xarray would take a time in "seconds" for a duration, and round it to nanoseconds.
_UNITS = {
    "time": "s",
    "x": "m",
    "density": "m-3",
    "flow": "m s-1",
    "temperature": "eV",
    "heat": "W m-2",
    "electric": "V m-1",
}


def unit_of(name: str, is_in_si: bool) -> str:
    """Of a dataset."""
    return unit_in_case(_UNITS[name.rpartition(".")[2].partition("_")[0]], is_in_si)


def read_moments(path: Path) -> dict[str, Array]:
    """`time`, `x`, and each profile as [time, x]."""
    with read_hdf5(path, "moments", FORMAT_VERSION) as file:
        return {name: numeric_dataset(file, name, 1 if name in ("time", "x") else 2)[...] for name in file}


class MomentsLog:
    """The rows of a run: some in its file, and the rest waiting for the next `write`. For one rank."""

    def __init__(self, path: Path, positions: Array, is_in_si: bool = False) -> None:
        self._path = path
        self._positions = positions
        self._stored = 0
        self._is_in_si = is_in_si
        self._times: list[float] = []
        self._waiting: list[Mapping[str, Array]] = []

    def keep_until(self, time: float, names: list[str]) -> None:
        """Go on from the file's rows up to this time. It reads them all, so that damage is found now."""
        with read_hdf5(self._path, "moments", FORMAT_VERSION) as file:
            times = numeric_dataset(file, "time", 1)[...]
            for name in names:
                if numeric_dataset(file, name, 2).shape != (len(times), len(self._positions)):
                    raise DamagedError(f"{self._path}: damaged, or of another run: {name} has the wrong shape")
                for rows in self._pieces(len(times)):
                    file[name][rows]
            self._stored = int((times <= time).sum())

    def add(self, time: float, profiles: Mapping[str, Array]) -> None:
        self._times.append(time)
        self._waiting.append(profiles)

    def write(self) -> None:
        with self.staged():
            pass

    @contextmanager
    def staged(self) -> Iterator[None]:
        """Store the waiting rows before the block, and let the new file replace the old one after it."""
        if not self._waiting:
            yield
            return
        with staged(self._path, self._fill):
            yield
        self._stored += len(self._times)
        self._times = []
        self._waiting = []

    def _fill(self, partial: Path) -> None:
        with create_hdf5(partial, "moments", FORMAT_VERSION) as file:
            self._lay_out(file)
            for name, rows, values in self._stored_pieces():
                file[name][rows] = values
            file["time"][self._stored :] = self._times
            for name in self._waiting[0]:
                file[name][self._stored :] = [row[name] for row in self._waiting]

    def _lay_out(self, file: h5py.File) -> None:
        shape = self._stored + len(self._times), len(self._positions)
        file["x"] = self._positions
        file.create_dataset("time", shape[:1], float, fletcher32=True)
        for axis in ("time", "x"):
            file[axis].make_scale(axis)
        for name in self._waiting[0]:
            chunks = next(self._pieces(shape[0])).stop, shape[1]
            attach_axes(file.create_dataset(name, shape, float, chunks=chunks, fletcher32=True), ("time", "x"))
        for name in file:
            file[name].attrs["units"] = unit_of(name, self._is_in_si)

    def _stored_pieces(self) -> Iterator[tuple[str, slice, Array]]:
        with ExitStack() as stack:
            old = stack.enter_context(read_hdf5(self._path, "moments", FORMAT_VERSION)) if self._stored else {}
            for name in ("time", *self._waiting[0]):
                for rows in self._pieces(self._stored):
                    yield name, rows, np.asarray(old[name][rows])

    def _pieces(self, count: int) -> Iterator[slice]:
        size = max(1, _CHUNK_VALUES // len(self._positions))
        return (slice(first, min(first + size, count)) for first in range(0, count, size))
