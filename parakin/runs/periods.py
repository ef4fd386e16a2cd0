"""The cubes and the coarse lattices that a run will take, and the evaluations on each.

The solver's own rules choose them, here from samples of the start and from a forecast of how it spreads and smooths.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from parakin.case.problem import Member, Problem
from parakin.collision.coarse_error import coarse_errors, maxwellian_power, wavenumbers_in
from parakin.parallel.cut import Cut
from parakin.parallel.moments import Moments
from parakin.parallel.phase_space import ONE_CELL
from parakin.plasma.box import Box
from parakin.plasma.distributions import Shape
from parakin.runs.counts import Counts, Schedule, Timeline, timeline_of
from parakin.runs.sampled_start import Profile, Spectrum, profile_of, spectrum_of
from parakin.runs.stiffness import radial_diffusion
from parakin.simulation import reach
from parakin.simulation.coarsening import Coarsening, widest_spacing
from parakin.simulation.grid_watch import Warnings
from parakin.species.exchange import forecast
from parakin.stepping.cell_solver import METHODS
from parakin.support.arrays import Array
from parakin.terms.physics import Physics

# Fine detail lasts longest away from the middle of f, where the diffusion is only this share of its mean.
_DIFFUSION_OF_DETAIL = 0.35
_SPEEDS_ON_THE_WAY = 48  # at which the pace of a tail is found
_HASTE_OF_A_TAIL = 2.0  # so that a cube is forecast to grow too early, and its memory is not missed
_STEEPEST = 20.0  # the most by which log f is taken to fall from node to node

_FILLING = Counts(findings=10, local_evaluations=60)  # steps grow threefold from an instant, as a species fills

_Reaches = Callable[[float], Array]  # those of the species, at a time


@dataclass(frozen=True)
class Period:
    """A part of a run in which the cubes and the ratio stay."""

    points: tuple[int, ...]  # of each species' cube
    coarsening: int
    counts: Counts
    checks_spectrum: bool

    def cut(self, whole: Cut) -> Cut:
        """Many ranks may need larger cubes, to have some nodes each."""
        if self.points == _points(whole):
            return whole
        speeds = [(points - 1) // 2 * box.spacing for points, box in zip(self.points, whole.boxes, strict=True)]
        return reach.cut_to(whole, speeds)


def periods_of(problem: Problem, physics: Physics, boxes: Sequence[Box], schedule: Schedule) -> list[Period]:
    """Nothing is known of a start from a file, so it gets no savings but a ratio that the case gives."""
    whole = Cut(tuple(boxes), problem.case.space, 1, margin=problem.scheme.layers)
    if any(member.path for member in problem.members):
        counts = timeline_of(problem, physics, boxes, schedule).counts() if problem.gives_fluids else Counts(0, 0)
        return [Period(_points(whole), physics.coarsening, counts, checks_spectrum=physics.coarsening > 1)]

    cells = [_extreme_cells(problem, member) for member in problem.members]
    cut, profiles = _first_cut(problem, whole, cells)
    timeline = _with_filling(problem, timeline_of(problem, physics, cut.boxes, schedule))
    ratios = _Ratios(problem, physics, cut, cells)
    in_intervals = [(_points(cut), ratios.at(0.0, cut, physics.coarsening))] * len(timeline.ends)
    if not problem.case.space:  # in space, streaming brings back what collisions smooth away
        reaches = _reaches(problem, physics, cut, profiles)
        in_intervals = _in_intervals(problem, timeline, (cut, in_intervals[0][1]), reaches, ratios)

    periods: list[Period] = []
    done = 0
    for (points, ratio), alike in itertools.groupby(in_intervals):
        stop = done + len(list(alike))
        findings, local_evaluations = timeline.counts(done, stop)
        if periods:  # the integrator finds the coefficients of its history again
            findings += METHODS[problem.case.time.method].remembered_states
        periods.append(Period(points, ratio, Counts(findings, local_evaluations), ratios.are_checked))
        done = stop
    return periods


def _with_filling(problem: Problem, timeline: Timeline) -> Timeline:
    """With the short first steps that an empty species takes, under the default method."""
    if not (problem.starts_empty and problem.case.time.method == "adaptive" and problem.case.has_collisions):
        return timeline
    at_the_start = np.arange(len(timeline.ends)) == 0
    findings = timeline.findings + _FILLING.findings * at_the_start
    return Timeline(timeline.ends, findings, timeline.local_evaluations + _FILLING.local_evaluations * at_the_start)


def _in_intervals(
    problem: Problem, timeline: Timeline, first: tuple[Cut, int], reaches: _Reaches | None, ratios: "_Ratios"
) -> list[tuple[tuple[int, ...], int]]:
    """The cubes and the ratio in each interval. They change only between steps."""
    cut, ratio = first
    steps = np.floor(timeline.findings.cumsum()).astype(int).tolist()
    found = [(_points(cut), ratio)]
    for time, (before, after) in zip(timeline.ends[:-1], itertools.pairwise([0, *steps]), strict=False):
        while reaches and after > before and (wider := _holding(problem, cut, reaches(time))) != cut:
            cut = wider
        if any(map(ratios.coarsening.is_due, range(before, after))):
            ratio = ratios.at(time, cut, ratio)
        found.append((_points(cut), ratio))
    return found


def _points(cut: Cut) -> tuple[int, ...]:
    return tuple(max(box.shape) for box in cut.boxes)


def _extreme_cells(problem: Problem, member: Member) -> list[Shape]:
    """A species' start in its coldest cell, and in the one that reaches furthest."""
    moments = Moments.expected(member.shape, problem.case.space or ONE_CELL)
    thermal_reach = reach.maxwellian_reach(problem.scheme, np.zeros((1, 3)), np.ones(1))
    reaches = abs(moments.flow).max(axis=1) + thermal_reach * np.sqrt(moments.temperature)
    extremes = {int(moments.temperature.argmin()), int(reaches.argmax())}
    changes = [{"temperature": float(moments.temperature[n]), "drift": tuple(moments.flow[n])} for n in extremes]
    return [member.shape.model_copy(update=own) for own in changes]


