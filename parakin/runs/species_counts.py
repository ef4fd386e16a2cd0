"""How many rounds of convolutions and local evaluations a run with species will take, estimated from its case.

The steps follow the forecast of the Maxwellians, and the fading of what departs from them. Stiffness sets the stages.
The constants are fitted to small runs; `python benchmarks/species.py counts` shows how well they still fit.
"""

import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from parakin.case.species import SpeciesCase
from parakin.case.species_grids import field_drifts, starting_fluids, tolerance_of
from parakin.collision.damping import UPWINDING, symbol
from parakin.runs.counts import Counts, departure_and_sharpness, forced_steps
from parakin.simulation.engine import discretisation
from parakin.species.exchange import Fluids, forecast
from parakin.species.stepping import FIRST_STEP, FURTHEST, MAX_STAGES, ONE_PASS_SOUGHT
from parakin.stepping.long_stages import DRAG_TIMES, long_stages_for
from parakin.support.arrays import Array
from parakin.vlasov.midpoint import first_substep
from parakin.vlasov.step_length import USUAL_TOLERANCE

# Steps, times the cube root of the tolerance: for a change by a factor e, and while a departure of 1 fades by as much.
_FOLLOWING, _FADING, _FADES = 0.4, 0.5, 30.0
_LENGTHENING = 1.6  # the fewest steps, while the time grows by a factor e
_INNER, _INNER_GROWTH = 1.5, 4.0  # Chebyshev steps in a pass; and more for each factor e in its collision times
_BENDING = 0.45  # in steps of one pass: the tolerance, over step^2 times the second derivative of a log temperature
_ON_A_NODE = 2.84  # the mean of h / |u| that a grid sees of a cold species
_INTERVALS = 200


def expected_counts(case: SpeciesCase, lengths: Mapping[str, float]) -> Counts:
    """A round counts as one convolution."""
    plasma, start, moving = case.composition, starting_fluids(case), ~case.composition.fixed
    rates, tolerance = plasma.collision_rates(start.variances, start.flows), tolerance_of(case)
    scale, at = FIRST_STEP / rates[moving].max(), forecast(plasma, start, case.time.end)
    edges = scale * np.expm1(np.linspace(0, math.log1p(case.time.end / scale), _INTERVALS + 1))
    times, spans, every = edges[1:, None], np.diff(edges), [at(time) for time in edges]
    flows, variances = (np.array(values) for values in zip(*every, strict=True))
    slips = np.linalg.norm(np.diff(flows, axis=0), axis=2) / np.sqrt(variances[1:])
    changes = np.maximum(abs(np.diff(np.log(variances), axis=0)), slips)[:, moving].max(axis=1)
    departures = np.array([departure_and_sharpness(own.shape, 0.1)[0] for own in case.species.values()])
    departures += np.minimum(field_drifts(case), 1)
    fading = np.cbrt(departures) * spans[:, None] / (times + 1 / rates) / (1 + rates * times / _FADES)
    steps = np.max(
        [
            forced_steps(case) * spans / case.time.end,
            _LENGTHENING * spans / (edges[1:] + scale),
            changes / FURTHEST,
            (_FOLLOWING * changes + _FADING * fading[:, moving].max(axis=1)) / math.cbrt(tolerance),
        ],
        axis=0,
    )
    drags = np.array([plasma.drag_rates(now.variances, now.flows)[moving].max() for now in every[1:]])
    straight = np.maximum(steps, spans * np.sqrt(_BENDING * abs(np.gradient(changes / spans, edges[1:])) / tolerance))
    passes = np.where(spans / straight * drags > ONE_PASS_SOUGHT, 1, 2)
    steps, fastest, local = np.where(passes == 1, straight, steps), rates[moving].max(), 0.0
    for count, step, drag, now in zip(steps * passes, spans / steps, drags, every[1:], strict=True):
        pieces = _INNER + _INNER_GROWTH * math.log1p(fastest * step) * (USUAL_TOLERANCE / case.time.tolerance) ** 0.25
        if step * drag > ONE_PASS_SOUGHT:
            pieces = math.ceil(step * drag / DRAG_TIMES)
        local += count * _pass(step, pieces, _stiffness(case, lengths, start, now), fastest)
    return Counts(1 + round(steps.sum()), round(local))


def steps_for_the_boxes(case: SpeciesCase) -> int:
    """The fewest of a run in space, in each of which the Maxwellians go no further than the boxes allow."""
    at = forecast(case.composition, starting_fluids(case), case.time.end)
    every = [at(time) for time in case.time.end * np.geomspace(1e-15, 1, _INTERVALS)]
    return math.ceil(sum(later.distance(now) for now, later in pairwise(every)) / FURTHEST)


def counts_in_a_cell(case: SpeciesCase, lengths: Mapping[str, float], steps: int) -> Counts:
    """Over a run in space whose cells stay near the mean of the start."""
    if not case.has_collisions:
        return Counts(0, 0)
    plasma, start, step = case.composition, starting_fluids(case), case.time.end / steps
    stiffness = _stiffness(case, lengths, start, start)
    if (stiffness * step) ** 2 / 2 <= tolerance_of(case):
        return Counts(steps, steps)
    rate = plasma.collision_rates(start.variances, start.flows)[~plasma.fixed].max()
    pieces = math.ceil(math.log(1 + 2 * step / first_substep(step, rate), 3))  # each is three times the last
    return Counts(2 * steps, round(steps * (1 + 2 * _pass(step, pieces, stiffness, rate))))


def _pass(span: float, pieces: float, stiffness: float, rate: float) -> float:
    """The local evaluations of one."""
    pieces = max(pieces, span * stiffness / (0.65 * MAX_STAGES**2))
    return pieces * (1 + len(long_stages_for(span / pieces, stiffness, rate, MAX_STAGES).rows))


def _stiffness(case: SpeciesCase, lengths: Mapping[str, float], start: Fluids, now: Fluids) -> float:
    """The largest trace of A, with the upwinding of the drag, over h^2. Boxes are taken to follow their species."""
    plasma, points = case.composition, np.array(list(case.points.values()))
    is_given = np.array([bool(own.length) for own in case.species.values()])
    sides: Array = np.where(is_given, 1, np.sqrt(now.variances / start.variances)) * [lengths[n] for n in plasma.names]
    spacings = sides / points
    nearness = np.minimum(np.sqrt(2 / math.pi / now.variances), _ON_A_NODE / spacings[:, None])
    trace = 2 * (plasma.strengths * plasma.densities * nearness).sum(axis=1) / plasma.masses**2
    trace += UPWINDING * spacings * sides * plasma.drag_rates(now.variances, now.flows)
    return float((trace / spacings**2)[~plasma.fixed].max() * symbol(discretisation(case)).max())
