"""The start of each species on its grid, with just the density, flow and temperature that its case gives."""

from functools import partial

import numpy as np

from parakin.case.line_start import check_given_wave, check_wave_length
from parakin.case.resolution import judge_start, points_key
from parakin.case.species import SpeciesCase
from parakin.case.species_account import doubts
from parakin.case.species_files import from_file, look_into
from parakin.case.start import from_formula
from parakin.collision.invariants import restore_bulk
from parakin.parallel.collective import on_root, warn
from parakin.parallel.stack import AnyStack, LineStack
from parakin.plasma.distributions import Shape
from parakin.plasma.outline import Bulk
from parakin.simulation.diagnostics import Watch
from parakin.simulation.species_diagnostics import Census, census
from parakin.simulation.species_watch import watch_species, why_lost
from parakin.support.arrays import Array
from parakin.support.errors import InputError


def starting_blocks(case: SpeciesCase, stack: AnyStack, watch: Watch) -> dict[str, Array]:
    """This is the one time that the fixed species are checked against their grids."""
    blocks, bulks, seen = _fitting(case, stack, watch)
    if isinstance(stack, LineStack):
        _check_waves(case, stack, seen)
    with stack.in_groups():
        for name, domain in stack.cell.parts.items():
            for cell, bulk in zip(blocks[name].reshape(-1, *domain.shape), bulks[name], strict=True):
                if not restore_bulk(domain, cell, bulk):
                    remedy = f"raise {points_key(case, name)}"
                    raise InputError(f"the grid cannot hold the flow and temperature of {name}; {remedy}")
    for doubt in doubts(case):
        warn(stack.comm, doubt)
    watch_species(watch, case, seen, 0.0)
    return blocks


def check_fit(case: SpeciesCase, stack: AnyStack, watch: Watch) -> None:
    _fitting(case, stack, watch)


def _fitting(
    case: SpeciesCase, stack: AnyStack, watch: Watch
) -> tuple[dict[str, Array], dict[str, list[Bulk]], Census]:
    lengths = {name: grid.length for name, grid in stack.grids.items()}
    for subject, details in on_root(stack.comm, lambda: judge_start(case, lengths)).items():
        watch.warn(subject, details)
    blocks = {name: part.zeros() for name, part in stack.parts.items()}
    bulks = {name: _fill(case, name, stack, block) for name, block in blocks.items()}
    seen = census(case, stack, stack.pack(blocks), with_fixed=True)
    if lost := why_lost(case, seen):
        raise InputError(lost)
    return blocks, bulks, seen


def _check_waves(case: SpeciesCase, stack: LineStack, seen: Census) -> None:
    every = list(case.species.values())
    if modes := [own.shape.wave.mode for own in every if own.shape.wave]:
        check_wave_length(max(modes), stack.line)
    read = [
        found.ripples() for own, found in zip(every, seen.moments, strict=True) if not isinstance(own.initial, Shape)
    ]
    if read:
        check_given_wave(np.hstack(read), stack.line)


def _fill(case: SpeciesCase, name: str, stack: AnyStack, block: Array) -> list[Bulk]:
    """Gives what each of this rank's cells should hold."""
    own, domain = case.species[name], stack.cell.parts[name]
    numbers = stack.line.cells if isinstance(stack, LineStack) else range(1)
    cells = zip(numbers, block.reshape(-1, *domain.shape), strict=True)
    if not isinstance(own.initial, Shape):
        contents = on_root(stack.comm, partial(look_into, case, name))
        for doubt in contents.doubts:
            warn(stack.comm, doubt)
        with stack.in_groups():
            for n, cell in cells:
                cell[...] = from_file(case, name, contents, domain, n)
        return [contents.bulks[n % len(contents.bulks)] for n in numbers]
    bulks = [Bulk(own.density, np.array(own.shape.drift), own.variance)]
    if isinstance(stack, LineStack):
        masses, temperatures, drifts = own.shape.along(stack.space)
        bulks = [Bulk(float(masses[n]), drifts[n], float(temperatures[n])) for n in numbers]
    with stack.in_groups():
        for (_, cell), bulk in zip(cells, bulks, strict=True):
            here = {"mass": bulk.mass, "temperature": bulk.temperature, "drift": tuple(bulk.mean)}
            try:
                cell[...] = from_formula(own.shape.model_copy(update=here), domain)
            except InputError:
                raise InputError(f"the grid misses {name}; change species.{name}.length, or raise its points") from None
    return bulks