# The cubes


def _first_cut(problem: Problem, whole: Cut, cells: Sequence[Sequence[Shape]]) -> tuple[Cut, list[Profile]]:
    """Also gives a profile of each species, unless the boxes follow them."""
    if not problem.can_narrow:
        return whole, []
    scheme = problem.scheme
    speeds = []
    profiles = []
    for box, shapes in zip(whole.boxes, cells, strict=True):
        of_cells = [profile_of(shape, box) for shape in shapes]
        furthest = max(profile.reach(scheme.negligible) for profile in of_cells)
        flows = np.array([shape.drift for shape in shapes])
        of_maxwellians = reach.maxwellian_reach(scheme, flows, np.array([shape.temperature for shape in shapes]))
        speed = reach.with_room(scheme, furthest, of_maxwellians) + reach.edge_layers(scheme) * box.spacing
        speeds.append(min(speed, box.length))
        profiles.append(of_cells[0])
    return reach.cut_to(whole, speeds), profiles


def _holding(problem: Problem, cut: Cut, reaches: Array) -> Cut:
    """The next cubes, if any species has come to the edge of its own."""
    layers = reach.edge_layers(problem.scheme)
    edges = [((box.points - 1) // 2 - layers + 1) * box.spacing for box in cut.boxes]
    return reach.wider_cut(cut, np.where(reaches > edges, 2.0, 0.0))


def _reaches(problem: Problem, physics: Physics, cut: Cut, profiles: Sequence[Profile]) -> _Reaches | None:
    """None if the cubes cannot change. Species that are driven or mixed are taken to fill their Maxwellians at once."""
    if not (cut.is_narrowed and physics.acts_in_cells):
        return None
    if physics.is_isolated:
        times, speeds = _way_of_the_tail(problem, physics, profiles[0], cut.boxes[0].spacing)
        return lambda time: np.interp([time], times, speeds)
    fluids_at = forecast(problem.plasma, problem.fluids, problem.case.time.end)

    def of_maxwellians(time: float) -> Array:
        now = fluids_at(time)
        speeds = np.zeros(len(cut.boxes))
        for a in problem.plasma.moving:
            speeds[a] = reach.maxwellian_reach(problem.scheme, now.flows[[a]], now.variances[[a]])
        return speeds

    return of_maxwellians


def _way_of_the_tail(problem: Problem, physics: Physics, profile: Profile, spacing: float) -> tuple[Array, Array]:
    """Some times, and the reach of a lone species at each.

    Where f = exp(-S), a contour moves out at D (dS/dv - v / variance). The tail is taken for that of a Gaussian.
    Hops between nodes spread it faster than that, if S changes by much from one to the next.
    """
    assert physics.kernel
    start = problem.members[0].shape
    share = problem.scheme.negligible
    drift = max(map(abs, start.drift))
    first = max(profile.reach(share) - drift, 0.0) + spacing / 2  # the contour lies between two nodes
    centre = min(max(2 * (profile.reach(share**0.25) - drift) - first, 0.0), first)
    last = math.sqrt(-2 * math.log(share) * start.temperature)
    if not first < last:
        return np.zeros(1), np.array([drift + first])
    edges, step = np.linspace(first, last, _SPEEDS_ON_THE_WAY + 1, retstep=True)
    speeds = edges[1:] - step / 2
    slopes = -2 * math.log(share) / (speeds - centre)
    diffusion = _HASTE_OF_A_TAIL * radial_diffusion(physics.kernel, start.mass, start.temperature, speeds)
    half_steps = np.minimum(slopes * spacing, _STEEPEST) / 2
    paces = diffusion * (np.sinh(half_steps) / half_steps) ** 2 * (slopes - speeds / start.temperature)
    moves = np.logical_and.accumulate(paces > 0)
    times = np.concatenate([[0.0], np.cumsum(step / paces[moves])])
    return times, drift + edges[: len(times)]


# The ratios


def _in_a_cube(shape: Shape, box: Box) -> tuple[Shape, Box]:
    """A start and a cube that have about the same spectrum as it has in its box."""
    if box.is_cube:
        return shape, box
    points = round(box.longest / box.widest_spacing)
    return shape.model_copy(update={"drift": (0.0, 0.0, 0.0)}), Box.cube(points, points * box.widest_spacing)


class _Ratios:
    """What the solver's `Coarsening` would choose, as diffusion takes each spectrum towards its Maxwellian's."""

    def __init__(self, problem: Problem, physics: Physics, cut: Cut, cells: Sequence[Sequence[Shape]]) -> None:
        fluids = problem.fluids
        tolerance = problem.integration(physics, fluids).tolerance
        self.coarsening = Coarsening(problem, tolerance, Warnings(MPI.COMM_SELF))
        self._coldest = min(shape.temperature for shapes in cells for shape in shapes)
        self._samples: list[tuple[Spectrum | None, float, float]] = []
        given = self.coarsening.given
        self.are_checked = given > 1 if given else self.coarsening.may_serve(cut, self._coldest)
        if given or not self.are_checked:
            return
        rates = np.where(problem.plasma.fixed, 0.0, physics.collision_rates(fluids))
        for box, shapes, rate in zip(cut.boxes, cells, rates, strict=True):
            self._samples += [(spectrum_of(*_in_a_cube(shape, box)), shape.temperature, rate) for shape in shapes]

    def at(self, time: float, cut: Cut, present: int) -> int:
        if self.coarsening.given:
            return self.coarsening.given
        ratios = self.coarsening.candidates(cut, self._coldest, present)
        if not len(ratios):
            return 1
        worst = np.zeros(len(ratios))
        for spectrum, variance, rate in self._samples:
            if spectrum is None:
                return 1
            power = _smoothed(spectrum, variance, rate * time)
            errors = coarse_errors(power, spectrum.length, variance, ratios * widest_spacing(cut))
            worst = np.maximum(worst, errors)
        return self.coarsening.chosen(self.coarsening.factor * worst, present)


def _smoothed(spectrum: Spectrum, variance: float, collision_times: float) -> Array:
    count = len(spectrum.power)
    squares = variance * wavenumbers_in(spectrum.length, count) ** 2
    left = np.exp(-2 * _DIFFUSION_OF_DETAIL * collision_times * squares)
    return np.asarray(left * spectrum.power + (1 - left) * maxwellian_power(spectrum.length, count, variance))
