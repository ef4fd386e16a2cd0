"""What a convergence study refines, and the case of each of its runs."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from parakin.case.loading import build_case
from parakin.case.problem import Problem, expected_physics
from parakin.case.settings import Case
from parakin.case.species import SpeciesCase, own_points, require_end
from parakin.case.start import file_kind, start_files
from parakin.case.starting_boxes import starting_boxes
from parakin.simulation.first_steps import first_imex_step, first_steps
from parakin.support.errors import InputError, log
from parakin.support.options import real_number, whole_numbers

TIGHTEST_TOLERANCE = 1e-10
# The adaptive methods are of second order, and hold the error of each step, which goes as step^3, to the tolerance.
# So the error of a whole run goes as this power of it.
TOLERANCE_POWER = 2 / 3
_LOOSEST_TOLERANCE = 0.1  # that a case may have
_ROOM_TO_GROW = 0.8  # of the longest stable step, since the boxes differ a little from grid to grid


@dataclass(frozen=True)
class Refinement:
    """A case, and the values that one of its keys takes."""

    base: Case
    key: str  # "points", "cells" or "step"
    sizes: Sequence[float]  # coarsest first
    anchor_step: float = 0.0  # in a study of the step, the one that the case's tolerance belongs to

    def case_for(self, size: float) -> Case:
        """The case of one run. It does not depend on the other sizes, so a study can be extended."""
        changes = {"points": self._for_points, "cells": self._for_cells, "step": self._for_step}[self.key](size)
        if not (isinstance(self.base, SpeciesCase) or self.base.grid.fitting):
            # As a plain number, a length of "auto" is not fitted again for each grid.
            changes["grid.length"] = float(self.base.grid.length)
        return build_case(self.base, changes)

    def _for_points(self, points: float) -> dict[str, float]:
        case = self.base
        changes: dict[str, float] = {"grid.points": points, **own_points(case, points / case.grid.points)}
        ratio = case.grid.points / max(points, 1)
        if case.time.step and not case.space:
            changes["time.step"] = case.time.step * ratio**2
        if heeds_tolerance(case) and case.scheme.order > 2 and ratio < 1:
            # The error of the steps must fall as fast as that of the grid.
            changes["time.tolerance"] = self._tolerance_times(ratio ** (case.scheme.order / TOLERANCE_POWER))
        return changes

    def _for_cells(self, cells: float) -> dict[str, float]:
        case = self.base
        assert case.space
        changes = {"space.cells": cells}
        if case.time.step and has_jump(case):  # a jump sharpens only if the step falls with dx
            changes["time.step"] = case.time.step * case.space.cells / max(cells, 1)
        return changes

    def _for_step(self, step: float) -> dict[str, float]:
        changes = {"time.step": step}
        if heeds_tolerance(self.base):
            # The method also takes shorter steps of its own, and their error must fall as fast, as step^2.
            changes["time.tolerance"] = self._tolerance_times((step / self.anchor_step) ** (2 / TOLERANCE_POWER))
        return changes

    def _tolerance_times(self, factor: float) -> float:
        tolerance = self.base.time.tolerance
        tightest = min(tolerance, TIGHTEST_TOLERANCE)
        return min(max(tolerance * factor, tightest), _LOOSEST_TOLERANCE)


def heeds_tolerance(case: Case) -> bool:
    """Does time.tolerance govern the steps, or the coarsening?"""
    return case.time.chooses_steps or case.coarsening == "auto"


def has_jump(case: Case) -> bool:
    return any(getattr(start, "step", None) for start in case.starts.values())


def refinement_of(
    case: Case, points: Sequence[int] | None, cells: Sequence[int] | None, steps: Sequence[float] | None
) -> Refinement:
    """Check the lists that a user gave. One is refined, and any other holds one value for all the runs.

    The `steps` have been through `checked_steps`.
    """
    require_end(case)
    lists: dict[str, Sequence[float]] = {}
    if points is not None:
        lists["points"] = whole_numbers("points", points)
    if cells is not None:
        lists["cells"] = whole_numbers("cells", cells)
    if steps is not None:
        _check_steps_fit(case, steps)
        lists["step"] = steps
    if not lists:
        in_space = ", the counts of cells with --cells," if case.space else ""
        raise InputError(f"give the grids with --points{in_space} or the time steps with --steps")
    if "points" in lists and Problem.of(case).has_fitted_boxes:
        raise InputError(
            "--points refines a cube, and this case has a fitted box; give points and a length in place of its spacing"
        )
    if "cells" in lists and not case.space:
        raise InputError("--cells needs a case with a [space] table")

    key = "step" if "step" in lists else max(lists, key=lambda name: len(lists[name]))
    sizes = lists.pop(key)
    if any(len(values) != 1 for values in lists.values()):
        raise InputError("a study refines one of --points, --cells and --steps; give just one value of any other")
    if key != "step":
        _refuse_a_start_of_one_grid(case)
    changes: dict[str, float] = {}
    if "points" in lists:
        changes["grid.points"] = lists["points"][0]
        changes |= own_points(case, lists["points"][0] / case.grid.points)
    if "cells" in lists:
        changes["space.cells"] = lists["cells"][0]
    if case.space and key != "step":
        # Automatic steps would differ from grid to grid, and so would their errors.
        changes["time.step"] = case.time.step or _first_automatic_step(case)
    if (case.space or key == "step") and not case.scheme.coarsening:
        # These errors may lie far below the tolerance, which is all that an automatic ratio keeps to.
        changes["scheme.coarsening"] = 1
    base = build_case(case, changes) if changes else case
    return Refinement(base, key, sizes, anchor_step=max(sizes, default=0.0) if key == "step" else 0.0)


def _first_automatic_step(case: Case) -> float:
    problem = Problem.of(case)
    physics = expected_physics(problem)
    imex_step = first_imex_step(problem, physics, starting_boxes(problem))
    step = _ROOM_TO_GROW * imex_step or first_steps(problem, physics).whole
    return min(float(f"{step:.2g}"), case.time.end)


def _refuse_a_start_of_one_grid(case: Case) -> None:
    for key, path in start_files(case).items():
        if case.space:
            raise InputError(f"{key}: a start in space fits one grid only; start a study from a formula")
        if file_kind(path) in ("npy", "npz"):
            raise InputError(f"{key}: an array file fits one grid only; start a study from a snapshot or a formula")


def checked_steps(given: Any) -> list[float]:
    """Check a list of time steps, and return them longest first, each once."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"steps is {given!r}; it should be a list of numbers")
    steps = sorted({real_number("one of steps", step) for step in given}, reverse=True)
    for step in steps:
        if not 0 < step < math.inf:
            raise InputError(f"--steps has {step:g}; each should be above 0, and finite")
    return steps


def _refuse_a_divided_step(case: Case, step: float) -> None:
    if not case.space:
        return
    problem = Problem.of(build_case(case, {"time.step": step}))
    longest = first_imex_step(problem, expected_physics(problem), starting_boxes(problem))
    if 0 < longest < step:
        raise InputError(
            f"--steps has {step:g}, but streaming allows implicit-explicit steps of at most {longest:.3g}, so the run "
            "would divide it; take shorter steps"
        )


def _check_steps_fit(case: Case, steps: Sequence[float]) -> None:
    """A run cuts a step short to land on an output time."""
    interval = min(case.output_interval, case.time.end, case.output.moments_every or math.inf)
    for step in steps:
        if step > interval:
            raise InputError(
                f"--steps has {step:g}, which is longer than the time between outputs, {interval:g}; "
                "take shorter steps, or fewer outputs"
            )
        _refuse_a_divided_step(case, step)
        if not math.isclose(interval / step, round(interval / step), rel_tol=1e-6):
            log.warning(
                f"the step {step:g} does not divide the time between outputs, {interval:g}, so some steps will be "
                "shorter, and the order less exact"
            )
