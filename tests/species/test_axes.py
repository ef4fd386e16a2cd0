"""What acts along one axis of a box takes that axis' own nodes."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.integrate import quad

from parakin.parallel.domain import Domain
from parakin.parallel.transfer import transfer
from parakin.plasma.box import Axis, Box
from parakin.species.carrying import carrying
from parakin.species.tails import Tail
from parakin.vlasov.marginals import marginal

BRICK = Box((Axis(0.5, -12, 25), Axis(0.05, -100, 260), Axis(0.3, -20, 50)))


@pytest.mark.parametrize("axis", range(3))
def test_a_density_keeps_its_moments_on_a_coarser_axis(axis):
    coarse = Box((Axis(0.9, -10, 21), Axis(0.7, -12, 30), Axis(1.1, -9, 22)))
    old = BRICK.axes[axis]
    new = coarse.axes[axis]
    density = np.random.default_rng(axis).random(old.count)
    carried = carrying(BRICK, coarse)[axis] @ density
    for power in range(3):
        assert new.spacing * carried @ new.nodes**power == pytest.approx(old.spacing * density @ old.nodes**power)


def test_a_transfer_takes_a_matrix_for_each_axis():
    rng = np.random.default_rng(0)
    values = rng.random((2, 6, 6, 6))
    matrices = tuple(rng.random((count, 6)) for count in (3, 8, 5))
    with Domain(Box.cube(6, 1.0), MPI.COMM_SELF) as domain:
        found = transfer(values, matrices, domain)
    assert found == pytest.approx(np.einsum("nijk,ai,bj,ck->nabc", values, *matrices))


def test_the_tail_on_an_axis_that_is_off_centre():
    def heat(v):
        return v**2 * np.exp(-(v**2) / 2)

    reach = Tail(np.exp(-(BRICK.axes[1].nodes ** 2) / 2), BRICK, axis=1).least_reach(0.01)
    assert quad(heat, reach, np.inf)[0] / quad(heat, 0, np.inf)[0] == pytest.approx(0.01, rel=0.01)


@pytest.mark.parametrize(("axis", "kept"), list(enumerate("ijk")))
def test_a_marginal_sums_over_the_other_axes(axis, kept):
    f = np.random.default_rng(axis).random((2, 5, 5, 5))
    with Domain(Box.cube(5, 2.5), MPI.COMM_SELF) as domain:
        assert marginal(domain, f, axis) == pytest.approx(np.einsum(f"cijk->c{kept}", f) / 8)
