"""The cross-sections of fusion reactions, by the fits of Bosch and Hale, Nuclear Fusion 32 (1992) 611.

The coefficients and ranges are as PlasmaPy stores them. Those of the second fits of D-T and D-3He, which it lacks, are
as the ASCOT5 code has them.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import constants
from scipy.special import exprel

from parakin.plasma.species import Species
from parakin.support.arrays import Array

NEGLIGIBLE_SHARE = 0.01  # of a rate, from energies outside its fit. The fits themselves are good to about 2%.
RESOLVING_SPEED = 4e5  # m/s: samples this far apart resolve the narrowest resonance, which is that of D-T
_KEV = 1e3 * constants.e
_MILLIBARN = 1e-31
_SAME_MASS = 0.01  # so that 2 u is a deuteron's
_REACH = 15.0  # in thermal speeds; the reactions of a cold plasma come from far out in its tail
_SAMPLES = 2000


class _Nucleus(NamedTuple):
    mass: float  # in u
    charge: float


_NUCLEI = {
    "deuteron": _Nucleus(constants.value("deuteron mass in u"), 1.0),
    "triton": _Nucleus(constants.value("triton mass in u"), 1.0),
    "helion": _Nucleus(constants.value("helion mass in u"), 2.0),
}


class _Fit(NamedTuple):
    """The S-factor in keV millibarn, as a ratio of polynomials in the energy."""

    highest_energy: float
    numerator: tuple[float, ...]
    denominator: tuple[float, ...] = (1.0,)


@dataclass(frozen=True)
class Reaction:
    """Energies are in keV, in the frame of the centre of mass. Speeds are relative, in m/s."""

    name: str
    nuclei: tuple[str, str]
    gamow_constant: float
    lowest_energy: float
    fits: tuple[_Fit, ...]  # from low energies to high ones

    @property
    def column(self) -> str:
        return f"fusion.{self.name}"

    @property
    def highest_energy(self) -> float:
        return self.fits[-1].highest_energy

    @property
    def reduced_mass(self) -> float:
        return constants.atomic_mass / sum(1 / _NUCLEI[name].mass for name in self.nuclei)

    def speed_at(self, energy: float) -> float:
        return math.sqrt(2 * energy * _KEV / self.reduced_mass)

    def cross_section(self, speeds: Array) -> Array:
        """In m^2. Below the range of the fits it keeps their form, and above it their last value."""
        energies = np.clip(self.reduced_mass * speeds**2 / (2 * _KEV), 1e-100, self.highest_energy)
        s_factors = np.zeros_like(energies)
        for fit in reversed(self.fits):
            holds = energies <= fit.highest_energy
            s_factors[holds] = polyval(energies[holds], fit.numerator) / polyval(energies[holds], fit.denominator)
        return _MILLIBARN * s_factors / energies * np.exp(-self.gamow_constant / np.sqrt(energies))

    def reactivity(self, speeds: Array) -> Array:
        """The cross-section times the speed, in m^3/s."""
        return self.cross_section(speeds) * speeds

    def reactivity_above_the_fits(self, speeds: Array) -> Array:
        return self.reactivity(speeds) * (speeds > self.speed_at(self.highest_energy))

    @property
    def lowest_reactivity(self) -> float:
        """That at the lowest energy of the fits. No slower pair has more."""
        return float(self.reactivity(np.array([self.speed_at(self.lowest_energy)]))[0])


REACTIONS = (
    Reaction(
        "DT",
        ("deuteron", "triton"),
        gamow_constant=34.3827,
        lowest_energy=0.5,
        fits=(
            _Fit(550.0, (6.927e4, 7.454e8, 2.050e6, 5.2002e4), (1.0, 63.8, -0.995, 6.981e-5, 1.728e-4)),
            _Fit(4700.0, (-1.4714e6,), (1.0, -8.4127e-3, 4.7983e-6, -1.0748e-9, 8.5184e-14)),
        ),
    ),
    Reaction(
        "DDn",
        ("deuteron", "deuteron"),
        gamow_constant=31.397,
        lowest_energy=0.5,
        fits=(_Fit(4900.0, (5.3701e4, 330.27, -0.12706, 2.9327e-5, -2.5151e-9)),),
    ),
    Reaction(
        "DDp",
        ("deuteron", "deuteron"),
        gamow_constant=31.397,
        lowest_energy=0.5,
        fits=(_Fit(5000.0, (5.5576e4, 210.54, -3.2638e-2, 1.4987e-6, 1.8181e-10)),),
    ),
    Reaction(
        "DHe3",
        ("deuteron", "helion"),
        gamow_constant=68.7508,
        lowest_energy=0.3,
        fits=(
            _Fit(900.0, (5.7501e6, 2522.6, 45.566), (1.0, -3.1995e-3, -8.553e-6, 5.9014e-8)),
            _Fit(4800.0, (-8.3993e5,), (1.0, -2.683e-3, 1.1633e-6, -2.1332e-10, 1.425e-14)),
        ),
    ),
)


def maxwellian_mean(function: Callable[[Array], Array], variance: float, slip: float = 0.0) -> float:
    """Of a function of the relative speed, for two Maxwellians whose variances add up to this."""
    spread = math.sqrt(variance)
    speeds = np.linspace(max(slip - _REACH * spread, 0), slip + _REACH * spread, _SAMPLES)
    over_directions = exprel(-2 * speeds * slip / variance)
    weights = speeds**2 * np.exp(-((speeds - slip) ** 2) / (2 * variance)) * over_directions
    return float(np.average(function(speeds), weights=weights))


def reacting_pairs(every: Sequence[Species]) -> dict[tuple[int, int], list[Reaction]]:
    """The reactions of each pair of species that has any, by the numbers of the two. Each pair is listed once."""
    nuclei = [_nucleus_of(species) for species in every]
    pairs = {}
    for a, b in itertools.combinations_with_replacement(range(len(every)), 2):
        if reactions := [own for own in REACTIONS if set(own.nuclei) == {nuclei[a], nuclei[b]}]:
            pairs[a, b] = reactions
    return pairs


def _nucleus_of(species: Species) -> str:
    """The particle that the case names; or failing that, the bare nucleus of its mass and charge, if one can fuse."""
    if species.particle:
        return species.particle
    for name, (mass, charge) in _NUCLEI.items():
        if species.charge_in_e == charge and math.isclose(species.mass_in_u, mass, rel_tol=_SAME_MASS):
            return name
    return ""
