"""One species under a learned kernel: solved in reduced units, and shown in SI."""

from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy import constants

from parakin.case.reduced import reduced
from parakin.case.resolution import points_key
from parakin.case.species import SpeciesCase
from parakin.case.species_account import doubts
from parakin.case.species_files import age_of
from parakin.case.species_grids import stack_of, starting_lengths
from parakin.case.start import start_checksum, start_files
from parakin.parallel.collective import on_root, warn
from parakin.parallel.stack import AnyStack
from parakin.parallel.stop_poll import StopCheck
from parakin.simulation.diagnostics import Row, Watch
from parakin.simulation.evolution import Evolution
from parakin.simulation.footprint import check_memory
from parakin.simulation.line_solver import LineSolver
from parakin.simulation.solver import Solver
from parakin.simulation.species_diagnostics import census, profiles_of, with_field
from parakin.simulation.species_start import check_fit, starting_blocks
from parakin.simulation.species_watch import watch_species, why_lost
from parakin.stepping.base import Unstable
from parakin.storage.snapshot import Restart, State
from parakin.support.arrays import Array
from parakin.support.errors import InputError


class ScaledSolver(Evolution):
    """Of its `State`, only the time, the lengths and the field are in SI."""

    case: SpeciesCase
    domain: AnyStack

    def __init__(
        self, case: SpeciesCase, *, comm: MPI.Intracomm, restart: Restart | None = None, **options: Any
    ) -> None:
        ((self._name, own),), self._watch = case.species.items(), Watch(comm)
        lengths = restart.state.lengths if restart else on_root(comm, lambda: starting_lengths(case))
        plain, units = on_root(comm, lambda: reduced(case, lengths[self._name]))
        if not options.get("ignore_memory"):
            check_memory(plain, None, comm)
        self.case, self.domain, self.floor, self._units = case, stack_of(case, lengths, comm), 0.0, units
        self._scale = own.density / units.speed**3 / self.domain.units[self._name]
        self._volts = own.kilograms * units.speed * units.frequency / (own.charge_in_e * constants.e)
        self._plain = plain
        self._options = options
        self._interruption: StopCheck | None = None
        try:
            beginning: dict[str, Any] = {"restart": self._reduced(restart)} if restart else {"start": self._start()}
            self._inner = self._reduced_solver(**beginning)
            self.domain.on_close(lambda: self._inner.close())  # whichever it is by then
            for path in () if restart else start_files(case).values():
                found = on_root(comm, lambda path=path: (start_checksum(case), age_of(path, units.frequency)))  # type: ignore[misc]
                self._inner.state.start_checksum, self._inner.state.onset_age = found
        except BaseException:
            self.domain.close()
            raise
        self.domain.stopwatch, self.transforms = self._inner.domain.stopwatch, self._inner.transforms
        self.state = replace(self._inner.state, time=restart.state.time if restart else 0.0)
        self.state.lengths, self.state.supplied = lengths, [0.0] * 4
        self._show()
        if restart and (lost := why_lost(case, self._census)):  # an older parakin stored such states
            self.domain.close()
            raise InputError(lost)

    def _reduced_solver(self, **beginning: Any) -> Evolution:
        """The solver that does the work, from a `start` or a `restart` in reduced units."""
        options = self._options | beginning
        if self._plain.space:
            options |= {"second": self._units.frequency, "points_key": points_key(self.case, self._name)}
            return LineSolver(self._plain, comm=self.domain.comm, **options)
        return Solver(self._plain, comm=self.domain.comm, is_watched=False, **options)

    def _start(self) -> Array | None:
        """None for a formula, which the reduced case holds."""
        if start_files(self.case):
            return self._unstacked(self.domain.pack(starting_blocks(self.case, self.domain, self._watch)))
        check_fit(self.case, self.domain, self._watch)
        for doubt in doubts(self.case):
            warn(self.domain.comm, doubt)
        return None

    def _unstacked(self, values: Array) -> Array:
        return self.domain.split(values)[0] / self._scale

    def _reduced(self, saved: Restart) -> Restart:
        f, *history = map(self._unstacked, (saved.f, *saved.history))
        field = [value / self._volts for value in saved.state.electric_field]
        state = replace(saved.state, time=saved.state.time * self._units.frequency, electric_field=field)
        return Restart(state, f, tuple(history))

    def _stacked(self, values: Array) -> Array:
        stacked = self.domain.zeros()
        self.domain.split(stacked)[0][...] = self._scale * values
        return stacked

    def interrupt_with(self, check: StopCheck) -> None:
        self._interruption = check
        self._inner.interrupt_with(check)

    def rate(self, out: Array | None = None) -> Array:
        return self._stacked(self._units.frequency * self._inner.rate())

    def counts(self) -> tuple[int, int]:
        return self._inner.counts()

    def diagnostics(self) -> Row:
        return self._row(self._census.row)

    def profiles(self) -> dict[str, Array]:
        return profiles_of(self.case, self._census, np.array(self.state.electric_field))

    def watch(self, row: Row) -> None:
        watch_species(self._watch, self.case, self._census, row["time"])
        if self.case.space:
            self._inner.watch(self._inner.diagnostics())

    def _show(self) -> None:
        """Bring f, the field and their census up to the reduced solver's."""
        self.f, field = self._stacked(self._inner.f), self._volts * np.array(self._inner.state.electric_field)
        self.state.electric_field = field.tolist()
        self._census = with_field(census(self.case, self.domain, self.f), self.case, field)

    def step(self, until: float) -> Row:
        self._check_target(until)
        good_f = self.f
        good_state = replace(self._inner.state)
        target = until * self._units.frequency
        self._inner.step(target)
        self._show()
        if lost := why_lost(self.case, self._census):
            self._go_back(good_state, good_f)
            raise Unstable(lost)
        self.state.time = until if self._inner.time == target else self._inner.time / self._units.frequency
        self.state.step += 1
        watch_species(self._watch, self.case, self._census, self.time)
        return self.diagnostics()

    def _go_back(self, reduced_state: State, f: Array) -> None:
        """Undo a step. It has overwritten the integrator's history, so the integrator begins afresh."""
        state = replace(reduced_state, proposal=None, inner_proposal=None, history_times=[])
        state.evaluations, state.local_evaluations = self.counts()
        self._inner.close()
        self._inner = self._reduced_solver(restart=Restart(state, self._unstacked(f)))
        if self._interruption:
            self._inner.interrupt_with(self._interruption)
        self._show()
        self.f = f  # without the round-off of changing its units twice

    def saved(self) -> Restart:
        inner, own = self._inner.saved(), ("time", "snapshots", "wall_seconds", "lengths", "supplied", "electric_field")
        state = replace(inner.state, **{key: getattr(self.state, key) for key in own})
        return Restart(state, self.f, tuple(map(self._stacked, inner.history)))
