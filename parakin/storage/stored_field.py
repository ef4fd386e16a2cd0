"""A distribution in a file, read a plane at a time, and interpolated onto any grid."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parakin.parallel.collective import together
from parakin.parallel.domain import Domain
from parakin.plasma.box import Box
from parakin.plasma.outline import Outline, trace
from parakin.storage.array_file import VELOCITIES
from parakin.storage.checksums import MODULUS, planes_checksum
from parakin.storage.numpy_files import is_npy, is_npz, open_cube
from parakin.storage.snapshot import FORMAT_VERSION, content_of, is_in_space, species_in, stored_values
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.support.files import numeric_dataset, read_hdf5, text_attribute
from parakin.support.lagrange import interpolation_matrix

SAME_PLACE = 1e-12  # relative; nodes this near differ only by round-off


@dataclass(frozen=True)
class StoredField:
    """One f[vx, vy, vz] in an open file, with the nodes of its three axes."""

    path: Path
    values: Any  # indexed like a 3-D array, but on disk
    velocities: Sequence[Array]

    def plane(self, i: int, rows: slice = slice(None)) -> Array:
        """Read some vy rows of the vx plane i, and refuse them unless they are finite."""
        plane = np.asarray(self.values[i, rows], dtype=float)
        if not np.isfinite(plane).all():
            raise InputError(f"{self.path}: f holds NaN or infinite values, in the plane f[{i}]; replace them")
        return plane

    def outline(self) -> Outline:
        return trace(self.plane, self.velocities)

    def matches(self, box: Box) -> bool:
        """Whether the field lies on the nodes of this box, so that it needs no interpolation."""
        return all(
            len(nodes) == axis.count and abs(nodes - axis.nodes).max() < SAME_PLACE * axis.length
            for nodes, axis in zip(self.velocities, box.axes, strict=True)
        )


def velocities_in(group: Any) -> tuple[Array, Array, Array]:
    """The nodes of the f in a group. A user's file may give vx alone, for all three axes."""
    names = [axis if axis in group else "vx" for axis in VELOCITIES]
    vx, vy, vz = (np.asarray(numeric_dataset(group, name, 1), dtype=float) for name in names)
    return vx, vy, vz


def lies_on(shape: Sequence[int], velocities: Sequence[Array]) -> bool:
    """Do the last three axes of an array have these nodes, and do those rise?"""
    are_rising = all(len(nodes) > 1 and (np.diff(nodes) > 0).all() for nodes in velocities)
    return are_rising and tuple(shape[-3:]) == tuple(map(len, velocities))


def check_group(path: Path, file: Any, species: str) -> None:
    """Refuse a snapshot of planes, or one with species, where a single f is wanted."""
    if content_of(file) == "planes":
        raise InputError(f"{path} holds only planes of f (output.between); take the last snapshot of its run")
    if not species and species_in(file):
        raise InputError(f"{path} is of a run with species; give it to one of them, as species.NAME.initial.file")


@contextmanager
def open_field(path: Path, box: Box | None, species: str = "") -> Iterator[StoredField]:
    """Open a snapshot, which has its own nodes, or a .npy or .npz file of values on a cube."""
    if is_npy(path) or is_npz(path):
        if not (box and box.is_cube):
            raise InputError(f"{path} holds values but not their velocities; give the points and length of its cube")
        with open_cube(path, box.points) as values:
            yield StoredField(path, values, [box.nodes] * 3)
        return
    with read_hdf5(path, "snapshot", FORMAT_VERSION) as file:
        check_group(path, file, species)
        if is_in_space(file):
            raise InputError(f"{path} is of a run in space; give this case its [space] table, or save one cell as .npy")
        group = file[species or "/"]
        values = numeric_dataset(group, "f", 3)
        velocities = velocities_in(group)
        if not lies_on(values.shape, velocities):
            raise InputError(f"{path}: damaged: f does not lie on its nodes vx")
        yield StoredField(path, values, velocities)


def read_onto(path: Path, domain: Domain, species: str = "") -> Array:
    """The stored field at this rank's nodes. Each rank reads only the rows near its own block."""
    with together(domain.comm), open_field(path, domain.box, species) as field:
        f = read_field_onto(field, domain)
    return f


def read_field_onto(field: StoredField, domain: Domain) -> Array:
    """Copy or interpolate an open field onto this rank's nodes."""
    f = domain.zeros()
    if field.matches(domain.box):
        for i in range(len(f)):
            f[i] = field.plane(domain.start[0] + i, domain.slices[1])
    else:
        _interpolate(field, domain, f)
    return f


def _interpolate(field: StoredField, domain: Domain, f: Array) -> None:
    along_x, along_y, along_z = map(interpolation_matrix, field.velocities, domain.nodes)
    if not along_y.any():  # this rank's block lies outside the stored box
        return
    used = np.flatnonzero(along_y.any(axis=0))
    rows = slice(used[0], used[-1] + 1)
    for i in np.flatnonzero(along_x.any(axis=0)).tolist():
        plane = along_y[:, rows] @ field.plane(i, rows) @ along_z.T
        for target in np.flatnonzero(along_x[:, i]):
            f[target] += along_x[target, i] * plane


def matches_checksum(path: Path, comm: MPI.Intracomm) -> bool:
    """Is a snapshot's f as it was written? True if the file has no checksum."""
    with together(comm), read_hdf5(path, "snapshot", FORMAT_VERSION) as file:
        check_group(path, file, "")
        expected = text_attribute(file, "data_checksum")
        own = planes_checksum(stored_values(file), comm.rank, comm.size)
    return expected in ("", str(comm.allreduce(own) % MODULUS))


def stored_outline(path: Path, box: Box, comm: MPI.Intracomm) -> Outline:
    """Trace the outline of a stored field on its own nodes. The ranks share out its planes."""
    with together(comm), open_field(path, box) as field:
        outline = trace(field.plane, field.velocities, range(comm.rank, len(field.velocities[0]), comm.size))
    comm.Allreduce(MPI.IN_PLACE, outline.sums)
    comm.Allreduce(MPI.IN_PLACE, outline.maxima, MPI.MAX)
    return outline
