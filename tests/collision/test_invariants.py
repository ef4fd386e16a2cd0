"""The compiled sums over f, against numpy's."""

import numpy as np
import pytest
from mpi4py import MPI

from parakin.collision.invariants import local_moments
from parakin.parallel.domain import Domain
from parakin.plasma.box import Box


@pytest.mark.parametrize(("points", "threads", "order"), [(5, 1, "C"), (8, 1, "F"), (19, 2, "C")])
def test_the_moments_are_the_plain_sums(points, threads, order):
    f = np.asarray(np.random.default_rng(points).random((points,) * 3) ** 4, order=order)
    with Domain(Box.cube(points, points / 2), MPI.COMM_SELF, threads=threads) as domain:
        found = local_moments(domain, f)
        vx, vy, vz = domain.velocities()
    expected = [(weight * f).sum() / 8 for weight in (1, vx, vy, vz, vx**2, vy**2, vz**2)]
    assert found == pytest.approx(expected, rel=1e-12)
