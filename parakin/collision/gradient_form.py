"""The gradient form: w = f and F = grad f, at any even order.

The stencils act on g = f - M alone, where M is the Maxwellian of the same invariants, and the gradient of M is exact.
So M is an equilibrium to round-off on any grid.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from parakin.collision.coefficients import (
    AXX,
    BX,
    FX,
    ROWS,
    SOURCES,
    Blend,
    Coefficients,
    Fields,
    W,
    diffusion,
    part_at,
)
from parakin.collision.convolver import Convolver
from parakin.collision.correction import CARRIED, SUMS, correct, measure_line
from parakin.collision.damping import UPWINDING, Damping, damping_of, difference_at, difference_line, symbol
from parakin.collision.drag import drag_follows_from_diffusion, drag_from_diffusion
from parakin.collision.edge import Edge, edge_rates, hops
from parakin.collision.equilibrium import Equilibrium
from parakin.collision.flux import copy_sources, divergence_at, flux_line, put_sources
from parakin.collision.operator import Machinery, Operator
from parakin.collision.window import Window
from parakin.collision.workspace import (
    TILE,
    ByAxis,
    Differences,
    ThreadBlock,
    at_xy,
    at_z,
    derivative,
    fetch_ahead,
    line_starts,
    take_coefficients,
    vectors_of,
)
from parakin.parallel.layout import RESULTS_OF
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat, inlined_flat
from parakin.support.lanes import larger, largest, load_first, size, store_first, total
from parakin.support.simd import WIDTH, load, prefetch, splat, store


class MaxwellianTables(NamedTuple):
    """Tables of the Maxwellian's factors, and of the derivatives of their logarithms."""

    factors: Array
    slopes: Array


class _Tables(NamedTuple):
    """What the stencils need of one distribution."""

    maxwellian: MaxwellianTables
    interior: Array
    damping: Damping
    edge: Edge
    edge_stiffness: float


class GradientForm(Operator):
    """Its rate is D . p, less a damping of odd/even modes, plus hops in the outer layers of the box."""

    dip_allowance = np.inf

    def __init__(self, machinery: Machinery, equilibrium: Equilibrium, peak: float, rate: float | None = None) -> None:
        super().__init__(machinery, equilibrium, peak, rate)
        self._upwind = tuple(UPWINDING * spacing if rate else 0.0 for spacing in self.domain.box.spacings)
        self._drag_offset = None
        is_worth_preparing = not (machinery.is_coarse or machinery.brief)
        if is_worth_preparing and drag_follows_from_diffusion(machinery.expansion, self.scheme, equilibrium):
            self._drag_offset = self._maxwellian_drag_offset()

    @cached_property
    def _tables(self) -> _Tables:
        """They are made when first needed, since a cell that is at rest needs none."""
        work = self.work
        maxwellian = self.equilibrium.maxwellian
        window = Window(self.equilibrium, self.scheme.layers)
        edge, edge_stiffness = edge_rates(work, self.equilibrium, window, self.collision_rate)
        return _Tables(
            maxwellian=MaxwellianTables(work.table(maxwellian.factors), work.table(maxwellian.slopes)),
            interior=work.table(window.interior),
            damping=damping_of(work, window),
            edge=edge,
            edge_stiffness=edge_stiffness,
        )

    @property
    def transforms(self) -> int:
        return super().transforms if self._drag_offset is None else 1 + RESULTS_OF[1]

    def _load(self, f: Array) -> None:
        work = self.work
        work.interior[...] = self._tables.interior
        totals = work.sweep_and_sum(_load, f, self._tables.maxwellian, self._tables.edge, work.scalars)
        self._carried_by_hops = totals[CARRIED]
        work.exchange_scalars()

    def _find(self, coefficients: Coefficients) -> None:
        if self._drag_offset is None:
            self._write_all_sources(coefficients)
            self.convolver.find(self.equilibrium, coefficients)
        else:
            self._find_from_mobility(coefficients, self._drag_offset)

    def _write_all_sources(self, out: Fields) -> None:
        self._write_sources(FX, len(SOURCES), out)

    def _write_sources(self, first: int, count: int, out: Fields) -> None:
        work = self.work
        sources = self.convolver.sources_for(out)
        work.sweep(_sources, work.scalars, self._tables.maxwellian, work.derivative, first, count, sources.memory)

    def _find_from_mobility(self, coefficients: Coefficients, offset: Fields) -> None:
        self._write_sources(W, 1, coefficients)
        assert isinstance(self.convolver, Convolver)
        self.convolver.find_diffusion(coefficients)
        drag_from_diffusion(self.work, offset, coefficients)

    def _maxwellian_drag_offset(self) -> Fields:
        """The true drag of M less D . A. The true drag is A grad log M, since omega u = 0."""
        found = Coefficients(self.domain.shape)
        offset = Fields(3, self.domain.shape)
        self.work.scalars[...] = 0  # g = 0, so f = M
        self.work.interior[...] = self._tables.interior
        self._find_from_mobility(found, offset)
        whole_slopes = self.equilibrium.maxwellian.slopes
        slopes = np.ix_(*(row[own] for row, own in zip(whole_slopes, self.domain.slices, strict=True)))
        for row, target, drag in zip(ROWS, offset.values, found.drag, strict=True):
            target -= drag
            for part, slope in zip(row, slopes, strict=True):
                target += np.multiply(found.values[part], slope, out=drag)
        return offset

    def _apply(self, coefficients: Blend, out: Array, own: bool) -> None:
        # The hops carry momentum and energy, so even f's own coefficients need the correction.
        work = self.work
        c = self.velocities
        coefficients = work.for_loops(coefficients)
        sums = work.sweep_and_sum(
            _flux,
            work.scalars,
            self._tables.maxwellian,
            work.derivative,
            coefficients,
            c,
            work.vectors,
            work.mobility,
            self._upwind,
        )
        sums[CARRIED] -= self._carried_by_hops
        correct(work, c, coefficients, sums[:SUMS], self._carried)
        work.exchange_vectors(2)
        work.sweep(
            _rate,
            work.scalars,
            work.flux,
            work.vectors[1],
            work.derivative,
            self._tables.damping,
            self._tables.edge,
            out,
        )

    def stiffness(self, coefficients: Blend, rate: Array, horizon: float) -> float:
        with self.domain.stopwatch("local"):
            totals = self.work.sweep(_strongest, self.work.for_loops(coefficients), self._upwind, self.work.fineness)
            (strongest,) = self.domain.max([totals[:, 0].max()])
        of_diffusion = float(strongest * symbol(self.scheme).max()) / self.work.finest_spacing**2
        return max(of_diffusion, self._tables.edge_stiffness)

    def _weight_and_node_rates(self, f: Array, coefficients: Blend, weight: Array, node_rates: Array) -> None:
        self.equilibrium.write_gaussian(self.domain, weight)
        of_a_node = float(symbol(self.scheme).mean()) / self.work.finest_spacing**2
        self.work.sweep(
            _node_rates, coefficients, self._upwind, self.work.fineness, of_a_node, self._tables.edge, node_rates
        )


