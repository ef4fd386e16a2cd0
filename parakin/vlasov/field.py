"""The plasma's own electrostatic field, on a uniform background that makes the mean charge zero.

Charges and currents here are over the permittivity, so Gauss's law is dE/dx = charge - mean charge.
"""

import math
from collections.abc import Sequence

import numpy as np

from parakin.parallel.moments import Moments
from parakin.plasma.composition import Composition
from parakin.plasma.space import Space
from parakin.support.arrays import Array

_ROUND_OFF = 1e-10  # a ripple of this size is always counted, so that no wave has a size of zero
# Of a unit ripple in the density, the three flows, the three temperatures and the heat flux, over that of the first.
_FREE_ENERGIES = np.array([1, 1, 1, 1, 1 / 2, 1 / 2, 1 / 2, 2 / 5])


def charge_of(plasma: Composition, moments: Sequence[Moments]) -> Array:
    """The charge in each cell, from the moments of every species."""
    return np.asarray(plasma.charges / plasma.permittivity @ [own.density for own in moments])


def field_of(charge: Array, space: Space) -> Array:
    """The field by Gauss's law."""
    k = _wavenumbers(space)
    spectrum = np.fft.rfft(charge - charge.mean())
    return np.fft.irfft(-1j * spectrum / np.where(k, k, np.inf), space.cells)


def slope_of(field: Array, space: Space) -> Array:
    """dE/dx, which by Gauss's law is the charge less its mean."""
    return np.fft.irfft(1j * _wavenumbers(space) * np.fft.rfft(field), space.cells)


def gauss_error(field: Array, charge: Array, space: Space) -> float:
    """The largest charge that the field does not account for."""
    return float(abs(slope_of(field - field_of(charge, space), space)).max())


def field_energy(field: Array, plasma: Composition) -> float:
    """The mean energy of a field, per volume."""
    return plasma.permittivity * float((field**2).mean()) / 2


def shielded(field: Array, space: Space, debye_length: float) -> Array:
    """Weakens each wave of a field to the size that its charge has as a ripple in a plasma that shields it."""
    scaled = _wavenumbers(space) * debye_length
    return np.fft.irfft(np.fft.rfft(field) * scaled / np.hypot(1, scaled), space.cells)


def wave_size(plasma: Composition, moments: Sequence[Moments], field: Array) -> float:
    """The r.m.s. field that would hold the energy of the field, and of the ripples in the moving species."""
    square = field.var()
    for a in plasma.moving:
        own = moments[a]
        pressure = plasma.masses[a] * own.density.mean() * own.temperature.mean()
        ripples = own.ripples().var(axis=0) @ _FREE_ENERGIES
        square += pressure / plasma.permittivity * (ripples + _ROUND_OFF**2)
    return math.sqrt(square)


def oscillation_share(plasma: Composition, moments: Sequence[Moments], field: Array) -> float:
    """The share of the `wave_size` that is in the field and the current, which is all that could oscillate."""
    current = np.where(plasma.fixed, 0.0, plasma.charges / plasma.permittivity) @ [own.particle_flux for own in moments]
    squared_frequency = plasma.responses @ [own.density.mean() for own in moments]
    if not squared_frequency:
        return 0.0
    return math.sqrt(field.var() + current.var() / squared_frequency) / wave_size(plasma, moments, field)


def midpoint_field(field: Array, squared_frequency: Array, current: Array, duration: float) -> Array:
    """The mean field over a step of dE/dt = -(J - mean J) and dJ/dt = omega_p^2 E, by the implicit midpoint rule.

    That keeps the total energy. It also takes from the field just the charge that streaming moves, so Gauss's law
    holds even when a step spans many plasma periods, as one that follows the ions may. The mean current is left out
    because an electrostatic field has no mean.
    """
    # In each cell, (2 / dt + omega_p^2 dt / 2) mean field = 2 E / dt - J + c. The constant c makes its mean zero.
    inverse = 1 / (2 / duration + squared_frequency * duration / 2)
    drive = 2 / duration * field - current
    return np.asarray(inverse * (drive - np.average(drive, weights=inverse)))


def _wavenumbers(space: Space) -> Array:
    """Zero for the mean, and for the wave two cells long, which has no slope on the cells."""
    modes = np.arange(space.cells // 2 + 1)
    return np.where(2 * modes < space.cells, space.wavenumber(1) * modes, 0.0)
