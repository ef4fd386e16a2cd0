"""The scratch fields of the stencils, and how a compiled loop finds its way in them.

A *ghosted* field has halo layers along vx and vy, and each vz line has at least a vector of zeros at either end.
A *table* holds a function of one velocity for each axis, as table[axis, MARGIN + index].

Every loop has the same plan. It takes the vz lines (i, j) of its thread's block in turn, and goes along each line in
vectors of WIDTH nodes, from k on. Fields are addressed as flat memory: `node` is a place in a plain field, such as f,
and `at` a place in a ghosted one.

The flux and the mobility are zero outside a *span* of each line, and the loops that make them skip the rest.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from parakin.collision.coefficients import PARTS, Blend, Span, blend_line, whole_vectors
from parakin.collision.interpolation import Interpolation, Splines, interpolate_along_y, interpolate_along_z
from parakin.collision.scheme import Discretisation
from parakin.parallel.domain import Domain
from parakin.parallel.halo import Halo
from parakin.support.arrays import Array, aligned
from parakin.support.compiling import inlined_flat
from parakin.support.lanes import Lanes
from parakin.support.simd import WIDTH, load, prefetch

MARGIN = WIDTH  # the zeros before each vz line, which no stencil reaches past
TILE = 32  # vy lines that the damping works through at a time
_STRIP_NODES = 2048  # of each plane, that the other loops work through at a time
_NARROWEST_STRIP = 4  # in vy lines
_TOTALS = 16  # the most sums that a loop returns, filled up to whole cache lines

ByAxis = tuple[float, ...]  # a number for each of vx, vy and vz
Differences = tuple[tuple[float, ...], ...]  # the weights of the central difference along each axis


class ThreadBlock(NamedTuple):
    """One thread's vx planes of a rank's block, and that thread's scratch memory."""

    first: int  # the planes are range(first, stop)
    stop: int
    lines: Array  # the (i, j) of their vz lines, in an order that keeps the planes of a vx stencil in the cache
    ny: int  # the block's nodes along vy
    nz: int
    strides: tuple[int, int, int]  # of a ghosted field
    origin: int  # the place of the block's first node in a ghosted field
    field_size: int  # from one ghosted field to the next
    interior: Array  # a table: zero on the outer layers of the box, and one within
    spans: Array  # [i, j, the two ends of its `Span`]
    scratch: Array  # [line, vz], with the pitch of a ghosted field
    coefficients: Array  # [part, vz], of the line in hand
    splines: Splines
    totals: Array  # what the loop sums


@inlined_flat
def span_of(block: ThreadBlock, i: int, j: int) -> Span:
    return Span(block.spans[i, j, 0], block.spans[i, j, 1])


@inlined_flat
def vectors_of(block: ThreadBlock, coefficients: Blend, i: int, j: int, first: int) -> range:
    """Turn to the vz line (i, j). Gives the k of its span, for each of which the loop calls `take_coefficients`."""
    span = span_of(block, i, j)
    if span.low < span.high:
        _begin_line(block, coefficients, coefficients.ratio, i, j, span, first)
    return range(span.low, span.high, WIDTH)


@inlined_flat
def take_coefficients(block: ThreadBlock, coefficients: Blend, i: int, j: int, k: int, first: int) -> None:
    """Have the parts from `first` on in `block.coefficients`, for the vector that begins at node k.

    Interpolating a vector at a time lets that arithmetic hide the loop's waits for memory.
    """
    _finish_vector(block, coefficients, coefficients.ratio, i, j, k, first)


# numba drops the branch that a None rules out only if that is an argument, so these two take the ratio by itself.
@inlined_flat
def _begin_line(
    block: ThreadBlock, coefficients: Blend, ratio: int | None, i: int, j: int, span: Span, first: int
) -> None:
    if ratio is None:
        blend_line(coefficients, i, j, span, first, block.coefficients)
    else:
        interpolate_along_y(block.splines, coefficients, i, j, span, first)


