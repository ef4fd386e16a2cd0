"""All that is forecast of a run before its ranks and its machine are known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from parakin.case.problem import Problem, expected_physics
from parakin.plasma.box import Box
from parakin.runs.counts import Schedule, schedule_of
from parakin.runs.periods import Period, periods_of
from parakin.runs.projection import Machine, Workload
from parakin.terms.physics import Physics


@dataclass(frozen=True)
class Outlook:
    problem: Problem
    physics: Physics
    boxes: Sequence[Box]  # the whole ones of the start
    schedule: Schedule
    periods: Sequence[Period]

    @classmethod
    def of(cls, problem: Problem, boxes: Sequence[Box]) -> Self:
        physics = expected_physics(problem)
        schedule = schedule_of(problem, physics, boxes)
        return cls(problem, physics, boxes, schedule, periods_of(problem, physics, boxes, schedule))

    def workloads(self, ranks: int, machine: Machine) -> list[Workload]:
        """One for each period."""
        whole = self.problem.cut(self.boxes, ranks)
        return [
            Workload(
                self.problem,
                replace(self.physics, coarsening=period.coarsening),
                period.cut(whole),
                machine,
                self.schedule,
                period.counts,
                period.checks_spectrum,
            )
            for period in self.periods
        ]
