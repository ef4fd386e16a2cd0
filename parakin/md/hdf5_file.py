"""Velocities in an HDF5 file: a plain array, an element of H5MD, or what Sarkas writes."""

from pathlib import Path

import h5py
import numpy as np

from parakin.md.array_files import DEFAULT_NAME, count_frames, frame_times, is_unfinished, placed, written_frames
from parakin.md.h5md import ParticleGroup, clock_of, is_fill, readings, unit_of
from parakin.md.source import AGREEMENT, Given, Source
from parakin.md.units import check_stated_units, in_style
from parakin.support.arrays import Array
from parakin.support.errors import InputError, log
from parakin.support.files import numeric_dataset, text_attribute

_SARKAS = "particles/vel"


def from_hdf5(path: Path, file: h5py.File, name: str, given: Given) -> Source:
    values = _find_velocities(path, file, name)
    stored = count_frames(path, values.shape)
    clock = _find_clock(path, values)
    counter = clock_of(values.parent, "step")
    _check_units(path, values, clock, given.units)
    count = written_frames(path, stored, lambda frame: _is_unwritten(frame, values, clock or counter))
    particles = ParticleGroup(path, _particle_group(values), values, count)

    steps = None if counter is None else _frame_readings(counter, values, count)
    times = frame_times(path, count, given, _own_times(path, values, clock, count, given), steps)
    plasma = {} if given.units == "reduced" else particles.plasma(given.units)
    frames = ((frame, particles.velocities(frame)) for frame in particles.frames)
    return Source(given.scales(path, **plasma), len(particles.frames), placed(path, frames, times))


def _find_velocities(path: Path, file: h5py.File, name: str) -> h5py.Dataset:
    """H5MD keeps them in particles/GROUP/velocity/value, and any group on the way will do as a name."""
    particles = file.get("particles")
    groups = [f"particles/{group}" for group in particles] if isinstance(particles, h5py.Group) else []
    moving = [group for group in groups if f"{group}/velocity" in file or group == _SARKAS]
    if name not in file and name == DEFAULT_NAME and len(moving) == 1:
        name = moving[0]
    elif name not in file and f"particles/{name}" in groups:
        name = f"particles/{name}"
    if name not in file:
        known = ", ".join(moving or groups or file)
        raise InputError(f"{path}: no dataset '{name}' among {known}; name one with --dataset")
    for inner in ("velocity", "value"):
        if isinstance(file[name], h5py.Group) and inner in file[name]:
            name = f"{name.rstrip('/')}/{inner}"
    if isinstance(file[name], h5py.Group):
        raise InputError(f"{path}: '{name}' holds no velocities, but {', '.join(file[name])}; name them with --dataset")
    return numeric_dataset(file, name, 3)


def _particle_group(values: h5py.Dataset) -> h5py.Group | None:
    if values.name.endswith("/value"):
        return values.parent.parent
    return values.parent if values.name.startswith("/particles/") else None


def _find_clock(path: Path, values: h5py.Dataset) -> h5py.Dataset | None:
    """The times beside the velocities, or else those at the root."""
    own = clock_of(values.parent, "time")
    root = clock_of(values.file, "time")
    if own is None or root is None or own == root:
        return root if own is None else own
    ours = readings(own, len(values))
    others = readings(root, len(values))
    if len(ours) == len(others) and not np.allclose(np.diff(ours), np.diff(others), rtol=AGREEMENT, atol=0):
        raise InputError(f"{path}: '{own.name}' and '/time' give different times; remove the wrong one")
    return own


def _is_one_behind(shorter: h5py.Dataset, longer: h5py.Dataset) -> bool:
    """A run that appends to two datasets in turn can be killed between them."""
    grows = shorter.ndim > 0 and longer.ndim > 0 and shorter.maxshape[0] is None
    return grows and len(shorter) == len(longer) - 1


def _is_unwritten(frame: int, values: h5py.Dataset, clock: h5py.Dataset | None) -> bool:
    if is_unfinished(frame, lambda n: np.asarray(is_fill(values[n], values).all(axis=1))):
        return True
    if clock is None or not clock.ndim or frame == 0:
        return False
    if frame >= len(clock):
        return _is_one_behind(clock, values)
    # Only the frame at which the run was killed can have velocities and lack its time.
    was_reached = not is_fill(clock[frame - 1], clock) or (frame == 1 and clock.maxshape[0] is None)
    return bool(was_reached and is_fill(clock[frame], clock) and not clock[frame] > clock[frame - 1])


def _frame_readings(clock: h5py.Dataset, values: h5py.Dataset, count: int) -> Array:
    """Those of the first `count` frames. A clock that does not belong to the values keeps its wrong length."""
    found = readings(clock, len(values))
    return found[:count] if count <= len(found) <= len(values) or _is_one_behind(values, clock) else found


def _own_times(path: Path, values: h5py.Dataset, clock: h5py.Dataset | None, count: int, given: Given) -> Array | None:
    if clock is None:
        return None
    times = _frame_readings(clock, values, count)
    if _is_from_znh5md(values) and len(times) > 1 and (np.diff(times) == 1).all():
        if given.timestep:
            return None
        log.warning(
            f"{path}: ZnH5MD records 1 fs between frames unless it is told otherwise; "
            f"pass the true interval as {given.option('timestep')}"
        )
    if given.units == "ase":
        return times * (in_style("time", 1.0, unit_of(clock), "ase", path) or 1.0)
    return times


def _is_from_znh5md(values: h5py.Dataset) -> bool:
    creator = values.file.get("h5md/creator")
    named = creator is not None and text_attribute(creator, "name").lower() == "znh5md"
    return named or "ASE_ENTRY_ORIGIN" in values.parent.attrs


def _check_units(path: Path, values: h5py.Dataset, clock: h5py.Dataset | None, style: str) -> None:
    stated = {"velocity": unit_of(values) or unit_of(values.parent)}
    if clock is not None and style != "ase":  # nobody records times in ASE's own unit, so they are converted
        stated["time"] = unit_of(clock)
    if stated["velocity"] == "Angstrom/fs" and _is_from_znh5md(values):
        doubt = (
            f"{path}: ZnH5MD labels velocities Angstrom/fs, but stores ASE's own, whose unit is 10.18 times smaller; "
            "unless you converted them yourself, pass --units ase"
        )
        if style not in ("ase", "real"):
            raise InputError(doubt)
        if style == "real":
            log.warning(doubt)
        del stated["velocity"]
    check_stated_units(stated, style, path)
