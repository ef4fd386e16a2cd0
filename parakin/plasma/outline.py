"""What a distribution looks like along each axis: enough to give its bulk, and how far it reaches."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from parakin.support.arrays import Array


@dataclass(frozen=True)
class Bulk:
    """The collision invariants, in the form that a large drift does not round away."""

    mass: float
    mean: Array
    temperature: float


@dataclass(frozen=True)
class Outline:
    """The sum and the maximum of f over each plane of uniform nodes, as arrays [axis, node]."""

    nodes: Array
    sums: Array
    maxima: Array

    @property
    def spacing(self) -> float:
        return float(self.nodes[-1] - self.nodes[0]) / (len(self.nodes) - 1)

    @property
    def has_mass(self) -> bool:
        return bool(self.sums[0].sum() > 0)

    def bulk(self) -> Bulk:
        total = self.sums[0].sum()
        shares = self.sums / total
        mean = shares @ self.nodes
        temperature = (shares * (self.nodes - mean[:, None]) ** 2).sum() / 3
        return Bulk(float(total * self.spacing**3), mean, float(temperature))

    def span(self, level: float) -> Array:
        """For each axis, the velocities [lowest, highest] beyond which f is below `level`."""
        above = [self.nodes[maxima >= min(level, maxima.max())] for maxima in self.maxima]
        return np.array([[nodes[0] - self.spacing, nodes[-1] + self.spacing] for nodes in above])


def trace(plane: Callable[[int], Array], nodes: Array, planes: Iterable[int] | None = None) -> Outline:
    """The outline of all planes, or of some; plane(i) gives the values at vx = nodes[i]."""
    sums, maxima = np.zeros((2, 3, len(nodes)))
    for i in range(len(nodes)) if planes is None else planes:
        values = plane(i)
        sums[0, i] = values.sum()
        maxima[0, i] = values.max()
        sums[1:] += values.sum(axis=1), values.sum(axis=0)
        np.maximum(maxima[1:], [values.max(axis=1), values.max(axis=0)], out=maxima[1:])
    return Outline(nodes, sums, maxima)
