"""The gradient form's damping of the odd/even modes that central differences cannot see.

Along each axis it subtracts 3 / (4^m h^2) (Delta^m)^T A Delta^m g, over the differences that lie wholly in the box.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from parakin.collision.scheme import Discretisation
from parakin.collision.window import Window
from parakin.collision.workspace import MARGIN, ThreadBlock, Workspace, at_z, line_starts
from parakin.support.arrays import Array
from parakin.support.compiling import inlined_flat
from parakin.support.lanes import Lanes, larger
from parakin.support.simd import WIDTH, load, store

STRENGTH = 3.0  # the decay rate of the odd/even mode, in units of A / h^2
# Among other species, drag can far outweigh diffusion. This times h |B| is then added to A, about as upwinding would.
UPWINDING = 0.4


class Damping(NamedTuple):
    """The stencil of the damping, as the compiled loop takes it."""

    weights: tuple[float, ...]  # of Delta^m. It is applied twice, so each carries the root of the strength.
    in_window: Array  # a table: the window's weight of the difference from this node on, times its axis's fineness^2


@cache
def symbol(scheme: Discretisation) -> Array:
    """The decay rates of waves of 0 to pi radians a node, under -D D and any damping, for h = 1 and A = 1."""
    angles = np.linspace(0, np.pi, 200)
    central = 2 * np.sin(np.outer(angles, 1 + np.arange(scheme.layers))) @ scheme.derivative(1.0)
    rates = central**2
    if scheme.form == "gradient":
        rates += STRENGTH * np.sin(angles / 2) ** (2 * scheme.damping_differences)
    return rates


def damping_of(work: Workspace, window: Window) -> Damping:
    """The damping for a distribution whose stencils use this window."""
    m = work.scheme.damping_differences
    scale = math.sqrt(STRENGTH / 4**m) / work.finest_spacing
    weights = tuple((-1.0) ** (m - s) * math.comb(m, s) * scale for s in range(m + 1))
    return Damping(weights, work.table(window.of_stencils(m) * np.square(work.fineness)[:, None]))


@inlined_flat
def difference_line(
    block: ThreadBlock, damping: Damping, g: Array, diagonal: Array, axis: int, i: int, j: int, to: int
) -> None:
    """Write max(A, 0) Delta^m g, for the differences that begin on line (i, j), to the scratch line `to`."""
    m = len(damping.weights) - 1
    step = block.strides[axis]
    _, at = line_starts(block, i, j)
    diagonal_at = axis * block.field_size + at
    # The window's weight is the same all along the line, unless the axis is vz.
    half_weight = 0.5
    if axis < 2:
        half_weight *= damping.in_window[axis, MARGIN + (j if axis else i)]
    for k in range(0, block.nz, WIDTH):
        value = damping.weights[0] * load(g, at + k)
        for s in range(1, m + 1):
            value += damping.weights[s] * load(g, at + k + s * step)
        # A is taken at the middle of the difference, which lies between two nodes if m is odd.
        below = load(diagonal, diagonal_at + k + m // 2 * step)
        above = load(diagonal, diagonal_at + k + (m + 1) // 2 * step)
        value *= half_weight * larger(below + above, 0.0)
        if axis == 2:
            value *= at_z(damping.in_window, k)
        store(block.scratch, to * block.strides[1] + MARGIN + k, value)


@inlined_flat
def difference_at(block: ThreadBlock, line: int, k: int) -> Lanes:
    """Read back what `difference_line` wrote to a scratch line."""
    return load(block.scratch, line * block.strides[1] + MARGIN + k)
