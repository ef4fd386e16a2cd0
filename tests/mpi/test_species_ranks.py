import numpy as np
import pytest
from mpi4py import MPI
from problems import four_species

import parakin
from parakin.simulation.solver import Solver

pytestmark = pytest.mark.mpi(min_size=4)
WORLD = MPI.COMM_WORLD


@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
def test_the_plan_has_the_traffic_of_an_evaluation_and_scale_times_it(decomposition, shared_path):
    case = parakin.load_case(four_species(), {"species.electrons.fixed": False, "grid.decomposition": decomposition})
    with Solver(case) as solver:
        before = np.array([solver.phase_space.traffic.bytes, solver.phase_space.traffic.messages])
        solver.rate()
        convolutions = solver.counts()[0]
        sent = solver.phase_space.line.sum(
            [solver.phase_space.traffic.bytes, solver.phase_space.traffic.messages] - before
        )
    together, apart = (parakin.plan(case, ranks_per_node=n).convolution for n in (4, 1))
    assert [together.within_nodes, together.messages] == [apart.between_nodes, apart.messages] == sent.tolist()
    rows = parakin.scale(case, [1, 4], shared_path, repeats=1).rows
    assert [row["convolutions"] for row in rows] == [convolutions] * 2
