"""How far a distribution reaches along one axis, though ringing blurs its faint tails."""

import math

import numpy as np
from scipy.special import chdtri

from parakin.plasma.box import Box
from parakin.support.arrays import Array

_FLOOR = 0.01  # of the share that is sought; it stands in where ringing has taken the tail below zero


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
