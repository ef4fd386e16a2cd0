"""How far a distribution reaches along one axis, though ringing blurs its faint tails."""

import math

import numpy as np
from scipy.special import chdtri

from parakin.plasma.box import Box
from parakin.support.arrays import Array


class Tail:
    """For each speed along an axis, the share of that axis' temperature that the faster particles carry."""

    def __init__(self, marginal: Array, box: Box) -> None:
        """`marginal` is f, summed over the other two axes."""
        flow = marginal @ box.nodes / marginal.sum()
        heat = marginal * (box.nodes - flow) ** 2
        distances = abs(np.arange(box.points) - box.points // 2)  # from v = 0, in spacings
        shares = np.bincount(distances, heat) / heat.sum()
        self.ringing = float(-shares[shares < 0].sum())
        self._beyond = shares[::-1].cumsum()[::-1]  # with their signs, so that most ringing cancels
        self._speeds = (np.arange(len(shares)) - 0.5) * box.spacing  # midway between the nodes
        self._thermal_speed = math.sqrt(heat.sum() / marginal.sum())

    def least_reach(self, share: float) -> float:
        """The speed at which the tail first falls below this share."""
        return self._crossing(np.minimum.accumulate(self._beyond), share)

    def most_reach(self, share: float, clear_share: float) -> float:
        """The speed at which it does so at last, if beyond `clear_share` it falls as a Maxwellian's does."""
        clear_reach = self._crossing(np.maximum.accumulate(self._beyond[::-1])[::-1], clear_share)
        return clear_reach + self._thermal_speed * (_maxwellian_reach(share) - _maxwellian_reach(clear_share))

    def _crossing(self, falling: Array, share: float) -> float:
        """Between two nodes a tail falls exponentially. The floor is for where ringing has taken it below 0."""
        logarithms = np.log(np.maximum(falling, share / 100))
        return float(np.interp(-math.log(share), -logarithms, self._speeds))


def _maxwellian_reach(share: float) -> float:
    """In thermal speeds. A Maxwellian's heat is distributed over v^2 as chi^2 of three degrees of freedom."""
    return math.sqrt(chdtri(3, min(share, 1)))
