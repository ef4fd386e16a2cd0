"""Runge-Kutta steps with error control. Accuracy sets their length.

A short one is of the explicit Runge-Kutta-Chebyshev method, whose number of stages the stiffness sets. One of many
collision times is implicit.
"""

import math
from functools import cached_property

import numpy as np

from parakin.parallel.collective import together
from parakin.stepping.backward import NoSolution
from parakin.stepping.base import Unstable, piece_of
from parakin.stepping.control import MAX_REJECTIONS, Ladder, collapse
from parakin.stepping.long_steps import LongSteps, Rate
from parakin.stepping.tableau import LONGEST, USUAL_DAMPING, Tableau, stable_tableau, tableau
from parakin.stepping.vectors import on_threads, relative_sizes
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat
from parakin.support.lanes import larger, largest, load_first, size, store_first, total
from parakin.support.simd import WIDTH, splat
from parakin.terms.collisions import Combination
from parakin.terms.equation import CellEquation

# In collision times. The costs of both methods grow alike with the grid, so this is where they cross on any.
SHORTEST_IMPLICIT = 2.0
# Radians of the fastest harmonic of a gyration. A Chebyshev step amplifies what oscillates, by 3% at the first of
# these. From the second on, an implicit step is the cheaper.
_MOST_EXPLICIT_RADIANS = 0.7
_FEWEST_IMPLICIT_RADIANS = 4.0
LEAP = 8.0  # for one error, an implicit step may be about this many times as long as a Chebyshev step
_ORDER = 3  # the power of the step in both estimates of the error
# A step this far below the limit of forward Euler is no longer held back by anything that the grid can resolve.
_COLLAPSED = 1e-9
_NOT_FINITE = "the operator is not finite; check the size of the kernel and of the start"


class Stages:
    """Steps `state` on, and keeps its rate in `rate`. The caller sets both at first, and may use `spare` between."""

    VECTORS = 5

    def __init__(self, equation: CellEquation, most_stages: int, dip_tolerance: float, may_solve: bool) -> None:
        """`may_solve` allows implicit steps. They need many evaluations, and so suit only local ones."""
        self._may_solve = may_solve
        self._equation = equation
        self._cell = equation.cell
        self._most_stages = most_stages
        self.dip_tolerance = dip_tolerance
        gyrations = equation.physics.gyrations.items()
        self._fastest_harmonic = max(
            (own.fastest_harmonic(self._cell.domains[a].box) for a, own in gyrations), default=0
        )
        self.state, self.rate, self.spare, self._newest, self._older = (self._cell.zeros() for _ in range(self.VECTORS))

    def first_proposal(self, tolerance: float) -> float:
        change = relative_sizes(self._cell, self.state, self.rate).max()
        if change == math.inf:
            raise Unstable(_NOT_FINITE)
        return Ladder(self._equation.pace)(tolerance ** (1 / 3) / change / 2) if change else math.inf

    def leap(self, span: float, proposal: float) -> float:
        """The proposal to begin a span with. Chebyshev steps might never grow into the implicit ones that would do."""
        if self._is_implicit(proposal):
            return proposal
        return LEAP * proposal if self._is_implicit(piece_of(span, LEAP * proposal)) else proposal

    def stiffness(self, combination: Combination, span: float, proposal: float) -> float:
        """A bound on the fastest decay rate in the next step."""
        stiffness = self._equation.stiffness(combination, self.rate, piece_of(span, proposal))
        if not math.isfinite(stiffness):
            raise Unstable(_NOT_FINITE)
        return stiffness

    def step(
        self, rate: Rate, combination: Combination, stiffness: float, span: float, proposal: float, tolerance: float
    ) -> tuple[float, float]:
        """Take one step of at most `span`, which begins with these coefficients. Returns it, and the next proposal."""
        equation = self._equation
        ladder = Ladder(equation.pace)
        longest_explicit = LONGEST / equation.pace if equation.pace else math.inf
        if stiffness:
            longest_explicit = min(
                longest_explicit, ladder(tableau(self._most_stages, USUAL_DAMPING).bound / stiffness)
            )
        if self._fastest_harmonic:
            longest_explicit = min(longest_explicit, ladder(_MOST_EXPLICIT_RADIANS / self._fastest_harmonic))
        cause = ""
        for rejections in range(MAX_REJECTIONS):
            step = piece_of(span, proposal)
            if self._may_solve and self._is_implicit(step):
                try:
                    error, deepening = self._attempt_implicit(rate, combination, step, tolerance)
                except NoSolution as failure:
                    error, deepening = math.inf, 0.0
                    cause = f"an implicit step failed, since {failure}"
            else:
                proposal = min(proposal, longest_explicit)
                step = piece_of(span, proposal)
                self._take_stages(rate, step, stable_tableau(step, stiffness, equation.pace, self._most_stages))
                error, deepening = self._errors(step)
            error /= tolerance
            if deepening > equation.dip_allowance * self.dip_tolerance:
                error = max(error, 5.0)  # which about halves the step
            proposal = ladder.after(step, proposal, error, _ORDER, most_growth=1.0 if rejections else 3.0)
            if error <= 1:
                self.state, self._newest = self._newest, self.state
                self.rate, self.spare = self.spare, self.rate
                return step, proposal
            if proposal * stiffness < _COLLAPSED:
                break
        raise collapse(step, cause)

    def _is_implicit(self, step: float) -> bool:
        return (
            step * self._equation.pace > SHORTEST_IMPLICIT or step * self._fastest_harmonic > _FEWEST_IMPLICIT_RADIANS
        )

    @cached_property
    def _long_steps(self) -> LongSteps:
        """Its buffers are many, and most runs never need them."""
        with together(self._cell.group.comm):
            return LongSteps(self._equation)

    def _attempt_implicit(
        self, rate: Rate, combination: Combination, step: float, tolerance: float
    ) -> tuple[float, float]:
        """Leave the new state in `_newest` and its rate in `spare`. Returns the error, and how much deeper f dips."""
        with np.errstate(all="ignore"):  # an iteration may pass through states that make no sense
            error = self._long_steps.attempt(rate, combination, self.state, self.rate, step, tolerance, self._newest)
        rate(step, self._newest, self.spare)
        _, deepening = self._errors(step)
        return error, deepening

    def _take_stages(self, rate: Rate, step: float, method: Tableau) -> None:
        """Leave the new state in `_newest`, and its rate in `spare`."""
        last = before_last = self.state
        last_rate = self.rate
        for (of_last, of_before_last, of_last_rate, of_first_rate), time in zip(method.rows, method.times, strict=True):
            weights = (of_last, of_before_last, of_last_rate * step, of_first_rate * step)
            vectors = (self._older, last, before_last, self.state, last_rate, self.rate)
            on_threads(self._cell.group, range(self._cell.size), _next_stage, *vectors, weights)
            self._newest, self._older = self._older, self._newest
            before_last = last
            last = self._newest
            last_rate = self.spare
            rate(time * step, last, last_rate)

    def _errors(self, step: float) -> tuple[float, float]:
        """Of the worst species: the relative error in L1, and how much deeper it dips, over its peak."""
        cell = self._cell
        vectors = (self._newest, self.state, self.spare, self.rate)
        found = np.array([on_threads(cell.group, own, _compare, *vectors, step) for own in cell.ranges.values()])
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
