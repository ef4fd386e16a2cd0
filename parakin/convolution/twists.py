"""The transform of a padded line, as transforms of half its length in which no zero takes part.

A line of h nodes, padded to 2 h, is transformed at the odd multiples of pi / (2 h). Those serve an aperiodic
convolution as well as the usual even ones do. Half of them, k = (4 m + 1) pi / (2 h), are the transform of length h of
the line times the twist exp(-i pi j / (2 h)). The other half, -k, are that of the reversed line times the conjugate
twist. For a real line they are the conjugates of the first, and are left out.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from parakin.convolution.plans import PrimeFactorTransform
from parakin.convolution.vectors import TILE
from parakin.support.arrays import Array
from parakin.support.compiling import inlined_flat
from parakin.support.simd import WIDTH, load_one, loader, shuffler

_load_complex = loader([0, 1] * TILE)
_swap_parts = shuffler([1, 0, 3, 2, 5, 4, 7, 6])


@cache
def twist_tables(length: int, points: int) -> tuple[Array, Array]:
    """The `twists` and the `places` of the nodes of a line, up to whole vectors.

    `twists` is reals [node, (sin, -sin, cos, -sin)]. `places` is [node, sign of k], in a line of both halves.
    """
    node_places = PrimeFactorTransform(length).node_places
    nodes = np.arange(WIDTH * math.ceil(max(points, length) / WIDTH))
    angles = np.pi * nodes / (2 * length)
    sines = np.sin(angles)
    twists = np.stack([sines, -sines, np.cos(angles), -sines], axis=1)
    places = np.stack([node_places[nodes % length], length + node_places[-nodes % length]], axis=1)
    return twists, places


@inlined_flat
def twist_of(twists: Array, node: int) -> tuple[Any, Any]:
    """A node's twist, as `split` and `merged` take it."""
    return load_one(twists, 4 * node + 2), _load_complex(twists, 4 * node)


@inlined_flat
def phase_of(twists: Array, node: int) -> Any:
    """A node's twist as a complex number, in all lanes."""
    return _load_complex(twists, 4 * node + 2)


@inlined_flat
def split(value: Any, twist: tuple[Any, Any]) -> tuple[Any, Any]:
    """Complex numbers times the twist, and times its conjugate."""
    cosine, sine = twist
    even = cosine * value
    swapped = _swap_parts(value, value)
    return even + sine * swapped, even - sine * swapped


@inlined_flat
def merged(plus: Any, minus: Any, twist: tuple[Any, Any]) -> Any:
    """The adjoint of `split`."""
    cosine, sine = twist
    difference = minus - plus
    return cosine * (plus + minus) + sine * _swap_parts(difference, difference)
