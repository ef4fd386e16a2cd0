"""Extrapolating one species' coefficients in time.

The polynomial is in s = 1 - exp(-t / tau), not in t, with tau of the order of the collision time. Over short steps that
is the same. But the coefficients settle exponentially, and over long steps a parabola in t would amplify their
every wobble until the method was unstable; in s, old values just lose their weight.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from parakin.support.arrays import Array
from parakin.support.lagrange import lagrange_weights

_SETTLING = 2.0  # 1 / tau, over the collision rate
_FORGETTING = 2.0  # the rate at which collisions erase a small error in f, over the rate at which f relaxes
_NEGLIGIBLE = 25.0  # as an exponent
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(24)


class Forecast:
    """Times are counted from the start of the step."""

    def __init__(self, collision_rate: float) -> None:
        self._collision_rate = collision_rate

    def remembers(self, time: float) -> bool:
        """Do the coefficients of this time still have any weight?"""
        return -time * _SETTLING * self._collision_rate < _NEGLIGIBLE

    def tells_apart(self, earlier: float, later: float) -> bool:
        """Are two times after the start far enough apart in s to interpolate between?"""
        return bool(self._clock(earlier) < 0.9 * self._clock(later))

    def weights(self, known: Sequence[float], time: ArrayLike) -> Array:
        """The weights of the coefficients of the known times, in the forecast for one time or for several."""
        remembered = [n for n, past in enumerate(known) if self.remembers(past)]
        nodes = self._clock([known[n] for n in remembered])
        if len(remembered) == len(known):
            return lagrange_weights(nodes, self._clock(time))
        weights = np.zeros((*np.shape(time), len(known)))
        weights[..., remembered] = lagrange_weights(nodes, self._clock(time))
        return weights

    def defect_weight(self, known: Sequence[float], step: float, relaxation_rate: float) -> float:
        """What a unit defect in the rate at the end of the step has added to f by then.

        It is the integral of the end's own weight, as in the method of Adams and Moulton, less what collisions have
        since erased. Without that decay, a step of many collision times would overshoot.
        """
        decay = _FORGETTING * relaxation_rate
        recent = step if decay * step < _NEGLIGIBLE else _NEGLIGIBLE / decay
        ages = recent * (_GAUSS_POINTS + 1) / 2
        of_the_end = self.weights([step, *known], step - ages)[:, 0]
        return float(recent / 2 * _GAUSS_WEIGHTS @ (of_the_end * np.exp(-decay * ages)))

    def _clock(self, time: ArrayLike) -> Array:
        if not self._collision_rate:
            return np.asarray(time)
        return np.asarray(-np.expm1(np.multiply(time, -_SETTLING * self._collision_rate)))
