"""The electrostatic field on a uniform neutralising background: dE/dx = n - mean n, and a particle gains E dt."""

import math

import numpy as np

from parakin.plasma.space import Space
from parakin.support.arrays import Array
from parakin.vlasov.moments import Moments

MAX_RADIANS = 1e4  # of the plasma oscillation in a step; the work grows with them
_ROUND_OFF = 1e-10
# Of a unit ripple in the density, the three flows, the three temperatures and the heat flux, over that of the first.
_FREE_ENERGIES = np.array([1, 1, 1, 1, 1 / 2, 1 / 2, 1 / 2, 2 / 5])
_TERMS = 20  # of the exponential's series, which is then exact to round-off for up to one radian


def _wavenumbers(space: Space) -> Array:
    """Zero for the mean, and for the wave two cells long, which has no slope on the cells."""
    modes = np.arange(space.cells // 2 + 1)
    return space.wavenumber(1) * modes * (2 * modes < space.cells)


def field_of(density: Array, space: Space) -> Array:
    """By Gauss's law."""
    k = _wavenumbers(space)
    return np.fft.irfft(np.fft.rfft(density - density.mean()) / np.where(k, k, np.inf) * -1j, space.cells)


def gauss_error(field: Array, density: Array, space: Space, usual: float = 0.0) -> float:
    """The largest charge that the field does not account for, over a `usual` one: by default the mean density."""
    missing = np.fft.irfft(1j * _wavenumbers(space) * np.fft.rfft(field - field_of(density, space)), space.cells)
    return float(abs(missing).max() / (usual or density.mean()))


def shielded(field: Array, space: Space, debye_length: float) -> Array:
    """Weakens each wave of a field to the size that its charge has as a ripple in a plasma that shields it."""
    scaled = _wavenumbers(space) * debye_length
    return np.fft.irfft(np.fft.rfft(field) * scaled / np.hypot(1, scaled), space.cells)


def wave_size(field: Array, moments: Moments) -> float:
    """The r.m.s. field that would hold the energy of the field, and of the ripples in the moments."""
    thermal = moments.density.mean() * moments.temperature.mean()
    ripples = moments.ripples().var(axis=0) @ _FREE_ENERGIES
    return float(np.sqrt(field.var() + thermal * (ripples + _ROUND_OFF**2)))


def oscillate(field: Array, density: Array, current: Array, duration: float) -> tuple[Array, Array]:
    """Solve dE/dt = -(J - mean J) and dJ/dt = n E, with n fixed. Gives the new field, and each cell's gain in flow.

    This keeps the sum of E^2 / 2 + J^2 / 2n, and so the total energy, over a time of any length. The mean current
    is left out because an electrostatic field has no mean.
    """
    pieces = math.ceil(duration * math.sqrt(density.max()))
    step, gain = duration / max(pieces, 1), np.zeros_like(field)
    for _ in range(pieces):
        field_term, current_term, change = field, current + density * gain, np.zeros_like(field)
        for order in range(1, _TERMS):
            gain_term = step / order * field_term
            field_term, current_term = step / order * (current_term.mean() - current_term), density * gain_term
            gain, change = gain + gain_term, change + field_term
        field = field + change
    return field, gain


def midpoint_field(field: Array, response: Array, current: Array, duration: float) -> Array:
    """The mean field over a step of dE/dt = -(J - mean J) and dJ/dt = response E, by the implicit midpoint rule.

    That keeps the total energy. Unlike the exact rotation, it takes from the field just the charge that streaming
    moves, so Gauss's law holds even when a step spans many plasma periods, as one that follows the ions may.
    """
    inverse = 1 / (2 / duration + response * duration / 2)
    drive = 2 / duration * field - current
    return np.asarray(inverse * (drive - np.average(drive, weights=inverse)))
