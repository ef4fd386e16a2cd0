"""Interpolation by Lagrange's polynomials."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from parakin.support.arrays import Array

# In nodes. It is twice the order of the best scheme, so that interpolation never shows in a convergence study.
WIDE_STENCIL = 16
_ON_A_NODE = 1e-9  # in spacings; a target this near to a node takes just that node's value


def lagrange_weights(nodes: Sequence[float] | Array, at: float | Array) -> Array:
    """The weights that give a polynomial at the points `at` from its values at the distinct `nodes`.

    The result has the shape of `at`, and then a last axis over the nodes.
    """
    nodes = np.asarray(nodes, dtype=float)
    gaps = nodes[:, None] - nodes
    distances = np.asarray(at, dtype=float)[..., None, None] - nodes
    # The weight of node j is the product, over the other nodes m, of (at - x_m) / (x_j - x_m).
    factors = np.ones(distances.shape[:-2] + gaps.shape)
    np.divide(distances, gaps, out=factors, where=gaps != 0)
    return np.asarray(factors.prod(axis=-1))


def interpolation_matrix(
    source: Array, target: Array, stencil: int = WIDE_STENCIL, ends: Literal["zero", "one-sided"] = "zero"
) -> Array:
    """The matrix [target, source] that interpolates from evenly spaced nodes, through an even number of them.

    Each stencil is centred on its target. Where it would reach past the `ends` of the source, it either reads zeros
    there, which suits a distribution, or becomes one-sided, which suits a function that does not decay.
    """
    position = (target - source[0]) / (source[-1] - source[0]) * (len(source) - 1)
    nearest = position.round()
    position = np.where(abs(position - nearest) < _ON_A_NODE, nearest, position)

    first = np.floor(position).astype(int) + 1 - stencil // 2
    if ends == "one-sided":
        stencil = min(stencil, len(source))
        first = np.clip(first, 0, len(source) - stencil)
    offsets = np.arange(stencil)
    weights = lagrange_weights(offsets, position - first)

    columns = first[:, None] + offsets
    inside = (columns >= 0) & (columns < len(source))
    rows, _ = inside.nonzero()
    matrix = np.zeros((len(target), len(source)))
    matrix[rows, columns[inside]] = weights[inside]
    return matrix
