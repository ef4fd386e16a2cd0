"""The velocity nodes on which a distribution is held."""

import math
from dataclasses import dataclass
from functools import cached_property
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
    def last(self) -> int:
        return self.first + self.count - 1

    @property
    def nodes(self) -> Array:
        return (self.first + np.arange(self.count)) * self.spacing

    @property
    def length(self) -> float:
        """The width of all the nodes' cells together."""
        return self.count * self.spacing


@dataclass(frozen=True)
class Box:
    """The axes vx, vy and vz. The widest of their spacings is a whole multiple of each.

    A *cube* has three like axes around v = 0. Only it has `points`, `spacing`, `length` and `nodes`.
    """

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
    def spacings(self) -> tuple[float, float, float]:
        x, y, z = self.axes
        return x.spacing, y.spacing, z.spacing

    @property
    def widest_spacing(self) -> float:
        return max(self.spacings)

    @property
    def refinements(self) -> tuple[int, int, int]:
        """The widest spacing over that of each axis."""
        x, y, z = (round(self.widest_spacing / spacing) for spacing in self.spacings)
        return x, y, z

    @property
    def longest(self) -> float:
        """The length of the longest axis."""
        return max(axis.length for axis in self.axes)

    @property
    def limits(self) -> Array:
        """[axis, end]: the lowest and the highest node."""
        return np.array([[axis.first * axis.spacing, axis.last * axis.spacing] for axis in self.axes])

    @cached_property
    def node_table(self) -> Array:
        """The nodes as [axis, node]. A shorter axis goes on past its end, where `is_node` is false."""
        steps = np.arange(max(self.shape))
        return np.array([(axis.first + steps) * axis.spacing for axis in self.axes])

    @cached_property
    def is_node(self) -> Array:
        return np.asarray(np.arange(max(self.shape)) < np.array(self.shape)[:, None])

    @property
    def is_cube(self) -> bool:
        x, y, z = self.axes
        return x == y == z and x.first == -(x.count // 2)

    @property
    def size_in_words(self) -> str:
        """Such as 32^3 or 45 x 19 x 19."""
        x, y, z = self.shape
        return f"{x}^3" if x == y == z else f"{x} x {y} x {z}"

    def in_words(self, unit: str = "") -> str:
        """Its counts, spacings and limits."""
        spacings = self.spacings[:1] if max(self.refinements) == 1 else self.spacings
        apart = ", ".join(f"{spacing:.3g}" for spacing in spacings)
        digits = max(3, len(str(max(max(-axis.first, axis.last) for axis in self.axes))))  # enough to tell nodes apart
        limits = " x ".join(f"[{lowest:.{digits}g}, {highest:.{digits}g}]" for lowest, highest in self.limits)
        return f"{self.size_in_words} points, {apart}{unit} apart, over {limits}"

    @property
    def cell_volume(self) -> float:
        x, y, z = self.spacings
        return x**3 if x == y == z else math.prod(self.spacings)  # a power is rounded once, and a product twice

    @property
    def least_temperature(self) -> float:
        """The least variance of a velocity that these nodes can tell from zero."""
        return (_NARROWEST * min(self.spacings)) ** 2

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
