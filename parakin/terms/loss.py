"""Krook's loss of particles: df/dt = -rate f, at all speeds or only beyond some.

With no rate it is an absorbing layer. A wall would make the wide stencils ring, so the layer's rate grows as the square
of the depth. At a depth of one *thickness*, it is the rate at which particles cross that far. The layer begins a little
before the limit, so that on average it takes particles just there. Next to none get two thicknesses further.

Within the layer, and for about two spacings before it, f is not that of a sharp wall. The crossing rate counts only the
collisions and the applied field, so a case must give a rate if a wave's own field carries particles to the limit.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import model_validator
from scipy.special import chdtr, chdtrc

from parakin.support.arrays import Array
from parakin.support.schema import NotNegative, Positive, Settings
from parakin.terms.term import Term

if TYPE_CHECKING:  # reading a case must not start MPI
    from parakin.terms.block import Block

_HEAD_START = 1.35  # thicknesses that a particle gets in, on average: 1.29 if it drifts, and 1.48 if it diffuses
_HIGHEST_RATE = 25.0  # over the crossing rate. Few particles get that deep, and more would be stiff.
_RINGING_PECLET = 4.0  # the drift times the spacing, over the diffusion, from which a thin layer makes f ring
_THICKEST = 2.0  # in spacings
_LEAST_ROOM = 1.2  # thicknesses from a limit to v = 0; with less, the layer is compressed to fit
_BEYOND_THE_LIMIT = 1.2  # a box that reaches this far has room for the layer, from some 32 points on


class _Layer(NamedTuple):
    key: str  # "above" or "below"
    limit: float
    thickness: float
    crossing_rate: float


class Loss(Settings, Term):
    """Takes the particles that are faster than `above` or slower than `below`; or with neither, those of any speed."""

    rate: NotNegative | None = None
    above: Positive | None = None
    below: Positive | None = None

    kept_arrays: ClassVar[int] = 1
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
    def absorbs(self) -> bool:
        """Does it take all particles that get to its limits?"""
        return self.rate is None

    @property
    def reach(self) -> float:
        """The speed that no particle gets past."""
        return _BEYOND_THE_LIMIT * self.above if self.above and self.absorbs else math.inf

    def add_rate(self, block: Block, f: Array, rate: Array) -> Array:
        rates = self.node_rates(block)
        taken = rates * f
        rate -= taken
        return -block.integrals(taken) if self.limits else -rates * block.integrals(f)

    def node_rates(self, block: Block) -> Array | float:
        """The rate of the loss at each node, or the one rate of all."""
        if not self.limits:
            return self.rate or 0.0
        layers = self._layers(block)
        return block.kept("loss", lambda: sum(self._rates_in(own, block) for own in layers), version=layers)

    def stiffness(self, block: Block) -> float:
        if self.rate is not None:
            return self.rate
        return _HIGHEST_RATE * max(layer.crossing_rate for layer in self._layers(block))

    def pace(self, thermal_speed: float) -> float:
        """An absorbing layer takes only what other terms bring to it, at their pace."""
        if not self.limits:
            return self.rate or 0.0
        faster = chdtrc(3, (self.above / thermal_speed) ** 2) if self.above else 0.0
        slower = chdtr(3, (self.below / thermal_speed) ** 2) if self.below else 0.0
        return (self.rate or 0.0) * float(faster + slower)

    def _layers(self, block: Block) -> list[_Layer]:
        spacing = block.domain.box.widest_spacing
        if self.rate is not None:
            return [_Layer(key, limit, spacing, 0.0) for key, limit in self.limits.items()]
        layers = []
        for key, limit in self.limits.items():
            drift, diffusion = block.drift_and_diffusion(limit)
            thickness = spacing
            if key == "below" and diffusion:  # ash is where f is highest, so ringing there would reach far
                thickness *= min(max(drift * spacing / diffusion / _RINGING_PECLET, 1), _THICKEST)
            thickness = min(thickness, limit / _LEAST_ROOM)
            layers.append(_Layer(key, limit, thickness, drift / thickness + diffusion / thickness**2))
        return layers

    def _rates_in(self, layer: _Layer, block: Block) -> Array:
        squares = sum(v**2 for v in block.domain.velocities())
        depths = (np.sqrt(squares) - layer.limit) / (layer.thickness if layer.key == "above" else -layer.thickness)
        if self.rate is not None:  # about the share of each node's cell that lies beyond the limit
            return self.rate * np.clip(depths + 0.5, 0, 1)
        rates = np.maximum(depths + _HEAD_START, 0) ** 2
        if layer.key == "below":  # Coulomb's friction grows as particles slow down, so they cross deeper nodes sooner
            core = block.domain.box.widest_spacing**2
            rates *= (layer.limit**2 + core) / (squares + core)
        return layer.crossing_rate * np.minimum(rates, _HIGHEST_RATE)
