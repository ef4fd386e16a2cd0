"""Can a case have the fusion rates that it asks for? The solver judges the distributions themselves again."""

import itertools
import math

from scipy import constants

from parakin.case.settings import Case
from parakin.case.species import SpeciesCase, SpeciesTable
from parakin.plasma.distributions import Maxwellian, Shape
from parakin.plasma.fusion import NEGLIGIBLE_SHARE, Reaction, maxwellian_mean, reacting_pairs
from parakin.support.errors import InputError

_NEEDS = "deuterons, alone or with tritons or helions"


def check_fusion(case: Case) -> None:
    if not case.output.fusion:
        return
    if not isinstance(case, SpeciesCase):
        raise InputError(
            "output.fusion has nothing that reacts, since reduced units name no particles; "
            f"it needs [species] of {_NEEDS}"
        )
    pairs = reacting_pairs(list(case.species.values()))
    if not pairs:
        raise InputError(f'output.fusion has nothing that reacts; it needs {_NEEDS}, such as particle = "deuteron"')
    names = list(case.species)
    for (a, b), reactions in pairs.items():
        for reaction in reactions:
            _check_fastest(reaction, case.species[names[a]], case.species[names[b]], f"{names[a]} with {names[b]}")
    if not any(case.applied_field):  # a field may heat without bound
        _check_hottest(case, [reaction for reactions in pairs.values() for reaction in reactions])


def above_the_fits(reaction: Reaction, share: float) -> str:
    return (
        f"{min(share, 1):.0%} of {reaction.column} comes from above {reaction.highest_energy:g} keV in the centre of "
        "mass, where the fit of its cross-section ends"
    )


def _check_fastest(reaction: Reaction, first: SpeciesTable, second: SpeciesTable, pair: str) -> None:
    for a, b in itertools.product(_maxwellians(first), _maxwellians(second)):
        relative = a.temperature + b.temperature, math.dist(a.drift, b.drift)
        whole = maxwellian_mean(reaction.reactivity, *relative)
        above = maxwellian_mean(reaction.reactivity_above_the_fits, *relative)
        if above > NEGLIGIBLE_SHARE * whole:
            raise InputError(
                f"for {pair}, {above_the_fits(reaction, above / whole)}; check that temperatures are in eV and drifts "
                "in m/s, or leave out output.fusion"
            )


def _check_hottest(case: SpeciesCase, reactions: list[Reaction]) -> None:
    """Refuse a plasma that would be too cold for every fit, even at the energy of its hottest species."""
    hottest = max(
        own.kilograms * (shape.temperature + math.hypot(*shape.drift) ** 2 / 3)
        for own in case.species.values()
        for shape in _shapes(own)
    )
    for reaction in reactions:
        mean = maxwellian_mean(reaction.reactivity, hottest / reaction.reduced_mass)
        if reaction.lowest_reactivity < NEGLIGIBLE_SHARE * mean:
            return
    raise InputError(
        f"no species is hotter than {hottest / constants.e:.3g} eV, which is below the range of the fits of the "
        f"cross-sections (from {min(own.lowest_energy for own in reactions):g} keV in the centre of mass); check that "
        "temperatures are in eV, or leave out output.fusion"
    )


def _shapes(species: SpeciesTable) -> list[Shape]:
    """Of its start, and of any source."""
    source = species.source_in_si
    return [species.shape, source.shape()] if source else [species.shape]


def _maxwellians(species: SpeciesTable) -> list[Shape]:
    """Another shape may lack the tail that a Maxwellian of its temperature has."""
    shapes = _shapes(species) if isinstance(species.initial, Shape) else _shapes(species)[1:]
    return [shape for shape in shapes if isinstance(shape, Maxwellian)]