@compiled_flat
def _load(block: ThreadBlock, f: Array, maxwellian: MaxwellianTables, edge: Edge, g: Array) -> None:
    """Set g = f - M, and sum the momentum and the energy that its hops at the edge carry."""
    for i, j in block.lines:
        node, at = line_starts(block, i, j)
        mx, my = at_xy(maxwellian.factors, i, j)
        line_sum = momentum_z = energy_z = splat(0.0)
        for k in range(0, block.nz, WIDTH):
            value = load_first(f, node + k, block.nz - k) - mx * my * at_z(maxwellian.factors, k)
            store(g, at + k, value)
            line_sum += value
            momentum_z += value * at_z(edge.momentum, k)
            energy_z += value * at_z(edge.energy, k)
        on_line = total(line_sum)
        momentum_x, momentum_y = at_xy(edge.momentum, i, j)
        energy_x, energy_y = at_xy(edge.energy, i, j)
        block.totals[0] += momentum_x * on_line
        block.totals[1] += momentum_y * on_line
        block.totals[2] += total(momentum_z)
        block.totals[3] += (energy_x + energy_y) * on_line + total(energy_z)


@inlined_flat
def _source_line(
    block: ThreadBlock, i: int, j: int, g: Array, maxwellian: MaxwellianTables, weights: Differences
) -> None:
    """Put F = D g + grad M and w = g + M, on the line (i, j), into the scratch lines."""
    _, at = line_starts(block, i, j)
    stride_x, stride_y, stride_z = block.strides
    inside_x, inside_y = at_xy(block.interior, i, j)
    mx, my = at_xy(maxwellian.factors, i, j)
    slope_x, slope_y = at_xy(maxwellian.slopes, i, j)
    for k in range(0, block.nz, WIDTH):
        inside = inside_x * inside_y * at_z(block.interior, k)
        m = mx * my * at_z(maxwellian.factors, k)
        fetch_ahead(block, g, at + k, len(weights[0]))
        fx = inside * (derivative(g, at + k, stride_x, weights[0]) + m * slope_x)
        fy = inside * (derivative(g, at + k, stride_y, weights[1]) + m * slope_y)
        fz = inside * (derivative(g, at + k, stride_z, weights[2]) + m * at_z(maxwellian.slopes, k))
        w = inside * (load(g, at + k) + m)
        put_sources(block, k, fx, fy, fz, w)


@compiled_flat
def _sources(
    block: ThreadBlock,
    g: Array,
    maxwellian: MaxwellianTables,
    weights: Differences,
    first: int,
    count: int,
    out: Array,
) -> None:
    """Write `count` of the sources, from the `first`, to the leading fields of `out`."""
    for i, j in block.lines:
        _source_line(block, i, j, g, maxwellian, weights)
        copy_sources(block, i, j, first, count, out)


