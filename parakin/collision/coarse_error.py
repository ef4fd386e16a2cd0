"""An estimate of the error that a coarse lattice would give the solution, from the spectrum of f along each axis.

Take a wave of f with wavenumber k, of which the splines lose a share. The drag then errs by that share of the wave
over k, and diffusion holds the error that this drives in f to (thermal speed / density) f (lost wave) / k^2. The rate
of the collisions drops out. Cauchy and Schwarz bound the L1 norm of that by sums over the spectrum.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft

from parakin.kernels.base import Kernel
from parakin.kernels.landau import Landau
from parakin.parallel.domain import Domain
from parakin.parallel.transfer import whole_lines
from parakin.support import splines
from parakin.support.arrays import Array

# About the largest true error over the estimate, from the starts of benchmarks/coarsening.py.
_FACTOR_OF_A_POWER_LAW = 40.0
_FACTOR_OF_A_LEARNED_KERNEL = 250.0
_SAMPLES = 64  # of a Maxwellian's spectrum
_CACHED_VALUES = 2**15  # that are transformed at once


def kernel_factor(kernel: Kernel | None) -> float:
    """What an estimate is multiplied by. Several species have no `kernel` of their own, and collide by Landau's."""
    is_a_power_law = kernel is None or isinstance(kernel, Landau)
    return _FACTOR_OF_A_POWER_LAW if is_a_power_law else _FACTOR_OF_A_LEARNED_KERNEL


def power_spectra(domain: Domain, f: Array, density: float) -> list[Array]:
    """For each axis, the integral of (f / density)^2, split among the wavenumbers along it.

    It is collective. The square of f itself could leave the range of float64.
    """
    counts = [count // 2 + 1 for count in domain.box.shape]
    powers = np.zeros((3, max(counts)))
    for axis, count in enumerate(counts):
        lines = np.moveaxis(whole_lines(f, axis, domain), axis, -1)
        planes_at_once = max(1, _CACHED_VALUES // max(math.prod(lines.shape[1:]), 1))
        for first in range(0, len(lines), planes_at_once):
            planes = lines[first : first + planes_at_once] / density
            powers[axis, :count] += power_of_lines(planes.reshape(-1, lines.shape[2]))
    powers = domain.sum(powers) * domain.cell_volume
    return [power[:count] for power, count in zip(powers, counts, strict=True)]


def power_of_lines(lines: Array) -> Array:
    """The sum of the squares of values[line, node], split among the wavenumbers along the lines."""
    points = lines.shape[1]
    waves = fft.rfft(lines)
    power = np.einsum("lk,lk->k", waves.real, waves.real) + np.einsum("lk,lk->k", waves.imag, waves.imag)
    power[1 : (points + 1) // 2] *= 2  # for the negative wavenumbers
    return np.asarray(power / points)


def wavenumbers_in(length: float, count: int) -> Array:
    """Those of a spectrum with this many entries, along an axis of this length."""
    return 2 * np.pi / length * np.arange(count)


def maxwellian_power(length: float, count: int, variance: float) -> Array:
    """The sum of the three `power_spectra` of a Maxwellian of unit density, in a cube."""
    power = 3 * np.exp(-variance * wavenumbers_in(length, count) ** 2) / (2 * np.pi * variance * length)
    power[0] /= 2
    return np.asarray(power)


def maxwellian_error(thermal_speed: float, spacing: float) -> float:
    """As `coarse_errors`, for a Maxwellian. It is infinite for a lattice that is far too wide."""
    if not spacing < 2 * thermal_speed:
        return math.inf
    length = 4 * math.pi  # all in thermal speeds
    power = maxwellian_power(length, _SAMPLES, 1.0)
    return float(coarse_errors(power, length, 1.0, np.array([spacing / thermal_speed]))[0])


def coarse_errors(power: Array, length: float, variance: float, spacings: Array) -> Array:
    """The relative error in L1 for each spacing of a lattice, given the sum of the `power_spectra` in a cube."""
    return errors_by_axis([power / 3] * 3, [length] * 3, variance, spacings)


def errors_by_axis(powers: Sequence[Array], lengths: Sequence[float], variance: float, spacings: Array) -> Array:
    """The same for any box, given the spectrum and the length of each axis."""
    lost = np.zeros(len(spacings))
    for power, length in zip(powers, lengths, strict=True):
        lost += np.einsum("sk,k->s", _weights_of_waves(length, len(power), tuple(spacings.tolist())), power[1:])
    square_integral = powers[0].sum()
    return np.asarray(np.sqrt(variance * square_integral) * np.sqrt(lost))


@lru_cache(maxsize=16)  # on many ranks, finding them would take longer than finding the spectrum
def _weights_of_waves(length: float, count: int, spacings: tuple[float, ...]) -> Array:
    """[spacing, wavenumber]: the square of the share that is lost, over k^4."""
    wavenumbers = wavenumbers_in(length, count)[1:]
    return np.array([(splines.loss(wavenumbers * own) / wavenumbers**2) ** 2 for own in spacings])
