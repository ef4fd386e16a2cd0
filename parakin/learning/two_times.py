"""The velocity autocorrelation of a trajectory: what it says of self-diffusion, which the weak form cannot see."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parakin.storage.trajectory import Trajectory
from parakin.support.arrays import Array

_GONE = 0.02
_ORIGINS, _PARTICLES, _FRAMES = 8, 250_000, 200  # the most that are used


@dataclass(frozen=True)
class Autocorrelation:
    """<v(t) . v(t + lag)> / <v^2> of single particles, from lag 0 on."""

    lags: Array
    values: Array

    def integral(self) -> float | None:
        """Self-diffusion over the temperature. Past the last lag it goes on as it fell over the last two fifths.

        None if that tail would be most of it, or if the particles do not keep their places from frame to frame.
        """
        late = self.lags >= 0.6 * self.lags[-1]
        if late.sum() < 2 or not self.values[1] > 0.5 > self.values[-1]:
            return None
        seen = float(np.trapezoid(self.values, self.lags))
        if self.values[late].min() < _GONE:
            return seen
        rate = -np.polyfit(self.lags[late], np.log(self.values[late]), 1)[0]
        return seen + float(self.values[-1] / rate) if self.values[-1] < rate * seen else None


def autocorrelation(trajectory: Trajectory, first: int) -> Autocorrelation:
    """From origins at the frame `first`, and in the third of the trajectory that follows."""
    frames: Sequence[int] = range(first, len(trajectory.times), 1 + len(trajectory.times) // _FRAMES)
    chosen, times = frames[: 1 + len(frames) // 3 : 1 + len(frames) // (3 * _ORIGINS)], trajectory.times
    origins, found = {}, defaultdict(list)
    unit = np.diff(times).min() / 10  # imported times are seldom round
    for frame in frames:
        v = trajectory.velocities(frame)
        v = (v - v.mean(axis=0))[:_PARTICLES]
        v /= np.linalg.norm(v)
        if frame in chosen:
            origins[frame] = v
        for origin, earlier in origins.items():
            lag = times[frame] - times[origin]
            found[round(lag / unit)].append((lag, np.vdot(earlier, v)))
    lags, values = np.array([np.mean(found[key], axis=0) for key in sorted(found)]).T
    return Autocorrelation(lags, values)
