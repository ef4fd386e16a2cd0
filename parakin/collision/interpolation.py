"""Coefficients on f's own grid from the splines of a coarse lattice, a line at a time, so that they stay in the cache.

An evaluation first blends the control values of its sets of coefficients, and interpolates along vx. That leaves
*planes*, which are still coarse in vy and vz. Each line is interpolated from those as the stencils come to it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parakin.collision.coefficients import (
    AXX,
    AXY,
    BX,
    PARTS,
    Blend,
    Slope,
    Span,
    blend_at,
    blend_of_one,
    contract,
    whole_vectors,
)
from parakin.parallel.cut import axis_ratios, coarse_axis
from parakin.parallel.domain import Domain
from parakin.parallel.layout import Layout
from parakin.plasma.box import Axis, Box
from parakin.support import splines
from parakin.support.arrays import Array, aligned
from parakin.support.compiling import compiled_flat, inlined_flat
from parakin.support.lanes import Lanes
from parakin.support.simd import WIDTH, load, load_one, splat, store
from parakin.support.splines import TAPS


class PatchAxis(NamedTuple):
    """The control values that reach a rank's nodes along one axis."""

    starts: Array  # for each node, the first of its taps among these
    basis: Array  # [node, control value]

    def taps(self) -> Array:
        """[node, tap]"""
        return np.take_along_axis(self.basis, self.starts[:, None] + np.arange(TAPS), axis=1)


def _first_taps(axis: Axis, ratio: int, own: Sequence[int]) -> tuple[Array, Array]:
    """The positions of some nodes on the coarse lattice, and the first control value that each needs."""
    coarse = coarse_axis(axis, ratio)
    positions = (axis.first + np.array(own)) / ratio - coarse.first
    return positions, np.minimum(np.floor(positions).astype(np.int64), coarse.count - 2)


def control_count(axis: Axis, ratio: int) -> int:
    """The rows of the `control_matrix`."""
    return axis.count if ratio == 1 else splines.control_count(coarse_axis(axis, ratio).count)


def control_matrix(axis: Axis, ratio: int) -> Array | None:
    """The matrix [control value, coarse node] along an axis; or None at a ratio of 1, where the values serve."""
    return None if ratio == 1 else splines.control_values(coarse_axis(axis, ratio).count)


def patch_range(axis: Axis, ratio: int, own: range) -> range:
    """The control values that some nodes of an axis need. `ratio` is that of this axis."""
    if ratio == 1:
        return own
    _, (first, last) = _first_taps(axis, ratio, (own[0], own[-1]))
    return range(int(first), int(last) + TAPS)


def patch_ranges(box: Box, ratio: int, layout: Layout) -> list[range]:
    """Those that a rank needs along each axis."""
    return list(map(patch_range, box.axes, axis_ratios(box, ratio), layout.ranges))


def patch_of(domain: Domain, ratio: int) -> list[PatchAxis]:
    """This rank's patch, along each axis."""
    return list(map(_patch_axis, domain.box.axes, axis_ratios(domain.box, ratio), domain.layout.ranges))


def _patch_axis(axis: Axis, ratio: int, own: range) -> PatchAxis:
    if ratio == 1:
        return PatchAxis(np.arange(len(own)), np.eye(len(own)))
    needed = patch_range(axis, ratio, own)
    positions, starts = _first_taps(axis, ratio, own)
    basis = splines.basis(positions, coarse_axis(axis, ratio).count)[:, needed.start : needed.stop]
    return PatchAxis(starts - needed.start, basis)


class Splines(NamedTuple):
    """What a compiled loop needs to interpolate a line from the planes. Without a coarse lattice, all is empty."""

    starts_y: Array  # [vy node]
    taps_y: Array  # [vy node, tap]
    starts_z: Array  # [vector of vz nodes]
    taps_z: Array  # [vector, tap, node]; the nodes of a vector begin at different taps, so it has more than TAPS
    nodes: Array  # [axis, node]
    coarse_line: Array  # [part, control value along vz]

    @classmethod
    def none(cls) -> "Splines":
        no_indices = np.empty(0, np.int64)
        return cls(no_indices, np.empty((0, 0)), no_indices, np.empty((0, 0, 0)), np.empty((0, 0)), np.empty((0, 0)))


class Interpolation:
    """The tables and the buffers of one rank."""

    def __init__(self, domain: Domain, ratio: int) -> None:
        self._ratio = ratio
        self._team = domain.team
        along_x, along_y, along_z = patch_of(domain, ratio)
        self._starts_x = along_x.starts
        self._taps_x = along_x.taps()
        pitch = whole_vectors(along_z.basis.shape[1])
        self._planes = aligned(domain.shape[0], along_y.basis.shape[1], len(PARTS), pitch, dtype=float)
        self._rows = aligned(domain.team.size, along_x.basis.shape[1], len(PARTS), pitch, dtype=float)

        nodes = np.zeros((3, whole_vectors(max(domain.shape))))
        for row, own in zip(nodes, domain.nodes, strict=True):
            row[: len(own)] = own
        tables = (along_y.starts, along_y.taps(), *_taps_of_vectors(along_z), nodes)
        self.of_threads = [Splines(*tables, aligned(len(PARTS), pitch, dtype=float)) for _ in range(domain.team.size)]

    def planes_of(self, coefficients: Blend) -> Blend:
        """The planes of a blend, as a blend of one set. They last until the next call."""

        def take_rows(thread: int, first: int, stop: int) -> None:
            _along_x(coefficients, first, stop, self._starts_x, self._taps_x, self._rows[thread], self._planes)

        self._team.share(take_rows, self._planes.shape[1])
        return blend_of_one(self._planes, coefficients.slope, self._ratio)


