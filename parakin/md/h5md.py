"""What H5MD stores beside the velocities: which particle each row is, their mass and charge, and their box.

The format is specified at https://www.nongnu.org/h5md/h5md.html. Sarkas names its elements in the plural, and puts them
directly in `particles`.
"""

from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from parakin.md.source import ONE_SPECIES, check_volumes
from parakin.md.units import in_style
from parakin.support.arrays import Array
from parakin.support.errors import InputError, log
from parakin.support.files import numeric_dataset, text_attribute

_LABELS = {"species": ("species",), "mass": ("mass", "masses"), "charge": ("charge", "charges")}


def unit_of(node: h5py.HLObject) -> str:
    return (text_attribute(node, "unit") or text_attribute(node, "units")).strip("[]")


def clock_of(group: h5py.Group, name: str) -> h5py.Dataset | None:
    """The group's `step` or `time`. The elements of a file often share theirs through a link."""
    if name not in group:
        return None
    if isinstance(link := group.get(name, getlink=True), h5py.SoftLink):
        name = link.path
    return numeric_dataset(group, name, min(getattr(group.get(name), "ndim", 1), 1))


def readings(clock: h5py.Dataset, count: int) -> Array:
    """A clock's value at each frame. A single number is the interval between frames."""
    if clock.ndim:
        return np.asarray(clock, dtype=float)
    return float(np.ravel(clock.attrs.get("offset", 0))[0]) + np.arange(count) * float(clock[()])


@dataclass(frozen=True)
class _Element:
    """A quantity that is either fixed, or stored at steps of its own."""

    values: h5py.Dataset
    rows: dict[int, int] | None  # for each frame of the velocities that it has, where that is; None if it is fixed

    def has(self, frame: int) -> bool:
        return self.rows is None or frame in self.rows

    def at(self, frame: int) -> Array:
        """Its value at this frame; or its first, if it was not stored then."""
        return np.asarray(self.values[()] if self.rows is None else self.values[self.rows.get(frame, 0)])


