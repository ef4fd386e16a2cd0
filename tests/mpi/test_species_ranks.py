import numpy as np
import pytest
from helpers import relative
from mpi4py import MPI

import parakin

pytestmark = pytest.mark.mpi(min_size=4)
WORLD = MPI.COMM_WORLD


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
    return tables | {"time": {"end": end, "tolerance": 1e-2}, "output": {"every": 5e-4}}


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
    assert not np.array_equal(*(snapshot.species["deuterons"].nodes for snapshot in serial.snapshots[:2]))
    for found, expected in zip(shared.snapshots, serial.snapshots, strict=True):
        assert max(relative(own[...], expected.species[name][...]) for name, own in found.species.items()) < 1e-12
