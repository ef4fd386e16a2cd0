"""Which files in a folder are an earlier run's, and whether a new job may go on from them or discard them."""

import contextlib
import hashlib
import os
import re
from pathlib import Path

from parakin.case.settings import Case
from parakin.case.start import start_files
from parakin.runs.folder import CASE, DIAGNOSTICS, INDEX, MOMENTS, OBSERVED, SUMMARY, has_observed, matching, numbered
from parakin.storage.outputs import begins_with, check_own, is_figure
from parakin.storage.snapshot import read_header
from parakin.storage.table import read_rows
from parakin.storage.units import check_units_file
from parakin.support.errors import DamagedError, InputError
from parakin.support.files import PARTIAL, format_of

_SIGNATURE = "# The case of this run, with every default filled in by parakin.\n"
_FIGURES = (
    r"(overview|slices|radial|conservation|entropy|temperatures|comparison-(planes|errors|radial|wave))\.png"
    r"|(phase-space|profiles|field-energy|heat-flow|flows|densities|observed)\.png"
    r"|(against-md|beam|fusion|hall|runaway)\.png"
    r"|(snapshot|checkpoint)-\d+\.png|animation\.gif"
)
# How each text of a run begins, in this release and in every earlier one.
_OPENINGS = {
    DIAGNOSTICS: rb"(\xef\xbb\xbf)?step,time,mass,momentum_x,",
    SUMMARY: rb'\{\s*"finished":.*"steps":.*"drift":',
    INDEX: rb'<\?xml version="1.0"\?>\s*<Xdmf.*<Grid Name="f".*snapshot-\d+\.h5:(/[^/<]+)?/f',
}
_STEMS = r"(snapshot|history|checkpoint)-\d+|case|diagnostics|summary|snapshots|moments|observed|units"
_UNFINISHED = rf"\.({_STEMS})\.\w+{re.escape(PARTIAL)}\.\w+"


def case_text(case: Case) -> str:
    return _signed(case.as_toml())


def _signed(toml: str) -> str:
    digest = hashlib.sha256(toml.encode()).hexdigest()[:16]
    return f"{_SIGNATURE}# Once edited, it is never replaced: {digest}\n{toml}"


def stored_case(folder: Path) -> Path | None:
    """The folder's case.toml, if a run wrote it. The user may have edited it since."""
    path = folder / CASE
    return path if path.is_file() and path.read_bytes().startswith(_SIGNATURE.encode()) else None


def holds_users_case(folder: Path) -> bool:
    """Is there a case.toml that is not just as a run left it?"""
    if not (path := stored_case(folder)):
        return (folder / CASE).exists()
    text = path.read_bytes().decode(errors="replace")
    if text == _signed(text.split("\n", 2)[-1]):
        return False
    for restart in restart_files(folder):  # release 0.1.0 wrote no digest
        with contextlib.suppress(InputError):
            if text == _SIGNATURE + read_header(restart).case:
                return False
    return True


def restart_files(folder: Path) -> list[Path]:
    return numbered(folder, "snapshot") + numbered(folder, "checkpoint")


def results(folder: Path) -> list[Path]:
    """But for case.toml. Newest first, so that a kill while they are deleted leaves the start of a run."""
    restarts = restart_files(folder)
    moments = [path for path in matching(folder, re.escape(MOMENTS)) if _is_own(path)]  # else a uniform run ignores it
    observed = [folder / OBSERVED] if has_observed(folder) else []
    later = [*restarts[:0:-1], *numbered(folder, "history")]
    ordered = [folder / SUMMARY, *later, *moments, *observed, folder / DIAGNOSTICS, folder / INDEX, *restarts[:1]]
    return [path for path in ordered if path.exists()]


def derived_files(folder: Path) -> list[Path]:
    """What `plot` and `compare` made of the results."""
    tables = filter(begins_with("run,error,noise"), matching(folder, r"comparison\.csv"))
    return [*tables, *(path for path in matching(folder, _FIGURES) if path.is_file() and is_figure(path))]


def unfinished_files(folder: Path) -> list[Path]:
    """What killed jobs were writing."""
    return matching(folder, _UNFINISHED)


def check_free(folder: Path, case: Case, resume: bool, overwrite: bool) -> None:
    """Refuse a job that would cost the user a file that they did not ask it to discard."""
    found = results(folder)
    restarts = restart_files(folder)
    if found and not (resume or overwrite):
        raise InputError(
            f"{folder} already holds {found[0].name}; pass --resume or --overwrite, or choose another folder"
        )
    _check_inputs_survive(folder, case, overwrite)
    if not (resume or overwrite) and (folder / CASE).exists():
        raise InputError(f"{folder} already holds {CASE}; choose another folder, or pass --resume to run there")
    # Damage can leave a snapshot with no sign of who wrote it. Then the files beside it tell.
    verdicts = {path: _is_own(path) for path in found if path.is_file()}
    is_run = any(verdicts.values()) or stored_case(folder) is not None
    for path in found:
        check_own(path, lambda file: is_run if verdicts[file] is None else bool(verdicts[file]))
    if case.space and (folder / MOMENTS) not in found:
        check_own(folder / MOMENTS, lambda file: resume and bool(restarts) and _is_own(file) is None)
    check_units_file(folder)
    if resume and not restarts and (folder / DIAGNOSTICS).exists() and len(read_rows(folder / DIAGNOSTICS)) > 1:
        raise InputError(
            f"cannot resume in {folder}: it holds a run's {DIAGNOSTICS}, but none of its snapshots; "
            "put them back, pass --overwrite, or choose another folder"
        )


def check_free_to_observe(folder: Path) -> None:
    """A run with no `observe` function ignores a user's own observed.csv, and one with it must not replace that."""
    check_own(folder / OBSERVED, lambda _: has_observed(folder))


def _check_inputs_survive(folder: Path, case: Case, overwrite: bool) -> None:
    """Every run drops checkpoints, histories and unfinished files, so no input may be one, with or without the flag."""
    doomed = numbered(folder, "checkpoint") + numbered(folder, "history") + unfinished_files(folder)
    if overwrite:
        doomed += results(folder) + derived_files(folder)
    inputs = start_files(case)
    if kernel := getattr(case.kernel, "file", None):
        inputs["kernel.file"] = Path(kernel)
    for key, path in inputs.items():
        if any(os.path.realpath(path) == os.path.realpath(other) for other in doomed):
            culprit = "--overwrite" if overwrite else "this run"
            raise InputError(f"{key} lies in {folder}, and {culprit} would delete it; choose another folder")


def _is_own(path: Path) -> bool | None:
    """Did a run write this file? None if it is too damaged to tell."""
    if path.name == OBSERVED:
        return has_observed(path.parent)
    if path.name in _OPENINGS:
        with path.open("rb") as file:
            return bool(re.match(_OPENINGS[path.name], file.read(4096), re.DOTALL))
    kind = path.stem.partition("-")[0].replace("checkpoint", "snapshot")
    try:
        return path.is_file() and format_of(path) == kind
    except DamagedError:
        return None
