"""The default method: second-order Runge-Kutta-Chebyshev (Sommeijer, Shampine and Verwer, 1998).

Accuracy sets the step, and stiffness sets the number of stages: s stages are stable to 0.65 s^2 / stiffness.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev

from parakin.collision.operator import LogForm, Operator
from parakin.stepping.base import Stepper, Unstable
from parakin.support.arrays import Array
from parakin.support.compiling import compiled

MAX_STAGES = 24
_DAMPING = 2 / 13
_MAX_REJECTIONS = 40
_RUNGS_PER_DOUBLING = 8
_DIP = 1e-2  # how far a step may deepen the most negative value, over tolerance * max f


@cache
def _tableau(stages: int) -> tuple[float, list[tuple[float, float, float, float]]]:
    """The stability bound, and each stage's weights on the two stages before, the last rate and the first rate."""
    w0 = 1 + _DAMPING / stages**2
    value, slope, bend = np.array([[Chebyshev.basis(j).deriv(d)(w0) for j in range(stages + 1)] for d in range(3)])
    w1 = slope[-1] / bend[-1]
    b = [bend[max(j, 2)] / slope[max(j, 2)] ** 2 for j in range(stages + 1)]
    rows = [(0.0, 0.0, 0.0, b[1] * w1)]
    for j in range(2, stages + 1):
        rate = 2 * b[j] * w1 / b[j - 1]
        rows.append((2 * b[j] * w0 / b[j - 1], -b[j] / b[j - 2], rate, -(1 - b[j - 1] * value[j - 1]) * rate))
    return (1 + w0) / w1, rows


@compiled
def _stage(
    older: Array, last: Array, start: Array, rate: Array, first_rate: Array, row: tuple[float, ...], step: float
) -> None:
    """Overwrite `older` with the next stage. Written in increments, so that round-off cannot drain the mass."""
    for i in range(start.size):
        moved = row[0] * (last[i] - start[i]) + row[1] * (older[i] - start[i])
        older[i] = start[i] + (moved + step * (row[2] * rate[i] + row[3] * first_rate[i]))


@compiled
def _local_error(new: Array, old: Array, rate: Array, first_rate: Array, step: float) -> tuple[float, float]:
    """The L1 norms of the error estimate and of f."""
    error = size = 0.0
    for i in range(old.size):
        error += abs(0.8 * (old[i] - new[i]) + 0.4 * step * (rate[i] + first_rate[i]))
        size += abs(old[i])
    return error, size


def _on_ladder(step: float) -> float:
    """Round down to fixed rungs, so that round-off, and hence the rank count, does not change the steps."""
    return float(2 ** (math.floor(_RUNGS_PER_DOUBLING * math.log2(step) + 0.01) / _RUNGS_PER_DOUBLING))


class Adaptive(Stepper):
    def __init__(self, operator: Operator, tolerance: float) -> None:
        super().__init__(operator, tolerance)
        self._first_rate, self._rate, self._last, self._older = self.domain.zeros(4)
        self._rate_is_for = -1  # the operator's count of evaluations when it last saw the accepted state

    def advance(self, f: Array, span: float) -> float:
        if self._rate_is_for != self.operator.evaluations:
            self.operator(f, self._first_rate)
        if self.proposal == math.inf:
            change, size = self.domain.sum([np.abs(x, out=self._rate).sum() for x in (self._first_rate, f)])
            self.proposal = _on_ladder(min(self.tolerance ** (1 / 3) * size / max(change, 1e-30 * size) / 2, span))
        stiffness = self.operator.stiffness(f, self._first_rate, self._piece_of(span))
        if not math.isfinite(stiffness):
            raise Unstable("the operator is not finite; check the size of the kernel and of the start")
        self.proposal = min(self.proposal, _on_ladder(_tableau(MAX_STAGES)[0] / max(stiffness, 1e-30)))

        for rejections in range(_MAX_REJECTIONS):
            step = self._piece_of(span)
            stages = next((s for s in range(2, MAX_STAGES) if _tableau(s)[0] >= step * stiffness), MAX_STAGES)
            error = self._attempt(f, step, stages)
            growth = min(max(0.85 / max(error, 1e-9) ** (1 / 3), 0.25), 1.0 if rejections else 3.0)
            if error <= 1:
                # A step cut short by an output time says nothing against the longer proposal.
                self.proposal = max(_on_ladder(step * growth), self.proposal if growth >= 3 else 0)
                f[...] = self._last
                self._first_rate, self._rate = self._rate, self._first_rate
                self._rate_is_for = self.operator.evaluations
                return step
            self.proposal = _on_ladder(step * growth)
        raise Unstable('no step is accurate enough; use more grid.points, or time.method = "implicit"')

    def _attempt(self, f: Array, step: float, stages: int) -> float:
        """Leave the new state in self._last and its rate in self._rate; return the error over the tolerance."""
        start, rate, first_rate = f.ravel(), self._rate.ravel(), self._first_rate.ravel()
        self._last[...], self._older[...], self._rate[...] = f, f, 0
        with np.errstate(over="ignore", invalid="ignore"):
            for row in _tableau(stages)[1]:
                _stage(self._older.ravel(), self._last.ravel(), start, rate, first_rate, row, step)
                self._last, self._older = self._older, self._last
                self.operator(self._last, self._rate)
        error, size = self.domain.sum(_local_error(self._last.ravel(), start, rate, first_rate, step))
        error = error / size / self.tolerance if math.isfinite(error) else math.inf
        if isinstance(self.operator, LogForm):
            # Negative values grow from the tails inwards, where no norm of the error sees them.
            dip, old_dip, peak = self.domain.max([-self._last.min(), -f.min(), f.max()])
            if dip > old_dip + _DIP * self.tolerance * peak:
                return max(error, 5.0)
        return float(error)
