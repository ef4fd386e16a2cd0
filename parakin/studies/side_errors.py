"""The errors that a study does not refine: those of its time steps, and of coarsening.

The steps err by about as much on any grid that resolves f. So a *check* repeats one coarse grid with steps half as
long, and the difference gives their error, which is then scaled to each other run. All errors are relative, in L1.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from parakin.case.loading import build_case
from parakin.case.settings import Case
from parakin.runs.folder import Run
from parakin.studies.errors import Row
from parakin.studies.lattice_errors import LatticeErrors
from parakin.studies.refinement import TIGHTEST_TOLERANCE, TOLERANCE_POWER, Refinement, has_jump
from parakin.support.orders import ROUND_OFF

# A study aims to keep side errors below this share of the error that it measures.
_WANTED_SHARE = 1 / 5
# Above this share it says that they spoil the result. The gap allows for the error of a forecast.
LARGEST_SHARE = 1 / 3
# This makes the steps ten times shorter. Any more is for the user to decide.
_MOST_TIGHTENING = 1e-3
_TIGHTEST_OF_A_CASE = 1e-12
# Of the finest grid's points. A grid of this size has a twentieth of its nodes, so a check costs next to nothing.
_LARGEST_CHECK = 3 / 8


def needs_check(refinement: Refinement) -> bool:
    """In space all runs take the same steps, so that their error cancels."""
    return refinement.key == "points" and not refinement.base.space


def checked_points(refinement: Refinement) -> float:
    """The finest grid that is cheap to repeat, or else the coarsest."""
    sizes = refinement.sizes
    return max((points for points in sizes if points <= _LARGEST_CHECK * sizes[-1]), default=sizes[0])


def _longest_step(case: Case) -> float:
    return min(case.time.step or math.inf, case.output_interval, case.time.end)


def with_shorter_steps(case: Case) -> Case:
    """The case of a check: its steps are half as long, whatever limits them."""
    changes = {"time.step": _longest_step(case) / 2}
    if case.time.chooses_steps:
        changes["time.tolerance"] = max(case.time.tolerance / 2**3, _TIGHTEST_OF_A_CASE)
    return build_case(case, changes)


@dataclass(frozen=True)
class Effort:
    """How finely a finished run stepped, and whether it coarsened."""

    case: Case
    steps: int
    largest_coarsening: int

    @classmethod
    def of(cls, run: Run) -> Self:
        """Call this on one rank, since it reads the diagnostics."""
        columns = run.diagnostics
        ratios = columns.get("coarsening", 1)  # which older runs lack
        return cls(run.case, int(columns["step"][-1]), int(np.max(ratios)))

    def honours(self, coarsening: int | str | None) -> bool:
        """Did it run as this value of scheme.coarsening asks? A finished run is kept, whatever that key says now."""
        if coarsening == 1:
            return self.largest_coarsening == 1
        return coarsening in (None, "auto", self.case.coarsening)  # "auto" leaves the choice to the study

    @property
    def has_fixed_ratio(self) -> bool:
        return self.case.coarsening not in (1, "auto")

    @property
    def has_capped_steps(self) -> bool:
        """Were its steps mostly as long as time.step and the output times allow, whatever the tolerance?"""
        return self.case.time.end / self.steps > _longest_step(self.case) / 2

    def coarsening_error(self, lattice_errors: LatticeErrors | None, time: float) -> float:
        """A bound for an automatic ratio. For a fixed one it is an estimate, or NaN if nothing was measured."""
        if self.largest_coarsening == 1:
            return 0.0
        if self.case.coarsening == "auto":
            return self.case.time.tolerance
        return lattice_errors.of(self.case.grid.points, self.largest_coarsening, time) if lattice_errors else math.nan


@dataclass(frozen=True)
class StepErrors:
    """The error that the steps of one run have made, at each output time."""

    checked: Effort
    by_time: Mapping[float, float]

    @classmethod
    def from_check(cls, checked: Effort, differences: Sequence[Row]) -> Self:
        """`differences` are those of the run from its check, which has some of the error left."""
        order = 2 if checked.case.time.chooses_steps else 1
        return cls(checked, {row["time"]: row["l1"] / (1 - 0.5**order) for row in differences})

    def of_run(self, run: Effort, time: float) -> float:
        """The estimate for another run of the study."""
        own, checked = run.case.time, self.checked.case.time
        if not own.chooses_steps:
            assert own.step and checked.step
            return self.by_time[time] * own.step / checked.step
        factor = float((own.tolerance / checked.tolerance) ** TOLERANCE_POWER)
        if self.checked.has_capped_steps:  # a tighter tolerance gains nothing until it shortens the steps
            factor = max(factor, min(1.0, self.checked.steps / run.steps) ** 2)
        return self.by_time[time] * factor

    def tolerance_for(self, time: float, error: float) -> float:
        """That at which the steps would make this error; infinite if it does not govern them."""
        checked = self.checked.case.time
        if not checked.chooses_steps or self.by_time[time] <= ROUND_OFF:
            return math.inf
        tolerance = checked.tolerance
        if self.checked.has_capped_steps and error < self.by_time[time]:
            # Such steps did not use up their tolerance, and it shortens them only once it is below their error.
            tolerance = min(tolerance, max(self.by_time.values()))
        return float(tolerance * (error / self.by_time[time]) ** (1 / TOLERANCE_POWER))


def needed_tolerance(
    case: Case, step_errors: StepErrors, errors: Mapping[float, float], share: float = _WANTED_SHARE
) -> float:
    """The tolerance that keeps a run's side errors within a share of these errors, which are by output time.

    It is never looser than the case's own.
    """
    allowed = {time: share * error for time, error in errors.items() if error > ROUND_OFF}
    limits = [step_errors.tolerance_for(time, error) for time, error in allowed.items()]
    if case.coarsening == "auto":
        limits += allowed.values()
    tightest = max(_MOST_TIGHTENING * case.time.tolerance, TIGHTEST_TOLERANCE)
    # With two digits, round-off and the count of ranks do not change it.
    needed = float(f"{max(min(limits, default=math.inf), tightest):.1e}")
    return min(needed, case.time.tolerance)


def affordable_ratio(case: Case, lattice_errors: LatticeErrors, errors: Mapping[float, float]) -> int:
    """The highest fixed ratio that stays within the tolerance, and well below these errors at each output time."""
    allowed = {time: min(_WANTED_SHARE * error, case.time.tolerance) for time, error in errors.items()}
    return lattice_errors.highest_ratio(case.grid.points, allowed)


def side_errors(
    runs: Sequence[Effort], step_errors: StepErrors | None, lattice_errors: LatticeErrors | None, time: float
) -> Row:
    """The last columns of a row of errors.csv, which compares these runs. NaN stands for no estimate."""
    of_steps = max(step_errors.of_run(run, time) for run in runs) if step_errors else math.nan
    of_coarsening = np.max([run.coarsening_error(lattice_errors, time) for run in runs])
    return {"step_error": of_steps, "coarsening_error": float(of_coarsening)}


def warnings_of(refinement: Refinement, errors: Sequence[Row], efforts: Mapping[float, Effort]) -> list[str]:
    """Say where a side error is not well below the error that was measured."""
    adapts = refinement.base.time.chooses_steps
    causes = {
        "step_error": ("the time steps err by about", "lower time.tolerance" if adapts else "lower time.step"),
        "coarsening_error": ("coarsening may err by", "lower time.tolerance, or set scheme.coarsening = 1"),
    }
    warnings = []
    for column, (cause, remedy) in causes.items():
        spoilt = [row for row in errors if row["l1"] > ROUND_OFF and row[column] > LARGEST_SHARE * row["l1"]]
        if spoilt:
            worst = max(spoilt, key=lambda row: row[column] / row["l1"])
            warnings.append(
                f"{cause} {worst[column]:.1e}, which is not well below the L1 error of {worst['l1']:.1e} at "
                f"t = {worst['time']:g} with {refinement.key} = {worst[refinement.key]:g}, so the orders may be "
                f"wrong; in another folder, {remedy}"
            )
    if any(math.isnan(row["coarsening_error"]) for row in errors):
        warnings.append(
            "scheme.coarsening is a fixed ratio above 1, so its error is not controlled, and these errors and orders "
            'do not show it apart; set it to "auto" or 1'
        )
    asked = refinement.base.scheme.coarsening
    if others := [f"{refinement.key}-{size}" for size, effort in efforts.items() if not effort.honours(asked)]:
        warnings.append(
            f"scheme.coarsening is {asked}, but {', '.join(others)} ran with another; to change it, take another folder"
        )
    return warnings


def remarks_on(refinement: Refinement, errors: Sequence[Row], exact: bool) -> list[str]:
    """Say what part the time steps and coarsening have in the errors."""
    case = refinement.base
    if refinement.key == "step":
        remarks = ["these errors include the grid's own, which no step lowers"] if exact else []
        if case.space:
            remarks.append("the error of streaming also changes with the step; if the order is low, take more cells")
        elif case.time.chooses_steps:
            remarks.append("each step is the longest allowed; the tolerance falls as its cube, and may shorten it")
        return remarks
    if refinement.key == "cells" and has_jump(case):
        return ["the time step falls with dx, so these errors include its own"]
    if case.space:
        return ["all runs take the same time steps, so these errors leave theirs out; --steps measures it"]
    remarks = []
    subjects = {"step_error": "the time steps' estimated error", "coarsening_error": "the coarsening's estimated error"}
    for column, subject in subjects.items():
        shares = [row[column] / row["l1"] for row in errors if row["l1"] > ROUND_OFF]
        if any(shares) and all(share <= LARGEST_SHARE for share in shares):
            remarks.append(f"{subject} is at most {100 * max(shares):.2g}% of any L1 error")
    return remarks


def remarks_on_single_nodes(errors: Sequence[Row], lattice_errors: LatticeErrors | None) -> list[str]:
    """The ratios are chosen for the L1 norm. Say so if they may show in the largest error of a node."""
    if not lattice_errors or all(lattice_errors.at_one_node <= LARGEST_SHARE * row["linf"] for row in errors):
        return []
    return [
        f"coarsening moved single nodes of a coarse grid by up to {lattice_errors.at_one_node:.1e} of the peak, so "
        "Linf errors of about that size, and their order, need scheme.coarsening = 1"
    ]
