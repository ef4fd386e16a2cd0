"""Transport coefficients of a kernel, by the method of Chapman and Enskog.

Linearised about a Maxwellian, the operator's matrix between two functions p and q is half the mean over pairs of
(grad p - grad p')^T omega (grad q - grad q'). For a tagged particle it is the mean of grad p^T omega grad q. By
isotropy each mean is an integral over |u| and two components of the pair's centre, so no grid is needed. The functions
are Sonine's polynomials, and each coefficient rises towards its limit as more are taken.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import binom

from parakin.kernels.base import Kernel
from parakin.support.arrays import Array

Squares = Callable[[Array, Array, Array], tuple[Array, Array, Array]]  # as Kernel.squares

TERMS = 10  # of Sonine's polynomials
_ACROSS = np.eye(3)[:2]  # with u along z and the centre in the xz plane, omega has only its xx and yy


class Transport(NamedTuple):
    """All three are diffusivities: the viscosity is over m n, and the heat conductivity over n k."""

    diffusion: float
    viscosity: float
    heat_conductivity: float


def _panels(low: float, high: float, count: int) -> tuple[Array, Array]:
    """The nodes and weights of Gauss's rule on `count` equal panels."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = (high - low) / count / 2
    return (low + half * (2 * np.arange(count)[:, None] + 1 + nodes)).ravel(), np.tile(half * weights, count)


def _sonine(order: float, c: Array) -> tuple[Array, Array]:
    """L_k(c^2 / 2) and its slope in c^2 / 2, as [k, pair]."""
    x = (c**2).sum(axis=0) / 2
    values = np.ones((TERMS, c.shape[1]))
    values[1] = 1 + order - x
    for k in range(1, TERMS - 1):
        values[k + 1] = ((2 * k + 1 + order - x) * values[k] - (k + order) * values[k - 1]) / (k + 1)
    return values, values - values.cumsum(axis=0)


def _traceless(c: Array) -> Array:
    return np.asarray(c[:, None] * c - np.eye(3)[..., None] * (c**2).sum(axis=0) / 3)


def vector_gradients(c: Array) -> Array:
    """The gradients of c_i L_k, as [k, i, direction, pair]. Their sum over i stands for three equal components."""
    value, slope = _sonine(1.5, c)
    return (np.einsum("kp,ai->kiap", value, _ACROSS) + np.einsum("kp,ip,ap->kiap", slope, c, c[:2])) / np.sqrt(3)


def tensor_gradients(c: Array) -> Array:
    """The gradients of (c_i c_j - c^2 / 3) L_k, as [k, ij, direction, pair].

    Their sum over ij stands for ten times that of c_x c_y L_k.
    """
    value, slope = _sonine(2.5, c)
    unit = np.eye(3)[..., None]
    tensor = _traceless(c)
    sheared = np.einsum("ai,jp->ijap", _ACROSS, c)
    slopes = (sheared + sheared.swapaxes(0, 1) - 2 / 3 * unit[..., None] * c[:2]).reshape(9, 2, -1)
    along = (tensor[:, :, None] * c[:2]).reshape(9, 2, -1)
    return (value[:, None, None] * slopes + slope[:, None, None] * along) / np.sqrt(10)


def _sum(gradients: Array, weights: Array) -> Array:
    """The sum of weights[..., direction, pair] times the product of any two functions' gradients."""
    if weights.ndim == 2:
        return (gradients * weights).reshape(TERMS, -1) @ gradients.reshape(TERMS, -1).T
    by_pair = np.ascontiguousarray(gradients.transpose(2, 3, 0, 1))
    return np.tensordot(weights, by_pair @ by_pair.swapaxes(2, 3), 2)


def brackets(squares: Squares, temperature: float) -> Array:
    """The matrices for diffusion, viscosity and heat, at unit density, and with the gradients in thermal units.

    Any axes that `squares` puts before the pairs' stay, before the matrices' own: so many kernels take one pass.
    """
    # The pair's centre lies at x across u and at z along it. A negative z would only swap the pair.
    across, on_across = _panels(0, 8, 5)
    along, on_along = _panels(0, 8, 4)
    x, z = (values.ravel() for values in np.meshgrid(across, along, indexing="ij"))
    on_centres = np.outer(on_across, on_along).ravel() * 4 * x * np.exp(-(x**2) - z**2) / np.sqrt(np.pi)
    x, z, on_centres = (values[on_centres > 1e-30] for values in (x, z, on_centres))
    speed = np.sqrt(temperature)
    matrices = np.zeros(())
    for u, on_u in np.hstack([_panels(0, 6, 12), _panels(6, 18, 4)]).T:
        pair = [np.array([x, 0 * x, z + side * u / 2]) for side in (1, -1)]
        g0, g1, g2 = squares(np.array(speed * u), *(speed * np.hypot(c[0], c[2]) for c in pair))
        omega = g0[..., None, :] + np.stack([g2, g1], axis=-2) * 4 * temperature * x**2
        weights = omega * on_centres * on_u * u**2 * np.exp(-(u**2) / 4) / (2 * np.sqrt(np.pi))
        own, other = map(vector_gradients, pair)
        tagged = np.hstack([own, other])
        shear = tensor_gradients(pair[0]) - tensor_gradients(pair[1])
        heat = own - other
        matrices = matrices + np.array([_sum(gradients, weights) for gradients in (tagged, shear, heat)])
    return matrices / 2


def norms(order: float) -> Array:
    """The mean squares of the functions for diffusion (order 1.5) or viscosity (2.5), in the Maxwellian."""
    return binom(np.arange(TERMS) + order, order)


def transport_by_terms(kernel: Kernel, density: float, temperature: float) -> list[Transport]:
    """The coefficients with ever more of Sonine's polynomials. The last is the best."""
    tagged, shear, heat = brackets(kernel.squares, temperature)

    def response(matrix: Array, source: float) -> float:
        return float(source**2 * temperature * np.linalg.inv(matrix / temperature * density)[0, 0])

    # The first function for heat is the momentum, which collisions keep.
    return [
        Transport(response(tagged[:n, :n], 1), response(shear[:n, :n], 1), response(heat[1:n, 1:n], 2.5))
        for n in range(2, TERMS + 1)
    ]


def heat_conductivity_across(kernel: Kernel, density: float, temperature: float, gyrofrequency: float) -> complex:
    """That across a magnetic field, as its perpendicular part plus i times its wedge part. Both are positive."""
    *_, heat = brackets(kernel.squares, temperature)
    matrix = heat / temperature * density - 1j * abs(gyrofrequency) * np.diag(norms(1.5))
    return complex(2.5**2 * temperature * np.linalg.inv(matrix[1:, 1:])[0, 0])
