"""parakin.Collisions on a communicator of the caller's choice."""

import atexit

import numpy as np
import pytest
from helpers import case, relative
from mpi4py import MPI

import parakin

pytestmark = pytest.mark.mpi(min_size=4)
WORLD = MPI.COMM_WORLD


def cells(collisions):
    x, y, z = collisions.velocities
    return np.array(
        [n * np.exp(-((x - u) ** 2 + 2 * y**2 + (z + u) ** 2) / 0.3) for n, u in ((1, 0), (0, 0), (2, 0.2))]
    )


@pytest.mark.parametrize("scheme", [{}, {"form": "gradient", "order": 4}])
@pytest.mark.parametrize(("ranks", "decomposition"), [(2, "slab"), (4, "pencil")])
def test_groups_of_ranks_give_the_serial_result(ranks, decomposition, scheme):
    tables, comm = case(21, 5, scheme=scheme), WORLD.Split(WORLD.rank // ranks)
    with parakin.Collisions(tables, comm=MPI.COMM_SELF) as alone:
        expected, nodes = alone.advance(cells(alone), 0.2), alone.velocities[0].ravel()
    tables["grid"]["decomposition"], callbacks = decomposition, atexit._ncallbacks()
    with parakin.Collisions(tables, comm=comm) as shared:
        x, y, z = (np.searchsorted(nodes, v) for v in shared.velocities)
        error = abs(shared.advance(cells(shared), 0.2) - expected[:, x, y, z]).max()
    comm.Free()
    assert WORLD.allreduce(error, op=MPI.MAX) < 1e-12 * expected.max()
    assert atexit._ncallbacks() == callbacks


def test_a_fault_on_one_rank_is_raised_on_all_and_leaves_the_operator_usable():
    with parakin.Collisions(case(12, 4)) as collisions:
        f, odd = cells(collisions), WORLD.rank == 2
        expected = collisions.rate(f)
        for spoilt, duration, message in (
            (f[..., 1:], 1, "rank 2's block"),
            (f[1:], 1, "different leading axes"),
            (f * np.nan, 1, "NaN"),
            (f, 2, "different durations"),
        ):
            with pytest.raises(parakin.InputError, match=message):
                collisions.advance(*((spoilt, duration) if odd else (f, 1)))
        assert relative(collisions.rate(f), expected) < 1e-13
