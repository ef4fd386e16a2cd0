"""A rank's block of f[x, vx, vy, vz]. Groups of consecutive ranks divide the cells, and each shares a velocity grid."""

import math
from contextlib import suppress

import numpy as np
from mpi4py import MPI

from parakin.parallel.domain import Domain, Portion
from parakin.parallel.layout import Layout, block, block_sizes, process_grid
from parakin.plasma.grid import Grid
from parakin.plasma.space import Space
from parakin.support.arrays import Array
from parakin.support.errors import InputError

_COST_OF_SHARING = 1.25  # a shared velocity grid needs transfers, and a whole one none


def group_size(cells: int, grid: Grid, ranks: int) -> int:
    """The ranks that share each velocity grid. If that leaves more groups than cells, the last ones hold none."""
    if ranks <= cells:
        return 1
    work = {}
    for size in (size for size in range(1, min(ranks, grid.points**2) + 1) if ranks % size == 0):
        with suppress(InputError):  # this many cannot share a grid
            nodes = math.prod(Layout(grid.points, process_grid(grid.points, size, grid.decomposition)).shape)
            work[size] = math.ceil(cells / (ranks // size)) * nodes * (_COST_OF_SHARING if size > 1 else 1)
    return min(work, key=work.__getitem__)


def line_name(cells: int, groups: int, velocity: Layout) -> str:
    shared = math.prod(velocity.ranks)
    name = f"{min(cells, groups)} along x" + f", each a {velocity.name}" * (shared > 1)
    return name + f"; {(groups - cells) * shared} idle" * (groups > cells)


def split_cells(space: Space, grid: Grid, comm: MPI.Intracomm) -> tuple[MPI.Intracomm, MPI.Intracomm]:
    """This rank's group, and the ranks of all groups that have its block of velocities."""
    group, place = divmod(comm.rank, group_size(space.cells, grid, comm.size))
    return MPI.Intracomm(comm.Split(group, place)), MPI.Intracomm(comm.Split(place, group))


class Line(Portion):
    def __init__(self, space: Space, velocity: Domain, across: MPI.Intracomm, comm: MPI.Intracomm) -> None:
        self.space, self.velocity, self.across = space, velocity, across
        self.cells = block(space.cells, across.size, across.rank)
        self._counts = block_sizes(space.cells, across.size)
        axes, start = {"x": space.positions, **velocity.axes}, (self.cells.start, *velocity.start)
        super().__init__(velocity.box, comm, axes, start, (len(self.cells), *velocity.shape))
        self.name = line_name(space.cells, across.size, velocity.layout)
        self.stopwatch, self.traffic = velocity.stopwatch, velocity.traffic

    def gather(self, own: Array) -> Array:
        """A row for every cell, from the rows of this rank's cells. Sums over them do not depend on the ranks."""
        rows = np.empty((self.space.cells, own.shape[1]))
        with self.stopwatch("reductions"):
            self.across.Allgatherv(np.ascontiguousarray(own, dtype=float), (rows, self._counts * own.shape[1]))
        return rows

    def summed(self, values: Array, comm: MPI.Intracomm) -> Array:
        """In place, over some of the ranks."""
        with self.stopwatch("reductions"):
            comm.Allreduce(MPI.IN_PLACE, values)
        return values


def line_of(space: Space, grid: Grid, comm: MPI.Intracomm, margin: int = 0, threads: int = 1) -> Line:
    """With communicators of its own."""
    within, across = split_cells(space, grid, comm)
    line = Line(space, Domain(grid.box, within, margin, threads, grid.decomposition), across, comm)
    for release in (within.Free, across.Free, line.velocity.close):
        line.on_close(release)
    return line


def portion_of(space: Space | None, grid: Grid, comm: MPI.Intracomm) -> Domain | Line:
    return line_of(space, grid, comm) if space else Domain(grid.box, comm, decomposition=grid.decomposition)
