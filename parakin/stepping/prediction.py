"""One convolution for a cell's whole step of the splitting.

Streaming changes the coefficients between steps, so the multirate method's history is of no use in space. Instead f
is predicted for the middle of the step, and the method integrates under the coefficients of that prediction.

Each species is predicted to relax towards its Maxwellian at its collision rate, and to miss that by as much as it did
in the cell's last step. That *residual* is good to first order, which makes the step second order, and it stays good
for long steps.
"""

import math

import numpy as np

from parakin.stepping.multirate import ENTROPY_ROUND_OFF, Multirate
from parakin.stepping.vectors import add_difference, add_multiple, copy, relative_sizes
from parakin.support.arrays import Array

FOR_EVER = 1e3  # collision times; Coulomb's tails relax a hundred times more slowly than its bulk
_AT_REST = 1e-13  # the L1 distance from the Maxwellian that round-off leaves
_SENSITIVITY = 0.2  # the error of a step of many collision times, over that of its prediction
# The longest first substep is the sum of these two.
_FIRST_COLLISION_TIMES = 0.08
_FIRST_SHARE_OF_THE_STEP = 1 / 8


def first_substep(span: float, collision_rate: float) -> float:
    """A faint wave is far below any tolerance, but its departure from the Maxwellian must decay at the right rate."""
    return _FIRST_COLLISION_TIMES / collision_rate + _FIRST_SHARE_OF_THE_STEP * span


class Predictor:
    """Tries the step of one cell at a time, in the buffers of a multirate integrator."""

    VECTORS = 3

    def __init__(self, multirate: Multirate) -> None:
        self._multirate = multirate
        self._equation = multirate.equation
        self._cell = multirate.cell
        self._relaxed = self._cell.zeros()
        self._predicted = self._cell.zeros()
        self._middle = self._cell.zeros()
        self._scales: dict[int, float] = {}  # of each species' residual in this step: how much of it can change

    def attempt(self, f: Array, span: float, residual: Array) -> bool:
        """Take the whole span in place, if that meets the tolerance. Otherwise leave f as it is, and return False."""
        cell = self._cell
        equation = self._equation
        collision_times = {a: rate * span * equation.collision_factor for a, rate in equation.collision_rates.items()}
        # The scales leave out any onset, which the other terms do not have.
        driving_rate = equation.driving_rate + equation.feeding_rate
        self._scales = {a: -math.expm1(-(rate + driving_rate) * span) for a, rate in equation.collision_rates.items()}
        maxwellians = self._predicted  # borrowed; each species' prediction replaces its Maxwellian below
        has_maxwellians = equation.maxwellians(maxwellians)
        if equation.physics.is_isolated:
            is_at_rest = relative_sizes(cell, f, f, less=maxwellians)[0] < _AT_REST
            if is_at_rest or (has_maxwellians and collision_times[0] > FOR_EVER):
                copy(cell, self._relaxed, f if is_at_rest else maxwellians)
                copy(cell, f, self._relaxed)
                return True

        for a, entries in cell.ranges.items():
            # relaxed = f + (1 - exp(-collision times)) (Maxwellian - f)
            add_difference(cell, self._relaxed, f, -math.expm1(-collision_times[a]), maxwellians, f, entries)
            # predicted = relaxed + scale * residual
            add_multiple(cell, self._predicted, self._relaxed, self._scales[a], residual, entries)
            # middle = f + weight * (predicted - f). A long step forgets its beginning, so its weight is near 1.
            weight = (1 + math.tanh(collision_times[a] / 3)) / 2
            add_difference(cell, self._middle, f, weight, self._predicted, f, entries)
        if equation.doubles_a_density(span):  # the present f says too little of what a source will have made of it
            return False
        new = self._multirate.integrate_with(self._middle, f, span, first_substep(span, equation.pace))
        if new is None or not self._is_accurate(f, new, span):
            return False
        copy(cell, f, new)
        return True

    def learn(self, f: Array, residual: Array) -> None:
        """Set the residual from f at the end of the span that was last attempted, however that was taken."""
        with self._cell.group.stopwatch("local"):
            np.subtract(f, self._relaxed, out=residual)
            for a, part in self._cell.split(residual).items():
                part *= 1 / self._scales[a] if self._scales[a] else 0.0

    def _is_accurate(self, f: Array, new: Array, span: float) -> bool:
        equation = self._equation
        tolerance = self._multirate.tolerance
        miss = relative_sizes(self._cell, f, new, less=self._predicted).max()
        if not _SENSITIVITY * max(self._scales.values()) * miss <= tolerance:
            return False
        if equation.has_h_theorem:
            fall = equation.entropy_fall(equation.survey(f), equation.survey(new))
            if fall > ENTROPY_ROUND_OFF:
                return False
        return equation.departure(new) <= 1 and equation.settle(f, new, span).error <= tolerance
