"""The steps, the traffic and the time of a run in space, from its case alone."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parakin.case.settings import Case
from parakin.case.species import SpeciesCase, check_given_step
from parakin.kernels.base import Expansion
from parakin.kernels.pace import collision_rate
from parakin.parallel.layout import Layout, block, block_sizes
from parakin.plasma.distributions import Shape
from parakin.plasma.grid import Grid
from parakin.plasma.space import Space
from parakin.runs.projection import Machine, Projection, sending_seconds
from parakin.runs.traffic import Sent, summary
from parakin.support.arrays import Array
from parakin.vlasov.moments import Moments
from parakin.vlasov.motion import collision_rates, in_cells, waves_of
from parakin.vlasov.step_length import Waves, harmless_step, strongest_wavenumber, wanted_step, wanted_steps
from parakin.vlasov.windows import DOWNWIND, UPWIND, Course, courses

_REAL = 8


class Motion(NamedTuple):
    """What a step does to a cell, beside its collisions."""

    layouts: list[Layout]  # of each species that moves
    streams: int
    shifts: int  # in vx
    collides: bool


def fastest_rate(case: Case, start: Shape, expansion: Expansion) -> float:
    assert case.space
    density, temperature, _ = start.along(case.space)
    extremes = {int(pick(values)) for values in (density, temperature) for pick in (np.argmin, np.argmax)}
    return max(collision_rate(expansion, density[cell], temperature[cell]) for cell in extremes)


def first_step(case: Case, start: Shape, expansion: Expansion) -> float:
    """The step of the splitting that the run begins with, nearly. It may be infinite."""
    assert case.space
    if case.time.step:
        return case.time.step
    waves, rate = Waves.of(Moments.expected(start, case.space), case.space), fastest_rate(case, start, expansion)
    return wanted_step(waves, case.space, rate, harmless_step(waves, case.space), case.time.tolerance)


def steps_of_species(case: SpeciesCase) -> tuple[float, float]:
    """As `first_step`, and the longest piece of the motion in it."""
    assert case.space
    plasma, every = case.composition, [Moments.expected(own.shape, case.space) for own in case.species.values()]
    extremes = {
        int(pick(x)) for own in every for x in (own.density, own.temperature) for pick in (np.argmin, np.argmax)
    }
    waves, rate = waves_of(plasma, every, case.space), collision_rates(in_cells(plasma, every, list(extremes))).max()
    if case.time.step:
        check_given_step(case, strongest_wavenumber(waves, case.space))
        return case.time.step, math.inf
    return wanted_steps(waves, case.space, rate, harmless_step(waves, case.space), case.time.tolerance)


def streaming_traffic(space: Space, grid: Grid, layout: Layout, groups: int, ranks_per_node: int, span: float) -> Sent:
    """Of one stretch. `layout` is within a group. Groups are taken to lie on the node of their first rank."""
    size = math.prod(layout.ranks)
    ring = _Ring(space.cells, min(groups, space.cells))
    nodes = ring.groups * size // ranks_per_node
    sent, beyond, messages = np.zeros((3, len(nodes)), np.int64)
    for place in range(layout.ranks[0]):
        shifts = grid.nodes[block(grid.points, layout.ranks[0], place)] * span / space.spacing
        for planes, course in courses(shifts, space.cells):
            cell_bytes = _REAL * (planes.stop - planes.start) * grid.points**2
            for turn, (receivers, cells) in enumerate(ring.requests(course)):
                amounts = cell_bytes * cells * (receivers != ring.groups)
                sent += amounts
                beyond += amounts * (nodes[receivers] != nodes)
                if turn < len(nodes):  # on a short line the receivers come round again, but get just one message
                    messages += layout.ranks[1] * (amounts > 0)
    return summary(nodes, sent, beyond, messages).with_ranks(size)


class _Ring:
    """The groups' blocks of cells, repeated on either side so that no window has to wrap around the line."""

    def __init__(self, cells: int, groups: int) -> None:
        laps = 3 + (UPWIND + DOWNWIND) // cells
        sizes = block_sizes(cells, groups)
        self.groups = np.arange(groups)
        self._stops = np.cumsum(sizes)
        self._firsts = self._stops - sizes
        self._owners = np.tile(self.groups, 2 * laps + 1)
        self._edges = np.concatenate([[0], np.cumsum(sizes[self._owners])]) - laps * cells

    def requests(self, course: Course) -> Iterator[tuple[Array, Array]]:
        """For every group at once: each group in turn whose window overlaps its block, and by how many cells."""
        if course.forwards:
            below = -UPWIND - course.whole_cells
            above = DOWNWIND - course.whole_cells
        else:
            below = course.whole_cells - DOWNWIND
            above = course.whole_cells + UPWIND
        blocks = np.searchsorted(self._edges, self._firsts - above, side="right") - 1
        while True:
            first = np.maximum(self._edges[blocks] + below, self._firsts)
            stop = np.minimum(self._edges[blocks + 1] + above, self._stops)
            overlaps = np.maximum(stop - first, 0)
            if not overlaps.any():
                return
            yield self._owners[blocks], overlaps
            blocks += overlaps > 0


def project_line(
    space: Space, steps: int, each: Projection, motion: Motion, groups: int, streaming: Sent, machine: Machine
) -> Projection:
    """`each` is of one cell's collisions over the whole run."""
    core, ranks = machine.core, math.prod(motion.layouts[0].ranks)
    node = core.line_node * motion.streams / 2 + core.field_node * motion.shifts
    fixed = core.cell * len(motion.layouts) * (max(motion.shifts, 1) + motion.collides)
    in_cell = each.seconds + steps * (node * sum(math.prod(own.shape) for own in motion.layouts) + fixed)
    seconds = math.ceil(space.cells / groups) * in_cell + steps * sending_seconds(streaming, machine)
    alone = each.seconds * each.efficiency * ranks + steps * (
        node * sum(own.points**3 for own in motion.layouts) + fixed
    )
    counts = space.cells * each.convolutions, space.cells * each.local_evaluations
    efficiency = space.cells * alone / (groups * ranks * seconds)
    return Projection(*counts, each.convolution_seconds, each.local_seconds, seconds, efficiency, steps)
