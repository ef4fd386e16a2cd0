"""The memory that several species take."""

import math

from parakin.case.species import SpeciesCase
from parakin.case.species_grids import grids_of, starting_lengths
from parakin.collision.coefficients import PARTS, SOURCES
from parakin.collision.workspace import ghosted_fields, ghosted_shape
from parakin.convolution import cost
from parakin.parallel.layout import Layout, process_grid
from parakin.parallel.stack import cut_alike
from parakin.simulation.engine import discretisation
from parakin.species.lattices import Lattice, lattices_of
from parakin.species.stepping import HISTORY
from parakin.stepping.stages import Stages

# f, its value before a step, the predictor, the history, the stages, the coefficients, and the sources
_OF_A_SPECIES = 3 + HISTORY + Stages.FIELDS + (HISTORY + 1) * len(PARTS) + len(SOURCES)
_IN_PASSING = 3 * len(PARTS)  # while the results of a convolution go to another grid


def starting_layouts(case: SpeciesCase, ranks: int, rank: int = 0) -> list[tuple[Lattice, Layout]]:
    lattices = lattices_of(list(cut_alike(grids_of(case, starting_lengths(case)), ranks).values()))
    cut = process_grid(lattices[0].grid.points, ranks, lattices[0].grid.decomposition)
    return [(own, Layout.of_rank(own.grid.points, cut, rank, case.scheme.order // 2)) for own in lattices]


def species_bytes(case: SpeciesCase, layouts: list[tuple[Lattice, Layout]], threads: int = 1) -> int:
    """The arrays of one rank."""
    scheme, total = discretisation(case), 8 * _IN_PASSING * max(math.prod(layout.shape) for _, layout in layouts)
    scalars, vectors = ghosted_fields(scheme)
    for lattice, layout in layouts:
        plain = (len(PARTS) + _OF_A_SPECIES * len(lattice.members)) * math.prod(layout.shape)
        ghosted = (1 + scalars + 3 * vectors) * math.prod(ghosted_shape(layout.shape, scheme.halo_width))
        total += 8 * (plain + ghosted) + cost.memory(layout, 1, [(1, 1)], len(SOURCES), threads)
    return total
