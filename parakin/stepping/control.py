"""Choosing steps from error estimates, in a way that neither round-off nor the units can change."""

import math

from parakin.stepping.base import REMEDY, Unstable

MAX_REJECTIONS = 40
_RUNGS_PER_DOUBLING = 8
_SAFETY = 0.85  # a step aims a little below the tolerance, so that few are rejected
_STEEPEST_CUT = 0.25
_COLLAPSED = 1e-6


class Ladder:
    """Rounds steps down to fixed rungs, which are counted from one over a rate of the problem."""

    def __init__(self, rate: float) -> None:
        self._unit = 1 / rate if 0 < rate < math.inf else 1.0

    def __call__(self, step: float) -> float:
        if step == math.inf:
            return step
        rung = math.floor(_RUNGS_PER_DOUBLING * math.log2(step / self._unit) + 0.01)
        return float(self._unit * 2 ** (rung / _RUNGS_PER_DOUBLING))

    def after(self, step: float, proposal: float, error: float, order: int, most_growth: float) -> float:
        """The proposal that follows a step. `error` is over the tolerance, and goes as step^order."""
        ideal_growth = _SAFETY / max(error, 1e-12) ** (1 / order)
        growth = min(max(ideal_growth, _STEEPEST_CUT), most_growth)
        if growth == most_growth > 1:
            # A step that an output time has cut short says nothing against the longer proposal.
            return max(self(step * growth), proposal)
        return self(step * growth)


def has_collapsed(step: float, span: float, pace: float) -> bool:
    """Is the step nothing against both the equation's own time and what is left to do?"""
    return step < _COLLAPSED * span and step * pace < _COLLAPSED**1.5


def collapse(step: float, cause: str = "") -> Unstable:
    detail = f" ({cause})" if cause else ""
    return Unstable(f"the step has collapsed to {step:.2g}{detail}; {REMEDY}")
