"""A cell's step is the same on the rank that borrows it."""

import pytest
from mpi4py import MPI
from outcomes import assert_same_run
from problems import PROBLEMS, jump_among_dust, with_method

import parakin
from parakin.simulation.solver import Solver
from parakin.vlasov import lending

pytestmark = pytest.mark.mpi(min_size=4)
WORLD = MPI.COMM_WORLD


def lend_always(monkeypatch):
    """The first group lends its first cell to the last."""
    monkeypatch.setattr(lending, "loans_for", lambda _, groups: [lending.Loan(0, groups - 1, [0])] * (groups > 1))


@pytest.mark.parametrize(
    ("problem", "group_size"),
    [
        pytest.param(jump_among_dust, 2, id="species-on-shared-grids", marks=pytest.mark.long),
        pytest.param(lambda: with_method(PROBLEMS["landau-line"](), "chebyshev"), 1, id="no-residuals"),
        pytest.param(PROBLEMS["si-pair-loss-line"], 1, id="supplies", marks=pytest.mark.long),
    ],
)
def test_a_run_with_loans_is_that_of_one_rank(problem, group_size, shared_path, monkeypatch):
    if WORLD.rank == 0:
        parakin.run(problem(), shared_path / "serial", comm=MPI.COMM_SELF)
    lend_always(monkeypatch)
    monkeypatch.setattr("parakin.parallel.cut.Cut.group_size", property(lambda cut: min(group_size, cut.ranks)))
    parakin.run(problem(), shared_path / "shared")
    assert_same_run(shared_path / "shared", shared_path / "serial", 1e-12)


def test_loans_even_out_the_evaluations_of_a_shock_tube(monkeypatch):
    case = parakin.load_case("shock-tube", {"space.cells": 16, "grid.points": 18, "grid.length": 12})

    def most_evaluations():
        with Solver(case, comm=WORLD) as solver:
            solver.advance(0.1)
            return WORLD.allreduce(solver.effort.local_evaluations, MPI.MAX)

    with_loans = most_evaluations()
    monkeypatch.setattr(lending, "loans_for", lambda *_: [])
    assert with_loans < 0.95 * most_evaluations()


def test_a_borrowed_cell_that_fails_is_named_on_every_rank_and_the_state_is_kept(monkeypatch):
    lend_always(monkeypatch)
    advance_cell = parakin.vlasov.cells.Cells._advance_cell

    def fail_if_borrowed(self, batch, n, span):
        if batch.residuals is batch.new_residuals:
            raise parakin.RunError("no luck")
        return advance_cell(self, batch, n, span)

    monkeypatch.setattr(parakin.vlasov.cells.Cells, "_advance_cell", fail_if_borrowed)
    with parakin.Simulation(PROBLEMS["landau-line"]()) as simulation:
        before = simulation.f.copy()
        with pytest.raises(parakin.RunError, match="in cell 0, no luck"):
            simulation.step(1)
        assert simulation.time == 0 and (simulation.f == before).all()
