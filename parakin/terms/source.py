"""A steady source of particles: df/dt = rate times a shape."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from parakin.plasma.injection import Injection
from parakin.support.arrays import Array
from parakin.terms.term import Term

if TYPE_CHECKING:  # reading a case must not start MPI
    from parakin.terms.block import Block


class Source(Injection, Term):
    """Its temperature is the variance of a velocity."""

    kept_arrays: ClassVar[int] = 1

    def add_rate(self, block: Block, f: Array, rate: Array) -> Array:
        values, integrals = block.kept("source", lambda: self._on_grid(block))
        rate += values
        return integrals

    def stiffness(self, block: Block) -> float:
        return 0.0

    def pace(self, thermal_speed: float) -> float:
        """It is the same at all times, so any step integrates it exactly."""
        return 0.0

    @property
    def inflow(self) -> float:
        return self.rate

    def _on_grid(self, block: Block) -> tuple[Array, Array]:
        values = self.rate * block.sample(self.shape())
        return values, block.integrals(values)
