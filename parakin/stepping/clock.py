"""The time that collisions keep, under a kernel whose strength has an onset."""

import math
from dataclasses import dataclass

from parakin.kernels.onset import Onset, Overshoot

_INSTANT = 1e-7  # of the time so far; a mean over less than this would be lost in round-off
_TIGHTEST_TO_COUNT = 1e-4  # at a tighter tolerance, counting every span would take long


@dataclass(frozen=True)
class CollisionClock:
    """With collisions alone, an onset only changes the pace, so the cells step exactly in the *collision time*.

    Other terms keep to physical time. Beside them, the collisions take the onset's mean over each step instead.
    """

    onset: Onset | Overshoot | None
    unit: float  # of the onset's time
    age: float  # that the onset had at t = 0, in its own unit
    is_driven: bool

    @property
    def holds_factor(self) -> bool:
        """Do the collisions take a mean factor?"""
        return self.is_driven and self.onset is not None

    def span_and_factor(self, time: float, later: float) -> tuple[float, float]:
        """What a cell must integrate over to get from one time to the other, and the factor on its collisions."""
        if self.holds_factor:
            return later - time, self.mean_factor(time, later)
        return self._collision_time(later) - self._collision_time(time), 1.0

    def time_after(self, time: float, span: float) -> float:
        """The time that a cell has reached, if it has integrated over this span."""
        if not self.onset or self.holds_factor:
            return time + span
        return self.unit * (self.onset.physical_time((self._collision_time(time) + span) / self.unit) - self.age)

    def steady_until(self, time: float, until: float, tolerance: float) -> float:
        """The end of a span over which one factor will do, even for a step that covers only some of it."""
        if not self.holds_factor:
            return until
        instant = max(_INSTANT * (time + self.age * self.unit), _INSTANT**2 * (until - time))
        now = self.mean_factor(time, time + instant)
        while until - time > instant:
            middle = (time + until) / 2
            means = (self.mean_factor(time, middle), self.mean_factor(middle, until))
            if max(abs(mean - now) for mean in means) <= math.sqrt(tolerance):
                break
            until = middle
        return until

    def steady_spans(self, end: float, tolerance: float) -> int:
        """About how many spans `steady_until` divides a run into. Their count goes as 1 / sqrt(tolerance)."""
        if not self.holds_factor:
            return 1
        counted_tolerance = max(tolerance, _TIGHTEST_TO_COUNT)
        time = 0.0
        count = 0
        while time < end:
            time = self.steady_until(time, end, counted_tolerance)
            count += 1
        return 1 + round((count - 1) * math.sqrt(counted_tolerance / tolerance))

    def mean_factor(self, time: float, later: float) -> float:
        """The mean strength of the collisions between two times."""
        if not self.onset:
            return 1.0
        if later == time:
            return 0.0
        return (self._collision_time(later) - self._collision_time(time)) / (later - time)

    def _collision_time(self, time: float) -> float:
        return self.unit * self.onset.collision_time(time / self.unit + self.age) if self.onset else time
