"""The coefficients of the second-order Runge-Kutta-Chebyshev method (Sommeijer, Shampine and Verwer, 1998).

With the usual damping, s stages are stable for a step of up to 0.65 s^2 over the stiffness.
"""

import bisect
from functools import cache
from typing import NamedTuple

USUAL_DAMPING = 2 / 13
# In collision times. Drag carries errors in from the tails, and a longer step would amplify them on the way.
LONGEST = 10.0
# With the usual damping the stable region is a thin strip. Drag moves eigenvalues off the real axis by about the
# collision rate, so steps longer than a collision time need a wider one.
_LONG_STEP_DAMPING = 8.0


class Tableau(NamedTuple):
    bound: float  # on step * stiffness
    rows: list[tuple[float, float, float, float]]  # weights on the two stages before, the last rate and the first
    times: list[float]  # of the stages, over the step


@cache
def tableau(stages: int, damping: float) -> Tableau:
    """The names w0, w1 and b are those of the paper."""
    w0 = 1 + damping / stages**2
    # The Chebyshev polynomials T_j at w0, and their first two derivatives.
    value = [1.0, w0]
    slope = [0.0, 1.0]
    curvature = [0.0, 0.0]
    for _ in range(stages - 1):
        curvature.append(4 * slope[-1] + 2 * w0 * curvature[-1] - curvature[-2])
        slope.append(2 * value[-1] + 2 * w0 * slope[-1] - slope[-2])
        value.append(2 * w0 * value[-1] - value[-2])
    w1 = slope[-1] / curvature[-1]
    b = [curvature[max(j, 2)] / slope[max(j, 2)] ** 2 for j in range(stages + 1)]
    rows = [(0.0, 0.0, 0.0, b[1] * w1)]
    for j in range(2, stages + 1):
        of_last_rate = 2 * b[j] * w1 / b[j - 1]
        of_first_rate = -(1 - b[j - 1] * value[j - 1]) * of_last_rate
        rows.append((2 * b[j] * w0 / b[j - 1], -b[j] / b[j - 2], of_last_rate, of_first_rate))
    times = [b[j] * w1 * slope[j] for j in range(1, stages)]
    return Tableau((1 + w0) / w1, rows, [*times, 1.0])


def stable_tableau(step: float, stiffness: float, collision_rate: float, most_stages: int) -> Tableau:
    """The one of fewest stages that is stable. Stronger damping may take up to twice `most_stages`."""
    damping = _LONG_STEP_DAMPING if step * collision_rate > 1.01 else USUAL_DAMPING
    counts = range(2, 2 * most_stages)
    index = bisect.bisect_left(counts, step * stiffness, key=lambda stages: tableau(stages, damping).bound)
    return tableau(counts.start + index, damping)
