"""Fitted boxes follow their species. Each end of an axis follows that tail of f, and the spacing follows its width.

Adding nodes at an end, or dropping empty ones, leaves f as it is. Only a new spacing needs an interpolation.

A box can follow fast ions until they are thermal, but must then hold their speed and resolve their ash. That takes
about 90 points an axis for alphas in a plasma of 10 keV, unless a loss takes the ash.
"""

import math
from collections.abc import Sequence

import numpy as np

from parakin.case.fitted_start import relaxes_in_long_steps
from parakin.case.fitter import Fitter
from parakin.case.problem import Problem
from parakin.collision.coarse_error import power_spectra
from parakin.parallel.line import Line
from parakin.parallel.moments import Moments
from parakin.parallel.phase_space import PhaseSpace
from parakin.plasma.box import Axis, Box
from parakin.plasma.fitting import joined, width_from_spectrum
from parakin.simulation.measuring import Measurement, SpeciesMeasurement
from parakin.species.boxes import EDGE_SHARE, HELD_SHARE, maxwellian_limits
from parakin.species.tails import ends_of
from parakin.stepping.base import Unstable
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.vlasov.marginals import marginal

_ROOM = 0.04  # of the extent of f, at each end of a new box
_ROOM_TO_GROW = 0.12  # at an end that f has come to
_WORTH_SHRINKING = 1.5  # in nodes; each move costs new spectra, and the integrator's history
_RUNG = 2**0.25  # a spacing changes by powers of this, so that round-off does not change it with the rank count
_TOO_COARSE = 1.15  # a spacing, over the one that suits f
_TOO_FINE = 0.75
_STEPS_BETWEEN_LOOKS = 8  # in space, where a look at all cells takes as long as a step without collisions


def fitters_of(problem: Problem) -> dict[int, Fitter]:
    """Of the species whose fitted boxes follow them, by their numbers. Call this on one rank."""
    members = enumerate(problem.members)
    return {a: Fitter.of(problem, a) for a, member in members if member.fitting and member.box_follows}


def followed_boxes(
    fitters: dict[int, Fitter], phase_space: PhaseSpace, f: Sequence[Array], now: Measurement, steps: int
) -> dict[int, Box]:
    """The new box of each species that needs one, after this many steps. Collective."""
    boxes = {}
    for a, fitter in fitters.items():
        measured = now.species[a]
        is_due = not now.problem.case.space or steps % _STEPS_BETWEEN_LOOKS == 0
        if steps and (is_due or measured.edge_shares.max() > HELD_SHARE):
            try:
                box = _better_box(now.problem, fitter, phase_space.lines[a], f[a], measured, is_due)
            except InputError as error:
                raise Unstable(str(error)) from None
            if box != measured.box:
                boxes[a] = box
    return boxes


def _better_box(
    problem: Problem, fitter: Fitter, line: Line, f: Array, measured: SpeciesMeasurement, checks_spacing: bool
) -> Box:
    present = line.box
    limits = _limits(line, f)
    if relaxes_in_long_steps(problem):
        moments = measured.moments
        limits = joined(limits, maxwellian_limits(moments.flow[0], float(moments.temperature[0]), EDGE_SHARE))
    spacings: Sequence[float] = present.spacings
    if checks_spacing and not fitter.fitting.spacings:
        # In space a spectrum of every cell is dear, and f rarely sharpens across x without cooling.
        in_space = problem.case.space is not None
        if not (in_space and _suits(fitter, present, _thermal_speed(measured.moments))):
            width = _width(line, f, measured.moments, fitter.order, in_space)
            finest = min(fitter.finest_spacing, present.widest_spacing)
            spacings = _spacings(fitter, present, max(width, finest / fitter.spacing_per_width))

    is_short = _ends_beyond(fitter.box(limits, present.spacings), present)
    room = np.where(is_short, _ROOM_TO_GROW, _ROOM) * np.ptp(limits, axis=1, keepdims=True)
    roomy = fitter.box(limits + room * [-1, 1], spacings)
    is_too_large = math.prod(present.shape) > _WORTH_SHRINKING * math.prod(roomy.shape)
    return roomy if spacings != present.spacings or is_short.any() or is_too_large else present


def _ends_beyond(needed: Box, present: Box) -> Array:
    """[axis, end]: where one box goes further than another of the same spacings."""

    def of_axis(new: Axis, old: Axis) -> tuple[bool, bool]:
        return new.first < old.first, new.last > old.last

    return np.array(list(map(of_axis, needed.axes, present.axes)))


def _limits(line: Line, f: Array) -> Array:
    """[axis, end]: how far f reaches in any cell."""
    domain = line.velocity
    furthest = np.full((3, 2), -np.inf)
    for axis, along in enumerate(domain.box.axes):
        for own in marginal(domain, f, axis):
            furthest[axis] = np.maximum(furthest[axis], ends_of(own, along) * [-1, 1])
    return np.asarray(line.max(furthest) * [-1, 1])


def _width(line: Line, f: Array, moments: Moments, order: int, in_space: bool) -> float:
    """That of the sharpest cell. Streaming winds f up without end, so in space vx counts only by its temperature."""
    axes = (1, 2) if in_space else (0, 1, 2)
    widths = [_thermal_speed(moments)]
    for n, cell in zip(line.cells, f, strict=True):
        powers = power_spectra(line.velocity, cell, moments.density[n])
        widths += [width_from_spectrum(powers[axis], line.box.axes[axis].length, order) for axis in axes]
    return float(line.min([min(widths)])[0])


def _thermal_speed(moments: Moments) -> float:
    """The lowest of any axis in any cell."""
    return math.sqrt(max(moments.temperatures.min(), 0))


def _suits(fitter: Fitter, box: Box, width: float) -> bool:
    return _TOO_FINE * fitter.spacing_for(width) < box.widest_spacing < _TOO_COARSE * fitter.spacing_for(width)


def _spacings(fitter: Fitter, present: Box, width: float) -> tuple[float, ...]:
    """The present ones, unless they are far from those that suit this width."""
    if _suits(fitter, present, width):
        return present.spacings
    rungs = math.floor(math.log(fitter.spacing_for(width) / present.widest_spacing, _RUNG))
    return fitter.spacings(present.widest_spacing * _RUNG**rungs, width)
