"""The gradient form: w = f and F = grad f, at any even order.

The stencils act on g = f - M alone, where M is the Maxwellian of the same invariants, and the gradient of M is exact.
So M is an equilibrium to round-off on any grid.
"""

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
    blend_line,
    diffusion,
    part_at,
)
from parakin.collision.correction import CARRIED, SUMS, correct, measure_line
from parakin.collision.damping import UPWINDING, Damping, damping_of, difference_at, difference_line, symbol
from parakin.collision.drag import drag_follows_from_diffusion, drag_from_diffusion
from parakin.collision.edge import Edge, edge_rates, hops
from parakin.collision.equilibrium import Equilibrium
from parakin.collision.flux import copy_sources, divergence_at, flux_line, put_sources
from parakin.collision.operator import Machinery, Operator
from parakin.collision.window import Window
from parakin.collision.workspace import TILE, Share, across, along, derivative, fetch_ahead, places
from parakin.parallel.layout import RESULTS_OF
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat, inlined_flat
from parakin.support.lanes import larger, largest, load_first, size, store_first, total
from parakin.support.simd import WIDTH, load, prefetch, splat, store


class Background(NamedTuple):
    """Tables of the Maxwellian's factors, and of the derivatives of their logarithms."""

    factors: Array
    slopes: Array


class GradientForm(Operator):
    dip_allowance = np.inf

    def __init__(self, machinery: Machinery, equilibrium: Equilibrium, peak: float, rate: float = 0.0) -> None:
        super().__init__(machinery, equilibrium, peak, rate)
        work, maxwellian = self.work, equilibrium.maxwellian
        self._background = Background(work.table(maxwellian.factors), work.table(maxwellian.slopes))
        window = Window(equilibrium, self.scheme.layers)
        self._interior = work.table(window.interior)
        self._damping = damping_of(work, window)
        self._upwind = UPWINDING * self.domain.box.spacing * bool(rate)
        self._edge, self._edge_stiffness = edge_rates(work, equilibrium, window, self.collision_rate)
        self._drag_offset = None
        if not machinery.brief and drag_follows_from_diffusion(machinery.expansion, self.scheme, equilibrium):
            self._drag_offset = self._maxwellian_drag_offset()

    @property
    def transforms(self) -> int:
        return super().transforms if self._drag_offset is None else 1 + RESULTS_OF[1]

    def _load(self, f: Array) -> None:
        work = self.work
        work.interior[...] = self._interior
        self._hopping = work.sweep(_load, f, self._background, self._edge, work.scalars)[:, CARRIED].sum(axis=0)
        work.exchange_scalars()

    def _find(self, coefficients: Coefficients) -> None:
        if self._drag_offset is None:
            self._write_all_sources(coefficients)
            self.convolver.find(self.equilibrium, coefficients)
        else:
            self._find_from_mobility(coefficients, self._drag_offset)

    def _write_all_sources(self, out: Coefficients) -> None:
        self._write_sources(FX, len(SOURCES), out)

    def _write_sources(self, first: int, count: int, coefficients: Coefficients) -> None:
        work, sources = self.work, self.convolver.sources_for(coefficients)
        work.sweep(_sources, work.scalars, self._background, work.derivative, first, count, sources.memory)

    def _find_from_mobility(self, coefficients: Coefficients, offset: Fields) -> None:
        self._write_sources(W, 1, coefficients)
        self.convolver.find_diffusion(coefficients)
        drag_from_diffusion(self.work, offset, coefficients)

    def _maxwellian_drag_offset(self) -> Fields:
        """The true drag of M less D . A. The true drag is A grad log M, since omega u = 0."""
        found, offset = Coefficients(self.domain.shape), Fields(3, self.domain.shape)
        self.work.scalars[...] = 0
        self.work.interior[...] = self._interior
        self._find_from_mobility(found, offset)
        slopes = np.ix_(
            *(row[part] for row, part in zip(self.equilibrium.maxwellian.slopes, self.domain.slices, strict=True))
        )
        for row, target, drag in zip(ROWS, offset.values, found.drag, strict=True):
            target -= drag
            for part, slope in zip(row, slopes, strict=True):
                target += np.multiply(found.values[part], slope, out=drag)
        return offset

    def _apply(self, coefficients: Blend, out: Array, own: bool) -> None:
        work, c = self.work, self.velocities
        sums = work.sweep(
            _flux,
            work.scalars,
            self._background,
            work.derivative,
            coefficients,
            c,
            work.vectors,
            work.mobility,
            self._upwind,
        )
        sums = sums[:, :SUMS].sum(axis=0)
        sums[CARRIED] -= self._hopping
        correct(work, c, coefficients, sums, self._carried)
        work.exchange_vectors(2)
        work.sweep(_rate, work.scalars, work.flux, work.vectors[1], work.derivative, self._damping, self._edge, out)

    def stiffness(self, coefficients: Blend, rate: Array, horizon: float) -> float:
        with self.domain.stopwatch("local"):
            strongest = self.domain.max([self.work.sweep(_strongest, coefficients, self._upwind)[:, 0].max()])[0]
        return max(float(strongest * symbol(self.scheme).max()) / self.domain.box.spacing**2, self._edge_stiffness)


