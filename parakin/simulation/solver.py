"""A uniform plasma that evolves in memory."""

from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

from parakin.case.kernel import case_expansion, case_kernel, check_validity, compression_temperature
from parakin.case.loading import CaseSource, load_case
from parakin.case.resolution import judge_start
from parakin.case.start import file_checksum, onset_age, starting_values
from parakin.collision.equilibrium import Equilibrium
from parakin.collision.operator import Operator
from parakin.kernels.file import checksum
from parakin.parallel.collective import on_root, or_world, say
from parakin.parallel.domain import Domain
from parakin.plasma.distributions import Density, FromFile, Shape
from parakin.simulation.diagnostics import Row, Watch, check_resolution, measure
from parakin.simulation.engine import Engine, check_threads, clip_for_implicit, next_target
from parakin.simulation.evolution import Evolution, closed, memory_of
from parakin.simulation.footprint import check_memory
from parakin.stepping.base import Stepper
from parakin.storage.snapshot import Restart, State
from parakin.support.arrays import Array


class Solver(Evolution):
    """`start` replaces the case's [initial] table by a function of (vx, vy, vz) or an array, used as it is."""

    domain: Domain

    def __init__(
        self,
        case: CaseSource,
        *,
        start: Density | Array | None = None,
        threads: int = 1,
        ignore_memory: bool = False,
        comm: MPI.Intracomm | None = None,
        restart: Restart | None = None,
        is_watched: bool = True,
    ) -> None:
        """Without `is_watched`, the caller warns of the grid, in its own terms."""
        self._is_watched = is_watched
        comm = or_world(comm)
        self.case = load_case(case, comm=comm)
        check_threads(threads)
        self.kernel = on_root(comm, lambda: case_kernel(self.case))
        grid = self.case.grid
        self.domain = Domain(grid.box, comm, self.case.scheme.order // 2, threads, grid.decomposition)
        try:
            if not ignore_memory:
                check_memory(self.case, None, comm)
            self._set_up(restart or self._begin(start), ignore_memory)
        except BaseException:
            self.close()
            raise

    def _begin(self, density: Density | Array | None) -> Restart:
        domain, initial = self.domain, self.case.initial
        f = starting_values(self.case, domain, density)
        has_been_warned = density is None and bool(judge_start(self.case, {}))
        if self._is_watched and not has_been_warned:
            check_resolution(domain, f)
        equilibrium, (peak,) = Equilibrium.of(domain, f), domain.max([f.max()])
        on_root(domain.comm, lambda: check_validity(self.kernel, equilibrium.mass, equilibrium.temperature))
        nominal = initial.temperature if isinstance(initial, Shape) and density is None else equilibrium.temperature
        state = State(float(peak), equilibrium.mean.tolist(), compression_temperature(nominal), checksum(self.kernel))
        if isinstance(initial, FromFile) and density is None:
            path = Path(initial.file)
            state.start_checksum, state.onset_age = on_root(domain.comm, lambda: (file_checksum(path), onset_age(path)))
        return Restart(state, f)

    def _set_up(self, restart: Restart, ignore_memory: bool) -> None:
        case, domain, state = self.case, self.domain, restart.state
        self.state, self.f = state, restart.f
        if case.time.method == "implicit" and domain.max([-self.f.min()])[0] > case.scheme.floor * state.peak:
            clip_for_implicit(domain, self.f, f"the state at t = {state.time:g}" if state.step else "initial")
        self.expansion = on_root(domain.comm, lambda: case_expansion(case, self.kernel, state.temperature))
        if not ignore_memory:
            check_memory(case, self.expansion, domain.comm, domain.team.size)
        if case.time.method == "adaptive" and state.proposal and not state.history_times:
            # In release 0.1.0, "adaptive" was this method. A run keeps the method that it began with.
            say(domain.comm, 'this run began with what is now time.method = "chebyshev", and goes on with it')
            case = case.model_copy(update={"time": case.time.model_copy(update={"method": "chebyshev"})})
        self._engine: Engine | None = Engine(case, self.expansion, domain)
        plasma = Equilibrium.of(domain, self.f)
        self.kernel = self.kernel.at(plasma.mass, plasma.temperature)
        self._operator: Operator | None = self._engine.take_up(plasma, state.peak, memory_of(restart))
        self._effort, self._watch = self.operator.effort, Watch(domain.comm)
        self._effort.convolutions, self._effort.local_evaluations = state.evaluations, state.local_evaluations
        self.floor, self.transforms = self.operator.floor, self.operator.transforms * self.expansion.rank
        self._survey = self.operator.survey(self.f)

    @property
    def operator(self) -> Operator:
        return self._operator or closed()

    @property
    def stepper(self) -> Stepper:
        return (self._engine or closed()).stepper

    def interrupt_with(self, check: Callable[[], None]) -> None:
        self._effort.after_each = check

    def rate(self, out: Array | None = None) -> Array:
        out = self.domain.zeros() if out is None else out
        self.stepper.rate(self.f, out)
        return out

    def counts(self) -> tuple[int, int]:
        return self._effort.convolutions, self._effort.local_evaluations

    def diagnostics(self) -> Row:
        return self._row(measure(self.domain, self.f, self._survey, self.operator.scheme.layers + 1))

    def watch(self, row: Row) -> None:
        self._watch(row, self._survey)

    def step(self, until: float) -> Row:
        self._check_target(until)
        state, engine = self.state, self._engine or closed()
        target, now = next_target(state.time, until, self.case.time.step), self._collision_time(state.time)
        span = self._collision_time(target) - now
        taken = engine.step(self.f, span) if span > 0 else span
        state.time = target if taken == span else self._physical_time(now + taken)
        state.step += 1
        before, self._survey = self._survey, self.operator.survey(self.f)
        row = self.diagnostics()
        if self._is_watched:
            self._watch(row, before, self.operator.entropy_fall(before, self._survey))
        return row

    def saved(self) -> Restart:
        return self._saved_with(self.stepper.memory)

    def close(self) -> None:
        super().close()
        # Dropping the buffers now lets a study fit its next grid in memory.
        self._engine = self._operator = None

    def _physical_time(self, collision_time: float) -> float:
        onset = self.kernel.onset
        return onset.physical_time(collision_time) - self.state.onset_age if onset else collision_time
