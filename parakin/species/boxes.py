"""A box for each species: one that holds it for as long as its points allow, and shared where that costs little."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context

import numpy as np

from parakin.plasma.composition import Composition
from parakin.plasma.distributions import Shape
from parakin.plasma.fluids import Fluids
from parakin.plasma.outline import Bulk, Outline, trace
from parakin.species.exchange import forecast
from parakin.support.arrays import Array

# Of its peak, at the edge of a new box. A run warns at `EDGE_SHARE`; the rest is for tails that overshoot on the way.
HELD_SHARE = 3e-6
EDGE_SHARE = 1e-5
THERMAL_REACH = math.sqrt(-2 * math.log(HELD_SHARE))  # in thermal speeds
_GROWTH = 1.2  # the most room that a box has for what is to come
MOST_OVERSIZE = 1.25  # a box may be this much longer than is wanted, if that lets it be shared or spares it a move
# The edge is a number of layers, so it is thicker on a coarser grid. Finer grids than this keep its box.
_FULL_POINTS = 32
_SAMPLES = 97  # along each axis of a start
_TIMES = 400  # at which a forecast is looked at


def maxwellian_reach(flows: Array, variances: Array | float) -> Array:
    """The largest component of a velocity at which each of some Maxwellians is not negligible."""
    return np.asarray(abs(flows).max(axis=-1) + THERMAL_REACH * np.sqrt(variances))


def maxwellian_limits(flow: Array, variance: float, share: float = HELD_SHARE) -> Array:
    """[axis, end]: where a Maxwellian falls below this share of its peak."""
    return np.asarray(flow[:, None] + math.sqrt(-2 * math.log(share) * variance) * np.array([-1, 1]))


def reach_of(shape: Shape) -> float:
    """The largest component of a velocity at which a start is not negligible."""
    nodes = shape.reach() * np.linspace(-1, 1, _SAMPLES)
    outline = trace(lambda i: shape.profile(nodes[i], nodes[:, None], nodes[None, :]), [nodes] * 3)
    if shape.type == "maxwellian" or not outline.has_mass:
        return max(map(abs, shape.drift)) + THERMAL_REACH * math.sqrt(shape.temperature)
    return float(abs(np.array(shape.drift)[:, None] + shape.stretch * outline.limits(HELD_SHARE)).max())


def reach_in(outline: Outline) -> float:
    """The same for values on nodes, and for the Maxwellian that they end at."""
    return max(float(abs(outline.limits(HELD_SHARE)).max()), reach_of_bulk(outline.bulk()))


def reach_of_bulk(bulk: Bulk) -> float:
    return float(maxwellian_reach(bulk.mean, bulk.temperature))


def inner_share(points: int, layers: int) -> float:
    """From the centre of a box to its edge, over its length."""
    return 0.5 - (layers + 1) / min(points, _FULL_POINTS)


def coming_growth(plasma: Composition, now: Fluids, span: float) -> Array:
    """By how much each species will spread within `span`, up to what one box should allow for."""
    if not (span > 0 and (plasma.logarithms.any() or plasma.applied_field.any())):
        return np.ones(len(plasma.names))
    to_come = map(forecast(plasma, now, span), span * np.geomspace(1e-15, 1, _TIMES))
    furthest = np.max([maxwellian_reach(fluids.flows, fluids.variances) for fluids in to_come], axis=0)
    return np.clip(furthest / maxwellian_reach(now.flows, now.variances), 1, _GROWTH)


def with_room(lengths: Array, growth: Array, widths: Array, points: Sequence[int]) -> Array:
    """The lengths with room for their growth, unless that would make a spacing exceed the width of its species."""
    longest = widths * np.array(points)
    return np.maximum(lengths, np.minimum(lengths * growth, longest))


def shared_lengths(wanted: Array, points: Sequence[int], is_given: Array) -> list[float]:
    """Lengths that were given stay. Any other takes a slightly larger one of its points, if there is one."""
    lengths = [float(x) if given else rounded_up(x) for x, given in zip(wanted, is_given, strict=True)]
    order = sorted(range(len(lengths)), key=lambda n: -lengths[n])
    for place, n in enumerate(order):
        longer = [lengths[m] for m in order[:place] if points[m] == points[n]]
        near = [length for length in longer if length <= MOST_OVERSIZE * lengths[n]]
        if near and not is_given[n]:
            lengths[n] = min(near)
    return lengths


def rounded_up(length: float) -> float:
    """To three digits, so that round-off does not change it with the rank count, or between the jobs of a run."""
    return float(Context(prec=3, rounding=ROUND_CEILING).create_decimal(f"{length:.8g}"))
