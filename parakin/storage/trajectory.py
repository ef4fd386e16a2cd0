"""The trajectory file: particle velocities at a series of times, in reduced units."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.support.files import PathLike, atomic, create_hdf5, numeric_dataset, read_hdf5, text_attribute

VERSION = 1
_UNITS = {"time": "1/omega_p", "velocity": "a omega_p", "x": "a"}  # a is the Wigner-Seitz radius


@dataclass(frozen=True)
class Trajectory:
    """A trajectory file, read one frame at a time."""

    path: Path
    times: Array
    particles: int
    coupling: float | None
    start: str  # the type of its starting state, where parakin made it
    length: float | None = None  # of the box along x, if the start varies along it

    def velocities(self, frame: int) -> Array:
        return self._read("velocity", frame, "velocities")

    def positions(self, frame: int) -> Array:
        """Along x. Only a trajectory with a length has them."""
        return self._read("x", frame, "positions")

    def _read(self, name: str, frame: int, label: str) -> Array:
        with read_hdf5(self.path, "trajectory", VERSION) as file:
            values = np.asarray(file[name][frame], dtype=float)
        if not np.isfinite(values).all():
            raise InputError(f"{self.path}: frame {frame} holds NaN or infinite {label}")
        return values


def open_trajectory(path: PathLike) -> Trajectory:
    """Check a trajectory file and read its times."""
    path = Path(path)
    with read_hdf5(path, "trajectory", VERSION) as file:
        shape = numeric_dataset(file, "velocity", 3).shape
        stored = numeric_dataset(file, "time", 1)
        if shape[2] != 3 or shape[0] != len(stored) or shape[0] < 1 or shape[1] < 2:
            raise InputError(f"{path}: velocity has shape {shape}; it should be ({len(stored)}, particles, 3)")
        times = np.asarray(stored, dtype=float)
        if not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
            raise InputError(f"{path}: time must be finite and increasing")
        coupling = float(file.attrs["coupling"]) if "coupling" in file.attrs else None
        length = float(file.attrs["length"]) if "length" in file.attrs and "x" in file else None
        if length is not None and numeric_dataset(file, "x", 2).shape != shape[:2]:
            raise InputError(f"{path}: x has shape {file['x'].shape}; it should be {shape[:2]}")
        return Trajectory(path, times - times[0], shape[1], coupling, text_attribute(file, "start"), length)


def temperature_of(velocities: Array) -> float:
    """The variance along an axis; exactly 0, not round-off, where all particles move as one."""
    return float((velocities - velocities[0]).var(axis=0).mean())


def write_trajectory(path: Path, frames: Iterable[tuple[float, Array]], notes: Mapping[str, Any]) -> None:
    """Store (time, particles) pairs as they come. A particle's row is its velocity, and may go on with its x.

    The coupling defaults to that of the first frame's temperature.
    """
    with atomic(path) as partial, create_hdf5(partial, "trajectory", VERSION) as file:
        times: list[float] = []
        for time, rows in frames:
            columns = {"velocity": rows[:, :3]} | ({"x": rows[:, 3]} if rows.shape[1] > 3 else {})
            if not times and (temperature := temperature_of(rows[:, :3])):
                file.attrs["coupling"] = 1 / (3 * temperature)
            for name, values in columns.items():
                if not times:
                    chunks = (1, min(len(rows), 1 << 15), *values.shape[1:])
                    file.create_dataset(name, (0, *values.shape), "f8", maxshape=(None, *values.shape), chunks=chunks)
                file[name].resize(len(times) + 1, axis=0)
                file[name][-1] = values
            times.append(time)
        file["time"] = np.array(times) - times[0]
        for name in file:
            file[name].attrs["units"] = _UNITS[name]
        file.attrs.update(notes)
