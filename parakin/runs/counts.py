"""How many convolutions and local evaluations a run will take, estimated from its case.

Times are in collision times, and velocities in thermal speeds. Accuracy sets the steps, which lengthen as the start's
fine detail and then its departure from the Maxwellian fade. Stiffness, which grows as 1/h^2, sets the stages of each.
The constants are fitted to small runs; `python benchmarks/projection.py counts` shows how well they still fit.
"""

import math
from typing import NamedTuple

import numpy as np

from parakin.case.settings import Case
from parakin.collision.settling import AGES
from parakin.kernels.base import Expansion, Kernel, projected_square
from parakin.kernels.pace import collision_rate
from parakin.plasma.distributions import Shape
from parakin.simulation.cells import NEGLIGIBLE
from parakin.simulation.engine import discretisation
from parakin.stepping import chebyshev, multirate
from parakin.stepping.stages import stages_for
from parakin.support.arrays import Array
from parakin.vlasov.midpoint import FOR_EVER, first_substep


class Control(NamedTuple):
    """A controller takes `steps` * tolerance^(-1 / order) steps while its time scale grows by a factor e."""

    steps: float
    order: int
    fades: float  # the time after which the steps lengthen faster than that


# The Chebyshev method; and the multirate method's steps, and the Chebyshev steps within them.
CHEBYSHEV, OUTER, INNER = Control(0.78, 3, 4.0), Control(0.54, 4, 100.0), Control(0.78, 3, 40.0)
LENGTHENING = 2.0  # the multirate method's fewest steps, even at equilibrium, while the time grows by a factor e
SMOOTHING = 0.3  # the first time scale, for a start with no detail finer than the thermal speed
# On a coarse grid the log form is stiffest in the steep tails, until collisions have filled them.
TAILS, TAILS_FILL = 40.0, 3.0
SETTLES = 100.0
PRODUCTS, PRODUCTS_FOR_STIFFNESS = 12.0, 15.0  # in an implicit step
_STABLE = 0.65  # times the square of the stages, over the stiffness, is the longest step
_REACH, _SAMPLES, _INTERVALS = 4.5, 64, 200


class Counts(NamedTuple):
    convolutions: int
    local_evaluations: int


def forced_steps(case: Case, longest: float = math.inf) -> int:
    """The fewest that land on the output times."""
    longest = min(longest, case.time.step or case.time.end, case.output.moments_every or math.inf)
    return int(np.maximum(np.ceil(np.diff(case.output_times()) / longest - 1e-6), 1).sum())


def expected_counts(case: Case, start: Shape, kernel: Kernel, expansion: Expansion) -> Counts:
    time, rate = case.time, collision_rate(expansion, start.mass, start.temperature)
    forced = forced_steps(case)
    end = rate * (kernel.onset.collision_time(time.end) if kernel.onset else time.end)
    if time.method == "euler" or not 0 < end < math.inf:
        return Counts(forced, 0)
    if time.chooses_steps and end / forced > AGES:  # once f is its Maxwellian, the rest is skipped
        end, forced = SETTLES, 1

    spacing = case.grid.spacing / math.sqrt(start.temperature)
    departure, sharpness = departure_and_sharpness(start, spacing)
    # A run is cut into intervals, each of which holds some fraction of a step, or many.
    scale = SMOOTHING / sharpness
    edges = scale * np.expm1(np.linspace(0, math.log1p(end / scale), _INTERVALS + 1))
    times, spans = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    least = forced * spans / end
    stiffness = np.full_like(times, _stiffness(case, start, kernel) / rate)
    if time.method == "implicit":
        products = PRODUCTS + PRODUCTS_FOR_STIFFNESS * np.sqrt(stiffness * end / forced)
        return Counts(round(float(least @ products)), 0)
    if case.scheme.form == "log":
        stiffness *= 1 + TAILS * departure ** (1 / 3) * min(spacing, 1) ** 2 / (1 + times / TAILS_FILL) ** 2

    def steps(control: Control, tolerance: float, landing_on: Array) -> Array:
        free = control.steps * (departure / tolerance) ** (1 / control.order) * spans / (times + scale)
        return np.maximum(free / (1 + times / control.fades) + landing_on / 2, landing_on)

    def stages(steps: Array, most: int) -> float:
        steps = np.maximum(steps, spans * stiffness / (_STABLE * most**2))
        each = zip(steps, spans, stiffness, strict=True)
        return sum(count * len(stages_for(span / count, fastest, 1.0, most).rows) for count, span, fastest in each)

    if time.method == "chebyshev":
        return Counts(1 + round(stages(steps(CHEBYSHEV, time.tolerance, least), chebyshev.MAX_STAGES)), 0)
    outer = np.maximum(steps(OUTER, time.tolerance, least), LENGTHENING * spans / (times + 1))
    inner = steps(INNER, multirate.INNER_SHARE * time.tolerance, outer)
    return Counts(1 + round(outer.sum()), round(outer.sum() + stages(inner, multirate.MAX_STAGES)))


