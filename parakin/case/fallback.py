"""A species takes a fitted box unasked if no cube on its points can hold it, as with a cold beam."""

import math

import numpy as np

from parakin.case.species import SpeciesCase
from parakin.plasma.distributions import Shape
from parakin.plasma.fitting import Fitting
from parakin.plasma.space import Space
from parakin.species import boxes
from parakin.terms.source import Source

# Widths of f over the spacing. Below this, no run gets past its first steps, since collisions make f ring.
UNRESOLVED = 0.45


def narrowest_width(shape: Shape, space: Space | None) -> float:
    """The standard deviation of a start's sharpest feature, in its coldest cell."""
    coldest = float(shape.along(space)[1].min()) if space else shape.temperature
    return shape.width() * math.sqrt(coldest / shape.variance())


def fallback_of(case: SpeciesCase, name: str) -> Fitting | None:
    """Only a flow counts as a cause. With too few points even for f at rest, the case has a slip, and is refused."""
    own = case.species[name]
    shapes = [own.shape, *(term.shape() for term in own.terms.values() if isinstance(term, Source))]
    if own.length or not (isinstance(own.initial, Shape) and all(shape.width_is_thermal for shape in shapes)):
        return None
    at_rest = [boxes.THERMAL_REACH * shape.width() * shape.stretch for shape in shapes]
    flows = [max(map(abs, shape.drift)) + getattr(shape, "mach", 0) * shape.stretch for shape in shapes]
    widest_spacing = min(narrowest_width(shape, case.space) for shape in shapes) / UNRESOLVED
    points = case.points[name]
    furthest = boxes.inner_share(points, case.discretisation.layers) * points * widest_spacing
    return Fitting(is_fallback=True) if max(at_rest) < furthest < np.add(at_rest, flows).max() else None
