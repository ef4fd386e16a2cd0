"""The start of each species on its grid, with just the density, flow and temperature that its case gives."""

import numpy as np

from parakin.case.species import SpeciesCase
from parakin.case.species_grids import doubts
from parakin.case.start import from_formula
from parakin.collision.invariants import restore_bulk
from parakin.parallel.collective import warn
from parakin.parallel.stack import Stack
from parakin.plasma.outline import Bulk
from parakin.simulation.diagnostics import Watch
from parakin.simulation.engine import discretisation
from parakin.simulation.species_diagnostics import census
from parakin.simulation.species_watch import points_key, watch_species, why_lost
from parakin.support.arrays import Array
from parakin.support.errors import InputError


def starting_blocks(case: SpeciesCase, stack: Stack, watch: Watch) -> dict[str, Array]:
    """This is the one time that the fixed species are checked against their grids."""
    blocks = {}
    for name, own in case.species.items():
        try:
            blocks[name] = from_formula(own.shape, stack.parts[name])
        except InputError:
            raise InputError(f"the grid misses {name}; change species.{name}.length, or raise its points") from None
    seen = census(case.composition, stack, stack.pack(blocks), discretisation(case), with_fixed=True)
    if lost := why_lost(case, stack, seen):
        raise InputError(lost)
    for name, own in case.species.items():
        if not restore_bulk(
            stack.parts[name], blocks[name], Bulk(own.density, np.array(own.shape.drift), own.variance)
        ):
            raise InputError(f"the grid cannot hold the flow and temperature of {name}; raise {points_key(case, name)}")
    for doubt in doubts(case):
        warn(stack.comm, doubt)
    watch_species(watch, case, stack, seen, 0.0)
    return blocks
