"""Steps of a uniform plasma. It is one cell, so they are the integrator's own."""

from collections.abc import Sequence

from parakin.collision.survey import Survey
from parakin.parallel.cut import Cut
from parakin.parallel.moments import Moments
from parakin.parallel.stop_poll import StopCheck
from parakin.stepping.base import Memory
from parakin.stepping.cell_solver import METHODS, CellSolver, next_target
from parakin.stepping.time_scheme import Carryover, Setup, Step
from parakin.support.arrays import Array
from parakin.terms.physics import Physics
from parakin.terms.state import State, Supplies


class Uniform:
    """Lets the integrator step the one cell, and keeps its history from step to step. It is a `TimeScheme`."""

    def __init__(self, setup: Setup, state: State, carryover: Carryover) -> None:
        self._clock = setup.clock
        self._effort = setup.effort
        self._f = state.f
        self.cell_solver = CellSolver(
            setup.physics, setup.phase_space.domains, setup.integration, setup.effort, brief=False
        )
        self._cell = self.cell_solver.cell
        subject = f"the state at t = {state.time:g}" if state.time else "initial"
        self.cell_solver.clip_for_the_method(_only_cell(state.f), setup.peak, subject)
        history = tuple(map(self._as_vector, carryover.arrays))
        memory = Memory(carryover.proposal, carryover.inner_proposal, carryover.times, history)
        self.cell_solver.enter(_only_cell(state.f), setup.peak, memory)

    @staticmethod
    def bytes(physics: Physics, method: str, cut: Cut, rank: int, sources: int, threads: int) -> int:
        """The memory of one rank. `sources` is the most fields that a convolution starts from."""
        of_gyration = physics.gyration_bytes(cut.layouts(rank))
        return of_gyration + CellSolver.bytes(physics, method, cut, rank, sources, threads)

    @staticmethod
    def carried_arrays(physics: Physics, method: str) -> int:
        """The most arrays like f in its `carryover`."""
        return METHODS[method].remembered_states

    @property
    def transforms(self) -> int:
        return self.cell_solver.equation.collisions.transforms

    @property
    def carryover(self) -> Carryover:
        memory = self.cell_solver.stepper.memory
        return Carryover(memory.proposal, memory.inner_proposal, memory.times, tuple(map(self._as_f, memory.states)))

    def attempt(self, state: State, moments: Sequence[Moments], until: float) -> Step:
        solver = self.cell_solver
        clock = self._clock
        self._cell.load(_only_cell(state.f), solver.f)
        time = next_target(state.time, until, solver.integration.given_step)
        if solver.integration.chooses_steps:
            time = clock.steady_until(state.time, time, solver.integration.tolerance)
        span, factor = clock.span_and_factor(state.time, time)
        solver.equation.collision_factor = factor
        if span > 0:
            taken = solver.step(span)
            if taken != span:
                time = clock.time_after(state.time, taken)
        supplied = Supplies(state.supplied.values + self._cell.supplies(solver.f).values)
        return Step(State(time, self._as_f(solver.f), state.field, supplied))

    def accept(self) -> None:
        pass

    def reject(self) -> None:
        self.cell_solver.stepper.recall(Memory())  # the step has overwritten its history

    def rate(self, state: State, out: Sequence[Array]) -> None:
        self._cell.load(_only_cell(state.f), self.cell_solver.f)
        self.cell_solver.equation.collision_factor = 1.0
        self.cell_solver.rate(_only_cell(out))

    def entropy_fall(self, before: Sequence[Survey], after: Sequence[Survey]) -> float:
        return self.cell_solver.equation.entropy_fall(before, after)

    def interrupt_with(self, check: StopCheck) -> None:
        self._effort.after_each = check

    def _as_vector(self, f: list[Array]) -> Array:
        vector = self._cell.zeros()
        self._cell.load(_only_cell(f), vector)
        return vector

    def _as_f(self, vector: Array) -> list[Array]:
        """Views of a vector's species, with the fixed ones of the state among them."""
        moving = self._cell.split(vector)
        return [moving[a][None] if a in moving else fixed for a, fixed in enumerate(self._f)]


def _only_cell(f: Sequence[Array]) -> list[Array]:
    return [own[0] for own in f]
