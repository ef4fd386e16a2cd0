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
_CLASSICAL = 23.0  # the formulary's constant where repulsion sets the closest approach
_QUANTUM = 24.0  # and where the electron's de Broglie length does
_ROUNDING = 1e-5  # of the corner between the two, as in its formula for electrons among electrons


def is_electron(species: Species) -> bool:
    """Or a positron. Ions may be made light, as electrons may be made heavy."""
    return species.mass_in_u <= (_HEAVIEST_ELECTRON if species.charge_in_e < 0 else _HEAVIEST_POSITRON)


def coulomb_logarithm(a: Species, b: Species, electrons: Sequence[Species]) -> float:
    """The logarithm of the screening length over the closest approach, for a pair in a plasma with these electrons.

    It joins the cases of the NRL Plasma Formulary, whose constants and units (eV and cm) it has.
    """
    light = min((a, b), key=lambda species: (not is_electron(species), species.mass_in_u))
    slip = math.dist(a.shape.drift, b.shape.drift)
    reduced_mass = a.kilograms * b.kilograms / (a.kilograms + b.kilograms)
    drift_energy = reduced_mass * slip**2 / 2 / constants.e
    charges = abs(a.charge_in_e * b.charge_in_e)

    if is_electron(light):
        # The faster of the two sets the relative speed. Ions are too slow to screen such a collision.
        energy = light.kilograms * max(a.variance, b.variance) / constants.e + drift_energy
        screening = _screening(electrons, slip)
        classical = _CLASSICAL + math.log(energy / charges / math.sqrt(screening))
        quantum = _QUANTUM + math.log(energy / screening) / 2
        return (classical + quantum) / 2 - math.sqrt(_ROUNDING + (classical - quantum) ** 2 / 4)  # the smaller

    # In the formulary, thermal ions screen themselves, and electrons screen ions that stream through each other.
    energy = reduced_mass * (a.variance + b.variance) / constants.e + drift_energy
    screening = _screening((a, b), slip) + drift_energy / energy * _screening(electrons, slip)
    return _CLASSICAL + math.log(energy / charges / math.sqrt(screening))


def _screening(screeners: Sequence[Species], slip: float) -> float:
    """The sum of n Z^2 / T, which goes as the inverse square of the Debye length.

    A species cannot follow a pair that slips much faster than its own thermal speed, and screens it that much less.
    """
    return sum(
        species.density * _PER_CC * species.charge_in_e**2 / species.temperature / (1 + slip**2 / species.variance)
        for species in screeners
    )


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
        electrons = [species for species in every if is_electron(species)]
        columns = zip(*((s.kilograms, s.charge_in_e * constants.e, s.density, s.fixed) for s in every), strict=True)
        masses, charges, densities, fixed = map(np.array, columns)
        logarithms = np.array(
            [[coulomb_logarithm(a, b, electrons) if logarithm is None else logarithm for a in every] for b in every]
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
