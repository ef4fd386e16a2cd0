"""The cells from which particles stream into a rank's own, fetched from the ranks that hold them.

They are the rank's *window*: its own cells, moved upwind by the whole cells that particles pass, and the ghost cells
that the stencil needs. Each vx plane has its own window, but neighbouring planes often have the same.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from parakin.parallel.layout import block, block_sizes
from parakin.parallel.line import Line
from parakin.support.arrays import Array

UPWIND = 4  # the cells that the stencil reads before a face
DOWNWIND = 3  # and after it


class Course(NamedTuple):
    """What the planes of some vx have in common over one stretch of streaming."""

    forwards: bool
    whole_cells: int  # that a particle passes


def courses(shifts: Array, cells: int) -> list[tuple[slice, Course]]:
    """Cut the vx planes, which move by these rising numbers of cells, into runs of one course."""
    whole = np.floor(abs(shifts))
    forwards = shifts >= 0
    changes = (whole[1:] != whole[:-1]) | (forwards[1:] != forwards[:-1])
    cuts = [0, *(1 + np.flatnonzero(changes)), len(shifts)]
    return [
        (slice(first, stop), Course(bool(forwards[first]), int(whole[first] % cells)))
        for first, stop in itertools.pairwise(cuts)
    ]


def one_way_courses(line: Line) -> list[tuple[slice, Course]]:
    """This rank's planes that go backwards and those that go forwards, if no particle passes a whole cell."""
    return courses(np.sign(line.velocity.nodes[0]) / 2, line.space.cells)


def window_cells(own: range, course: Course, cells: int, reach: int = UPWIND) -> Array:
    """The window of the cells `own`, in the order in which particles pass through it."""
    if not own:
        return np.empty(0, int)
    steps = np.arange(-reach, len(own) + reach - 1) - course.whole_cells
    return (own[0] + steps if course.forwards else own[-1] - steps) % cells


class _Routes(NamedTuple):
    """The messages that fill the windows of one course."""

    sends: dict[int, Array]  # by group: which of this rank's cells it needs
    slots: dict[int, Array]  # by group: the places in this rank's window that it fills


class Windows:
    """Fetches a rank's windows. However far particles go, one has only a few cells more than the rank."""

    def __init__(self, line: Line, reach: int = UPWIND) -> None:
        """A stencil reads `reach` cells before a face, and one fewer after it."""
        self._reach = reach
        groups = line.across.size
        self._line = line
        self._owners = np.repeat(np.arange(groups), block_sizes(line.space.cells, groups))
        self._routes: dict[Course, _Routes] = {}
        self._memory = np.empty((len(line.cells) + 2 * reach - 1) * math.prod(line.velocity.shape))

    def fetch(self, planes: Array, course: Course) -> Array:
        """From some planes of this rank's cells, get the same planes of its window. It lasts until the next call."""
        line = self._line
        own = line.across.rank
        if course not in self._routes:
            self._routes[course] = self._find_routes(course)
        sends, slots = self._routes[course]
        shape = planes.shape[1:]
        window = self._memory[: (len(planes) + 2 * self._reach - 1) * math.prod(shape)].reshape(-1, *shape)
        with line.stopwatch("halos"):
            incoming = {group: np.empty((len(places), *shape)) for group, places in slots.items() if group != own}
            outgoing = {group: planes[which] for group, which in sends.items() if group != own}
            requests = [line.across.Irecv(values, group) for group, values in incoming.items()]
            requests += [line.across.Isend(values, group) for group, values in outgoing.items()]
            line.traffic.add(sum(values.nbytes for values in outgoing.values()), len(outgoing))
            with line.stopwatch("local"):
                for place, cell in zip(slots.get(own, ()), sends.get(own, ()), strict=True):
                    window[place] = planes[cell]
            MPI.Request.Waitall(requests)
            for group, values in incoming.items():
                window[slots[group]] = values
        return window

    def _find_routes(self, course: Course) -> _Routes:
        line = self._line
        cells = line.space.cells
        # The cells that read these lie as far downwind as their sources lie upwind.
        reverse = Course(course.forwards, -course.whole_cells - 1)
        readers = self._owners[window_cells(line.cells, reverse, cells, self._reach)]
        sends = {}
        for group in np.unique(readers).tolist():
            needed = window_cells(block(cells, line.across.size, group), course, cells, self._reach)
            held_here = needed[self._owners[needed] == line.across.rank]
            if held_here.size:
                sends[group] = held_here - line.cells.start
        holders = self._owners[window_cells(line.cells, course, cells, self._reach)]
        slots = {group: np.flatnonzero(holders == group) for group in np.unique(holders).tolist()}
        return _Routes(sends, slots)
