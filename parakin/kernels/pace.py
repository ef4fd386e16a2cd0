"""How fast a kernel acts: the natural unit of time, whatever units a case is in."""

import math
from functools import cache

import numpy as np
from scipy.special import roots_genlaguerre

from parakin.kernels.base import Expansion, KernelTerm, projected_square
from parakin.support.arrays import Array


@cache
def _thermal_pairs() -> tuple[Array, Array, Array, Array]:
    """|u|, |v|, |v'| and weights of a quadrature over pairs from the Maxwellian of temperature 1, as [|u|, pair]."""
    x, on_x = np.polynomial.legendre.leggauss(16)
    u = 4 * (x + 1)
    energy, on_energy = roots_genlaguerre(5, 0.5)
    cosine, on_cosine = np.polynomial.legendre.leggauss(4)
    weight = np.einsum("i,j,k->ijk", on_x * u**2 * np.exp(-(u**2) / 4), on_energy, on_cosine)
    distance, centre, cosine = np.meshgrid(u, np.sqrt(energy), cosine, indexing="ij")
    a, b = (np.sqrt(centre**2 + distance**2 / 4 + sign * centre * distance * cosine) for sign in (1, -1))
    shape = (len(u), -1)
    return u, a.reshape(shape), b.reshape(shape), (weight / weight.sum()).reshape(shape)


def collision_rate(expansion: Expansion, density: float, temperature: float) -> float:
    """The mean diffusion coefficient in a Maxwellian, over its temperature."""
    expansion = expansion.at(density, temperature)
    first = expansion.terms[0]
    if expansion.is_power_law and first.exponent is not None:
        trace = _mean_trace_of_power_law(first, first.exponent, temperature)
    else:
        trace = sum(_mean_trace(term, temperature) for term in expansion.terms)
    return max(float(density * trace / (3 * temperature)), 0.0)


def _mean_trace_of_power_law(term: KernelTerm, exponent: float, temperature: float) -> float:
    """As `_mean_trace`, from the closed form for the mean of |u|^(exponent + 2)."""
    (strength,) = term.weights[0, 0] @ term.profiles(np.array([2 * math.sqrt(temperature)]))
    return float(strength * 2 * math.gamma(2.5 + exponent / 2) / math.gamma(1.5))


def _mean_trace(term: KernelTerm, temperature: float) -> float:
    """The mean of the trace of one term of omega, over pairs from a Maxwellian."""
    *speeds, weight = _thermal_pairs()
    return float((weight * traces_of(term, *(math.sqrt(temperature) * speed for speed in speeds))).sum())


def traces_of(term: KernelTerm, u: Array, a: Array, b: Array) -> Array:
    """The trace of one term of omega, for pairs of the speeds a and b. These and the result are [|u|, pair]."""
    left, right = (term.radial(x) if term.radial else np.ones((1, *x.shape)) for x in (a, b))
    values = np.einsum("pqk,ki,pij,qij->ij", term.weights, term.profiles(u), left, right)
    trace_of_tensor = 2 if term.name == "sigma" else projected_square(u[:, None], a, b)
    return np.asarray(values * trace_of_tensor)
