"""The velocity autocorrelation of a trajectory: what it says of self-diffusion, which the weak form cannot see."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parakin.storage.trajectory import Trajectory
from parakin.support.arrays import Array

_MOST_LEFT = 0.3  # at the last lag; up to a coupling of 5, the integral then errs by about 5% at most
_SLIGHT = 0.9  # frames may be left out while neighbours stay this well correlated
_ORIGINS, _PARTICLES, _FRAMES = 8, 250_000, 200  # the most that are used


@dataclass(frozen=True)
class Autocorrelation:
    """<v(t) . v(t + lag)> / <v^2> of single particles, from lag 0 on."""

    lags: Array
    values: Array

    def integral(self) -> float:
        """Self-diffusion over the temperature.

        Past the last lag it goes on at its mean rate. A rate fitted to the last lags would follow the plasma's ringing.
        """
        return float(np.trapezoid(self.values, self.lags) / (1 - self.values[-1]))

    @property
    def fault(self) -> str:
        """Why `integral` cannot be trusted, if so."""
        if len(self.values) > 1 and self.values[1] <= 0.5:
            return (
                f"a particle keeps only {max(0, self.values[1]):.0%} of its velocity from one frame to the next; "
                "write frames 1 / omega_p apart or less, with the particles in one order"
            )
        if self.values[-1] > _MOST_LEFT:
            return (
                f"a particle still has {self.values[-1]:.0%} of its velocity after the longest lag, "
                f"{self.lags[-1]:.3g}; run for longer, until that is below {_MOST_LEFT:.0%}"
            )
        return ""


def _normalised(trajectory: Trajectory, frame: int) -> Array:
    v = trajectory.velocities(frame)
    v = (v - v.mean(axis=0))[:_PARTICLES]
    return v / np.linalg.norm(v)


def _stride(trajectory: Trajectory, first: int) -> int:
    stride = 1
    origin = _normalised(trajectory, first)
    frames = len(trajectory.times) - first
    while stride * _FRAMES < frames and np.vdot(origin, _normalised(trajectory, first + 2 * stride)) > _SLIGHT:
        stride *= 2
    return stride


def autocorrelation(trajectory: Trajectory, first: int) -> Autocorrelation:
    """From origins at the frame `first`, and in the third of the trajectory that follows."""
    frames: Sequence[int] = range(first, len(trajectory.times), _stride(trajectory, first))[:_FRAMES]
    chosen = frames[: 1 + len(frames) // 3 : 1 + len(frames) // (3 * _ORIGINS)]
    times = trajectory.times
    origins = {}
    found = defaultdict(list)
    unit = np.diff(times).min() / 10  # imported times are seldom round
    for frame in frames:
        v = _normalised(trajectory, frame)
        if frame in chosen:
            origins[frame] = v
        for origin, earlier in origins.items():
            lag = times[frame] - times[origin]
            found[round(lag / unit)].append((lag, np.vdot(earlier, v)))
    lags, values = np.array([np.mean(found[key], axis=0) for key in sorted(found)]).T
    return Autocorrelation(lags, values)
