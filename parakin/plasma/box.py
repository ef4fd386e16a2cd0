"""The velocity nodes on which a distribution is held."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from parakin.support.arrays import Array

# In spacings. A colder distribution has no width on the grid, but still needs a unit of velocity.
_NARROWEST = 0.25


@dataclass(frozen=True)
class Axis:
    """Evenly spaced velocities: `count` whole multiples of `spacing`, of which the lowest is `first` * `spacing`."""

    spacing: float
    first: int
    count: int

    @property
    def nodes(self) -> Array:
        return (self.first + np.arange(self.count)) * self.spacing

    @property
    def length(self) -> float:
        """The width of all the nodes' cells together."""
        return self.count * self.spacing


@dataclass(frozen=True)
class Box:
    """The axes vx, vy and vz. Only a cube, whose axes are all alike, has `points`, `spacing`, `length` and `nodes`."""

    axes: tuple[Axis, Axis, Axis]

    @classmethod
    def cube(cls, points: int, length: float) -> Self:
        """A cube around v = 0, which is its node number points // 2 on each axis."""
        axis = Axis(spacing=length / points, first=-(points // 2), count=points)
        return cls((axis, axis, axis))

    def middle(self, points: int) -> Self:
        """The cube of this many of the nodes along each axis, around v = 0."""
        axis = Axis(self.spacing, -(points // 2), points)
        return type(self)((axis, axis, axis))

    @property
    def shape(self) -> tuple[int, int, int]:
        x, y, z = self.axes
        return x.count, y.count, z.count

    @property
    def is_cube(self) -> bool:
        x, y, z = self.axes
        return x == y == z

    @property
    def cell_volume(self) -> float:
        if self.is_cube:
            return self.spacing**3  # rounded once, where the product is rounded twice
        return math.prod(axis.spacing for axis in self.axes)

    @property
    def least_temperature(self) -> float:
        """The least variance of a velocity that these nodes can tell from zero."""
        return (_NARROWEST * min(axis.spacing for axis in self.axes)) ** 2

    @property
    def points(self) -> int:
        return self._common_axis("number of points").count

    @property
    def spacing(self) -> float:
        return self._common_axis("spacing").spacing

    @property
    def length(self) -> float:
        """The length that was given to `cube`, to round-off."""
        return self._common_axis("length").length

    @property
    def nodes(self) -> Array:
        return self._common_axis("set of nodes").nodes

    def _common_axis(self, wanted: str) -> Axis:
        if not self.is_cube:
            raise ValueError(f"this box is not a cube, so it has no single {wanted}; its axes are {self.axes}")
        return self.axes[0]
