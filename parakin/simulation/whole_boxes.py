"""A solver's distributions on their whole boxes, as a caller sees them."""

from parakin.simulation import reach
from parakin.simulation.solver import Solver
from parakin.support.arrays import Array


class WholeBoxes:
    """`f` has this rank's block of each species. It is the solver's own state, unless that has only part of a box."""

    def __init__(self, solver: Solver) -> None:
        """Collective."""
        self._solver = solver
        self._step = solver.tallies.steps  # that `f` is from
        self._is_a_copy = solver.whole is not solver.phase_space
        self.f = solver.whole_start or self._on_whole_boxes(solver.state.f)

    def catch_up(self) -> None:
        """Collective. The arrays stay the same objects."""
        solver = self._solver
        if self._is_a_copy and self._step != solver.tallies.steps:
            for values in self.f:
                values[...] = 0
            reach.add_to(self.f, solver.whole.lines, solver.state.f, solver.phase_space.lines)
            self._step = solver.tallies.steps

    def rate(self) -> list[Array]:
        """Collective. As `Solver.rate`."""
        return self._on_whole_boxes(self._solver.rate())

    def _on_whole_boxes(self, values: list[Array]) -> list[Array]:
        solver = self._solver
        return reach.carried(values, solver.phase_space.lines, solver.whole.lines) if self._is_a_copy else values