@inlined_flat
def _finish_vector(
    block: ThreadBlock, coefficients: Blend, ratio: int | None, i: int, j: int, k: int, first: int
) -> None:
    if ratio is not None:
        interpolate_along_z(block.splines, coefficients.slope, i, j, k, first, block.coefficients)


@inlined_flat
def line_starts(block: ThreadBlock, i: int, j: int) -> tuple[int, int]:
    """Where the vz line (i, j) begins in a plain field, and in a ghosted one."""
    return (i * block.ny + j) * block.nz, block.origin + i * block.strides[0] + j * block.strides[1]


@inlined_flat
def at_xy(table: Array, i: int, j: int) -> tuple[float, float]:
    """A table's values for the vx and the vy of a line."""
    return table[0, MARGIN + i], table[1, MARGIN + j]


@inlined_flat
def at_z(table: Array, k: int) -> Lanes:
    """A table's values for the vz of the vector that begins at node k."""
    return load(table, 2 * table.shape[1] + MARGIN + k)


@inlined_flat
def derivative(ghosted: Array, at: int, stride: int, weights: tuple[float, ...]) -> Lanes:
    """The central difference along the axis that has this stride."""
    value = weights[0] * (load(ghosted, at + stride) - load(ghosted, at - stride))
    for s in range(1, len(weights)):
        value += weights[s] * (load(ghosted, at + (s + 1) * stride) - load(ghosted, at - (s + 1) * stride))
    return value


@inlined_flat
def fetch_ahead(block: ThreadBlock, ghosted: Array, at: int, reach: int) -> None:
    """Ask for the one place of the next line's stencil that no earlier line has read."""
    prefetch(ghosted, at + reach * block.strides[0] + block.strides[1])


@inlined_flat
def fetch_next_line(block: ThreadBlock, flux: Array, mobility: Array, at: int) -> None:
    """Ask for the flux and the mobility at this place of the next line."""
    prefetch(mobility, at + block.strides[1])
    for axis in range(3):
        prefetch(flux, axis * block.field_size + at + block.strides[1])


def ghosted_shape(shape: Sequence[int], width: int) -> tuple[int, int, int]:
    """The shape of a ghosted field with `width` halo layers. The margin of each line also ends the line before it."""
    return shape[0] + 2 * width, shape[1] + 2 * width, MARGIN + whole_vectors(shape[2])


def ghosted_fields(scheme: Discretisation) -> tuple[int, int]:
    """How many scalars (f and its logarithm, or f less the Maxwellian), and vectors (p, and the diagonal of A)."""
    return (2, 1) if scheme.form == "log" else (1, 2)


def _lines_by_strips(first: int, stop: int, shape: Sequence[int]) -> Array:
    """The (i, j) of the vz lines of some planes: all planes for one strip of vy, and then for the next strip."""
    i, j = (index.ravel() for index in np.mgrid[first:stop, : shape[1]])
    strip = j // max(_NARROWEST_STRIP, _STRIP_NODES // shape[2])
    return np.column_stack([i, j])[np.argsort(strip, kind="stable")]


