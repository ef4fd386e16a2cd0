"""The paper's forward Euler method."""

import numpy as np

from parakin.collision.entropy import local_entropy
from parakin.collision.operator import LogForm, Operator
from parakin.parallel.collective import warn
from parakin.stepping.base import Stepper, Unstable
from parakin.support.arrays import Array

# A stable run on a coarse grid dips below zero by far less than this share of its peak.
_DEEPEST_DIP = 0.25
# The log form shows an instability sooner, as a fall of the entropy.
_ENTROPY_FALL = 1e-6
_CHECK_EVERY = 16
_REMEDY = 'lower time.step, or use time.method = "adaptive"'


class Euler(Stepper):
    def __init__(self, operator: Operator, tolerance: float) -> None:
        super().__init__(operator, tolerance)
        self._new = self.domain.zeros()
        self._steps, self._warned = 0, False

    def advance(self, f: Array, span: float) -> float:
        new = self._new
        self.operator(f, new)
        if not self._warned and self._steps % _CHECK_EVERY == 0 and span > (limit := self._limit(f, span)):
            self._warned = True
            warn(self.domain.comm, f"the step {span:.3g} is above the stability limit, about {limit:.3g}; {_REMEDY}")
        self._steps += 1
        with np.errstate(over="ignore", invalid="ignore"):
            new *= span
            new += f
        dip, old_dip, peak = self.domain.max([-new.min(), -f.min(), f.max()])
        if not dip <= max(_DEEPEST_DIP * peak, 1.001 * old_dip):
            raise Unstable(f"forward Euler went unstable (min f = {-dip:.3g}); {_REMEDY}")
        if isinstance(self.operator, LogForm):
            entropies = (local_entropy(self.domain, x, self.operator.floor) for x in (f, new))
            before, after, mass = self.domain.sum([*entropies, f.sum() * self.domain.cell_volume])
            if after < before - _ENTROPY_FALL * mass:
                raise Unstable(f"forward Euler went unstable (the entropy fell by {before - after:.2g}); {_REMEDY}")
        f[...] = new
        return span

    def _limit(self, f: Array, step: float) -> float:
        return 2 / max(self.operator.stiffness(f, self._new, step), 1e-300)
