"""The Coulomb logarithms of release 0.2.0, so that a run which it began can say how they have changed."""

import itertools
import math

from parakin.case.species import SpeciesCase
from parakin.plasma.coulomb import PER_CC, is_electron
from parakin.plasma.species import Species

_NOTICEABLE = 0.01


def changed_logarithms(case: SpeciesCase) -> list[str]:
    """A phrase for each pair whose logarithm has changed noticeably."""
    if case.is_learned or getattr(case.kernel, "coulomb_log", None) is not None:
        return []
    names = list(case.species)
    every = list(case.species.values())
    electron_density = sum(own.density for own in every if is_electron(own))
    present = case.composition.logarithms
    changes = []
    for a, b in itertools.combinations_with_replacement(range(len(every)), 2):
        released = _released(every[a], every[b], electron_density * PER_CC)
        if abs(present[a, b] - released) > _NOTICEABLE * present[a, b]:
            changes.append(f"{names[a]} with {names[b]} from {released:.3g} to {present[a, b]:.3g}")
    return changes


def _released(a: Species, b: Species, n_e: float) -> float:
    """The NRL Plasma Formulary's separate cases for thermal particles, in eV and cm."""
    light, heavy = sorted((a, b), key=lambda species: (not is_electron(species), species.mass_in_u))
    if is_electron(heavy):
        t = max(a.temperature, b.temperature)
        return 23.5 - math.log(n_e**0.5 * t**-1.25) - math.sqrt(1e-5 + (math.log(t) - 2) ** 2 / 16)
    if not is_electron(light):
        screening = sum(own.density * PER_CC * own.charge_in_e**2 / own.temperature for own in (a, b))
        energy = (a.mass_in_u * b.temperature + b.mass_in_u * a.temperature) / (a.mass_in_u + b.mass_in_u)
        return 23 - math.log(abs(a.charge_in_e * b.charge_in_e) * screening**0.5 / energy)
    z = abs(heavy.charge_in_e)
    t = light.temperature
    if light.variance < heavy.variance:
        return 16 - math.log((heavy.density * PER_CC) ** 0.5 * heavy.temperature**-1.5 * z**2 * heavy.mass_in_u)
    return 23 - math.log(n_e**0.5 * z * t**-1.5) if t < 10 * z**2 else 24 - math.log(n_e**0.5 / t)