class Workspace:
    """The ghosted fields of one rank, and the means to run a loop over them on all its threads.

    It holds nothing from one evaluation to the next, so any number of distributions can share it.
    """

    def __init__(self, domain: Domain, scheme: Discretisation, coarsening: int = 1) -> None:
        self.domain = domain
        self._interpolation = Interpolation(domain, coarsening) if coarsening > 1 else None
        self.scheme = scheme
        self.derivative: Differences = tuple(map(scheme.derivative, domain.box.spacings))
        self.finest_spacing = min(domain.box.spacings)
        self.fineness: ByAxis = tuple(self.finest_spacing / spacing for spacing in domain.box.spacings)

        shape = ghosted_shape(domain.shape, scheme.halo_width)
        scalars, vectors = ghosted_fields(scheme)
        self.scalars = aligned(scalars, *shape, dtype=float)
        self.vectors = aligned(vectors, 3, *shape, dtype=float)
        self.flux = self.vectors[0]
        self.mobility = aligned(*shape, dtype=float)
        most_exchanged = scalars if vectors == 1 else 3
        self._halo = Halo(domain, scheme.halo_width, MARGIN, most_exchanged)

        counts = np.array(domain.box.shape)[:, None]
        points = counts.max()
        nodes = np.array(domain.start)[:, None] + np.arange(-MARGIN, points + 2 * MARGIN)
        self._outside_the_box = (nodes < 0) | (nodes >= counts)
        self._table_nodes = points * np.arange(3)[:, None] + nodes.clip(0, points - 1)
        is_inner = (np.arange(points) >= scheme.layers) & (np.arange(points) < counts - scheme.layers)
        self.inner = self.table(is_inner.astype(float))
        self.interior = self.inner.copy()  # the gradient form narrows it to its distribution's window

        self._spans = np.full((*domain.shape[:2], 2), (0, domain.shape[2]))  # the log form narrows them
        self._totals = aligned(domain.team.size, _TOTALS, dtype=float)
        self._blocks = [self._block_of(thread) for thread in range(domain.team.size)]

    def _block_of(self, thread: int) -> ThreadBlock:
        nx, ny, nz = self.domain.shape
        threads = self.domain.team.size
        first = nx * thread // threads
        stop = nx * (thread + 1) // threads
        width = self.scheme.halo_width
        _, rows, pitch = self.mobility.shape
        strides = (rows * pitch, pitch, 1)
        # A stencil along vz reads past the last part, so there is room for one more.
        coefficients = aligned(len(PARTS) + 1, whole_vectors(nz), dtype=float)[:-1]
        return ThreadBlock(
            first=first,
            stop=stop,
            lines=_lines_by_strips(first, stop, self.domain.shape),
            ny=ny,
            nz=nz,
            strides=strides,
            origin=width * (strides[0] + strides[1]) + MARGIN,
            field_size=self.mobility.size,
            interior=self.interior,
            spans=self._spans,
            scratch=aligned((width + 3) * TILE, pitch, dtype=float),  # the damping needs the most
            coefficients=coefficients,
            splines=self._interpolation.of_threads[thread] if self._interpolation else Splines.none(),
            totals=self._totals[thread],
        )

    def table(self, values: Array) -> Array:
        """Make a table from values[axis, node], shaped like `Box.node_table`. Entries outside the box are zero."""
        table = values.take(self._table_nodes)
        table[self._outside_the_box] = 0
        return table

    def for_loops(self, coefficients: Blend) -> Blend:
        """The coefficients as `vectors_of` needs them, until the next call."""
        return self._interpolation.planes_of(coefficients) if self._interpolation else coefficients

    def sweep(self, loop: Callable[..., None], *arguments: Any) -> Array:
        """Call loop(block, *arguments) on every thread. Gives totals[thread, :], until the next sweep."""
        self._totals.fill(0)
        if len(self._blocks) == 1:
            loop(self._blocks[0], *arguments)
        else:
            self.domain.team.run(lambda _, blocks: loop(blocks[0], *arguments), self._blocks)
        return self._totals

    def sweep_and_sum(self, loop: Callable[..., None], *arguments: Any) -> Array:
        """The same, with the totals of all threads added up in a new array."""
        return np.asarray(self.sweep(loop, *arguments).sum(axis=0))

    def exchange_scalars(self, which: slice = slice(None)) -> None:
        """These scalars get their ghosts along both vx and vy."""
        self._halo.exchange(self.scalars[which], self.scalars[which])

    def exchange_rows(self) -> None:
        """The first vector gets its vx ghosts, and the second its vy ghosts."""
        self._halo.exchange(self.vectors[0], self.vectors[1])

    def exchange_vectors(self, count: int = 1) -> None:
        """Each component gets its ghosts along its own axis."""
        self._halo.exchange(self.vectors[:count, 0], self.vectors[:count, 1])
