"""The strength of Coulomb collisions between the species of a plasma, in SI."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import constants

from parakin.plasma.species import Species
from parakin.support.arrays import Array

_HEAVIEST_ELECTRON, _HEAVIEST_POSITRON = 0.1, 1e-3  # in u
_PER_CC = 1e-6  # the formulary's densities


def is_electron(species: Species) -> bool:
    """Or a positron. Ions may be made light, as electrons may be made heavy."""
    return species.mass_in_u <= (_HEAVIEST_ELECTRON if species.charge_in_e < 0 else _HEAVIEST_POSITRON)


def formulary_logarithm(a: Species, b: Species, electron_density: float) -> float:
    """From the NRL Plasma Formulary, for thermal particles."""
    light, heavy = sorted((a, b), key=lambda species: (not is_electron(species), species.mass_in_u))
    n_e = electron_density * _PER_CC
    if is_electron(heavy):
        t = max(a.temperature, b.temperature)
        return 23.5 - math.log(n_e**0.5 * t**-1.25) - math.sqrt(1e-5 + (math.log(t) - 2) ** 2 / 16)
    z, t = abs(heavy.charge_in_e), light.temperature
    if not is_electron(light):
        screening = sum(s.density * _PER_CC * s.charge_in_e**2 / s.temperature for s in (a, b))
        energy = (a.mass_in_u * b.temperature + b.mass_in_u * a.temperature) / (a.mass_in_u + b.mass_in_u)
        return 23 - math.log(abs(a.charge_in_e * b.charge_in_e) * screening**0.5 / energy)
    if light.variance < heavy.variance:
        return 16 - math.log((heavy.density * _PER_CC) ** 0.5 * heavy.temperature**-1.5 * z**2 * heavy.mass_in_u)
    return 23 - math.log(n_e**0.5 * z * t**-1.5) if t < 10 * z**2 else 24 - math.log(n_e**0.5 / t)


@dataclass(frozen=True)
class Composition:
    """What stays as it is during a run. Each array has an entry for each species."""

    names: tuple[str, ...]
    masses: Array
    charges: Array
    densities: Array
    fixed: Array
    logarithms: Array  # of each pair
    field: Array  # applied, in V/m

    @classmethod
    def of(cls, named: dict[str, Species], logarithm: float | None, field: Sequence[float]) -> Self:
        every = list(named.values())
        n_e = sum(species.density for species in every if is_electron(species))
        columns = zip(*((s.kilograms, s.charge_in_e * constants.e, s.density, s.fixed) for s in every), strict=True)
        masses, charges, densities, fixed = map(np.array, columns)
        logarithms = np.array(
            [[formulary_logarithm(a, b, n_e) if logarithm is None else logarithm for a in every] for b in every]
        )
        return cls(tuple(named), masses, charges, densities, fixed, logarithms, np.array(field))

    @cached_property
    def strengths(self) -> Array:
        """G of each pair: the diffusion tensor of a is G / m_a^2 times the mean of n_b P / |u|."""
        return np.outer(self.charges, self.charges) ** 2 * self.logarithms / (8 * math.pi * constants.epsilon_0**2)

    @property
    def responses(self) -> Array:
        """The square of each one's plasma frequency, over its density. 0 if it is fixed."""
        return self.charges**2 / (self.masses * constants.epsilon_0) * ~self.fixed

    @property
    def plasma_frequency(self) -> float:
        return math.sqrt(self.responses @ self.densities)

    @property
    def forces(self) -> Array:
        """Of the field on each species, per volume."""
        return np.outer(self.charges * self.densities, self.field)

    def slowing_rates(self, variances: Array, flows: Array) -> Array:
        """[a, b]: at which a loses its flow among b. For electrons among ions, it is Braginskii's 1 / tau_e."""
        square = variances[:, None] + variances + ((flows[:, None] - flows) ** 2).sum(axis=2) / 3
        pull = self.strengths * self.densities * (1 / self.masses[:, None] + 1 / self.masses) / self.masses[:, None]
        return 2 / 3 * math.sqrt(2 / math.pi) * pull / square**1.5

    def collision_rates(self, variances: Array, flows: Array) -> Array:
        """Of each species among all: that of slowing, or for a colder one the faster rate of its diffusion."""
        spread = self.masses[:, None] * variances[:, None] * (1 / self.masses[:, None] + 1 / self.masses)
        heating = (variances[:, None] + variances) / spread
        return np.sum(self.slowing_rates(variances, flows) * np.maximum(heating, 1), axis=1)

    def drag_rates(self, variances: Array, flows: Array) -> Array:
        """Of each species among all: the part of slowing that is friction, and not deflection."""
        shares = self.masses[:, None] / np.add.outer(self.masses, self.masses)
        return np.sum(self.slowing_rates(variances, flows) * shares, axis=1)

    def couplings(self, variances: Array) -> Array:
        """Gamma of each species among its own kind."""
        spacing = np.cbrt(3 / (4 * math.pi * self.densities))
        return self.charges**2 / (4 * math.pi * constants.epsilon_0 * spacing * self.masses * variances)