class ParticleGroup:
    """The first `count` frames of `velocities`, as the other elements of `group` explain them.

    A plain array has no such group. `frames` lists the frames in which the particles can be told apart.
    """

    def __init__(self, path: Path, group: h5py.Group | None, velocities: h5py.Dataset, count: int) -> None:
        self._path = path
        self._group = group
        self._velocities = velocities
        self._ids = self._per_particle("id")
        self.frames = self._identified_frames(count)
        first = self.frames[0]
        rows = self._rows(first)
        self._first_ids = self._ids.at(first)[rows] if self._ids else rows
        self._count = len(rows)
        if not self._count:
            raise InputError(f"{path}: frame {first + 1}: no particles")
        self._labels = {
            quantity: element
            for quantity, names in _LABELS.items()
            for name in names
            if (element := self._per_particle(name))
        }
        self._species = {quantity: element.at(first)[rows[0]] for quantity, element in self._labels.items()}
        for quantity, element in self._labels.items():
            self._check_label(quantity, element.at(first)[rows])

    def velocities(self, frame: int) -> Array:
        """Those of the particles that exist, in the same order in every frame."""
        rows = self._rows(frame)
        if self._ids and not np.array_equal(self._ids.at(frame)[rows], self._first_ids):
            raise InputError(f"{self._path}: frame {frame + 1}: its ids are not those of the first frame")
        for quantity, element in self._labels.items():
            if element.rows and frame in element.rows:
                self._check_label(quantity, element.at(frame)[rows])
        return np.asarray(self._velocities[frame][rows])

    def plasma(self, style: str) -> dict[str, float | None]:
        """The density, mass and charge in the units of a style, as far as the file gives them."""
        found = {"density": self._density(style)}
        for quantity in ("mass", "charge"):
            if (label := self._labels.get(quantity)) and label.values.dtype.kind in "fiu":
                value = float(self._species[quantity])
                found[quantity] = in_style(quantity, value, unit_of(label.values), style, self._path)
        return found

    def _element(self, name: str) -> _Element | None:
        node = self._group.get(name) if self._group is not None else None
        if isinstance(node, h5py.Dataset):
            return _Element(node, None)
        values = node.get("value") if isinstance(node, h5py.Group) else None
        if not isinstance(values, h5py.Dataset) or not values.ndim or not values.size:
            return None
        return _Element(values, self._shared_frames(node, len(values)))

    def _per_particle(self, name: str) -> _Element | None:
        element = self._element(name)
        if element is None:
            return None
        particles = self._velocities.shape[1:2]
        if element.values.shape == particles:  # some writers put a fixed element in a group too
            return _Element(element.values, None)
        if element.values.shape[1:] != particles:
            return None
        return _Element(element.values, element.rows if element.rows is not None else self._by_index(element.values))

    def _shared_frames(self, element: h5py.Group, length: int) -> dict[int, int]:
        """Matched by step, or else by time, or else by position."""
        for name in ("step", "time"):
            our_clock = clock_of(self._velocities.parent, name)
            its_clock = clock_of(element, name)
            if our_clock is None or its_clock is None:
                continue
            ours = readings(our_clock, len(self._velocities))
            its = readings(its_clock, length)[:length]
            common = min(len(ours), len(its))
            if np.array_equal(ours[:common], its[:common]):  # this also holds where a step repeats
                return {n: n for n in range(common)}
            # The first row of a step counts, since rows that were never written repeat step 0.
            rows = {reading: row for row, reading in reversed(list(enumerate(its)))}
            return {frame: rows[reading] for frame, reading in enumerate(ours) if reading in rows}
        return self._by_index(element["value"])

    def _by_index(self, values: h5py.Dataset) -> dict[int, int]:
        return {n: n for n in range(len(values))} if len(values) == len(self._velocities) else {}

    def _identified_frames(self, count: int) -> list[int]:
        ids = self._ids
        frames = [frame for frame in range(count) if ids is None or ids.has(frame)]
        if ids is None or len(frames) == count:
            return frames
        first = ids.values[0]
        if all(np.array_equal(row, first) for row in ids.values):  # then the rows keep their order
            if len(ids.values) == 1 < count:
                log.warning(
                    f"{self._path}: '{ids.values.parent.name}' is stored at one step only, so the rows are taken to "
                    "keep their order; if they do not, write it at every step of the velocities"
                )
            return list(range(count))
        cause = f"{self._path}: the rows change their order, and '{ids.values.parent.name}' is not stored at"
        if not frames:
            raise InputError(f"{cause} any step of the velocities; write both at the same steps")
        log.warning(f"{cause} {count - len(frames)} of the velocities' {count} steps; those frames are dropped")
        return frames

    def _rows(self, frame: int) -> Array:
        """Where the particles of a frame are. A row whose id is the declared fill value is a placeholder."""
        rows = np.arange(self._velocities.shape[1])
        if self._ids is None:
            return rows
        ids = self._ids.at(frame)
        dataset = self._ids.values
        if dataset.id.get_create_plist().fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED:
            rows = rows[~is_fill(ids, dataset)]
        distinct, order, counts = np.unique(ids[rows], return_index=True, return_counts=True)
        if len(distinct) < len(rows):
            raise InputError(
                f"{self._path}: frame {frame + 1}: id {distinct[counts.argmax()]} occurs more than once; "
                f"if it marks empty rows, make it the fill value of '{dataset.name}'"
            )
        return rows if self._ids.rows is None else rows[order]

    def _check_label(self, quantity: str, values: Array) -> None:
        if (values != self._species[quantity]).any():
            name = self._labels[quantity].values.name
            raise InputError(f"{self._path}: several particle types (in '{name}'); {ONE_SPECIES}")

    def _density(self, style: str) -> float | None:
        """None unless the particles fill a box; the edges of one with an open side mean nothing."""
        edges = self._element("box/edges")
        if self._group is None or edges is None or edges.values.dtype.kind not in "fiu":
            return None
        box = self._group["box"]
        if "none" in text_attribute(box, "boundary"):
            return None
        stored = [frame for frame in self.frames if edges.rows and frame in edges.rows] or self.frames[:1]
        volumes = [_volume(edges.at(frame)) for frame in stored]
        if not volumes[0] > 0:
            return None
        check_volumes(volumes, self._path)
        side = in_style("length", volumes[0] ** (1 / 3), unit_of(edges.values) or unit_of(box), style, self._path)
        return self._count / side**3 if side else None


def is_fill(values: Array, dataset: h5py.Dataset) -> Array:
    """Where the values are what the dataset holds before it is written."""
    return np.asarray(np.isnan(values) if np.isnan(dataset.fillvalue) else values == dataset.fillvalue)


def _volume(edges: Array) -> float:
    """From the sides of a cuboid, or the vectors of a triclinic box; 0 for anything else."""
    if edges.shape == (3,):
        edges = np.diag(edges)
    return float(abs(np.linalg.det(edges))) if edges.shape == (3, 3) else 0.0
