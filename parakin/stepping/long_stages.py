"""Chebyshev steps that span tens or thousands of collision times, as those of electrons do while their ions heat.

Drag carries errors in from the tails, and a long step amplifies them on the way, though no mode is unstable. Stronger
damping puts that off, and a limit on the step avoids it. Without the limit, the step keeps being cut back.
"""

import numpy as np

from parakin.stepping.fields import relative_size
from parakin.stepping.stages import Rate, Stages, Tableau, fewest_stages, stages_for
from parakin.support.arrays import Array

DRAG_TIMES = 20.0  # the longest step. 32 points at order 8 bear about 24, and coarser grids more.
_LONG, _DAMPING = 10.0, 32.0  # in collision times; and for steps beyond that
_SAMPLED = (0.25, 0.75, 1.0)  # of the step
_ERROR = 0.25  # of the third divided difference. A slow mode truly errs by 0.14 of it, and a stiff one by less.


def long_stages_for(step: float, stiffness: float, collision_rate: float, most: int) -> Tableau:
    if step * collision_rate > _LONG:
        return fewest_stages(step * stiffness, _DAMPING, most)
    return stages_for(step, stiffness, collision_rate, most)


class LongStages(Stages):
    """New coefficients shift the stiff modes a little. The usual estimate of the error multiplies that shift by the
    step times their rate. One from the stages themselves does not, so the smaller of the two counts."""

    FIELDS = Stages.FIELDS + 1

    def _attempt(self, rate: Rate, step: float, stiffness: float, collision_rate: float) -> tuple[float, float]:
        scheme = long_stages_for(step, stiffness, collision_rate, self._most)
        if step * collision_rate <= _LONG or len(scheme.times) < 4 * len(_SAMPLED):
            return self._take(rate, step, scheme)
        times = [0.0, *(min(scheme.times, key=lambda time: abs(time - share)) for share in _SAMPLED)]
        weights = {t * step: _ERROR / np.prod([t - other for other in times if other != t]) for t in times}
        difference = weights.pop(0.0) * self.state

        def sampling(time: float, state: Array, out: Array) -> None:
            if time in weights:
                np.add(difference, np.multiply(state, weights[time], out=out), out=difference)
            rate(time, state, out)

        error, deepening = self._take(sampling, step, scheme)
        return min(error, relative_size(self._domain, self.state, difference)), deepening
