"""The rule that turns the extent and the sharpness of a species into its fitted box, at the start and ever after.

The rule suits order 8. At order 2 the spacing is so fine that a sharp start takes over 100 points an axis.

In space, vx is fine enough that filaments do not recur before `time.end`. A run that is extended later keeps the
spacing that was chosen for its first end, and warns if that gets its wave wrong.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from parakin.case.extent import Extent, extent_of
from parakin.case.gyrotropy import is_symmetric_by_formulas
from parakin.case.problem import Problem, expected_physics
from parakin.case.resolution import edge_layers
from parakin.plasma.box import Box
from parakin.plasma.distributions import Shape
from parakin.plasma.fitting import MOST_REFINEMENT, Fitting, box_around, joined
from parakin.plasma.grid import MOST_POINTS
from parakin.plasma.naming import Naming
from parakin.support.arrays import Array
from parakin.support.errors import InputError

# Spacings, over the width of f's sharpest feature.
_FOR_COLLISIONS = {2: 0.25, 4: 0.4, 6: 0.5, 8: 0.6}  # by the order
_FOR_MOMENTS = 1.05  # the temperature of a Gaussian then errs by 1e-6
_FOR_A_SOURCE = 0.8  # of the source's own width; what it has added is smoother
_FOR_THE_FIELD = 0.45  # an applied one, or along vx the plasma's own; it shifts the whole of f, not only its ripples
_WEAK_COLLISIONS = 5.0  # in collision times; a wave that lasts for fewer feels that much less of their error

_CLEAR_OF_RECURRENCE = 6.0  # in times for phase mixing; an echo is 1e-8 of the wave this long before it peaks
_FILAMENTS_FADED = 9.0  # the e-foldings after which their return does no harm
_RIM_OVER_AN_ORBIT = 1.6  # the modes of a gyration resolve a beam there at 0.8 of the grid's finest detail
_FEWEST_INNER_NODES = 4
_SPACINGS_IN_A_SINK = 6  # from v = 0 to the speed below which a loss takes all
_FURTHEST_NODE = 1e5  # in spacings from v = 0; beyond it, round-off in the energy would show in the temperature


@dataclass(frozen=True)
class Fitter:
    """Limits and widths are those of an `Extent`."""

    name: Naming
    fitting: Fitting
    spacing_per_width: float
    edge_layers: int
    order: int  # of the scheme
    filament_wavenumber: float | None  # the highest in vx that streaming makes; None in a uniform plasma
    gyration_axis: int | None  # that of any magnetic field that turns it
    source: Extent | None  # which the box must always hold, however few particles are there
    finest_spacing: float  # that a box is refined to; an absorbing layer is as sharp as any grid

    @classmethod
    def of(cls, problem: Problem, a: int) -> Self:
        """For the species with the number `a`. Call this on one rank, since it may expand a kernel."""
        member = problem.members[a]
        assert member.fitting
        case = problem.case
        loss = member.loss
        collision_rate = _collision_rate(problem, a) if case.space else 0.0
        gyrates = a in problem.physics(None).gyrations and not is_symmetric_by_formulas(problem)
        return cls(
            name=member.naming,
            fitting=member.fitting,
            spacing_per_width=_spacing_per_width(problem, collision_rate, gyrates),
            edge_layers=edge_layers(problem),
            order=case.scheme.order,
            filament_wavenumber=_filament_wavenumber(problem, a, collision_rate) if case.space else None,
            gyration_axis=problem.plasma.magnetic_axis if gyrates else None,
            source=extent_of(member.source, None, case.scheme.order) if member.source else None,
            finest_spacing=loss.below / _SPACINGS_IN_A_SINK if loss and loss.absorbs and loss.below else 0.0,
        )

    def spacing_for(self, width: float) -> float:
        """The widest spacing that suits f."""
        for_the_source = _FOR_A_SOURCE * self.source.width if self.source else math.inf
        return min(self.spacing_per_width * width, for_the_source)

    def spacings(self, widest: float, width: float) -> tuple[float, ...]:
        """In space, vx is as much finer than the `widest` spacing as the field and the filaments need."""
        if self.fitting.spacings:
            return self.fitting.spacings
        if self.filament_wavenumber is None:
            return widest, widest, widest
        without_recurrence = 2 * math.pi / (self.filament_wavenumber + _CLEAR_OF_RECURRENCE / width)
        refinement = math.ceil(widest / min(without_recurrence, _FOR_THE_FIELD * width))
        return widest / min(refinement, MOST_REFINEMENT), widest, widest

    def box(self, limits: Array, spacings: Sequence[float]) -> Box:
        """The limits lie just within its edge, unless the case gives the box."""
        if self.source:
            limits = joined(limits, self.source.limits)
        if self.fitting.limits:
            box = box_around(self.fitting.limits, spacings)
        else:
            box = box_around(self._turned(limits), spacings, more=self.edge_layers - 1)
        self._check_size(box)
        return box

    def _turned(self, limits: Array) -> Array:
        """With room for f at every phase of its gyration."""
        if self.gyration_axis is None:
            return limits
        across = np.arange(3) != self.gyration_axis
        orbit = np.linalg.norm(limits[across].mean(axis=1))
        radius = max(orbit + np.ptp(limits[across], axis=1).max() / 2, _RIM_OVER_AN_ORBIT * orbit)
        return np.where(across[:, None], [-radius, radius], limits)

    def _check_size(self, box: Box) -> None:
        name = self.name
        if max(box.shape) > MOST_POINTS:
            raise InputError(
                f"the box of {name.subject} would have {box.size_in_words} points, but an axis has at most "
                f"{MOST_POINTS}; raise {name.spacing_key}"
            )
        fewest = self.order + _FEWEST_INNER_NODES
        if min(box.shape) < fewest and (self.fitting.spacings or self.fitting.limits):
            raise InputError(
                f"the box of {name.subject} would have {box.size_in_words} points, but each axis needs {fewest} at "
                f"this order; {name.refine if self.fitting.spacings else name.widen}"
            )
        if max(max(-axis.first, axis.last) for axis in box.axes) > _FURTHEST_NODE:
            raise InputError(
                f"the box of {name.subject} would lie over {_FURTHEST_NODE:g} spacings from v = 0, where round-off "
                "hides a temperature; give the velocities in a frame that moves with it, or make it warmer"
            )


def _collision_rate(problem: Problem, a: int) -> float:
    if not (problem.case.has_collisions and problem.gives_fluids):
        return 0.0
    return float(expected_physics(problem).collision_rates(problem.fluids)[a])


def _spacing_per_width(problem: Problem, collision_rate: float, gyrates: bool) -> float:
    """In space, collisions that have little time to act on a wave may err that much more, for the same error of f."""
    case = problem.case
    order = case.scheme.order
    is_driven = problem.physics(None).is_driven
    if problem.plasma.applied_field.any() or gyrates:
        return min(_FOR_COLLISIONS[order], _FOR_THE_FIELD)
    if not case.space or is_driven or (case.has_collisions and not problem.gives_fluids):
        return _FOR_COLLISIONS[order]
    collision_times = collision_rate * case.time.end
    if not collision_times:
        return _FOR_MOMENTS
    allowed_growth = max(_WEAK_COLLISIONS / collision_times, 1.0)
    return float(min(_FOR_COLLISIONS[order] * allowed_growth ** (1 / order), _FOR_MOMENTS))


def _filament_wavenumber(problem: Problem, a: int, collision_rate: float) -> float:
    """A wave of wavenumber k winds f up to k t in vx, until the run ends or the filaments are damped."""
    case = problem.case
    assert case.space
    if case.has_filter or problem.plasma.fixed[a]:
        return 0.0
    waves = [own.start.wave for own in problem.members if isinstance(own.start, Shape) and own.start.wave]
    k = case.space.wavenumber(max((wave.mode for wave in waves), default=1))
    lifetime = case.time.end
    if collision_rate:  # diffusion damps them as exp(-D k^2 t^3 / 3)
        diffusion = collision_rate * problem.members[a].shape.temperature
        lifetime = min(lifetime, math.cbrt(3 * _FILAMENTS_FADED / (diffusion * k**2)))
    return k * lifetime
