"""The snapshot of a run in space, read a plane at a time, and interpolated onto any cells and grid."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parakin.parallel.collective import together
from parakin.parallel.line import Line
from parakin.storage.snapshot import FORMAT_VERSION, is_in_space
from parakin.storage.stored_field import SAME_PLACE, StoredField, check_group, lies_on, read_field_onto, velocities_in
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.support.files import numeric_dataset, read_hdf5
from parakin.support.lagrange import WIDE_STENCIL, lagrange_weights


@dataclass(frozen=True)
class _Cell:
    """One cell of a stored f[x, vx, vy, vz], which reads nothing until it is indexed."""

    values: Any
    index: int

    def __getitem__(self, place: tuple[int, slice]) -> Array:
        return np.asarray(self.values[self.index, *place])


@dataclass(frozen=True)
class StoredLine:
    """One f[x, vx, vy, vz] in an open file, with the `positions` of its cells and the nodes of its `velocities`."""

    path: Path
    values: Any  # indexed like a 4-D array, but on disk
    positions: Array
    velocities: Sequence[Array]

    def cell(self, index: int) -> StoredField:
        return StoredField(self.path, _Cell(self.values, index), self.velocities)

    def matches(self, line: Line) -> bool:
        """Whether f lies on the cells and nodes of this line, so that it needs no interpolation."""
        return self.has_cells_of(line) and self.cell(0).matches(line.box)

    def has_cells_of(self, line: Line) -> bool:
        positions = line.space.positions
        return len(self.positions) == len(positions) and np.allclose(self.positions, positions, SAME_PLACE, atol=0)


@contextmanager
def open_line(path: Path, species: str = "") -> Iterator[StoredLine]:
    """Open the snapshot of a run in space, or one of its species."""
    with read_hdf5(path, "snapshot", FORMAT_VERSION) as file:
        if not is_in_space(file):
            raise InputError(f"{path} is of a uniform plasma, and has no cells; start from a run in space")
        check_group(path, file, species)
        group = file[species or "/"]
        values = numeric_dataset(group, "f", 4)
        positions = np.asarray(numeric_dataset(group, "x", 1), dtype=float)
        velocities = velocities_in(group)
        if len(values) != len(positions) or not lies_on(values.shape, velocities):
            raise InputError(f"{path}: damaged: f does not lie on its cells x and its nodes vx")
        yield StoredLine(path, values, positions, velocities)


def read_onto_line(path: Path, line: Line, species: str = "") -> Array:
    """The stored f at this rank's cells and nodes, on a line of the same length."""
    f = line.zeros()
    offsets = np.arange(WIDE_STENCIL) + 1 - WIDE_STENCIL // 2
    with together(line.comm), open_line(path, species) as stored:
        count = len(stored.positions)
        for cell, index in zip(f, line.cells, strict=True):
            before, remainder = divmod(index * count, line.space.cells)  # the stored cell at or before this one
            weights = lagrange_weights(offsets, remainder / line.space.cells)
            for offset, weight in zip(offsets.tolist(), weights, strict=True):
                if weight:
                    source = stored.cell((before + offset) % count)
                    cell += weight * read_field_onto(source, line.velocity)
    return f
