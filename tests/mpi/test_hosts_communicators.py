"""Any group of a host program's ranks will do as `comm`."""

import pytest
from helpers import case, last_f, line_case, relative
from mpi4py import MPI

import parakin
from parakin.parallel.collective import on_root

pytestmark = pytest.mark.mpi(min_size=4)
WORLD = MPI.COMM_WORLD
UNIFORM = case(8, 4, "bimaxwellian", time={"method": "euler", "step": 0.01, "end": 0.01})
SPECIES = {
    "species": {"ions": {"mass": 2, "charge": 1, "density": 1e20, "temperature": 100}},
    "grid": {"points": 24},
    "time": {"end": 1e-7},
}


@pytest.fixture(params=[(2, 2), (4,)])
def cartesian(request):
    comm = WORLD.Create_cart(request.param, reorder=True)
    yield comm
    comm.Free()


@pytest.mark.parametrize("in_space", [False, True])
def test_a_run_on_a_cartesian_communicator(in_space, cartesian, shared_path):
    tables = line_case(time__end=0.1) if in_space else UNIFORM
    parakin.run(tables, shared_path / "cartesian", comm=cartesian)
    on_root(WORLD, lambda: parakin.run(tables, shared_path / "alone", comm=MPI.COMM_SELF))
    assert relative(last_f(shared_path / "cartesian"), last_f(shared_path / "alone")) < 1e-12


@pytest.mark.parametrize("tables", [UNIFORM, SPECIES], ids=["reduced", "species"])
def test_a_simulation_on_a_cartesian_communicator(tables, cartesian):
    entropies = []
    for comm in (cartesian, WORLD):
        with parakin.Simulation(tables, comm=comm) as simulation:
            entropies.append(simulation.step(simulation.case.time.end)["entropy"])
    assert entropies[0] == pytest.approx(entropies[1], rel=1e-12)


def test_a_communicator_that_is_no_group_is_refused():
    half = WORLD.Split(WORLD.rank % 2)
    bridge = half.Create_intercomm(0, WORLD, 1 - WORLD.rank % 2)
    for comm, cause in ((bridge, "intercommunicator"), (MPI.COMM_NULL, "null")):
        for call in (parakin.Simulation, parakin.Collisions, parakin.plan):
            with pytest.raises(parakin.InputError, match=cause):
                call(UNIFORM, comm=comm)
    bridge.Free()
    half.Free()
