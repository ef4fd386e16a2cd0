"""The columns of fusion reactions for each volume and time, from the distributions themselves. Nothing burns."""

import math
from collections.abc import Sequence

import numpy as np

from parakin.case.fusion import above_the_fits
from parakin.case.problem import Problem
from parakin.case.species import SpeciesCase
from parakin.parallel.line import Line
from parakin.parallel.phase_space import PhaseSpace
from parakin.plasma.fusion import NEGLIGIBLE_SHARE, REACTIONS, RESOLVING_SPEED, Reaction, reacting_pairs
from parakin.simulation.diagnostics import Row
from parakin.simulation.grid_watch import Warnings
from parakin.simulation.measuring import Measurement
from parakin.species.pair_sums import PairSum
from parakin.support.arrays import Array
from parakin.support.errors import InputError

# A *table* has a row for each of the REACTIONS, with its rate, the rate's uncertainty, and its part above the fits.
_RATE, _UNCERTAINTY, _ABOVE = range(3)
_TABLE = (len(REACTIONS), 3)


class _Pair:
    """The reactions between two species, in their present boxes."""

    def __init__(self, a: int, b: int, reactions: list[Reaction], lines: Sequence[Line], is_constant: bool) -> None:
        self._a = a
        self._b = b
        self._reactions = reactions
        self._line = lines[a]
        self._sum = PairSum(lines[a].velocity, lines[b].velocity)
        self._exceeded = [own for own in reactions if self._sum.highest_speed > own.speed_at(own.highest_energy)]
        kernels = [own.reactivity for own in reactions] + [own.reactivity_above_the_fits for own in self._exceeded]
        self._kernels = [self._sum.spectrum(kernel, RESOLVING_SPEED) for kernel in kernels]
        self._is_constant = is_constant
        self._kept: Array | None = None

    def table(self, f: Sequence[Array], now: Measurement) -> Array:
        """As a mean over the cells."""
        if self._kept is not None:
            return self._kept
        own = np.zeros((len(self._line.cells), math.prod(_TABLE)))
        for row, first, second in zip(own, f[self._a], f[self._b], strict=True):
            row[:] = self._in_a_cell(first, first if self._a == self._b else second).ravel()
        table = self._line.gather(own).mean(axis=0).reshape(_TABLE)
        pairs = np.mean(now.moments[self._a].density * now.moments[self._b].density)
        for reaction in self._reactions:
            table[REACTIONS.index(reaction), _UNCERTAINTY] += pairs * reaction.lowest_reactivity
        if self._a == self._b:  # the integral counts each pair of like particles twice
            table /= 2
        if self._is_constant:
            self._kept = table
        return np.asarray(table)

    def _in_a_cell(self, first: Array, second: Array) -> Array:
        table = np.zeros(_TABLE)
        integrals = iter(self._sum.integrals(first, second, self._kernels))
        for reaction in self._reactions:
            table[REACTIONS.index(reaction), [_RATE, _UNCERTAINTY]] = next(integrals)
        for reaction in self._exceeded:
            table[REACTIONS.index(reaction), _ABOVE] = next(integrals).value
        return table


class FusionRates:
    """It has no columns unless the case asks for them. Each method is collective."""

    def __init__(self, problem: Problem, phase_space: PhaseSpace, warnings: Warnings) -> None:
        case = problem.case
        self._reacting = {}
        if case.output.fusion and isinstance(case, SpeciesCase):
            self._reacting = reacting_pairs(list(case.species.values()))
        self._problem = problem
        self._phase_space = phase_space
        self._warnings = warnings
        self._lines: list[Line] = []  # those that the pairs were made for
        self._pairs: list[_Pair] = []
        self._latest: tuple[Measurement, Array] | None = None

    @property
    def blank_row(self) -> Row:
        return {reaction.column: math.nan for reaction in REACTIONS if self._reacting}

    def check_start(self, f: Sequence[Array], now: Measurement) -> None:
        if not self._reacting:
            return
        for reaction, row in zip(REACTIONS, self._table(f, now), strict=True):
            if share := _share_above(row):
                raise InputError(f"at the start, {above_the_fits(reaction, share)}; leave out output.fusion")

    def row(self, f: Sequence[Array], now: Measurement) -> Row:
        """`now` is the measurement of f. This warns of any rate that cannot be trusted."""
        if not self._reacting:
            return {}
        table = self._table(f, now)
        when = f"at t = {self._problem.units.shown_time(now.time)}"
        for reaction, row in zip(REACTIONS, table, strict=True):
            if share := _share_above(row):
                details = f"{when}: {above_the_fits(reaction, share)}"
                self._warnings.give(f"{reaction.column} is beyond the range of its fit", details)
            elif row[_UNCERTAINTY] > NEGLIGIBLE_SHARE * abs(row[_RATE]):
                self._warnings.give(
                    f"{reaction.column} is too small to trust",
                    f"{when} (about {abs(row[_RATE]) + row[_UNCERTAINTY]:.0e} per m^3 and s, or less): its nuclei are "
                    "too cold for the fit of the cross-section, or need more points to resolve their tails",
                )
        return {reaction.column: max(float(row[_RATE]), 0.0) for reaction, row in zip(REACTIONS, table, strict=True)}

    def _table(self, f: Sequence[Array], now: Measurement) -> Array:
        if not (self._latest and self._latest[0] is now):
            with self._phase_space.stopwatch("local"):
                self._follow_the_boxes()
                self._latest = now, np.sum([pair.table(f, now) for pair in self._pairs], axis=0)
        return self._latest[1]

    def _follow_the_boxes(self) -> None:
        if self._lines is self._phase_space.lines:
            return
        self._lines = self._phase_space.lines
        fixed = self._problem.plasma.fixed
        self._pairs.clear()  # so that the old spectra go first
        for (a, b), reactions in self._reacting.items():
            self._pairs.append(_Pair(a, b, reactions, self._lines, is_constant=fixed[a] and fixed[b]))


def _share_above(row: Array) -> float:
    """The share of a rate that comes from above its fit; or 0, if that is negligible or mere noise."""
    is_noteworthy = row[_ABOVE] > NEGLIGIBLE_SHARE * row[_RATE] > NEGLIGIBLE_SHARE * row[_UNCERTAINTY]
    return float(row[_ABOVE] / row[_RATE]) if is_noteworthy else 0.0
