"""How fast a kernel acts: the natural unit of time, whatever units a case is in."""

import math
from functools import cache

import numpy as np
from scipy.special import roots_genlaguerre

from parakin.kernels.base import Expansion, projected_square
from parakin.support.arrays import Array


@cache
def _thermal_pairs() -> tuple[Array, Array, Array, Array]:
    """|u|, |v|, |v'| and weights of a quadrature over pairs from the Maxwellian of temperature 1, as [|u|, pair]."""
    x, on_x = np.polynomial.legendre.leggauss(16)
    u, (energy, on_energy), (cosine, on_cosine) = (
        4 * (x + 1),
        roots_genlaguerre(5, 0.5),
        np.polynomial.legendre.leggauss(4),
    )
    weight = np.einsum("i,j,k->ijk", on_x * u**2 * np.exp(-(u**2) / 4), on_energy, on_cosine)
    distance, centre, cosine = np.meshgrid(u, np.sqrt(energy), cosine, indexing="ij")
    a, b = (np.sqrt(centre**2 + distance**2 / 4 + sign * centre * distance * cosine) for sign in (1, -1))
    return u, *(values.reshape(len(u), -1) for values in (a, b, weight / weight.sum()))  # type: ignore[return-value]


def collision_rate(expansion: Expansion, density: float, temperature: float) -> float:
    """The mean diffusion coefficient in a Maxwellian, over its temperature."""
    expansion = expansion.at(density, temperature)
    if (
        len(expansion.terms) == 1
        and expansion.depends_on_u_alone
        and (exponent := expansion.terms[0].exponent) is not None
    ):
        # The mean of |u|^(exponent + 2) has a closed form.
        strength = expansion.terms[0].weights[0, 0] @ expansion.terms[0].profiles(
            np.array([2 * math.sqrt(temperature)])
        )
        trace = strength[0] * 2 * math.gamma(2.5 + exponent / 2) / math.gamma(1.5)
        return max(float(density * trace / (3 * temperature)), 0.0)
    *speeds, weight = _thermal_pairs()
    (u, a, b), trace = (math.sqrt(temperature) * speed for speed in speeds), 0.0
    for term in expansion.terms:
        left, right = (term.radial(x) if term.radial else np.ones((1, *x.shape)) for x in (a, b))
        values = np.einsum("pqk,ki,pij,qij->ij", term.weights, term.profiles(u), left, right)
        trace += (weight * values * (2 if term.name == "sigma" else projected_square(u[:, None], a, b))).sum()
    return max(float(density * trace / (3 * temperature)), 0.0)
