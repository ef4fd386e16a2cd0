"""Several species on a periodic line. A step moves them for half its length, collides them, and moves them again.

Unlike those of one species, their collisions change the current, and so do not commute with the field.
"""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext

import numpy as np
from scipy.constants import epsilon_0

from parakin.case.resolution import points_key
from parakin.case.species import check_given_step
from parakin.parallel.stack import LineStack
from parakin.parallel.stop_poll import StopCheck
from parakin.simulation.cells import poll_for_stops
from parakin.simulation.diagnostics import Row
from parakin.simulation.engine import step_through
from parakin.simulation.evolution import closed
from parakin.simulation.field_watch import check_neutrality, check_oscillation, check_ringing
from parakin.simulation.line_diagnostics import check_viscosity, counts_over, tally_filtered
from parakin.simulation.species_diagnostics import Census, census, profiles_of, with_field
from parakin.simulation.species_evolution import SpeciesEvolution
from parakin.simulation.species_watch import why_lost
from parakin.simulation.start_waves import Carrier, start_waves
from parakin.simulation.wave_watch import WaveWatch
from parakin.species.exchange import Fluids, span_within
from parakin.species.stepping import FURTHEST, Corrector
from parakin.stepping.base import Memory, Unstable
from parakin.storage.snapshot import Restart
from parakin.support.arrays import Array
from parakin.support.errors import RunError
from parakin.vlasov import step_length
from parakin.vlasov.field import field_of
from parakin.vlasov.midpoint import first_substep
from parakin.vlasov.moments import Moments
from parakin.vlasov.motion import Motion, charge_of, collision_rates, in_cells, wave_size_of, waves_of

_SUBSTEPS = 4.0  # the first step of a cell's collisions, over the first of its Chebyshev steps
_MANY_STEPS = 1e6


