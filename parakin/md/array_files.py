"""One array velocity[frame, particle, 3]: in a .npy, a .npz or an HDF5 file, which may follow H5MD."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import h5py
import numpy as np

from parakin.md.npz_file import NpzFile
from parakin.md.source import AGREEMENT, ONE_SPECIES, Given, Source
from parakin.md.units import check_stated_units
from parakin.storage.numpy_files import map_npy
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.support.files import numeric_dataset, text_attribute

DEFAULT_NAME = "velocity"


def from_npy(path: Path, given: Given) -> Source:
    count = _count_frames(path, map_npy(path).shape)
    # The file is mapped anew for each frame, so that the frames already read leave memory.
    return _source(path, count, (map_npy(path)[n] for n in range(count)), given)


def from_npz(file: NpzFile, name: str, given: Given) -> Source:
    fitting = [other for other, shape in file.shapes.items() if shape[2:] == (3,)]
    if name not in file.shapes:
        # numpy.savez calls an array that was given no name arr_0; any other name may stand for positions.
        usual = [other for other in fitting if other in ("arr_0", "v", "vel", "velocities")]
        if name != DEFAULT_NAME or len(usual) != 1 or (usual == ["arr_0"] and len(fitting) > 1):
            raise InputError(f"{file.path}: no array '{name}' among {', '.join(file.shapes)}; name one with --dataset")
        (name,) = usual
    times = file.numbers("time") if "time" in file.shapes else None
    return _source(file.path, _count_frames(file.path, file.shapes[name]), file.frames(name), given, times)


def from_hdf5(path: Path, file: h5py.File, name: str, given: Given) -> Source:
    values = _find_velocities(path, file, name)
    count, element = _count_frames(path, values.shape), values.parent
    clocks = [_member(group, "time") for group in dict.fromkeys([element, file["/"]]) if "time" in group]
    stated = {"velocity": _unit(values) or _unit(element), "time": _unit(clocks[0]) if clocks else ""}
    check_stated_units(stated, given.units, path)
    times = _series(clocks[0], count) if clocks else None
    intervals = [np.diff(series) for clock in clocks if len(series := _series(clock, count)) == count]
    if len(intervals) == 2 and not np.allclose(intervals[0], intervals[1], rtol=AGREEMENT, atol=0):
        raise InputError(f"{path}: '{clocks[0].name}' and '/time' give different times; remove the wrong one")
    steps = _series(_member(element, "step"), count) if "step" in element else None
    frames = _in_order_of_id(path, values) if values.name.endswith("/value") else iter(values)
    return _source(path, count, frames, given, times, steps)


def _find_velocities(path: Path, file: h5py.File, name: str) -> h5py.Dataset:
    """H5MD keeps them in particles/GROUP/velocity/value, and any group on the way will do as a name."""
    particles = file.get("particles")
    groups = [f"particles/{group}" for group in particles] if isinstance(particles, h5py.Group) else []
    moving = [group for group in groups if f"{group}/velocity" in file]
    if name not in file and name == DEFAULT_NAME and len(moving) == 1:
        name = moving[0]
    elif name not in file and f"particles/{name}" in groups:
        name = f"particles/{name}"
    if name not in file:
        raise InputError(f"{path}: no dataset '{name}' among {', '.join(moving or file)}; name one with --dataset")
    for inner in ("velocity", "value"):
        if isinstance(file[name], h5py.Group) and inner in file[name]:
            name = f"{name.rstrip('/')}/{inner}"
    if isinstance(file[name], h5py.Group):
        raise InputError(f"{path}: '{name}' holds no velocities, but {', '.join(file[name])}; name them with --dataset")
    return numeric_dataset(file, name, 3)


def _member(group: h5py.Group, name: str) -> h5py.Dataset:
    """A list of numbers or a single one. The elements of an H5MD file often share theirs through a link."""
    if isinstance(link := group.get(name, getlink=True), h5py.SoftLink):
        name = link.path
    return numeric_dataset(group, name, min(getattr(group.get(name), "ndim", 1), 1))


def _series(clock: h5py.Dataset, count: int) -> Array:
    """In H5MD a single number is the interval between frames."""
    return np.asarray(clock, dtype=float) if clock.ndim else np.arange(count) * float(clock[()])


def _unit(node: h5py.HLObject) -> str:
    return text_attribute(node, "unit") or text_attribute(node, "units")


def _in_order_of_id(path: Path, values: h5py.Dataset) -> Iterator[Array]:
    """H5MD's other elements say whether there is one species, and which particle each row is."""
    particles, (count, size, _) = values.parent.parent, values.shape
    for name in ("species", "mass", "charge"):
        label = particles.get(f"{name}/value" if isinstance(particles.get(name), h5py.Group) else name)
        if isinstance(label, h5py.Dataset) and label.shape[-1:] == (size,) and label.size:
            first = label[(0,) * (label.ndim - 1)]
            if (first != first[0]).any():
                raise InputError(f"{path}: several particle types (in '{label.name}'); {ONE_SPECIES}")
    ids = particles.get("id/value") if isinstance(particles.get("id"), h5py.Group) else None
    if not isinstance(ids, h5py.Dataset) or ids.shape != (count, size):
        yield from values
        return
    expected = np.sort(ids[0])
    for n in range(count):
        order = np.argsort(found := ids[n], kind="stable")
        if not np.array_equal(found[order], expected):
            raise InputError(f"{path}: frame {n + 1}: its ids are not those of the first frame")
        yield values[n][order]


def _count_frames(path: Path, shape: tuple[int, ...]) -> int:
    if shape[2:] != (3,) or not shape[0]:
        raise InputError(f"{path}: shape {shape}; velocities should be [frame, particle, 3]")
    return shape[0]


def _source(
    path: Path,
    count: int,
    frames: Iterable[Array],
    given: Given,
    times: Array | None = None,
    steps: Array | None = None,
) -> Source:
    if steps is None or steps.shape != (count,) or count < 2 or not steps[1] > steps[0]:
        steps = None
    if times is None:
        intervals = np.arange(count) if steps is None else (steps - steps[0]) / (steps[1] - steps[0])
        times = intervals * given.resolve("timestep", None, path)
    elif times.shape != (count,):
        raise InputError(f"{path}: {times.size} times for {count} frames")
    elif count > 1:
        given.check_interval(times[1] - times[0], None if steps is None else steps[1] - steps[0], path)
    placed = ((f"{path}: frame {n + 1}", times[n], np.array(frame, dtype=float)) for n, frame in enumerate(frames))
    return Source(given.scales(path), count, placed)
