"""grid.length = "auto": a box that holds the start and the Maxwellian that it ends at."""

import math
from decimal import ROUND_CEILING, Context
from pathlib import Path

import numpy as np

from parakin.case.settings import Case
from parakin.case.start import file_kind, particle_bulk
from parakin.plasma.distributions import Shape
from parakin.plasma.grid import FittedLength
from parakin.plasma.outline import Bulk, Outline, trace
from parakin.plasma.space import Space, Wave
from parakin.storage.stored_field import open_field
from parakin.storage.trajectory import open_trajectory
from parakin.support.arrays import Array
from parakin.support.errors import InputError

# The edge is a number of layers, so it is thicker on a coarser grid. The box allows for that of this many points,
# whatever the case's own, so that the grids of a study share it.
_FEWEST_POINTS = 24
_SHARE_OF_PEAK = 3e-6  # a run warns at 1e-5; the rest is for tails that overshoot on the way
_SAMPLES = 129
_PARTICLE_SPREAD = 1.5  # in cells
_CELLS = 4  # in a wave; its crest and its trough are among them
_FLOW, _HEATING = 0.4, 0.1  # for each e-folding of the pressure, as in a shock tube


def fitted_length(case: Case, name: str) -> FittedLength:
    """Rounded up to three digits, so that round-off does not change it between the jobs of a run."""
    try:
        length = _length(case)
        if not 1e-100 <= length <= 1e100:
            raise InputError(f"the box would be {length:.3g} long, outside 1e-100 to 1e100; choose other units")
    except InputError as error:
        raise type(error)(f'{name}: grid.length = "auto": {error}') from None
    return FittedLength(Context(prec=3, rounding=ROUND_CEILING).create_decimal(f"{length:.10g}"))


def _length(case: Case) -> float:
    inside = 0.5 - (case.scheme.order // 2 + 1) / _FEWEST_POINTS  # from the centre to the edge, over the length
    if isinstance(case.initial, Shape):
        return _shape_reach(_widest(case.initial, case.space) if case.space else case.initial) / inside
    if case.space:
        raise InputError("a start from a file is taken on the grid that it was made on; give that length")
    path = Path(case.initial.file)
    kind = file_kind(path)
    if kind in ("npy", "npz"):
        raise InputError(f"{path} holds values but not their velocities; give the length of the box they were made on")
    if kind == "trajectory":
        velocities = open_trajectory(path).velocities(0)
        final = _maxwellian_reach(_warm(particle_bulk(velocities), path))
        return max(final / inside, abs(velocities).max() / (inside - _PARTICLE_SPREAD / _FEWEST_POINTS))
    with open_field(path, case.grid.box) as field:
        outline = field.outline()
    if not outline.has_mass:
        raise InputError(f"{path} has no positive mass")
    bulk = _warm(outline.bulk(), path)
    return max(_maxwellian_reach(bulk), abs(_span(outline, bulk.temperature)).max()) / inside


def _widest(shape: Shape, space: Space) -> Shape:
    """The hottest and fastest that a cell is likely to get, once pressure and charge have set the plasma moving."""
    density, temperature, drifts = shape.along(space.model_copy(update={"cells": _CELLS * (shape.wave or Wave()).mode}))
    pressure, flow = density * temperature, abs(drifts).max(axis=0)
    contrast, hottest = math.log(pressure.max() / pressure.min()), float(temperature.max())
    flow[0] += _FLOW * contrast * math.sqrt(hottest)
    if space.field:  # a cold plasma's oscillation
        k = space.wavenumber(shape.wave.mode if shape.wave and not shape.step else 1)
        flow[0] += np.ptp(density) / 2 / math.sqrt(shape.mass) / k
    hottest *= math.exp(_HEATING * contrast + np.ptp(drifts[:, 0]) / 3 / math.sqrt(hottest))
    return shape.model_copy(update={"temperature": hottest, "drift": tuple(flow)})


def _shape_reach(shape: Shape) -> float:
    nodes = shape.reach() * np.linspace(-1, 1, _SAMPLES)
    outline = trace(lambda i: shape.profile(nodes[i], nodes[:, None], nodes[None, :]), nodes)
    drift = np.array(shape.drift)
    final = _maxwellian_reach(Bulk(shape.mass, drift, shape.temperature))
    if not outline.has_mass:  # so thin that the samples missed it, and then it lies well inside its Maxwellian
        return final
    return max(final, abs(drift[:, None] + shape.stretch * _span(outline, shape.variance())).max())


def _span(outline: Outline, temperature: float) -> Array:
    """A start's tails outlast its peak, so they must be small beside the final peak too."""
    final_peak = outline.sums[0].sum() * (outline.spacing / math.sqrt(2 * math.pi * temperature)) ** 3
    return outline.span(_SHARE_OF_PEAK * min(outline.maxima.max(), final_peak))


def _maxwellian_reach(bulk: Bulk) -> float:
    return abs(bulk.mean).max() + math.sqrt(-2 * math.log(_SHARE_OF_PEAK) * bulk.temperature)


def _warm(bulk: Bulk, path: Path) -> Bulk:
    if not bulk.temperature > 0:
        raise InputError(f"{path} has no spread of velocities to fit a box to")
    return bulk
