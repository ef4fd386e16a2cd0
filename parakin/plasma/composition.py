"""The particles of a plasma, and the rates at which Coulomb collisions act between Maxwellians of them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import constants

from parakin.plasma.coulomb import coulomb_logarithm, is_electron
from parakin.plasma.fluids import Fluids
from parakin.plasma.species import Species
from parakin.support.arrays import Array


@dataclass(frozen=True)
class Composition:
    """What stays as it is during a run. Each array has an entry for each species."""

    names: tuple[str, ...]
    masses: Array
    charges: Array
    densities: Array  # at the start, as a mean over the cells
    fixed: Array  # true for a background, which acts on the others and does not change
    logarithms: Array  # Coulomb's, of each pair; 0 if the two do not collide
    applied_field: Array
    permittivity: float  # of the vacuum
    magnetic_field: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @classmethod
    def in_si(
        cls, named: Mapping[str, Species], given: Mapping[tuple[str, str], float], applied_field: Sequence[float]
    ) -> Self:
        """The composition of a case with species. A pair whose logarithm is not `given` has the formulary's."""
        every = list(named.values())
        electrons = [species for species in every if is_electron(species)]

        def logarithm(a: str, b: str) -> float:
            return given[a, b] if (a, b) in given else coulomb_logarithm(named[a], named[b], electrons, every)

        logarithms = np.array([[logarithm(a, b) for a in named] for b in named])
        return cls(
            names=tuple(named),
            masses=np.array([species.kilograms for species in every]),
            charges=np.array([species.charge_in_e * constants.e for species in every]),
            densities=np.array([species.shape.mass for species in every]),
            fixed=np.array([species.fixed for species in every]),
            logarithms=logarithms,
            applied_field=np.array(applied_field),
            permittivity=constants.epsilon_0,
        )

    @classmethod
    def in_reduced_units(cls, density: float, applied_field: Sequence[float]) -> Self:
        """One species with no name, whose mass and charge are 1. Its kernel gives the strength of its collisions."""
        return cls(
            names=("",),
            masses=np.ones(1),
            charges=np.ones(1),
            densities=np.array([density]),
            fixed=np.array([False]),
            logarithms=np.zeros((1, 1)),
            applied_field=np.array(applied_field),
            permittivity=1.0,
        )

    @cached_property
    def moving(self) -> list[int]:
        """The numbers of the species that are not fixed."""
        return np.flatnonzero(~self.fixed).tolist()

    @cached_property
    def collides(self) -> Array:
        """For each species: does it collide with any, itself included?"""
        return np.asarray(self.logarithms.any(axis=1))

    @property
    def cut_off(self) -> list[str]:
        """The species that no chain of colliding pairs joins to the first that moves."""
        links = (self.logarithms > 0) | np.eye(len(self.names), dtype=bool)
        joined = np.linalg.matrix_power(links, len(self.names))[self.moving[0]]
        return [name for name, is_joined in zip(self.names, joined, strict=True) if not is_joined]

    @cached_property
    def strengths(self) -> Array:
        """G of each pair: the diffusion tensor of a is G / m_a^2 times the mean of n_b P / |u|."""
        return np.outer(self.charges, self.charges) ** 2 * self.logarithms / (8 * math.pi * self.permittivity**2)

    @cached_property
    def responses(self) -> Array:
        """q^2 / (m epsilon_0): the square of each one's plasma frequency, over its density. It is 0 if fixed."""
        return np.where(self.fixed, 0.0, self.charges**2 / (self.masses * self.permittivity))

    @property
    def most_responsive(self) -> int:
        """The species of the highest plasma frequency, which is the one that shields charges: usually the electrons."""
        return int((self.responses * self.densities).argmax())

    @property
    def plasma_frequency(self) -> float:
        return math.sqrt(self.responses @ self.densities)

    @property
    def accelerations(self) -> Array:
        """[species, axis]: what the applied field does to each particle."""
        return np.outer(self.charges / self.masses, self.applied_field)

    @property
    def magnetic_axis(self) -> int | None:
        """That along which the magnetic field lies, if there is one."""
        return next((axis for axis, component in enumerate(self.magnetic_field) if component), None)

    @property
    def gyrofrequencies(self) -> Array:
        """q B / m of each species, for the field's component along its axis."""
        return self.charges / self.masses * sum(self.magnetic_field)

    def slowing_rates(self, fluids: Fluids) -> Array:
        """[a, b]: the rate at which a loses its flow among b. For electrons among ions it is Braginskii's 1 / tau_e."""
        slips = fluids.flows[:, None] - fluids.flows
        relative_variances = np.add.outer(fluids.variances, fluids.variances) + (slips**2).sum(axis=2) / 3
        pull = self.strengths * fluids.densities * self.inverse_reduced_masses / self.masses[:, None]
        return np.asarray(2 / 3 * math.sqrt(2 / math.pi) * pull / relative_variances**1.5)

    def collision_rates(self, fluids: Fluids) -> Array:
        """For each species among all: the rate of slowing, or for a colder one the faster rate of its diffusion."""
        temperatures = self.masses * fluids.variances
        relative_variances = np.add.outer(fluids.variances, fluids.variances)
        diffusion_over_slowing = relative_variances / (temperatures[:, None] * self.inverse_reduced_masses)
        return np.sum(self.slowing_rates(fluids) * np.maximum(diffusion_over_slowing, 1), axis=1)

    def drag_rates(self, fluids: Fluids) -> Array:
        """For each species among all: the part of slowing that is friction, and not deflection."""
        shares = self.masses[:, None] / np.add.outer(self.masses, self.masses)
        return np.sum(self.slowing_rates(fluids) * shares, axis=1)

    def couplings(self, variances: Array) -> Array:
        """Gamma of each species among its own kind."""
        radii = np.cbrt(3 / (4 * math.pi * self.densities))
        return np.asarray(self.charges**2 / (4 * math.pi * self.permittivity * radii * self.masses * variances))

    @cached_property
    def is_heavier(self) -> Array:
        """[a, b]: is a the heavier of the two? Of two equal masses, the later one counts as heavier."""
        places = self.masses.argsort(kind="stable").argsort()
        return np.asarray(places[:, None] > places)

    @cached_property
    def inverse_reduced_masses(self) -> Array:
        return np.add.outer(1 / self.masses, 1 / self.masses)
