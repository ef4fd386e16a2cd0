"""The paper's scheme: w = f and F = w D log f, which has an H-theorem."""

import math
from typing import NamedTuple

import numpy as np

from parakin.collision.coefficients import AXX, FX, SOURCES, Blend, Coefficients, Fields, Span, W, diffusion
from parakin.collision.convolver import Convolver
from parakin.collision.correction import SUMS, correct, measure_line
from parakin.collision.equilibrium import Equilibrium
from parakin.collision.flux import copy_sources, divergence, flux_line, put_sources
from parakin.collision.operator import Machinery, Operator
from parakin.collision.settling import Settled, even_out
from parakin.collision.survey import Survey
from parakin.collision.workspace import (
    ByAxis,
    Differences,
    ThreadBlock,
    at_xy,
    at_z,
    derivative,
    fetch_ahead,
    line_starts,
    span_of,
    take_coefficients,
    vectors_of,
)
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat, inlined_flat
from parakin.support.lanes import Lanes, larger, largest, load_first, logarithm, size, smaller, store_first
from parakin.support.simd import WIDTH, load, splat, store

# The cap fades out above this share of the peak. Applied in the bulk, it would freeze a start with exact zeros.
_CAP_BELOW = 1e-4
_LOGARITHM = slice(1, 2)  # of the workspace's scalars, after f itself


class Tails(NamedTuple):
    """How the form treats small values."""

    peak: float
    floor: float
    cap: float
    negligible: float  # a vector of nodes that hold no more than this, at either end of its line, has no mobility


class LogForm(Operator):
    """Its rate is D . p alone. With the coefficients of f itself that conserves exactly, with no correction."""

    # Negative values grow from the tails inwards, where no norm of the error sees them.
    dip_allowance = 1e-2
    has_h_theorem = True

    def __init__(self, machinery: Machinery, equilibrium: Equilibrium, peak: float, rate: float | None = None) -> None:
        super().__init__(machinery, equilibrium, peak, rate)
        self._tails = Tails(
            float(peak), float(self.floor), float(self.scheme.cap), self.scheme.negligible * float(peak)
        )

    def _load(self, f: Array) -> None:
        work = self.work
        work.sweep(_load, f, self._tails, work.scalars, work.flux, work.mobility)
        work.exchange_scalars()

    def _find(self, coefficients: Coefficients) -> None:
        self._write_all_sources(coefficients)
        self.convolver.find(self.equilibrium, coefficients)

    def _write_all_sources(self, out: Fields) -> None:
        self._write_sources(len(SOURCES), out)

    def _write_sources(self, count: int, out: Fields) -> None:
        work = self.work
        sources = self.convolver.sources_for(out)
        work.sweep(_sources, work.scalars, self._tails, work.derivative, count, sources.memory)

    def _apply(self, coefficients: Blend, out: Array, own: bool) -> None:
        work = self.work
        c = self.velocities
        coefficients = work.for_loops(coefficients)
        sums = work.sweep_and_sum(
            _flux, work.scalars, self._tails, work.derivative, coefficients, not own, c, work.vectors, work.mobility
        )
        if not own:
            correct(work, c, coefficients, sums[:SUMS], self._carried)
        work.exchange_vectors()
        work.sweep(divergence, work.flux, work.derivative, out)

    def stiffness(self, coefficients: Blend, rate: Array, horizon: float) -> float:
        # Linearised, node i relaxes at (w A) of its neighbours over h^2 (f + floor): the tails are the stiffest.
        work = self.work
        with self.domain.stopwatch("local"):
            work.sweep(_conductances, work.for_loops(coefficients), work.mobility, 1.0, work.fineness, work.flux)
            work.exchange_vectors()
            totals = work.sweep(_fastest, work.flux, work.scalars, rate, float(horizon), self._tails.floor)
        (fastest,) = self.domain.max([totals[:, 0].max()])
        return float(2 * fastest * self._finest_weight**2)

    @property
    def _finest_weight(self) -> float:
        return self.scheme.derivative(self.work.finest_spacing)[0]

    def entropy_fall(self, before: Survey, after: Survey) -> float:
        # Negative values weigh log(floor) in the entropy, and so does their round-off.
        weight = 1 - math.log(self.scheme.floor) * before.negative_mass / before.mass
        return (before.disorder - after.disorder) / weight

    def settle(self, before: Array, f: Array, elapsed: float) -> Settled:
        with self.domain.stopwatch("local"):
            return even_out(self.work, self.equilibrium.maxwellian, before, f, self.collision_rate * elapsed)

    def freeze(self, coefficients: Coefficients, diagonal: Array) -> None:
        """Keep the w of the last evaluation, which makes the operator -M g in g = log(f + floor).

        Sets `diagonal` to that of M, nearly.
        """
        self._diagonal(self.work.for_loops(coefficients.alone), diagonal)

    def _diagonal(self, coefficients: Blend, out: Array) -> None:
        work = self.work
        work.sweep(_conductances, coefficients, work.mobility, 0.0, work.fineness, work.flux)
        work.exchange_vectors()
        work.sweep(_sum_neighbours, work.flux, out)
        out *= self._finest_weight**2

    def _weight_and_node_rates(self, f: Array, coefficients: Blend, weight: Array, node_rates: Array) -> None:
        np.maximum(f, 0, out=weight)
        weight += self.floor
        self._diagonal(coefficients, node_rates)
        node_rates /= weight

    def frozen(self, g: Array, coefficients: Coefficients, out: Array) -> None:
        """out = -M g, right after `freeze`. A is fixed with w, so this takes 6 of the 13 transforms."""
        with self.domain.stopwatch("local"):
            self.work.sweep(_load_logarithm, g, self.work.scalars)
            self.work.exchange_scalars(_LOGARITHM)
            self._write_sources(W, coefficients)
            assert isinstance(self.convolver, Convolver)
            self.convolver.find_drag(self.equilibrium, coefficients)
            self._apply(coefficients.alone, out, own=True)

    def diffuse(self, g: Array, coefficients: Coefficients, out: Array) -> None:
        """As `frozen`, for coefficients with no drag. The correction is then a projection, so M stays symmetric."""
        self.set_gain(np.zeros(4))
        with self.domain.stopwatch("local"):
            self.work.sweep(_load_logarithm, g, self.work.scalars)
            self.work.exchange_scalars(_LOGARITHM)
            self._apply(coefficients.alone, out, own=False)


