"""The equation and the integrator of a run, ready for any cell."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from parakin.parallel.collective import together
from parakin.parallel.cut import Cut
from parakin.parallel.domain import Domain
from parakin.stepping.base import Memory, Stepper
from parakin.stepping.chebyshev import Chebyshev
from parakin.stepping.euler import Euler
from parakin.stepping.implicit import Implicit, clip_negative_values
from parakin.stepping.multirate import Multirate
from parakin.support.arrays import Array
from parakin.support.errors import InputError, ParakinError
from parakin.terms.cell import Cell
from parakin.terms.collisions import convolved_bytes
from parakin.terms.equation import CellEquation, Effort
from parakin.terms.physics import Physics
from parakin.terms.state import Supplies

METHODS: dict[str, type[Stepper]] = {
    "adaptive": Multirate,
    "chebyshev": Chebyshev,
    "euler": Euler,
    "implicit": Implicit,
}
_INSTANT = 0.1  # of the step at which forward Euler would err by the tolerance
_LOOSEST_INSTANT = 1e-4  # as a tolerance; with a looser one, forward Euler might not be stable
_LARGEST_EXPONENT = 270  # of df/dt, which leaves float64 room for its sums and products


@dataclass(frozen=True)
class Integration:
    """How a run integrates."""

    method: str
    tolerance: float
    given_step: float | None
    chooses_steps: bool = True  # does the method fit its steps to the tolerance?


def next_target(time: float, until: float, longest: float | None) -> float:
    """Where a step from `time` may end, if it is to leave no sliver before `until`."""
    if longest is None or until - time <= longest * (1 + 1e-6):
        return until
    return time + longest


class CellSolver:
    """Holds the plans, the spectra and all buffers, and a copy of the cell in hand as the vector `f`.

    Each method is collective over the ranks that share a cell.
    """

    def __init__(
        self, physics: Physics, domains: Sequence[Domain], integration: Integration, effort: Effort, brief: bool
    ) -> None:
        """`brief` says that each cell will stay for only a step or so."""
        self.integration = integration
        self.cell = Cell(domains, physics.plasma.moving)
        self.equation = CellEquation(physics, self.cell, effort, brief)
        with together(self.cell.group.comm):
            self.stepper = METHODS[integration.method](self.equation, integration.tolerance)
            self.f = self.cell.zeros()

    @staticmethod
    def bytes(physics: Physics, method: str, cut: Cut, rank: int, sources: int, threads: int) -> int:
        """The memory of one rank. `sources` is the most fields that a convolution starts from."""
        layouts = cut.layouts(rank)
        stepper = METHODS[method]
        vectors = (1 + stepper.vectors) * sum(layouts[a].bytes for a in physics.plasma.moving)
        coefficients = stepper.coefficient_sets * convolved_bytes(physics, cut.boxes, layouts)
        return vectors + coefficients + CellEquation.bytes(physics, cut.boxes, layouts, sources, threads)

    def enter(self, f: Sequence[Array], peak: float, memory: Memory = Memory()) -> None:  # noqa: B008
        """Take up a cell, given the f of all its species. `peak` is the max f that sets an isolated species' floor."""
        self.cell.load(f, self.f)
        self.equation.enter(f, peak)
        self.stepper.recall(memory)
        self._check_range(peak)

    def clip_for_the_method(
        self, f: Sequence[Array], peak: float, subject: str, error: type[ParakinError] = InputError
    ) -> None:
        """If the method is implicit, raise any dips below its floor, in place. Too deep a dip raises `error`."""
        if self.integration.method == "implicit":
            floor = self.equation.physics.scheme.floor * peak
            for a in self.cell.moving:
                clip_negative_values(self.cell.domains[a], f[a], floor, subject, error)

    def rate(self, out: Sequence[Array]) -> None:
        """Set the df/dt of each moving species."""
        rate = self.cell.zeros()
        self.equation.begin_step(self.f)
        self.stepper.rate(self.f, rate)
        self.cell.store(rate, out)

    def step(self, span: float) -> float:
        """Take one step of at most `span`, and return its length."""
        self.equation.begin_step(self.f)
        integration = self.integration
        if integration.chooses_steps and self.equation.skip_to_equilibrium(self.f, span, integration.tolerance):
            self.stepper.recall(Memory())
            return span
        instant = self._instant(span)
        if self.equation.doubles_a_density(instant):
            return self._fill(instant)
        return self.stepper.advance(self.f, span)

    def _instant(self, span: float) -> float:
        """A step so short that forward Euler's error is far within the tolerance."""
        share = _INSTANT * math.sqrt(min(self.integration.tolerance, _LOOSEST_INSTANT))
        return share * span / max(1, span * self.equation.pace)

    def _fill(self, step: float) -> float:
        """A step of forward Euler, for a species that is all but empty. Integrators measure errors against f."""
        rate = self.cell.zeros()
        self.stepper.rate(self.f, rate)
        self.f += step * rate
        self.stepper.recall(Memory())
        return step

    def advance(self, span: float) -> None:
        """Take as many steps as the span needs."""
        time = 0.0
        while time < span:
            target = next_target(time, span, self.integration.given_step)
            taken = self.step(target - time)
            time = target if taken == target - time else time + taken

    def store(self, f: Sequence[Array]) -> Supplies:
        """Copy the moving species out. Returns what the cell has been supplied with since it was loaded."""
        self.cell.store(self.f, f)
        return Supplies(self.cell.supplies(self.f).values.copy())

    def _check_range(self, peak: float) -> None:
        if not (self.equation.pace and peak):
            return
        of_rate = math.log10(self.equation.pace) + math.log10(peak)
        of_flux = of_rate + math.log10(self.equation.fluids.variances.max() or 1)
        if not max(abs(of_rate), abs(of_flux)) < _LARGEST_EXPONENT:
            raise InputError(f"df/dt would be near 1e{of_rate:.0f}, too near the limits of float64; choose other units")