@compiled_flat
def _load(share: Share, f: Array, background: Background, edge: Edge, g: Array) -> None:
    """g = f - M. Sums the momentum and energy that its hops at the edge carry."""
    for i, j in share.visits:
        (node, at), (mx, my) = places(share, i, j), across(background.factors, i, j)
        whole = momentum = energy = splat(0.0)
        for k in range(0, share.points, WIDTH):
            value = load_first(f, node + k, share.points - k) - mx * my * along(background.factors, k)
            store(g, at + k, value)
            whole += value
            momentum, energy = momentum + value * along(edge.momentum, k), energy + value * along(edge.energy, k)
        line, (px, py), (ex, ey) = total(whole), across(edge.momentum, i, j), across(edge.energy, i, j)
        for n, found in enumerate((px * line, py * line, total(momentum), (ex + ey) * line + total(energy))):
            share.totals[n] += found


@inlined_flat
def _source_line(share: Share, i: int, j: int, g: Array, background: Background, weights: tuple[float, ...]) -> None:
    at, (sx, sy, sz), (in_x, in_y) = places(share, i, j)[1], share.strides, across(share.interior, i, j)
    (mx, my), (slope_x, slope_y) = across(background.factors, i, j), across(background.slopes, i, j)
    for k in range(0, share.points, WIDTH):
        inside, m = in_x * in_y * along(share.interior, k), mx * my * along(background.factors, k)
        fetch_ahead(share, g, at + k, len(weights))
        x = inside * (derivative(g, at + k, sx, weights) + m * slope_x)
        y = inside * (derivative(g, at + k, sy, weights) + m * slope_y)
        z = inside * (derivative(g, at + k, sz, weights) + m * along(background.slopes, k))
        put_sources(share, k, x, y, z, inside * (load(g, at + k) + m))


@compiled_flat
def _sources(
    share: Share, g: Array, background: Background, weights: tuple[float, ...], first: int, count: int, out: Array
) -> None:
    for i, j in share.visits:
        _source_line(share, i, j, g, background, weights)
        copy_sources(share, i, j, first, count, out)


@compiled_flat
def _flux(
    share: Share,
    g: Array,
    background: Background,
    weights: tuple[float, ...],
    coefficients: Blend,
    c: Array,
    vectors: Array,
    mobility: Array,
    upwind: float,
) -> None:
    for i, j in share.visits:
        _source_line(share, i, j, g, background, weights)
        flux_line(share, i, j, coefficients, vectors, mobility, upwind)
        measure_line(share, i, j, c, coefficients, vectors, mobility)


@compiled_flat
def _rate(
    share: Share,
    g: Array,
    flux: Array,
    diagonal: Array,
    weights: tuple[float, ...],
    damping: Damping,
    edge: Edge,
    out: Array,
) -> None:
    """out = D . p, less the damping, plus the hops at the edge.

    The damping's differences stay in the scratch lines: a ring of planes for vx, then lines for vy, and one for vz.
    """
    m = len(damping.weights) - 1
    ring = m + 1
    for_y, for_z = ring * TILE + m, (ring + 1) * TILE + m
    for low in range(0, share.lines, TILE):
        high = min(low + TILE, share.lines)
        for i in range(share.first - m, share.last):
            for j in range(low, high):
                difference_line(share, damping, g, diagonal, 0, i, j, (i + ring) % ring * TILE + j - low)
            if i < share.first:
                continue
            for j in range(low - m, high):
                difference_line(share, damping, g, diagonal, 1, i, j, for_y + j - low)
            for j in range(low, high):
                difference_line(share, damping, g, diagonal, 2, i, j, for_z)
                node, at = places(share, i, j)
                for k in range(0, share.points, WIDTH):
                    value = divergence_at(share, flux, at + k, weights) + hops(edge, g, at + k, share.strides, i, j, k)
                    fetch_ahead(share, flux, at + k, m - 1)
                    prefetch(flux, share.volume + at + k + m * share.strides[1])
                    prefetch(flux, 2 * share.volume + at + k + share.strides[1])
                    for s in range(ring):
                        x = difference_at(share, (i - s + ring) % ring * TILE + j - low, k)
                        y, z = difference_at(share, for_y + j - low - s, k), difference_at(share, for_z, k - s)
                        value -= damping.weights[s] * (x + y + z)
                    store_first(out, node + k, share.points - k, value)


@compiled_flat
def _strongest(share: Share, coefficients: Blend, upwind: float) -> None:
    """The largest sum of the sizes of A's nine components, and of what `upwind` adds to its diagonal."""
    strongest = splat(0.0)
    for i, j in share.visits:
        blend_line(coefficients, i, j, BX if upwind else AXX, share.coefficients)
        in_x, in_y = across(share.interior, i, j)
        for k in range(0, share.points, WIDTH):
            xx, yy, zz, xy, xz, yz = diffusion(share.coefficients, k)
            value = size(xx) + size(yy) + size(zz) + 2.0 * (size(xy) + size(xz) + size(yz))
            for axis in range(3 * (upwind > 0)):
                value += upwind * size(part_at(share.coefficients, BX + axis, k))
            strongest = larger(strongest, in_x * in_y * along(share.interior, k) * value)
    share.totals[0] = largest(strongest)
