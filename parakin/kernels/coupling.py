"""The coupling Gamma of a one-component plasma: a neighbour's potential energy, over the temperature."""

import math

import numpy as np

from parakin.support.arrays import Array

_WEAK = 0.1  # up to here, Landau's kernel holds to a few per cent


def coupling_of(density: float, temperature: float) -> float:
    """Gamma of a plasma in reduced units."""
    return math.cbrt(density) / (3 * temperature)


def classical_logarithm(coupling: float) -> float:
    """The logarithm of the Debye length over the distance of closest approach."""
    return -math.log(3) / 2 - 1.5 * math.log(coupling)


def weak_limit(couplings: Array) -> float:
    """Below this, a kernel that was trained at these couplings is Landau's."""
    return min(_WEAK, float(couplings[0]) / 2)


def between(couplings: Array, weak: Array, rows: Array, coupling: float) -> Array:
    """Interpolate in log Gamma, from `weak` at the weak limit through a row for each coupling; constant outside."""
    place = float(np.interp(math.log(coupling), np.log([weak_limit(couplings), *couplings]), range(len(couplings) + 1)))
    upper = min(int(place), len(couplings) - 1)
    share = place - upper
    return (1 - share) * (rows[upper - 1] if upper else weak) + share * rows[upper]
