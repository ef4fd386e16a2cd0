"""The implicit part of a stage in space: collisions, the other terms and Ampere's law, solved a cell at a time.

A rank's cells are the rows of one array, each in the layout of a `Cell`.
"""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from parakin.parallel.collective import together
from parakin.parallel.stop_poll import StopCheck
from parakin.stepping.anderson import Anderson
from parakin.stepping.backward import BackwardSolver, Goal, NoSolution
from parakin.stepping.time_scheme import Setup
from parakin.stepping.vectors import combine, copy, distances_from_maxwellians
from parakin.support.arrays import Array
from parakin.terms.cell import Cell
from parakin.terms.collisions import Combination
from parakin.terms.conserving import conserve
from parakin.terms.equation import CellEquation
from parakin.terms.state import CellField, Supplies
from parakin.vlasov.field import field_of

_MOST_CONVOLUTIONS = 30  # in one cell's solve
_DEPTH = 4  # of the memory that accelerates them
_SETTLED = 10.0  # a solve whose first change is within so many tolerances needs no new coefficients
_MOST_ROUNDS = 12  # over all cells
_REDUCTION = 0.03  # of the error in a solve under frozen coefficients; those are themselves off by more
_MISSED_CURRENT = 10.0  # the error that the outside current may keep, over that of the solves


