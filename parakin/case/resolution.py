"""Does a grid hold its start? This needs only the case, so that `plan` and `run` give one verdict."""

import math
from collections.abc import Mapping

import numpy as np

from parakin.case.settings import Case
from parakin.case.species import SpeciesCase
from parakin.plasma.distributions import Shape
from parakin.plasma.grid import Grid
from parakin.plasma.outline import trace
from parakin.plasma.space import Space
from parakin.support.errors import InputError

# Widths of f over the spacing. Collisions make a beam ring: 0.4% of it is negative at 0.77, and over 2% at 0.62.
UNRESOLVED = 0.45
BARELY_RESOLVED = 0.8
_WELL_RESOLVED = 1.1  # a remedy aims at this, where odd and even nodes hold the same mass to 2%
OVERFLOWING = 2e-2  # f at the edge of a box, over its peak
_MOST_SAMPLES = 128  # along an axis


def judge_start(case: Case, lengths: Mapping[str, float]) -> dict[str, str]:
    """Refuse a start that no run could go on from. Otherwise give each warning's subject and its details.

    `lengths` are those of the species' boxes, if there are species. A start from a file is judged when it is read.
    """
    if not isinstance(case, SpeciesCase):
        return _in_reduced_units(case)
    warnings: dict[str, str] = {}
    for name, own in case.species.items():
        if isinstance(own.initial, Shape):
            warnings |= _of_a_species(case, name, lengths[name])
    return warnings


def points_key(case: SpeciesCase, name: str) -> str:
    """The key that sets this species' points."""
    return f"species.{name}.points" if case.species[name].points else "grid.points"


def narrowest_width(shape: Shape, space: Space | None) -> float:
    """The standard deviation of a start's sharpest feature, in its coldest cell."""
    coldest = float(shape.along(space)[1].min()) if space else shape.temperature
    return shape.width() * math.sqrt(coldest / shape.variance())


def _in_reduced_units(case: Case) -> dict[str, str]:
    if not isinstance(case.initial, Shape):
        return {}
    resolution = narrowest_width(case.initial, case.space) / case.grid.spacing
    if resolution >= BARELY_RESOLVED:
        return {}
    remedy = f"raise grid.points to {_enough_points(case.grid, resolution)}"
    return {"the grid does not resolve the start": f"({_cause(case.initial, resolution)}); {remedy}"}


def _of_a_species(case: SpeciesCase, name: str, length: float) -> dict[str, str]:
    own = case.species[name]
    shape = own.shape
    grid = case.grid.model_copy(update={"points": case.points[name], "length": length})
    resolution = narrowest_width(shape, case.space) / grid.spacing
    free = f", or leave out species.{name}.length" if own.length else ""
    remedy = f"raise species.{name}.points to about {_enough_points(grid, resolution)}{free}"
    cause = _cause(shape, resolution)
    if resolution < UNRESOLVED and shape.width_is_thermal:
        raise InputError(f"the grid does not resolve {name} ({cause}); {remedy}")
    edge_layers = 1 + case.scheme.order // 2 if case.has_collisions else 1  # collisions' stencils need a margin
    if own.length and (edge := _edge_share(shape, grid, edge_layers)) > OVERFLOWING:
        raise InputError(
            f"{name} do not fit in their box ({edge:.0%} of the peak is at its edge); raise species.{name}.length{free}"
        )
    if resolution < BARELY_RESOLVED:
        return {f"the grid barely resolves {name}": f"({cause}), so the run may stop early; {remedy}"}
    return {}


def _cause(shape: Shape, resolution: float) -> str:
    cause = f"its narrowest feature has a width of {resolution:.2g} spacings"
    speed = max(map(abs, shape.drift)) / (shape.width() * shape.stretch) + getattr(shape, "mach", 0)
    if speed > 1:
        cause += f": a box is centred on v = 0, and must reach a flow of {speed:.2g} thermal speeds"
    return cause


def _enough_points(grid: Grid, resolution: float) -> int:
    """A multiple of 4, since those transform quickly."""
    return 4 * math.ceil(grid.points * _WELL_RESOLVED / resolution / 4)


def _edge_share(shape: Shape, grid: Grid, layers: int) -> float:
    """The largest f on the outer `layers` of a box, over the largest anywhere on the grid."""
    nodes = grid.nodes
    if grid.points > _MOST_SAMPLES:
        nodes = np.linspace(nodes[0], nodes[-1], _MOST_SAMPLES)
    density = shape.density(grid.spacing)
    with np.errstate(over="ignore"):  # the square of a speed far outside the profile
        maxima = trace(lambda i: density(nodes[i], nodes[:, None], nodes[None, :]), nodes).maxima
    is_edge = (nodes <= grid.nodes[layers - 1]) | (nodes >= grid.nodes[-layers])
    return float(maxima[:, is_edge].max() / maxima.max()) if maxima.max() > 0 else 1.0
