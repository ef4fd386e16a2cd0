"""Second-order Runge-Kutta-Chebyshev steps (Sommeijer, Shampine and Verwer, 1998).

Accuracy sets the step, and stiffness sets the number of stages: s stages are stable to 0.65 s^2 / stiffness.
"""

import bisect
import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from parakin.parallel.domain import Portion
from parakin.stepping.base import Unstable, piece_of
from parakin.stepping.control import MAX_REJECTIONS, Ladder, collapse
from parakin.stepping.fields import chebyshev_error, chebyshev_stage, over_nodes, relative_size
from parakin.support.arrays import Array

# With the usual damping the stable region is a thin strip. Drag moves eigenvalues off the real axis by about the
# collision rate, so steps longer than a collision time need a wider one.
_DAMPING, _LONG_STEP_DAMPING = 2 / 13, 8.0
# A step this far below the limit of forward Euler is no longer held back by anything that the grid can resolve.
_COLLAPSED = 1e-9

Rate = Callable[[float, Array, Array], None]  # (time from the start of the step, f, out)


class Paced(Protocol):
    dip_allowance: float
    collision_rate: float


class Owner(Protocol):
    """The integrator that the stages work for."""

    remedy: str

    @property
    def equation(self) -> Paced: ...


class Tableau(NamedTuple):
    bound: float  # on step * stiffness
    rows: list[tuple[float, float, float, float]]  # weights on the two stages before, the last rate and the first
    times: list[float]  # of the stages, over the step


@cache
def tableau(stages: int, damping: float) -> Tableau:
    w0 = 1 + damping / stages**2
    value, slope, bend = [1.0, w0], [0.0, 1.0], [0.0, 0.0]  # of the Chebyshev polynomials at w0
    for _ in range(stages - 1):
        bend.append(4 * slope[-1] + 2 * w0 * bend[-1] - bend[-2])
        slope.append(2 * value[-1] + 2 * w0 * slope[-1] - slope[-2])
        value.append(2 * w0 * value[-1] - value[-2])
    w1 = slope[-1] / bend[-1]
    b = [bend[max(j, 2)] / slope[max(j, 2)] ** 2 for j in range(stages + 1)]
    rows = [(0.0, 0.0, 0.0, b[1] * w1)]
    for j in range(2, stages + 1):
        rate = 2 * b[j] * w1 / b[j - 1]
        rows.append((2 * b[j] * w0 / b[j - 1], -b[j] / b[j - 2], rate, -(1 - b[j - 1] * value[j - 1]) * rate))
    return Tableau((1 + w0) / w1, rows, [*(b[j] * w1 * slope[j] for j in range(1, stages)), 1.0])


def stages_for(step: float, stiffness: float, collision_rate: float, most: int) -> Tableau:
    return fewest_stages(step * stiffness, _DAMPING if step * collision_rate < 1.01 else _LONG_STEP_DAMPING, most)


def fewest_stages(reach: float, damping: float, most: int) -> Tableau:
    """That are stable for this step * stiffness. `most` is the limit at the usual damping."""
    fewest = bisect.bisect_left(range(2, 2 * most), reach, key=lambda stages: tableau(stages, damping).bound)
    return tableau(2 + fewest, damping)


class Stages:
    """Steps `state` on, and keeps its rate in `rate`. The caller sets both at first."""

    FIELDS = 5

    def __init__(self, domain: Portion, most: int, dip_tolerance: float) -> None:
        self._domain, self._most, self.dip_tolerance = domain, most, dip_tolerance
        self.state, self.rate, self.spare, self._last, self._older = (domain.zeros() for _ in range(Stages.FIELDS))

    def first_proposal(self, tolerance: float, ladder: Ladder) -> float:
        change = relative_size(self._domain, self.state, self.rate)
        if change == math.inf:
            raise Unstable("the operator is not finite; check the size of the kernel and of the start")
        return ladder(tolerance ** (1 / 3) / change / 2) if change else math.inf

    def step(
        self, owner: Owner, rate: Rate, stiffness: float, span: float, proposal: float, tolerance: float
    ) -> tuple[float, float]:
        """One step of at most `span`. Gives its length, and the next proposal."""
        ladder = Ladder(collision_rate := owner.equation.collision_rate)
        if not math.isfinite(stiffness):
            raise Unstable("the operator is not finite; check the size of the kernel and of the start")
        if stiffness:
            proposal = min(proposal, ladder(tableau(self._most, _DAMPING).bound / stiffness))
        for rejections in range(MAX_REJECTIONS):
            step = piece_of(span, proposal)
            error, deepening = self._attempt(rate, step, stiffness, collision_rate)
            error /= tolerance
            if deepening > owner.equation.dip_allowance * self.dip_tolerance:
                error = max(error, 5.0)
            proposal = ladder.after(step, proposal, error, 3, 1.0 if rejections else 3.0)
            if error <= 1:
                self.state, self._last, self.rate, self.spare = self._last, self.state, self.spare, self.rate
                return step, proposal
            if proposal * stiffness < _COLLAPSED:
                break
        raise collapse(step, owner.remedy)

    def _attempt(self, rate: Rate, step: float, stiffness: float, collision_rate: float) -> tuple[float, float]:
        return self._take(rate, step, stages_for(step, stiffness, collision_rate, self._most))

    def _take(self, rate: Rate, step: float, scheme: Tableau) -> tuple[float, float]:
        """Leave the new state in self._last and its rate in self.spare. Gives the error, and how much deeper f dips."""
        previous = older = self.state
        slope = self.rate
        for (a, b, c, d), time in zip(scheme.rows, scheme.times, strict=True):
            weights = a, b, c * step, d * step
            over_nodes(
                self._domain, chebyshev_stage, self._older, previous, older, self.state, slope, self.rate, weights
            )
            self._last, self._older = self._older, self._last
            previous, older, slope = self._last, previous, self.spare
            rate(time * step, self._last, self.spare)
        parts = np.array(over_nodes(self._domain, chebyshev_error, self._last, self.state, self.spare, self.rate, step))
        error, whole = self._domain.sum(parts[:, :2].sum(axis=0))
        dip, old_dip, peak = self._domain.max(parts[:, 2:].max(axis=0))
        return float(error / whole) if math.isfinite(error) else math.inf, float((dip - old_dip) / peak)
