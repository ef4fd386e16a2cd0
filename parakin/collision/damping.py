"""The gradient form's damping of the odd/even modes that central differences cannot see.

Along each axis it subtracts 3 / (4^m h^2) (Delta^m)^T A Delta^m g, over the differences that lie wholly in the box.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from parakin.collision.scheme import Discretisation
from parakin.collision.window import Window
from parakin.collision.workspace import MARGIN, Share, Workspace, along, places
from parakin.support.arrays import Array
from parakin.support.compiling import inlined_flat
from parakin.support.lanes import Lanes, larger
from parakin.support.simd import WIDTH, load, store

STRENGTH = 3.0
# Among other species, drag can far outweigh diffusion. This times h |B| is then added to A, about as upwinding would.
UPWINDING = 0.4


class Damping(NamedTuple):
    weights: tuple[float, ...]  # of Delta^m. It is applied twice, so each carries the root of the strength.
    fits: Array  # a table: the window's weight of the difference that begins at this node


@cache
def symbol(scheme: Discretisation) -> Array:
    """The decay rates of waves of 0 to pi radians a node, under -D D and any damping, for h = 1 and A = 1."""
    angles = np.linspace(0, np.pi, 200)
    central = 2 * np.sin(np.outer(angles, 1 + np.arange(scheme.layers))) @ scheme.derivative(1.0)
    return central**2 + (scheme.form == "gradient") * STRENGTH * np.sin(angles / 2) ** (2 * scheme.damping_differences)


def damping_of(work: Workspace, window: Window) -> Damping:
    m, grid = work.scheme.damping_differences, work.domain.box
    scale = math.sqrt(STRENGTH / 4**m) / grid.spacing
    weights = tuple((-1.0) ** (m - s) * math.comb(m, s) * scale for s in range(m + 1))
    return Damping(weights, work.table(window.of_stencils(m)))


@inlined_flat
def difference_line(
    share: Share, damping: Damping, g: Array, diagonal: Array, axis: int, i: int, j: int, to: int
) -> None:
    """max(A, 0) Delta^m g, for the differences that begin on line (i, j), into the scratch line `to`."""
    m, step, at = len(damping.weights) - 1, share.strides[axis], places(share, i, j)[1]
    centre, half = axis * share.volume + at, 0.5 * damping.fits[axis, MARGIN + (j if axis else i)] if axis < 2 else 0.5
    for k in range(0, share.points, WIDTH):
        value = damping.weights[0] * load(g, at + k)
        for s in range(1, m + 1):
            value += damping.weights[s] * load(g, at + k + s * step)
        a = load(diagonal, centre + k + m // 2 * step) + load(diagonal, centre + k + (m + 1) // 2 * step)
        value *= half * larger(a, 0.0)
        if axis == 2:
            value *= along(damping.fits, k)
        store(share.scratch, to * share.strides[1] + MARGIN + k, value)


@inlined_flat
def difference_at(share: Share, line: int, k: int) -> Lanes:
    return load(share.scratch, line * share.strides[1] + MARGIN + k)
