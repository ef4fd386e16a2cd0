"""A box for each species: one that holds it for as long as its points allow, and shared where that costs little."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context

import numpy as np

from parakin.plasma.coulomb import Composition
from parakin.plasma.distributions import Shape
from parakin.plasma.outline import Bulk, Outline, trace
from parakin.species.exchange import Fluids, forecast
from parakin.support.arrays import Array

HELD_SHARE = 3e-6  # of its peak, at the edge of a new box
_REACH = math.sqrt(-2 * math.log(HELD_SHARE))  # in thermal speeds
_GROWTH = 1.2  # the most room that a box has for what is to come
MOST_OVERSIZE = 1.25  # a box may be this much longer than is wanted, if that lets it be shared or spares it a move
# The edge is a number of layers, so it is thicker on a coarser grid. Finer grids than this keep its box.
_FULL_POINTS, _SAMPLES, _TIMES = 32, 97, 400


def maxwellian_reach(fluids: Fluids) -> Array:
    return abs(fluids.flows).max(axis=1) + _REACH * np.sqrt(fluids.variances)


def reach_of(shape: Shape) -> float:
    """The largest component of a velocity at which a start is not negligible."""
    nodes = shape.reach() * np.linspace(-1, 1, _SAMPLES)
    outline = trace(lambda i: shape.profile(nodes[i], nodes[:, None], nodes[None, :]), nodes)
    if shape.type == "maxwellian" or not outline.has_mass:
        return max(map(abs, shape.drift)) + _REACH * math.sqrt(shape.temperature)
    span = outline.span(HELD_SHARE * outline.maxima.max()) + outline.spacing / 2 * np.array([1, -1])
    return float(abs(np.array(shape.drift)[:, None] + shape.stretch * span).max())


def reach_in(outline: Outline) -> float:
    """The same for values on nodes, and for the Maxwellian that they end at."""
    bulk, span = outline.bulk(), outline.span(HELD_SHARE * outline.maxima.max())
    return max(float(abs(span).max()) - outline.spacing / 2, reach_of_bulk(bulk))


def reach_of_bulk(bulk: Bulk) -> float:
    return float(maxwellian_reach(Fluids(bulk.mean[None], np.array([bulk.temperature])))[0])


def inner_share(points: int, layers: int) -> float:
    """From the centre of a box to its edge, over its length."""
    return 0.5 - (layers + 1) / min(points, _FULL_POINTS)


def coming_growth(plasma: Composition, now: Fluids, span: float) -> Array:
    """By how much each species will spread within `span`, up to what one box should allow for."""
    if not span > 0:
        return np.ones(len(plasma.names))
    at, times = forecast(plasma, now, span), span * np.geomspace(1e-15, 1, _TIMES)
    return np.clip(np.max([maxwellian_reach(at(time)) for time in times], axis=0) / maxwellian_reach(now), 1, _GROWTH)


def with_room(lengths: Array, growth: Array, widths: Array, points: Sequence[int]) -> Array:
    """The lengths with room for their growth, unless that would make a spacing exceed the width of its species."""
    longest = widths * np.array(points)
    return np.maximum(lengths, np.minimum(lengths * growth, longest))


def shared_lengths(wanted: Array, points: Sequence[int], is_given: Array) -> list[float]:
    """Lengths that were given stay. Any other takes a slightly larger one of its points, if there is one."""
    lengths = [float(x) if given else _rounded_up(x) for x, given in zip(wanted, is_given, strict=True)]
    order = sorted(range(len(lengths)), key=lambda n: -lengths[n])
    for place, n in enumerate(order):
        longer = [lengths[m] for m in order[:place] if points[m] == points[n]]
        near = [length for length in longer if length <= MOST_OVERSIZE * lengths[n]]
        if near and not is_given[n]:
            lengths[n] = min(near)
    return lengths


def _rounded_up(length: float) -> float:
    """To three digits, so that round-off does not change it with the rank count."""
    return float(Context(prec=3, rounding=ROUND_CEILING).create_decimal(f"{length:.8g}"))
