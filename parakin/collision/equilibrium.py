"""What collisions never change in one distribution: its invariants, and the Maxwellian that has them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from parakin.collision.invariants import local_moments
from parakin.parallel.domain import Domain
from parakin.plasma.box import Box
from parakin.support.arrays import Array

# In spacings. A colder distribution has no width on the grid, but still needs a unit of velocity.
_NARROWEST = 0.25
_MAX_ITERATIONS, _SOLVED = 60, 1e-14


@dataclass(frozen=True)
class Maxwellian:
    """The product of one factor for each axis, all as [axis, node]. Its sums over the grid give the invariants."""

    factors: Array  # zero if no Maxwellian on this grid has them
    logarithms: Array  # of the factors, up to a constant
    slopes: Array  # the exact derivatives of the logarithms


@dataclass(frozen=True)
class Equilibrium:
    box: Box
    mass: float
    mean: Array
    variance: float  # of the velocity, as the mean over the axes

    @classmethod
    def of(cls, domain: Domain, f: Array) -> Self:
        moments = domain.sum(local_moments(domain, f))
        mass, mean = float(moments[0]), moments[1:4] / moments[0]
        return cls(domain.box, mass, mean, float((moments[4:] / mass - mean**2).mean()))

    @property
    def temperature(self) -> float:
        return max(self.variance, (_NARROWEST * self.box.spacing) ** 2)

    @property
    def thermal_speed(self) -> float:
        return math.sqrt(self.temperature)

    @cached_property
    def velocities(self) -> Array:
        """[axis, node], from the mean and in thermal speeds."""
        return (self.box.nodes - self.mean[:, None]) / self.thermal_speed

    def edge_share(self, layers: int) -> float:
        """The Maxwellian on the outer `layers` of the box, over its peak."""
        c = self.velocities
        return math.exp(-(max(0.0, min(-c[:, layers - 1].max(), c[:, -layers].min())) ** 2) / 2)

    @cached_property
    def maxwellian(self) -> Maxwellian:
        """exp(b . c + g |c|^2), by Newton's method: a box's edge and a coarse grid both move b and g."""
        c = self.velocities
        powers = np.cumprod([c] * 4, axis=0)
        exponents = np.array([0, 0, 0, -0.5])
        logarithms, shares, cost = _normalised(c, exponents)
        for _ in range(_MAX_ITERATIONS if self.variance == self.temperature else 0):
            first, second, third, fourth = (shares * powers).sum(axis=2)
            misfit = np.array([*first, second.sum() - 3])
            if abs(misfit).max() < _SOLVED:
                slopes = (exponents[:3, None] + 2 * exponents[3] * c) / self.thermal_speed
                return Maxwellian(shares * np.cbrt(self.mass) / self.box.spacing, logarithms, slopes)
            hessian = np.diag([*(second - first**2), (fourth - second**2).sum()])
            hessian[3, :3] = hessian[:3, 3] = third - first * second
            change = np.linalg.lstsq(hessian, misfit)[0]
            while (trial := _normalised(c, exponents - change))[2] > cost + 1e-12:
                change /= 2
            exponents -= change
            logarithms, shares, cost = trial
        return Maxwellian(0 * c, -(c**2) / 2, -c / self.thermal_speed)


def _normalised(c: Array, exponents: Array) -> tuple[Array, Array, float]:
    """The logarithms of the factors, their shares, and a convex function that is least where the moments are right."""
    logarithms = exponents[:3, None] * c + exponents[3] * c**2
    top = logarithms.max(axis=1, keepdims=True)
    values = np.exp(logarithms - top)
    sums = values.sum(axis=1, keepdims=True)
    return logarithms, values / sums, float((top + np.log(sums)).sum() - 3 * exponents[3])
