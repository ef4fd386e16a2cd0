"""`observe`, `gather` and `save` on several ranks, and functions that go wrong on only some of them."""

import numpy as np
import pytest
from helpers import case, line_case, relative
from mpi4py import MPI

import parakin

WORLD = MPI.COMM_WORLD
pytestmark = pytest.mark.mpi(min_size=2)
TINY = case(14, 4.0, "bimaxwellian", {"coefficient": 0.03}, time={"end": 0.2}, output={"every": 0.1})
IS_LAST = WORLD.rank == WORLD.size - 1


def tail(simulation):
    vx, _, _ = simulation.velocities
    vx4 = simulation.integrate(vx**4 * simulation.f)
    f = simulation.gather()
    return {"vx4": vx4, "peak": None if f is None else f.max()}


@pytest.mark.parametrize("kind", ["slab", "pencil", "in space"])
def test_gather_and_save_give_the_f_of_one_rank(kind, shared_path):
    loaded = line_case(cells=3) if kind == "in space" else parakin.load_case(TINY, {"grid.decomposition": kind})
    with parakin.Simulation(loaded) as simulation:
        simulation.advance(0.1)
        f = simulation.gather()
        vy = simulation.gather(simulation.velocities[1])
        simulation.save(shared_path / "now.h5")
        with pytest.raises(parakin.InputError, match="same path"):
            simulation.save(shared_path / f"{WORLD.rank}.h5")
    assert (f is None) == (vy is None) == (WORLD.rank > 0)
    with parakin.Simulation(loaded, comm=MPI.COMM_SELF) as alone:
        alone.advance(0.1)
    if WORLD.rank == 0:
        assert relative(f, alone.f) < 1e-12
        assert np.array_equal(vy, np.broadcast_to(alone.velocities[1], f.shape))
        assert np.array_equal(parakin.open_run(shared_path / "now.h5").snapshots[0][...], f)


def test_after_one_rank_fails_the_run_resumes_on_another_count(shared_path):
    def failing(simulation):
        if simulation.time and IS_LAST:
            raise ZeroDivisionError("mine")
        return tail(simulation)  # the other ranks are in here

    with pytest.raises(ZeroDivisionError if IS_LAST else parakin.RunError, match="mine"):
        parakin.run(TINY, shared_path / "broken", observe=failing)
    parakin.run(TINY, shared_path / "unbroken", observe=tail)
    if WORLD.rank == 0:
        result = parakin.run(TINY, shared_path / "broken", observe=tail, resume=True, comm=MPI.COMM_SELF)
        assert result.steps_gained < result.steps
        found, expected = (parakin.open_run(shared_path / name).observed for name in ("broken", "unbroken"))
        assert list(found["time"]) == [0, 0.1, 0.2]
        assert all(relative(found[name], expected[name]) < 1e-12 for name in ("vx4", "peak"))


@pytest.mark.parametrize(
    ("observe", "message"),
    [
        (lambda simulation: {"sum": simulation.f.sum()}, "only its block of f"),
        (lambda simulation: tail(simulation) if IS_LAST else None, r"called integrate\(\) on rank"),
        (lambda simulation: simulation.gather() if IS_LAST else simulation.rate(), "not on every rank"),
        (lambda simulation: [] if IS_LAST else {}, "should return a dictionary"),
        (tail if IS_LAST else None, "only some ranks"),
    ],
    ids=range(5),
)
def test_ranks_that_disagree_all_raise(observe, message, shared_path):
    with pytest.raises(parakin.InputError, match=message):
        parakin.run(TINY, shared_path, observe=observe)


def test_a_start_that_fails_in_one_cell_raises_on_every_rank(shared_path):
    def start(x, vx, vy, vz):
        if x == 0:
            raise ZeroDivisionError("mine")
        return np.exp(-(vx**2 + vy**2 + vz**2) / 2)

    with pytest.raises(ZeroDivisionError if WORLD.rank == 0 else parakin.RunError, match="mine"):
        parakin.run(line_case(cells=8), shared_path, start=start)
