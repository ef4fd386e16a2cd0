"""A kernel for a range of couplings, which takes its coupling and its thermal speed from the plasma in hand.

With speeds in thermal speeds, and x = |v|^2 / (9 + |v|^2):

    g0^2 = sum of a[k, p, q] |u|^k B_p(x) B_q(x'),    g2^2 = ((1 - x) (1 - x'))^2 sum of b[k, p, q] |u|^k B_p(x) B_q(x')

The B are Bernstein's polynomials, two degrees higher in g0. No a or b is negative, so omega is positive semi-definite.
A power of |u| only changes by a factor with the thermal speed, so one set of spectra serves every temperature. And
(1 - x)^2 times 1, |v|^2 or |v|^4 is a polynomial in x, so g2^2 |Pr|^2 needs no more radial functions than g0^2 has.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from parakin.kernels.base import Expansion, Kernel, Term
from parakin.kernels.coupling import between, classical_logarithm, coupling_of, weak_limit
from parakin.kernels.separable import PROJECTED_SQUARE
from parakin.plasma.distributions import PAPER_TEMPERATURE
from parakin.support.arrays import Array

HALFWAY = 9.0  # the squared speed at which x is a half
LANDAU_POWER, _COULOMB = -1, -3.0


def bernstein(x: Array, count: int) -> Array:
    return np.array([math.comb(count - 1, p) * x**p * (1 - x) ** (count - 1 - p) for p in range(count)])


def radial_functions(count: int, damped: bool, temperature: float, speed: Array) -> Array:
    x = speed**2 / (HALFWAY * temperature + speed**2)
    return bernstein(x, count) * (1 - x) ** (2 * damped)


def powers_of(powers: Array, u: Array) -> Array:
    return np.array([u**power for power in powers.astype(float)])


@dataclass(frozen=True)
class Coupled(Kernel):
    """Its methods speak of the plasma with this `density` and `temperature`."""

    couplings: Array  # rising
    powers: Array  # whole numbers, rising from Landau's
    g0: Array  # a, as [coupling, k, p, q]
    g2: Array  # b
    density: float = 1.0
    temperature: float = PAPER_TEMPERATURE

    def at(self, density: float, temperature: float) -> Self:
        onset = self.onset and self.onset.at(density, temperature)
        return replace(self, density=density, temperature=temperature, onset=onset)

    def squares(self, u: Array, a: Array, b: Array) -> tuple[Array, Array, Array]:
        def square(weights: Array, damped: bool) -> Array:
            left, right = (radial_functions(weights.shape[1], damped, self.temperature, speed) for speed in (a, b))
            return np.einsum("kpq,k...,p...,q...->...", weights, powers_of(self.powers, u), left, right)

        g0, g2 = map(square, self._weights(self.density, self.temperature), (False, True))
        return g0, np.zeros_like(g0), g2

    def exact(self) -> Expansion:
        return Expansion(self._terms(self.density, self.temperature), adapted=self._terms)

    def _weights(self, density: float, temperature: float) -> tuple[Array, Array]:
        """a and b, for |u| in the case's units."""
        coupling, weak = coupling_of(density, temperature), weak_limit(self.couplings)
        landau = np.zeros_like(self.g0[0])
        landau[0] = classical_logarithm(min(coupling, weak)) / 6
        a, b = (between(self.couplings, *rows, coupling) for rows in ((landau, self.g0), (0 * self.g2[0], self.g2)))
        # Past the range, the collision rate keeps its last ratio to the plasma frequency.
        scale = min(1, self.couplings[-1] / coupling) ** 1.5 * temperature ** (-(self.powers[:, None, None] + 1) / 2)
        return a * scale, b * scale / temperature

    def _terms(self, density: float, temperature: float) -> tuple[Term, ...]:
        (a, b), in_g0, in_g2 = self._weights(density, temperature), *map(_used, (self.g0, self.g2))
        in_g0[0] = True
        powers = np.unique([*self.powers[in_g0], *(self.powers[in_g2] + np.c_[[-2, 0, 2]]).ravel()])
        count, fewer = a.shape[1], b.shape[1]
        sigma = np.zeros((count, count, len(powers)))
        sigma[..., powers.searchsorted(self.powers[in_g0])] = np.moveaxis(a[in_g0], 0, 2)
        raised = [_times_even_power(n, fewer) * (HALFWAY * temperature) ** n for n in range(3)]
        for k, (factor, of_u, of_a, of_b) in itertools.product(np.flatnonzero(in_g2), PROJECTED_SQUARE):
            sigma[..., powers.searchsorted(self.powers[k] + of_u)] += (
                factor * raised[of_a // 2] @ b[k] @ raised[of_b // 2].T
            )
        terms = (
            Term(
                "sigma",
                sigma,
                partial(powers_of, powers),
                partial(radial_functions, count, False, temperature),
                _COULOMB,
            ),
            Term(
                "tau",
                -np.moveaxis(b[in_g2], 0, 2),
                partial(powers_of, self.powers[in_g2]),
                partial(radial_functions, fewer, True, temperature),
                _COULOMB,
            ),
        )
        return terms[: 1 + bool(in_g2.any())]


def _used(table: Array) -> Array:
    """The powers that any coupling has. Each needs spectra of its own."""
    return np.asarray(table.any(axis=(0, 2, 3)))


def _times_even_power(n: int, count: int) -> Array:
    """x^n (1 - x)^(2 - n) B_p in the Bernstein polynomials of two degrees more, as a column for each p."""
    matrix = np.zeros((count + 2, count))
    for p in range(count):
        matrix[p + n, p] = math.comb(count - 1, p) / math.comb(count + 1, p + n)
    return matrix
