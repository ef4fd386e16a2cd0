"""The ratio of the coefficients' spacing to that of f: chosen from an estimate of its error, or given and watched."""

from collections.abc import Sequence

import numpy as np

from parakin.case.problem import Problem
from parakin.collision.coarse_error import errors_by_axis, kernel_factor, maxwellian_error, power_spectra
from parakin.parallel.cut import Cut
from parakin.parallel.moments import Moments
from parakin.parallel.phase_space import PhaseSpace
from parakin.plasma.box import Box
from parakin.simulation.grid_watch import Warnings
from parakin.support.arrays import Array
from parakin.terms.physics import Physics

LOOSEST = 1e-2  # beyond this error the estimate no longer holds, and a given ratio gets a warning
_ROOM = 0.5  # a new ratio errs by at most this share of the tolerance, so that it lasts
_WORTH_RAISING = 1.25  # which halves the lattice; each change costs new plans and spectra
FEWEST_SPACINGS = 8  # of an automatic lattice across its box
_STEPS_BETWEEN_CHECKS = 4  # of an f that nothing sharpens


class Coarsening:
    """A distribution `f` has an array [cell, vx, vy, vz] for each species. Each method that takes one is collective."""

    def __init__(self, problem: Problem, tolerance: float, warnings: Warnings) -> None:
        physics = problem.physics(None)
        asked = problem.case.coarsening if physics.has_collisions else 1
        if asked == "auto" and physics.is_isolated and problem.case.time.method == "implicit":
            asked = 1  # a lattice would make its drag explicit, and no tolerance bounds the change that this makes
        self.given = 0 if asked == "auto" else asked
        self._tolerance = min(tolerance, LOOSEST)
        self.factor = kernel_factor(problem.kernel.in_own_units if problem.kernel else None)
        self._steps_between_checks = steps_between_checks(problem, physics)
        self.only_smooths = _only_smooths(problem, physics)
        self._warnings = warnings

    def is_due(self, steps: int) -> bool:
        """Should the ratio be checked after this many steps?"""
        if self.given == 1 or not steps:
            return False
        return steps % self._steps_between_checks == 0

    def ratio_for(self, phase_space: PhaseSpace, f: Sequence[Array], moments: Sequence[Moments], present: int) -> int:
        """The `present` ratio, unless that errs by more than the tolerance, or a far higher one will do."""
        if self.given:
            self._watch_given(phase_space, f, moments)
            return self.given
        ratios = self.candidates(phase_space.cut, min(own.temperature.min() for own in moments), present)
        if not len(ratios):
            return 1
        return self.chosen(self.errors(phase_space, f, moments, ratios), present)

    def candidates(self, cut: Cut, variance: float, present: int) -> Array:
        """The ratios from 2 on that are worth an estimate, if the coldest species has this variance."""
        highest = min(map(_widest_spacings_across, cut.boxes)) // FEWEST_SPACINGS
        return np.arange(2, max(highest, present) + 1 if self.may_serve(cut, variance) else 2)

    def chosen(self, errors: Array, present: int) -> int:
        """The automatic ratio, given the errors of all the `candidates`."""
        errors = np.maximum.accumulate([0.0, *errors])  # from a ratio of 1 on
        best = int(np.count_nonzero(errors <= _ROOM * self._tolerance))
        keeps = errors[present - 1] <= self._tolerance and best < _WORTH_RAISING * present
        return present if keeps else best

    def may_serve(self, cut: Cut, variance: float) -> bool:
        """No f is smoother than its Maxwellian, so on most grids that alone rules out a ratio of 2."""
        error = maxwellian_error(np.sqrt(np.fmax(variance, 0)), 2 * widest_spacing(cut))
        return self.factor * error <= self._tolerance

    def errors(self, phase_space: PhaseSpace, f: Sequence[Array], moments: Sequence[Moments], ratios: Array) -> Array:
        """For each ratio, the estimate of the worst species in the worst cell.

        Any species may act on the lattice of any other, so each is judged at the widest spacing of all.
        """
        spacings = ratios * widest_spacing(phase_space.cut)
        worst = np.zeros(len(ratios))
        with phase_space.stopwatch("local"):
            for line, cells, own in zip(phase_space.lines, f, moments, strict=True):
                lengths = [axis.length for axis in line.box.axes]
                for n, cell in zip(line.cells, cells, strict=True):
                    powers = power_spectra(line.velocity, cell, own.density[n])
                    errors = errors_by_axis(powers, lengths, own.temperature[n], spacings)
                    worst = np.maximum(worst, errors)
        return self.factor * phase_space.line.max(worst)

    def _watch_given(self, phase_space: PhaseSpace, f: Sequence[Array], moments: Sequence[Moments]) -> None:
        if self.given > 1 and (error := self.errors(phase_space, f, moments, np.array([self.given]))[0]) > LOOSEST:
            details = f'(it may err by {min(error, 1):.0%} in L1); lower it, or use "auto"'
            self._warnings.give(f"scheme.coarsening = {self.given} is too coarse for f", details)


def steps_between_checks(problem: Problem, physics: Physics) -> int:
    return _STEPS_BETWEEN_CHECKS if _only_smooths(problem, physics) else 1


def _only_smooths(problem: Problem, physics: Physics) -> bool:
    return physics.is_isolated and not problem.case.space


def widest_spacing(cut: Cut) -> float:
    return max(box.widest_spacing for box in cut.boxes)


def _widest_spacings_across(box: Box) -> int:
    """Across its shortest axis."""
    return min(count // refinement for count, refinement in zip(box.shape, box.refinements, strict=True))
