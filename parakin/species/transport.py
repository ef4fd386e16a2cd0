"""Transport coefficients of several species under Landau's operator, by the method of `kernels.chapman_enskog`.

Each species is linearised about a Maxwellian of its own temperature. The heat that they exchange meanwhile is left out.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm, roots_laguerre

from parakin.kernels.chapman_enskog import TERMS, tensor_gradients, vector_gradients
from parakin.plasma.coulomb import Composition
from parakin.support.arrays import Array

_NODES = 2 * TERMS + 1  # which integrate the products of two gradients exactly


class Coefficients(NamedTuple):
    """In SI. The first three are diffusivities, of the species that are not fixed."""

    diffusion: float
    viscosity: float
    heat_conductivity: float
    electrical_conductivity: float | None  # None if a field would move all alike


def _brackets(plasma: Composition, variances: Array, gradients: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The whole matrix [a, k, b, l], and that of a tagged particle of each species, [a, k, l]."""
    (squares, on_squares), (along, on_along) = roots_laguerre(_NODES), roots_hermitenorm(_NODES)
    u, x, z = (v.ravel() for v in np.meshgrid(np.sqrt(2 * squares), np.sqrt(2 * squares), along, indexing="ij"))
    roots = np.sqrt(np.einsum("i,j,k->ijk", on_squares, on_squares, on_along).ravel() / np.pi)
    count, speeds = len(variances), np.sqrt(variances)
    whole, tagged = np.zeros((count, TERMS, count, TERMS)), np.zeros((count, TERMS, TERMS))
    for a, b in itertools.product(range(count), repeat=2):
        joint = np.hypot(speeds[a], speeds[b])
        own, other = (
            (gradients(np.array([speeds[m] * x, 0 * x, speeds[m] * z + side * speeds[n] * u]) / joint) * roots).reshape(
                TERMS, -1
            )
            / (plasma.masses[n] * speeds[n])
            for n, m, side in ((a, b, 1), (b, a, -1))
        )
        strength = plasma.strengths[a, b] * plasma.densities[a] * plasma.densities[b] / joint
        tagged[a] += strength * own @ own.T
        whole[a, :, b] -= strength * own @ other.T
    whole[range(count), :, range(count)] += tagged
    return whole, tagged


def _response(matrix: Array, used: Array, term: int, drive: Array, seen: Array) -> float:
    """To a drive on one of the functions, with only the `used` ones [species, function] free."""
    chosen, sides = used.ravel(), np.zeros((2, *used.shape))
    sides[:, :, term] = drive, seen
    square = matrix.reshape(len(chosen), -1)[np.ix_(chosen, chosen)]
    scale = square.diagonal() ** -0.5
    right, left = sides.reshape(2, -1)[:, chosen] * scale
    return float(left @ np.linalg.solve(square * np.outer(scale, scale), right))


def mixture_transport(plasma: Composition, variances: Array) -> Coefficients:
    moving, n, speeds = ~plasma.fixed, plasma.densities, np.sqrt(variances)
    (vector, tagged), tensor = (
        _brackets(plasma, variances, vector_gradients),
        _brackets(plasma, variances, tensor_gradients)[0],
    )
    free, inertia, first = np.outer(moving, np.ones(TERMS, bool)), n * plasma.masses, int(moving.argmax())
    diffusion = n[first] * variances[first] * np.linalg.inv(tagged[first])[0, 0]
    viscosity = _response(tensor, free, 0, n, inertia * variances) / inertia[moving].sum()
    at_rest = free & (np.arange(TERMS) > 0)
    heat = 2.5**2 * _response(vector, at_rest, 1, n / (plasma.masses * speeds), inertia * speeds**3) / n[moving].sum()

    charges = n * plasma.charges
    if moving.all():  # the current is that in the frame of the centre of mass, which a net charge would accelerate
        charges -= inertia * charges.sum() / inertia.sum()
        free[inertia.argmax(), 0] = False
    conducts = abs(charges[moving]).max() > 1e-12 * abs(n * plasma.charges)[moving].max()
    current = _response(vector, free, 0, charges / (plasma.masses * speeds), charges * speeds) if conducts else None
    return Coefficients(float(diffusion), float(viscosity), float(heat), current)