class ImplicitCells:
    """Each method is collective over all ranks, though each group of them works at its own pace."""

    VECTORS = 2 + BackwardSolver.VECTORS + Anderson.vectors(_DEPTH)

    def __init__(self, setup: Setup, f: Sequence[Array]) -> None:
        """`f` is that of the state, from which the fixed species are read."""
        self._setup = setup
        self._plasma = setup.physics.plasma
        self._line = setup.phase_space.line
        self._f = f
        self._stop_poll: AbstractContextManager[object] = nullcontext()
        self.cell = Cell(setup.phase_space.domains, self._plasma.moving)
        with self._line.in_groups():
            self.equation = CellEquation(setup.physics, self.cell, setup.effort, brief=True)
            with together(self.cell.group.comm):
                self._solver = BackwardSolver(self.equation)
                self._convolved = self.equation.new_convolved()
                self._scratch = self.cell.zeros()
                self._convolved_state = self.cell.zeros()
                self._anderson = Anderson(self.cell.group, self.cell.size, _DEPTH)
        self._own_field = self.equation.add_own_field() if self._line.space.field else None

    def interrupt_with(self, check: StopCheck) -> None:
        poll = self._setup.phase_space.stop_poll(check)
        self._setup.effort.after_each = poll.look
        self._stop_poll = poll

    def new_rows(self) -> Array:
        return np.zeros((len(self._line.cells), self.cell.size))

    def species(self, rows: Array) -> list[Array]:
        """Views of the f[cell, vx, vy, vz] of every species, with the fixed ones of the state among them."""
        ranges = self.cell.ranges
        return [
            rows[:, ranges[a].start : ranges[a].stop].reshape(own.shape) if a in ranges else own
            for a, own in enumerate(self._f)
        ]

    def numbers(self, rows: Array) -> tuple[Supplies, Array]:
        """The supplies of all cells of the line, and the values of their `CellField`, with a column for each cell."""
        columns = self._line.gather(rows[:, self.cell.nodes :]).T
        return Supplies(columns[: -CellField.SIZE]), columns[-CellField.SIZE :]

    def set_field(self, rows: Array, field: Array) -> None:
        for row, n in zip(rows, self._line.cells, strict=True):
            self.cell.field(row).strength = field[n]

    def keep_signs(self, rows: Array, earlier: Array) -> None:
        for row, old in zip(rows, earlier, strict=True):
            self.equation.keep_signs(row, old)

    def distances(self, rows: Array) -> Array:
        """For each moving species, the largest L1 distance of any cell from its Maxwellian."""
        largest = np.zeros(len(self.cell.moving))
        with self._line.in_groups():
            for n in self._entered(rows):
                largest = np.maximum(largest, distances_from_maxwellians(self.equation, rows[n], self._scratch))
        return self._line.max(largest)

    def rate(self, rows: Array, out: Array) -> None:
        """Set df/dt from the terms in each cell."""
        with self._line.in_groups():
            for n in self._entered(rows):
                self.equation.evaluate(rows[n], self._convolved, out[n])

    def solve(self, rows: Array, known: Array, step: float, tolerances: Array, currents: Array) -> Array:
        """Solve rows - step * rate(rows) = known in place, from that guess. It may raise `NoSolution`, on all ranks.

        The field has no mean, and particles that a term supplies bring their own field. So each cell feels an
        *outside current*, which depends on all the others. Returns those, from the guess `currents`.
        """
        last_round = None
        for _ in range(_MOST_ROUNDS):
            response = self._solve_cells(rows, known, step, tolerances, currents)
            if not self._own_field:
                return currents
            supplies, (field, *_) = self.numbers(rows)
            earlier, _ = self.numbers(known)
            added = (supplies.gained - earlier.gained) - (supplies.lost - earlier.lost)
            of_terms = field_of(self._plasma.charges / self._plasma.permittivity @ added, self._line.space) / step
            mean_current = currents.mean()
            mean_field = field.mean()
            if last_round and mean_current != last_round[0]:
                measured = (mean_field - last_round[1]) / (mean_current - last_round[0])
                response = np.clip(measured, response / 10, response * 10)
            last_round = mean_current, mean_field
            better = of_terms + mean_current - mean_field / response
            if abs(better - currents).max() <= _MISSED_CURRENT * self._current_of(tolerances):
                return currents
            currents = better
        raise NoSolution("the current along the line does not settle")

    def _current_of(self, tolerances: Array) -> float:
        """The largest that errors of these sizes in f would carry."""
        plasma = self._plasma
        speeds = np.array([domain.box.spacings[0] for domain in self.cell.domains])
        currents = abs(plasma.charges) / plasma.permittivity * plasma.densities * speeds
        return float((currents[plasma.moving] * tolerances).max())

    def _solve_cells(self, rows: Array, known: Array, step: float, tolerances: Array, currents: Array) -> float:
        """Returns the mean field that a unit outside current would cause, roughly."""
        line = self._line
        responses = np.zeros((len(line.cells), 1))
        with line.in_groups(), self._stop_poll:
            for n in self._entered(rows):
                if self._own_field:
                    self._own_field.outside_current = currents[line.cells[n]]
                try:
                    with np.errstate(all="ignore"):  # an iteration may pass through states that make no sense
                        self._solve_cell(rows[n], known[n], step, tolerances)
                        conserve(self.equation, known[n], rows[n], self._scratch)
                except NoSolution as failure:
                    raise NoSolution(f"in cell {line.cells[n]}, {failure}") from None
                responses[n] = self._solver.preconditioner.moment_equations.field_of_a_current
        return float(line.gather(responses).mean())

    def _solve_cell(self, y: Array, known: Array, step: float, tolerances: Array) -> None:
        """Solve under the coefficients of y, again and again, until those of the solution leave it as it is."""
        equation = self.equation
        combination = Combination.of_one(self._convolved)
        if equation.doubles_a_density(step):  # a guess that is all but empty gives the iteration no scale
            equation.add_inflows(y, step)
            equation.follow(y)

        def rate(f: Array, out: Array) -> None:
            equation.apply(f, combination, out)

        if not equation.physics.has_collisions:
            self._solver.solve(y, known, step, rate, Goal(tolerances), combination)
            return

        convolved_state = self._convolved_state
        self._anderson.restart()
        for count in range(_MOST_CONVOLUTIONS):
            if count:
                self._refuse_empty(y)
                equation.follow(y)
            equation.find(y, self._convolved)
            copy(self.cell, convolved_state, y)
            prepare_with = None if count else combination
            error = self._solver.solve(y, known, step, rate, Goal(tolerances, _REDUCTION), prepare_with)
            if error <= _SETTLED:
                return
            change = self._scratch
            combine(self.cell, change, (1.0, convolved_state), (-1.0, y))
            copy(self.cell, y, convolved_state)
            self._anderson.advance(y, change, self._solver.preconditioner.norm)
            equation.keep_signs(y, convolved_state)
        raise NoSolution(f"the coefficients have not settled after {_MOST_CONVOLUTIONS} convolutions")

    def _entered(self, rows: Array) -> Iterator[int]:
        """Turn the equation to each of this rank's cells."""
        f = self.species(rows)
        for n, row in enumerate(rows):
            self._refuse_empty(row)
            self.equation.enter([own[n] for own in f], self._setup.peak)
            yield n

    def _refuse_empty(self, y: Array) -> None:
        if not self.equation.has_fluids(y):
            raise NoSolution("a species is left with no density or no temperature")
