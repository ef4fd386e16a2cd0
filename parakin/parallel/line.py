"""A rank's block of f[x, vx, vy, vz]. Groups of consecutive ranks divide the cells, and each shares a velocity grid."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from mpi4py import MPI

from parakin.parallel.collective import together
from parakin.parallel.domain import Domain, Portion
from parakin.parallel.layout import Layout, block, block_sizes, process_grid
from parakin.plasma.grid import Grid
from parakin.plasma.space import Space
from parakin.support.arrays import Array
from parakin.support.errors import InputError, ParakinError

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


class Line(Portion):
    def __init__(self, space: Space, grid: Grid, comm: MPI.Intracomm, margin: int = 0, threads: int = 1) -> None:
        size = group_size(space.cells, grid, comm.size)
        group, place = divmod(comm.rank, size)
        within = MPI.Intracomm(comm.Split(group, place))
        self.across = MPI.Intracomm(comm.Split(place, group))  # the ranks with this block of velocities
        self.space, self.velocity = space, Domain(grid, within, margin, threads)
        self.cells = block(space.cells, self.across.size, group)
        self._counts = block_sizes(space.cells, self.across.size)
        own = self.velocity
        axes = {"x": space.positions, **own.axes}
        super().__init__(grid, comm, axes, (self.cells.start, *own.start), (len(self.cells), *own.shape))
        self.name = line_name(space.cells, self.across.size, own.layout)
        self.stopwatch, self.traffic = own.stopwatch, own.traffic
        for release in (within.Free, self.across.Free, own.close):
            self.on_close(release)

    def gather(self, own: Array) -> Array:
        """A row for every cell, from the rows of this rank's cells. Sums over them do not depend on the ranks."""
        rows = np.empty((self.space.cells, own.shape[1]))
        with self.stopwatch("reductions"):
            self.across.Allgatherv(np.ascontiguousarray(own, dtype=float), (rows, self._counts * own.shape[1]))
        return rows

    @contextmanager
    def in_groups(self) -> Iterator[None]:
        """Run a block in which each group works alone. If one group refuses or fails, raise on all ranks."""
        failure = None
        try:
            yield
        except ParakinError as error:
            failure = error
        if self.max([failure is not None])[0]:
            with together(self.comm):
                if failure:
                    raise failure


def portion_of(space: Space | None, grid: Grid, comm: MPI.Intracomm) -> Domain | Line:
    return Line(space, grid, comm) if space else Domain(grid, comm)
