"""The boxes that a problem starts in."""

from functools import lru_cache

import numpy as np

from parakin.case.box import driven_length, furthest_push, length_for_a_formula
from parakin.case.fallback import UNRESOLVED, narrowest_width
from parakin.case.fitted_start import fitted_box
from parakin.case.problem import Member, Problem
from parakin.case.resolution import WELL_RESOLVED
from parakin.case.species_files import look_into
from parakin.plasma.box import Box
from parakin.plasma.distributions import Shape
from parakin.plasma.space import Wave
from parakin.species import boxes
from parakin.support.arrays import Array
from parakin.support.errors import InputError

_USUAL_BOX = 14  # in thermal speeds
_reach_of_source = lru_cache(maxsize=64)(boxes.reach_of)  # it is asked for at every step


def starting_boxes(problem: Problem) -> list[Box]:
    """Call this on one rank, since it reads any files."""
    is_fitted = [bool(member.fitting) for member in problem.members]
    cubes = [] if all(is_fitted) else _cubes(problem)
    found = [fitted_box(problem, a) if own else cubes[a] for a, own in enumerate(is_fitted)]
    problem.check_kernel_covers(found)
    return found


def _cubes(problem: Problem) -> list[Box]:
    """One for every species. A case in reduced units has had its length since loading."""
    if not problem.units.is_si:
        return problem.boxes({})
    for member in problem.members:
        _check_given_length(member)
        if member.length and not isinstance(member.start, Shape):
            look_into(problem, member)  # so that a plan, too, refuses a bad file
    return problem.boxes(dict(zip(problem.plasma.names, _lengths(problem), strict=True)))


def inner_shares(problem: Problem) -> Array:
    """For each species, the way from the centre of its box to the edge, over the box's length."""
    return np.array([boxes.inner_share(member.points, problem.scheme.layers) for member in problem.members])


def _lengths(problem: Problem) -> list[float]:
    case = problem.case
    members = problem.members
    is_learned = case.kernel.type == "learned"
    if problem.kernel and is_learned and isinstance(members[0].start, Shape):
        # The box of the same plasma in the kernel's own units, which is fitted once to all that is to come.
        speed = problem.kernel.units.speed
        length = length_for_a_formula(members[0].shape, case.space, case.scheme.order, problem.plasma.plasma_frequency)
        plasma = problem.plasma
        gyrofrequency = [plasma.charges[0] / plasma.masses[0] * component for component in plasma.magnetic_field]
        push = furthest_push(plasma.accelerations[0], gyrofrequency, case.time.end)
        length = driven_length(length, members[0].shape, members[0].source, members[0].loss, push, case)
        return [boxes.rounded_up(length / speed) * speed]

    points = [0 if member.fitting else member.points for member in members]  # a fitted box shares no length
    is_given = np.array([bool(member.length) for member in members])
    shares = inner_shares(problem)
    tight = [member.length or _reach(problem, member) / share for member, share in zip(members, shares, strict=True)]
    growth = np.where(
        is_given, 1, boxes.coming_growth(problem.plasma, problem.fluids, 0.0 if is_learned else case.time.end)
    )
    widths = np.array([narrowest_width(member.shape, case.space) for member in members])
    widths = np.minimum(widths, source_widths(problem))
    wanted = np.maximum(boxes.with_room(np.array(tight), growth, widths, points), least_lengths(problem))
    return boxes.shared_lengths(wanted, points, is_given)


def source_widths(problem: Problem) -> Array:
    """For each species, that of its source's sharpest feature; infinite if it has none."""
    return np.array([narrowest_width(own.source, None) if own.source else np.inf for own in problem.members])


def least_lengths(problem: Problem) -> Array:
    """For each species, the length that its terms need of an automatic cube, wherever its particles are now."""
    lengths = np.zeros(len(problem.members))
    for a, (member, share) in enumerate(zip(problem.members, inner_shares(problem), strict=True)):
        if member.length or member.fitting:
            continue
        if member.source:
            lengths[a] = _reach_of_source(member.source) / share
        # Runaways will get to an absorbing layer. If a box that long would be too coarse, it grows only as they come.
        if member.loss and problem.plasma.accelerations[a].any():
            to_the_layer = member.loss.reach / share
            if WELL_RESOLVED * to_the_layer / member.points <= narrowest_width(member.shape, problem.case.space):
                lengths[a] = max(lengths[a], to_the_layer)
    return lengths


def _check_given_length(member: Member) -> None:
    """Refuse one that no start could fit, and that is probably in other units."""
    if not member.length:
        return
    name = member.naming
    thermal_speed = member.shape.temperature**0.5
    speeds = member.length / thermal_speed
    usual = _USUAL_BOX * thermal_speed + 3 * max(map(abs, member.shape.drift))
    if speeds <= 2:
        fault = name.does_not_fit
    elif speeds >= member.points / UNRESOLVED and member.length > 1.5 * usual:
        fault = f"the grid does not resolve {name.subject}"
    else:
        return
    remedy = f"set {name.length_key} to about {usual:.1e} m/s, or leave it out"
    raise InputError(f"{fault} (it spans {speeds:.3g} thermal speeds); {remedy}")


def _reach(problem: Problem, member: Member) -> float:
    """The largest component of a velocity at which the start is not negligible, in any cell."""
    space = problem.case.space
    shape = member.shape
    if not isinstance(member.start, Shape):
        return look_into(problem, member).reach
    if not space:
        return boxes.reach_of(shape)
    # A few cells have the crest and the trough, so that the runs of a study in cells share their boxes.
    few_cells = space.model_copy(update={"cells": 4 * (shape.wave or Wave()).mode})
    _, temperatures, drifts = shape.along(few_cells)
    widest = {"temperature": float(temperatures.max()), "drift": tuple(abs(drifts).max(axis=0))}
    return boxes.reach_of(shape.model_copy(update=widest))
