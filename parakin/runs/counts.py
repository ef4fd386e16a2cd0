"""How many steps and evaluations a run will take, estimated from its case.

Accuracy sets the steps. They follow the forecast of the Maxwellians, and lengthen as a start's fine detail and then
its departure from its Maxwellian fade. Stiffness, which grows as 1/h^2, sets the stages of each. The constants are
fitted to small runs; `python benchmarks/projection.py counts` shows how well they still fit.

Steep tails in the log form can take several times the estimate. So can a source or an absorbing layer, since the
forecast does not know what they make of f. Steps that follow a gyration are not counted in a uniform plasma.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from parakin.case.problem import Problem
from parakin.case.settings import Case
from parakin.collision.settling import AGES
from parakin.plasma.box import Box
from parakin.plasma.distributions import Shape
from parakin.plasma.fluids import Fluids
from parakin.runs.stiffness import expected_stiffness
from parakin.simulation.first_steps import fastest_rates, first_imex_step, first_steps
from parakin.species.exchange import forecast
from parakin.stepping import chebyshev, multirate
from parakin.stepping.clock import CollisionClock
from parakin.stepping.prediction import FOR_EVER, first_substep
from parakin.stepping.stages import LEAP, SHORTEST_IMPLICIT
from parakin.stepping.tableau import LONGEST, USUAL_DAMPING, stable_tableau, tableau
from parakin.support.arrays import Array
from parakin.terms.equation import FURTHEST
from parakin.terms.physics import Physics
from parakin.vlasov.cells import NEGLIGIBLE
from parakin.vlasov.step_length import kept_or_rounded, kicks_in_half


class Control(NamedTuple):
    """A controller takes `steps` * tolerance^(-1 / order) steps while its time scale grows by a factor e."""

    steps: float
    order: int
    fades: float  # the collision times after which the steps lengthen faster than that


CHEBYSHEV = Control(0.78, 3, 4.0)
OUTER = Control(0.54, 4, 100.0)  # the multirate method's steps
INNER = Control(0.78, 3, 40.0)  # and the Chebyshev steps within them
FOLLOWING = 0.4  # Chebyshev steps, times the cube root of the tolerance, while the Maxwellians change by a factor e
DRIFTING = 0.03  # the error of a multirate step of one collision time, over the change of the Maxwellians in it
DRIFTING_FADES = 40.0  # the collision times after which that error falls, as the fastest species' tails settle
IN_A_FORECAST = 4.0  # Chebyshev steps in each multirate step that this error limits
LENGTHENING = 2.0  # the multirate method's fewest steps, even at equilibrium, while the time grows by a factor e
SMOOTHING = 0.3  # the first time scale, in collision times, of a start with no detail finer than its thermal speed
TAILS = 40.0  # on a coarse grid the log form is up to this much stiffer in the steep tails
TAILS_FILL = 3.0  # the collision times in which they fill
TAILS_SETTLE = 5.0  # the collision times in which they adjust to a field
SETTLES = 50.0  # the collision times after which an isolated species is its Maxwellian
PRODUCTS = 12.0  # in an implicit step
PRODUCTS_FOR_STIFFNESS = 15.0  # and this many more, times the root of the step times the stiffness
PRODUCTS_NEAR_EQUILIBRIUM = 6.0  # for each species of a cell in space
IN_A_LONG_STEP = 17.0  # local evaluations in an implicit step of the default method
IN_AN_IMEX_STEP = 8.0, 28.0  # findings and local evaluations of a cell
IN_A_FREE_IMEX_STEP = 0.0, 8.0  # the same without collisions
ROUNDS_FOR_A_CURRENT = 4.0  # over all cells, in each stage, if the mean current must be found
IMEX_FIRST_STEPS = 4  # that the short ones of the start add
_REACH = 4.5  # in thermal speeds, of the samples of a start
_SAMPLES = 64
_INTERVALS = 200  # of a run. Each holds some fraction of a step, or many.


class Counts(NamedTuple):
    """The evaluations of one cell over a whole run."""

    findings: float  # of the coefficients, by one convolution or by a round of them
    local_evaluations: float


class Timeline(NamedTuple):
    """The same counts in each of some intervals, which need not be whole numbers. Its times leave out any onset."""

    ends: Array
    findings: Array
    local_evaluations: Array

    @classmethod
    def even(cls, end: float, findings: float, local_evaluations: float) -> "Timeline":
        shares = np.full(_INTERVALS, 1 / _INTERVALS)
        return cls(end * shares.cumsum(), findings * shares, local_evaluations * shares)

    def counts(self, first: int = 0, stop: int | None = None) -> Counts:
        """Those of some intervals. They are rounded so that parts add up to the whole."""
        both = (self.findings, self.local_evaluations)
        return Counts(*(round(own[:stop].sum()) - round(own[:first].sum()) for own in both))


class Schedule(NamedTuple):
    """The steps in space. A uniform plasma has none."""

    steps: int = 0
    length: float = 0.0
    kicks: int = 0  # by the field, in each half of a step of the splitting
    is_imex: bool = False


def forced_steps(case: Case, longest: float = math.inf) -> int:
    """The fewest steps that land on the output times."""
    longest = min(longest, case.time.step or case.time.end, case.output.moments_every or math.inf)
    return int(np.maximum(np.ceil(np.diff(case.output_times()) / longest - 1e-6), 1).sum())


def schedule_of(problem: Problem, physics: Physics, boxes: Sequence[Box]) -> Schedule:
    """The steps of a run, if all are like its first."""
    case = problem.case
    if not case.space:
        return Schedule()
    if not (problem.gives_fluids or case.time.step):
        return Schedule(forced_steps(case), 0.0, 1 if case.space.field else 0)
    if longest := first_imex_step(problem, physics, boxes):
        steps = forced_steps(case, longest)
        at_the_start = 0 if case.time.step or not physics.has_collisions else IMEX_FIRST_STEPS
        return Schedule(steps + at_the_start, case.time.end / steps, is_imex=True)
    wanted = first_steps(problem, physics)
    longest = case.time.step or kept_or_rounded(wanted.whole, math.inf, boxes[0].spacings[0] / case.space.spacing)
    steps = forced_steps(case, longest)
    if physics.acts_in_cells and not physics.is_isolated:
        steps = max(steps, math.ceil(_Course(problem, physics, boxes, case.time.end).changes.sum() / FURTHEST))
    length = case.time.end / steps
    return Schedule(steps, length, kicks_in_half(length, wanted.between_kicks) if case.space.field else 0)


def timeline_of(problem: Problem, physics: Physics, boxes: Sequence[Box], schedule: Schedule) -> Timeline:
    end = problem.case.time.end
    if schedule.is_imex:
        findings, local_evaluations = IN_AN_IMEX_STEP if physics.has_collisions else IN_A_FREE_IMEX_STEP
        repeats = schedule.steps * (ROUNDS_FOR_A_CURRENT if _has_a_mean_current(problem) else 1)
        return Timeline.even(end, repeats * findings, repeats * local_evaluations)
    if not physics.acts_in_cells:
        return Timeline.even(end, 0, 0)
    if schedule.steps:
        counts = _in_a_step_of_the_splitting(problem, physics, boxes, schedule.length)
        return Timeline.even(end, *(schedule.steps * count for count in counts))
    return _in_a_uniform_plasma(problem, physics, boxes)


def _has_a_mean_current(problem: Problem) -> bool:
    """Does a drift or an applied field drive one along a line that has its own field?"""
    assert problem.case.space
    is_driven = problem.plasma.accelerations[:, 0].any() or problem.fluids.flows[:, 0].any()
    return bool(problem.case.space.field and is_driven)


def _in_a_step_of_the_splitting(
    problem: Problem, physics: Physics, boxes: Sequence[Box], step: float
) -> tuple[float, float]:
    """The cell is taken to stay near its Maxwellians."""
    method = problem.case.time.method
    tolerance = problem.integration(physics, problem.fluids).tolerance
    collision_rate, driving_rate = fastest_rates(problem, physics)
    pace = max(collision_rate, driving_rate)
    if pace * step < NEGLIGIBLE or (pace * step > FOR_EVER and method == "adaptive" and physics.is_isolated):
        return 0, 0
    stiffness = expected_stiffness(problem, physics, boxes, problem.fluids)
    if method == "euler":
        return 1, 0
    if method == "implicit":
        return _in_implicit_steps(physics, 1, PRODUCTS_NEAR_EQUILIBRIUM * len(problem.plasma.moving))
    first = first_substep(step, pace)
    if driving_rate:  # f then changes at that rate, from which `Stages` makes its first proposal
        first = min(first, math.cbrt(multirate.INNER_SHARE * tolerance) / driving_rate / 2)
    pieces = math.ceil(math.log(1 + 2 * step / first, 3))  # each is three times the last
    stages = _stages(pieces, step, stiffness, pace, multirate.MAX_STAGES)
    if method == "chebyshev":
        return 1 + stages, 0
    if step * pace > SHORTEST_IMPLICIT * pieces:
        stages = IN_A_LONG_STEP * pieces
    is_mild = (step * stiffness) ** 2 / 2 <= multirate.INNER_SHARE * tolerance
    return 1, 1 if is_mild else 1 + stages


def _in_a_uniform_plasma(problem: Problem, physics: Physics, boxes: Sequence[Box]) -> Timeline:
    time = problem.case.time
    forced = forced_steps(problem.case)
    end = time.end
    if problem.kernel:
        clock = CollisionClock(problem.kernel.in_own_units.onset, problem.kernel.units.time, 0.0, physics.is_driven)
        if time.chooses_steps:
            forced = max(forced, clock.steady_spans(end, time.tolerance))
        end, _ = clock.span_and_factor(0.0, end)
    pace = _pace(physics, problem.fluids)
    if time.method == "euler" or not 0 < pace * end < math.inf:
        return Timeline.even(end, forced, 0)
    if physics.is_isolated and time.chooses_steps and pace * end / forced > AGES:  # the rest is skipped
        end = SETTLES / pace
        forced = 1

    course = _Course(problem, physics, boxes, end)
    least = forced * course.spans / end
    if time.method == "implicit":
        products = PRODUCTS + PRODUCTS_FOR_STIFFNESS * np.sqrt(course.stiffness * end / forced)
        return Timeline.even(end, *_in_implicit_steps(physics, forced, least @ products))
    least = np.maximum(least, course.changes / FURTHEST)
    tolerance = problem.integration(physics, problem.fluids).tolerance
    at_the_start = np.arange(_INTERVALS) == 0
    if time.method == "chebyshev":
        steps = course.chebyshev_steps(CHEBYSHEV, tolerance, least)
        first_rates = at_the_start if physics.is_isolated else steps  # an isolated species keeps that of its last stage
        return Timeline(course.ends, first_rates + course.stages(steps, chebyshev.MAX_STAGES), np.zeros(_INTERVALS))
    forecasting = course.forecasting_steps(tolerance)
    free = np.maximum(course.smoothing_steps(OUTER, tolerance), forecasting)
    outer = np.maximum(_landing(free, least), LENGTHENING * course.spans / (course.times + 1 / pace))
    inner = course.chebyshev_steps(
        INNER, multirate.INNER_SHARE * tolerance, np.maximum(outer, IN_A_FORECAST * forecasting)
    )
    is_implicit = course.collision_times > SHORTEST_IMPLICIT * np.maximum(outer, inner / LEAP)
    stages = np.where(is_implicit, IN_A_LONG_STEP * outer, course.stages(inner, multirate.MAX_STAGES))
    return Timeline(course.ends, at_the_start + outer, outer + stages)


def _in_implicit_steps(physics: Physics, steps: int, products: float) -> tuple[float, float]:
    """Only the products of an isolated species convolve."""
    return (products, 0) if physics.is_isolated else (steps, products)


class _Course:
    """A forecast of one cell, on intervals that lengthen with time. Arrays are [interval] or [species, interval]."""

    def __init__(self, problem: Problem, physics: Physics, boxes: Sequence[Box], end: float) -> None:
        self._problem = problem
        self._physics = physics
        self._boxes = boxes
        start = problem.fluids
        rates = np.maximum(physics.collision_rates(start), physics.driving_rate(start))
        self._moving = moving = [a for a in problem.plasma.moving if rates[a]]  # nothing acts on the others
        self._rates = rates[moving, None]
        self._spacings = np.array([boxes[a].widest_spacing / math.sqrt(start.variances[a]) for a in moving])
        shapes = [problem.members[a].shape for a in moving]
        departures, sharpnesses = np.array(list(map(departure_and_sharpness, shapes, self._spacings))).T[..., None]
        self._departures = departures + self._drifts
        self._scales = SMOOTHING / (sharpnesses * self._rates)

        first = self._scales.min()
        edges = first * np.expm1(np.linspace(0, math.log1p(end / first), _INTERVALS + 1))
        self.times = (edges[1:] + edges[:-1]) / 2
        self.ends = edges[1:]
        self.spans = np.diff(edges)
        self._ages = self._rates * self.times  # in collision times
        self._fluids = list(map(forecast(problem.plasma, start, end), edges))

    @cached_property
    def changes(self) -> Array:
        """How far the Maxwellians go, as a `Fluids.distance`."""
        forecast_changes = np.array([later.distance(now) for now, later in pairwise(self._fluids)])
        given_terms = replace(self._physics, terms=[member.terms for member in self._problem.members])
        return forecast_changes + given_terms.driving_rate(self._problem.fluids) * self.spans

    @cached_property
    def collision_times(self) -> Array:
        return np.asarray(self.spans * self._paces)

    @cached_property
    def stiffness(self) -> Array:
        return self._along(lambda now: expected_stiffness(self._problem, self._physics, self._boxes, now))

    def smoothing_steps(self, control: Control, tolerance: float) -> Array:
        """The steps that the fading of the start's departures from its Maxwellians takes."""
        growth = self.spans / (self.times + self._scales) / (1 + self._ages / control.fades)
        return np.asarray(control.steps * ((self._departures / tolerance) ** (1 / control.order) * growth).max(axis=0))

    def forecasting_steps(self, tolerance: float) -> Array:
        """The multirate steps that a slow change of the coefficients takes.

        Their forecast expects them to settle within a collision time. Its error goes as the cube of a shorter step;
        for a longer one, the square fits best. The part of the coefficients that is due to fixed species is constant.
        """
        start = self._problem.fluids
        without_fixed = replace(start, densities=np.where(self._problem.plasma.fixed, 0.0, start.densities))
        share = (self._physics.collision_rates(without_fixed)[self._moving, None] / self._rates).max()
        collision_times = self.collision_times
        errors = DRIFTING * share * self._changes_with_tails / collision_times / tolerance
        errors /= 1 + self._ages.max(axis=0) / DRIFTING_FADES
        return np.asarray(collision_times * np.minimum(np.cbrt(errors), np.sqrt(errors)))

    def chebyshev_steps(self, control: Control, tolerance: float, landing_on: Array) -> Array:
        """These must land on the ends of some longer steps."""
        free = self.smoothing_steps(control, tolerance) + FOLLOWING * self._changes_with_tails / math.cbrt(tolerance)
        return _landing(free, landing_on)

    def stages(self, steps: Array, most: int) -> Array:
        """The evaluations in these Chebyshev steps."""
        stiffness = self.stiffness
        if self._physics.scheme.form == "log":
            tails = TAILS * np.cbrt(self._departures) * np.minimum(self._spacings[:, None], 1) ** 2
            stiffness = stiffness * (1 + (tails / (1 + self._ages / TAILS_FILL) ** 2).max(axis=0))
        intervals = zip(steps, self.spans, stiffness, self._paces, strict=True)
        return np.array([_stages(*interval, most) for interval in intervals])

    @cached_property
    def _paces(self) -> Array:
        return self._along(lambda now: _pace(self._physics, now))

    @cached_property
    def _drifts(self) -> Array:
        """The thermal speeds that the applied field gives each species in a collision time."""
        speeding = np.linalg.norm(self._problem.plasma.accelerations, axis=1) / np.sqrt(self._problem.fluids.variances)
        return np.asarray(speeding[self._moving, None] / self._rates)

    @cached_property
    def _changes_with_tails(self) -> Array:
        """A field goes on changing the tails long after friction has balanced it in the bulk."""
        of_tails = self._drifts * self._rates * self.spans / (1 + (self._ages / TAILS_SETTLE) ** 2)
        return np.asarray(np.maximum(self.changes, of_tails.max(axis=0)))

    def _along(self, quantity: Callable[[Fluids], float]) -> Array:
        """Its value in each interval. A lone species is taken to keep its first, since nothing heats it."""
        if len(self._boxes) == 1:
            return np.full(_INTERVALS, quantity(self._problem.fluids))
        return np.array([quantity(now) for now in self._fluids[1:]])