@compiled_flat
def _flux(
    block: ThreadBlock,
    g: Array,
    maxwellian: MaxwellianTables,
    weights: Differences,
    coefficients: Blend,
    c: Array,
    vectors: Array,
    mobility: Array,
    upwind: ByAxis,
) -> None:
    """Write the flux to the workspace, and sum what the correction needs."""
    for i, j in block.lines:
        _source_line(block, i, j, g, maxwellian, weights)
        flux_line(block, i, j, coefficients, vectors, mobility, upwind)
        measure_line(block, i, j, c, coefficients, vectors, mobility)


@compiled_flat
def _rate(
    block: ThreadBlock,
    g: Array,
    flux: Array,
    diagonal: Array,
    weights: Differences,
    damping: Damping,
    edge: Edge,
    out: Array,
) -> None:
    """out = D . p, less the damping, plus the hops at the edge.

    The damping's differences stay in the scratch lines: a ring of planes for vx, then lines for vy, and one for vz.
    """
    m = len(damping.weights) - 1
    ring = m + 1
    for_y = ring * TILE + m
    for_z = (ring + 1) * TILE + m
    for low in range(0, block.ny, TILE):
        high = min(low + TILE, block.ny)
        for i in range(block.first - m, block.stop):
            for j in range(low, high):
                difference_line(block, damping, g, diagonal, 0, i, j, (i + ring) % ring * TILE + j - low)
            if i < block.first:
                continue  # these planes only fill the ring
            for j in range(low - m, high):
                difference_line(block, damping, g, diagonal, 1, i, j, for_y + j - low)
            for j in range(low, high):
                difference_line(block, damping, g, diagonal, 2, i, j, for_z)
                node, at = line_starts(block, i, j)
                for k in range(0, block.nz, WIDTH):
                    value = divergence_at(block, flux, at + k, weights)
                    value += hops(edge, g, at + k, block.strides, i, j, k)
                    fetch_ahead(block, flux, at + k, m - 1)
                    prefetch(flux, block.field_size + at + k + m * block.strides[1])
                    prefetch(flux, 2 * block.field_size + at + k + block.strides[1])
                    for s in range(ring):  # the transpose of Delta^m
                        x = difference_at(block, (i - s + ring) % ring * TILE + j - low, k)
                        y = difference_at(block, for_y + j - low - s, k)
                        z = difference_at(block, for_z, k - s)
                        value -= damping.weights[s] * (x + y + z)
                    store_first(out, node + k, block.nz - k, value)


@compiled_flat
def _strongest(block: ThreadBlock, coefficients: Blend, upwind: ByAxis, fineness: ByAxis) -> None:
    """The largest sum of the sizes of A's nine components, and of what `upwind` adds to its diagonal.

    Each counts with the `fineness` of its two axes.
    """
    x, y, z = fineness
    strongest = splat(0.0)
    first = BX if upwind[0] else AXX
    for i, j in block.lines:
        inside_x, inside_y = at_xy(block.interior, i, j)
        for k in vectors_of(block, coefficients, i, j, first):
            take_coefficients(block, coefficients, i, j, k, first)
            xx, yy, zz, xy, xz, yz = diffusion(block.coefficients, k)
            value = x * x * size(xx) + y * y * size(yy) + z * z * size(zz)
            value += 2.0 * (x * y * size(xy) + x * z * size(xz) + y * z * size(yz))
            if upwind[0] > 0:
                for axis in range(3):
                    value += upwind[axis] * fineness[axis] ** 2 * size(part_at(block.coefficients, BX + axis, k))
            strongest = larger(strongest, inside_x * inside_y * at_z(block.interior, k) * value)
    block.totals[0] = largest(strongest)


@compiled_flat
def _node_rates(
    block: ThreadBlock, coefficients: Blend, upwind: ByAxis, fineness: ByAxis, of_a_node: float, edge: Edge, out: Array
) -> None:
    """The rate at which a lone node would decay. `of_a_node` is that for a unit diffusion along the finest axis."""
    for i, j in block.lines:
        node, _ = line_starts(block, i, j)
        leaving_x, leaving_y = at_xy(edge.leaving, i, j)
        for k in vectors_of(block, coefficients, i, j, BX):
            take_coefficients(block, coefficients, i, j, k, BX)
            value = splat(0.0)
            for axis in range(3):
                weight = fineness[axis] ** 2
                value += weight * size(part_at(block.coefficients, AXX + axis, k))
                value += 0.5 * upwind[axis] * weight * size(part_at(block.coefficients, BX + axis, k))
            hopping = at_z(edge.leaving, k) + (leaving_x + leaving_y)
            store_first(out, node + k, block.nz - k, of_a_node * value + hopping)
