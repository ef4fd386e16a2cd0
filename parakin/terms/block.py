"""What a term is given to work on."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from parakin.collision.invariants import invariants, restore_bulk
from parakin.collision.scheme import Discretisation
from parakin.parallel.domain import Domain
from parakin.parallel.halo import Halo
from parakin.parallel.layout import Layout
from parakin.plasma.distributions import Shape
from parakin.plasma.outline import Bulk
from parakin.support.arrays import Array

Kept = TypeVar("Kept")


@dataclass(frozen=True)
class Block:
    """This rank's block of the species that a term acts on, and the scheme of the run."""

    domain: Domain
    scheme: Discretisation
    # How collisions and the applied field change the speed of a particle that has some speed, roughly.
    drift_and_diffusion: Callable[[float], tuple[float, float]] = lambda speed: (0.0, 0.0)
    _kept: dict[str, tuple[object, Any]] = field(default_factory=dict)

    def kept(self, name: str, make: Callable[[], Kept], version: object = None) -> Kept:
        """Something that is made again only when its `version` changes."""
        if name not in self._kept or self._kept[name][0] != version:
            self._kept[name] = version, make()
        return cast(Kept, self._kept[name][1])

    def sample(self, shape: Shape) -> Array:
        """A shape on the nodes, with just its density. It has its flow and temperature too, if they can hold those."""
        domain = self.domain
        with np.errstate(over="ignore"):  # the square of a speed far outside the profile
            values = domain.evaluate(shape.density(domain.box.widest_spacing))
        values *= shape.mass / self.integrals(values)[0]
        exact = values.copy()
        return (
            exact if restore_bulk(domain, exact, Bulk(shape.mass, np.array(shape.drift), shape.temperature)) else values
        )

    def integrals(self, f: Array) -> Array:
        """The integrals over the whole box of f times 1, vx, vy, vz and |v|^2 / 2."""
        return invariants(self.domain, f)

    @property
    def ghost_layers(self) -> int:
        return self.scheme.halo_width

    def with_ghosts(self, f: Array, axes: Sequence[int]) -> Array:
        """A copy of f for stencils, with `ghost_layers` more nodes at both ends of each axis, until the next call.

        Along the `axes`, they hold the values of the neighbouring ranks, or zeros outside the box.
        """
        width = self.ghost_layers
        ghosted = self._ghosted
        ghosted[0, width:-width, width:-width, width : width + f.shape[2]] = f
        if self.needs_messages(axes):
            self._halo.exchange(ghosted, ghosted)
        return np.asarray(ghosted[0])

    @staticmethod
    def needs_messages(axes: Sequence[int]) -> bool:
        """The ranks cut vx and vy, but each holds whole vz lines."""
        return 0 in axes or 1 in axes

    @staticmethod
    def ghosted_bytes(layout: Layout, scheme: Discretisation) -> int:
        return 8 * math.prod(_ghosted_shape(layout.shape, scheme))

    @cached_property
    def _ghosted(self) -> Array:
        return np.zeros((1, *_ghosted_shape(self.domain.shape, self.scheme)))

    @cached_property
    def _halo(self) -> Halo:
        return Halo(self.domain, self.ghost_layers, self.ghost_layers, fields=1)


def _ghosted_shape(shape: Sequence[int], scheme: Discretisation) -> list[int]:
    return [count + 2 * scheme.halo_width for count in shape]