def _pace(physics: Physics, fluids: Fluids) -> float:
    return float(max(physics.collision_rates(fluids)[physics.plasma.moving].max(), physics.driving_rate(fluids)))


def _landing(free: Array, landing_on: Array) -> Array:
    """The steps of a controller that would take `free`, but must land on the ends of some longer ones."""
    return np.maximum(free + landing_on / 2, landing_on)


def _stages(steps: float, span: float, stiffness: float, pace: float, most: int) -> float:
    """The evaluations in at least so many Chebyshev steps that fill a span."""
    steps = max(steps, span * stiffness / tableau(most, USUAL_DAMPING).bound, span * pace / LONGEST)
    return steps * len(stable_tableau(span / steps, stiffness, pace, most).rows)


def departure_and_sharpness(start: Shape, spacing: float) -> tuple[float, float]:
    """The L1 distance from the Maxwellian, and the mean square slope of log f over the Maxwellian's."""
    nodes, step = np.linspace(-_REACH, _REACH, _SAMPLES, retstep=True)
    x, y, z = np.ix_(nodes, nodes, nodes)
    speed = math.sqrt(start.variance())
    f = start.on_cells(speed * x, speed * y, speed * z, speed * spacing)
    if not f.sum() > 0:  # so thin that it passes between the samples
        return 2.0, 4 / step**2
    f = np.maximum(f, 0) / f.sum()
    maxwellian = np.exp(-(x**2 + y**2 + z**2) / 2)
    slopes = sum(np.sum(np.diff(np.sqrt(f), axis=axis) ** 2) for axis in range(3)) * 4 / (3 * step**2)
    return float(abs(f - maxwellian / maxwellian.sum()).sum()), max(float(slopes), 1.0)
