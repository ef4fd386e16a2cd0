"""How a run will begin, from its case alone."""

import math

import numpy as np

from parakin.case.problem import Problem
from parakin.parallel.moments import Moments, fluids_in
from parakin.terms.physics import Physics
from parakin.vlasov.step_length import Pace, Steps, Waves, wanted_steps


def expected_physics(problem: Problem) -> Physics:
    """With a lone species' kernel expanded for the start as the case gives it."""
    if not problem.kernel:
        return problem.physics(None)
    shape = problem.members[0].shape
    kernel = problem.kernel.at(shape.mass, shape.temperature)
    return problem.physics(kernel.expansion(kernel.compression_temperature(shape.temperature)))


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
    return float(collision_rate), max(map(physics.driving_rate, cells))


def first_steps(problem: Problem, physics: Physics | None = None) -> Steps:
    """The steps of the splitting that a run in space begins with, nearly. They may be infinite."""
    case = problem.case
    if case.time.step:
        return Steps(whole=case.time.step, between_kicks=math.inf)
    waves = expected_waves(problem)
    rates = fastest_rates(problem, physics or expected_physics(problem))
    return wanted_steps(Pace(waves, *rates), waves.smearing_step(), case.time.tolerance)
