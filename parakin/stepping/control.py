"""Choosing steps from error estimates, in a way that neither round-off nor the units can change."""

import math

from parakin.stepping.base import Unstable

MAX_REJECTIONS = 40
_RUNGS_PER_DOUBLING = 8
_SAFETY, _STEEPEST_CUT, _COLLAPSED = 0.85, 0.25, 1e-6


class Ladder:
    """Steps are rounded down to fixed rungs, counted in collision times."""

    def __init__(self, collision_rate: float) -> None:
        self._unit = 1 / collision_rate if 0 < collision_rate < math.inf else 1.0

    def __call__(self, step: float) -> float:
        if step == math.inf:
            return step
        rung = math.floor(_RUNGS_PER_DOUBLING * math.log2(step / self._unit) + 0.01)
        return float(self._unit * 2 ** (rung / _RUNGS_PER_DOUBLING))

    def after(self, step: float, proposal: float, error: float, order: int, most: float) -> float:
        """The next proposal, at most `most` times the step. `error` is over the tolerance, and goes as step^order."""
        growth = min(max(_SAFETY / max(error, 1e-12) ** (1 / order), _STEEPEST_CUT), most)
        # A step cut short by an output time says nothing against the longer proposal.
        return max(self(step * growth), proposal if growth == most > 1 else 0)


def has_collapsed(step: float, span: float, collision_rate: float) -> bool:
    """Is the step nothing against both the collision time and what is left to do?"""
    return step < _COLLAPSED * span and step * collision_rate < _COLLAPSED**1.5


def collapse(step: float, remedy: str) -> Unstable:
    return Unstable(f"the step has collapsed to {step:.2g}; {remedy}")
