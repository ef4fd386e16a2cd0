"""Collisions in one cell over one step of the splitting, with a single convolution.

Streaming changes the coefficients between steps, so earlier ones are of no use. Instead this predicts f for the
middle of the step, convolves that, and integrates the local equation under those coefficients. The prediction is a
relaxation to the Maxwellian at the collision rate, plus the `surplus` by which the cell's last step differed from such
a relaxation. That is good to first order, which makes the step second order, and it stays good for long steps.
"""

import math

import numpy as np

from parakin.collision.coefficients import PARTS
from parakin.collision.operator import Operator
from parakin.parallel.domain import Domain
from parakin.stepping.base import Stepper, Unstable, piece_of
from parakin.stepping.control import Ladder
from parakin.stepping.fields import add_difference, copy, relative_size
from parakin.stepping.multirate import ENTROPY_ROUND_OFF, INNER_SHARE, LOOSEST_FOR_DIPS, MAX_STAGES
from parakin.stepping.stages import Stages
from parakin.support.arrays import Array

_AT_REST = 1e-13  # the L1 distance from the Maxwellian that round-off leaves
FOR_EVER = 1e3  # collision times; Coulomb's tails relax a hundred times more slowly than its bulk
_RESPONSE = 0.2  # the error of a step of many collision times, over that of its prediction
_MOST_SUBSTEPS = 40


def first_substep(span: float, collision_rate: float) -> float:
    """A faint wave is far below any tolerance, but its departure from the Maxwellian must decay at the right rate."""
    return 0.08 / collision_rate + span / 8


class Midpoint(Stepper):
    fields = len(PARTS) + Stages.FIELDS + 2

    def __init__(self, domain: Domain, tolerance: float) -> None:
        super().__init__(domain, tolerance)
        self._stages = Stages(domain, MAX_STAGES, min(tolerance, LOOSEST_FOR_DIPS))
        self._relaxed, self._predicted = domain.zeros(), domain.zeros()
        self._share = 1.0  # of the way to the Maxwellian that the relaxation goes

    def attempt(self, operator: Operator, f: Array, span: float, surplus: Array) -> bool:
        """Take the whole span in place, if that meets the tolerance. Otherwise leave f as it is, and give False."""
        domain, relaxed, predicted, stages = self.domain, self._relaxed, self._predicted, self._stages
        self.begin(operator)
        times = operator.collision_rate * span
        self._share = -math.expm1(-times)
        with domain.stopwatch("local"):
            x, y, z = (
                row[own] for row, own in zip(operator.equilibrium.maxwellian.factors, domain.slices, strict=True)
            )
            np.multiply(np.outer(x, y)[..., None], z, out=predicted)
        distance = relative_size(domain, f, f, less=predicted)
        if distance < _AT_REST or (times > FOR_EVER and operator.equilibrium.maxwellian.factors.any()):
            copy(domain, relaxed, f if distance < _AT_REST else predicted)
            copy(domain, f, relaxed)
            return True
        add_difference(domain, relaxed, f, self._share, predicted, f)
        with domain.stopwatch("local"):
            np.multiply(surplus, self._share, out=predicted)
            predicted += relaxed
        # A long step forgets its beginning, so its middle moves towards its end.
        add_difference(domain, stages.state, f, (1 + math.tanh(times / 3)) / 2, predicted, f)
        operator.find(stages.state, self.coefficients)
        if not self._integrate(f, span):
            return False
        if not _RESPONSE * self._share * relative_size(domain, f, stages.state, less=predicted) <= self.tolerance:
            return False
        if (
            operator.has_h_theorem
            and operator.entropy_fall(*map(operator.survey, (f, stages.state))) > ENTROPY_ROUND_OFF
        ):
            return False
        if operator.settle(f, stages.state, span).error > self.tolerance:
            return False
        copy(domain, f, stages.state)
        return True

    def learn(self, f: Array, surplus: Array) -> None:
        """Set `surplus` from f at the end of the span that was last attempted, however that was taken."""
        with self.domain.stopwatch("local"):
            np.subtract(f, self._relaxed, out=surplus)
            surplus *= 1 / self._share

    def _integrate(self, f: Array, span: float) -> bool:
        equation, stages, frozen, left = self.equation, self._stages, self.coefficients.alone, span
        tolerance, ladder = INNER_SHARE * self.tolerance, Ladder(equation.collision_rate)
        copy(self.domain, stages.state, f)
        equation.apply(f, frozen, stages.rate)
        try:
            proposal = min(stages.first_proposal(tolerance, ladder), first_substep(span, equation.collision_rate))
            for _ in range(_MOST_SUBSTEPS):
                stiffness = equation.stiffness(frozen, stages.rate, piece_of(left, proposal))
                step, proposal = stages.step(
                    self, lambda _, f, out: equation.apply(f, frozen, out), stiffness, left, proposal, tolerance
                )
                if (left := left - step) <= 0:
                    return True
        except Unstable:  # the coefficients may be at fault
            pass
        return False
