"""Where two boxes interact, if neither holds the other: on a *meeting box* that covers both.

Between boxes that lie far apart the kernel is smooth, so their meeting box can be coarse. Its size, and so the cost of
the interaction, then does not grow with their distance.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parakin.parallel.cut import coarse_box
from parakin.parallel.layout import Layout
from parakin.plasma.box import Box
from parakin.plasma.fitting import box_around, joined
from parakin.species.carrying import STENCIL
from parakin.support.arrays import Array

_SPACINGS_IN_A_GAP = 12  # interpolation across so many errs by about 1e-7


class Meeting(NamedTuple):
    box: Box
    is_far: bool  # it is coarser than either box


def holds(outer: Box, inner: Box, layers: int) -> bool:
    """Can the potentials of both be found in the outer box? Their outer `layers` have no sources.

    Of two cubes the longer one always serves, since they share their centre.
    """
    if outer.is_cube and inner.is_cube:
        return True
    return all(_covers(_limits_within(outer, depth), _limits_within(inner, depth)) for depth in (0, layers))


def _limits_within(box: Box, depth: int) -> Array:
    return np.asarray(box.limits + depth * np.outer(box.spacings, [1, -1]))


def _covers(outer: Array, inner: Array) -> bool:
    return bool(np.array_equal(joined(outer, inner), outer))


def meeting_of(first: Box, second: Box, fewest_points: int) -> Meeting:
    """Of two boxes that each have one spacing. The ranks need `fewest_points` along vx and vy."""
    gaps = np.maximum(first.limits[:, 0] - second.limits[:, 1], second.limits[:, 0] - first.limits[:, 1])
    gap = float(np.linalg.norm(np.maximum(gaps, 0)))
    widest = max(first.widest_spacing, second.widest_spacing)
    ratio = max(1, math.floor(gap / widest / _SPACINGS_IN_A_GAP))
    spacings = (ratio * widest,) * 3
    # A box with other nodes needs room for the stencils that carry it.
    around = [box_around(box.limits, spacings, STENCIL // 2 * (box.spacings != spacings)) for box in (first, second)]
    x, y, z = box_around(joined(*(box.limits for box in around)), spacings).axes
    x, y = (replace(axis, count=max(axis.count, fewest_points)) for axis in (x, y))
    return Meeting(Box((x, y, z)), is_far=ratio > 1)


def meeting_layouts(pairs: Sequence[tuple[int, int]], boxes: Sequence[Box], ratio: int, like: Layout) -> list[Layout]:
    """A rank's share of the meeting box of each pair of species, given its share of any box that is convolved."""
    convolved = [coarse_box(box, ratio) for box in boxes]
    meetings = [meeting_of(convolved[a], convolved[b], max(like.ranks)) for a, b in pairs]
    return [replace(like, counts=meeting.box.shape, margin=0) for meeting in meetings]
