"""The matrices that take coefficients and densities from the box of one species to another's."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from parakin.plasma.box import Axis, Box
from parakin.support.arrays import Array
from parakin.support.lagrange import interpolation_matrix

STENCIL = 8  # in nodes, as the order of the best scheme
_KEPT = 64  # pairs of boxes; on small ones, making the matrices takes longer than using them

Interpolation = Callable[[Array, Array], Array]  # from the source's nodes and the target's, a matrix [target, source]


def lagrange(source: Array, target: Array) -> Array:
    """The matrix [target, source] that interpolates a coefficient, which does not decay towards the ends."""
    return interpolation_matrix(source, target, STENCIL, ends="one-sided")


@lru_cache(maxsize=_KEPT)
def interpolating(source: Box, target: Box, interpolation: Interpolation) -> list[Array]:
    """For each axis, the matrix [target, source] that takes a coefficient to another box."""
    return [interpolation(old.nodes, new.nodes) for old, new in zip(source.axes, target.axes, strict=True)]


@lru_cache(maxsize=_KEPT)
def carrying(source: Box, target: Box, layers: int = 0, interpolation: Interpolation = lagrange) -> list[Array]:
    """For each axis, the matrix [target, source] that takes a density to another box, and keeps its low moments.

    Towards a finer grid it interpolates. Towards a coarser one it deposits, by the transpose of the interpolation
    back. It gives nothing to the target's outer `layers`.
    """
    return [_along(old, new, layers, interpolation) for old, new in zip(source.axes, target.axes, strict=True)]


def _along(old: Axis, new: Axis, layers: int, interpolation: Interpolation) -> Array:
    inner = slice(layers, new.count - layers)
    inner_nodes = new.nodes[inner]
    matrix = np.zeros((new.count, old.count))
    if old.spacing < new.spacing:
        deposit = interpolation(inner_nodes, old.nodes).T
        matrix[inner] = deposit * _within(old.nodes, inner_nodes) * (old.spacing / new.spacing)
    else:
        matrix[inner] = interpolation(old.nodes, inner_nodes) * _within(inner_nodes, old.nodes)[:, None]
    return matrix


def _within(values: Array, nodes: Array) -> Array:
    """Which of the values lie in the cell of some node."""
    half_spacing = (nodes[1] - nodes[0]) / 2
    return (values >= nodes[0] - half_spacing) & (values <= nodes[-1] + half_spacing)
