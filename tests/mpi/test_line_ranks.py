import numpy as np
import pytest
from helpers import last_f, line_case, relative, solved
from mpi4py import MPI

import parakin
from parakin.simulation.line_solver import LineSolver

pytestmark = pytest.mark.mpi(min_size=4)
WORLD = MPI.COMM_WORLD
WAVE = {"initial__wave__amplitude": 0.2, "time__end": 0.2}


def cells_from(count):
    """Any number of cells, each with its own density and flow."""
    rng = np.random.default_rng(count)
    density, flow = rng.uniform(0.8, 1.2, (2, count, 1, 1, 1))
    vx, vy, vz = np.ix_(*[line_case(points=13).grid.nodes] * 3)
    return density * np.exp(-((vx - flow + 1) ** 2 + vy**2 + 1.2 * vz**2) / 2) / 15


@pytest.mark.parametrize(
    ("cells", "ranks", "decomposition", "step", "name"),
    [
        (7, 4, "auto", None, "4 along x"),
        (22, 3, "auto", 5.0, "3 along x"),
        (2, 4, "auto", None, "2 along x, each a slab, 2 along vy"),
        (2, 3, "auto", None, "1 along x, each a slab, 3 along vy"),
        (1, 4, "pencil", 0.1, "1 along x, each a pencil, 2 x 2"),
        (3, 4, "auto", 0.1, "3 along x; 1 idle"),
    ],
)
def test_any_rank_count_gives_the_serial_result(cells, ranks, decomposition, step, name):
    tables = line_case(8, 13, 0.3, grid__decomposition=decomposition, time__step=step).given_tables()
    del tables["initial"]
    case, start, end = parakin.load_case(tables, {"space.cells": cells}), cells_from(cells), 2 * (step or 0.1)
    comm = WORLD.Split(WORLD.rank < ranks)
    expected = WORLD.bcast(solved(case, end, start=start) if WORLD.rank == 0 else None)
    if WORLD.rank < ranks:
        with LineSolver(case, comm=comm, start=start) as solver:
            solver.advance(end)
            assert solver.domain.name == name == parakin.plan(case, ranks, comm=comm).decomposition
            assert abs(solver.f - expected[solver.domain.slices]).max(initial=0) < 1e-12 * expected.max()
    comm.Free()


def test_pencils_shift_and_stream_as_one_rank_does():
    """Three cells have a field, and this many ranks would rather leave one idle."""
    case = line_case(3, 13, grid__decomposition="pencil", **WAVE)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("parakin.parallel.line.group_size", lambda cells, grid, ranks: ranks)
        with LineSolver(case, comm=WORLD) as solver:
            solver.advance(0.2)
    assert solver.domain.name.endswith("pencil, 2 x 2")
    assert abs(solver.f - solved(case)[solver.domain.slices]).max() < 1e-14


@pytest.mark.parametrize("cells", [3, 6])
def test_a_run_resumes_on_another_count_and_has_the_serial_files(cells, shared_path):
    case, (broken, serial) = line_case(cells, 12, 0.3, **WAVE), (shared_path / name for name in "ab")
    assert not parakin.run(case, broken, wall_time=0).finished
    if WORLD.rank == 0:
        parakin.run(case, serial, comm=MPI.COMM_SELF)
        parakin.run(case, broken, resume=True, wall_time=0, comm=MPI.COMM_SELF)
    WORLD.Barrier()
    assert parakin.run(case, broken, resume=True).finished
    assert relative(last_f(broken), last_f(serial)) < 1e-12
    found, expected = map(parakin.open_run, (broken, serial))
    assert found.moments["electric_field"] == pytest.approx(expected.moments["electric_field"], abs=1e-13)
    assert list(found.diagnostics["evaluations"]) == list(expected.diagnostics["evaluations"])


def test_a_cell_that_fails_is_named_on_every_rank_and_the_state_is_kept(monkeypatch):
    def fail(*_):
        raise parakin.RunError("no luck")

    with parakin.Simulation(line_case(8, 12, 0.3, **WAVE)) as simulation:
        before = simulation.f.copy()
        if WORLD.rank == 2:
            monkeypatch.setattr("parakin.vlasov.midpoint.Midpoint.attempt", fail)
        with pytest.raises(parakin.RunError, match="in cell 4, no luck"):
            simulation.step(1)
        assert simulation.time == 0 and (simulation.f == before).all()


@pytest.mark.parametrize(("cells", "step"), [(9, 0.1), (30, 1.0)])
def test_the_plan_has_the_bytes_and_messages_of_streaming(cells, step):
    case = line_case(cells, 10, time__step=step, output__every=1)
    with LineSolver(case, comm=WORLD) as solver:
        traffic = solver.domain.traffic
        before = np.array([traffic.bytes, traffic.messages])
        solver.step(1)
        sent = WORLD.allreduce(np.array([traffic.bytes, traffic.messages]) - before)
    planned = parakin.plan(case, ranks_per_node=2).streaming
    assert (planned.bytes, planned.messages) == tuple(sent) and 0 < planned.between_nodes < planned.bytes
