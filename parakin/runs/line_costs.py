"""The steps, the traffic and the time of a run in space, from its case alone."""

import math

import numpy as np

from parakin.case.settings import Case
from parakin.kernels.base import Expansion
from parakin.kernels.pace import collision_rate
from parakin.parallel.layout import Layout, block, block_sizes
from parakin.plasma.distributions import Shape
from parakin.runs.projection import Machine, Projection, Workload, project, sending_seconds
from parakin.runs.traffic import Sent, summary
from parakin.vlasov.moments import Moments
from parakin.vlasov.step_length import harmless_step, wanted_step
from parakin.vlasov.windows import DOWNWIND, UPWIND, courses

_REAL = 8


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
    density, temperature, drifts = start.along(case.space)
    moments = Moments(density, drifts, np.outer(temperature, np.ones(3)), 0 * density)
    harmless, rate = harmless_step(moments, case.space), fastest_rate(case, start, expansion)
    return wanted_step(moments, case.space, rate, harmless, case.time.tolerance)


def streaming_traffic(case: Case, layout: Layout, groups: int, ranks_per_node: int, step: float) -> Sent:
    """Of both halves of a step. `layout` is within a group. Groups are taken to lie on the node of their first rank."""
    assert case.space
    cells, size, points = case.space.cells, math.prod(layout.ranks), case.grid.points
    busy = np.arange(min(groups, cells))
    owners, counts = np.repeat(np.arange(groups), block_sizes(cells, groups)), block_sizes(cells, groups)[busy]
    firsts, nodes = np.cumsum(counts) - counts, busy * size // ranks_per_node
    sent, beyond, messages = np.zeros((3, len(busy)), np.int64)
    for place in range(layout.ranks[0]):
        shifts = case.grid.nodes[block(points, layout.ranks[0], place)] * step / 2 / case.space.spacing
        for planes, (forwards, whole_cells) in courses(shifts, cells):
            amount, pairs = 2 * _REAL * (planes.stop - planes.start) * points**2, []
            for slot in range(-UPWIND, counts[0] + DOWNWIND):
                wanted = firsts + slot - whole_cells if forwards else firsts + counts - 1 - slot + whole_cells
                senders = owners[wanted % cells]
                fetched = (senders != busy) & (slot < counts + DOWNWIND)
                np.add.at(sent, senders[fetched], amount)
                np.add.at(beyond, senders[fetched & (nodes[senders] != nodes)], amount)
                pairs.append((senders * groups + busy)[fetched])
            np.add.at(messages, np.unique(np.concatenate(pairs)) // groups, 2 * layout.ranks[1])
    whole = summary(nodes, sent, beyond, messages)
    return whole.with_ranks(size)


def project_line(case: Case, steps: int, cell: Workload, groups: int, streaming: Sent, machine: Machine) -> Projection:
    """`cell` has the counts of one cell over the whole run."""
    assert case.space
    each, cells, layout = project(cell, machine), case.space.cells, cell.layout
    node = machine.core.line_node + machine.core.field_node * case.space.field
    fixed = machine.core.cell * (1 + case.has_collisions)
    in_cell = each.seconds + steps * (node * math.prod(layout.shape) + fixed)
    seconds = math.ceil(cells / groups) * in_cell + steps * sending_seconds(streaming, machine)
    alone = cells * (
        each.seconds * each.efficiency * math.prod(layout.ranks) + steps * (node * layout.points**3 + fixed)
    )
    counts = cells * each.convolutions, cells * each.local_evaluations
    efficiency = alone / (groups * math.prod(layout.ranks) * seconds)
    return Projection(*counts, each.convolution_seconds, each.local_seconds, seconds, efficiency, steps)
