"""Weights on the nearest pairs that make up for a kernel's power law at u = 0.

For omega = |u|^(exponent + 2) P, the sum over the lattice differs from the integral by h^(exponent + 7) and
h^(exponent + 9) times the lattice sums of u^alpha |u|^exponent, with |alpha| = 4 and 6. Cubic symmetry leaves five
such sums, so factors on five shells can cancel them all.
"""

import math
from functools import cache

import numpy as np
from scipy.special import gammaincc

from parakin.support.arrays import Array

_MONOMIALS = ((4, 0, 0), (2, 2, 0), (6, 0, 0), (4, 2, 0), (2, 2, 2))
# The sums diverge. A cut-off that is smooth, and flat at the origin, gives their finite part to six digits or more.
_FLATNESS = 14  # the cut-off is Q(_FLATNESS, |u|^2 / _RADIUS^2), the regularised incomplete gamma function
_RADIUS = 3.0  # in spacings
_REACH = 27  # in spacings; beyond it the cut-off is round-off
_SHELL_SIZES = np.array([6, 12, 8, 6, 24])  # the offsets with |u|^2 / h^2 = 1, 2, 3, 4, 5
_COULOMB_DEFICIT = 2.8372974794806  # the integral of 1 / |u| less its sum over the unit lattice


@cache
def shell_weights(exponent: float) -> Array:
    """The factors on omega for |u|^2 / h^2 = 1, 2, 3, 4, 5."""
    x, y, z = np.ix_(*[np.arange(-_REACH, _REACH + 1)] * 3)
    square = (x**2 + y**2 + z**2).ravel()
    shells = np.arange(1, square.max() + 1)
    cut_off = gammaincc(_FLATNESS, shells / _RADIUS**2)
    on_shells = []  # for each monomial, what each of the five shells adds to its sum
    excess = []  # of its sum over its integral
    for a, b, c in _MONOMIALS:
        sums = np.bincount(square, (x**a * y**b * z**c).ravel())[1:] * shells ** (exponent / 2)
        over_angles = 2 * math.prod(math.gamma((n + 1) / 2) for n in (a, b, c)) / math.gamma((a + b + c + 3) / 2)
        power = a + b + c + exponent + 3
        over_radius = _RADIUS**power * math.gamma(_FLATNESS + power / 2) / (power * math.gamma(_FLATNESS))
        on_shells.append(sums[: len(_MONOMIALS)])
        excess.append(math.fsum(sums * cut_off) - over_angles * over_radius)
    return 1 - np.linalg.solve(on_shells, excess)


def coulomb_origin_weight(weighs_nearest_pairs: bool) -> float:
    """h omega(0), a multiple of I, with which the lattice's sum of P / |u| has no error in h^2."""
    added = (shell_weights(-3.0) - 1) @ (_SHELL_SIZES / np.sqrt(np.arange(1, 6))) if weighs_nearest_pairs else 0.0
    return float(2 / 3 * (_COULOMB_DEFICIT - added))
