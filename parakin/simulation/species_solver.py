"""A uniform plasma of several species that evolves in memory."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from parakin.case.species import SpeciesCase
from parakin.case.species_grids import stack_of, starting_lengths, tolerance_of
from parakin.collision.operator import Effort
from parakin.parallel.collective import on_root, say
from parakin.parallel.layout import TRANSFORMS_PER_FUNCTION
from parakin.parallel.stack import Stack
from parakin.simulation import regridding
from parakin.simulation.diagnostics import Row, Watch
from parakin.simulation.engine import check_threads, discretisation, next_target
from parakin.simulation.evolution import Evolution, closed, memory_of
from parakin.simulation.footprint import check_memory
from parakin.simulation.species_diagnostics import census
from parakin.simulation.species_start import starting_blocks
from parakin.simulation.species_watch import watch_species, why_lost
from parakin.simulation.warm_up import compile_together
from parakin.species.mixture import SUPPLY_SCALE, Mixture
from parakin.species.stepping import Corrector
from parakin.stepping.base import Memory, Unstable
from parakin.storage.snapshot import Restart, State
from parakin.support.arrays import Array


class SpeciesSolver(Evolution):
    case: SpeciesCase
    domain: Stack

    def __init__(
        self,
        case: SpeciesCase,
        *,
        comm: MPI.Intracomm,
        threads: int = 1,
        ignore_memory: bool = False,
        restart: Restart | None = None,
    ) -> None:
        check_threads(threads)
        self.case, self._plasma, self._scheme = case, case.composition, discretisation(case)
        self._effort, self._watch, self.floor = Effort(), Watch(comm), 0.0
        if not ignore_memory:
            check_memory(case, None, comm, threads)
        lengths = restart.state.lengths if restart else on_root(comm, lambda: starting_lengths(case))
        self.domain = stack_of(case, lengths, comm, threads)
        try:
            self._set_up(restart or self._begin(lengths))
        except BaseException:
            self.close()
            raise

    def _begin(self, lengths: dict[str, float]) -> Restart:
        f = self.domain.pack(starting_blocks(self.case, self.domain, self._watch))
        return Restart(State(0.0, [], 0.0, "", lengths=lengths, supplied=[0.0] * 4), f)

    def _set_up(self, restart: Restart) -> None:
        self.state, self.f, comm = restart.state, restart.f, self.domain.comm
        state = self.state
        self.domain.extras(self.f)[:] = SUPPLY_SCALE * np.array(state.supplied)
        self._effort.convolutions, self._effort.local_evaluations = state.evaluations, state.local_evaluations
        compile_together(comm, self._scheme, "adaptive")
        self._equip(memory_of(restart))

    def _equip(self, memory: Memory) -> None:
        self._stepper: Corrector | None = None  # so that the old buffers go first
        mixture = Mixture(self._plasma, self.domain, self._scheme, self._effort)
        self._stepper = Corrector(self.domain, mixture, tolerance_of(self.case), memory)
        self.transforms = TRANSFORMS_PER_FUNCTION * len(mixture.potentials.convolutions)
        self._census = census(self._plasma, self.domain, self.f, self._scheme)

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

    def diagnostics(self) -> Row:
        return self._row(self._census.row)

    def watch(self, row: Row) -> None:
        watch_species(self._watch, self.case, self.domain, self._census, row["time"])

    def step(self, until: float) -> Row:
        self._check_target(until)
        state, target = self.state, next_target(self.time, until, self.case.time.step)
        self._follow_with_the_boxes(max(until, self.case.time.end) - self.time)
        before, memory = self.f.copy(), self.stepper.memory
        taken = self.stepper.advance(self.f, target - state.time)
        after = census(self._plasma, self.domain, self.f, self._scheme)
        if lost := why_lost(self.case, self.domain, after):
            self.f[...] = before
            self._equip(memory)
            raise Unstable(lost)
        self._census, state.step = after, state.step + 1
        state.time = target if taken == target - state.time else state.time + taken
        self.watch(row := self.diagnostics())
        return row

    def _follow_with_the_boxes(self, span: float) -> None:
        stack, fluids = self.domain, self.stepper.equation.fluids(self.f)[1]
        if not (lengths := regridding.better_lengths(self.case, stack, self.f, self._census, fluids, span)):
            return
        regridding.move(self.case, stack, self.f, lengths)
        moved = (f"{name} move to a box of {x:.3g} m/s" for name, x in lengths.items() if x != self.state.lengths[name])
        say(stack.comm, f"at t = {self.time:.4g} s, {', and '.join(moved)}")
        self.state.lengths = lengths
        self._equip(replace(self.stepper.memory, times=(), states=()))

    def saved(self) -> Restart:
        saved = self._saved_with(self.stepper.memory)
        saved.state.supplied = (self.domain.extras(self.f) / SUPPLY_SCALE).tolist()
        return saved

    def close(self) -> None:
        super().close()
        self._stepper = None
