"""What acts on a plasma, with no grid yet. Both a run and its plan are made from this."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from parakin.collision.scheme import Discretisation
from parakin.kernels.base import Expansion
from parakin.kernels.pace import collision_rate
from parakin.parallel.layout import Layout
from parakin.plasma.composition import Composition
from parakin.plasma.fluids import Fluids
from parakin.support.arrays import Array
from parakin.terms.applied_field import AppliedField
from parakin.terms.gyration import Gyration
from parakin.terms.term import Term

_FASTEST_DRIFT = 0.5  # in thermal speeds, about which a species gyrates


@dataclass(frozen=True)
class Physics:
    plasma: Composition
    scheme: Discretisation
    has_collisions: bool
    kernel: Expansion | None  # of a lone species. Several species collide by Landau's kernel, with their own strengths.
    terms: Sequence[Sequence[Term]]  # of each species, beside its collisions
    coarsening: int = 1  # the spacing of the coefficients over that of f

    @property
    def is_driven(self) -> bool:
        return any(self.terms)

    @property
    def acts_in_cells(self) -> bool:
        return self.has_collisions or self.is_driven

    @property
    def is_isolated(self) -> bool:
        """Is there one species, with nothing to change its density, flow or temperature in a cell?

        It then relaxes to a Maxwellian that is known from the start, and its entropy cannot fall.
        """
        return len(self.terms) == 1 and not self.is_driven

    @cached_property
    def gyrations(self) -> dict[int, Gyration]:
        """Those of the species that a magnetic field turns. A plasma that is symmetric about the field has none."""
        return {a: term for a, own in enumerate(self.terms) for term in own if isinstance(term, Gyration)}

    def with_gyration(self, variances: Array) -> Self:
        """The same, with the plasma's magnetic field acting on every charge that moves. `variances` are the start's.

        The gyration takes over an electric field across the magnetic one, unless their drift is too fast for a box
        to hold circles about it. As two terms they would nearly cancel, and in a strong field leave only their errors.
        """
        plasma = self.plasma
        axis = plasma.magnetic_axis
        if axis is None:
            return self
        drift = drift_across(plasma)
        terms = list(self.terms)
        for a in plasma.moving:
            frequency = float(plasma.gyrofrequencies[a])
            if not frequency:
                continue
            if drift @ drift < _FASTEST_DRIFT**2 * variances[a]:
                terms[a] = (*_along_the_field(terms[a], axis), Gyration(axis, frequency, tuple(drift.tolist())))
            else:
                terms[a] = (*terms[a], Gyration(axis, frequency))
        return replace(self, terms=terms)

    def without_gyration(self) -> Self:
        if not self.gyrations:
            return self
        return replace(self, terms=[[term for term in own if not isinstance(term, Gyration)] for own in self.terms])

    def gyration_bytes(self, layouts: Sequence[Layout]) -> int:
        """The memory of one rank. The species take turns."""
        return max((Gyration.bytes(layouts[a]) for a in self.gyrations), default=0)

    def collision_rates(self, fluids: Fluids) -> Array:
        """For each species, the fastest rate at which collisions change a thermal particle's velocity."""
        if not self.has_collisions:
            return np.zeros(len(self.terms))
        if self.kernel:
            return np.array([collision_rate(self.kernel, fluids.densities[0], fluids.variances[0])])
        return self.plasma.collision_rates(fluids)

    def drag_rates(self, fluids: Fluids, collision_rates: Array) -> Array:
        """For each species, the rate of friction alone. Among equal masses it is half of the collision rate."""
        if len(self.terms) == 1 or not self.has_collisions:
            return collision_rates / 2
        return self.plasma.drag_rates(fluids)

    def driving_rate(self, fluids: Fluids) -> float:
        """The highest rate at which the terms beside collisions change any species."""
        return _highest_pace(self.terms, fluids)

    def rate_beside_the_field(self, fluids: Fluids) -> float:
        """The same without the applied fields, which friction may balance."""
        others = [[term for term in own if not isinstance(term, AppliedField | Gyration)] for own in self.terms]
        return _highest_pace(others, fluids)


def drift_across(plasma: Composition) -> Array:
    """E x B / B^2, of a plasma in a magnetic field."""
    strength = sum(plasma.magnetic_field)
    return np.asarray(np.cross(plasma.applied_field, np.divide(plasma.magnetic_field, strength)) / strength)


def _along_the_field(terms: Sequence[Term], axis: int) -> Iterator[Term]:
    """The terms, less any electric field across this axis."""
    for term in terms:
        if not isinstance(term, AppliedField):
            yield term
        elif term.acceleration[axis]:
            x, y, z = (own if k == axis else 0.0 for k, own in enumerate(term.acceleration))
            yield AppliedField((x, y, z))


def _highest_pace(terms: Sequence[Sequence[Term]], fluids: Fluids) -> float:
    return max(
        sum(term.pace(math.sqrt(variance)) for term in own)
        for own, variance in zip(terms, fluids.variances, strict=True)
    )
