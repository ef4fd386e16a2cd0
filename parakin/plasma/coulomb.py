"""The Coulomb logarithm of a pair of species.

The rule has no jumps. It gives the formulary's values for thermal plasmas and for counter-streaming ions. It differs
where the formulary's own cases do not join: by up to 0.15 for electrons near 10 Z^2 eV, and for ions that are faster
than the electrons.
"""

import math
from collections.abc import Sequence

from scipy import constants

from parakin.plasma.species import Species

_HEAVIEST_ELECTRON = 0.1  # in u
_HEAVIEST_POSITRON = 1e-3
PER_CC = 1e-6  # the formulary's densities
_CLASSICAL = 23.0  # the formulary's constant where repulsion sets the closest approach
_QUANTUM = 24.0  # and where the electron's de Broglie length does
_ROUNDING = 1e-5  # of the corner between the two, as in its formula for electrons among electrons


def is_electron(species: Species) -> bool:
    """Or a positron. Ions may be made light, as electrons may be made heavy."""
    return species.mass_in_u <= (_HEAVIEST_ELECTRON if species.charge_in_e < 0 else _HEAVIEST_POSITRON)


def coulomb_logarithm(a: Species, b: Species, electrons: Sequence[Species], every: Sequence[Species]) -> float:
    """The logarithm of the screening length over the closest approach, for a pair in a plasma with these electrons.

    It joins the cases of the NRL Plasma Formulary, whose constants and units (eV and cm) it has. If the species that
    would screen the pair start empty, `every` species of the plasma does.
    """
    light = min((a, b), key=lambda species: (not is_electron(species), species.mass_in_u))
    slip = math.dist(a.shape.drift, b.shape.drift)
    reduced_mass = a.kilograms * b.kilograms / (a.kilograms + b.kilograms)
    drift_energy = reduced_mass * slip**2 / 2 / constants.e
    charges = abs(a.charge_in_e * b.charge_in_e)

    if is_electron(light):
        # The faster of the two sets the relative speed. Ions are too slow to screen such a collision.
        energy = light.kilograms * max(a.variance, b.variance) / constants.e + drift_energy
        screening = _screening(electrons, slip) or _screening_by_all(every, slip)
        classical = _CLASSICAL + math.log(energy / charges / math.sqrt(screening))
        quantum = _QUANTUM + math.log(energy / screening) / 2
        return (classical + quantum) / 2 - math.sqrt(_ROUNDING + (classical - quantum) ** 2 / 4)  # the smaller

    # In the formulary, thermal ions screen themselves, and electrons screen ions that stream through each other.
    energy = reduced_mass * (a.variance + b.variance) / constants.e + drift_energy
    screening = _screening((a, b), slip) + drift_energy / energy * _screening(electrons, slip)
    return _CLASSICAL + math.log(energy / charges / math.sqrt(screening or _screening_by_all(every, slip)))


def _screening_by_all(every: Sequence[Species], slip: float) -> float:
    if not any(species.density for species in every):
        raise ValueError("every species starts empty, so no density gives a Coulomb logarithm; set kernel.coulomb_log")
    return _screening(every, slip)


def _screening(screeners: Sequence[Species], slip: float) -> float:
    """The sum of n Z^2 / T, which goes as the inverse square of the Debye length.

    A species cannot follow a pair that slips much faster than its own thermal speed, and screens it that much less.
    """
    return sum(
        species.density * PER_CC * species.charge_in_e**2 / species.temperature / (1 + slip**2 / species.variance)
        for species in screeners
    )
