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


@dataclass(frozen=True)
class Trajectory:
    """A trajectory file, read one frame at a time."""

    path: Path
    times: Array
    particles: int
    coupling: float | None
    start: str  # the type of its starting state, where parakin made it

    def velocities(self, frame: int) -> Array:
        with read_hdf5(self.path, "trajectory", VERSION) as file:
            values = np.asarray(file["velocity"][frame], dtype=float)
        if not np.isfinite(values).all():
            raise InputError(f"{self.path}: frame {frame} holds NaN or infinite velocities")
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
        return Trajectory(path, times - times[0], shape[1], coupling, text_attribute(file, "start"))


def temperature_of(velocities: Array) -> float:
    """The variance along an axis; exactly 0, not round-off, where all particles move as one."""
    return float((velocities - velocities[0]).var(axis=0).mean())


def write_trajectory(path: Path, frames: Iterable[tuple[float, Array]], notes: Mapping[str, Any]) -> None:
    """Store (time, velocities) pairs as they come. The coupling defaults to that of the first frame's temperature."""
    with atomic(path) as partial, create_hdf5(partial, "trajectory", VERSION) as file:
        times: list[float] = []
        for time, velocities in frames:
            if not times:
                shape = velocities.shape
                chunks = (1, min(shape[0], 1 << 15), 3)
                stored = file.create_dataset("velocity", (0, *shape), "f8", maxshape=(None, *shape), chunks=chunks)
                if temperature := temperature_of(velocities):
                    file.attrs["coupling"] = 1 / (3 * temperature)
            stored.resize(len(times) + 1, axis=0)
            stored[-1] = velocities
            times.append(time)
        file["time"] = np.array(times) - times[0]
        file.attrs.update(notes)
