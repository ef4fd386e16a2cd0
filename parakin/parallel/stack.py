"""A rank's blocks of several velocity grids, end to end in one array, so that an integrator can step them as one."""

import math
from collections.abc import Mapping
from typing import Generic, TypeVar

import numpy as np
from mpi4py import MPI

from parakin.parallel.domain import Domain, Portion
from parakin.parallel.layout import process_grid
from parakin.parallel.line import Line, split_cells
from parakin.plasma.grid import Grid
from parakin.plasma.space import Space
from parakin.support.arrays import Array
from parakin.support.team import Team

EXTRAS = 4  # numbers after the blocks, which every rank holds
Part = TypeVar("Part", Domain, Line)


def smallest_of(grids: Mapping[str, Grid]) -> Grid:
    return min(grids.values(), key=lambda grid: grid.points)


def cut_alike(grids: Mapping[str, Grid], ranks: int) -> dict[str, Grid]:
    """All grids take the process grid of the smallest, so that values can pass between them along each axis."""
    smallest = smallest_of(grids)
    is_slab = process_grid(smallest.points, ranks, smallest.decomposition)[0] == 1
    return {n: g.model_copy(update={"decomposition": "slab" if is_slab else "pencil"}) for n, g in grids.items()}


class Stacked(Portion, Generic[Part]):
    """Each part is stored over its `unit`. Units are powers of 2, to lose no bit."""

    parts: dict[str, Part]
    units: dict[str, float]

    def __init__(self, grids: Mapping[str, Grid], comm: MPI.Intracomm) -> None:
        super().__init__(next(iter(grids.values())).box, comm, {}, (), ())
        self.grids = grids

    def _line_up(self) -> None:
        self._ends = np.cumsum([math.prod(part.shape) for part in self.parts.values()]).tolist()
        self.shape, self.name = (self._ends[-1] + EXTRAS, 1, 1), next(iter(self.parts.values())).name

    @property
    def cell(self) -> "Stack":
        """The velocity grids alone."""
        raise NotImplementedError

    def lay_out(self, grids: Mapping[str, Grid]) -> None:
        """Take new grids of the same points."""
        raise NotImplementedError

    def split(self, values: Array) -> list[Array]:
        """Views of the parts."""
        flat, places = values.reshape(-1), zip([0, *self._ends], self._ends, self.parts.values(), strict=False)
        return [flat[first:last].reshape(part.shape) for first, last, part in places]

    def extras(self, values: Array) -> Array:
        return values.reshape(-1)[-EXTRAS:]

    def pieces(self) -> Mapping[str, Portion]:
        return self.parts

    def unpack(self, values: Array) -> dict[str, Array]:
        return {name: unit * part for (name, unit), part in zip(self.units.items(), self.split(values), strict=True)}

    def pack(self, blocks: Mapping[str, Array]) -> Array:
        values = self.zeros()
        for (name, unit), part in zip(self.units.items(), self.split(values), strict=True):
            np.divide(blocks[name], unit, out=part)
        return values


class Stack(Stacked[Domain]):
    """Of a uniform plasma. Its units make all parts count alike in a norm."""

    def __init__(
        self,
        grids: Mapping[str, Grid],
        sums: Mapping[str, float],
        comm: MPI.Intracomm,
        margin: int = 0,
        threads: int = 1,
    ) -> None:
        """`sums` has the integral of each part."""
        super().__init__(grids, comm)
        self._sums, self._margin, self.team, self.parts = sums, margin, Team(threads), {}
        self.on_close(self.team.close)
        self.on_close(self._release)
        self.lay_out(grids)
        self._line_up()

    @property
    def cell(self) -> "Stack":
        return self

    def lay_out(self, grids: Mapping[str, Grid]) -> None:
        self._release()
        self.grids = grids
        self.parts = {
            name: Domain(grid.box, self.comm, self._margin, decomposition=grid.decomposition)
            for name, grid in cut_alike(grids, self.comm.size).items()
        }
        for part in self.parts.values():
            part.team, part.stopwatch, part.traffic = self.team, self.stopwatch, self.traffic
        self.units = {n: 2.0 ** round(math.log2(self._sums[n] / part.cell_volume)) for n, part in self.parts.items()}

    def _release(self) -> None:
        for part in self.parts.values():
            part.close()


class LineStack(Stacked[Line]):
    """Of a plasma in space. All its lines are cut alike, so a group of ranks holds the same cells of each."""

    def __init__(
        self,
        space: Space,
        grids: Mapping[str, Grid],
        sums: Mapping[str, float],
        comm: MPI.Intracomm,
        margin: int = 0,
        threads: int = 1,
    ) -> None:
        super().__init__(grids, comm)
        within, self._across = split_cells(space, smallest_of(grids), comm)
        self.space, self._cell = space, Stack(grids, sums, within, margin, threads)
        for release in (within.Free, self._across.Free, self._cell.close):
            self.on_close(release)
        self.team, self.stopwatch, self.traffic = self._cell.team, self._cell.stopwatch, self._cell.traffic
        self.units = dict.fromkeys(grids, 1.0)
        self._take_lines()
        self._line_up()

    @property
    def cell(self) -> Stack:
        return self._cell

    @property
    def line(self) -> Line:
        """Any of them, for what they share: the cells, and the ways between them."""
        return next(iter(self.parts.values()))

    def lay_out(self, grids: Mapping[str, Grid]) -> None:
        self.grids = grids
        self._cell.lay_out(grids)
        self._take_lines()

    def _take_lines(self) -> None:
        self.parts = {name: Line(self.space, own, self._across, self.comm) for name, own in self._cell.parts.items()}


AnyStack = Stack | LineStack
