"""The paper's forward Euler method."""

import numpy as np

from parakin.parallel.collective import warn
from parakin.stepping.base import DEEPEST_DIP, Stepper, Unstable, refuse_negative
from parakin.support.arrays import Array
from parakin.terms.collisions import Combination
from parakin.terms.equation import CellEquation

# The log form shows an instability sooner as a fall of the entropy than as a dip.
_ENTROPY_FALL = 1e-6
# Past the stability limit, growing negative mass is the instability. Stopping soon leaves a state worth resuming from.
_NEGATIVE_PAST_THE_LIMIT = 0.02
_STEPS_BETWEEN_CHECKS = 16
_REMEDY = 'lower time.step, or use time.method = "adaptive"'


class Euler(Stepper):
    vectors = 1

    def __init__(self, equation: CellEquation, tolerance: float) -> None:
        super().__init__(equation, tolerance)
        self._new = self.cell.zeros()
        self._steps = 0
        self._is_past_the_limit = False

    def advance(self, f: Array, span: float) -> float:
        new = self._new
        self.rate(f, new)
        if not self._is_past_the_limit and self._steps % _STEPS_BETWEEN_CHECKS == 0:
            self._check_stability(new, span)
        self._steps += 1
        with np.errstate(over="ignore", invalid="ignore"):
            new *= span
            new += f

        before = self.equation.survey(f)
        after = self.equation.survey(new)
        refuse_negative(before, after, _REMEDY, _NEGATIVE_PAST_THE_LIMIT if self._is_past_the_limit else DEEPEST_DIP)
        fall = self.equation.entropy_fall(before, after)
        if fall > _ENTROPY_FALL:
            raise Unstable(f"the solution went unstable (the entropy fell by {fall * before[0].mass:.2g}); {_REMEDY}")
        f[...] = new
        return span

    def _check_stability(self, rate: Array, step: float) -> None:
        stiffness = self.equation.stiffness(Combination.of_one(self.convolved), rate, step)
        if step * stiffness > 2:
            self._is_past_the_limit = True
            limit = f"the stability limit, about {2 / stiffness:.3g}"
            warn(self.cell.group.comm, f"the step {step:.3g} is above {limit}; {_REMEDY}")
