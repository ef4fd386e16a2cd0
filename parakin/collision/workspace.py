"""The scratch fields of the stencils, and how a compiled loop finds its way in them.

A *ghosted* field has halo layers along vx and vy, and each vz line has at least a vector of zeros at either end.
A *table* holds a function of one velocity for each axis, as table[axis, MARGIN + index].
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from parakin.collision.scheme import Discretisation
from parakin.parallel.domain import Domain
from parakin.parallel.halo import Halo
from parakin.support.arrays import Array, aligned
from parakin.support.compiling import inlined_flat
from parakin.support.lanes import Lanes
from parakin.support.simd import WIDTH, load

MARGIN = WIDTH
TILE = 32  # vy lines that the damping works through at a time
_TOTALS = 16


class Share(NamedTuple):
    """One thread's vx planes of a rank's block."""

    first: int
    last: int
    lines: int  # along vy
    points: int  # along vz
    strides: tuple[int, int, int]  # of a ghosted field
    origin: int  # the place of the block's first node in a ghosted field
    volume: int  # from one ghosted field to the next
    interior: Array  # a table: zero on the outer layers of the box, and one within
    scratch: Array  # [line, vz], with the pitch of a ghosted field
    totals: Array  # what the loop sums


@inlined_flat
def places(share: Share, i: int, j: int) -> tuple[int, int]:
    """Where the vz line (i, j) begins in a plain field, and in a ghosted one."""
    return (i * share.lines + j) * share.points, share.origin + i * share.strides[0] + j * share.strides[1]


@inlined_flat
def across(table: Array, i: int, j: int) -> tuple[float, float]:
    """A table's values for the vx and the vy of a line."""
    return table[0, MARGIN + i], table[1, MARGIN + j]


@inlined_flat
def along(table: Array, k: int) -> Lanes:
    return load(table, 2 * table.shape[1] + MARGIN + k)


@inlined_flat
def derivative(ghosted: Array, at: int, stride: int, weights: tuple[float, ...]) -> Lanes:
    value = weights[0] * (load(ghosted, at + stride) - load(ghosted, at - stride))
    for s in range(1, len(weights)):
        value += weights[s] * (load(ghosted, at + (s + 1) * stride) - load(ghosted, at - (s + 1) * stride))
    return value


def ghosted_shape(shape: Sequence[int], width: int) -> tuple[int, int, int]:
    return shape[0] + 2 * width, shape[1] + 2 * width, MARGIN + WIDTH * math.ceil(shape[2] / WIDTH)


def ghosted_fields(scheme: Discretisation) -> tuple[int, int]:
    """How many scalars (f and its logarithm, or f less the Maxwellian), and vectors (p, and the diagonal of A)."""
    return (2, 1) if scheme.form == "log" else (1, 2)


class Workspace:
    """Holds nothing from one evaluation to the next, so any number of distributions can share it."""

    def __init__(self, domain: Domain, scheme: Discretisation) -> None:
        self.domain, self.scheme, width = domain, scheme, scheme.halo_width
        self.derivative = scheme.derivative(domain.grid.spacing)
        shape, (scalars, vectors) = ghosted_shape(domain.shape, width), ghosted_fields(scheme)
        self.scalars = aligned(scalars, *shape, dtype=float)
        self.vectors = aligned(vectors, 3, *shape, dtype=float)
        self.mobility, self.flux = aligned(*shape, dtype=float), self.vectors[0]
        self._halo = Halo(domain, width, MARGIN, max(scalars, vectors))
        index = np.arange(domain.grid.points)
        interior = self.table([(index >= scheme.layers) & (index < len(index) - scheme.layers)] * 3)

        strides, threads = (shape[1] * shape[2], shape[2], 1), domain.team.size
        layout = *domain.shape[1:], strides, width * (strides[0] + strides[1]) + MARGIN, math.prod(shape), interior
        cuts = [domain.shape[0] * thread // threads for thread in range(threads + 1)]
        self._totals = aligned(threads, _TOTALS, dtype=float)
        self._shares = [
            Share(cuts[t], cuts[t + 1], *layout, aligned((width + 3) * TILE, shape[2], dtype=float), self._totals[t])
            for t in range(threads)
        ]

    def table(self, values: Sequence[Array]) -> Array:
        """From each axis's values on the whole grid. Entries outside the box are zero."""
        points = self.domain.grid.points
        whole = np.zeros((3, 2 * (points + 2 * MARGIN)))
        whole[:, MARGIN : MARGIN + points] = values
        return np.array(
            [row[start : start + points + 3 * MARGIN] for row, start in zip(whole, self.domain.start, strict=True)]
        )

    def sweep(self, loop: Callable[..., None], *arguments: Any) -> Array:
        """Call loop(share, *arguments) on every thread. Gives totals[thread, :], until the next sweep."""
        self._totals.fill(0)
        if len(self._shares) == 1:
            loop(self._shares[0], *arguments)
        else:
            self.domain.team.run(lambda _, shares: loop(shares[0], *arguments), self._shares)
        return self._totals

    def exchange_scalars(self, which: slice = slice(None)) -> None:
        self._halo.exchange(self.scalars[which], self.scalars[which])

    def exchange_vectors(self, count: int = 1) -> None:
        """Each component gets its ghosts along its own axis."""
        self._halo.exchange(self.vectors[:count, 0], self.vectors[:count, 1])
