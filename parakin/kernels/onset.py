"""A factor 1 - exp(-(t / time)^power) on the whole operator.

A scalar factor only changes the pace, so the solver steps an autonomous equation in the
*collision time*, the factor's integral. That is exact for every integrator.
"""

import math
from dataclasses import dataclass

from scipy.optimize import brentq
from scipy.special import gammainc


@dataclass(frozen=True)
class Onset:
    time: float
    power: float

    def collision_time(self, t: float) -> float:
        if t <= 0:
            return 0.0
        x, shape = math.exp(min(700, self.power * math.log(t / self.time))), 1 + 1 / self.power
        # Integrated by parts, so that nothing cancels at small t.
        return float(-t * math.expm1(-x) - self.time * math.gamma(shape) * gammainc(shape, x))

    def physical_time(self, collision_time: float) -> float:
        latest = collision_time + 1.01 * self.time * math.gamma(1 + 1 / self.power)
        return float(brentq(lambda t: self.collision_time(t) - collision_time, 0, latest, xtol=1e-300, maxiter=2000))
