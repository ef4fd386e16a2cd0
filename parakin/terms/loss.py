"""Krook's loss of particles: df/dt = -rate f, at all speeds or only beyond some.

With no rate it is an absorbing layer. A wall would make the wide stencils ring, so the layer's rate is that at which
particles cross a spacing there, times the square of the depth in spacings. It begins a little before the limit,
so that on average it takes particles just there. Next to none get two spacings further.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import model_validator
from scipy.special import chdtr, chdtrc

from parakin.support.arrays import Array
from parakin.support.schema import NotNegative, Positive, Settings
from parakin.terms.term import Term

if TYPE_CHECKING:  # reading a case must not start MPI
    from parakin.terms.block import Block

_HEAD_START = (
    1.35  # in spacings: how far a particle gets, on average. That is 1.29 if it drifts, and 1.48 if it diffuses.
)
_THINNEST = 1.6  # spacings from a limit to v = 0; with fewer, the layer is compressed to fit
_BEYOND_THE_LIMIT = 1.2  # a box that reaches this far has room for the layer, from some 32 points on
_FULL_RATE = 25.0  # over the rate at which particles cross a spacing. Few get that deep, and more would be stiff.


class Loss(Settings, Term):
    """Takes the particles that are faster than `above` or slower than `below`; or with neither, those of any speed."""

    rate: NotNegative | None = None
    above: Positive | None = None
    below: Positive | None = None

    kept_arrays: ClassVar[int] = 2
    takes_particles: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rate is None and not self.limits:
            raise ValueError("give a rate, or a speed `above` or `below` which all particles are taken")
        if self.above and self.below and self.below >= self.above:
            raise ValueError("below should be less than above, or the loss would act at every speed")
        return self

    @property
    def limits(self) -> dict[str, float]:
        """The speeds that are given, by their keys."""
        return {key: speed for key, speed in {"above": self.above, "below": self.below}.items() if speed}

    @property
    def reach(self) -> float:
        """The speed that no particle gets past."""
        return _BEYOND_THE_LIMIT * self.above if self.above and self.rate is None else math.inf

    def add_rate(self, block: Block, f: Array, rate: Array) -> Array:
        if not self.limits:
            assert self.rate is not None
            rate -= self.rate * f
            return -self.rate * block.integrals(f)
        taken = self.node_rates(block)
        taken *= f
        rate -= taken
        return -block.integrals(taken)

    def node_rates(self, block: Block) -> Array:
        """The rate of the loss at each node, as a new array."""
        if not self.limits:
            return np.full(block.domain.shape, self.rate)
        first, *others = (
            full_rate * block.kept(key, partial(self._profile, block, key))
            for key, full_rate in self._full_rates(block)
        )
        return sum(others, start=first)

    def stiffness(self, block: Block) -> float:
        return max((full_rate for _, full_rate in self._full_rates(block)), default=self.rate or 0.0)

    def pace(self, thermal_speed: float) -> float:
        """An absorbing layer takes only what other terms bring to it, at their pace."""
        if not self.limits:
            return self.rate or 0.0
        faster = chdtrc(3, (self.above / thermal_speed) ** 2) if self.above else 0.0
        slower = chdtr(3, (self.below / thermal_speed) ** 2) if self.below else 0.0
        return (self.rate or 0.0) * float(faster + slower)

    def _full_rates(self, block: Block) -> Iterator[tuple[str, float]]:
        for key, speed in self.limits.items():
            yield (
                key,
                _FULL_RATE * block.crossing_rate(speed, block.domain.box.widest_spacing)
                if self.rate is None
                else self.rate,
            )

    def _profile(self, block: Block, key: str) -> Array:
        """The share of the full rate at each node, for one of the limits."""
        limit = self.limits[key]
        spacing = block.domain.box.widest_spacing
        speeds = block.domain.evaluate(lambda x, y, z: np.sqrt(x**2 + y**2 + z**2))
        depths = speeds - limit if key == "above" else limit - speeds
        if self.rate is not None:  # about the share of each node's cell that lies beyond the limit
            return np.clip(depths / spacing + 0.5, 0, 1)
        rates = np.maximum(depths / min(spacing, limit / _THINNEST) + _HEAD_START, 0) ** 2
        if key == "below":  # Coulomb's friction grows as particles slow down, so they cross the deeper nodes sooner
            rates *= (limit**2 + spacing**2) / (speeds**2 + spacing**2)
        return np.minimum(rates / _FULL_RATE, 1)
