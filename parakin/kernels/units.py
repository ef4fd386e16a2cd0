"""A learned kernel in the units of a case, when those are not the reduced units that it was trained in."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from scipy import constants

from parakin.kernels.base import Expansion, KernelTerm
from parakin.plasma.species import Species
from parakin.support.arrays import Array


@dataclass(frozen=True)
class KernelUnits:
    """The reduced units of a one-component plasma, measured in a case's own."""

    density: float = 1.0
    length: float = 1.0  # the Wigner-Seitz radius
    time: float = 1.0  # one over the plasma frequency

    @classmethod
    def of(cls, species: Species) -> Self:
        """In SI."""
        charge = species.charge_in_e * constants.e
        plasma_frequency = math.sqrt(species.density * charge**2 / (constants.epsilon_0 * species.kilograms))
        return cls(species.density, math.cbrt(3 / (4 * math.pi * species.density)), 1 / plasma_frequency)

    @property
    def speed(self) -> float:
        return self.length / self.time

    def converted(self, expansion: Expansion) -> Expansion:
        """The same kernel for a distribution in the case's units."""
        if self == KernelUnits():
            return expansion
        adapted = partial(self._adapted, expansion.adapted) if expansion.adapted else None
        return replace(expansion, terms=tuple(map(self._term, expansion.terms)), adapted=adapted)

    def _adapted(
        self, adapted: Callable[[float, float], tuple[KernelTerm, ...]], density: float, temperature: float
    ) -> tuple[KernelTerm, ...]:
        return tuple(map(self._term, adapted(density / self.density, temperature / self.speed**2)))

    def _term(self, term: KernelTerm) -> KernelTerm:
        # omega is a squared speed over a density and a time. The tensor that tau multiplies is itself a squared speed.
        unit = (self.speed**2 if term.name == "sigma" else 1.0) / (self.density * self.time)
        profiles = partial(self._at_reduced_speeds, term.profiles)
        radial = partial(self._at_reduced_speeds, term.radial) if term.radial else None
        return replace(term, weights=unit * term.weights, profiles=profiles, radial=radial)

    def _at_reduced_speeds(self, function: Callable[[Array], Array], speeds: Array) -> Array:
        return function(speeds / self.speed)