class SpeciesLineSolver(SpeciesEvolution):
    domain: LineStack

    def _begin(self, lengths: dict[str, float]) -> Restart:
        start, space = super()._begin(lengths), self.domain.space
        state, moments = start.state, census(self.case, self.domain, start.f).moments
        field, waves = field_of(charge_of(self._plasma, moments), space) * space.field, self._waves(moments)
        state.electric_field, state.strongest_wave = field.tolist(), wave_size_of(self._plasma, moments, field)
        state.wavenumber = step_length.strongest_wavenumber(waves, space)
        state.harmless_step = step_length.harmless_step(waves, space)
        check_given_step(self.case, state.wavenumber)
        return start

    def _set_up(self, restart: Restart) -> None:
        self._field, self._next = np.array(self.state.electric_field), self.domain.zeros()
        self._earlier_counts, self.transforms = (self.state.evaluations, self.state.local_evaluations), 0
        self._stop_poll: AbstractContextManager[object] = nullcontext()
        self._equip()
        state = self.state
        if not state.start_waves:  # at the start, or from the snapshot of a release that did not store them
            charge = charge_of(self._plasma, self._census.moments)
            waves = start_waves(self._carriers(), charge, state.wavenumber, self.case.has_filter)
            state.start_waves = [wave.as_record() for wave in waves]
        self._watch_wave = WaveWatch(self.case, state, self.domain.comm, second=1.0)

    def _carriers(self) -> list[Carrier]:
        plasma = self._plasma
        flows, variances = self._mean_fluids()
        rates = plasma.collision_rates(variances, flows)
        blocks = self.domain.split(self.f)
        return [
            Carrier(
                points_key=points_key(self.case, name),
                line=line,
                f=blocks[a],
                moments=self._census.moments[a],
                mass=plasma.masses[a] / epsilon_0,
                charge=plasma.charges[a] / epsilon_0,
                collision_rate=float(rates[a]),
            )
            for a, (name, line) in enumerate(self.domain.parts.items())
            if not plasma.fixed[a]
        ]

    def _equip(self) -> None:
        self._stepper: Corrector | None = None  # so that the old buffers go first
        self._take(seen := census(self.case, self.domain, self.f))
        keeps_signs = self.case.scheme.form == "log"
        filtered_wavenumber = self.state.wavenumber if self.case.has_filter else 0.0
        self._motion = Motion(self._plasma, self.domain, seen.moments, keeps_signs, filtered_wavenumber)
        self._motion.stream(self._next, 0.0)  # compiles, and touches the buffers
        with self.domain.in_groups():
            self._stepper = self._corrector(Memory()) if self.case.has_collisions else None

    def _take(self, seen: Census) -> None:
        self._census = with_field(seen, self.case, self._field)
        self._in_cells = in_cells(self._plasma, seen.moments, self.domain.line.cells)
        self._rates = collision_rates(self._in_cells)
        self._fastest_rate = float(self.domain.max([self._rates.max(initial=0)])[0])

    def _waves(self, moments: list[Moments]) -> step_length.Waves:
        return waves_of(self._plasma, moments, self.domain.space)

    def interrupt_with(self, check: StopCheck) -> None:
        self._stop_poll = poll_for_stops(self.domain, self.domain.line, self._effort, check)

    def rate(self, out: Array | None = None) -> Array:
        if self.is_closed:
            closed()
        out, rate = self.domain.zeros() if out is None else out, self.domain.cell.zeros()
        with self.domain.in_groups():
            for n, cell in self._cells(self.f):
                if self._stepper:
                    self._stepper.rate(cell, rate)
                self._store(rate, out, n)
        return out

    def counts(self) -> tuple[int, int]:
        """Summed over the cells."""
        if self.is_closed:
            closed()
        return counts_over(self.domain.line, self._effort, self._earlier_counts)

    def profiles(self) -> dict[str, Array]:
        return profiles_of(self.case, self._census, self._field)

    def watch(self, row: Row) -> None:
        super().watch(row)
        self._watch_wave(self.time)
        if (space := self.domain.space).field:
            charge = charge_of(self._plasma, self._census.moments)
            waves = self._waves(self._census.moments)
            check_neutrality(self._watch, f"at t = {row['time']:.4g} s", self.state, charge, space, waves)

    def step(self, until: float) -> Row:
        self._check_target(until)
        state, f = self.state, self._next
        if self._have_boxes_moved(self._mean_fluids(), until):
            self._equip()
        proposal, piece = (self.case.time.step, math.inf) if self.case.time.step else self._automatic_steps()
        step, later = step_length.step_towards(self.time, until, proposal)
        if self._stepper and (longest := self._longest_for_the_boxes(step)) < step:
            step, later = step_length.step_towards(self.time, until, longest)
        pieces = max(1, math.ceil(step / 2 / piece - 1e-6))

        with self.domain.stopwatch("local"):
            f[...] = self.f
        self._motion.momentum_correction = 0.0
        field = self._motion.advance(f, self._field, step / 2, pieces)
        filtered = self._motion.filter(f, step)
        if self._stepper:
            self._collide(self._stepper, f, step)
        field = self._motion.advance(f, field, step / 2, pieces)
        if lost := why_lost(self.case, after := census(self.case, self.domain, f)):
            raise Unstable(lost)

        check_viscosity(self._watch, state, step, self._fastest_rate, second=1.0)
        with self.domain.stopwatch("local"):
            self.f[...] = f
        self._field, state.electric_field = field, field.tolist()
        self._take(after)
        state.strongest_wave = max(state.strongest_wave, wave_size_of(self._plasma, after.moments, field))
        state.time, state.step, state.proposal = later, state.step + 1, proposal if proposal < math.inf else None
        state.momentum_correction += self._motion.momentum_correction
        tally_filtered(self.domain.comm, state, filtered)
        self.watch(row := self.diagnostics())
        waves = self._waves(after.moments)
        check_ringing(self._watch, self.case, state, waves, self._motion.mean_field, step / 2 / pieces)
        if self.case.time.step:
            current = self._plasma.charges / epsilon_0 @ [own.current for own in after.moments]
            check_oscillation(self._watch, state, current, waves.plasma_frequency, step)
        return row

    def _longest_for_the_boxes(self, step: float) -> float:
        """They move only between steps, so collisions must not change any cell by more than in a uniform plasma."""
        longest = min((span_within(*own, step, FURTHEST) for own in self._in_cells), default=step)
        return -float(self.domain.max([-longest])[0])

    def _mean_fluids(self) -> Fluids:
        every = self._census.moments
        return Fluids(np.array([own.flow.mean(axis=0) for own in every]), np.array([own.bulk[1] for own in every]))

    def _automatic_steps(self) -> tuple[float, float]:
        """The step, and the longest piece of the motion in it."""
        case, state, space = self.case, self.state, self.domain.space
        waves = self._waves(self._census.moments)
        step, piece = step_length.wanted_steps(
            waves, space, self._fastest_rate, state.harmless_step, case.time.tolerance
        )
        if (count := (case.time.end - self.time) / step) > _MANY_STEPS:
            self._watch.warn(
                "the automatic step is very short",
                f"({step:.2g} s, so {count:.0e} are left); set time.step to pass over the plasma oscillation",
            )
        return step_length.kept_or_rounded(step, state.proposal, self._plasma.plasma_frequency), piece

    def _collide(self, stepper: Corrector, f: Array, span: float) -> None:
        line, supplied = self.domain.line, np.zeros((len(self.domain.line.cells), 4))
        with self.domain.in_groups(), self._stop_poll:
            for n, cell in self._cells(f):
                first = first_substep(span, self._rates[n])
                stepper.forget(_SUBSTEPS * first, first)
                try:
                    if not stepper.nudge(cell, span):
                        step_through(stepper.advance, cell, span, None)
                except RunError as error:
                    raise Unstable(f"in cell {line.cells[n]}, {error}") from None
                self._store(cell, f, n)
                supplied[n] = self.domain.cell.extras(cell)
        self.domain.extras(f)[:] += line.gather(supplied).mean(axis=0)

    def _cells(self, f: Array) -> Iterator[tuple[int, Array]]:
        """Copies of this rank's, each as a stack."""
        parts = dict(zip(self.domain.parts, self.domain.split(f), strict=True))
        for n in range(len(self.domain.line.cells)):
            yield n, self.domain.cell.pack({name: part[n] for name, part in parts.items()})

    def _store(self, cell: Array, f: Array, n: int) -> None:
        for part, values in zip(self.domain.split(f), self.domain.cell.unpack(cell).values(), strict=True):
            part[n] = values

    def saved(self) -> Restart:
        return self._saved_with(Memory(self.state.proposal or math.inf))

    def close(self) -> None:
        super().close()
        for buffers in ("_stepper", "_motion", "_next"):
            vars(self).pop(buffers, None)
