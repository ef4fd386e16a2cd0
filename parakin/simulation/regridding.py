"""Cubes follow their species as those heat, cool or drift.

A box errs in two ways: it cuts off the tails of f, and its spacing blurs the core. On the same points a longer box
trades the first error for the second, so the best box is the shortest whose tails matter less than its spacing does.

The error of the spacing is the Fourier transform of a Maxwellian at the grid's highest wavenumber or, for a sharper f,
the share of its particles that would be negative. That of the tails is the share of a temperature that the particles
beyond the edge carry. Ringing blurs faint tails, so their reach is known only between two bounds. A box grows when it
is surely too short, and shrinks when it is surely too long.

A cube keeps its points, so it cannot follow a species whose tail stays fast while its core cools, such as alphas down
to thermal ash. Ions that cool tenfold among other ions need about 48 points. The first cube has room for the heating
that is forecast up to `time.end`, so a run that is extended later may have other boxes than an unbroken one.
"""

import math
from collections.abc import Sequence

import numpy as np

from parakin.case.starting_boxes import inner_shares, least_lengths, source_widths
from parakin.parallel.collective import on_root
from parakin.parallel.line import Line
from parakin.parallel.moments import mean_fluids
from parakin.parallel.phase_space import PhaseSpace
from parakin.plasma.box import Box
from parakin.simulation.measuring import Measurement, SpeciesMeasurement
from parakin.species import boxes
from parakin.species.exchange import rates_of_change
from parakin.species.tails import LARGEST_TAIL, NEGLIGIBLE_TAIL, OVER_THE_RINGING, Tail
from parakin.support.arrays import Array
from parakin.vlasov.marginals import marginal

_USUAL_ORDER = 8  # at which ringing falls with the spacing
_HEADROOM = 1.1  # of a box that grows, so that it lasts for more than a step
_WORTH_SHRINKING = _HEADROOM * boxes.MOST_OVERSIZE  # each move adds the error of an interpolation


def better_cubes(phase_space: PhaseSpace, f: Sequence[Array], now: Measurement, time_left: float) -> dict[int, Box]:
    """The new cube of each species that needs one."""
    problem = now.problem
    follows = np.array([member.box_follows and not member.fitting for member in problem.members])
    if not follows.any():
        return {}
    present = list(phase_space.cut.boxes)
    lengths = np.array([box.longest for box in present])
    shares = inner_shares(problem)
    at_least = lengths.copy()
    at_most = lengths.copy()
    for a in np.flatnonzero(follows).tolist():
        at_least[a], at_most[a] = _needed_reach(phase_space.lines[a], f[a], now.species[a]) / shares[a]

    fluids = mean_fluids(now.moments)
    is_short = follows & (lengths < np.minimum(at_least, _furthest_reach(now) / shares))
    # Interpolation cannot sharpen what a coarse grid has blurred, so a box shrinks no further than a new run's would.
    for_a_new_run = boxes.maxwellian_reach(fluids.flows, fluids.variances) / shares
    wanted = np.where(is_short, _HEADROOM * at_least, np.maximum(at_most, for_a_new_run))
    wanted = np.maximum(wanted, least_lengths(problem))
    if not (is_short | (lengths > _WORTH_SHRINKING * wanted)).any():
        return {}

    # A box that looks too long may be just right for the heating that is to come.
    growth = on_root(phase_space.comm, lambda: boxes.coming_growth(problem.plasma, fluids, time_left))
    points = [0 if member.fitting else member.points for member in problem.members]
    wanted = boxes.with_room(wanted, growth, np.minimum(np.sqrt(fluids.variances), source_widths(problem)), points)
    moves = follows & (is_short | (lengths > _WORTH_SHRINKING * wanted))
    new_lengths = boxes.shared_lengths(np.where(moves, wanted, lengths), points, ~moves)
    chosen = {a: Box.cube(points[a], new_lengths[a]) for a in np.flatnonzero(moves).tolist()}
    return {a: box for a, box in chosen.items() if box != present[a]}


def _needed_reach(line: Line, f: Array, measured: SpeciesMeasurement) -> Array:
    """The lower and the upper bound on the speed that a box must reach, to hold a species in every cell."""
    domain = line.velocity
    tails = [Tail(own, domain.box, axis) for axis in range(3) for own in marginal(domain, f, axis)]
    noise = OVER_THE_RINGING * line.max([max((tail.ringing for tail in tails), default=0.0)])[0]
    surely_too_much = min(_allowed_tail(measured, refinement=1.0) + noise, LARGEST_TAIL)
    at_least = max((tail.least_reach(surely_too_much) for tail in tails), default=0.0)
    allowed_if_shrunk = _allowed_tail(measured, refinement=boxes.MOST_OVERSIZE)
    clear_of_the_noise = max(noise, LARGEST_TAIL)
    at_most = max((tail.most_reach(allowed_if_shrunk, clear_of_the_noise) for tail in tails), default=0.0)
    return line.max([at_least, max(at_least, at_most)])


def _allowed_tail(measured: SpeciesMeasurement, refinement: float) -> float:
    """The error of a spacing that is this many times finer than the present one, within the limits on a tail."""
    aliasing = math.exp(-((math.pi * measured.resolutions.min() * refinement) ** 2) / 2)
    negative_share = measured.negative_share / refinement**_USUAL_ORDER
    return min(max(aliasing, negative_share, NEGLIGIBLE_TAIL), LARGEST_TAIL)


def _furthest_reach(now: Measurement) -> Array:
    """The furthest that each species can have come to reach.

    Cooling drives no particle outwards. What then appears beyond a Maxwellian's reach is ringing, which a longer box
    would only feed. An applied field can draw out a true tail at any time.
    """
    plasma = now.problem.plasma
    if plasma.applied_field.any():
        return np.full(len(now.moments), np.inf)
    is_cooling = rates_of_change(plasma, mean_fluids(now.moments))[1] < 0
    reaches = [boxes.maxwellian_reach(own.flow, own.temperatures.max(axis=1)).max() for own in now.moments]
    return np.where(is_cooling, reaches, np.inf)
