"""Does a grid hold its start? This needs only the case, so that `plan` and `run` give one verdict."""

import math
from collections.abc import Container, Mapping

import numpy as np

from parakin.case.fallback import UNRESOLVED, narrowest_width
from parakin.case.problem import Member, Problem
from parakin.plasma.box import Box
from parakin.plasma.distributions import Shape
from parakin.plasma.outline import trace
from parakin.species.boxes import reach_of
from parakin.support.errors import InputError
from parakin.terms.loss import Loss

# Widths of f over the spacing, as `UNRESOLVED` is.
BARELY_RESOLVED = 0.8
WELL_RESOLVED = 1.1  # a remedy aims at this, where odd and even nodes hold the same mass to 2%
OVERFLOWING = 2e-2  # f at the edge of a box, over its peak
_NOTABLY_ABSORBED = 0.01  # of a start or a source
_MOSTLY_ABSORBED = 0.5  # of a source; all that it gives is then a matter of the layer, and not of the case
_MOST_SAMPLES = 128  # along an axis


def judge_start(problem: Problem, boxes: Mapping[int, Box], with_other_starts: Container[int] = ()) -> dict[str, str]:
    """Refuse a start that no run could go on from. Otherwise return each warning's subject and its details.

    This judges the species that have a box here, by their numbers, and their terms. A start from a file is judged when
    it is read, and so is that of a species `with_other_starts`.
    """
    warnings: dict[str, str] = {}
    for a, box in boxes.items():
        warnings |= _fallback_notice(problem.members[a])
        _check_loss(problem, a, box)
        warnings |= _judge_absorbed(problem.members[a], box)
        warnings |= _judge_source(problem, problem.members[a], box)
        if isinstance(problem.members[a].start, Shape) and a not in with_other_starts:
            warnings |= _judge(problem, problem.members[a], box)
    return warnings


def _fallback_notice(member: Member) -> dict[str, str]:
    if not (member.fitting and member.fitting.is_fallback):
        return {}
    name = member.naming
    details = f'since no cube on {member.points} points holds them; {name.spacing_key} = "auto" asks for that'
    return {f"{name.name} take a fitted box,": details}


def edge_layers(problem: Problem) -> int:
    """The outer layers of a box that f should not reach. Stencils need a margin."""
    has_stencils = problem.case.has_collisions or problem.plasma.applied_field.any()
    return 1 + problem.scheme.layers if has_stencils else 1


def automatic_box_remedy(problem: Problem, member: Member) -> str:
    """The end of a message, if the species could have an automatic box in place of its own."""
    if member.fitting:
        return f", or leave out {member.naming.box_key}" if member.fitting.limits else ""
    if problem.units.is_si and member.path and not member.length:
        return f', or with species.{member.naming.name}.spacing = "auto"'
    could = problem.units.is_si and member.length and isinstance(member.start, Shape)
    return f", or leave out {member.naming.length_key}" if could else ""


def _resolution(problem: Problem, member: Member, shape: Shape, box: Box) -> tuple[float, str, str]:
    """The width of a shape's sharpest feature in spacings; that in words; and the remedy if it is too few."""
    name = member.naming
    width = narrowest_width(shape, problem.case.space)
    resolution = width / box.widest_spacing
    cause = f"its narrowest feature has a width of {resolution:.2g} spacings"
    if member.fitting:
        remedy = f'set {name.spacing_key} to {width / WELL_RESOLVED:.2g} or less, or to "auto"'
    else:
        cause += _reach_of_a_cube(shape)
        points = _enough_points(box, resolution)
        remedy = (
            f"raise species.{name.name}.points to about {points}" if name.name else f"raise grid.points to {points}"
        )
        remedy += automatic_box_remedy(problem, member)
    return resolution, cause, remedy


def _judge(problem: Problem, member: Member, box: Box) -> dict[str, str]:
    shape = member.shape
    name = member.naming
    resolution, cause, remedy = _resolution(problem, member, shape, box)
    or_automatic = automatic_box_remedy(problem, member)
    if problem.stops_when_lost:
        if resolution < UNRESOLVED and shape.width_is_thermal:
            raise InputError(f"the grid does not resolve {name.subject} ({cause}); {remedy}")
        edge = _edge_share(shape, box, edge_layers(problem)) if member.has_given_box else 0.0
        if edge > OVERFLOWING:
            raise InputError(f"{name.does_not_fit} ({edge:.0%} of the peak is at its edge); {name.widen}{or_automatic}")
    if resolution >= BARELY_RESOLVED:
        return {}
    if name.name:
        return {f"the grid barely resolves {name.name}": f"({cause}), so the run may stop early; {remedy}"}
    return {"the grid does not resolve the start": f"({cause}); {remedy}"}


