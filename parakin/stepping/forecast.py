"""Extrapolating the coefficients in time.

The polynomial is in s = 1 - exp(-t / tau), not in t, with tau of the order of the collision time. Over short steps that
is the same. But the coefficients settle exponentially, and over long steps a parabola in t would amplify their
every wobble until the method was unstable; in s, old values just lose their weight.
"""

import math
from collections.abc import Sequence

import numpy as np

_SETTLING = 2.0  # 1 / tau, over the collision rate
_FORGETTING = 2.0  # the rate at which collisions erase a small error in f, over the collision rate
_NEGLIGIBLE = 25.0  # as an exponent
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(24)


class Forecast:
    """Times are counted from the start of the step."""

    def __init__(self, collision_rate: float) -> None:
        self._rate = collision_rate

    def remembers(self, time: float) -> bool:
        return -time * _SETTLING * self._rate < _NEGLIGIBLE

    def tells_apart(self, earlier: float, later: float) -> bool:
        """For two times after the start."""
        return self._clock(earlier) < 0.9 * self._clock(later)

    def weights(self, known: Sequence[float], time: float) -> list[float]:
        """Lagrange's."""
        nodes, s = [self._clock(t) for t in known], self._clock(time)
        return [math.prod((s - other) / (node - other) for other in nodes if other != node) for node in nodes]

    def defect_weight(self, known: Sequence[float], step: float) -> float:
        """What a unit defect in the rate at the end of the step has added to f by then.

        It is the integral of the end's own Lagrange weight, as in the method of Adams and Moulton, less what collisions
        have since erased. Without that decay, a step of many collision times would overshoot.
        """
        decay = _FORGETTING * self._rate
        recent = step if decay * step < _NEGLIGIBLE else _NEGLIGIBLE / decay
        ages = recent * (_POINTS + 1) / 2
        shares = [self.weights([step, *known], step - age)[0] for age in ages]
        return float(recent / 2 * _WEIGHTS @ (shares * np.exp(-decay * ages)))

    def _clock(self, time: float) -> float:
        return -math.expm1(-_SETTLING * self._rate * time) if self._rate else time
