"""What a time integrator is."""

import math
from dataclasses import dataclass

from parakin.collision.coefficients import Coefficients
from parakin.collision.survey import Survey
from parakin.parallel.domain import Domain
from parakin.stepping.equation import Equation
from parakin.support.arrays import Array
from parakin.support.errors import RunError

# A stable run on a coarse grid goes below zero by far less than this share of its peak, or of its mass.
DEEPEST_DIP = 0.25


class Unstable(RunError):
    """A step could not be taken. The state is still the one before it."""


@dataclass(frozen=True)
class Memory:
    """All that an integrator carries from one step to the next, and so all that a resumed run needs besides f."""

    proposal: float = math.inf  # the longest step to try next
    inner_proposal: float = math.inf
    times: tuple[float, ...] = ()  # of the earlier states, from now; the newest is first
    states: tuple[Array, ...] = ()


class Stepper:
    """Owns the buffers for one domain. `begin` gives it a distribution's equation, and later perhaps another's."""

    fields: int  # that it allocates, with its coefficients
    remedy = "use more grid.points, a smoother start, a longer grid.length, or the other scheme.form"

    def __init__(self, domain: Domain, tolerance: float) -> None:
        self.domain, self.tolerance = domain, tolerance
        self.coefficients = Coefficients(domain.shape)

    def begin(self, equation: Equation, memory: Memory = Memory()) -> None:
        self.equation, self.memory = equation, memory

    def advance(self, f: Array, span: float) -> float:
        """Take one step of at most `span`, in place; give its length. If it raises, f and `memory` are unchanged."""
        raise NotImplementedError

    def rate(self, f: Array, out: Array) -> None:
        """out = df/dt of the present state, in this integrator's buffers."""
        self.equation.evaluate(f, self.coefficients, out)

    def refuse_nonsense(self, before: Survey, after: Survey, negative_share: float = DEEPEST_DIP) -> None:
        if found := gone_negative(before, after, negative_share):
            raise Unstable(f"the solution went unstable ({found}); {self.remedy}")


def gone_negative(before: Survey, after: Survey, negative_share: float = DEEPEST_DIP) -> str:
    """What shows that a step has ended in nonsense, if anything does."""
    deep = not after.dip <= max(DEEPEST_DIP * before.peak, 1.001 * before.dip)
    heavy = not after.negative_mass <= max(negative_share * before.mass, 1.001 * before.negative_mass)
    found = f"min f = {-after.dip:.3g}, and {after.negative_mass / before.mass:.0%} of the mass is negative"
    return found if deep or heavy else ""


def piece_of(span: float, proposal: float) -> float:
    """Equal steps to the end of the span, so that the last is no sliver."""
    return span / max(1, math.ceil(span / proposal - 1e-9)) if span < 1e15 * proposal else proposal
