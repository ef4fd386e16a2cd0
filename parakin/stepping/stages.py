"""Runge-Kutta-Chebyshev steps with error control. Accuracy sets the step, and stiffness sets the number of stages."""

import math
from collections.abc import Callable

import numpy as np

from parakin.stepping.base import Unstable, piece_of
from parakin.stepping.control import MAX_REJECTIONS, Ladder, collapse
from parakin.stepping.tableau import USUAL_DAMPING, VERY_LONG, Tableau, stable_tableau, tableau
from parakin.stepping.vectors import on_threads, relative_sizes
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat
from parakin.support.lanes import larger, largest, load_first, size, store_first, total
from parakin.support.simd import WIDTH, splat
from parakin.terms.equation import CellEquation

# The longest step, in the time in which friction slows a species. Longer ones amplify errors in the tails, though no
# mode is unstable, and so keep being cut back. 32 points at order 8 bear about 24, and coarser grids more.
DRAG_TIMES = 20.0
# A step this far below the limit of forward Euler is no longer held back by anything that the grid can resolve.
_COLLAPSED = 1e-9
_SAMPLED = (0.25, 0.75, 1.0)  # of a very long step
# The error, over the samples' third divided difference. A slow mode truly errs by 0.14 of it, and a stiff one by less.
_ERROR_OF_SAMPLES = 0.25
_NOT_FINITE = "the operator is not finite; check the size of the kernel and of the start"

Rate = Callable[[float, Array, Array], None]  # (time from the start of the step, f, out)


class Stages:
    """Steps `state` on, and keeps its rate in `rate`. The caller sets both at first, and may use `spare` between."""

    VECTORS = 5

    def __init__(self, equation: CellEquation, most_stages: int, dip_tolerance: float) -> None:
        self._equation = equation
        self._cell = equation.cell
        self._most_stages = most_stages
        self.dip_tolerance = dip_tolerance
        self.state, self.rate, self.spare, self._newest, self._older = (self._cell.zeros() for _ in range(self.VECTORS))

    def first_proposal(self, tolerance: float) -> float:
        change = relative_sizes(self._cell, self.state, self.rate).max()
        if change == math.inf:
            raise Unstable(_NOT_FINITE)
        return Ladder(self._equation.pace)(tolerance ** (1 / 3) / change / 2) if change else math.inf

    def step(self, rate: Rate, stiffness: float, span: float, proposal: float, tolerance: float) -> tuple[float, float]:
        """Take one step of at most `span`. Returns its length, and the next proposal."""
        equation = self._equation
        ladder = Ladder(equation.pace)
        if not math.isfinite(stiffness):
            raise Unstable(_NOT_FINITE)
        if stiffness:
            proposal = min(proposal, ladder(tableau(self._most_stages, USUAL_DAMPING).bound / stiffness))
        if equation.drag_rate:
            proposal = min(proposal, DRAG_TIMES / equation.drag_rate)
        for rejections in range(MAX_REJECTIONS):
            step = piece_of(span, proposal)
            error, deepening = self._attempt(rate, step, stiffness)
            error /= tolerance
            if deepening > equation.dip_allowance * self.dip_tolerance:
                error = max(error, 5.0)  # which halves the step
            proposal = ladder.after(step, proposal, error, order=3, most_growth=1.0 if rejections else 3.0)
            if error <= 1:
                self.state, self._newest = self._newest, self.state
                self.rate, self.spare = self.spare, self.rate
                return step, proposal
            if proposal * stiffness < _COLLAPSED:
                break
        raise collapse(step)

    def _attempt(self, rate: Rate, step: float, stiffness: float) -> tuple[float, float]:
        """Leave the new state in `_newest` and its rate in `spare`. Returns the error, and how much deeper f dips."""
        method = stable_tableau(step, stiffness, self._equation.pace, self._most_stages)
        if step * self._equation.pace <= VERY_LONG or len(method.times) < 4 * len(_SAMPLED):
            self._take_stages(rate, step, method)
            return self._errors(step)

        # New coefficients shift the stiff modes a little. The usual estimate multiplies that shift by the step times
        # their rate. A divided difference of the stages themselves does not, so the smaller of the two counts.
        times = [0.0, *(min(method.times, key=lambda time: abs(time - share)) for share in _SAMPLED)]
        weights = {t * step: _ERROR_OF_SAMPLES / math.prod(t - other for other in times if other != t) for t in times}
        difference = weights.pop(0.0) * self.state

        def sampling_rate(time: float, state: Array, out: Array) -> None:
            if time in weights:
                np.multiply(state, weights[time], out=out)
                np.add(difference, out, out=difference)
            rate(time, state, out)

        self._take_stages(sampling_rate, step, method)
        error, deepening = self._errors(step)
        return min(error, relative_sizes(self._cell, self.state, difference).max()), deepening

    def _take_stages(self, rate: Rate, step: float, method: Tableau) -> None:
        last = before_last = self.state
        last_rate = self.rate
        for (of_last, of_before_last, of_last_rate, of_first_rate), time in zip(method.rows, method.times, strict=True):
            weights = (of_last, of_before_last, of_last_rate * step, of_first_rate * step)
            vectors = (self._older, last, before_last, self.state, last_rate, self.rate)
            on_threads(self._cell, range(self._cell.size), _next_stage, *vectors, weights)
            self._newest, self._older = self._older, self._newest
            before_last = last
            last = self._newest
            last_rate = self.spare
            rate(time * step, last, last_rate)

    def _errors(self, step: float) -> tuple[float, float]:
        """Of the worst species: the relative error in L1, and how much deeper it dips, over its peak."""
        cell = self._cell
        vectors = (self._newest, self.state, self.spare, self.rate)
        found = np.array([on_threads(cell, own, _compare, *vectors, step) for own in cell.ranges.values()])
        errors, norms = cell.group.sum(found[..., :2].sum(axis=1)).T
        dips, old_dips, peaks = cell.group.max(found[..., 2:].max(axis=1)).T
        error = float((errors / norms).max()) if np.isfinite(errors).all() else math.inf
        return error, float(((dips - old_dips) / peaks).max())


@compiled_flat
def _next_stage(
    first: int,
    stop: int,
    out: Array,
    last: Array,
    before_last: Array,
    start: Array,
    last_rate: Array,
    first_rate: Array,
    weights: tuple[float, float, float, float],
) -> None:
    """This is written in increments, so that round-off cannot drain the mass."""
    for k in range(first, stop, WIDTH):
        n = stop - k
        origin = load_first(start, k, n)
        moved = weights[0] * (load_first(last, k, n) - origin) + weights[1] * (load_first(before_last, k, n) - origin)
        pushed = weights[2] * load_first(last_rate, k, n) + weights[3] * load_first(first_rate, k, n)
        store_first(out, k, n, origin + (moved + pushed))


@compiled_flat
def _compare(
    first: int, stop: int, new: Array, old: Array, rate: Array, first_rate: Array, step: float
) -> tuple[float, float, float, float, float]:
    """The L1 norms of the method's error estimate and of f; how far the new and the old f go below zero; and max f."""
    error = norm = dip = old_dip = peak = splat(0.0)
    for k in range(first, stop, WIDTH):
        n = stop - k
        before = load_first(old, k, n)
        after = load_first(new, k, n)
        error += size(0.8 * (before - after) + 0.4 * step * (load_first(rate, k, n) + load_first(first_rate, k, n)))
        norm += size(before)
        dip = larger(dip, after * -1.0)
        old_dip = larger(old_dip, before * -1.0)
        peak = larger(peak, before)
    return total(error), total(norm), largest(dip), largest(old_dip), largest(peak)
