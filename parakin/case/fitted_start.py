"""The fitted box that a species starts in, from how far its start reaches and how sharp that is."""

import math

import numpy as np

from parakin.case.extent import Extent, extent_of
from parakin.case.fitter import Fitter
from parakin.case.problem import Member, Problem
from parakin.case.species_files import look_into
from parakin.case.start import file_kind, particle_bulk
from parakin.collision.coarse_error import power_of_lines
from parakin.plasma.box import Box
from parakin.plasma.distributions import Shape
from parakin.plasma.fitting import joined, width_from_spectrum
from parakin.plasma.outline import Outline
from parakin.species.boxes import HELD_SHARE, maxwellian_limits
from parakin.storage.stored_field import open_field
from parakin.storage.stored_line import open_line
from parakin.storage.trajectory import open_trajectory
from parakin.support.arrays import Array
from parakin.support.errors import InputError


def fitted_box(problem: Problem, a: int) -> Box:
    """Call this on one rank, since it reads any file."""
    member = problem.members[a]
    fitter = Fitter.of(problem, a)
    if isinstance(member.start, Shape):
        limits, width = extent_of(member.shape, problem.case.space, fitter.order)
        if relaxes_in_long_steps(problem):
            limits = joined(limits, maxwellian_limits(np.array(member.shape.drift), member.shape.temperature))
    else:
        limits, width = _of_file(problem, member)
    return fitter.box(limits, fitter.spacings(fitter.spacing_for(width), width))


def relaxes_in_long_steps(problem: Problem) -> bool:
    """Nothing keeps the steps of an isolated species short, so its box must hold its Maxwellian in advance."""
    return problem.physics(None).is_isolated and not problem.case.space


def _of_file(problem: Problem, member: Member) -> Extent:
    """With species, a file is stretched to the temperature of the case."""
    assert member.path
    stretch = look_into(problem, member).stretch if problem.units.is_si else 1.0
    if file_kind(member.path) == "trajectory":
        extents = [_of_particles(open_trajectory(member.path).velocities(0))]
    else:
        extents = [_of_values(outline, problem.scheme.order) for outline in _outlines(problem, member)]
    limits = joined(*(extent.limits for extent in extents))
    return Extent(stretch * limits, stretch * min(extent.width for extent in extents))


def _outlines(problem: Problem, member: Member) -> list[Outline]:
    """Those of the cells of a snapshot."""
    assert member.path
    if problem.units.is_si:
        return look_into(problem, member).outlines
    try:
        if not problem.case.space or file_kind(member.path) != "snapshot":
            with open_field(member.path, None) as field:
                return [field.outline()]
        with open_line(member.path) as line:
            return [line.cell(n).outline() for n in range(len(line.positions))]
    except InputError as error:
        raise type(error)(f"initial.file: {error}") from None


def _of_particles(velocities: Array) -> Extent:
    bulk = particle_bulk(velocities)
    if not bulk.temperature > 0:
        raise InputError("initial.file has no spread of velocities to fit a box to")
    of_particles = np.column_stack([velocities.min(axis=0), velocities.max(axis=0)])
    return Extent(joined(of_particles, maxwellian_limits(bulk.mean, bulk.temperature)), math.sqrt(bulk.temperature))


def _of_values(outline: Outline, order: int) -> Extent:
    """The width is that of the sharpest sum over planes."""
    if not (outline.has_mass and outline.bulk().temperature > 0):
        raise InputError("initial.file has no positive mass and temperature to fit a box to")
    widths = [math.sqrt(outline.bulk().temperature)]
    for nodes, sums, spacing in zip(outline.axes, outline.sums, outline.spacings, strict=True):
        shares = sums[None, : len(nodes)] / sums.sum()
        widths.append(width_from_spectrum(power_of_lines(shares), len(nodes) * spacing, order))
    return Extent(outline.limits(HELD_SHARE), min(widths))
