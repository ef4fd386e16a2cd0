"""Interpolation, against scipy's and against polynomials."""

import numpy as np
import pytest
from scipy.interpolate import BarycentricInterpolator

from parakin.support.lagrange import interpolation_matrix, lagrange_weights


@pytest.mark.parametrize("at", [0.3, 2.0, np.linspace(-3, 4, 6).reshape(2, 3)])
def test_the_weights_on_uneven_nodes(at):
    nodes = [2.0, -1.0, 0.5, 0.75]
    weights = lagrange_weights(nodes, at)
    assert weights.shape == (*np.shape(at), 4)
    assert weights == pytest.approx(BarycentricInterpolator(nodes, np.eye(4))(at), rel=1e-12)


def test_one_node_gives_a_constant():
    assert lagrange_weights([3.0], 7.0).tolist() == [1.0]


@pytest.mark.parametrize(("points", "degree"), [(20, 7), (5, 4)])
def test_one_sided_stencils_are_exact_for_polynomials_up_to_the_ends(points, degree):
    source = np.linspace(-1, 2, points)
    target = np.linspace(-1.1, 2.1, 23)
    matrix = interpolation_matrix(source, target, 8, "one-sided")
    assert matrix @ source**degree == pytest.approx(target**degree, abs=1e-10)


def test_centred_stencils_read_zeros_beyond_the_ends():
    matrix = interpolation_matrix(np.arange(6.0), np.array([-0.5, 2.5, 3.0, 9.2]), 4)
    assert 16 * matrix == pytest.approx(
        np.array([[9, -1, 0, 0, 0, 0], [0, -1, 9, 9, -1, 0], [0, 0, 0, 16, 0, 0], [0] * 6])
    )
