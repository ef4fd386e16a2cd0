"""The collision operator

    df/dt = D . p,    p = A F - w B,    A = h^3 sum of omega w',    B = h^3 sum of omega F'

*Finding* A and B takes convolutions. *Applying* them takes only stencils, and with the correction it conserves mass,
momentum and energy for any A and B. The two forms differ in how they choose the mobility w and the field F.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parakin.collision.coefficients import Blend, Coefficients
from parakin.collision.convolver import Convolver
from parakin.collision.equilibrium import Equilibrium
from parakin.collision.scheme import Discretisation
from parakin.collision.settling import Settled, skip_to_the_end
from parakin.collision.survey import Survey, survey
from parakin.collision.workspace import Workspace
from parakin.kernels.base import Expansion
from parakin.kernels.pace import collision_rate
from parakin.parallel.domain import Domain
from parakin.parallel.layout import TRANSFORMS_PER_FUNCTION
from parakin.support.arrays import Array


@dataclass
class Effort:
    convolutions: int = 0
    local_evaluations: int = 0  # with coefficients that were found earlier
    after_each: Callable[[], None] = lambda: None


class Machinery:
    """All that depends only on the grid, the kernel and the scheme. Any number of distributions can share it."""

    def __init__(self, domain: Domain, expansion: Expansion, scheme: Discretisation, brief: bool = False) -> None:
        """`brief` says that each operator will convolve only once or twice, so that preparing it would not pay."""
        self.domain, self.expansion, self.scheme, self.brief = domain, expansion, scheme, brief
        self.convolver = Convolver(domain, expansion, scheme.weighs_nearest_pairs)
        self.work, self.effort = Workspace(domain, scheme), Effort()


class Operator:
    """The operator of one distribution, whose max f at the start was `peak`. A subclass is a form."""

    dip_allowance: float
    has_h_theorem = False

    def __init__(self, machinery: Machinery, equilibrium: Equilibrium, peak: float, rate: float = 0.0) -> None:
        """`rate` is the collision rate, if other species add to it."""
        self.domain, self.scheme, self.effort = machinery.domain, machinery.scheme, machinery.effort
        self.convolver, self.work = machinery.convolver, machinery.work
        self.equilibrium, self.peak, self.floor = equilibrium, peak, machinery.scheme.floor * peak
        self.collision_rate = rate or collision_rate(machinery.expansion, equilibrium.mass, equilibrium.temperature)
        self.velocities = self.work.table(equilibrium.velocities)
        self._carried = np.zeros(4)  # the sums of p and c . p that the correction brings about

    def evaluate(self, f: Array, coefficients: Coefficients, out: Array) -> None:
        """Find the coefficients of f, and apply them: out = df/dt."""
        with self.domain.stopwatch("local"):
            self._load(f)
            self._find(coefficients)
            self._apply(coefficients.alone, out, own=True)
        self.effort.convolutions += 1
        self.effort.after_each()

    def find(self, f: Array, coefficients: Coefficients) -> None:
        with self.domain.stopwatch("local"):
            self._load(f)
            self._find(coefficients)
        self.effort.convolutions += 1
        self.effort.after_each()

    def apply(self, f: Array, coefficients: Blend, out: Array) -> None:
        """out = df/dt under coefficients that need not be those of f."""
        with self.domain.stopwatch("local"):
            self._load(f)
            self._apply(coefficients, out, own=False)
        self.effort.local_evaluations += 1
        self.effort.after_each()

    def sources(self, f: Array, out: Coefficients) -> None:
        """F and w, into the leading fields of `out`, for a convolution that other species take part in."""
        self._load(f)
        self._write_all_sources(out)

    def gain(self, rates: Array) -> None:
        """From now on `apply` changes the integrals of v f and |v|^2 f / 2 at these rates, and not at none."""
        momentum, plasma = rates[:3], self.equilibrium
        heat = (rates[3] - plasma.mean @ momentum) / plasma.thermal_speed
        self._carried = -np.array([*momentum, heat]) / self.domain.cell_volume

    def survey(self, f: Array) -> Survey:
        with self.domain.stopwatch("local"):
            return survey(self.domain, f, self.peak, self.scheme.floor)

    @property
    def transforms(self) -> int:
        """For each radial function, to find the coefficients once."""
        return TRANSFORMS_PER_FUNCTION

    def stiffness(self, coefficients: Blend, rate: Array, horizon: float) -> float:
        """A bound on the fastest decay rate over the next `horizon`, near the state that was last evaluated."""
        raise NotImplementedError

    def entropy_fall(self, before: Survey, after: Survey) -> float:
        """Per particle, where the form promises that there is none; otherwise zero."""
        return 0.0

    def settle(self, before: Array, f: Array, elapsed: float) -> Settled:
        """Remove from f what the form's own rate never would, over a step that began at `before`."""
        return Settled()

    def skip(self, f: Array, span: float, tolerance: float) -> bool:
        """Take a whole span at once, if it is sure to end at the Maxwellian."""
        return skip_to_the_end(self.work, self.equilibrium.maxwellian, f, self.collision_rate * span, tolerance)

    def _load(self, f: Array) -> None:
        """Put what the stencils read of f into the workspace, with its ghosts."""
        raise NotImplementedError

    def _write_all_sources(self, out: Coefficients) -> None:
        raise NotImplementedError

    def _find(self, coefficients: Coefficients) -> None:
        raise NotImplementedError

    def _apply(self, coefficients: Blend, out: Array, own: bool) -> None:
        raise NotImplementedError
