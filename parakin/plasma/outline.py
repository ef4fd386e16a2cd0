"""What a distribution looks like along each axis: enough to give its bulk, and how far it reaches."""

from collections.abc import Callable, Iterable, Sequence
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
    """The sum and the maximum of f over each plane of uniform nodes, as arrays [axis, node] that zeros fill up."""

    axes: Sequence[Array]  # the nodes of each
    sums: Array
    maxima: Array

    @property
    def spacings(self) -> Array:
        return np.array([(nodes[-1] - nodes[0]) / (len(nodes) - 1) for nodes in self.axes])

    @property
    def has_mass(self) -> bool:
        return bool(self.sums[0].sum() > 0)

    def bulk(self) -> Bulk:
        total = self.sums[0].sum()
        shares = self.sums / total
        nodes = np.array([np.pad(own, (0, shares.shape[1] - len(own))) for own in self.axes])
        mean = (shares * nodes).sum(axis=1)
        temperature = (shares * (nodes - mean[:, None]) ** 2).sum() / 3
        return Bulk(float(total * self.spacings.prod()), mean, float(temperature))

    def span(self, level: float) -> Array:
        """For each axis, the velocities [lowest, highest] beyond which f is below `level`."""
        spans = []
        for nodes, maxima, spacing in zip(self.axes, self.maxima, self.spacings, strict=True):
            above = nodes[maxima[: len(nodes)] >= min(level, maxima.max())]
            spans.append([above[0] - spacing, above[-1] + spacing])
        return np.array(spans)

    def limits(self, share: float) -> Array:
        """[axis, end]: about where f falls below this share of its peak."""
        return np.asarray(self.span(share * self.maxima.max()) + np.outer(self.spacings / 2, [1, -1]))


def trace(plane: Callable[[int], Array], axes: Sequence[Array], planes: Iterable[int] | None = None) -> Outline:
    """The outline of all planes, or of some; plane(i) gives the values at vx = axes[0][i]."""
    sums, maxima = np.zeros((2, 3, max(map(len, axes))))
    for i in range(len(axes[0])) if planes is None else planes:
        values = plane(i)
        sums[0, i] = values.sum()
        maxima[0, i] = values.max()
        for axis, across in ((1, 1), (2, 0)):
            own = slice(len(axes[axis]))
            sums[axis, own] += values.sum(axis=across)
            maxima[axis, own] = np.maximum(maxima[axis, own], values.max(axis=across))
    return Outline(axes, sums, maxima)
