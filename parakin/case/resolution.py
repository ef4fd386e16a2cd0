"""Does a grid hold its start? This needs only the case, so that `plan` and `run` give one verdict."""

import math
from collections.abc import Mapping

import numpy as np

from parakin.case.problem import Member, Problem
from parakin.plasma.box import Box
from parakin.plasma.distributions import Shape
from parakin.plasma.outline import trace
from parakin.plasma.space import Space
from parakin.support.errors import InputError

# Widths of f over the spacing. Collisions make a beam ring: 0.4% of it is negative at 0.77, and over 2% at 0.62.
UNRESOLVED = 0.45
BARELY_RESOLVED = 0.8
_WELL_RESOLVED = 1.1  # a remedy aims at this, where odd and even nodes hold the same mass to 2%
OVERFLOWING = 2e-2  # f at the edge of a box, over its peak
_MOST_SAMPLES = 128  # along an axis


def judge_start(problem: Problem, boxes: Mapping[int, Box]) -> dict[str, str]:
    """Refuse a start that no run could go on from. Otherwise return each warning's subject and its details.

    This judges the species that have a box here, by their numbers. A start from a file is judged when it is read.
    """
    warnings: dict[str, str] = {}
    for a, box in boxes.items():
        if isinstance(problem.members[a].start, Shape):
            warnings |= _judge(problem, problem.members[a], box)
    return warnings


def edge_layers(problem: Problem) -> int:
    """The outer layers of a box that f should not reach. Stencils need a margin."""
    has_stencils = problem.case.has_collisions or problem.plasma.applied_field.any()
    return 1 + problem.scheme.layers if has_stencils else 1


def automatic_box_remedy(problem: Problem, member: Member) -> str:
    """The end of a message, if the species could have an automatic box in place of its own."""
    could = problem.units.is_si and member.length and isinstance(member.start, Shape)
    return f", or leave out {member.naming.length_key}" if could else ""


def narrowest_width(shape: Shape, space: Space | None) -> float:
    """The standard deviation of a start's sharpest feature, in its coldest cell."""
    coldest = float(shape.along(space)[1].min()) if space else shape.temperature
    return shape.width() * math.sqrt(coldest / shape.variance())


def _judge(problem: Problem, member: Member, box: Box) -> dict[str, str]:
    shape = member.shape
    name = member.naming
    resolution = narrowest_width(shape, problem.case.space) / box.spacing
    points = _enough_points(box, resolution)
    cause = _cause(shape, resolution)
    or_automatic = automatic_box_remedy(problem, member)
    remedy = f"raise species.{name.name}.points to about {points}" if name.name else f"raise grid.points to {points}"
    remedy += or_automatic
    if problem.stops_when_lost:
        if resolution < UNRESOLVED and shape.width_is_thermal:
            raise InputError(f"the grid does not resolve {name.subject} ({cause}); {remedy}")
        edge = _edge_share(shape, box, edge_layers(problem)) if member.length else 0.0
        if edge > OVERFLOWING:
            raise InputError(
                f"{name.does_not_fit} ({edge:.0%} of the peak is at its edge); raise {name.length_key}{or_automatic}"
            )
    if resolution >= BARELY_RESOLVED:
        return {}
    if name.name:
        return {f"the grid barely resolves {name.name}": f"({cause}), so the run may stop early; {remedy}"}
    return {"the grid does not resolve the start": f"({cause}); {remedy}"}


def _cause(shape: Shape, resolution: float) -> str:
    cause = f"its narrowest feature has a width of {resolution:.2g} spacings"
    speed = max(map(abs, shape.drift)) / (shape.width() * shape.stretch) + getattr(shape, "mach", 0)
    if speed > 1:
        cause += f": a box is centred on v = 0, and must reach a flow of {speed:.2g} thermal speeds"
    return cause


def _enough_points(box: Box, resolution: float) -> int:
    """A multiple of 4, since those transform quickly."""
    return 4 * math.ceil(box.points * _WELL_RESOLVED / resolution / 4)


def _edge_share(shape: Shape, box: Box, layers: int) -> float:
    """The largest f on the outer `layers` of a box, over the largest anywhere on the grid."""
    nodes = box.nodes
    if box.points > _MOST_SAMPLES:
        nodes = np.linspace(nodes[0], nodes[-1], _MOST_SAMPLES)
    density = shape.density(box.spacing)
    with np.errstate(over="ignore"):  # the square of a speed far outside the profile
        maxima = trace(lambda i: density(nodes[i], nodes[:, None], nodes[None, :]), nodes).maxima
    is_edge = (nodes <= box.nodes[layers - 1]) | (nodes >= box.nodes[-layers])
    return float(maxima[:, is_edge].max() / maxima.max()) if maxima.max() > 0 else 1.0
