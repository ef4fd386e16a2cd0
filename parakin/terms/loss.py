"""Krook's loss of particles: df/dt = -rate f."""

from __future__ import annotations

from typing import TYPE_CHECKING

from parakin.support.arrays import Array
from parakin.support.schema import NotNegative, Settings
from parakin.terms.term import Term

if TYPE_CHECKING:  # reading a case must not start MPI
    from parakin.terms.block import Block


class Loss(Settings, Term):
    """Takes particles of every velocity at this rate."""

    rate: NotNegative

    def add_rate(self, block: Block, f: Array, rate: Array) -> Array:
        rate -= self.rate * f
        return -self.rate * block.integrals(f)

    def stiffness(self, block: Block) -> float:
        return self.rate

    def pace(self, thermal_speed: float) -> float:
        return self.rate
