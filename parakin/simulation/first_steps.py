"""How a run will begin, from its case alone."""

import math
from collections.abc import Sequence

import numpy as np

from parakin.case.problem import Problem, expected_physics
from parakin.parallel.moments import Moments, fluids_in
from parakin.plasma.box import Box
from parakin.stepping.stages import SHORTEST_IMPLICIT
from parakin.terms.physics import Physics
from parakin.vlasov.field import charge_of, field_of, oscillation_share
from parakin.vlasov.step_choice import StepChoice
from parakin.vlasov.step_length import Gyrofrequencies, Pace, Steps, Tuning, Waves, wanted_steps


def expected_moments(problem: Problem) -> list[Moments]:
    assert problem.case.space
    return [Moments.expected(member.shape, problem.case.space) for member in problem.members]


def expected_waves(problem: Problem) -> Waves:
    assert problem.case.space
    return Waves.of(problem.plasma, expected_moments(problem), problem.case.space)


def fastest_rates(problem: Problem, physics: Physics) -> tuple[float, float]:
    """The highest collision rate of a start in space, and the same of its other terms, from its extreme cells."""
    moments = expected_moments(problem)
    profiles = [values for own in moments for values in (own.density, own.temperature)]
    extremes = {int(pick(values)) for values in profiles for pick in (np.argmin, np.argmax)}
    cells = [fluids_in(moments, n) for n in extremes]
    collision_rate = max(physics.collision_rates(fluids)[problem.plasma.moving].max() for fluids in cells)
    return float(collision_rate), max(map(physics.without_gyration().driving_rate, cells))


def _first_pace(problem: Problem, physics: Physics) -> Pace:
    waves = expected_waves(problem)
    collision_rate, driving_rate = fastest_rates(problem, physics)
    return Pace(waves, collision_rate, driving_rate, Gyrofrequencies.of(physics, expected_moments(problem), waves))


def first_steps(problem: Problem, physics: Physics | None = None) -> Steps:
    """The steps of the splitting that a run in space begins with, nearly. They may be infinite."""
    case = problem.case
    if case.time.step:
        return Steps(whole=case.time.step, between_kicks=math.inf)
    pace = _first_pace(problem, physics or expected_physics(problem))
    return wanted_steps(pace, pace.waves.smearing_step(), case.time.tolerance)


def first_imex_step(problem: Problem, physics: Physics, boxes: Sequence[Box]) -> float:
    """The full length of the implicit-explicit steps that a run in space begins with; or 0 if it splits its steps."""
    case = problem.case
    assert case.space
    if not problem.gives_fluids:
        return 0.0
    pace = _first_pace(problem, physics)
    waves = pace.waves
    tuning = Tuning(waves.strongest_wavenumber(), case.has_filter, waves.smearing_step(), case.time.tolerance)
    choice = StepChoice(physics, problem.integration(physics, problem.fluids), tuning, boxes)
    oscillation = 0.0
    if case.space.field:
        moments = expected_moments(problem)
        field = field_of(charge_of(problem.plasma, moments), case.space)
        oscillation = oscillation_share(problem.plasma, moments, field)
    return choice.imex_step(pace, oscillation) if choice.takes_imex(pace, oscillation) else 0.0


def expects_implicit_steps(problem: Problem, physics: Physics) -> bool:
    """Are the default method's steps in a cell likely to become implicit? Few outlast a quarter of the time so far."""
    case = problem.case
    if case.time.method != "adaptive" or not (problem.gives_fluids and physics.has_collisions):
        return False
    longest = min(case.time.step or math.inf, case.output_interval, case.time.end / 4)
    rates = [*physics.collision_rates(problem.fluids)[problem.plasma.moving]]
    if not case.space:
        rates += [abs(gyration.frequency) for gyration in physics.gyrations.values()]
    return bool(longest * max(rates) > SHORTEST_IMPLICIT)
