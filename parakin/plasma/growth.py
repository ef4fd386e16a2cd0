"""The rate at which a wave grows or decays, from its field energy."""

from typing import NamedTuple

import numpy as np

from parakin.support.arrays import Array

# The energy's gain over the last two thirds of its rise that marks an instability. A field that starts from nothing
# rises as a power of the time, and gains less.
_GROWN = 300
_MISFIT = 0.1  # the most by which a fit may miss the energy's logarithm, or the spacing of its peaks
# An instability is fitted where its energy is these shares of its highest: late, but before particles are trapped.
_LINEAR = 1e-4, 1e-2


class Growth(NamedTuple):
    """The field goes as exp(rate t) cos(frequency t), so its energy as exp(2 rate t)."""

    rate: float
    frequency: float  # 0 for a growing wave, whose is not fitted
    times: Array  # that were fitted
    energies: Array  # of the fit, at those times


def fitted_growth(times: Array, energy: Array) -> Growth | None:
    """None if the energy shows neither a long steady rise nor regular peaks."""
    times = times[energy > 0]
    logarithm = np.log(energy[energy > 0])
    if len(times) < 5:
        return None
    top = int(logarithm.argmax())
    if logarithm[top] - logarithm[: top // 3 + 1].max() > np.log(_GROWN):
        first, last = (np.flatnonzero(logarithm[:top] <= logarithm[top] + np.log(share)) for share in _LINEAR)
        if top == len(times) - 1 and not _bends(times, logarithm):  # it is still growing, and the end is the cleanest
            window = slice(last[-1], None)
        else:
            window = slice(first[-1] if first.size else last[-1] // 2, last[-1] + 1)
        return _line(times[window], logarithm[window], 0.0) if len(times[window]) > 1 else None
    peaks = np.array([_peak(times[i - 1 : i + 2], logarithm[i - 1 : i + 2]) for i in _maxima(logarithm)]).reshape(-1, 2)
    # The first peak still feels the faster modes, and a later rise is an echo or trapping.
    falling = peaks[: 1 + int(np.append(np.diff(peaks[:, 1]) < 0, False).argmin())]
    chosen = falling[len(falling) > 3 :] if len(falling) > 2 else peaks[1:]
    if len(chosen) < 3 or np.ptp(spacings := np.diff(chosen[:, 0])) > _MISFIT * spacings.mean():
        return None
    return _line(chosen[:, 0], chosen[:, 1], np.pi / spacings.mean())


def _bends(times: Array, logarithm: Array) -> bool:
    slopes = np.diff(logarithm) / np.diff(times)
    return bool(slopes[-1] < 0.9 * np.median(slopes[len(slopes) // 2 :]))


def _maxima(values: Array) -> Array:
    return 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))


def _peak(times: Array, values: Array) -> tuple[float, float]:
    """Of the parabola through three points."""
    unit = times[2] - times[0]
    a, b, c = np.polyfit((times - times[1]) / unit, values, 2)
    return times[1] - unit * b / (2 * a), c - b**2 / (4 * a)


def _line(times: Array, logarithm: Array, frequency: float) -> Growth | None:
    line = np.polynomial.Polynomial.fit(times, logarithm, 1)
    if abs(line(times) - logarithm).max() > _MISFIT + 0.02 * np.ptp(logarithm):
        return None
    return Growth(float(line.deriv()(times[0])) / 2, float(frequency), times, np.exp(line(times)))