def counts_in_a_cell(case: Case, start: Shape, kernel: Kernel, steps: int, rate: float) -> Counts:
    """Over a run in space whose cells stay near their Maxwellians. `rate` is their highest collision rate."""
    step = case.time.end / steps
    if rate * step < NEGLIGIBLE or (rate * step > FOR_EVER and case.time.method == "adaptive"):
        return Counts(0, 0)
    pieces = math.ceil(math.log(1 + 2 * step / first_substep(step, rate), 3))  # each is three times the last
    stages = pieces * len(stages_for(step / pieces, _stiffness(case, start, kernel), rate, multirate.MAX_STAGES).rows)
    each = {"adaptive": (1, 1 + stages), "chebyshev": (1 + stages, 0), "euler": (1, 0), "implicit": (PRODUCTS, 0)}
    return Counts(*(round(steps * count) for count in each[case.time.method]))


def departure_and_sharpness(start: Shape, spacing: float) -> tuple[float, float]:
    """The L1 distance from the Maxwellian, and the mean square slope of log f over the Maxwellian's."""
    nodes, step = np.linspace(-_REACH, _REACH, _SAMPLES, retstep=True)
    (x, y, z), speed = np.ix_(nodes, nodes, nodes), math.sqrt(start.variance())
    f, maxwellian = start.on_cells(speed * x, speed * y, speed * z, speed * spacing), np.exp(-(x**2 + y**2 + z**2) / 2)
    if not f.sum() > 0:  # so thin that it passes between the samples
        return 2.0, 4 / step**2
    f = np.maximum(f, 0) / f.sum()
    slopes = sum(np.sum(np.diff(np.sqrt(f), axis=axis) ** 2) for axis in range(3)) * 4 / (3 * step**2)
    return float(abs(f - maxwellian / maxwellian.sum()).sum()), max(float(slopes), 1.0)


def _stiffness(case: Case, start: Shape, kernel: Kernel) -> float:
    """The fastest decay rate near the Maxwellian, in the case's units: the largest trace of A, over h^2."""
    thermal, corner = math.sqrt(start.temperature), math.sqrt(3) * case.grid.length / 2
    if case.scheme.form == "log":  # below its floor nothing moves
        corner = min(corner, thermal * math.sqrt(-2 * math.log(case.scheme.floor)))
    cosines, on_cosines = np.polynomial.legendre.leggauss(8)
    partners = (np.arange(16) + 0.5) * _REACH / 16
    weights = np.outer(partners**2 * np.exp(-(partners**2) / 2), on_cosines)
    a, b, cosine = np.meshgrid(np.linspace(0, corner, 9), thermal * partners, cosines, indexing="ij")
    u = np.sqrt(a**2 + b**2 - 2 * a * b * cosine)
    sigma, tau = kernel.sigma_and_tau(u, a, b)
    trace = start.mass * np.tensordot(2 * sigma + tau * projected_square(u, a, b), weights / weights.sum())
    return float(trace.max() * (2 * np.abs(discretisation(case).derivative(case.grid.spacing)).sum()) ** 2)
