"""Gyration about each axis does not depend on how the ranks cut a box."""

import numpy as np
import pytest
from mpi4py import MPI

from parakin.collision.scheme import Discretisation
from parakin.parallel.domain import Domain
from parakin.plasma.box import Axis, Box
from parakin.terms.block import Block
from parakin.terms.gyration import Gyration

pytestmark = pytest.mark.mpi(min_size=4)


def turned(box, comm, decomposition, axis, form):
    """This rank's slices, and its blocks of a rate and of a turned f, with what each has supplied."""
    with Domain(box, comm, decomposition=decomposition) as domain:
        f = domain.evaluate(lambda x, y, z: np.exp(-((x - 0.4) ** 2) - (y + 0.3) ** 2 / 2 - (z - 0.2 * x) ** 2 / 3))
        block = Block(domain, Discretisation(form))
        gyration = Gyration(axis, -1.3)
        rate = domain.zeros()
        supplies = [*gyration.add_rate(block, f, rate), *gyration.turn(block, f, 0.4)]
        return domain.slices, rate, f, supplies


@pytest.mark.parametrize("form", ["gradient", "log"])
@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
@pytest.mark.parametrize(("axis", "planes"), [(0, 13), (1, 13), (2, 13), (2, 3)])
def test_the_rate_and_a_turn(axis, planes, decomposition, form):
    """With three planes across the field, one rank gets none."""
    axes = [Axis(0.5, -9, 21), Axis(0.6, -8, 15), Axis(0.6, -7, 18)]
    axes[axis] = Axis(0.7, -(planes // 2), planes)
    box = Box(tuple(axes))
    _, whole_rate, whole_f, expected = turned(box, MPI.COMM_SELF, "slab", axis, form)
    own, rate, f, supplies = turned(box, MPI.COMM_WORLD, decomposition, axis, form)
    assert abs(rate - whole_rate[own]).max() < 1e-12 and abs(f - whole_f[own]).max() < 1e-12
    assert supplies == pytest.approx(expected, abs=1e-12)
    assert abs(whole_rate).max() > 0.1
