"""The paper's forward Euler method."""

import numpy as np

from parakin.collision.coefficients import PARTS
from parakin.parallel.collective import warn
from parakin.parallel.domain import Domain
from parakin.stepping.base import DEEPEST_DIP, Stepper, Unstable
from parakin.support.arrays import Array

# The log form shows an instability sooner as a fall of the entropy than as a dip.
_ENTROPY_FALL = 1e-6
# Past the stability limit, growing negative mass is the instability. Stopping soon leaves a state worth resuming from.
_NEGATIVE_PAST_THE_LIMIT = 0.02
_CHECK_EVERY = 16


class Euler(Stepper):
    fields = len(PARTS) + 1
    remedy = 'lower time.step, or use time.method = "adaptive"'

    def __init__(self, domain: Domain, tolerance: float) -> None:
        super().__init__(domain, tolerance)
        self._new = domain.zeros()
        self._steps, self._warned = 0, False

    def advance(self, f: Array, span: float) -> float:
        new = self._new
        self.rate(f, new)
        if not self._warned and self._steps % _CHECK_EVERY == 0:
            self._check_step(span)
        self._steps += 1
        with np.errstate(over="ignore", invalid="ignore"):
            new *= span
            new += f
        before, after = self.equation.survey(f), self.equation.survey(new)
        self.refuse_nonsense(before, after, _NEGATIVE_PAST_THE_LIMIT if self._warned else DEEPEST_DIP)
        if (fall := self.equation.entropy_fall(before, after)) > _ENTROPY_FALL:
            raise Unstable(f"the solution went unstable (the entropy fell by {fall * before.mass:.2g}); {self.remedy}")
        f[...] = new
        return span

    def _check_step(self, step: float) -> None:
        stiffness = self.equation.stiffness(self.coefficients.alone, self._new, step)
        if step * stiffness > 2:
            self._warned = True
            limit = f"the stability limit, about {2 / stiffness:.3g}"
            warn(self.domain.comm, f"the step {step:.3g} is above {limit}; {self.remedy}")
