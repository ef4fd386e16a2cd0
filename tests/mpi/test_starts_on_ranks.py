import numpy as np
import pytest
from helpers import case, relative
from mpi4py import MPI
from starting import gaussian, start_of, write_field

import parakin
from parakin.parallel.domain import Domain

WORLD = MPI.COMM_WORLD
pytestmark = pytest.mark.mpi(min_size=4)


@pytest.fixture(params=[(4, "slab"), (5, "pencil"), (13, "slab"), (14, "pencil")], ids=str)
def grid(request):
    """A case, and this rank's part of a global array."""
    points, decomposition = request.param
    loaded = parakin.load_case(case(points, 3.0), {"grid.decomposition": decomposition})
    with Domain(loaded.grid.box, WORLD, decomposition=loaded.grid.decomposition) as domain:
        return loaded, domain.slices


def test_functions_arrays_and_archives_give_the_start_of_one_rank(grid, shared_path):
    loaded, own = grid
    whole = start_of(loaded, gaussian)
    for start in (gaussian, whole, whole[own]):
        assert relative(start_of(loaded, start, WORLD), whole[own]) < 1e-15
    for save, arrange in [
        (np.savez, np.array),
        (np.savez_compressed, np.array),
        (np.savez_compressed, np.asfortranarray),
    ]:
        WORLD.Barrier()
        if WORLD.rank == 0:
            save(shared_path / "f.npz", f=arrange(whole))
        stored = parakin.load_case(loaded, {"initial.type": "file", "initial.file": shared_path / "f.npz"})
        assert np.array_equal(start_of(stored, comm=WORLD), whole[own])


@pytest.mark.parametrize(
    "start",
    [
        lambda *v: gaussian(*v) / gaussian(*v).sum(),
        lambda *v: gaussian(*v) / gaussian(*v).max(),
        lambda vx, vy, vz: gaussian(vx - vx.mean(), vy, vz),
        lambda vx, vy, vz: np.exp(-(vx**2)) / np.exp(-(vx**2)).sum() * gaussian(0, vy, vz),
    ],
)
def test_a_function_that_is_not_pointwise_is_refused_on_every_rank(start, grid):
    with pytest.raises(parakin.InputError, match="not pointwise"):
        start_of(grid[0], start, WORLD)


def test_a_wrong_block_on_one_rank_is_refused_on_all(grid):
    block = start_of(grid[0], gaussian, WORLD)
    with pytest.raises(parakin.InputError, match="block of rank 2"):
        start_of(grid[0], block[..., 1:] if WORLD.rank == 2 else block, WORLD)


def test_regridding_in_si_does_not_depend_on_the_ranks(shared_path):
    if WORLD.rank == 0:
        old = start_of(case(20, 1.6e7, {"type": "bimaxwellian", "temperature": 1e12, "mass": 1e20}))
        write_field(shared_path / "old.h5", old, 1.6e7)
    loaded = parakin.load_case(case(25, "auto", {"file": str(shared_path / "old.h5")}))
    whole = start_of(loaded)
    with Domain(loaded.grid.box, WORLD, decomposition=loaded.grid.decomposition) as domain:
        assert abs(start_of(loaded, comm=WORLD) - whole[domain.slices]).max() < 1e-13 * whole.max()
