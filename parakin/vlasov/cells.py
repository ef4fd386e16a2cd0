"""The terms that act within the cells of a line. A rank's cells take turns in one `CellSolver`.

With the default method, a `Predictor` tries to take each cell through the whole step with one convolution.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from parakin.parallel.cut import Cut
from parakin.parallel.stop_poll import StopCheck
from parakin.stepping.base import Unstable
from parakin.stepping.cell_solver import CellSolver
from parakin.stepping.multirate import Multirate
from parakin.stepping.prediction import Predictor
from parakin.stepping.time_scheme import Setup
from parakin.support.arrays import Array
from parakin.support.errors import RunError
from parakin.terms.physics import Physics
from parakin.terms.state import Supplies

NEGLIGIBLE = 1e-12  # a step over the time that the terms take to act


def keeps_residuals(physics: Physics, method: str) -> bool:
    """Does the method predict each cell's step from its last? That takes one more array like f in a snapshot."""
    return method == "adaptive" and physics.has_collisions


class Cells:
    """Each method is collective over all ranks, though each group of them works at its own pace."""

    def __init__(self, setup: Setup, residuals: list[Array] | None) -> None:
        """`residuals` are those of an earlier job's `Predictor`."""
        self._setup = setup
        phase_space = setup.phase_space
        self._line = phase_space.line
        self._stop_poll: AbstractContextManager[object] = nullcontext()
        with self._line.in_groups():
            self.solver = CellSolver(setup.physics, phase_space.domains, setup.integration, setup.effort, brief=True)
        self._predictor = None
        self.residuals: list[Array] = []
        self._new_residuals: list[Array] = []  # apart from the old, so that a failed step changes nothing
        if keeps_residuals(setup.physics, setup.integration.method):
            assert isinstance(self.solver.stepper, Multirate)
            self._predictor = Predictor(self.solver.stepper)
            self._residual = self.solver.cell.zeros()
            self.residuals = residuals or phase_space.zeros()
            self._new_residuals = phase_space.zeros()

    @staticmethod
    def bytes(physics: Physics, method: str, cut: Cut, rank: int, sources: int, threads: int) -> int:
        """The memory of one rank. `sources` is the most fields that a convolution starts from."""
        total = CellSolver.bytes(physics, method, cut, rank, sources, threads)
        if keeps_residuals(physics, method):
            of_a_cell = sum(cut.layouts(rank)[a].bytes for a in physics.plasma.moving)
            total += (2 * len(cut.cells_of(rank)) + Predictor.VECTORS + 1) * of_a_cell
        return total

    def interrupt_with(self, check: StopCheck) -> None:
        poll = self._setup.phase_space.stop_poll(check)
        self._setup.effort.after_each = poll.look
        self._stop_poll = poll

    def rate(self, f: Sequence[Array], out: Sequence[Array]) -> None:
        self.solver.equation.collision_factor = 1.0
        with self._line.in_groups():
            for n in range(len(self._line.cells)):
                self.solver.enter(_cell(f, n), self._setup.peak)
                self.solver.rate(_cell(out, n))

    def advance(self, f: Sequence[Array], time: float, later: float) -> Array:
        """Take each cell from one time to the other, in place. Returns the `Supplies` of every cell, as rows."""
        line = self._line
        span, factor = self._setup.clock.span_and_factor(time, later)
        self.solver.equation.collision_factor = factor
        supplies = np.zeros((len(line.cells), Supplies.size(len(f))))
        with line.in_groups(), self._stop_poll:
            for n, number in enumerate(line.cells):
                try:
                    supplies[n] = self._advance_cell(f, n, span).values
                except RunError as error:
                    raise Unstable(f"in cell {number}, {error}") from None
        return line.gather(supplies)

    def accept(self) -> None:
        self.residuals, self._new_residuals = self._new_residuals, self.residuals

    def _advance_cell(self, f: Sequence[Array], n: int, span: float) -> Supplies:
        solver = self.solver
        solver.clip_for_the_method(_cell(f, n), self._setup.peak, "after streaming", Unstable)
        solver.enter(_cell(f, n), self._setup.peak)
        is_negligible = solver.equation.pace * span < NEGLIGIBLE
        if self._predictor:
            solver.cell.load(_cell(self.residuals, n), self._residual)
            if not is_negligible:
                self._advance_by_prediction(self._predictor, span)
            solver.cell.store(self._residual, _cell(self._new_residuals, n))
        elif not is_negligible:
            solver.advance(span)
        return solver.store(_cell(f, n))

    def _advance_by_prediction(self, predictor: Predictor, span: float) -> None:
        """Take the cell in hand through the span with one convolution, or failing that by the integrator's steps."""
        solver = self.solver
        is_done = predictor.attempt(solver.f, span, self._residual)
        if not is_done:
            solver.advance(span)
        predictor.learn(solver.f, self._residual)


def _cell(f: Sequence[Array], n: int) -> list[Array]:
    """Views of every species in the n-th of this rank's cells."""
    return [own[n] for own in f]
