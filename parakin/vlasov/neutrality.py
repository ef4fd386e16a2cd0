"""Keeping Gauss's law on cells of many Debye lengths.

Upwind fluxes spread each species by an amount that grows with its thermal speed, which Ampere's law does not know of.
So electrons would spread away from their ions. Here they are moved back between neighbouring cells, by just the amounts
that make the charge agree with the field. Those that move are drawn from the one-way fluxes |vx| f, as the ones that
spread were. Each velocity keeps its particles, so mass, momentum and energy stay exact.
"""

import numpy as np

from parakin.parallel.line import Line
from parakin.parallel.moments import plane_moments
from parakin.support.arrays import Array
from parakin.vlasov.windows import Windows, one_way_courses, window_cells

REACH = 1


class Redistribution:
    """Of one species. It is collective."""

    def __init__(self, line: Line) -> None:
        self._line = line
        self._windows = Windows(line, REACH)

    def __call__(self, f: Array, gains: Array) -> None:
        """Add these densities, whose sum is zero, to the cells of the line."""
        line = self._line
        vx = line.velocity.nodes[0]
        directed_speeds = np.column_stack([np.maximum(vx, 0), np.maximum(-vx, 0)])
        one_way_fluxes = plane_moments(line.velocity, f)[..., 0] @ directed_speeds
        forwards, backwards = line.gather(line.velocity.sum(one_way_fluxes)).T
        # These are for the face after each cell.
        crossing = -np.cumsum(gains)
        shares = (crossing - crossing.mean()) / (forwards + np.roll(backwards, -1))
        if not line.cells:
            return
        for planes, course in one_way_courses(line):
            window = self._windows.fetch(f[:, planes], course)
            cells = window_cells(line.cells, course, line.space.cells, REACH)
            with line.stopwatch("local"):
                window *= np.outer(shares[cells if course.forwards else cells - 1], vx[planes])[..., None, None]
                in_passing_order = f[:, planes] if course.forwards else f[::-1, planes]
                in_passing_order += window[:-1] - window[1:]
