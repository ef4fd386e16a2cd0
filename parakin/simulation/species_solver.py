"""A uniform plasma of several species that evolves in memory."""

from collections.abc import Callable
from dataclasses import replace

from parakin.parallel.stack import Stack
from parakin.simulation.diagnostics import Row
from parakin.simulation.engine import next_target
from parakin.simulation.evolution import closed, memory_of
from parakin.simulation.species_diagnostics import census
from parakin.simulation.species_evolution import SpeciesEvolution
from parakin.simulation.species_watch import why_lost
from parakin.species.stepping import Corrector
from parakin.stepping.base import Memory, Unstable
from parakin.storage.snapshot import Restart
from parakin.support.arrays import Array


class SpeciesSolver(SpeciesEvolution):
    domain: Stack

    def _set_up(self, restart: Restart) -> None:
        effort, state = self._effort, self.state
        effort.convolutions, effort.local_evaluations = state.evaluations, state.local_evaluations
        self._equip(memory_of(restart))

    def _equip(self, memory: Memory) -> None:
        self._stepper: Corrector | None = None  # so that the old buffers go first
        self._stepper, self._census = self._corrector(memory), census(self.case, self.domain, self.f)

    @property
    def stepper(self) -> Corrector:
        return self._stepper or closed()

    def interrupt_with(self, check: Callable[[], None]) -> None:
        self._effort.after_each = check

    def rate(self, out: Array | None = None) -> Array:
        out = self.domain.zeros() if out is None else out
        self.stepper.rate(self.f, out)
        return out

    def counts(self) -> tuple[int, int]:
        return self._effort.convolutions, self._effort.local_evaluations

    def step(self, until: float) -> Row:
        self._check_target(until)
        state, target = self.state, next_target(self.time, until, self.case.time.step)
        if self._have_boxes_moved(self.stepper.equation.fluids(self.f)[1], until):
            self._equip(replace(self.stepper.memory, times=(), states=()))
        before, memory = self.f.copy(), self.stepper.memory
        taken = self.stepper.advance(self.f, target - state.time)
        after = census(self.case, self.domain, self.f)
        if lost := why_lost(self.case, after):
            self.f[...] = before
            self._equip(memory)
            raise Unstable(lost)
        self._census, state.step = after, state.step + 1
        state.time = target if taken == target - state.time else state.time + taken
        self.watch(row := self.diagnostics())
        return row

    def saved(self) -> Restart:
        return self._saved_with(self.stepper.memory)

    def close(self) -> None:
        super().close()
        self._stepper = None
