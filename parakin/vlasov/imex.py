"""Implicit-explicit (IMEX) steps of a plasma in space, which may span many collision times and plasma periods.

Streaming is explicit. The collisions, the other terms and Ampere's law are implicit, and all of those act within a
cell. The method is ARS(4,4,3) of Ascher, Ruuth and Spiteri (1997): it is of third order, and L-stable. So it damps the
plasma oscillation that it does not follow, and the energy of that goes to the electrons as heat. Here *electrons*
stands for the species of the highest plasma frequency.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parakin.collision.invariants import add_invariants
from parakin.collision.survey import Survey
from parakin.parallel.collective import together
from parakin.parallel.cut import Cut
from parakin.parallel.moments import Moments
from parakin.parallel.stop_poll import StopCheck
from parakin.stepping.backward import SMALLEST_TOLERANCE, NoSolution
from parakin.stepping.base import Unstable
from parakin.stepping.time_scheme import Carryover, Setup, Step
from parakin.support.arrays import Array
from parakin.terms.collisions import convolved_bytes
from parakin.terms.equation import CellEquation
from parakin.terms.physics import Physics
from parakin.terms.state import State, Supplies
from parakin.vlasov import fluxes
from parakin.vlasov.field import charge_of, oscillation_share, slope_of
from parakin.vlasov.filaments import Filters
from parakin.vlasov.implicit_cells import ImplicitCells
from parakin.vlasov.neutrality import Redistribution
from parakin.vlasov.pacing import lowest_collision_rates, next_length, pace_of
from parakin.vlasov.step_choice import StepChoice
from parakin.vlasov.step_length import Tuning

# Each row is a stage. The explicit weights are those of the start and the first three stages.
EXPLICIT = np.array(
    [[1 / 2, 0, 0, 0], [11 / 18, 1 / 18, 0, 0], [5 / 6, -5 / 6, 1 / 2, 0], [1 / 4, 7 / 4, 3 / 4, -7 / 4]]
)
IMPLICIT = np.array([[1 / 2, 0, 0, 0], [1 / 6, 1 / 2, 0, 0], [-1 / 2, 1 / 2, 1 / 2, 0], [3 / 2, -3 / 2, 1 / 2, 1 / 2]])
STAGES = len(IMPLICIT)
_DIAGONAL = 1 / 2
_TIMES = IMPLICIT.sum(axis=1)
_ARRAYS = STAGES + 5  # like the state's f
_MOST_HALVINGS = 10
_REGROWTH = 1.25  # of the step, each time, after a failure has shortened it
_REMEDY = 'use a finer grid, more space.cells or a smoother start; or split the steps, with time.method = "chebyshev"'
_LEAST_SHARE = 1e-2  # of the loosest species' tolerance, that any other has; its errors reach them all


@dataclass
class _FieldIntegrals:
    """Over a step, in each cell of the line."""

    of_field: Array
    of_outside_power: Array  # the field times the outside current


class Imex:
    """It is a `TimeScheme`."""

    def __init__(self, setup: Setup, tuning: Tuning, state: State, carryover: Carryover) -> None:
        self._setup = setup
        self._plasma = plasma = setup.physics.plasma
        self._lines = setup.phase_space.lines
        self._line = setup.phase_space.line
        self._choice = StepChoice(setup.physics, setup.integration, tuning, setup.phase_space.cut.boxes)
        self._longest = self._attempted_longest = carryover.inner_proposal  # infinite, unless a solve has failed
        self._electrons = plasma.most_responsive
        self._cells = cells = ImplicitCells(setup, state.f)
        with together(self._line.comm):
            self._fluxes = {a: fluxes.Fluxes(self._lines[a]) for a in plasma.moving}
            self._redistribute = Redistribution(self._lines[self._electrons])
            self._filters = Filters(plasma, setup.phase_space, tuning.filtered_wavenumber)
            self._known = [cells.new_rows() for _ in range(STAGES)]  # the sums so far, for each stage's solve
            self._start, self._first_stage, self._stage, self._rate = (cells.new_rows() for _ in range(4))
            self._f = [own if is_fixed else own.copy() for own, is_fixed in zip(state.f, plasma.fixed, strict=True)]

    @staticmethod
    def bytes(physics: Physics, method: str, cut: Cut, rank: int, sources: int, threads: int) -> int:
        """The memory of one rank. `sources` is the most fields that a convolution starts from."""
        layouts = cut.layouts(rank)
        of_a_cell = sum(layouts[a].bytes for a in physics.plasma.moving)
        cells = len(cut.cells_of(rank))
        in_windows = cells + fluxes.REACH  # two of them; particles that go one way are about half of all
        total = (_ARRAYS * cells + in_windows + ImplicitCells.VECTORS) * of_a_cell
        total += convolved_bytes(physics, cut.boxes, layouts) + physics.gyration_bytes(layouts)
        return total + CellEquation.bytes(physics, cut.boxes, layouts, sources, threads)

    @staticmethod
    def carried_arrays(physics: Physics, method: str) -> int:
        return 0

    def attempt(self, state: State, moments: Sequence[Moments], until: float) -> Step:
        self._load(state, self._start)
        distances = self._cells.distances(self._start)
        physics = self._setup.physics
        pace = pace_of(physics, self._line, moments)
        wanted = self._choice.imex_step(pace, oscillation_share(self._plasma, moments, state.field))
        wanted = self._choice.while_the_start_relaxes(wanted, pace, state.time, float(distances.max()))
        for own in self._fluxes.values():
            own.is_bounded = physics.scheme.form == "log" or pace.waves.roughness() > fluxes.SMOOTH
        span = until - state.time
        length = next_length(physics, self._line, moments, min(wanted, self._longest), span)
        self._attempted_longest = _REGROWTH * self._longest if _REGROWTH * self._longest < wanted else math.inf
        for _ in range(_MOST_HALVINGS):
            later = until if length == span else state.time + length  # the sum might miss `until` by round-off
            try:
                step = self._step(state, moments, later, length, distances, pace.collision_rate)
                return replace(step, wanted_length=wanted)
            except NoSolution as failure:
                cause = str(failure)
            length /= 2
            self._attempted_longest = length
        raise Unstable(f"no implicit step succeeds, down to one of {2 * length:.2g}: {cause}; {_REMEDY}")

    def accept(self) -> None:
        self._longest = self._attempted_longest

    def reject(self) -> None:
        """An attempt changes only copies, so there is nothing to undo."""

    @property
    def transforms(self) -> int:
        return self._cells.equation.collisions.transforms

    @property
    def carryover(self) -> Carryover:
        return Carryover(inner_proposal=self._longest)

    def rate(self, state: State, out: Sequence[Array]) -> None:
        cells = self._cells
        cells.equation.collision_factor = 1.0
        self._load(state, self._start)
        cells.set_field(self._start, np.zeros_like(state.field))
        cells.rate(self._start, self._rate)
        for a in self._plasma.moving:
            out[a][...] = cells.species(self._rate)[a]

    def entropy_fall(self, before: Sequence[Survey], after: Sequence[Survey]) -> float:
        """No H-theorem is promised in space."""
        return 0.0

    def interrupt_with(self, check: StopCheck) -> None:
        self._cells.interrupt_with(check)

    def _load(self, state: State, rows: Array) -> None:
        cells = self._cells
        with self._line.stopwatch("local"):
            for n, row in enumerate(rows):
                cells.cell.load([own[n] for own in state.f], row)
        cells.set_field(rows, state.field)

    def _step(
        self,
        state: State,
        moments: Sequence[Moments],
        later: float,
        length: float,
        distances: Array,
        collision_rate: float,
    ) -> Step:
        cells = self._cells
        cells.equation.collision_factor = self._setup.clock.mean_factor(state.time, later)
        self._load(state, self._start)
        slowest_rates = lowest_collision_rates(self._setup.physics, self._line, moments)
        filtered = self._filters(cells.species(self._start), length / 2, slowest_rates)
        integrals = self._take_stages(state.field, length, distances, collision_rate)

        for a in self._plasma.moving:
            self._f[a][...] = cells.species(self._stage)[a]
        filtered += self._filters(self._f, length / 2, slowest_rates)
        supplies, (field, impulses, works) = cells.numbers(self._stage)
        new = State(
            later, self._f, field - field.mean(), Supplies(state.supplied.values + supplies.values.mean(axis=1))
        )
        correction = 0.0
        if self._line.space.field:
            correction = self._balance_books(state.field, new, impulses, works, integrals)
        return Step(
            new, length, is_imex=True, collision_rate=collision_rate, filtered=filtered, momentum_correction=correction
        )

    def _take_stages(
        self, first_field: Array, length: float, distances: Array, collision_rate: float
    ) -> _FieldIntegrals:
        """Take `_start` through the step, and leave the result in `_stage`."""
        cells = self._cells
        has_field = self._line.space.field
        for rows in (*self._known, self._stage):
            rows[...] = self._start
        # Gauss's law holds at each stage for the field that the explicit weights would give.
        gauss_fields = np.tile(first_field, (STAGES, 1))
        current = self._current(self._stage)
        outside_currents = np.full(len(current), current.mean())
        integrals = _FieldIntegrals(np.zeros(len(current)), np.zeros(len(current)))

        for stage, known in enumerate(self._known):
            self._stream(self._stage, self._rate)
            if stage == 0:
                tolerances = self._tolerances(distances, length, collision_rate)
            self._add_to_stages(stage, length * EXPLICIT[stage:, stage])
            if has_field:
                gauss_fields -= length * np.outer(EXPLICIT[:, stage], self._current(self._stage))
                self._neutralise(cells.species(known), gauss_fields[stage])

            self._guess(stage)
            outside_currents = cells.solve(self._stage, known, _DIAGONAL * length, tolerances, outside_currents)
            if stage == 0:
                self._first_stage[...] = self._stage
            np.subtract(self._stage, known, out=self._rate)
            self._add_to_stages(stage + 1, IMPLICIT[stage + 1 :, stage] / _DIAGONAL)

            _, (field, *_) = cells.numbers(self._stage)
            gauss_fields += length * np.outer(IMPLICIT[:, stage], outside_currents)
            integrals.of_field += length * IMPLICIT[-1, stage] * field
            integrals.of_outside_power += length * IMPLICIT[-1, stage] * (field - field.mean()) * outside_currents
        return integrals

    def _stream(self, rows: Array, out: Array) -> None:
        cell = self._cells.cell
        f = self._cells.species(rows)
        for a, own in self._fluxes.items():
            own.rate(f[a], out, cell.ranges[a].start)
        out[:, cell.nodes :] = 0

    def _add_to_stages(self, first: int, amounts: Array) -> None:
        """Add multiples of `_rate` to the sums of the stages from the first on."""
        with self._line.stopwatch("local"):
            for known, amount in zip(self._known[first:], amounts, strict=True):
                for row, rate in zip(known, self._rate, strict=True):
                    row += amount * rate

    def _guess(self, stage: int) -> None:
        """Draw a line in time through the start and a stage that lies half way, as the first and the third do."""
        if stage == 2:
            self._stage[...] = self._first_stage
        elif stage:
            self._stage -= self._start
            self._stage *= 2 * _TIMES[stage]
            self._stage += self._start
        self._cells.keep_signs(self._stage, self._start)

    def _tolerances(self, distances: Array, length: float, collision_rate: float) -> Array:
        """Transport lies in the departures from the Maxwellians, so the solves are held to a share of those.

        They are the `distances` of the start, or what streaming at `_rate` builds up before collisions balance it.
        """
        cells = self._cells
        rates = cells.species(self._rate)
        f = cells.species(self._start)
        sums = [[abs(own[a]).sum(axis=(1, 2, 3)) for own in (rates, f)] for a in self._plasma.moving]
        of_rates, of_f = np.moveaxis(cells.cell.group.sum(np.array(sums)), 1, 0)
        streaming_rates = self._line.max((of_rates / of_f).max(axis=1, initial=0))
        departures = np.maximum(distances, streaming_rates / (1 / length + collision_rate))
        departures = np.maximum(departures, _LEAST_SHARE * departures.max())
        return np.maximum(self._setup.integration.tolerance * departures, SMALLEST_TOLERANCE)

    def _moments(self, f: Sequence[Array]) -> list[Moments]:
        return [Moments.of(line, own) for line, own in zip(self._lines, f, strict=True)]

    def _current(self, rows: Array) -> Array:
        """That of the moving species, over the permittivity."""
        plasma = self._plasma
        f = self._cells.species(rows)
        fluxes = [Moments.of(self._lines[a], f[a]).particle_flux for a in plasma.moving]
        return np.asarray(plasma.charges[plasma.moving] / plasma.permittivity @ fluxes)

    def _neutralise(self, f: Sequence[Array], field: Array) -> None:
        """Move electrons until the charge is that of this field."""
        plasma = self._plasma
        charge = charge_of(plasma, self._moments(f))
        missing = slope_of(field, self._line.space) - (charge - charge.mean())
        self._redistribute(f[self._electrons], missing * plasma.permittivity / plasma.charges[self._electrons])

    def _balance_books(
        self, old_field: Array, new: State, impulses: Array, works: Array, integrals: _FieldIntegrals
    ) -> float:
        """Restore Gauss's law, the energy and the momentum. Returns the size of the correction to the last."""
        plasma = self._plasma
        self._neutralise(new.f, new.field)
        moments = self._moments(new.f)
        from_outside = plasma.permittivity * integrals.of_outside_power
        heats = from_outside - works - plasma.permittivity * (new.field**2 - old_field**2) / 2
        new.supplied.momentum_and_energy[3] += from_outside.mean()

        # The field pushes on fixed species too. They stay put, so the moving ones gain the opposite momentum.
        densities = np.array([own.density for own in moments])
        on_fixed = (np.where(plasma.fixed, plasma.charges, 0.0) @ densities * integrals.of_field).mean()
        new.supplied.momentum_and_energy[0] -= on_fixed
        # A plasma's own field gives it no net momentum, so all particles are slowed alike by what this one gave.
        false_momentum = float(impulses.mean() + on_fixed)
        slowing = false_momentum / (plasma.masses @ np.where(plasma.fixed[:, None], 0, densities)).mean()

        scratch = self._cells.cell.split(self._cells.cell.zeros())
        for a in plasma.moving:
            own = moments[a]
            for f, n in zip(new.f[a], self._line.cells, strict=True):
                heat = heats[n] / plasma.masses[a] if a == self._electrons else 0.0
                missing = np.array([0, -slowing * own.density[n], 0, 0, heat])
                speed = math.sqrt(own.temperature[n])
                add_invariants(self._lines[a].velocity, f, missing, own.flow[n], speed, scratch[a])
        return abs(false_momentum)