@compiled_flat
def _load(block: ThreadBlock, f: Array, tails: Tails, scalars: Array, flux: Array, mobility: Array) -> None:
    """Set the two scalars to f and to g = log((max(f, 0) + floor) / peak), and fit each line's span to f."""
    scale = 1 / tails.peak
    for i, j in block.lines:
        node, at = line_starts(block, i, j)
        for k in range(0, block.nz, WIDTH):
            value = load_first(f, node + k, block.nz - k)
            store(scalars, at + k, value)
            store(scalars, block.field_size + at + k, logarithm((larger(value, 0.0) + tails.floor) * scale))
        _move_span(block, i, j, _occupied_span(scalars, at, block.nz, tails.negligible), flux, mobility)


@inlined_flat
def _occupied_span(f: Array, at: int, nodes: int, negligible: float) -> Span:
    """From the first to the last vector of a ghosted line that holds more than is negligible."""
    low = 0
    last = (nodes - 1) // WIDTH * WIDTH
    while low <= last and largest(load(f, at + low)) <= negligible:
        low += WIDTH
    while last > low and largest(load(f, at + last)) <= negligible:
        last -= WIDTH
    return Span(low, min(last + WIDTH, nodes))


@inlined_flat
def _move_span(block: ThreadBlock, i: int, j: int, new: Span, flux: Array, mobility: Array) -> None:
    """Give the line (i, j) another span, and clear what that leaves out."""
    _, at = line_starts(block, i, j)
    old = span_of(block, i, j)
    if old.low < new.low or old.high > new.high:
        for k in range(old.low, old.high, WIDTH):
            store(mobility, at + k, splat(0.0))
            for axis in range(3):
                store(flux, axis * block.field_size + at + k, splat(0.0))
    block.spans[i, j, 0] = new.low
    block.spans[i, j, 1] = new.high


@compiled_flat
def _load_logarithm(block: ThreadBlock, g: Array, scalars: Array) -> None:
    """Replace g alone. The mobility still comes from the f that was loaded before."""
    for i, j in block.lines:
        node, at = line_starts(block, i, j)
        for k in range(0, block.nz, WIDTH):
            store(scalars, block.field_size + at + k, load_first(g, node + k, block.nz - k))


