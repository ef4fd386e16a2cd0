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

from parakin.kernels.base import Expansion, Kernel, KernelTerm
from parakin.kernels.coupling import between, classical_logarithm, coupling_of, weak_limit
from parakin.kernels.separable import PROJECTED_SQUARE
from parakin.plasma.distributions import PAPER_TEMPERATURE
from parakin.support.arrays import Array

HALFWAY = 9.0  # the squared speed at which x is a half
LANDAU_POWER = -1  # of |u| in g0^2
_COULOMB = -3.0  # the same, as a term's exponent


def bernstein(x: Array, count: int) -> Array:
    """All `count` Bernstein polynomials of one degree, along a new first axis."""
    return np.array([math.comb(count - 1, p) * x**p * (1 - x) ** (count - 1 - p) for p in range(count)])


def radial_functions(count: int, damped: bool, temperature: float, speed: Array) -> Array:
    """The radial functions of g0^2 at these speeds, or if `damped` those of g2^2."""
    x = speed**2 / (HALFWAY * temperature + speed**2)
    polynomials = bernstein(x, count)
    return polynomials * (1 - x) ** 2 if damped else polynomials


def powers_of(powers: Array, u: Array) -> Array:
    """The profiles |u|^k, along a new first axis."""
    return np.array([u**power for power in powers.astype(float)])


@dataclass(frozen=True)
class Coupled(Kernel):
    """The tables of a and b. Its methods speak of the plasma with this `density` and `temperature`."""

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

        of_g0, of_g2 = self._weights(self.density, self.temperature)
        g0 = square(of_g0, damped=False)
        g2 = square(of_g2, damped=True)
        return g0, np.zeros_like(g0), g2

    def exact(self) -> Expansion:
        return Expansion(self._terms(self.density, self.temperature), adapted=self._terms)

    def _weights(self, density: float, temperature: float) -> tuple[Array, Array]:
        """a and b, for |u| in the case's units."""
        coupling = coupling_of(density, temperature)
        weak = weak_limit(self.couplings)
        landau = np.zeros_like(self.g0[0])
        landau[0] = classical_logarithm(min(coupling, weak)) / 6
        a = between(self.couplings, landau, self.g0, coupling)
        b = between(self.couplings, np.zeros_like(self.g2[0]), self.g2, coupling)
        # Past the range, the collision rate keeps its last ratio to the plasma frequency.
        scale = min(1, self.couplings[-1] / coupling) ** 1.5 * temperature ** (-(self.powers[:, None, None] + 1) / 2)
        return a * scale, b * scale / temperature

    def _terms(self, density: float, temperature: float) -> tuple[KernelTerm, ...]:
        """sigma = g0^2 + g2^2 |Pr|^2 and, if there is a g2, tau = -g2^2."""
        a, b = self._weights(density, temperature)
        in_g0 = _used(self.g0)
        in_g0[0] = True  # Landau's power, for weak coupling
        in_g2 = _used(self.g2)
        with_projection = self.powers[in_g2] + np.c_[[-2, 0, 2]]  # |Pr|^2 has these powers of |u|
        powers = np.unique([*self.powers[in_g0], *with_projection.ravel()])

        count = a.shape[1]
        weights = np.zeros((count, count, len(powers)))
        weights[..., powers.searchsorted(self.powers[in_g0])] = np.moveaxis(a[in_g0], 0, 2)
        # raised[n] writes |v|^(2 n) times g2's radial functions in those of g0.
        raised = [_times_even_power(n, b.shape[1]) * (HALFWAY * temperature) ** n for n in range(3)]
        for k, (factor, of_u, of_a, of_b) in itertools.product(np.flatnonzero(in_g2), PROJECTED_SQUARE):
            profile = powers.searchsorted(self.powers[k] + of_u)
            weights[..., profile] += factor * raised[of_a // 2] @ b[k] @ raised[of_b // 2].T
        radial = partial(radial_functions, count, False, temperature)
        sigma = KernelTerm("sigma", weights, partial(powers_of, powers), radial, _COULOMB)
        if not in_g2.any():
            return (sigma,)

        damped = partial(radial_functions, b.shape[1], True, temperature)
        tau = KernelTerm("tau", -np.moveaxis(b[in_g2], 0, 2), partial(powers_of, self.powers[in_g2]), damped, _COULOMB)
        return sigma, tau


def _used(table: Array) -> Array:
    """The powers that any coupling has. Each needs spectra of its own."""
    return np.asarray(table.any(axis=(0, 2, 3)))


def _times_even_power(n: int, count: int) -> Array:
    """x^n (1 - x)^(2 - n) B_p in the Bernstein polynomials of two degrees more, as a column for each p."""
    matrix = np.zeros((count + 2, count))
    for p in range(count):
        matrix[p + n, p] = math.comb(count - 1, p) / math.comb(count + 1, p + n)
    return matrix
