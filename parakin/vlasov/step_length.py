"""What varies along the line and how fast, and the length of a step of the splitting that follows from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from parakin.parallel.moments import Moments, mode_powers
from parakin.plasma.composition import Composition
from parakin.plasma.space import Space
from parakin.stepping.control import Ladder
from parakin.support.arrays import Array
from parakin.terms.physics import Physics, drift_across

USUAL_TOLERANCE = 1e-4
FAINT = 1e-10  # a smaller ripple may be round-off
CALM = 0.1  # an oscillation with less than this share of the wave's size need not be followed
# These four hold at the usual tolerance. The splitting is of second order, so they go as the tolerance's cube root.
_RADIANS = 0.07  # of a Langmuir wave, between two kicks by the field
_RADIANS_OF_SOUND = 0.055  # in a step, if there are collisions
_COLLISION_TIMES = 0.2  # in a step, which adds a viscosity of up to T dt / 2
_WEAK_COLLISION_TIMES = 0.01  # collisions cost far more than motion, so a step this short holds several kicks
_MOST_KICKS = 6
# The step's own viscosity does no harm at a jump, which the cells smear by more; nor once a wave would outlast a
# thousand periods.
_CELLS_AT_A_JUMP = 0.05
_RADIANS_OF_AN_IDEAL_FLUID = 3e-4
_ROUGH = 0.2  # a start whose roughness is above this has a jump; a sine wave on five cells has 0.12
_WORTH_LENGTHENING = 1.3


@dataclass(frozen=True)
class Waves:
    """What varies along the line, and how fast that travels."""

    space: Space
    ripples: Array  # [cell, moment], of all species side by side
    sound_speed: float  # that of the fastest wave
    thermal_speed: float  # the highest
    plasma_frequency: float  # the highest; 0 with no field

    @classmethod
    def of(cls, plasma: Composition, moments: Sequence[Moments], space: Space) -> Self:
        moving = [moments[a] for a in plasma.moving]
        squared_frequencies = plasma.responses @ [own.density for own in moments]
        return cls(
            space=space,
            ripples=np.hstack([own.ripples() for own in moments]),
            sound_speed=math.sqrt(max((3 * own.temperatures[:, 0] + own.flow[:, 0] ** 2).max() for own in moving)),
            thermal_speed=math.sqrt(max(own.temperature.max() for own in moving)),
            plasma_frequency=math.sqrt(squared_frequencies.max()) if space.field else 0.0,
        )

    @property
    def debye_length(self) -> float:
        """This exists only with a field."""
        return self.thermal_speed / self.plasma_frequency

    @property
    def is_uniform(self) -> bool:
        return bool(abs(self.ripples).max() < FAINT)

    def strongest_wavenumber(self) -> float:
        """That of the mode with the most power; 0 for a uniform plasma."""
        if self.is_uniform:
            return 0.0
        return self.space.wavenumber(int(mode_powers(self.ripples).argmax()))

    def mean_wavenumber(self) -> float:
        """The r.m.s. over all modes; 0 for a uniform plasma."""
        if self.is_uniform:
            return 0.0
        return math.sqrt((_differences(self.ripples) ** 2).sum() / (self.ripples**2).sum()) / self.space.spacing

    def roughness(self) -> float:
        """1 for a jump, and next to nothing if all is smooth."""
        if self.is_uniform:
            return 0.0
        variation = abs(_differences(self.ripples)).sum()
        return float(abs(_differences(self.ripples, order=5)).sum() / (16 * variation))

    def smearing_step(self) -> float:
        """The step whose own viscosity is lost in the smearing of jumps."""
        return self.roughness() * self._step_at_a_jump

    def has_jump(self, smearing_step: float) -> bool:
        """Had a start with this `smearing_step` a jump?"""
        return smearing_step > _ROUGH * self._step_at_a_jump

    @property
    def _step_at_a_jump(self) -> float:
        return _CELLS_AT_A_JUMP * self.space.spacing / self.thermal_speed


class Gyrofrequencies(NamedTuple):
    """The highest of any species that a magnetic field turns, and of any whose gyration is excited."""

    highest: float = 0.0
    excited: float = 0.0

    @classmethod
    def of(cls, physics: Physics, moments: Sequence[Moments], waves: Waves) -> Self:
        """Gyration shows as a flow across the field beyond the drift E x B / B^2, or as an anisotropy."""
        if not physics.gyrations:
            return cls()
        drift = drift_across(physics.plasma)
        size_of_the_wave = max(math.sqrt((waves.ripples**2).sum(axis=1).max()), FAINT)
        excited = 0.0
        for a, gyration in physics.gyrations.items():
            own = moments[a]
            temperature = own.temperature[:, None]
            flows = np.delete(own.flow - drift, gyration.axis, axis=1) / np.sqrt(temperature)
            if max(abs(flows).max(), abs(own.temperatures / temperature - 1).max()) > CALM * size_of_the_wave:
                excited = max(excited, abs(gyration.frequency))
        return cls(max(abs(own.frequency) for own in physics.gyrations.values()), excited)


class Pace(NamedTuple):
    """The rates are the highest of any moving species in any cell."""

    waves: Waves
    collision_rate: float
    driving_rate: float  # of the terms beside collisions and gyration
    gyrofrequencies: Gyrofrequencies = Gyrofrequencies()


@dataclass(frozen=True)
class Tuning:
    """What the start and the case fix for the steps in space."""

    wavenumber: float  # of the start's strongest wave; 0 if it is uniform
    has_filter: bool
    smearing_step: float  # see `Waves.smearing_step`
    tolerance: float

    @property
    def filtered_wavenumber(self) -> float:
        """That which the filter in vx is set for; 0 turns it off."""
        return self.wavenumber if self.has_filter else 0.0


class Steps(NamedTuple):
    whole: float  # from one turn of the cells to the next
    between_kicks: float  # the longest


def wanted_steps(pace: Pace, smearing_step: float, tolerance: float) -> Steps:
    """The steps of the splitting that accuracy asks for. `smearing_step` is the start's.

    Both are infinite if nothing varies, oscillates or drives the plasma.
    """
    waves, collision_rate, driving_rate, gyrofrequencies = pace
    scale = math.cbrt(tolerance / USUAL_TOLERANCE)
    sound_frequency = waves.mean_wavenumber() * waves.sound_speed
    frequency = math.hypot(sound_frequency, waves.plasma_frequency, driving_rate, gyrofrequencies.highest)
    between_kicks = _RADIANS / frequency if frequency else math.inf
    if not collision_rate:
        return Steps(2 * scale * between_kicks, scale * between_kicks)

    whole = between_kicks
    if sound_frequency:
        for_the_sound = _RADIANS_OF_SOUND / sound_frequency
        too_short_to_matter = max(smearing_step, _RADIANS_OF_AN_IDEAL_FLUID / sound_frequency)
        for_the_viscosity = max(_COLLISION_TIMES / collision_rate, too_short_to_matter)
        whole = min(whole, for_the_sound, for_the_viscosity)
    while_cells_hardly_change = _WEAK_COLLISION_TIMES / max(collision_rate, driving_rate)
    whole = max(whole, min(_MOST_KICKS * between_kicks, while_cells_hardly_change))
    if gyrofrequencies.highest:  # the field turns f between the two halves of a step, and not at each kick
        whole = min(whole, 2 * _RADIANS / gyrofrequencies.highest)
    return Steps(scale * whole, scale * between_kicks)


def kept_or_rounded(wanted: float, last: float, rate: float) -> float:
    """The last step if that will do, since one that keeps changing would let the error in Gauss's law grow.

    Otherwise it is the wanted one, rounded down so that round-off cannot change it. Any `rate` of the problem will do
    for that; it makes the rounding independent of the units.
    """
    if last <= wanted < _WORTH_LENGTHENING * last:
        return last
    return Ladder(rate)(wanted)


def kicks_in_half(step: float, between_kicks: float) -> int:
    """The count of kicks in each half of a step."""
    return max(1, math.ceil(step / 2 / between_kicks - 1e-6))


def _differences(values: Array, order: int = 1) -> Array:
    for _ in range(order):
        values = np.roll(values, -1, axis=0) - values
    return values
