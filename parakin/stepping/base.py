"""What a time integrator is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from parakin.collision.survey import Survey
from parakin.support.arrays import Array
from parakin.support.errors import RunError
from parakin.terms.equation import CellEquation

# A stable run on a coarse grid goes below zero by far less than this share of its peak, or of its mass.
DEEPEST_DIP = 0.25
REMEDY = "use more grid.points or a lower spacing, a smoother start, a longer box, or the other scheme.form"


class Unstable(RunError):
    """A step could not be taken. The state is still the one before it."""


@dataclass(frozen=True)
class Memory:
    """All that an integrator carries from one step to the next, and so all that a resumed run needs besides f."""

    proposal: float = math.inf  # the longest step to try next
    inner_proposal: float = math.inf  # the same for the steps within it
    times: tuple[float, ...] = ()  # of the earlier states, from now; the newest is first
    states: tuple[Array, ...] = ()


class Stepper:
    """An integrator, with its buffers. It serves each cell that its equation turns to."""

    vectors: int  # that it allocates, each in the layout of a cell
    coefficient_sets = 1
    remembered_states = 0  # the most in its `Memory`

    def __init__(self, equation: CellEquation, tolerance: float) -> None:
        self.equation = equation
        self.cell = equation.cell
        self.tolerance = tolerance
        self.memory = Memory()
        self.convolved = equation.new_convolved()

    def recall(self, memory: Memory) -> None:
        """Go on from this memory, and take over its arrays. An empty one starts afresh."""
        self.memory = memory

    def advance(self, f: Array, span: float) -> float:
        """Take one step of at most `span`, in place, and return its length. If it raises, nothing has changed."""
        raise NotImplementedError

    def rate(self, f: Array, out: Array) -> None:
        """Set out to df/dt, with this integrator's buffers for the coefficients."""
        self.equation.evaluate(f, self.convolved, out)


def refuse_negative(
    before: Sequence[Survey], after: Sequence[Survey], remedy: str = REMEDY, negative_share: float = DEEPEST_DIP
) -> None:
    """Raise if a step has taken any species so far below zero that it must be unstable."""
    for old, new in zip(before, after, strict=True):
        growth = max(1.0, new.mass / old.mass)  # by a source
        is_shallow = new.dip <= max(DEEPEST_DIP * growth * old.peak, 1.001 * old.dip)
        is_light = new.negative_mass <= max(negative_share * growth * old.mass, 1.001 * old.negative_mass)
        if not (is_shallow and is_light):
            found = f"min f = {-new.dip:.3g}, and {new.negative_mass / (growth * old.mass):.0%} of the mass is negative"
            raise Unstable(f"the solution went unstable ({found}); {remedy}")


def piece_of(span: float, proposal: float) -> float:
    """The length of equal steps to the end of the span, so that the last is no sliver."""
    if span >= 1e15 * proposal:  # too many to count
        return proposal
    return span / max(1, math.ceil(span / proposal - 1e-9))
