"""A rank's blocks of several velocity grids, end to end in one array, so that an integrator can step them as one."""

import math
from collections.abc import Mapping

import numpy as np
from mpi4py import MPI

from parakin.parallel.domain import Domain, Portion
from parakin.parallel.layout import process_grid
from parakin.plasma.grid import Grid
from parakin.support.arrays import Array
from parakin.support.team import Team

EXTRAS = 4  # numbers after the blocks, which every rank holds


def cut_alike(grids: Mapping[str, Grid], ranks: int) -> dict[str, Grid]:
    """All grids take the process grid of the smallest, so that values can pass between them along each axis."""
    smallest = min(grids.values(), key=lambda grid: grid.points)
    is_slab = process_grid(smallest.points, ranks, smallest.decomposition)[0] == 1
    return {n: g.model_copy(update={"decomposition": "slab" if is_slab else "pencil"}) for n, g in grids.items()}


class Stack(Portion):
    """Each part is stored over its `unit`, so that all count alike in a norm. Units are powers of 2, to lose no bit."""

    def __init__(
        self,
        grids: Mapping[str, Grid],
        sums: Mapping[str, float],
        comm: MPI.Intracomm,
        margin: int = 0,
        threads: int = 1,
    ) -> None:
        """`sums` has the integral of each part."""
        super().__init__(next(iter(grids.values())), comm, {}, (), ())
        self._sums, self._margin, self.team = sums, margin, Team(threads)
        self.on_close(self.team.close)
        self.parts: dict[str, Domain] = {}
        self.on_close(lambda: self.release(self.parts))
        self.lay_out(grids)
        self._ends = np.cumsum([math.prod(part.shape) for part in self.parts.values()]).tolist()
        self.shape, self.name = (self._ends[-1] + EXTRAS, 1, 1), next(iter(self.parts.values())).name

    def lay_out(self, grids: Mapping[str, Grid]) -> None:
        """Take new grids of the same points. The caller releases the old `parts`."""
        self.parts = {
            name: Domain(grid, self.comm, self._margin) for name, grid in cut_alike(grids, self.comm.size).items()
        }
        for part in self.parts.values():
            part.team, part.stopwatch, part.traffic = self.team, self.stopwatch, self.traffic
        self.units = {n: 2.0 ** round(math.log2(self._sums[n] / part.cell_volume)) for n, part in self.parts.items()}

    @staticmethod
    def release(parts: Mapping[str, Domain]) -> None:
        for part in parts.values():
            part.close()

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
