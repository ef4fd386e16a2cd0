"""All that an integrator knows of what it integrates."""

from typing import Protocol

from parakin.collision.coefficients import Blend, Coefficients
from parakin.collision.settling import Settled
from parakin.collision.survey import Survey
from parakin.support.arrays import Array


class Equation(Protocol):
    """df/dt = rate(f, coefficients(f)), where the coefficients are dear and the rate is stiff. See `Operator`."""

    collision_rate: float
    dip_allowance: float  # how far a step may deepen the most negative value, over tolerance * max f

    def evaluate(self, f: Array, coefficients: Coefficients, out: Array) -> None: ...
    def apply(self, f: Array, coefficients: Blend, out: Array) -> None: ...
    def stiffness(self, coefficients: Blend, rate: Array, horizon: float) -> float: ...
    def survey(self, f: Array) -> Survey: ...
    def entropy_fall(self, before: Survey, after: Survey) -> float: ...
    def settle(self, before: Array, f: Array, elapsed: float) -> Settled: ...


class GradientFlow(Equation, Protocol):
    """An equation that becomes df/dt = -M log(f + floor), with M symmetric, once its mobility is frozen."""

    peak: float
    floor: float

    def freeze(self, f: Array, coefficients: Coefficients, diagonal: Array) -> None: ...
    def frozen(self, g: Array, coefficients: Coefficients, out: Array) -> None: ...
