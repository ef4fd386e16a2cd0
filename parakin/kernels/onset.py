"""A factor on the whole operator, which rises from zero as the particles' correlations form.

A scalar factor only changes the pace, so the solver steps an autonomous equation in the
*collision time*, the factor's integral. That is exact for every integrator.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammainc

from parakin.kernels.coupling import between, coupling_of
from parakin.plasma.distributions import PAPER_TEMPERATURE
from parakin.support.arrays import Array

_LARGEST_EXPONENT = 700  # whose exponential does not overflow


@dataclass(frozen=True)
class Onset:
    """The factor 1 - exp(-(t / time)^power)"""

    time: float
    power: float

    def at(self, density: float, temperature: float) -> Self:
        return self

    def collision_time(self, t: float) -> float:
        """The integral of the factor up to the time t."""
        if t <= 0:
            return 0.0
        x = math.exp(min(_LARGEST_EXPONENT, self.power * math.log(t / self.time)))
        shape = 1 + 1 / self.power
        # Integrated by parts, so that nothing cancels at small t.
        return float(-t * math.expm1(-x) - self.time * math.gamma(shape) * gammainc(shape, x))

    def physical_time(self, collision_time: float) -> float:
        """The time at which the integral of the factor has this value."""
        latest = collision_time + 1.01 * self.time * math.gamma(1 + 1 / self.power)
        return float(brentq(lambda t: self.collision_time(t) - collision_time, 0, latest, xtol=1e-300, maxiter=2000))


@dataclass(frozen=True)
class Overshoot:
    """A factor that may pass 1 and ring, as a table for each coupling: linear between its times, and 1 from the last.

    Its methods speak of the plasma with this `density` and `temperature`.
    """

    couplings: Array
    times: Array  # from 0, in units of 1 / omega_p
    factors: Array  # [coupling, time]; none is negative
    density: float = 1.0
    temperature: float = PAPER_TEMPERATURE

    def at(self, density: float, temperature: float) -> Self:
        return replace(self, density=density, temperature=temperature)

    @cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        """The times, the factors, and their integrals."""
        coupling = coupling_of(self.density, self.temperature)
        times = self.times / math.sqrt(self.density)
        factors = between(self.couplings, np.ones_like(times), self.factors, coupling)
        return times, factors, np.r_[0, np.cumsum(np.diff(times) * (factors[1:] + factors[:-1]) / 2)]

    def collision_time(self, t: float) -> float:
        """The integral of the factor up to the time t."""
        if t <= 0:
            return 0.0
        times, factors, integrals = self._table
        last = int(times.searchsorted(t)) - 1
        return float(integrals[last] + (t - times[last]) * (factors[last] + np.interp(t, times, factors)) / 2)

    def physical_time(self, collision_time: float) -> float:
        """The time at which the integral of the factor has this value."""
        times, _, integrals = self._table
        if collision_time >= integrals[-1]:
            return float(times[-1] + collision_time - integrals[-1])
        return float(brentq(lambda t: self.collision_time(t) - collision_time, 0, times[-1], xtol=1e-300, maxiter=2000))
