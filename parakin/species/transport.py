"""Transport coefficients of several species under Landau's operator, by the method of `kernels.chapman_enskog`.

Each species is linearised about a Maxwellian of its own temperature. Two such Maxwellians are out of balance, so a
perturbation has a flux in proportion to itself, beside that of its gradient. Without it, the friction of ions among
electrons would be wrong by the ratio of their temperatures.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm, roots_laguerre

from parakin.kernels.chapman_enskog import TERMS, tensor_gradients, tensor_values, vector_gradients, vector_values
from parakin.plasma.coulomb import Composition
from parakin.support.arrays import Array
from parakin.support.errors import InputError

Functions = Callable[[Array], Array]

_NODES = 2 * TERMS + 1  # which integrate the products of two gradients exactly
_SETTLED = 0.05  # the change from the last two polynomials


class Coefficients(NamedTuple):
    """In SI. The first three are diffusivities, of the species that are not fixed."""

    diffusion: dict[str, float]  # NaN where it does not settle
    viscosity: float
    heat_conductivity: float
    electrical_conductivity: float | None  # None if a field would move all alike


def _brackets(plasma: Composition, variances: Array, values: Functions, gradients: Functions) -> tuple[Array, Array]:
    """The whole matrix [a, k, b, l], and that of a tagged particle of each species, [a, k, l]."""
    (squares, on_squares), (along, on_along) = roots_laguerre(_NODES), roots_hermitenorm(_NODES)
    u, x, z = (v.ravel() for v in np.meshgrid(np.sqrt(2 * squares), np.sqrt(2 * squares), along, indexing="ij"))
    roots = np.sqrt(np.einsum("i,j,k->ijk", on_squares, on_squares, on_along).ravel() / np.pi)
    count, speeds, temperatures = len(variances), np.sqrt(variances), plasma.masses * variances
    whole, tagged = np.zeros((count, TERMS, count, TERMS)), np.zeros((count, TERMS, TERMS))
    for a, b in itertools.product(range(count), repeat=2):
        joint = np.hypot(speeds[a], speeds[b])
        unbalanced = (1 / temperatures[b] - 1 / temperatures[a]) * speeds[a] * speeds[b] / joint * x
        slopes, fluxes = [], []
        for n, m, side in ((a, b, 1), (b, a, -1)):
            c = np.array([speeds[m] * x, 0 * x, speeds[m] * z + side * speeds[n] * u]) / joint
            flux = gradients(c) * roots / (plasma.masses[n] * speeds[n])
            slopes.append(flux.reshape(TERMS, -1).copy())
            flux[:, :, 0] += side * unbalanced * roots * values(c)
            fluxes.append(flux.reshape(TERMS, -1))
        strength = plasma.strengths[a, b] * plasma.densities[a] * plasma.densities[b] / joint
        tagged[a] += strength * slopes[0] @ fluxes[0].T
        whole[a, :, b] -= strength * slopes[0] @ fluxes[1].T
    whole[range(count), :, range(count)] += tagged
    return whole, tagged


def _response(matrix: Array, used: Array, term: int, drive: Array, seen: Array) -> float:
    """To a drive on one of the functions, with only the `used` ones [species, function] free."""
    chosen, sides = used.ravel(), np.zeros((2, *used.shape))
    sides[:, :, term] = drive, seen
    square = matrix.reshape(len(chosen), -1)[np.ix_(chosen, chosen)]
    scale = abs(square.diagonal()) ** -0.5
    right, left = sides.reshape(2, -1)[:, chosen] * scale
    return float(left @ np.linalg.solve(square * np.outer(scale, scale), right))


def mixture_transport(plasma: Composition, variances: Array) -> Coefficients:
    vector, tagged = _brackets(plasma, variances, vector_values, vector_gradients)
    tensor = _brackets(plasma, variances, tensor_values, tensor_gradients)[0]
    rough, best = (
        _coefficients(plasma, variances, vector[:, :k, :, :k], tensor[:, :k, :, :k], tagged[:, :k, :k])
        for k in (TERMS - 2, TERMS)
    )
    if not all(_is_settled(*pair) for pair in zip(rough[1:], best[1:], strict=True) if pair[1] is not None):
        raise InputError(
            "the series for these temperatures does not settle, so parakin has no transport coefficients for them; "
            "bring them closer"
        )
    settled = {name: x if _is_settled(rough.diffusion[name], x) else math.nan for name, x in best.diffusion.items()}
    return best._replace(diffusion=settled)


def _is_settled(rough: Any, best: Any) -> bool:
    """It may not be, for a species far colder than those that it collides with."""
    return bool(abs(best - rough) < _SETTLED * best)


def _coefficients(plasma: Composition, variances: Array, vector: Array, tensor: Array, tagged: Array) -> Coefficients:
    moving, n, speeds, terms = ~plasma.fixed, plasma.densities, np.sqrt(variances), tagged.shape[1]
    free, inertia = np.outer(moving, np.ones(terms, bool)), n * plasma.masses
    diffusion = {
        plasma.names[a]: float(n[a] * variances[a] * np.linalg.inv(tagged[a])[0, 0]) for a in np.flatnonzero(moving)
    }
    viscosity = _response(tensor, free, 0, n, inertia * variances) / inertia[moving].sum()
    at_rest = free & (np.arange(terms) > 0)
    heat = 2.5**2 * _response(vector, at_rest, 1, n / (plasma.masses * speeds), inertia * speeds**3) / n[moving].sum()

    charges = n * plasma.charges
    if moving.all():  # the current is that in the frame of the centre of mass, which a net charge would accelerate
        charges -= inertia * charges.sum() / inertia.sum()
        free[inertia.argmax(), 0] = False
    conducts = abs(charges[moving]).max() > 1e-12 * abs(n * plasma.charges)[moving].max()
    current = _response(vector, free, 0, charges / (plasma.masses * speeds), charges * speeds) if conducts else None
    return Coefficients(diffusion, float(viscosity), float(heat), current)
