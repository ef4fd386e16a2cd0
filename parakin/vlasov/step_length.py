"""The length of a step of the splitting, from the moments."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from parakin.plasma.space import Space
from parakin.stepping.base import Unstable, piece_of
from parakin.stepping.control import Ladder
from parakin.support.arrays import Array
from parakin.vlasov.moments import Moments

USUAL_TOLERANCE = 1e-4
# At that tolerance: the radians in a step of a Langmuir wave and of a sound wave, and the collision times.
_RADIANS, _RADIANS_OF_SOUND, _COLLISION_TIMES = 0.07, 0.055, 0.2
# A step longer than the collision time adds a viscosity of up to T dt / 2. That does no harm at a jump, which the cells
# smear by more; nor once a wave would outlast a thousand periods.
_CELLS_AT_A_JUMP, _RADIANS_OF_AN_IDEAL_FLUID = 0.05, 3e-4
# Collisions of species cost far more than their motion. While a step is this few collision times, it holds more pieces.
_WEAK_COLLISIONS, _MOST_PIECES = 0.01, 6
_WORTH_LENGTHENING = 1.3
FAINT = 1e-10  # a smaller ripple may be round-off


class Waves(NamedTuple):
    """What the step depends on, of one species or of several."""

    ripples: Array  # [cell, moment]
    sound: float  # the fastest speed of a wave
    thermal_speed: float  # the highest
    plasma_frequency: float  # the highest; 0 with no field

    @property
    def debye_length(self) -> float:
        """Only with a field."""
        return self.thermal_speed / self.plasma_frequency

    @classmethod
    def of(cls, moments: Moments, space: Space) -> Self:
        """In reduced units."""
        return cls.of_several([moments], [], math.sqrt(moments.density.max()) * space.field)

    @classmethod
    def of_several(cls, moving: Sequence[Moments], fixed: Sequence[Moments], plasma_frequency: float) -> Self:
        sound = max((3 * own.temperatures[:, 0] + own.flow[:, 0] ** 2).max() for own in moving)
        ripples, hottest = [own.ripples() for own in (*moving, *fixed)], max(own.temperature.max() for own in moving)
        return cls(np.hstack(ripples), math.sqrt(sound), math.sqrt(hottest), plasma_frequency)


def _differences(values: Array, order: int = 1) -> Array:
    for _ in range(order):
        values = np.roll(values, -1, axis=0) - values
    return values


def _is_uniform(ripples: Array) -> bool:
    return bool(abs(ripples).max() < FAINT)


def strongest_wavenumber(waves: Waves, space: Space) -> float:
    """Zero for a uniform plasma."""
    ripples = waves.ripples
    power = (abs(np.fft.rfft(ripples, axis=0)) ** 2).sum(axis=1)
    return 0.0 if _is_uniform(ripples) else space.wavenumber(int(power.argmax()))


def harmless_step(start: Waves, space: Space) -> float:
    """The step whose own viscosity is lost in the smearing of the start's jumps. Next to nothing if it is smooth."""
    ripples = start.ripples
    if _is_uniform(ripples):
        return 0.0
    roughness = abs(_differences(ripples, 5)).sum() / (16 * abs(_differences(ripples)).sum())  # 1 for a jump
    return float(_CELLS_AT_A_JUMP * roughness * space.spacing / start.thermal_speed)


def wanted_step(waves: Waves, space: Space, collision_rate: float, harmless: float, tolerance: float) -> float:
    """`collision_rate` is the highest of any cell. Infinite for a uniform plasma with no field."""
    ripples, k = waves.ripples, 0.0
    if not _is_uniform(ripples):
        k = math.sqrt((_differences(ripples) ** 2).sum() / (ripples**2).sum()) / space.spacing
    sound = k * waves.sound
    frequency = math.hypot(sound, waves.plasma_frequency)
    step = _RADIANS / frequency if frequency else math.inf
    if sound and collision_rate:
        viscous = max(_COLLISION_TIMES / collision_rate, harmless, _RADIANS_OF_AN_IDEAL_FLUID / sound)
        step = min(step, _RADIANS_OF_SOUND / sound, viscous)
    return step * math.cbrt(tolerance / USUAL_TOLERANCE)


def wanted_steps(
    waves: Waves, space: Space, collision_rate: float, harmless: float, tolerance: float
) -> tuple[float, float]:
    """With species: from one round of collisions to the next, and the longest piece of the motion between them."""
    piece, joint = (wanted_step(waves, space, rate, harmless, tolerance) for rate in (0.0, collision_rate))
    if not collision_rate:
        return 2 * piece, piece
    weak = _WEAK_COLLISIONS * math.cbrt(tolerance / USUAL_TOLERANCE) / collision_rate
    return max(joint, min(_MOST_PIECES * piece, weak)), piece


def kept_or_rounded(wanted: float, last: float | None, rate: float) -> float:
    """The last step if that will do, since one that keeps changing would let the error in Gauss's law grow."""
    return last if last and last <= wanted < _WORTH_LENGTHENING * last else Ladder(rate)(wanted)


def step_towards(time: float, until: float, proposal: float) -> tuple[float, float]:
    """The next step, and the time at which it ends."""
    step = piece_of(until - time, proposal)
    if (later := until if step == until - time else time + step) == time:
        raise Unstable(f"the step has collapsed to {step:.2g}; check the units of [space], or set time.step")
    return step, later
