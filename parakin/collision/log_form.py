"""The paper's scheme: w = f and F = w D log f, which has an H-theorem."""

import math
from typing import NamedTuple

import numpy as np

from parakin.collision.coefficients import AXX, FX, SOURCES, Blend, Coefficients, W, blend_line, diffusion
from parakin.collision.correction import SUMS, correct, measure_line
from parakin.collision.equilibrium import Equilibrium
from parakin.collision.flux import copy_sources, divergence, flux_line, put_sources
from parakin.collision.operator import Machinery, Operator
from parakin.collision.settling import Settled, even_out
from parakin.collision.survey import Survey
from parakin.collision.workspace import Share, across, along, derivative, fetch_ahead, places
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


class LogForm(Operator):
    # Negative values grow from the tails inwards, where no norm of the error sees them.
    dip_allowance = 1e-2
    has_h_theorem = True

    def __init__(self, machinery: Machinery, equilibrium: Equilibrium, peak: float, rate: float = 0.0) -> None:
        super().__init__(machinery, equilibrium, peak, rate)
        self._tails = Tails(float(peak), float(self.floor), float(self.scheme.cap))

    def _load(self, f: Array) -> None:
        self.work.sweep(_load, f, self._tails, self.work.scalars)
        self.work.exchange_scalars()

    def _find(self, coefficients: Coefficients) -> None:
        self._write_all_sources(coefficients)
        self.convolver.find(self.equilibrium, coefficients)

    def _write_all_sources(self, out: Coefficients) -> None:
        self._write_sources(len(SOURCES), out)

    def _write_sources(self, count: int, coefficients: Coefficients) -> None:
        work, sources = self.work, self.convolver.sources_for(coefficients)
        work.sweep(_sources, work.scalars, self._tails, work.derivative, count, sources.memory)

    def _apply(self, coefficients: Blend, out: Array, own: bool) -> None:
        work, c = self.work, self.velocities
        sums = work.sweep(
            _flux, work.scalars, self._tails, work.derivative, coefficients, not own, c, work.vectors, work.mobility
        )
        if not own:
            correct(work, c, coefficients, sums[:, :SUMS].sum(axis=0), self._carried)
        work.exchange_vectors()
        work.sweep(divergence, work.flux, work.derivative, out)

    def stiffness(self, coefficients: Blend, rate: Array, horizon: float) -> float:
        # Linearised, node i relaxes at (w A) of its neighbours over h^2 (f + floor): the tails are the stiffest.
        work = self.work
        with self.domain.stopwatch("local"):
            work.sweep(_conductances, coefficients, work.mobility, 1.0, work.flux)
            work.exchange_vectors()
            fastest = work.sweep(_fastest, work.flux, work.scalars, rate, float(horizon), self._tails.floor)[:, 0].max()
        return float(2 * self.domain.max([fastest])[0] * work.derivative[0] ** 2)

    def entropy_fall(self, before: Survey, after: Survey) -> float:
        # Negative values weigh log(floor) in the entropy, and so does their round-off.
        return (before.disorder - after.disorder) / (
            1 - math.log(self.scheme.floor) * before.negative_mass / before.mass
        )

    def settle(self, before: Array, f: Array, elapsed: float) -> Settled:
        with self.domain.stopwatch("local"):
            return even_out(self.work, self.equilibrium.maxwellian, before, f, self.collision_rate * elapsed)

    def freeze(self, f: Array, coefficients: Coefficients, diagonal: Array) -> None:
        """Fix w = max(f, 0), which makes the operator -M g in g = log(f + floor). Gives M's diagonal, nearly."""
        work = self.work
        self.evaluate(f, coefficients, diagonal)
        work.sweep(_conductances, coefficients.alone, work.mobility, 0.0, work.flux)
        work.exchange_vectors()
        work.sweep(_around, work.flux, diagonal)
        diagonal *= work.derivative[0] ** 2

    def frozen(self, g: Array, coefficients: Coefficients, out: Array) -> None:
        """out = -M g, right after `freeze`. A is fixed with w, so this takes 6 of the 13 transforms."""
        with self.domain.stopwatch("local"):
            self.work.sweep(_load_logarithm, g, self.work.scalars)
            self.work.exchange_scalars(_LOGARITHM)
            self._write_sources(W, coefficients)
            self.convolver.find_drag(self.equilibrium, coefficients)
            self._apply(coefficients.alone, out, own=True)
        self.effort.convolutions += 1
        self.effort.after_each()