@inlined_flat
def _source_line(block: ThreadBlock, i: int, j: int, scalars: Array, tails: Tails, weights: Differences) -> None:
    """Put F = w D g and w, on the line (i, j), into the scratch lines.

    w is max(f, 0), but at most cap * (the smallest neighbour + floor), unless f is a large share of the peak.
    """
    _, at = line_starts(block, i, j)
    stride_x, stride_y, stride_z = block.strides
    inside_x, inside_y = at_xy(block.interior, i, j)
    exempt = 1 / (_CAP_BELOW * tails.peak)
    span = span_of(block, i, j)
    for k in range(span.low, span.high, WIDTH):
        f_at = at + k
        g_at = block.field_size + f_at
        f = load(scalars, f_at)
        fetch_ahead(block, scalars, f_at, 1)
        fetch_ahead(block, scalars, g_at, 1)
        w = larger(f, 0.0)
        if tails.cap:
            least = splat(np.inf)
            for step in block.strides:
                least = smaller(least, smaller(size(load(scalars, f_at + step)), size(load(scalars, f_at - step))))
            w = smaller(w, larger(tails.cap * (least + tails.floor), f * (f * exempt)))
        w *= inside_x * inside_y * at_z(block.interior, k)
        fx = w * derivative(scalars, g_at, stride_x, weights[0])
        fy = w * derivative(scalars, g_at, stride_y, weights[1])
        fz = w * derivative(scalars, g_at, stride_z, weights[2])
        put_sources(block, k, fx, fy, fz, w)


@compiled_flat
def _sources(block: ThreadBlock, scalars: Array, tails: Tails, weights: Differences, count: int, out: Array) -> None:
    """Write the first `count` of the sources to the leading fields of `out`."""
    for i, j in block.lines:
        _source_line(block, i, j, scalars, tails, weights)
        copy_sources(block, i, j, FX, count, out)


@compiled_flat
def _flux(
    block: ThreadBlock,
    scalars: Array,
    tails: Tails,
    weights: Differences,
    coefficients: Blend,
    measure: bool,
    c: Array,
    vectors: Array,
    mobility: Array,
) -> None:
    """Write the flux to the workspace. If it is to be corrected, also `measure` what the correction needs."""
    for i, j in block.lines:
        _source_line(block, i, j, scalars, tails, weights)
        flux_line(block, i, j, coefficients, vectors, mobility, (0.0, 0.0, 0.0))
        if measure:
            measure_line(block, i, j, c, coefficients, vectors, mobility)


@compiled_flat
def _conductances(
    block: ThreadBlock, coefficients: Blend, mobility: Array, off_diagonal: float, fineness: ByAxis, out: Array
) -> None:
    """Write w times each row sum of |A|, which is a diagonal tensor that is at least w A.

    With `off_diagonal` 0 in place of 1, it is w times the diagonal of A alone. Each component counts with the
    `fineness` of its two axes.
    """
    x, y, z = fineness
    for i, j in block.lines:
        _, at = line_starts(block, i, j)
        for k in vectors_of(block, coefficients, i, j, AXX):
            take_coefficients(block, coefficients, i, j, k, AXX)
            w = load(mobility, at + k)
            xx, yy, zz, xy, xz, yz = diffusion(block.coefficients, k)
            xy = off_diagonal * x * y * size(xy)
            xz = off_diagonal * x * z * size(xz)
            yz = off_diagonal * y * z * size(yz)
            store(out, at + k, w * (x * x * size(xx) + xy + xz))
            store(out, block.field_size + at + k, w * (y * y * size(yy) + xy + yz))
            store(out, 2 * block.field_size + at + k, w * (z * z * size(zz) + xz + yz))


@inlined_flat
def _neighbours(block: ThreadBlock, vector: Array, at: int) -> Lanes:
    """The sum over axes of that component, at the two neighbours along that axis."""
    value = splat(0.0)
    for axis in range(3):
        centre = axis * block.field_size + at
        step = block.strides[axis]
        value += load(vector, centre + step) + load(vector, centre - step)
    return value


@compiled_flat
def _sum_neighbours(block: ThreadBlock, vector: Array, out: Array) -> None:
    for i, j in block.lines:
        node, at = line_starts(block, i, j)
        for k in range(0, block.nz, WIDTH):
            store_first(out, node + k, block.nz - k, _neighbours(block, vector, at + k))


@compiled_flat
def _fastest(
    block: ThreadBlock, conductances: Array, scalars: Array, rate: Array, horizon: float, floor: float
) -> None:
    """Find the largest ratio of the conductances around a node to what the node holds."""
    fastest = splat(0.0)
    for i, j in block.lines:
        node, at = line_starts(block, i, j)
        for k in range(0, block.nz, WIDTH):
            # A nearly empty node between full ones is stiff for an instant only, so count what it is about to get.
            content = horizon * size(load_first(rate, node + k, block.nz - k)) + size(load(scalars, at + k))
            fastest = larger(fastest, _neighbours(block, conductances, at + k) / (content + floor))
    block.totals[0] = largest(fastest)
