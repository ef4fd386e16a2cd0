"""The error of coarsening in a study of one relaxing species, as measured on a coarse grid.

An automatic ratio keeps to the tolerance at every moment. But a study looks at its output times only, and collisions
have by then erased most of what a rough start made the lattice lose. That error follows the lattice's spacing, and not
the grid's. So one cheap run measures it, and each finer grid takes the highest fixed ratio that it can afford.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from parakin.case.loading import build_case
from parakin.case.problem import Problem
from parakin.case.settings import Case
from parakin.runs.folder import Run
from parakin.simulation.coarsening import FEWEST_SPACINGS, LOOSEST
from parakin.studies.errors import Row

# The error falls as this power of the spacing. The splines' own order is 6, which wide lattices do not quite reach.
_ORDER = 5
_WIDENING = 1.5  # the checked grid's own lattice then errs by an eighth as much as the wider one
_FEWEST_POINTS = 48  # of the grid that is repeated; a smaller one says little of fine lattices


def can_be_measured(checked: Case) -> bool:
    """Is the ratio the study's to choose, for an f that only gets smoother, so that a fixed one lasts?"""
    if checked.coarsening != "auto" or checked.time.method == "implicit" or checked.grid.points < _FEWEST_POINTS:
        return False
    physics = Problem.of(checked).physics(None)
    return physics.has_collisions and physics.is_isolated


def with_wider_lattice(checked: Case, largest_ratio: int) -> Case | None:
    """The case that measures the error, given the highest ratio that the checked grid took; if any is wider."""
    if largest_ratio > checked.grid.points // FEWEST_SPACINGS:
        return None
    return build_case(checked, {"scheme.coarsening": math.ceil(_WIDENING * largest_ratio)})


@dataclass(frozen=True)
class LatticeErrors:
    """The relative error in L1 that one lattice has made, at each output time. Its spacing is a share of the box."""

    spacing: float
    by_time: Mapping[float, float]
    at_one_node: float  # the largest error in L-infinity. At a narrow feature it follows no power of the spacing.

    @classmethod
    def from_check(cls, check: Run, differences: Sequence[Row]) -> Self | None:
        """None if that lattice was so wide that its error follows no power of the spacing."""
        if max(row["l1"] for row in differences) > LOOSEST:
            return None
        spacing = int(check.case.coarsening) / check.case.grid.points
        by_time = {row["time"]: row["l1"] for row in differences}
        return cls(spacing, by_time, max(row["linf"] for row in differences))

    def of(self, points: int, ratio: int, time: float) -> float:
        """The estimate for another grid of the study."""
        return float(self.by_time[time] * (ratio / points / self.spacing) ** _ORDER)

    def highest_ratio(self, points: int, allowed: Mapping[float, float]) -> int:
        """That which errs by no more than is allowed at each time. Its lattice is no wider than the measured one."""
        highest = min(math.floor(points * self.spacing), points // FEWEST_SPACINGS)
        for ratio in range(highest, 1, -1):
            if all(self.of(points, ratio, time) <= error for time, error in allowed.items()):
                return ratio
        return 1
