"""Is a case symmetric about its magnetic field?

If its start and all its terms are, the plasma stays so, and the field does nothing at all. The run then leaves the
field out, and is as fast as without it.

`Collisions` always applies the field, since it cannot know that a host's arrays will stay symmetric.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from parakin.plasma.distributions import Shape
from parakin.terms.loss import Loss
from parakin.terms.plane_modes import axes_across
from parakin.terms.source import Source
from parakin.terms.term import Term

if TYPE_CHECKING:
    from parakin.case.problem import Problem

_ROUND_OFF = 1e-12
_SAMPLES = 13  # of a formula, along each axis
_ANGLE = 1.0  # in radians; no lattice has this symmetry


def is_symmetric_by_formulas(problem: Problem, given_as_values: Collection[int] = ()) -> bool:
    """As far as the case tells. The starts of the species that are `given_as_values` are left out of account."""
    axis = problem.plasma.magnetic_axis
    if axis is None or (problem.case.space and axis != 0):  # streaming along x singles out a direction
        return False
    if problem.plasma.applied_field[list(axes_across(axis))].any():
        return False
    if not all(_is_symmetric_term(term, axis) for member in problem.members for term in member.terms):
        return False
    starts = [member.start for a, member in enumerate(problem.members) if a not in given_as_values]
    return all(isinstance(start, Shape) and _is_symmetric_shape(start, axis) for start in starts)


def _is_symmetric_term(term: Term, axis: int) -> bool:
    if isinstance(term, Source):
        return _is_symmetric_shape(term.shape(), axis)
    return isinstance(term, Loss)


def _is_symmetric_shape(shape: Shape, axis: int) -> bool:
    first, second = axes_across(axis)
    drifts_across = [f"drift_{'xyz'[k]}" for k in (first, second)]
    if shape.drift[first] or shape.drift[second] or (shape.wave and shape.wave.of in drifts_across):
        return False
    nodes = 1.9 * math.sqrt(shape.variance()) * np.linspace(-1, 1, _SAMPLES)
    points = list(np.meshgrid(nodes, nodes, nodes))
    turned = points.copy()
    turned[first] = math.cos(_ANGLE) * points[first] - math.sin(_ANGLE) * points[second]
    turned[second] = math.sin(_ANGLE) * points[first] + math.cos(_ANGLE) * points[second]
    values = shape.profile(*points)
    return bool(abs(shape.profile(*turned) - values).max() < _ROUND_OFF * values.max())
