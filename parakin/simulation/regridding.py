"""Moving species to new boxes as they heat, cool or drift.

A box errs in two ways: it cuts off the tails of f, and its spacing blurs the core. On the same points a longer box
trades the first error for the second, so the best box is the shortest whose tails matter less than its spacing does.

The error of the spacing is the Fourier transform of a Maxwellian at the grid's highest wavenumber or, for a sharper f,
the share of its particles that would be negative. That of the tails is the share of a temperature that the particles
beyond the edge carry. Ringing blurs faint tails, so their reach is known only between two bounds. A box grows when it
is surely too short, and shrinks when it is surely too long.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parakin.case.problem import Problem
from parakin.case.starting_boxes import inner_shares
from parakin.collision.equilibrium import Equilibrium
from parakin.collision.invariants import restore_bulk, top_up
from parakin.parallel.collective import on_root, say
from parakin.parallel.domain import Domain
from parakin.parallel.line import Line
from parakin.parallel.moments import mean_fluids
from parakin.parallel.phase_space import PhaseSpace
from parakin.parallel.transfer import transfer
from parakin.plasma.box import Box
from parakin.plasma.naming import Naming
from parakin.plasma.outline import Bulk
from parakin.simulation.measuring import Measurement, SpeciesMeasurement
from parakin.species import boxes
from parakin.species.exchange import rates_of_change
from parakin.species.tails import Tail
from parakin.stepping.base import Unstable
from parakin.support.arrays import Array
from parakin.support.lagrange import interpolation_matrix
from parakin.terms.state import State
from parakin.vlasov.marginals import marginal

_NEGLIGIBLE_TAIL = 4e-5  # that of a Maxwellian whose edge is at 1e-5 of its peak, where a given box gets a warning
_LARGEST_TAIL = 1e-3  # however coarse the grid, since what a box cuts off never comes back
_OVER_THE_RINGING = 3.0  # how far a tail must stand out to be believed
_USUAL_ORDER = 8  # at which ringing falls with the spacing
_HEADROOM = 1.1  # of a box that grows, so that it lasts for more than a step
_WORTH_SHRINKING = _HEADROOM * boxes.MOST_OVERSIZE  # each move adds the error of an interpolation


def better_boxes(phase_space: PhaseSpace, f: Sequence[Array], now: Measurement, time_left: float) -> list[Box] | None:
    """The box of each species, or None if none should move."""
    problem = now.problem
    follows = np.array([member.box_follows for member in problem.members])
    if not follows.any():
        return None
    present = list(phase_space.cut.boxes)
    lengths = np.array([box.length for box in present])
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
    if not (is_short | (lengths > _WORTH_SHRINKING * wanted)).any():
        return None

    # A box that looks too long may be just right for the heating that is to come.
    growth = on_root(phase_space.comm, lambda: boxes.coming_growth(problem.plasma, fluids, time_left))
    points = [box.points for box in present]
    wanted = boxes.with_room(wanted, growth, np.sqrt(fluids.variances), points)
    moves = is_short | (lengths > _WORTH_SHRINKING * wanted)
    new_lengths = boxes.shared_lengths(np.where(moves, wanted, lengths), points, ~moves)
    chosen = [Box.cube(count, length) for count, length in zip(points, new_lengths, strict=True)]
    return None if chosen == present else chosen


def _needed_reach(line: Line, f: Array, measured: SpeciesMeasurement) -> Array:
    """The lower and the upper bound on the speed that a box must reach, to hold a species in every cell."""
    domain = line.velocity
    tails = [Tail(own, domain.box, axis) for axis in range(3) for own in marginal(domain, f, axis)]
    noise = _OVER_THE_RINGING * line.max([max((tail.ringing for tail in tails), default=0.0)])[0]
    surely_too_much = min(_allowed_tail(measured, refinement=1.0) + noise, _LARGEST_TAIL)
    at_least = max((tail.least_reach(surely_too_much) for tail in tails), default=0.0)
    allowed_if_shrunk = _allowed_tail(measured, refinement=boxes.MOST_OVERSIZE)
    clear_of_the_noise = max(noise, _LARGEST_TAIL)
    at_most = max((tail.most_reach(allowed_if_shrunk, clear_of_the_noise) for tail in tails), default=0.0)
    return line.max([at_least, max(at_least, at_most)])


def _allowed_tail(measured: SpeciesMeasurement, refinement: float) -> float:
    """The error of a spacing that is this many times finer than the present one, within the limits on a tail."""
    aliasing = math.exp(-((math.pi * measured.resolutions.min() * refinement) ** 2) / 2)
    negative_share = measured.negative_share / refinement**_USUAL_ORDER
    return min(max(aliasing, negative_share, _NEGLIGIBLE_TAIL), _LARGEST_TAIL)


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


def move(problem: Problem, phase_space: PhaseSpace, state: State, new_boxes: Sequence[Box]) -> None:
    """Take the state to other boxes, in place. In each cell, each species keeps its particles, momentum and energy."""
    moved = {}
    with phase_space.line.in_groups():
        for a, (old, box) in enumerate(zip(phase_space.domains, new_boxes, strict=True)):
            if box != old.box:
                moved[a] = state.f[a].copy()  # so that a failure leaves the state as it was
                with phase_space.new_domain(box) as new:
                    for cell in moved[a]:
                        _move_cell(problem, problem.names[a], cell, old, new)
    phase_space.move_to(replace(phase_space.cut, boxes=tuple(new_boxes)))
    for a, values in moved.items():
        state.f[a][...] = values
    moves = [f"{problem.names[a].subject} move to a box of {new_boxes[a].length:.3g} m/s" for a in moved]
    say(phase_space.comm, f"at t = {problem.units.shown_time(state.time)}, {', and '.join(moves)}")


def _move_cell(problem: Problem, name: Naming, f: Array, old: Domain, new: Domain) -> None:
    before = Equilibrium.of(old, f)
    # Stencils that moved inwards at the ends would carry the error of the bulk into the tails.
    matrix = interpolation_matrix(old.box.nodes, new.box.nodes)
    if old.box.points % 2 == 0:  # the first node has no mirror image, so what passed through it would drive a flow
        matrix[0, :] = 0
        matrix[:, 0] = 0
    f[...] = transfer(f[None], matrix, old)[0]
    keeps_signs = problem.scheme.form == "log"
    if keeps_signs:
        np.maximum(f, 0, out=f)  # interpolation rings in the tails
    restore = top_up if problem.case.space and not keeps_signs else restore_bulk  # filaments ring
    if not restore(new, f, Bulk(before.mass, before.mean, before.variance)):
        drift = np.linalg.norm(before.mean) / before.thermal_speed
        raise Unstable(
            f"{name.subject}, which drift at {drift:.2g} thermal speeds, cannot be moved to a box that holds them; "
            f"start a new run with more {name.points_key}"
        )
