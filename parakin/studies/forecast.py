"""The error that a grid of a study will show, forecast from the coarser grids before it runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from parakin.runs.folder import Run
from parakin.studies.errors import Row
from parakin.support.orders import fitted_order


@dataclass
class Forecast:
    """It works in spacings of 1 / points, since all grids share their box."""

    points: Sequence[float]  # of all the study's grids, coarsest first
    order: int  # the scheme's
    exact: bool
    measure: Callable[[Sequence[Run]], list[Row]]  # the errors of runs, against the last or the exact solution
    _measured: dict[tuple[tuple[int, float], ...], list[Row]] = field(default_factory=dict)

    @property
    def runs_needed(self) -> int:
        return 1 if self.exact else 2

    def errors(self, points: float, runs: Sequence[Run]) -> dict[float, float]:
        """The L1 error at each output time, from the last of these finished runs.

        For the reference it is its neighbour's, the smallest that the reference must not spoil.
        """
        runs = runs[-self.runs_needed - 1 :]
        spacings = [1 / run.case.grid.points for run in runs]
        groups = [(run,) for run in runs] if self.exact else list(pairwise(runs))
        forecast = {}
        for rows in zip(*map(self._errors_of, groups), strict=True):
            known = [row["l1"] for row in rows]
            order = self._expected_order(spacings, known)
            forecast[rows[0]["time"]] = known[-1] * self._ratio(points, spacings, order)
        return forecast

    def _errors_of(self, runs: Sequence[Run]) -> list[Row]:
        """Each is measured once, since that reads whole snapshots."""
        key = tuple((run.case.grid.points, run.case.time.tolerance) for run in runs)
        if key not in self._measured:
            self._measured[key] = self.measure(runs)
        return self._measured[key]

    def _expected_order(self, spacings: Sequence[float], known: Sequence[float]) -> float:
        """Grids that barely resolve f converge faster than the scheme's order, and the next get halfway back to it."""
        if len(known) < 2:
            return self.order
        if self.exact:
            seen = fitted_order(np.array(spacings), np.array(known), 0.0)
        else:  # the differences of neighbours add up to the errors against the last
            seen = fitted_order(np.array(spacings[:-1]), np.array([sum(known), known[-1]]), spacings[-1])
        return (self.order + seen) / 2 if seen > self.order else self.order

    def _ratio(self, points: float, spacings: Sequence[float], order: float) -> float:
        """That of a grid's error to the last known one, if each run errs by C h^order."""
        if self.exact:
            return float((1 / points / spacings[-1]) ** order)
        spacing = 1 / min(points, self.points[-2])
        finest = 1 / self.points[-1]
        return float((spacing**order - finest**order) / (spacings[-2] ** order - spacings[-1] ** order))
