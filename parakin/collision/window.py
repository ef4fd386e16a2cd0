"""The part of the box that the gradient form's stencils use.

An even grid has one node more below v = 0 than above. Stencils that used all nodes would treat the two tails of a
symmetric f differently, and so drive a flow that symmetry forbids. So on each axis they leave out the end plane that is
further from the mean velocity. The paper's log form uses every node.

The flow that remains is as small as f on that plane. A box that is far too short keeps the plane. Such a box, like the
log form, is symmetric only with an odd count of points.
"""

import numpy as np

from parakin.collision.equilibrium import Equilibrium
from parakin.support.arrays import Array

_FEWEST_INNER_NODES = 3  # with fewer on an axis, the correction could not keep the energy
# The Maxwellian on the last inner node, over its peak, at which that node is worth more than the symmetry. A run has
# warned by then that its box is too short.
_CRAMPED = 5e-4
_AXES = np.arange(3)[:, None]


class Window:
    """Its weights are arrays [axis, node]. A stencil counts with the product of the weights at its two ends."""

    def __init__(self, equilibrium: Equilibrium, layers: int) -> None:
        self._weights = equilibrium.box.is_node.astype(float)
        counts = np.array(equilibrium.box.shape)[:, None]
        has_a_spare_end = (counts % 2 == 0) & (counts - 2 * layers > _FEWEST_INNER_NODES)
        if has_a_spare_end.any():
            self._weights[_AXES, [0, 1] * (counts - 1)] -= has_a_spare_end * _left_out(equilibrium, layers)
        self.interior = np.zeros_like(self._weights)  # the weights of the central derivatives, at their centres
        self.interior[:, layers:] = self.of_stencils(2 * layers)[:, :-layers]

    def of_stencils(self, span: int) -> Array:
        """The weight of the stencil from each node to the one `span` further on; 0 if that is outside the box."""
        weights = np.zeros_like(self._weights)
        weights[:, :-span] = self._weights[:, :-span] * self._weights[:, span:]
        return weights


def _left_out(equilibrium: Equilibrium, layers: int) -> Array:
    """[axis, end]: how much of each end plane. It varies smoothly, so that the rate does too as the plasma changes."""
    box = equilibrium.box
    above_centre = equilibrium.mean / box.spacings - [(axis.first + axis.last) / 2 for axis in box.axes]
    away_from_end = np.clip(np.outer(above_centre, [1, -1]), 0, 0.5)
    on_last_inner_node = np.exp(-(equilibrium.velocities_at_depth(layers) ** 2) / 2)
    return np.asarray(np.sin(np.pi * away_from_end) ** 2 / (1 + (on_last_inner_node / _CRAMPED) ** 4))
