"""Steps of a plasma in space, by Strang's splitting. Each part keeps the total energy.

A step moves the particles for half its length, filters their filaments, lets collisions and the other terms act in
each cell for its whole length, and moves the particles for the second half. A magnetic field turns f exactly, by half
of its angle on either side of the other terms.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parakin.collision.survey import Survey
from parakin.parallel.collective import together
from parakin.parallel.cut import Cut
from parakin.parallel.moments import Moments
from parakin.parallel.stop_poll import StopCheck
from parakin.stepping.base import Unstable
from parakin.stepping.time_scheme import Carryover, Setup, Step
from parakin.support.arrays import Array
from parakin.terms.block import Block
from parakin.terms.physics import Physics
from parakin.terms.state import State, Supplies
from parakin.vlasov.cells import Cells, keeps_residuals
from parakin.vlasov.field import charge_of, field_energy, field_of
from parakin.vlasov.filaments import Filters
from parakin.vlasov.motion import Motion
from parakin.vlasov.pacing import next_length, pace_of
from parakin.vlasov.step_length import Pace, Steps, Tuning, kept_or_rounded, kicks_in_half, wanted_steps
from parakin.vlasov.windows import DOWNWIND, UPWIND


class Splitting:
    """Chooses the length of each step, and composes it of the `Motion` and the `Cells`. It is a `TimeScheme`."""

    def __init__(self, setup: Setup, tuning: Tuning, state: State, carryover: Carryover) -> None:
        self._setup = setup
        self._tuning = tuning
        self._physics = setup.physics
        self._plasma = setup.physics.plasma
        self._line = setup.phase_space.line
        self._proposal = self._attempted_proposal = carryover.proposal
        self._cells = None
        in_cells = setup.physics.without_gyration()
        if in_cells.acts_in_cells:
            of_cells = replace(setup, physics=in_cells, clock=replace(setup.clock, is_driven=in_cells.is_driven))
            self._cells = Cells(of_cells, carryover.arrays[0] if carryover.arrays else None)
        self._blocks = [Block(domain, setup.physics.scheme) for domain in setup.phase_space.domains]
        moments = self._moments(state)
        keeps_signs = self._physics.scheme.form == "log"
        with together(self._line.comm):
            self._motion = Motion(self._plasma, setup.names, setup.phase_space, moments, keeps_signs)
            self._filters = Filters(self._plasma, setup.phase_space, tuning.filtered_wavenumber)
            # A step works on a copy, so that a failure leaves the state as it was.
            self._f = [
                own if is_fixed else own.copy() for own, is_fixed in zip(state.f, self._plasma.fixed, strict=True)
            ]
        self._motion.stream(self._f, 0.0)  # compiles, and touches the buffers

    @staticmethod
    def bytes(physics: Physics, method: str, cut: Cut, rank: int, sources: int, threads: int) -> int:
        """The memory of one rank. `sources` is the most fields that a convolution starts from."""
        of_a_cell = sum(cut.layouts(rank)[a].bytes for a in physics.plasma.moving)
        cells = len(cut.cells_of(rank))
        in_streaming = cells / 2 + UPWIND + DOWNWIND  # particles that go one way are about half of all
        total = int((cells + in_streaming) * of_a_cell) + physics.gyration_bytes(cut.layouts(rank))
        if physics.without_gyration().acts_in_cells:
            total += Cells.bytes(physics, method, cut, rank, sources, threads)
        return total

    @staticmethod
    def carried_arrays(physics: Physics, method: str) -> int:
        """The most arrays like f in its `carryover`."""
        return 1 if keeps_residuals(physics, method) else 0

    def attempt(self, state: State, moments: Sequence[Moments], until: float) -> Step:
        pace = pace_of(self._physics, self._line, moments)
        wanted = self._wanted_steps(pace)
        length = self._length(moments, wanted.whole, until - state.time)
        is_last = length == until - state.time
        later = until if is_last else state.time + length  # the sum might miss `until` by round-off
        if later == state.time:
            raise Unstable(f"the step has collapsed to {length:.2g}; check the units of [space], or set time.step")
        kicks = kicks_in_half(length, wanted.between_kicks)

        new = self._copy_of(state, later)
        first_half = self._motion.advance(new, length / 2, kicks)
        filtered = self._filters(new.f, length)
        if self._cells:
            self._turn(new, length / 2)
            self._take_supplies(new, self._cells.advance(new.f, state.time, later))
            self._turn(new, length / 2)
        else:
            self._turn(new, length)
        second_half = self._motion.advance(new, length / 2, kicks)

        return Step(
            state=new,
            length=length,
            wanted_length=math.inf if self._setup.integration.given_step else wanted.whole,
            collision_rate=pace.collision_rate,
            kick_length=length / 2 / kicks,
            mean_field=second_half.mean_field,
            filtered=filtered,
            momentum_correction=first_half.momentum_correction + second_half.momentum_correction,
        )

    def accept(self) -> None:
        self._proposal = self._attempted_proposal
        if self._cells:
            self._cells.accept()

    def reject(self) -> None:
        """An attempt changes only copies, so there is nothing to undo."""

    @property
    def transforms(self) -> int:
        return self._cells.solver.equation.collisions.transforms if self._cells else 0

    @property
    def carryover(self) -> Carryover:
        if self._cells and self._cells.residuals:
            return Carryover(self._proposal, times=(0.0,), arrays=(self._cells.residuals,))
        return Carryover(self._proposal)

    def rate(self, state: State, out: Sequence[Array]) -> None:
        if self._cells:
            self._cells.rate(state.f, out)
        for a, gyration in self._physics.gyrations.items():
            for cell, rate in zip(state.f[a], out[a], strict=True):
                gyration.add_rate(self._blocks[a], cell, rate)

    def entropy_fall(self, before: Sequence[Survey], after: Sequence[Survey]) -> float:
        """No H-theorem is promised in space."""
        return 0.0

    def interrupt_with(self, check: StopCheck) -> None:
        if self._cells:
            self._cells.interrupt_with(check)

    def _moments(self, state: State) -> list[Moments]:
        return [Moments.of(line, f) for line, f in zip(self._setup.phase_space.lines, state.f, strict=True)]

    def _wanted_steps(self, pace: Pace) -> Steps:
        if self._setup.integration.given_step:
            return Steps(whole=self._setup.integration.given_step, between_kicks=math.inf)
        return wanted_steps(pace, self._tuning.smearing_step, self._tuning.tolerance)

    def _length(self, moments: Sequence[Moments], wanted: float, span: float) -> float:
        """The length of the next of some equal steps that fill the span."""
        proposal = wanted
        if not self._setup.integration.given_step:
            # The rate at which neighbouring nodes in vx part by one cell. It only gives the rounding a unit of time.
            shear_rate = self._line.box.axes[0].spacing / self._line.space.spacing
            proposal = kept_or_rounded(wanted, self._proposal, shear_rate)
        self._attempted_proposal = proposal
        return next_length(self._physics, self._line, moments, proposal, span)

    def _copy_of(self, state: State, time: float) -> State:
        with self._line.stopwatch("local"):
            for a in self._plasma.moving:
                self._f[a][...] = state.f[a]
        return State(time, self._f, state.field, Supplies(state.supplied.values.copy()))

    def _turn(self, state: State, duration: float) -> None:
        """Let the magnetic field act in every cell."""
        line = self._line
        for a, gyration in self._physics.gyrations.items():
            gains = np.zeros((len(line.cells), 4))
            with line.stopwatch("local"):
                for gain, cell in zip(gains, state.f[a], strict=True):
                    gain[:] = gyration.turn(self._blocks[a], cell, duration)
            state.supplied.momentum_and_energy += self._plasma.masses[a] * line.gather(gains).mean(axis=0)

    def _take_supplies(self, state: State, of_cells: Array) -> None:
        """Add what the cells were supplied with, which is given as a row for each."""
        state.supplied.values += of_cells.mean(axis=0)
        by_cell = Supplies(of_cells.T)
        added = by_cell.gained - by_cell.lost
        if self._line.space.field and added.any():
            self._add_field_of(state, added)

    def _add_field_of(self, state: State, added: Array) -> None:
        """Particles that came or went take their field with them. `added` has their densities, as [species, cell]."""
        space = self._line.space
        plasma = self._plasma
        moments = self._moments(state)
        charge = charge_of(plasma, moments)
        earlier_charge = charge - plasma.charges / plasma.permittivity @ added
        gauss_error = state.field - field_of(earlier_charge, space)

        # Particles that go also take their share of the error in Gauss's law, which would otherwise outlast them.
        densities = np.array([own.density.mean() for own in moments])
        earlier_densities = densities - added.mean(axis=1)
        kept = min(1.0, plasma.responses @ densities / (plasma.responses @ earlier_densities))
        field = field_of(charge, space) + kept * gauss_error
        state.supplied.momentum_and_energy[3] += field_energy(field, plasma) - field_energy(state.field, plasma)
        state.field = field