@compiled_flat
def _load(share: Share, f: Array, tails: Tails, scalars: Array) -> None:
    scale = 1 / tails.peak
    for i, j in share.visits:
        node, at = places(share, i, j)
        for k in range(0, share.points, WIDTH):
            value = load_first(f, node + k, share.points - k)
            store(scalars, at + k, value)
            store(scalars, share.volume + at + k, logarithm((larger(value, 0.0) + tails.floor) * scale))


@compiled_flat
def _load_logarithm(share: Share, g: Array, scalars: Array) -> None:
    for i, j in share.visits:
        node, at = places(share, i, j)
        for k in range(0, share.points, WIDTH):
            store(scalars, share.volume + at + k, load_first(g, node + k, share.points - k))


@inlined_flat
def _source_line(share: Share, i: int, j: int, scalars: Array, tails: Tails, weights: tuple[float, ...]) -> None:
    """w is max(f, 0), but at most cap * (the smallest neighbour + floor) unless f is a large share of the peak."""
    at, (sx, sy, sz), (in_x, in_y) = places(share, i, j)[1], share.strides, across(share.interior, i, j)
    exempt = 1 / (_CAP_BELOW * tails.peak)
    for k in range(0, share.points, WIDTH):
        f, g = load(scalars, at + k), share.volume + at + k
        fetch_ahead(share, scalars, at + k, 1)
        fetch_ahead(share, scalars, g, 1)
        w = larger(f, 0.0)
        if tails.cap:
            least = splat(np.inf)
            for step in share.strides:
                least = smaller(least, smaller(size(load(scalars, at + k + step)), size(load(scalars, at + k - step))))
            w = smaller(w, larger(tails.cap * (least + tails.floor), f * (f * exempt)))
        w *= in_x * in_y * along(share.interior, k)
        x, y = w * derivative(scalars, g, sx, weights), w * derivative(scalars, g, sy, weights)
        put_sources(share, k, x, y, w * derivative(scalars, g, sz, weights), w)


@compiled_flat
def _sources(share: Share, scalars: Array, tails: Tails, weights: tuple[float, ...], count: int, out: Array) -> None:
    for i, j in share.visits:
        _source_line(share, i, j, scalars, tails, weights)
        copy_sources(share, i, j, FX, count, out)


@compiled_flat
def _flux(
    share: Share,
    scalars: Array,
    tails: Tails,
    weights: tuple[float, ...],
    coefficients: Blend,
    measure: bool,
    c: Array,
    vectors: Array,
    mobility: Array,
) -> None:
    for i, j in share.visits:
        _source_line(share, i, j, scalars, tails, weights)
        flux_line(share, i, j, coefficients, vectors, mobility, 0.0)
        if measure:
            measure_line(share, i, j, c, coefficients, vectors, mobility)


@compiled_flat
def _conductances(share: Share, coefficients: Blend, mobility: Array, off_diagonal: float, out: Array) -> None:
    """w times each row sum of |A|, which is a diagonal tensor that is at least w A; or times the diagonal alone."""
    for i, j in share.visits:
        blend_line(coefficients, i, j, AXX, share.coefficients)
        at = places(share, i, j)[1]
        for k in range(0, share.points, WIDTH):
            (xx, yy, zz, xy, xz, yz), w = diffusion(share.coefficients, k), load(mobility, at + k)
            xy, xz, yz = off_diagonal * size(xy), off_diagonal * size(xz), off_diagonal * size(yz)
            store(out, at + k, w * (size(xx) + xy + xz))
            store(out, share.volume + at + k, w * (size(yy) + xy + yz))
            store(out, 2 * share.volume + at + k, w * (size(zz) + xz + yz))


@inlined_flat
def _neighbours(share: Share, vector: Array, at: int) -> Lanes:
    """The sum over axes of that component, at the two neighbours along that axis."""
    value = splat(0.0)
    for axis in range(3):
        centre, step = axis * share.volume + at, share.strides[axis]
        value += load(vector, centre + step) + load(vector, centre - step)
    return value


@compiled_flat
def _around(share: Share, vector: Array, out: Array) -> None:
    for i, j in share.visits:
        node, at = places(share, i, j)
        for k in range(0, share.points, WIDTH):
            store_first(out, node + k, share.points - k, _neighbours(share, vector, at + k))


@compiled_flat
def _fastest(share: Share, conductances: Array, scalars: Array, rate: Array, horizon: float, floor: float) -> None:
    fastest = splat(0.0)
    for i, j in share.visits:
        node, at = places(share, i, j)
        for k in range(0, share.points, WIDTH):
            # A nearly empty node between full ones is stiff for an instant only, so count what it is about to get.
            content = horizon * size(load_first(rate, node + k, share.points - k)) + size(load(scalars, at + k))
            fastest = larger(fastest, _neighbours(share, conductances, at + k) / (content + floor))
    share.totals[0] = largest(fastest)
