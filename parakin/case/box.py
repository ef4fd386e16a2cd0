"""grid.length = "auto": a box that holds the start, any source, and the Maxwellians that they lead to."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from parakin.case.settings import Case
from parakin.case.start import file_kind, particle_bulk
from parakin.plasma.distributions import Maxwellian, Shape, Start
from parakin.plasma.grid import FittedLength
from parakin.plasma.outline import Bulk, Outline, trace
from parakin.plasma.space import Space, Wave
from parakin.species.boxes import HELD_SHARE, inner_share, reach_of_bulk, rounded_up
from parakin.storage.stored_field import open_field
from parakin.storage.trajectory import open_trajectory
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.terms.loss import Loss

# The edge is a number of layers, so it is thicker on a coarser grid. The box allows for that of this many points,
# whatever the case's own, so that the grids of a study share it.
_FEWEST_POINTS = 24
_SAMPLES = 129
_MIXTURES = 9  # of a start with its source, that are looked at
_PARTICLE_SPREAD = 1.5  # in cells
_CELLS = 4  # in a wave; its crest and its trough are among them
# For each e-folding of the pressure, as in a shock tube: the flow in thermal speeds, and the e-foldings of heating.
_FLOW = 0.4
_HEATING = 0.1


def start_in_reduced_units(case: Case) -> Start | Shape:
    """The case's own; or for an empty plasma, a trace of its source."""
    if not isinstance(case.initial, Shape) or case.initial.mass:
        return case.initial
    if not (case.source and case.source.rate):
        raise InputError("initial.mass is 0, but only a plasma with a [source] may start empty; give it one, or a mass")
    return case.source.trace()


def fitted_length(case: Case, name: str) -> FittedLength:
    """The length for a case in reduced units. `name` is that of its source, for any error."""
    try:
        start = start_in_reduced_units(case)
        terms = (case.source.shape() if case.source else None, case.loss)
        push = furthest_push(case.applied_field, case.magnetic_field, case.time.end)
        length = driven_length(_length(case, start), start, *terms, push, case)
        if not 1e-100 <= length <= 1e100:
            raise InputError(f"the box would be {length:.3g} long, outside 1e-100 to 1e100; choose other units")
    except InputError as error:
        raise type(error)(f'{name}: grid.length = "auto": {error}') from None
    return FittedLength(rounded_up(length))


def length_for_a_formula(shape: Shape, space: Space | None, order: int, plasma_frequency: float) -> float:
    """The length of a box that holds a lone species from its start on."""
    return _shape_reach(_widest(shape, space, plasma_frequency) if space else shape) / fitted_inner_share(order)


def furthest_push(acceleration: Sequence[float], gyrofrequency: Sequence[float], span: float) -> float:
    """The most that the fields add to a component of a lone species' flow. Across B that is twice the drift."""
    pushes = np.abs(acceleration) * span
    if strength := math.hypot(*gyrofrequency):
        is_across = np.equal(gyrofrequency, 0)
        pushes[is_across] = np.linalg.norm(np.array(acceleration)[is_across]) * min(span, 2 / strength)
    return float(pushes.max())


def driven_length(
    length: float, start: Start | Shape, source: Shape | None, loss: Loss | None, push: float, case: Case
) -> float:
    """From the length for a lone species' start, one that also holds what its source and the field make of it."""
    inside = fitted_inner_share(case.scheme.order)
    if source:
        others = _mixtures(start, source) if isinstance(start, Shape) else []
        length = max(length, *(_shape_reach(shape) / inside for shape in [source, *others]))
    accelerated = length + push / inside
    return min(accelerated, max(length, loss.reach / inside)) if loss else accelerated


def _mixtures(start: Shape, source: Shape) -> list[Shape]:
    """The Maxwellians that collisions make of the two, in any proportion."""
    slip = np.subtract(source.drift, start.drift)
    return [
        Maxwellian(
            temperature=(1 - share) * (start.temperature + share * slip @ slip / 3) + share * source.temperature,
            drift=tuple(start.drift + share * slip),
        )
        for share in np.linspace(0, 1, _MIXTURES)
    ]


def fitted_inner_share(order: int) -> float:
    """The way from the centre of the box to its edge, over its length."""
    return inner_share(_FEWEST_POINTS, order // 2)


def _length(case: Case, start: Start | Shape) -> float:
    if isinstance(start, Shape):
        return length_for_a_formula(start, case.space, case.scheme.order, math.sqrt(start.mass))
    inside = fitted_inner_share(case.scheme.order)
    if case.space:
        raise InputError("a start from a file is taken on the grid that it was made on; give that length")
    path = Path(start.file)
    kind = file_kind(path)
    if kind in ("npy", "npz"):
        raise InputError(f"{path} holds values but not their velocities; give the length of the box they were made on")
    if kind == "trajectory":
        velocities = open_trajectory(path).velocities(0)
        final = reach_of_bulk(_warm(particle_bulk(velocities), path))
        return max(final / inside, abs(velocities).max() / (inside - _PARTICLE_SPREAD / _FEWEST_POINTS))
    with open_field(path, case.grid.box) as field:
        outline = field.outline()
    if not outline.has_mass:
        raise InputError(f"{path} has no positive mass")
    bulk = _warm(outline.bulk(), path)
    return max(reach_of_bulk(bulk), abs(_span(outline, bulk.temperature)).max()) / inside


def _widest(shape: Shape, space: Space, plasma_frequency: float) -> Shape:
    """The hottest and fastest that a cell is likely to get, once pressure and charge have set the plasma moving."""
    density, temperature, drifts = shape.along(space.model_copy(update={"cells": _CELLS * (shape.wave or Wave()).mode}))
    pressure = density * temperature
    flow = abs(drifts).max(axis=0)
    contrast = math.log(pressure.max() / pressure.min())
    hottest = float(temperature.max())
    flow[0] += _FLOW * contrast * math.sqrt(hottest)
    if space.field:  # a cold plasma's oscillation
        k = space.wavenumber(shape.wave.mode if shape.wave and not shape.step else 1)
        flow[0] += np.ptp(density) / 2 / shape.mass * plasma_frequency / k
    hottest *= math.exp(_HEATING * contrast + np.ptp(drifts[:, 0]) / 3 / math.sqrt(hottest))
    return shape.model_copy(update={"temperature": hottest, "drift": tuple(flow)})


def _shape_reach(shape: Shape) -> float:
    nodes = shape.reach() * np.linspace(-1, 1, _SAMPLES)
    outline = trace(lambda i: shape.profile(nodes[i], nodes[:, None], nodes[None, :]), [nodes] * 3)
    drift = np.array(shape.drift)
    final = reach_of_bulk(Bulk(shape.mass, drift, shape.temperature))
    if not outline.has_mass:  # so thin that the samples missed it, and then it lies well inside its Maxwellian
        return final
    return max(final, abs(drift[:, None] + shape.stretch * _span(outline, shape.variance())).max())


def _span(outline: Outline, temperature: float) -> Array:
    """A start's tails outlast its peak, so they must be small beside the final peak too."""
    final_peak = outline.sums[0].sum() * (outline.spacings / math.sqrt(2 * math.pi * temperature)).prod()
    return outline.span(HELD_SHARE * min(outline.maxima.max(), final_peak))


def _warm(bulk: Bulk, path: Path) -> Bulk:
    if not bulk.temperature > 0:
        raise InputError(f"{path} has no spread of velocities to fit a box to")
    return bulk
