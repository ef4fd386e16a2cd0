"""The Gaussian in vx whose sums over the nodes give a flow and a variance.

On a coarse grid that is not the Gaussian with these as its parameters. The shift and the filter are exact for the true
one, and would ring on the other, in a way that makes a stable wave grow.
"""

import math

import numpy as np

from parakin.support.arrays import Array

_THIRD_NODE = 0.02  # in squared spacings: the least variance that particles beyond the two nearest nodes add
_REACH = 8  # in spacings; a Gaussian that is narrower than a spacing is round-off beyond this
_NEWTON_STEPS = 12  # enough for round-off at the least variance


def held_variance(nodes: Array, flow: float, variance: float) -> float:
    """The variance, raised to the least that the nodes can hold. A mean between two nodes needs particles on both."""
    spacing = float(nodes[1] - nodes[0])
    between = float(flow - nodes[0]) / spacing % 1
    return max(variance, (between * (1 - between) + _THIRD_NODE) * spacing**2)


def centre_and_width(nodes: Array, flow: float, variance: float) -> tuple[float, float]:
    """Find the Gaussian exp(-((v - centre) / width)^2 / 2) that has this flow and variance on the nodes."""
    spacing = nodes[1] - nodes[0]
    if variance >= spacing**2:  # sums and integrals then agree to 3e-7
        return flow, math.sqrt(variance)
    # The nodes near the flow, even if the box ends among them.
    near = nodes[0] + spacing * (round((flow - nodes[0]) / spacing) + np.arange(-_REACH, _REACH + 1))
    c = (near - flow) / spacing
    wanted = np.array([0, held_variance(nodes, flow, variance) / spacing**2])
    powers = np.array([c, c**2])
    exponents = np.array([0.0, -0.5])  # of exp(a c + b c^2), which Newton's method fits
    for _ in range(_NEWTON_STEPS):
        shares = np.exp(exponents @ powers)
        shares /= shares.sum()
        means = powers @ shares
        covariance = (powers * shares) @ powers.T - np.outer(means, means)
        exponents -= np.linalg.solve(covariance, means - wanted)
    square = -0.5 / exponents[1]
    return flow + spacing * exponents[0] * square, spacing * math.sqrt(square)


def gaussian_like(marginal: Array, nodes: Array) -> Array:
    """The Gaussian that sums to 1, and has the flow and the variance of this distribution."""
    shares = marginal / marginal.sum()
    flow = shares @ nodes
    centre, width = centre_and_width(nodes, flow, shares @ (nodes - flow) ** 2)
    gaussian = np.exp(-(((nodes - centre) / width) ** 2) / 2)
    return np.asarray(gaussian / gaussian.sum())
