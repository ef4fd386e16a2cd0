"""What collisions never change in one distribution: its invariants, and the Maxwellian that has them."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from parakin.collision.coefficients import Slope
from parakin.collision.invariants import local_moments
from parakin.parallel.domain import Domain
from parakin.plasma.box import Box
from parakin.plasma.fluids import Fluids
from parakin.support.arrays import Array

_NEWTON_STEPS = 60  # a fit that needs more has no solution on this grid
_SINGULAR = 1e-15  # a direction of the fit that is this much weaker than the strongest is left alone
_SOLVED = 1e-14  # the misfit of the moments, in thermal units
_COST_ROUND_OFF = 1e-12  # a step of the fit may raise its cost by this much


@dataclass(frozen=True)
class Maxwellian:
    """A product of one factor for each axis, all like `Box.node_table`. Its sums over the grid are the invariants."""

    factors: Array  # zero if no Maxwellian on this grid has them
    logarithms: Array  # of the factors, up to a constant
    slopes: Array  # the exact derivatives of the logarithms


@dataclass(frozen=True)
class Equilibrium:
    """The mass, mean velocity and variance of a distribution in a box, and what follows from those alone."""

    box: Box
    mass: float
    mean: Array
    variance: float  # of the velocity, as the mean over the axes

    @classmethod
    def of(cls, domain: Domain, f: Array) -> Self:
        """Measure f, over all ranks."""
        moments = domain.sum(local_moments(domain, f))
        mass = float(moments[0])
        mean = moments[1:4] / moments[0]
        return cls(domain.box, mass, mean, float((moments[4:] / mass - mean**2).mean()))

    @classmethod
    def of_species(cls, box: Box, fluids: Fluids, a: int) -> Self:
        return cls(box, float(fluids.densities[a]), fluids.flows[a], float(fluids.variances[a]))

    @property
    def temperature(self) -> float:
        """The variance, or the least that the grid can tell from zero."""
        return max(self.variance, self.box.least_temperature)

    @property
    def thermal_speed(self) -> float:
        return math.sqrt(self.temperature)

    @cached_property
    def velocities(self) -> Array:
        """The box's `node_table`, from the mean and in thermal speeds."""
        return np.asarray((self.box.node_table - self.mean[:, None]) / self.thermal_speed)

    def velocities_at_depth(self, depth: int) -> Array:
        """[axis, end]: those of the nodes that have this many beyond them."""
        indices = np.array([[depth, count - 1 - depth] for count in self.box.shape])
        return np.take_along_axis(self.velocities, indices, axis=1)

    @cached_property
    def slope(self) -> Slope:
        """grad log M, of the fitted Maxwellian."""
        slopes = self.maxwellian.slopes
        nodes = self.box.node_table[0]
        curvature = float((slopes[0, -1] - slopes[0, 0]) / (nodes[-1] - nodes[0]))
        x, y, z = (slopes[:, 0] - curvature * self.box.node_table[:, 0]).tolist()
        return Slope(x, y, z, curvature)

    def write_gaussian(self, domain: Domain, out: Array) -> None:
        """Write the Maxwellian of an unbounded grid on a rank's block. Unlike the fitted one, it always exists."""
        x, y, z = (np.exp(-(c[own] ** 2) / 2) for c, own in zip(self.velocities, domain.slices, strict=True))
        np.multiply(np.outer(x, y)[..., None], self.mass / (2 * np.pi * self.temperature) ** 1.5 * z, out=out)

    def edge_share(self, layers: int) -> float:
        """The Maxwellian on the outer `layers` of the box, over its peak."""
        nearest = (self.velocities_at_depth(layers - 1) * [-1, 1]).min()
        return math.exp(-(max(0.0, nearest) ** 2) / 2)

    @cached_property
    def maxwellian(self) -> Maxwellian:
        """Fit exp(b . c + g |c|^2) by Newton's method, since a box's edge and a coarse grid both move b and g."""
        c = self.velocities
        no_fit = Maxwellian(np.zeros_like(c), -(c**2) / 2, -c / self.thermal_speed)
        if self.variance != self.temperature:
            return no_fit
        powers = np.cumprod([c] * 4, axis=0)
        fit_of = partial(_Fit.of, c, self.box.is_node)
        fit = fit_of(np.array([0, 0, 0, -0.5]))
        for _ in range(_NEWTON_STEPS):
            first, second, third, fourth = (fit.shares * powers).sum(axis=2)
            misfit = np.array([*first, second.sum() - 3])
            if abs(misfit).max() < _SOLVED:
                slopes = (fit.exponents[:3, None] + 2 * fit.exponents[3] * c) / self.thermal_speed
                spacings = np.array(self.box.spacings)[:, None]
                return Maxwellian(fit.shares * np.cbrt(self.mass) / spacings, fit.logarithms, slopes)
            hessian = np.diag([*(second - first**2), (fourth - second**2).sum()])
            hessian[3, :3] = hessian[:3, 3] = third - first * second
            change = lapack.dgelss(hessian, misfit, cond=_SINGULAR)[1]  # numpy's lstsq takes five times as long
            trial = fit_of(fit.exponents - change)
            while trial.cost > fit.cost + _COST_ROUND_OFF:
                change /= 2
                trial = fit_of(fit.exponents - change)
            fit = trial
        return no_fit


class _Fit(NamedTuple):
    """One guess at the Maxwellian."""

    exponents: Array  # b and then g
    logarithms: Array  # [axis, node], of the factors
    shares: Array  # the factors, each scaled to sum to 1
    cost: float  # a convex function of the exponents, which is least where the moments are right

    @classmethod
    def of(cls, c: Array, is_node: Array, exponents: Array) -> Self:
        logarithms = exponents[:3, None] * c + exponents[3] * c**2
        on_nodes = np.where(is_node, logarithms, -np.inf)
        top = on_nodes.max(axis=1, keepdims=True)
        values = np.exp(on_nodes - top)
        sums = values.sum(axis=1, keepdims=True)
        cost = float((top + np.log(sums)).sum() - 3 * exponents[3])
        return cls(exponents, logarithms, values / sums, cost)
