"""The terms that act within the cells of a line. A rank's cells take turns in one `CellSolver`.

With the default method, a `Predictor` tries to take each cell through the whole step with one convolution.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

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
from parakin.vlasov.lending import Lending, most_lent

NEGLIGIBLE = 1e-12  # a step over the time that the terms take to act
_COST_OF_A_CONVOLUTION = 10.0  # in local evaluations, roughly


def keeps_residuals(physics: Physics, method: str) -> bool:
    """Does the method predict each cell's step from its last? That takes one more array like f in a snapshot."""
    return method == "adaptive" and physics.has_collisions


class _Batch(NamedTuple):
    """Some cells, as arrays [cell, ...] of every species."""

    f: Sequence[Array]
    residuals: Sequence[Array]  # none without a `Predictor`
    new_residuals: Sequence[Array]
    books: Array  # [cell, its `Supplies` and then its cost]

    def results(self, moving: Sequence[int]) -> list[Array]:
        """All that a step changes."""
        return [*(self.f[a] for a in moving), *self.new_residuals, self.books]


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
        self._costs = np.zeros(self._line.space.cells)  # of the last step, in local evaluations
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
        of_a_cell = sum(cut.layouts(rank)[a].bytes for a in physics.plasma.moving)
        borrowed = most_lent(cut.cells, cut.groups)
        total += borrowed * of_a_cell
        if keeps_residuals(physics, method):
            total += (2 * len(cut.cells_of(rank)) + borrowed + Predictor.VECTORS + 1) * of_a_cell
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
        own = _Batch(f, self.residuals, self._new_residuals, _new_books(len(line.cells), len(f)))
        lending = Lending(line, self._costs)
        residuals = lending.hand_over(self.residuals)
        borrowed = _Batch(lending.hand_over(f), residuals, residuals, _new_books(len(lending.borrowed), len(f)))
        turns = [(own, n, number) for n, number in enumerate(line.cells) if number not in lending.lent]
        turns += [(borrowed, n, number) for n, number in enumerate(lending.borrowed)]
        with line.in_groups(), self._stop_poll:
            for batch, n, number in turns:
                earlier_cost = self._cost_so_far()
                try:
                    batch.books[n, :-1] = self._advance_cell(batch, n, span).values
                except RunError as error:
                    raise Unstable(f"in cell {number}, {error}") from None
                batch.books[n, -1] = self._cost_so_far() - earlier_cost
        moving = self.solver.cell.moving
        lending.hand_back(borrowed.results(moving), own.results(moving))
        books = line.gather(own.books)
        self._costs = books[:, -1]
        return books[:, :-1]

    def accept(self) -> None:
        self.residuals, self._new_residuals = self._new_residuals, self.residuals

    def _cost_so_far(self) -> float:
        effort = self._setup.effort
        return effort.local_evaluations + _COST_OF_A_CONVOLUTION * effort.convolutions

    def _advance_cell(self, batch: _Batch, n: int, span: float) -> Supplies:
        solver = self.solver
        f = _cell(batch.f, n)
        solver.clip_for_the_method(f, self._setup.peak, "after streaming", Unstable)
        solver.enter(f, self._setup.peak)
        is_negligible = solver.equation.fastest_change * span < NEGLIGIBLE
        if self._predictor:
            solver.cell.load(_cell(batch.residuals, n), self._residual)
            if not is_negligible:
                self._advance_by_prediction(self._predictor, span)
            solver.cell.store(self._residual, _cell(batch.new_residuals, n))
        elif not is_negligible:
            solver.advance(span)
        return solver.store(f)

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


def _new_books(cells: int, species: int) -> Array:
    return np.zeros((cells, Supplies.size(species) + 1))
