"""What the folder of a convergence study already holds, and whether a call may go on from it."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from parakin.case.loading import build_case, parse_toml
from parakin.case.settings import Case
from parakin.runs.claiming import restart_files
from parakin.runs.folder import SUMMARY
from parakin.runs.resuming import check_study_grid
from parakin.storage.snapshot import read_header
from parakin.storage.study import KEYS, check_folder, lattice_folder, run_folder, run_folders
from parakin.studies.refinement import Refinement
from parakin.studies.side_errors import checked_points, needs_check, with_shorter_steps
from parakin.support.errors import InputError, log


def is_begun(folder: Path) -> bool:
    return bool(restart_files(folder))


def is_finished(folder: Path, end: float) -> bool:
    try:
        summary = json.loads((folder / SUMMARY).read_text())
        return bool(summary["finished"] and summary["time"] == end)
    except (OSError, ValueError, KeyError):
        return False


def anchored(refinement: Refinement, study: Path) -> Refinement:
    """In a study of the step, the case's tolerance stays with the step that had it first."""
    if refinement.key == "step":
        for step, folder in run_folders(study, "step").items():
            if _stored_table(folder, "time").get("tolerance") == refinement.base.time.tolerance:
                return replace(refinement, anchor_step=step)
    return refinement


def case_of_run(refinement: Refinement, study: Path, size: float) -> Case:
    """A grid keeps a tighter tolerance, and a fixed ratio, that the study chose for it."""
    case = refinement.case_for(size)
    if not needs_check(refinement):
        return case
    folder = run_folder(study, size, refinement.key)
    tolerance = _stored_table(folder, "time").get("tolerance", case.time.tolerance)
    if tolerance < case.time.tolerance:
        case = build_case(case, {"time.tolerance": tolerance})
    ratio = _stored_table(folder, "scheme").get("coarsening", 1)
    if case.coarsening == "auto" and ratio not in (1, "auto"):
        case = build_case(case, {"scheme.coarsening": ratio})
    return case


def case_of_check(checked: Case, study: Path) -> Case:
    """A check keeps a step that came from the output times, since those may change."""
    case = with_shorter_steps(checked)
    stored = _stored_table(check_folder(study, checked.grid.points), "time").get("step")
    if stored and not checked.time.step:
        return build_case(case, {"time.step": stored})
    return case


def is_check_outdated(check: Case, study: Path) -> bool:
    """Was the stored check made before its grid was run again with a tighter tolerance?"""
    stored = _stored_table(check_folder(study, check.grid.points), "time")
    return bool(stored.get("tolerance", 0.0) > check.time.tolerance)


def check_runs(refinement: Refinement, study: Path) -> None:
    """Refuse a folder that holds another study, now and not after the coarse grids have run."""
    key = refinement.key
    for other in KEYS:
        if other != key and any(map(is_begun, run_folders(study, other).values())):
            raise InputError(f"{study} holds a study in {other}, whose tables this one would replace; change -o")
    # The tables of runs that this call leaves out are replaced too, so those must be of the same case.
    begun = [size for size, folder in run_folders(study, key).items() if is_begun(folder)]
    cases = {run_folder(study, size, key): case_of_run(refinement, study, size) for size in [*refinement.sizes, *begun]}
    if needs_check(refinement):
        checked = cases[run_folder(study, checked_points(refinement), key)]
        check = case_of_check(checked, study)
        if not is_check_outdated(check, study):
            cases[check_folder(study, checked.grid.points)] = check
        if lattice_folder(study, checked.grid.points).exists():
            cases[lattice_folder(study, checked.grid.points)] = checked  # but for its ratio, which is not compared
    of_first_release = []
    for folder, case in cases.items():
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, and the study needs that name; move it, or change -o")
        if check_study_grid(folder, case):
            of_first_release.append(folder.name)
    if of_first_release:
        _warn_of_changes_since(refinement.base, study, of_first_release)


def _warn_of_changes_since(case: Case, study: Path, of_first_release: list[str]) -> None:
    changed = []
    if case.initial.type == "uniform":
        changed.append("the uniform start")
    if case.scheme.form == "gradient":
        changed.append("the gradient form's operator")
    if changed:
        log.warning(
            f"{study}: parakin 0.1.0 began {', '.join(of_first_release)}, and {' and '.join(changed)} changed after "
            "it, so the errors and orders mix two problems; run the whole study again in another folder"
        )


def _stored_table(folder: Path, name: str) -> dict[str, Any]:
    """A table of the case of the run in a folder; empty if there is none."""
    for path in reversed(restart_files(folder)):
        with suppress(InputError):  # resuming reports a damaged file
            return dict(parse_toml(read_header(path).case, str(path)).get(name, {}))
    return {}
