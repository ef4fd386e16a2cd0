"""How far a formula reaches in velocity, and how sharp it is."""

from typing import NamedTuple

import numpy as np

from parakin.collision.coarse_error import power_of_lines
from parakin.plasma.distributions import Shape
from parakin.plasma.fitting import joined, width_from_spectrum
from parakin.plasma.outline import trace
from parakin.plasma.space import Space, Wave
from parakin.species.boxes import HELD_SHARE, maxwellian_limits
from parakin.support.arrays import Array

_SAMPLES = 97  # along each axis of a formula
_SHARPEST = 0.25  # of the width that a formula gives; a jump is as sharp as any grid, and collisions soon round it off
_CELLS = 4  # in a wave; its crest and its trough are among them


class Extent(NamedTuple):
    limits: Array  # [axis, end]: the ends of its tails
    width: float  # the standard deviation of its sharpest feature


def extent_of(shape: Shape, space: Space | None, order: int) -> Extent:
    """In space, over all the cells. `order` is that of the scheme."""
    limits, width = _of_profile(shape, order)
    temperatures = np.array([shape.temperature])
    drifts = np.array([shape.drift])
    if space:  # a few cells have the crest and the trough, so that the runs of a study in cells share their boxes
        _, temperatures, drifts = shape.along(space.model_copy(update={"cells": _CELLS * (shape.wave or Wave()).mode}))
    stretches = np.sqrt(temperatures / shape.variance())
    of_cells = [drift[:, None] + stretch * limits for drift, stretch in zip(drifts, stretches, strict=True)]
    return Extent(joined(*of_cells), float(stretches.min() * width))


def _of_profile(shape: Shape, order: int) -> Extent:
    """In the formula's own units."""
    of_a_maxwellian = maxwellian_limits(np.zeros(3), shape.variance())
    if shape.type == "maxwellian":
        return Extent(of_a_maxwellian, shape.width())
    nodes, spacing = np.linspace(-shape.reach(), shape.reach(), _SAMPLES, retstep=True)
    values = shape.on_cells(nodes[:, None, None], nodes[:, None], nodes, float(spacing))
    outline = trace(values.__getitem__, [nodes] * 3)
    if not outline.has_mass:  # so thin that the samples missed it, and then it lies well inside its Maxwellian
        return Extent(of_a_maxwellian, shape.width())
    lines = (np.moveaxis(values, axis, -1).reshape(-1, _SAMPLES) for axis in range(3))
    sharpest = min(width_from_spectrum(power_of_lines(own), _SAMPLES * spacing, order) for own in lines)
    return Extent(outline.limits(HELD_SHARE), float(np.clip(sharpest, _SHARPEST * shape.width(), shape.width())))
