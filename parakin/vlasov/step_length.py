"""The length of a step of the splitting, from the moments."""

import math

import numpy as np

from parakin.plasma.space import Space
from parakin.support.arrays import Array
from parakin.vlasov.moments import Moments

USUAL_TOLERANCE = 1e-4
# At that tolerance: the radians in a step of a Langmuir wave and of a sound wave, and the collision times.
_RADIANS, _RADIANS_OF_SOUND, _COLLISION_TIMES = 0.07, 0.055, 0.2
# A step longer than the collision time adds a viscosity of up to T dt / 2. That does no harm at a jump, which the cells
# smear by more; nor once a wave would outlast a thousand periods.
_CELLS_AT_A_JUMP, _RADIANS_OF_AN_IDEAL_FLUID = 0.05, 3e-4
_FAINT = 1e-10  # a smaller ripple may be round-off


def _differences(values: Array, order: int = 1) -> Array:
    for _ in range(order):
        values = np.roll(values, -1, axis=0) - values
    return values


def _is_uniform(ripples: Array) -> bool:
    return bool(abs(ripples).max() < _FAINT)


def strongest_wavenumber(moments: Moments, space: Space) -> float:
    """Zero for a uniform plasma."""
    ripples = moments.ripples()
    power = (abs(np.fft.rfft(ripples, axis=0)) ** 2).sum(axis=1)
    return 0.0 if _is_uniform(ripples) else space.wavenumber(int(power.argmax()))


def harmless_step(start: Moments, space: Space) -> float:
    """The step whose own viscosity is lost in the smearing of the start's jumps. Next to nothing if it is smooth."""
    ripples = start.ripples()
    if _is_uniform(ripples):
        return 0.0
    roughness = abs(_differences(ripples, 5)).sum() / (16 * abs(_differences(ripples)).sum())  # 1 for a jump
    return float(_CELLS_AT_A_JUMP * roughness * space.spacing / np.sqrt(start.temperature.max()))


def wanted_step(moments: Moments, space: Space, collision_rate: float, harmless: float, tolerance: float) -> float:
    """`collision_rate` is the highest of any cell. Infinite for a uniform plasma with no field."""
    ripples, k = moments.ripples(), 0.0
    if not _is_uniform(ripples):
        k = math.sqrt((_differences(ripples) ** 2).sum() / (ripples**2).sum()) / space.spacing
    sound = k * math.sqrt((3 * moments.temperatures[:, 0] + moments.flow[:, 0] ** 2).max())
    frequency = math.hypot(sound, math.sqrt(moments.density.max()) * space.field)
    step = _RADIANS / frequency if frequency else math.inf
    if sound and collision_rate:
        viscous = max(_COLLISION_TIMES / collision_rate, harmless, _RADIANS_OF_AN_IDEAL_FLUID / sound)
        step = min(step, _RADIANS_OF_SOUND / sound, viscous)
    return step * math.cbrt(tolerance / USUAL_TOLERANCE)
