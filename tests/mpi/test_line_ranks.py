import numpy as np
import pytest
from helpers import line_case, solved
from mpi4py import MPI

import parakin
from parakin.simulation.solver import Solver

pytestmark = pytest.mark.mpi(min_size=4)
WORLD = MPI.COMM_WORLD
WAVE = {"initial__wave__amplitude": 0.2, "time__end": 0.2}


def test_pencils_shift_and_stream_as_one_rank_does():
    """Three cells have a field, and this many ranks would rather leave one idle."""
    case = line_case(3, 13, grid__decomposition="pencil", **WAVE)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("parakin.parallel.cut.Cut.group_size", property(lambda cut: cut.ranks))
        with Solver(case, comm=WORLD) as solver:
            solver.advance(0.2)
            assert solver.phase_space.cut.name.endswith("pencil, 2 x 2")
    assert abs(solver.state.f[0] - solved(case)[solver.phase_space.line.slices]).max() < 1e-14


def test_a_cell_that_fails_is_named_on_every_rank_and_the_state_is_kept(monkeypatch):
    def fail(*_):
        raise parakin.RunError("no luck")

    with parakin.Simulation(line_case(8, 12, 0.3, **WAVE)) as simulation:
        before = simulation.f.copy()
        if WORLD.rank == 2:
            monkeypatch.setattr("parakin.stepping.prediction.Predictor.attempt", fail)
        with pytest.raises(parakin.RunError, match="in cell 4, no luck"):
            simulation.step(1)
        assert simulation.time == 0 and (simulation.f == before).all()


@pytest.mark.parametrize(("cells", "step"), [(9, 0.1), (30, 1.0)])
def test_the_plan_has_the_bytes_and_messages_of_streaming(cells, step):
    case = line_case(cells, 10, time__step=step, output__every=1)
    with Solver(case, comm=WORLD) as solver:
        traffic = solver.phase_space.traffic
        before = np.array([traffic.bytes, traffic.messages])
        solver.step(1)
        sent = WORLD.allreduce(np.array([traffic.bytes, traffic.messages]) - before)
    planned = parakin.plan(case, ranks_per_node=2).streaming
    assert (planned.bytes, planned.messages) == tuple(sent) and 0 < planned.between_nodes < planned.bytes
