"""A rank's block of one species' f[x, vx, vy, vz]."""

import numpy as np
from mpi4py import MPI

from parakin.parallel.domain import Domain, Portion
from parakin.parallel.layout import block, block_sizes
from parakin.plasma.space import Space
from parakin.support.arrays import Array


class Line(Portion):
    """Some cells of the line, each with the block `velocity` of its grid.

    `across` joins the ranks that have this block of velocities in the other cells, and `comm` is all the ranks.
    """

    def __init__(self, space: Space, velocity: Domain, across: MPI.Intracomm, comm: MPI.Intracomm) -> None:
        self.space = space
        self.velocity = velocity
        self.across = across
        self.cells = block(space.cells, across.size, across.rank)
        self._cell_counts = block_sizes(space.cells, across.size)
        axes = {"x": space.positions, **velocity.axes}
        start = (self.cells.start, *velocity.start)
        super().__init__(velocity.box, comm, axes, start, (len(self.cells), *velocity.shape))
        self.stopwatch = velocity.stopwatch
        self.traffic = velocity.traffic

    def gather(self, own: Array) -> Array:
        """A row for every cell, from the rows of this rank's cells. Sums over them do not depend on the ranks."""
        rows = np.empty((self.space.cells, own.shape[1]))
        with self.stopwatch("reductions"):
            self.across.Allgatherv(np.ascontiguousarray(own, dtype=float), (rows, self._cell_counts * own.shape[1]))
        return rows

    def summed(self, values: Array, comm: MPI.Intracomm) -> Array:
        """Sum the values in place, over some of the ranks."""
        with self.stopwatch("reductions"):
            comm.Allreduce(MPI.IN_PLACE, values)
        return values
