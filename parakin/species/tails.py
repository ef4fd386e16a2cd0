"""How far a distribution reaches along one axis, though ringing blurs its faint tails."""

import math

import numpy as np
from scipy.special import chdtri

from parakin.plasma.box import Axis, Box
from parakin.support.arrays import Array

_FLOOR = 0.01  # of the share that is sought; it stands in where ringing has taken the tail below zero
_WIDEST_TAIL = 4.0  # in spacings; the thermal speed of two beams says nothing of their tails
NEGLIGIBLE_TAIL = 4e-5  # that of a Maxwellian whose edge is at 1e-5 of its peak, where a given box gets a warning
LARGEST_TAIL = 1e-3  # however coarse the grid, since what a box cuts off never comes back
OVER_THE_RINGING = 3.0  # how far a tail must stand out to be believed


def ends_of(marginal: Array, axis: Axis) -> Array:
    """The lowest and the highest velocity beyond which the particles carry a negligible share of the temperature."""
    nodes = axis.nodes
    flow = marginal @ nodes / marginal.sum()
    heat = marginal * (nodes - flow) ** 2
    shares = heat / heat.sum()
    ringing = -shares[shares < 0].sum()
    allowed = min(NEGLIGIBLE_TAIL / 2 + OVER_THE_RINGING * ringing, LARGEST_TAIL)

    # Below the ringing, a tail is taken to fall as a Maxwellian's does.
    width = min(math.sqrt(abs(heat.sum() / marginal.sum())), _WIDEST_TAIL * axis.spacing)
    hidden = width * (_maxwellian_reach(NEGLIGIBLE_TAIL) - _maxwellian_reach(2 * allowed))

    def end(inwards: slice, outwards: int) -> float:
        beyond = np.maximum.accumulate(shares[inwards].cumsum())  # with their signs, so that most ringing cancels
        inner_faces = nodes[inwards] - outwards * axis.spacing / 2
        if beyond[0] > allowed:  # the box has cut this tail off
            return float(inner_faces[0] + outwards * axis.spacing)
        return float(np.interp(math.log(allowed), np.log(np.maximum(beyond, _FLOOR * allowed)), inner_faces))

    return np.array([end(slice(None), -1) - hidden, end(slice(None, None, -1), 1) + hidden])


class Tail:
    """For each speed along an axis, the share of that axis' temperature that the faster particles carry.

    Its `ringing` is the share that negative values of f take away.
    """

    def __init__(self, marginal: Array, box: Box, axis: int = 0) -> None:
        """`marginal` is f, summed over the two axes of the box other than `axis`."""
        along = box.axes[axis]
        flow = marginal @ along.nodes / marginal.sum()
        heat = marginal * (along.nodes - flow) ** 2
        distances = abs(along.first + np.arange(along.count))  # from v = 0, in spacings
        shares = np.bincount(distances, heat) / heat.sum()
        self.ringing = float(-shares[shares < 0].sum())
        self._beyond = shares[::-1].cumsum()[::-1]  # with their signs, so that most ringing cancels
        self._speeds = (np.arange(len(shares)) - 0.5) * along.spacing  # midway between the nodes
        self._thermal_speed = math.sqrt(heat.sum() / marginal.sum())

    def least_reach(self, share: float) -> float:
        """The speed at which the tail first falls below this share."""
        return self._crossing(np.minimum.accumulate(self._beyond), share)

    def most_reach(self, share: float, clear_share: float) -> float:
        """The speed beyond which the tail stays below `share`.

        The tail is trusted down to `clear_share`, which is above the ringing, and then falls as a Maxwellian's does.
        """
        envelope = np.maximum.accumulate(self._beyond[::-1])[::-1]
        clear_reach = self._crossing(envelope, clear_share)
        return clear_reach + self._thermal_speed * (_maxwellian_reach(share) - _maxwellian_reach(clear_share))

    def _crossing(self, falling: Array, share: float) -> float:
        """The speed at which a falling tail passes this share, if between two nodes it falls exponentially."""
        logarithms = np.log(np.maximum(falling, _FLOOR * share))
        return float(np.interp(-math.log(share), -logarithms, self._speeds))


def _maxwellian_reach(share: float) -> float:
    """The reach of a Maxwellian, in thermal speeds. Its heat is distributed over v^2 as chi^2 of three degrees."""
    return math.sqrt(chdtri(3, min(share, 1)))
