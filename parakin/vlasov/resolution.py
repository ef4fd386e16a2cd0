"""Does the grid in vx give a wave its true rate of damping or growth? And if not, which grid would?

As a guide, with the filter a Maxwellian's Langmuir waves need a spacing of at most 0.8 thermal speeds. Without it, a
run should end about 4 / (k * thermal speed) before the recurrence time.

The model behind this check has no magnetic field.
"""

import math
from dataclasses import replace

import numpy as np

from parakin.support.arrays import Array
from parakin.vlasov.linear_wave import LinearWave, Population

# A rate is good if it is within 5% of the true one, or within 1e-3 of the wave's frequency.
_SHARE_OF_RATE = 0.05
_SHARE_OF_FREQUENCY = 1e-3
# An error can tilt a fitted line by three times itself over the fit's length, which may be two thirds of the run.
_FIT_MAGNIFIES = 4.5
_NEGLIGIBLE_ERROR = 5e-3  # of the wave's size, however short the run
_DIED_AWAY = 1e-3  # of the wave's first size; the errors of a fainter wave are measured against this
_CONVERGED_SPACING = 0.25  # in thermal speeds; with the filter, a Maxwellian's waves are then right to 1e-5
_REFINEMENTS = (1.25, 1.5, 2, 3, 4, 6, 8)  # the factors on the points that are tried for a remedy
_LARGEST_EXPONENT = 100  # keeps a reported factor finite
_MOST_POINTS = 512  # that a remedy may name
_MARGIN = 0.5  # a remedy leaves this share of the allowed error, since an automatic box changes with the points


class Resolution:
    """The error of a wave's size on the run's grids, for runs that end at any time up to `end`."""

    def __init__(self, wave: LinearWave, end: float) -> None:
        self.wave = wave
        self.end = end
        self._doublings = wave.doublings(end)
        fine = [own.on_points(_converged_points(own)) for own in wave.populations]
        with np.errstate(all="ignore"):  # an unstable wave may overflow, long after it would have saturated
            true = replace(wave, populations=fine, filter_wavenumber=wave.wavenumber).history(end, self._doublings)
            self.times = true.times
            self._true = np.log(true.sizes + _DIED_AWAY)
            by_rate = _SHARE_OF_RATE * np.fmax.accumulate(abs(self._true))
            time_alive = np.cumsum(np.diff(self.times, prepend=0) * (true.sizes > _DIED_AWAY))
            by_frequency = _SHARE_OF_FREQUENCY * true.frequency * time_alive
        self._allowed = np.fmax(np.fmax(by_rate, by_frequency) / _FIT_MAGNIFIES, _NEGLIGIBLE_ERROR)
        self._errors = self._errors_of(wave)

    def is_wrong_at(self, time: float) -> bool:
        """Whether a rate that is fitted up to this time may be off by more than is allowed."""
        sample = self._sample(time)
        return bool(self._errors[sample] > self._allowed[sample])

    def factor_off_at(self, time: float) -> float:
        """The largest ratio so far between the wave's size and the true one, either way."""
        return math.exp(min(self._errors[self._sample(time)], _LARGEST_EXPONENT))

    @property
    def good_until(self) -> float:
        """The time before which the wave is always right."""
        return float(np.append(0, self.times)[np.argmax(self._errors > self._allowed)])

    def points_needed(self, time: float) -> list[int] | None:
        """For each population, the points in its present box that get the wave right up to this time."""
        for factor in _REFINEMENTS:
            points = [2 * math.ceil(factor * len(own.nodes) / 2) for own in self.wave.populations]
            if max(points) > _MOST_POINTS:
                break
            finer = [own.on_points(count) for own, count in zip(self.wave.populations, points, strict=True)]
            if self._would_do(replace(self.wave, populations=finer), time):
                return points
        return None

    def would_filter_do(self, time: float) -> bool:
        """Is the filter off, and would it get the wave right?"""
        filtered = replace(self.wave, filter_wavenumber=self.wave.wavenumber)
        return not self.wave.filter_wavenumber and self._would_do(filtered, time)

    def _would_do(self, wave: LinearWave, time: float) -> bool:
        sample = self._sample(time)
        return bool(self._errors_of(wave)[sample] <= _MARGIN * self._allowed[sample])

    def _errors_of(self, wave: LinearWave) -> Array:
        """The largest error so far in the logarithm of the wave's size."""
        with np.errstate(all="ignore"):
            sizes = np.nan_to_num(wave.history(self.end, self._doublings).sizes, nan=np.inf)
            errors = abs(np.log(sizes + _DIED_AWAY) - self._true)
        return np.maximum.accumulate(np.where(np.isfinite(self._true), errors, 0.0))

    def _sample(self, time: float) -> int:
        return min(int(np.searchsorted(self.times, time)), len(self.times) - 1)


def _converged_points(own: Population) -> int:
    """The points, a multiple of the run's own, on which a wave is taken to be the true one."""
    return len(own.nodes) * max(2, math.ceil(own.spacing / (_CONVERGED_SPACING * own.thermal_speed)))
