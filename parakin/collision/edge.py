"""Collisions in the outer layers of the box, for the gradient form.

Its wide stencils send flux into those layers, but cannot be centred there, so the layers would fill up for ever.
Instead particles hop between them and the first inner node, along the normal, at rates in detailed balance with
the Maxwellian. So nothing happens until f reaches the edge, and the equilibrium is exact.
"""

from typing import NamedTuple

import numpy as np

from parakin.collision.equilibrium import Equilibrium
from parakin.collision.window import Window
from parakin.collision.workspace import Workspace, across, along
from parakin.support.arrays import Array
from parakin.support.compiling import inlined_flat
from parakin.support.lanes import Lanes
from parakin.support.simd import load

_DIFFUSION = 0.5  # over the mean diffusion coefficient of the Maxwellian


class Edge(NamedTuple):
    """Tables."""

    from_below: Array  # the rate of hops to this node from the one before it
    from_above: Array
    leaving: Array
    # What a particle on this node takes from the sums of p and c . p that the correction makes zero.
    momentum: Array
    energy: Array


def edge_rates(work: Workspace, equilibrium: Equilibrium, window: Window, collision_rate: float) -> tuple[Edge, float]:
    """Also gives the fastest decay rate that the hops can cause."""
    grid, c = equilibrium.box, equilibrium.velocities
    fastest = _DIFFUSION * collision_rate * equilibrium.temperature / grid.spacing**2
    rate = fastest * (1 - window.interior[:, :-1] * window.interior[:, 1:])
    rise = np.diff(equilibrium.maxwellian.logarithms)
    up, down = rate * np.exp(np.minimum(rise, 0)), rate * np.exp(np.minimum(-rise, 0))

    def on_nodes(of_upper_face: Array, of_lower_face: Array) -> Array:
        values = np.zeros(c.shape)
        values[:, :-1] = of_upper_face
        values[:, 1:] += of_lower_face
        return work.table(values)

    step, middle = grid.spacing, (c[:, 1:] + c[:, :-1]) / 2
    momentum, energy = on_nodes(step * up, -step * down), on_nodes(step * middle * up, -step * middle * down)
    return Edge(on_nodes(0 * up, up), on_nodes(down, 0 * down), on_nodes(up, down), momentum, energy), 12 * fastest


@inlined_flat
def hops(edge: Edge, g: Array, at: int, strides: tuple[int, int, int], i: int, j: int, k: int) -> Lanes:
    """dg/dt of the ghosted g at node (i, j, k), which lies at `at`."""
    (below_x, below_y), (above_x, above_y) = across(edge.from_below, i, j), across(edge.from_above, i, j)
    leaving_x, leaving_y = across(edge.leaving, i, j)
    value = along(edge.from_below, k) * load(g, at - 1) + along(edge.from_above, k) * load(g, at + 1)
    if leaving_x or leaving_y or below_x or below_y or above_x or above_y:
        value += below_x * load(g, at - strides[0]) + above_x * load(g, at + strides[0])
        value += below_y * load(g, at - strides[1]) + above_y * load(g, at + strides[1])
    return value - (leaving_x + leaving_y + along(edge.leaving, k)) * load(g, at)
