"""Collisions in the outer layers of the box, for the gradient form.

Its wide stencils send flux into those layers, but cannot be centred there, so the layers would fill up for ever.
Instead particles hop between them and the first inner node, along the normal, at rates in detailed balance with
the Maxwellian. So nothing happens until f reaches the edge, and the equilibrium is exact.
"""

from typing import NamedTuple

import numpy as np

from parakin.collision.equilibrium import Equilibrium
from parakin.collision.window import Window
from parakin.collision.workspace import Workspace, at_xy, at_z
from parakin.support.arrays import Array
from parakin.support.compiling import inlined_flat
from parakin.support.lanes import Lanes
from parakin.support.simd import load

_DIFFUSION = 0.5  # over the mean diffusion coefficient of the Maxwellian
_STIFFNESS = 12  # over the fastest rate of hops: three axes, and up to 4 for a second difference along each


class Edge(NamedTuple):
    """The rates of the hops along each axis, as tables."""

    from_below: Array  # the rate of hops to this node from the one before it
    from_above: Array
    leaving: Array
    # What a particle on this node takes from the sums of p and c . p that the correction makes zero.
    momentum: Array
    energy: Array


def edge_rates(work: Workspace, equilibrium: Equilibrium, window: Window, collision_rate: float) -> tuple[Edge, float]:
    """The rates of the hops, and the fastest decay rate that they can cause."""
    spacing = np.array(equilibrium.box.spacings)[:, None]
    c = equilibrium.velocities
    fastest = _DIFFUSION * collision_rate * equilibrium.temperature / spacing**2

    # These are [axis, face], for the faces between nodes. Metropolis' rule gives the detailed balance.
    rate = fastest * (1 - window.interior[:, :-1] * window.interior[:, 1:]) * equilibrium.box.is_node[:, 1:]
    rise = np.diff(equilibrium.maxwellian.logarithms)
    up = rate * np.exp(np.minimum(rise, 0))
    down = rate * np.exp(np.minimum(-rise, 0))
    c_on_faces = (c[:, 1:] + c[:, :-1]) / 2

    def on_nodes(of_upper_face: Array | float = 0.0, of_lower_face: Array | float = 0.0) -> Array:
        values = np.zeros(c.shape)
        values[:, :-1] = of_upper_face
        values[:, 1:] += of_lower_face
        return work.table(values)

    edge = Edge(
        from_below=on_nodes(of_lower_face=up),
        from_above=on_nodes(of_upper_face=down),
        leaving=on_nodes(up, down),
        momentum=on_nodes(spacing * up, -spacing * down),
        energy=on_nodes(spacing * c_on_faces * up, -spacing * c_on_faces * down),
    )
    return edge, _STIFFNESS * float(fastest.max())


@inlined_flat
def hops(edge: Edge, g: Array, at: int, strides: tuple[int, int, int], i: int, j: int, k: int) -> Lanes:
    """The rate at which the hops change the ghosted g at node (i, j, k), which lies at `at`."""
    below_x, below_y = at_xy(edge.from_below, i, j)
    above_x, above_y = at_xy(edge.from_above, i, j)
    leaving_x, leaving_y = at_xy(edge.leaving, i, j)
    value = at_z(edge.from_below, k) * load(g, at - 1) + at_z(edge.from_above, k) * load(g, at + 1)
    if leaving_x or leaving_y or below_x or below_y or above_x or above_y:  # most lines are far from those edges
        value += below_x * load(g, at - strides[0]) + above_x * load(g, at + strides[0])
        value += below_y * load(g, at - strides[1]) + above_y * load(g, at + strides[1])
    return value - (leaving_x + leaving_y + at_z(edge.leaving, k)) * load(g, at)
