"""The part of each box that f reaches, which is all that the solver holds and works on.

It is a cube around v = 0 with the nodes of the whole box, and the ranks share it out afresh. Outside it f counts as
zero. It grows whenever f comes to its edge. Fitted boxes, and cubes that follow their species, are no
longer than they need be already.

A cube never shrinks, and a step that has felt its edge is taken again in a larger one. While a cube is smaller than its
box, the diagnostic `edge_f` is zero.
"""

import itertools
import math
from collections.abc import Sequence
from contextlib import closing

import numpy as np

from parakin.collision.scheme import Discretisation
from parakin.parallel.cut import Cut
from parakin.parallel.line import Line
from parakin.parallel.overlaps import Overlaps
from parakin.parallel.phase_space import PhaseSpace
from parakin.plasma.box import Box
from parakin.simulation.measuring import Measurement, edge_maximum
from parakin.support.arrays import Array
from parakin.support.errors import InputError

_OVERRUN = 1e4  # a step that leaves this many times the negligible share at the edge has felt it
_GROWTH = 1.2  # each time costs new spectra, and the convolutions of the integrator's history
_LEAST_SAVING = 0.9  # of the points along an axis; a cube with more is not worth its moves


def first_cut(phase_space: PhaseSpace, f: Sequence[Array], start: Measurement) -> Cut:
    """The cut of the cubes that hold a start on whole boxes, with room for it to spread towards its Maxwellians."""
    problem = start.problem
    if not problem.can_narrow:
        return phase_space.cut
    scheme = problem.scheme
    speeds = []
    for line, own, moments in zip(phase_space.lines, f, start.moments, strict=True):
        of_maxwellians = maxwellian_reach(scheme, moments.flow, moments.temperature)
        reach = _furthest_speed(line, own, scheme.negligible)
        speeds.append(with_room(scheme, reach, of_maxwellians) + edge_layers(scheme) * line.box.spacing)
    return cut_to(phase_space.cut, speeds)


def maxwellian_reach(scheme: Discretisation, flows: Array, variances: Array) -> float:
    """The largest component of a velocity at which any of these Maxwellians is not negligible."""
    in_thermal_speeds = math.sqrt(-2 * math.log(scheme.negligible))
    return float((abs(flows).max(axis=1) + in_thermal_speeds * np.sqrt(np.fmax(variances, 0))).max())


def with_room(scheme: Discretisation, reach: float, of_maxwellians: float) -> float:
    """How far the first cube is to hold a start that has this reach."""
    # The gradient form's stencils act on f less its Maxwellian, so they fill the tails of that at once.
    coming = min(_GROWTH * reach, of_maxwellians) if scheme.form == "log" else of_maxwellians
    return max(reach, coming)


def excess_at_edges(phase_space: PhaseSpace, f: Sequence[Array], now: Measurement) -> Array:
    """For each species, the most that any cell has at the edge of its cube, over what is negligible."""
    cut = phase_space.cut
    excess = np.zeros(len(f))
    if not cut.is_narrowed:
        return excess
    scheme = now.problem.scheme
    for a, measured in now.species.items():
        line = phase_space.lines[a]
        if line.box != cut.whole.boxes[a]:
            edges = [edge_maximum(line.velocity, cell, edge_layers(scheme), of_sizes=True) for cell in f[a]]
            excess[a] = np.max(edges / np.asarray(measured.cells.peak)[line.slices[0]], initial=0)
    return phase_space.line.max(excess) / scheme.negligible


def has_overrun(excess: Array) -> bool:
    return bool(excess.max() > _OVERRUN)


def wider_cut(cut: Cut, excess: Array) -> Cut:
    """The same cut, unless a species has come to the edge of its cube."""
    if excess.max() <= 1:
        return cut
    return _grown(cut, np.select([excess > _OVERRUN, excess > 1], [_GROWTH**2, _GROWTH], 1.0))


def shareable(cut: Cut) -> Cut:
    """The same cut, unless a cube has too few points for its ranks. An earlier job may have had fewer ranks."""
    if _can_share(cut, min(box.points for box in cut.boxes)):
        return cut
    return _grown(cut, np.ones(len(cut.boxes)))


def _grown(cut: Cut, factors: Array) -> Cut:
    """Cubes that are longer by about these factors, and that the ranks can share."""
    speeds = [factor * (box.points - 1) // 2 * box.spacing for factor, box in zip(factors, cut.boxes, strict=True)]
    wider = cut_to(cut.whole, speeds)
    return cut.reaching([max(old.points, new.points) for old, new in zip(cut.boxes, wider.boxes, strict=True)])


def carried(f: Sequence[Array], old: Sequence[Line], new: Sequence[Line]) -> list[Array]:
    """A distribution on other cubes of the same boxes, as new arrays. Collective."""
    out = [line.zeros() for line in new]
    add_to(out, new, f, old)
    return out


def add_to(out: Sequence[Array], new: Sequence[Line], f: Sequence[Array], old: Sequence[Line]) -> None:
    """Add a distribution to one on other cubes of the same boxes. Collective."""
    for target, to, values, line in zip(out, new, f, old, strict=True):
        with closing(Overlaps(to.velocity, _own_nodes(line), _own_nodes(to))) as overlaps:
            overlaps.add_to_second(values, target)


def _own_nodes(line: Line) -> list[range]:
    """Those of this rank's block, counted from v = 0."""
    along_axes = zip(line.box.axes, line.velocity.slices, strict=True)
    return [range(axis.first + own.start, axis.first + own.stop) for axis, own in along_axes]


def edge_layers(scheme: Discretisation) -> int:
    """The outer layers, whose stencils differ, and the first within them."""
    return scheme.layers + 1


def _furthest_speed(line: Line, f: Array, share: float) -> float:
    """The largest component of a velocity at which any cell has more than this share of its own peak."""
    domain = line.velocity
    furthest = 0.0
    for cell, peak in zip(f, domain.max([cell.max() for cell in f]), strict=True):
        is_reached = (cell > share * peak) | (cell < -share * peak)
        for nodes, across in zip(domain.nodes, ((1, 2), (0, 2), (0, 1)), strict=True):
            furthest = abs(nodes[is_reached.any(axis=across)]).max(initial=furthest)
    return float(line.max([furthest])[0])


def cut_to(whole: Cut, speeds: Sequence[float]) -> Cut:
    """Cubes that reach these speeds. Species meet in the longer of their boxes, so the lengths keep their order."""
    points = []
    for box in whole.boxes:
        speed = max(own for own, other in zip(speeds, whole.boxes, strict=True) if other.length <= box.length)
        points.append(_points_within(box, speed, whole))
    cut = whole.reaching(points)
    for a, b in itertools.permutations(range(len(points)), 2):
        was_no_longer = whole.boxes[a] != whole.boxes[b] and whole.boxes[a].length <= whole.boxes[b].length
        if was_no_longer and cut.boxes[a].length >= cut.boxes[b].length:
            return whole
    return cut


def _points_within(box: Box, speed: float, whole: Cut) -> int:
    """The fewest that reach this speed on both sides, leave out as many at each end, and give every rank some."""
    fewest = 2 * round(speed / box.spacing) + 2 - box.points % 2
    candidates = range(fewest, math.floor(_LEAST_SAVING * box.points) + 1, 2)
    return next((points for points in candidates if _can_share(whole, points)), box.points)


def _can_share(cut: Cut, points: int) -> bool:
    try:
        cut.process_grid_for(points)
    except InputError:
        return False
    return True
