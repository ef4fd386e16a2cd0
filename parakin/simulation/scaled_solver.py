"""One species under a learned kernel: solved in reduced units, and shown in SI."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mpi4py import MPI

from parakin.case.reduced import reduced
from parakin.case.species import SpeciesCase
from parakin.case.species_grids import doubts, stack_of
from parakin.parallel.collective import on_root, warn
from parakin.parallel.stack import Stack
from parakin.simulation.diagnostics import Row, Watch
from parakin.simulation.engine import discretisation
from parakin.simulation.evolution import Evolution
from parakin.simulation.solver import Solver
from parakin.simulation.species_diagnostics import census
from parakin.simulation.species_watch import watch_species
from parakin.storage.snapshot import Restart
from parakin.support.arrays import Array


class ScaledSolver(Evolution):
    """Of its `State`, only the time and the lengths are in SI."""

    case: SpeciesCase
    domain: Stack

    def __init__(
        self, case: SpeciesCase, *, comm: MPI.Intracomm, restart: Restart | None = None, **options: Any
    ) -> None:
        plain, self._units = on_root(comm, lambda: reduced(case))
        ((self._name, own),) = case.species.items()
        lengths = {self._name: plain.grid.length * self._units.speed}
        self.case, self.domain, self.floor = case, stack_of(case, lengths, comm), 0.0
        self._scale = own.density / self._units.speed**3 / self.domain.units[self._name]
        try:
            self._inner = Solver(
                plain, comm=comm, restart=restart and self._reduced(restart), is_watched=False, **options
            )
        except BaseException:
            self.domain.close()
            raise
        self.domain.on_close(self._inner.close)
        self._watch = Watch(comm)
        for doubt in [] if restart else doubts(case):
            warn(comm, doubt)
        self.domain.stopwatch, self.transforms = self._inner.domain.stopwatch, self._inner.transforms
        self.state = replace(self._inner.state, time=restart.state.time if restart else 0.0)
        self.state.lengths, self.state.supplied = lengths, [0.0] * 4
        self._show()

    def _reduced(self, saved: Restart) -> Restart:
        f, *history = (self.domain.split(values)[0] / self._scale for values in (saved.f, *saved.history))
        return Restart(replace(saved.state, time=saved.state.time * self._units.frequency), f, tuple(history))

    def _stacked(self, values: Array) -> Array:
        stacked = self.domain.zeros()
        self.domain.split(stacked)[0][...] = self._scale * values
        return stacked

    def interrupt_with(self, check: Callable[[], None]) -> None:
        self._inner.interrupt_with(check)

    def rate(self, out: Array | None = None) -> Array:
        return self._stacked(self._units.frequency * self._inner.rate())

    def counts(self) -> tuple[int, int]:
        return self._inner.counts()

    def diagnostics(self) -> Row:
        return self._row(self._census.row)

    def watch(self, row: Row) -> None:
        watch_species(self._watch, self.case, self.domain, self._census, row["time"])

    def _show(self) -> None:
        """Bring f and its census up to the reduced solver's."""
        self.f = self._stacked(self._inner.f)
        self._census = census(self.case.composition, self.domain, self.f, discretisation(self.case))

    def step(self, until: float) -> Row:
        self._check_target(until)
        self._inner.step(target := until * self._units.frequency)
        self.state.time = until if self._inner.time == target else self._inner.time / self._units.frequency
        self.state.step += 1
        self._show()
        self.watch(row := self.diagnostics())
        return row

    def saved(self) -> Restart:
        inner, own = self._inner.saved(), ("time", "snapshots", "wall_seconds", "lengths", "supplied")
        state = replace(inner.state, **{key: getattr(self.state, key) for key in own})
        return Restart(state, self.f, tuple(map(self._stacked, inner.history)))
