import numpy as np
import pytest
from helpers import relative
from mpi4py import MPI

import parakin
from parakin.simulation.solvers import solver_for

pytestmark = pytest.mark.mpi(min_size=4)
WORLD = MPI.COMM_WORLD


def assert_same_snapshots(shared, serial):
    for found, expected in zip(shared.snapshots, serial.snapshots, strict=True):
        assert max(relative(own[...], expected.species[name][...]) for name, own in found.species.items()) < 1e-12


def heated_ions(decomposition, end):
    """Three grids of unlike points, one shared; the ions outgrow their first box."""
    ions = {"density": 1e19, "temperature": 100, "initial": {"drift": [1e4, 0, -2e4]}}
    species = {
        "electrons": {"particle": "electron", "density": 4e20, "temperature": 400, "fixed": True, "points": 17},
        "deuterons": {"particle": "deuteron"} | ions,
        "others": {"mass": 2.2, "charge": 1} | ions,
        "protons": {"particle": "proton", "density": 1e19, "temperature": 200, "points": 21},
    }
    tables = {"grid": {"points": 19, "decomposition": decomposition}, "scheme": {"order": 4}, "species": species}
    return tables | {"time": {"end": end, "tolerance": 1e-2}, "output": {"every": 8e-4}}


@pytest.mark.parametrize(("decomposition", "ranks"), [("slab", 3), ("pencil", 4)])
def test_any_rank_count_gives_the_serial_result_and_resumes_on_another(decomposition, ranks, shared_path):
    case, comm = heated_ions(decomposition, 1e-3), WORLD.Split(WORLD.rank < ranks)
    if WORLD.rank < ranks:
        parakin.run(case, shared_path / "shared", comm=comm)
    if WORLD.rank == 0:
        (shared_path / "shared/snapshot-0002.h5").unlink()
        for name in ("shared", "serial"):
            parakin.run(case, shared_path / name, resume=True, comm=MPI.COMM_SELF)
    WORLD.Barrier()
    comm.Free()
    shared, serial = (parakin.open_run(shared_path / name) for name in ("shared", "serial"))
    first, resumed_from = (snapshot.species["deuterons"] for snapshot in serial.snapshots[:2])
    assert resumed_from.nodes[-1] > first.nodes[-1]
    assert_same_snapshots(shared, serial)


def on_a_line(cells, decomposition):
    """A jump, among a background. On 3 cells or more, a species outgrows its first box."""
    jump = {"density": 1e17, "initial": {"step": {"density": 0.3}}}
    species = {
        "electrons": {"particle": "electron", "temperature": 100, "points": 21} | jump,
        "ions": {"mass": 0.01, "charge": 1, "temperature": 60} | jump,
        "dust": {"mass": 9, "charge": 3, "density": 1e15, "temperature": 9, "fixed": True},
    }
    if cells == 1:
        species = {
            name: own | {"initial": {"type": "bimaxwellian", "anisotropy": 1.3}} for name, own in species.items()
        }
    tables = {"grid": {"points": 20, "decomposition": decomposition}, "scheme": {"order": 2}, "species": species}
    tables |= {"space": {"cells": cells, "length": 4e-3}, "kernel": {"coulomb_log": 3e4}, "output": {"every": 2e-10}}
    if cells == 3:  # so few blur the jump, which then drives too little flow
        tables["applied"] = {"electric_field": [0, 1e5, 0]}
    return tables | {"time": {"end": 4e-10, "step": 5e-11}}


@pytest.mark.parametrize(
    ("cells", "ranks", "decomposition"), [(5, 3, "auto"), (2, 4, "slab"), (3, 4, "slab"), (1, 4, "pencil")]
)
def test_a_line_on_any_rank_count_gives_the_serial_result(cells, ranks, decomposition, shared_path):
    case, comm = on_a_line(cells, decomposition), WORLD.Split(WORLD.rank < ranks)
    if WORLD.rank < ranks:
        parakin.run(case, shared_path / "shared", comm=comm)
    if WORLD.rank == 0:
        (shared_path / "shared/snapshot-0002.h5").unlink()
        for name in ("shared", "serial"):
            parakin.run(case, shared_path / name, resume=True, comm=MPI.COMM_SELF)
    WORLD.Barrier()
    comm.Free()
    shared, serial = (parakin.open_run(shared_path / name) for name in ("shared", "serial"))
    first, _, last = (snapshot.species for snapshot in serial.snapshots)
    assert cells < 3 or any(last[name].nodes[-1] > first[name].nodes[-1] for name in first)
    assert_same_snapshots(shared, serial)


@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
def test_the_plan_has_the_traffic_of_an_evaluation_and_scale_times_it(decomposition, shared_path):
    case = parakin.load_case(heated_ions(decomposition, 1e-3), {"species.electrons.fixed": False})
    with solver_for(case, WORLD) as solver:
        before = np.array([solver.domain.traffic.bytes, solver.domain.traffic.messages])
        solver.rate()
        sent = solver.domain.sum([solver.domain.traffic.bytes, solver.domain.traffic.messages] - before)
    together, apart = (parakin.plan(case, ranks_per_node=n).convolution for n in (4, 1))
    assert [together.within_nodes, together.messages] == [apart.between_nodes, apart.messages] == sent.tolist()
    rows = parakin.scale(case, [1, 4], shared_path, repeats=1).rows
    assert [row["convolutions"] for row in rows] == [solver.counts()[0]] * 2
