"""The one solve of all implicit steps: y - step * rate(y) = known, in one cell."""

import math
from collections.abc import Callable
from typing import NamedTuple

from parakin.stepping.anderson import Anderson
from parakin.stepping.preconditioner import Preconditioner
from parakin.stepping.vectors import combine, copy, relative_sizes
from parakin.support.arrays import Array
from parakin.support.errors import RunError
from parakin.terms.collisions import Combination
from parakin.terms.equation import CellEquation

MOST_ITERATIONS = 100
_ITERATIONS_FOR_AN_AIM = 14
SMALLEST_TOLERANCE = 1e-13  # round-off leaves changes of nearly this
DEPTH = 8  # of Anderson's memory. The problem is nearly symmetric, so a longer one saves few iterations.
_DIVERGED = 1e3  # times the first change


class NoSolution(RunError):
    """A solve has failed; one of a shorter step may not. Its text is the cause."""


class Goal(NamedTuple):
    """When a solve ends."""

    tolerances: Array  # on the relative change of each moving species in an iteration, in L1
    reduction: float = 0.0  # it is also enough that the change has fallen by this factor
    fewest_iterations: int = 1
    aim: float = math.inf  # a smaller change, over the tolerances, that is tried for but need not be reached

    def is_met(self, error: float, first_error: float, iterations: int) -> bool:
        """The errors are changes over the tolerances."""
        is_enough = error <= max(1, self.reduction * first_error) and iterations >= self.fewest_iterations
        return is_enough and (error <= self.aim or iterations >= _ITERATIONS_FOR_AN_AIM)


class BackwardSolver:
    """Iterates y <- y - preconditioner(residual), with Anderson's acceleration."""

    VECTORS = 2 + Preconditioner.VECTORS + Anderson.vectors(DEPTH)

    def __init__(self, equation: CellEquation) -> None:
        self._equation = equation
        self._cell = equation.cell
        self.preconditioner = Preconditioner(equation)
        self._anderson = Anderson(self._cell.group, self._cell.size, DEPTH)
        self._residual = self._cell.zeros()
        self._change = self._cell.zeros()

    def solve(
        self,
        y: Array,
        known: Array,
        step: float,
        rate: Callable[[Array, Array], None],
        goal: Goal,
        prepare_with: Combination | None,
    ) -> float:
        """Improve the guess y. Returns its first change, over the tolerance.

        `rate(y, out)` is a local evaluation. Without a combination to prepare with, the last preconditioner serves.
        """
        cell = self._cell
        self._anderson.restart()
        first_error = 0.0
        for evaluations in range(1, MOST_ITERATIONS + 1):
            rate(y, self._residual)
            if prepare_with and evaluations == 1:
                self.preconditioner.prepare(y, prepare_with, step)
            combine(cell, self._residual, (1.0, y), (-1.0, known), (-step, self._residual))
            self.preconditioner.apply(self._residual, self._change)
            error = (relative_sizes(cell, y, self._change) / goal.tolerances).max()
            first_error = first_error or error
            if not error <= _DIVERGED * max(first_error, 1) < math.inf:
                raise NoSolution("the iteration diverges")
            is_solved = goal.is_met(error, first_error, evaluations)
            last = self._residual
            copy(cell, last, y)
            if is_solved:
                combine(cell, y, (1.0, y), (-1.0, self._change))
            else:
                self._anderson.advance(y, self._change, self.preconditioner.norm)
            self._equation.keep_signs(y, last)
            if is_solved:
                return float(first_error)
        raise NoSolution(f"{MOST_ITERATIONS} iterations leave {error:.2g} times the error that is allowed")
