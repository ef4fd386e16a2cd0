import numpy as np
import pytest

from parakin.collision.direct import omega
from parakin.kernels.file import read_kernel
from parakin.kernels.landau import Landau
from parakin.kernels.pace import collision_rate


def test_the_collision_rate_of_coulomb_in_closed_form():
    expected = 2 * 0.7 * 5 / (3 * np.sqrt(np.pi) * 2**1.5)  # the mean of 1 / |u| is 1 / sqrt(pi T)
    assert collision_rate(Landau(0.7).exact(), 5.0, 2.0) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("name", ["ocp-fast", "ocp-paper"])
def test_the_collision_rate_of_a_learned_kernel_against_sampled_pairs(name):
    kernel, (v, others) = read_kernel(name), np.random.default_rng(0).normal(0, 0.38, (2, 50_000, 3))
    expected = np.einsum("naa->n", omega(kernel, v, others)).mean() / (3 * 0.38**2)
    assert collision_rate(kernel.exact(), 1.0, 0.38**2) == pytest.approx(expected, rel=0.1)
