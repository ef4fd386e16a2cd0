"""The memory that several species take."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from parakin.case.species import SpeciesCase
from parakin.case.species_grids import grids_of
from parakin.collision.coefficients import PARTS, SOURCES
from parakin.collision.workspace import ghosted_fields, ghosted_shape
from parakin.convolution import cost
from parakin.parallel.layout import Layout, block, process_grid
from parakin.parallel.line import group_size
from parakin.parallel.stack import smallest_of
from parakin.simulation.engine import discretisation
from parakin.species.lattices import Lattice, lattices_of
from parakin.species.stepping import HISTORY
from parakin.stepping.long_stages import LongStages
from parakin.vlasov.windows import DOWNWIND, UPWIND

# f, its value before a step, the predictor, the history, the stages, the coefficients, and the sources
_OF_A_SPECIES = 3 + HISTORY + LongStages.FIELDS + (HISTORY + 1) * len(PARTS) + len(SOURCES)
_IN_PASSING = 3 * len(PARTS)  # while the results of a convolution go to another grid
_IN_SPACE = 3  # f before and after a step, and a copy to write or to move


@dataclass(frozen=True)
class Cut:
    """How the ranks share a plasma, as one of them sees it."""

    lattices: list[Lattice]
    layouts: list[Layout]  # of each, within a group
    groups: int
    cells: int  # of this rank's group; 0 in a uniform plasma

    @classmethod
    def of(cls, case: SpeciesCase, lengths: Mapping[str, float], ranks: int, rank: int = 0) -> Self:
        grids = grids_of(case, lengths)
        size = group_size(case.space.cells, smallest_of(grids), ranks) if case.space else ranks
        lattices = lattices_of([grid.box for grid in grids.values()])
        cut = process_grid(smallest_of(grids).points, size, case.grid.decomposition)
        layouts = [Layout.of_rank(own.box.points, cut, rank % size, case.scheme.order // 2) for own in lattices]
        cells = len(block(case.space.cells, ranks // size, rank // size)) if case.space else 0
        return cls(lattices, layouts, ranks // size, cells)

    def layout_of(self, species: int) -> Layout:
        return next(own for lattice, own in zip(self.lattices, self.layouts, strict=True) if species in lattice.members)


def species_bytes(case: SpeciesCase, cut: Cut, threads: int = 1) -> int:
    """The arrays of one rank."""
    total = _collision_bytes(case, cut, threads) * case.has_collisions
    for n, own in enumerate(case.species.values() if case.space else ()):
        windows = (cut.cells / 2 + UPWIND + DOWNWIND) * (not own.fixed)
        total += int(8 * (_IN_SPACE * cut.cells + windows) * math.prod(cut.layout_of(n).shape))
    return total


def _collision_bytes(case: SpeciesCase, cut: Cut, threads: int) -> int:
    scheme, total = discretisation(case), 8 * _IN_PASSING * max(math.prod(layout.shape) for layout in cut.layouts)
    scalars, vectors = ghosted_fields(scheme)
    for lattice, layout in zip(cut.lattices, cut.layouts, strict=True):
        plain = (len(PARTS) + _OF_A_SPECIES * len(lattice.members)) * math.prod(layout.shape)
        ghosted = (1 + scalars + 3 * vectors) * math.prod(ghosted_shape(layout.shape, scheme.halo_width))
        total += 8 * (plain + ghosted) + cost.memory(layout, 1, [(1, 1)], len(SOURCES), threads)
    return total
