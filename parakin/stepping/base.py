"""What a time integrator is."""

import math

from parakin.collision.operator import Operator
from parakin.support.arrays import Array
from parakin.support.errors import RunError


class Unstable(RunError):
    """A step could not be taken. The state is still the one before it."""


class Stepper:
    """`proposal` is the longest step to try next. It is all that a resumed run needs besides f."""

    def __init__(self, operator: Operator, tolerance: float) -> None:
        self.operator, self.domain, self.tolerance = operator, operator.domain, tolerance
        self.proposal = math.inf

    def advance(self, f: Array, span: float) -> float:
        """Take one step of at most `span`, in place, and return its length."""
        raise NotImplementedError

    def _piece_of(self, span: float) -> float:
        """Equal steps to the end of the span, so that the last is no sliver."""
        return span / max(1, math.ceil(span / self.proposal - 1e-9))
