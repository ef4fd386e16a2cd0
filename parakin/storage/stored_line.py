"""The snapshot of a run in space, read a plane at a time, and interpolated onto any cells and grid."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parakin.parallel.collective import together
from parakin.parallel.line import Line
from parakin.storage.snapshot import FORMAT_VERSION, is_in_space
from parakin.storage.stored_field import STENCIL, StoredField, check_group, interpolation_matrix, read_field_onto
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.support.files import numeric_dataset, read_hdf5


@dataclass(frozen=True)
class _Cell:
    values: Any
    index: int

    def __getitem__(self, place: tuple[int, slice]) -> Array:
        return np.asarray(self.values[self.index, *place])


@dataclass(frozen=True)
class StoredLine:
    path: Path
    values: Any  # indexed like a 4-D array, but on disk
    positions: Array
    nodes: Array

    def cell(self, index: int) -> StoredField:
        return StoredField(self.path, _Cell(self.values, index), self.nodes)

    def matches(self, line: Line) -> bool:
        same_cells = self.values.shape == line.whole and np.allclose(self.positions, line.space.positions, 1e-12, 0)
        return bool(same_cells and self.cell(0).matches(line.box))


@contextmanager
def open_line(path: Path, species: str = "") -> Iterator[StoredLine]:
    with read_hdf5(path, "snapshot", FORMAT_VERSION) as file:
        if not is_in_space(file):
            raise InputError(f"{path} is of a uniform plasma, and has no cells; start from a run in space")
        check_group(path, file, species)
        values = numeric_dataset(group := file[species or "/"], "f", 4)
        positions, nodes = (np.asarray(numeric_dataset(group, axis, 1), dtype=float) for axis in ("x", "vx"))
        if values.shape != (len(positions), *(len(nodes),) * 3) or len(nodes) < 2:
            raise InputError(f"{path}: damaged: f does not lie on its cells x and its nodes vx")
        yield StoredLine(path, values, positions, nodes)


def read_onto_line(path: Path, line: Line, species: str = "") -> Array:
    """The stored f at this rank's cells and nodes, on a line of the same length."""
    f, near = line.zeros(), np.arange(-STENCIL, STENCIL + 1.0)
    with together(line.comm), open_line(path, species) as stored:
        count = len(stored.positions)
        for cell, n in zip(f, line.cells, strict=True):
            before, rest = divmod(n * count, line.space.cells)
            (weights,) = interpolation_matrix(near, np.array([rest / line.space.cells]))
            for offset in np.flatnonzero(weights):
                source = stored.cell((before + int(near[offset])) % count)
                cell += weights[offset] * read_field_onto(source, line.velocity)
    return f
