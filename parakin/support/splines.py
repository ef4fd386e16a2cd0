"""Interpolation by splines on evenly spaced nodes. Positions are in spacings from the first node.

A spline is a sum of B-splines, of which only `TAPS` are not zero at any point. Their factors are its *control values*.
For as many taps, it errs a hundred times less than Lagrange's polynomial does, since each control value depends on all
the nodes.
"""

import numpy as np
from scipy.interpolate import BSpline

from parakin.support.arrays import Array

TAPS = 6  # one more than the degree
_DEGREE = TAPS - 1


def control_count(nodes: int) -> int:
    """How many control values a spline on this many nodes has."""
    return nodes + TAPS - 2


def basis(positions: Array, nodes: int) -> Array:
    """The matrix [position, control value] that evaluates a spline."""
    knots = np.arange(-_DEGREE, nodes + _DEGREE, dtype=float)
    return np.asarray(BSpline.design_matrix(positions, knots, _DEGREE, extrapolate=True).toarray())


def control_values(nodes: int) -> Array:
    """The matrix [control value, node] that gives the spline through values at the nodes, which are at least `TAPS`.

    The first and the last few pieces are one polynomial each ("not a knot"), so the values need not decay at the ends.
    """
    jumps_at_knots = np.diff(np.eye(control_count(nodes)), TAPS, axis=0)
    at_each_end = TAPS // 2 - 1
    conditions = [
        basis(np.arange(nodes, dtype=float), nodes),
        jumps_at_knots[:at_each_end],
        jumps_at_knots[-at_each_end:],
    ]
    return np.linalg.inv(np.vstack(conditions))[:, :nodes]


def interpolation(source: Array, target: Array) -> Array:
    """The matrix [target, source] that interpolates from evenly spaced nodes."""
    positions = (target - source[0]) / (source[-1] - source[0]) * (len(source) - 1)
    return basis(positions, len(source)) @ control_values(len(source))


def smoothing(nodes: int, subdivisions: int) -> Array:
    """The matrix [node, sample] that gives the spline which is nearest to some samples, in least squares.

    The samples lie on the nodes, and divide each spacing between them.
    """
    on_samples = basis(np.arange((nodes - 1) * subdivisions + 1) / subdivisions, nodes)
    return np.asarray(on_samples[::subdivisions] @ np.linalg.solve(on_samples.T @ on_samples, on_samples.T))


def loss(angles: Array) -> Array:
    """The share of a wave that a spline misses, if the wave turns by these angles from node to node."""
    aliases = 2 * np.pi * np.array([-2, -1, 1, 2])
    with np.errstate(divide="ignore"):
        of_aliases = ((angles[:, None] / (angles[:, None] + aliases)) ** TAPS).sum(axis=1)
    return np.asarray(1 - 1 / (1 + of_aliases))
