"""Implicit steps of the local equation, for steps of many collision times.

The method is the implicit half of Kennedy and Carpenter's ARK3(2)4L[2]SA (2003). It is of third order and L-stable,
its last stage is the result, and an embedded method of second order estimates its error.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from parakin.stepping.backward import SMALLEST_TOLERANCE, BackwardSolver, Goal
from parakin.stepping.vectors import combine, distances_from_maxwellians, relative_sizes
from parakin.support.arrays import Array
from parakin.support.lagrange import lagrange_weights
from parakin.terms.collisions import Combination
from parakin.terms.conserving import conserve
from parakin.terms.equation import FURTHEST, CellEquation

DIAGONAL = 1767732205903 / 4055673282236
TABLEAU = np.array(
    [
        [0, 0, 0, 0],
        [DIAGONAL, DIAGONAL, 0, 0],
        [2746238789719 / 10658868560708, -640167445237 / 6845629431997, DIAGONAL, 0],
        [1471266399579 / 7840856788654, -4482444167858 / 7529755066697, 11266239266428 / 11593286722821, DIAGONAL],
    ]
)
EMBEDDED = np.array(
    [
        2756255671327 / 12835298489170,
        -10771552573575 / 22201958757719,
        9247589265047 / 10645013368117,
        2193209047091 / 5459859503100,
    ]
)
SOLVES = len(TABLEAU) - 1
_TIMES = TABLEAU.sum(axis=1)
_SOLVED = 0.03  # the last change of a solve, over the tolerance of the step. Its error is some ten times that.
_OF_THE_DEPARTURE = 1e-4  # from the Maxwellians: the change that a solve aims at, if they are at rest
_FEWEST_ITERATIONS = 4  # so that a plasma within the tolerance of its equilibrium still comes nearer

Rate = Callable[[float, Array, Array], None]  # (time from the start of the step, f, out)


class LongSteps:
    VECTORS = SOLVES + 1 + BackwardSolver.VECTORS

    def __init__(self, equation: CellEquation) -> None:
        self._equation = equation
        self._cell = equation.cell
        self._solver = BackwardSolver(equation)
        self._known = self._cell.zeros()
        self._rates = [self._cell.zeros() for _ in range(SOLVES)]

    def attempt(
        self,
        rate: Rate,
        combination: Combination,
        f: Array,
        first_rate: Array,
        step: float,
        tolerance: float,
        new: Array,
    ) -> float:
        """Leave the state after the step in `new`, and return its relative error. It may raise `NoSolution`.

        The combination gives the coefficients at some time in the step.
        """
        cell = self._cell
        goal = Goal(np.array(max(_SOLVED * tolerance, SMALLEST_TOLERANCE)), fewest_iterations=_FEWEST_ITERATIONS)
        rates = [first_rate, *self._rates]
        for stage in range(1, len(TABLEAU)):
            earlier = rates[:stage]
            combine(cell, self._known, (1.0, f), *zip(step * TABLEAU[stage], earlier, strict=False))
            combine(cell, new, (1.0, f), *zip(step * _guess(stage), earlier, strict=False))
            self._equation.keep_signs(new, f)
            at_its_time = partial(rate, step * _TIMES[stage])
            prepare_with = combination if stage == 1 else None
            self._solver.solve(new, self._known, DIAGONAL * step, at_its_time, goal, prepare_with)
            if stage == 1 and self._equation.departure(new) * FURTHEST < tolerance:
                goal = self._at_rest(goal, f)
                self._solver.solve(new, self._known, DIAGONAL * step, at_its_time, goal, prepare_with=None)
            # The rate that the solution implies is free of the solve's error times the stiffness.
            combine(cell, rates[stage], (1 / (DIAGONAL * step), new), (-1 / (DIAGONAL * step), self._known))
        conserve(self._equation, f, new, scratch=self._known)
        combine(cell, self._known, *zip(step * (TABLEAU[-1] - EMBEDDED), rates, strict=True))
        return float(relative_sizes(cell, f, self._known).max())

    def _at_rest(self, goal: Goal, f: Array) -> Goal:
        """Once the Maxwellians stand still, only the slowest modes are left, which a solve is the last to find."""
        departure = distances_from_maxwellians(self._equation, f, scratch=self._rates[-1]).max()
        return goal._replace(aim=max(_OF_THE_DEPARTURE * departure, SMALLEST_TOLERANCE) / float(goal.tolerances))


def _guess(stage: int) -> Array:
    """The weights of the rates in a polynomial through the earlier stages, at the time of this one."""
    return np.asarray(lagrange_weights(_TIMES[:stage], _TIMES[stage]) @ TABLEAU[:stage])
