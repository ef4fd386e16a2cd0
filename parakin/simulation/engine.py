"""A case's numerics on one domain, ready for any distribution."""

from collections.abc import Callable

import numpy as np

from parakin.case.settings import Case
from parakin.collision.equilibrium import Equilibrium
from parakin.collision.forms import operator_for
from parakin.collision.invariants import invariants, tilt
from parakin.collision.operator import Machinery, Operator
from parakin.collision.scheme import Discretisation
from parakin.kernels.base import Expansion
from parakin.kernels.pace import collision_rate
from parakin.parallel.collective import together
from parakin.parallel.domain import Domain
from parakin.simulation.warm_up import compile_together
from parakin.stepping import METHODS
from parakin.stepping.base import Memory
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.support.options import whole_number

MAX_THREADS = 1024
_RATE_EXPONENT = 270
# Of the mass. The other methods leave far less than this below zero in the log form.
_CLIPPED_FOR_IMPLICIT = 1e-6


def discretisation(case: Case) -> Discretisation:
    scheme = case.filled_scheme
    cap = 0.0 if case.time.method == "implicit" or scheme.form != "log" else scheme.mobility_cap or 0.0
    return Discretisation(scheme.form, scheme.order, scheme.floor, cap)


def check_threads(threads: int) -> None:
    if not 1 <= whole_number("threads", threads) <= MAX_THREADS:
        raise InputError(f"threads is {threads}; it should be from 1 to {MAX_THREADS}")


def next_target(time: float, until: float, longest: float | None) -> float:
    """Where a step from `time` may end, if it is to leave no sliver before `until`."""
    return until if longest is None or until - time <= longest * (1 + 1e-6) else time + longest


def step_through(step: Callable[[Array, float], float], f: Array, span: float, longest: float | None) -> None:
    """As many steps as the span takes, in place."""
    time = 0.0
    while time < span:
        target = next_target(time, span, longest)
        taken = step(f, target - time)
        time = target if taken == target - time else time + taken


def clip_for_implicit(domain: Domain, f: Array, name: str) -> None:
    """Raise slightly negative values to zero, and keep the invariants."""
    negative, whole = domain.sum([-sum(np.minimum(plane, 0).sum() for plane in f), f.sum()])
    if negative > _CLIPPED_FOR_IMPLICIT * whole:
        dip = domain.max([-f.min()])[0]
        raise InputError(f'{name}: min f is {-dip:.3g}, but time.method = "implicit" needs f >= 0; use another method')
    if negative:
        added = np.minimum(f, 0)
        missing = invariants(domain, added)
        f -= added
        tilt(domain, f, missing, added)


class Engine:
    """Holds the plans, the spectra and all the buffers. Each method is collective."""

    def __init__(self, case: Case, expansion: Expansion, domain: Domain, brief: bool = False) -> None:
        self.domain, self._time, scheme = domain, case.time, discretisation(case)
        compile_together(domain.comm, scheme, case.time.method)
        self.machinery = Machinery(domain, expansion, scheme, brief)
        with together(domain.comm):
            self.stepper = METHODS[case.time.method](domain, case.time.tolerance)

    def take_up(self, equilibrium: Equilibrium, peak: float, memory: Memory = Memory()) -> Operator:  # noqa: B008
        """Turn the stepper to a distribution, whose max f at the start was `peak`."""
        if rate := collision_rate(self.machinery.expansion, equilibrium.mass, equilibrium.temperature):
            sizes = np.log10(rate) + np.log10(peak) + np.log10([1, equilibrium.temperature])
            if not abs(sizes).max() < _RATE_EXPONENT:
                raise InputError(
                    f"df/dt would be near 1e{sizes[0]:.0f}, too near the limits of float64; choose other units"
                )
        self._operator = operator_for(self.machinery, equilibrium, peak)
        self.stepper.begin(self._operator, memory)
        return self._operator

    def step(self, f: Array, span: float) -> float:
        """One step of at most `span`, in place. Gives its length."""
        if self._time.chooses_steps and self._operator.skip(f, span, self._time.tolerance):
            self.stepper.begin(self._operator)
            return span
        return self.stepper.advance(f, span)

    def advance(self, f: Array, span: float) -> None:
        step_through(self.step, f, span, self._time.step)