def _taps_of_vectors(axis: PatchAxis) -> tuple[Array, Array]:
    """The `starts_z` and the `taps_z` of `Splines`."""
    nodes, control_values = axis.basis.shape
    firsts = axis.starts[::WIDTH]
    lasts = axis.starts[np.minimum(WIDTH * np.arange(1, len(firsts) + 1), nodes) - 1]
    count = int((lasts - firsts).max()) + TAPS
    firsts = np.minimum(firsts, control_values - count)
    basis = np.pad(axis.basis, ((0, whole_vectors(nodes) - nodes), (0, 0)))
    taps = aligned(math.ceil(nodes / WIDTH), count, WIDTH, dtype=float)
    for vector, first in enumerate(firsts):
        taps[vector] = basis[WIDTH * vector : WIDTH * (vector + 1), first : first + count].T
    return firsts, taps


@compiled_flat
def _along_x(
    coefficients: Blend, first: int, stop: int, starts: Array, taps: Array, rows: Array, planes: Array
) -> None:
    """Blend and interpolate along vx, for some control values along vy. `rows` holds the blend of one of those."""
    count_y = planes.shape[1]
    size = planes.shape[2] * planes.shape[3]
    for y in range(first, stop):
        for x in range(len(rows)):
            at = (x * count_y + y) * size
            for k in range(0, size, WIDTH):
                store(rows, x * size + k, blend_at(coefficients, at + k))
        for i in range(len(planes)):
            _sum_taps(rows, starts[i] * size, size, taps, i, planes, (i * count_y + y) * size, Span(0, size))


@inlined_flat
def _sum_taps(rows: Array, at: int, size: int, taps: Array, node: int, out: Array, to: int, span: Span) -> None:
    """Interpolate a span of a row for one node. The rows that it needs have this size, and lie in order from `at`."""
    a, b, c, d, e, f = taps[node, 0], taps[node, 1], taps[node, 2], taps[node, 3], taps[node, 4], taps[node, 5]
    for k in range(span.low, span.high, WIDTH):
        near = a * load(rows, at + k) + b * load(rows, at + size + k) + c * load(rows, at + 2 * size + k)
        far = d * load(rows, at + 3 * size + k) + e * load(rows, at + 4 * size + k) + f * load(rows, at + 5 * size + k)
        store(out, to + k, near + far)


@inlined_flat
def interpolate_along_y(tables: Splines, planes: Blend, i: int, j: int, span: Span, first: int) -> None:
    """Find the control values along vz that a span of the line (i, j) needs, for the parts from `first` on."""
    coarse = tables.coarse_line
    pitch = coarse.shape[1]
    rows = planes.memories[0]
    at = (i * rows.shape[1] + tables.starts_y[j]) * coarse.size
    low = tables.starts_z[span.low // WIDTH] // WIDTH * WIDTH
    high = tables.starts_z[(span.high - 1) // WIDTH] + tables.taps_z.shape[1]
    for of_part in range(first * pitch, coarse.size, pitch):
        _sum_taps(rows, at, coarse.size, tables.taps_y, j, coarse, 0, Span(of_part + low, of_part + high))


@inlined_flat
def interpolate_along_z(tables: Splines, slope: Slope, i: int, j: int, k: int, first: int, line: Array) -> None:
    """Write the vector that begins at node k to line[part, vz]: all parts if `first` is BX, and else A."""
    coarse = tables.coarse_line
    pitch = coarse.shape[1]
    count = tables.taps_z.shape[1]
    start = tables.starts_z[k // WIDTH]
    xx = yy = zz = xy = xz = yz = splat(0.0)
    for tap in range(count):
        weights = load(tables.taps_z, k * count + tap * WIDTH)
        at = AXX * pitch + start + tap
        xx += weights * load_one(coarse, at)
        yy += weights * load_one(coarse, at + pitch)
        zz += weights * load_one(coarse, at + 2 * pitch)
        xy += weights * load_one(coarse, at + 3 * pitch)
        xz += weights * load_one(coarse, at + 4 * pitch)
        yz += weights * load_one(coarse, at + 5 * pitch)
    tensor = (xx, yy, zz, xy, xz, yz)
    _store_parts(line, AXX, k, (xx, yy, zz))
    _store_parts(line, AXY, k, (xy, xz, yz))
    if first != BX:
        return

    slope_x = splat(slope.x + slope.curvature * tables.nodes[0, i])
    slope_y = splat(slope.y + slope.curvature * tables.nodes[1, j])
    slope_z = slope.z + slope.curvature * load(tables.nodes, 2 * tables.nodes.shape[1] + k)
    x, y, z = contract(tensor, slope_x, slope_y, slope_z)
    for tap in range(count):
        weights = load(tables.taps_z, k * count + tap * WIDTH)
        at = start + tap
        x += weights * load_one(coarse, at)
        y += weights * load_one(coarse, at + pitch)
        z += weights * load_one(coarse, at + 2 * pitch)
    _store_parts(line, BX, k, (x, y, z))


@inlined_flat
def _store_parts(line: Array, first: int, k: int, values: tuple[Lanes, Lanes, Lanes]) -> None:
    store(line, first * line.shape[1] + k, values[0])
    store(line, (first + 1) * line.shape[1] + k, values[1])
    store(line, (first + 2) * line.shape[1] + k, values[2])