def _judge_source(problem: Problem, member: Member, box: Box) -> dict[str, str]:
    """A source is scaled to have its whole rate on the nodes, so one that they do not hold would be another source."""
    if not (source := member.source):
        return {}
    name = member.naming
    subject = f"the source of {name.name}" if name.name else "the source"
    has_its_flow = all(low < flow < high for (low, high), flow in zip(box.limits, source.drift, strict=True))
    is_automatic_cube = not (member.length or member.fitting)
    if not (is_automatic_cube or (has_its_flow and _edge_share(source, box, edge_layers(problem)) <= OVERFLOWING)):
        raise InputError(
            f"{subject} lies outside its box, since it reaches {reach_of(source):.3g}{name.speed_unit} along an axis; "
            f"{name.widen}{automatic_box_remedy(problem, member)}"
        )
    resolution, cause, remedy = _resolution(problem, member, source, box)
    if resolution < UNRESOLVED:
        raise InputError(f"the grid does not resolve {subject} ({cause}); {remedy}")
    if resolution >= BARELY_RESOLVED:
        return {}
    return {f"the grid barely resolves {name.name or subject}": f"(in its source, {cause}); {remedy}"}


def _check_loss(problem: Problem, a: int, box: Box) -> None:
    """Refuse a loss beyond some speed that could not take what it should."""
    member = problem.members[a]
    if not (member.loss and member.loss.limits):
        return
    name = member.naming
    key = f"species.{name.name}.loss" if name.name else "loss"
    collides = problem.case.has_collisions and (problem.kernel or problem.plasma.collides[a])
    if member.loss.absorbs and not (collides or problem.plasma.accelerations[a].any()):
        raise InputError(f"{key} needs a rate here, since there are no collisions and no applied field to set one")
    for side, limit in member.loss.limits.items():
        if limit < box.widest_spacing:
            raise InputError(
                f"{key}.{side} is a speed of {limit:g}{name.speed_unit}, which is below the spacing of "
                f"{box.widest_spacing:.3g}; check its unit, or {name.refine}"
            )
    furthest = np.abs(box.limits).max()
    if member.has_given_box and member.loss.above and member.loss.above >= furthest:
        raise InputError(
            f"{key}.above is {member.loss.above:g}, but the box ends at {furthest:.3g}{name.speed_unit}; lower it, or "
            f"{name.widen}{automatic_box_remedy(problem, member)}"
        )


def _judge_absorbed(member: Member, box: Box) -> dict[str, str]:
    """An absorbing layer takes particles as fast as they come to it, so any that begin inside it would linger."""
    if not (member.loss and member.loss.absorbs):
        return {}
    name = member.naming
    of_species = f" of {name.name}" if name.name else ""
    remedy = "move the limit, or give the loss a rate"
    warnings = {}
    start = None if member.starts_empty else member.start
    for kind, shape in (("start", start), ("source", member.source)):
        share = _share_beyond(shape, member.loss, box) if isinstance(shape, Shape) else 0.0
        subject = f"the {kind}{of_species} lies beyond the limit of its loss"
        if kind == "source" and share > _MOSTLY_ABSORBED:
            raise InputError(f"{share:.0%} of {subject}; {remedy}")
        if share > _NOTABLY_ABSORBED:
            warnings[f"part of {subject}"] = f"({share:.0%} of it), and is not taken at once; {remedy}"
    return warnings


def _share_beyond(shape: Shape, loss: Loss, box: Box) -> float:
    vx, vy, vz = np.ix_(*(axis.nodes[:: math.ceil(axis.count / _MOST_SAMPLES)] for axis in box.axes))
    with np.errstate(over="ignore"):  # the square of a speed far outside the profile
        values = shape.density(box.widest_spacing)(vx, vy, vz)
    speeds = np.sqrt(vx**2 + vy**2 + vz**2)
    is_beyond = (speeds < (loss.below or 0)) | (speeds > (loss.above or math.inf))
    return float(values[is_beyond].sum() / values.sum()) if values.sum() > 0 else 0.0


def _reach_of_a_cube(shape: Shape) -> str:
    """The end of a cause, if a flow is part of that."""
    speed = max(map(abs, shape.drift)) / (shape.width() * shape.stretch) + getattr(shape, "mach", 0)
    return f": a cube is centred on v = 0, and must reach a flow of {speed:.2g} thermal speeds" if speed > 1 else ""


def _enough_points(box: Box, resolution: float) -> int:
    """A multiple of 4, since those transform quickly."""
    return 4 * math.ceil(box.points * WELL_RESOLVED / resolution / 4)


def _edge_share(shape: Shape, box: Box, layers: int) -> float:
    """The largest f on the outer `layers` of a box, over the largest anywhere on the grid."""
    axes = [np.linspace(axis.nodes[0], axis.nodes[-1], min(axis.count, _MOST_SAMPLES)) for axis in box.axes]
    vx, vy, vz = axes
    density = shape.density(box.widest_spacing)
    with np.errstate(over="ignore"):  # the square of a speed far outside the profile
        maxima = trace(lambda i: density(vx[i], vy[:, None], vz[None, :]), axes).maxima
    at_the_edge = 0.0
    for nodes, of_planes, axis in zip(axes, maxima, box.axes, strict=True):
        depths = np.minimum(nodes - nodes[0], nodes[-1] - nodes) / axis.spacing
        at_the_edge = max(at_the_edge, of_planes[: len(nodes)][depths.round(6) <= layers - 1].max())
    return float(at_the_edge / maxima.max()) if maxima.max() > 0 else 1.0
