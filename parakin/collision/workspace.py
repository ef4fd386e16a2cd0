"""The scratch fields of the stencils, and how a compiled loop finds its way in them.

A *ghosted* field has halo layers along vx and vy, and each vz line has at least a vector of zeros at either end.
A *table* holds a function of one velocity for each axis, as table[axis, MARGIN + index].
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from parakin.collision.coefficients import PARTS, whole_vectors
from parakin.collision.scheme import Discretisation
from parakin.parallel.domain import Domain
from parakin.parallel.halo import Halo
from parakin.support.arrays import Array, aligned
from parakin.support.compiling import inlined_flat
from parakin.support.lanes import Lanes
from parakin.support.simd import WIDTH, load, prefetch

MARGIN = WIDTH
TILE = 32  # vy lines that the damping works through at a time
_STRIP_NODES = 2048  # of each plane, that the other loops work through at a time
_TOTALS = 16


class Share(NamedTuple):
    """One thread's vx planes of a rank's block."""

    first: int
    last: int
    visits: Array  # the (i, j) of their vz lines, in an order that keeps the planes of a vx stencil in the cache
    lines: int  # along vy
    points: int  # along vz
    strides: tuple[int, int, int]  # of a ghosted field
    origin: int  # the place of the block's first node in a ghosted field
    volume: int  # from one ghosted field to the next
    interior: Array  # a table: zero on the outer layers of the box, and one within
    scratch: Array  # [line, vz], with the pitch of a ghosted field
    coefficients: Array  # [part, vz], of the line in hand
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


@inlined_flat
def fetch_ahead(share: Share, ghosted: Array, at: int, reach: int) -> None:
    """Ask for the one place of the next line's stencil that no earlier line has read."""
    prefetch(ghosted, at + reach * share.strides[0] + share.strides[1])


def ghosted_shape(shape: Sequence[int], width: int) -> tuple[int, int, int]:
    return shape[0] + 2 * width, shape[1] + 2 * width, MARGIN + whole_vectors(shape[2])


def ghosted_fields(scheme: Discretisation) -> tuple[int, int]:
    """How many scalars (f and its logarithm, or f less the Maxwellian), and vectors (p, and the diagonal of A)."""
    return (2, 1) if scheme.form == "log" else (1, 2)


def _visits(first: int, last: int, shape: Sequence[int]) -> Array:
    i, j = (index.ravel() for index in np.mgrid[first:last, : shape[1]])
    return np.column_stack([i, j])[np.argsort(j // max(4, _STRIP_NODES // shape[2]), kind="stable")]


class Workspace:
    """Holds nothing from one evaluation to the next, so any number of distributions can share it."""

    def __init__(self, domain: Domain, scheme: Discretisation) -> None:
        self.domain, self.scheme, width = domain, scheme, scheme.halo_width
        self.derivative = scheme.derivative(domain.box.spacing)
        shape, (scalars, vectors) = ghosted_shape(domain.shape, width), ghosted_fields(scheme)
        self.scalars = aligned(scalars, *shape, dtype=float)
        self.vectors = aligned(vectors, 3, *shape, dtype=float)
        self.mobility, self.flux = aligned(*shape, dtype=float), self.vectors[0]
        self._halo = Halo(domain, width, MARGIN, scalars if vectors == 1 else 3)
        points = domain.box.points
        nodes = np.array(domain.start)[:, None] + np.arange(-MARGIN, points + 2 * MARGIN)
        self._outside_the_box = (nodes < 0) | (nodes >= points)
        self._table_nodes = points * np.arange(3)[:, None] + nodes.clip(0, points - 1)
        is_inner = np.zeros((3, points))
        is_inner[:, scheme.layers : points - scheme.layers] = 1
        self.inner = self.table(is_inner)
        self.interior = self.inner.copy()  # the gradient form narrows it to its distribution's window

        strides, threads = (shape[1] * shape[2], shape[2], 1), domain.team.size
        origin = width * (strides[0] + strides[1]) + MARGIN
        layout = *domain.shape[1:], strides, origin, math.prod(shape), self.interior
        cuts = [domain.shape[0] * thread // threads for thread in range(threads + 1)]
        self._totals = aligned(threads, _TOTALS, dtype=float)
        self._shares = []
        for first, last, totals in zip(cuts, cuts[1:], self._totals, strict=False):
            scratch = aligned((width + 3) * TILE, shape[2], dtype=float)
            # A stencil along vz reads past the last part.
            line = aligned(len(PARTS) + 1, whole_vectors(domain.shape[2]), dtype=float)[:-1]
            self._shares.append(Share(first, last, _visits(first, last, domain.shape), *layout, scratch, line, totals))

    def table(self, values: Array) -> Array:
        """From values[axis, node] on the whole grid. Entries outside the box are zero."""
        table = values.take(self._table_nodes)
        table[self._outside_the_box] = 0
        return table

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

    def exchange_rows(self) -> None:
        """The first vector gets its vx ghosts, and the second its vy ghosts."""
        self._halo.exchange(self.vectors[0], self.vectors[1])

    def exchange_vectors(self, count: int = 1) -> None:
        """Each component gets its ghosts along its own axis."""
        self._halo.exchange(self.vectors[:count, 0], self.vectors[:count, 1])
