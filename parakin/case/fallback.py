"""A species takes a fitted box unasked if no cube on its points can hold it, as with a cold beam."""

import math

from parakin.case.species import SpeciesCase
from parakin.plasma.distributions import Shape
from parakin.plasma.fitting import Fitting
from parakin.plasma.space import Space
from parakin.species import boxes

# Widths of f over the spacing. Collisions make a beam ring: 0.4% of it is negative at 0.77, and over 2% at 0.62.
UNRESOLVED = 0.45


def narrowest_width(shape: Shape, space: Space | None) -> float:
    """The standard deviation of a start's sharpest feature, in its coldest cell."""
    coldest = float(shape.along(space)[1].min()) if space else shape.temperature
    return shape.width() * math.sqrt(coldest / shape.variance())


def fallback_of(case: SpeciesCase, name: str) -> Fitting | None:
    """Only a flow counts as a cause. With too few points even for f at rest, the case has a slip, and is refused."""
    own = case.species[name]
    shape = own.shape
    if own.length or not (isinstance(own.initial, Shape) and shape.width_is_thermal):
        return None
    flow = max(map(abs, shape.drift)) + getattr(shape, "mach", 0) * shape.stretch
    at_rest = boxes.THERMAL_REACH * shape.width() * shape.stretch
    points = case.points[name]
    furthest = boxes.inner_share(points, case.discretisation.layers) * points * narrowest_width(shape, case.space)
    return Fitting(is_fallback=True) if at_rest < furthest / UNRESOLVED < at_rest + flow else None
