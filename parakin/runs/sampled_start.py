"""How far a formula reaches on a grid, and its spectrum, from a few lines along each axis. The grid is never made."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parakin.collision.coarse_error import power_of_lines
from parakin.plasma.box import Box
from parakin.plasma.distributions import Shape
from parakin.support.arrays import Array

_MOST_ALONG = 1024  # of the nodes on a line
_MOST_ACROSS = 48  # of the lines, on each of the other two axes. A grid of no more points is sampled whole.


class Profile(NamedTuple):
    """The largest f at each size of a component of the velocity."""

    speeds: Array
    heights: Array

    def reach(self, share: float) -> float:
        """The largest speed with more than this share of the peak; infinite if the samples have missed f."""
        is_reached = self.heights > share * self.heights.max()
        return float(self.speeds[is_reached].max()) if is_reached.any() else math.inf


class Spectrum(NamedTuple):
    """The sum of the `power_spectra` for unit density, and the length of its box."""

    power: Array
    length: float


def profile_of(shape: Shape, box: Box) -> Profile:
    along = _some_nodes(box, _MOST_ALONG)
    heights = np.zeros(len(along))
    for lines in _planes(shape, box):
        np.fmax(heights, abs(lines).max(axis=0), out=heights)
    return Profile(abs(along), heights)


def spectrum_of(shape: Shape, box: Box) -> Spectrum | None:
    """None if the samples miss f."""
    along = _some_nodes(box, _MOST_ALONG)
    power = np.zeros(len(along) // 2 + 1)
    total = 0.0
    for lines in _planes(shape, box):
        power += power_of_lines(lines)
        total += lines.sum() / 3
    if not 0 < total**2 < math.inf:
        return None
    spacing = _stride(box, _MOST_ALONG) * box.spacing
    cell_volume = spacing * (_stride(box, _MOST_ACROSS) * box.spacing) ** 2
    return Spectrum(power / total**2 / cell_volume, len(along) * spacing)


def _planes(shape: Shape, box: Box) -> Iterator[Array]:
    """Unnormalised values [line, node] along each of the three axes, a plane at a time."""
    density = shape.density(box.spacing)
    along = _some_nodes(box, _MOST_ALONG)[None, None, :]
    across = _some_nodes(box, _MOST_ACROSS)[None, :, None]
    for axis in range(3):
        for plane in across.reshape(-1, 1, 1, 1):
            velocities = [plane, across]
            velocities.insert(axis, along)
            with np.errstate(over="ignore"):  # the square of a speed far outside the profile
                values = density(*velocities)
            yield values[0]


def _some_nodes(box: Box, most: int) -> Array:
    """Evenly spaced, with v = 0 among them."""
    stride = _stride(box, most)
    return box.nodes[box.points // 2 % stride :: stride]


def _stride(box: Box, most: int) -> int:
    return math.ceil(box.points / most)
