"""Finding the state that a run carries on from, and checking that it is the same run."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parakin.case.loading import build_case, parse_toml
from parakin.case.problem import Problem
from parakin.case.settings import DEFAULT_CAP, Case
from parakin.case.species import SpeciesCase
from parakin.case.start import file_checksum, start_files
from parakin.parallel.collective import on_root, say, warn
from parakin.parallel.phase_space import PhaseSpace
from parakin.runs.claiming import check_free, restart_files, stored_case
from parakin.runs.folder import CASE
from parakin.runs.released_logarithms import changed_logarithms
from parakin.storage.snapshot import Header, Record, Restart, prove_damage, read_header, read_values
from parakin.support.errors import DamagedError, InputError, NewerFormatError, RunError, log

# The keys that may change. Files are compared by content, so they may move.
_FREE = ("time.", "output.", "md.", "grid.decomposition")
_FILE = ".file"
_INTEGRATOR = ("time.method", "time.step", "time.tolerance")


def find_restart(folder: Path, case: Case, comm: MPI.Intracomm) -> tuple[Case, Restart | None, dict[Path, str]]:
    """The case to go on with, the newest whole snapshot or checkpoint, and what is wrong with each damaged file.

    No file is changed.
    """
    candidates, damaged = on_root(comm, lambda: _headers(folder))
    for path, header in candidates:
        case = on_root(comm, partial(_with_its_cap, case, header, path))
        state = on_root(comm, partial(_same_run, case, header, path))
        try:
            stored = _read(path, header, case, comm)
        except InputError as error:
            damaged[path] = on_root(comm, partial(_damage, path, error))
            continue
        say(comm, f"resuming from {path} at t = {state.time:.6g}")
        if header.from_first_release and case.scheme.form == "gradient" and state.time < case.time.end:
            warn(
                comm,
                f"{path} is from parakin 0.1.0, and the gradient form's operator has changed since, so this run "
                "mixes the two; for a run of one operator, start again in another folder",
            )
        if header.release == "0.2.0" and isinstance(case, SpeciesCase) and state.time < case.time.end:
            _warn_of_logarithms(path, case, comm)
        return case, Restart(state, stored.f, stored.history if state.history_times else ()), damaged
    on_root(comm, lambda: _check_stored_case(folder, case))
    return case, None, damaged


def _warn_of_logarithms(path: Path, case: SpeciesCase, comm: MPI.Intracomm) -> None:
    if changes := changed_logarithms(case):
        warn(
            comm,
            f"{path} is from parakin 0.2.0, and Coulomb logarithms have been corrected since ({'; '.join(changes)}), "
            "so this run mixes the two; for a run of one rule, start again in another folder",
        )


def _read(path: Path, header: Header, case: Case, comm: MPI.Intracomm) -> Restart:
    problem = on_root(comm, lambda: Problem.of(case))
    with PhaseSpace(problem.cut(problem.boxes(header.state.lengths), comm.size), comm) as phase_space:
        return read_values(path, header, dict(zip(problem.plasma.names, phase_space.portions, strict=True)))


def _with_its_cap(case: Case, header: Header, path: Path) -> Case:
    """Release 0.1.0 kept a stored case's default cap under another method, and the same command must still resume."""
    old = build_case(parse_toml(header.case, str(path)))
    cap = old.filled_scheme.mobility_cap
    is_left_out = case.scheme.mobility_cap is None
    is_other_default = cap in (0, DEFAULT_CAP) and cap != case.filled_scheme.mobility_cap
    if not (is_left_out and is_other_default and old.time.method == case.time.method):
        return case
    log.warning(f"{path} has scheme.mobility_cap = {cap:g}, and the run keeps that")
    return build_case(case, {"scheme.mobility_cap": cap})


def _check_stored_case(folder: Path, case: Case) -> None:
    if stored := stored_case(folder):
        _changes(build_case(stored), case, stored)


def _damage(path: Path, suspicion: InputError) -> str:
    """One rank may have a bad mount, or see another file of this name. So rank 0 reads it all again."""
    try:
        if proof := prove_damage(path):
            return proof
    except InputError as error:
        raise RunError(f"{error}; nothing was changed") from None
    seen = "it was read wrongly" if isinstance(suspicion, DamagedError) else str(suspicion).removeprefix(f"{path}: ")
    raise RunError(
        f"{path} is whole, but not every rank could read it ({seen}); nothing was changed: "
        "check that all ranks see the same folder, and try again"
    )


def _headers(folder: Path) -> tuple[list[tuple[Path, Header]], dict[Path, str]]:
    whole = []
    damaged = {}
    for path in restart_files(folder):
        try:
            whole.append((path, read_header(path)))
        except NewerFormatError:
            raise
        except InputError as error:
            damaged[path] = _damage(path, error)
    return sorted(whole, key=lambda pair: (pair[1].state.step, pair[1].state.snapshots), reverse=True), damaged


def _refusal(path: Path, change: str) -> InputError:
    return InputError(f"cannot resume from {path}: {change}; restore it, or start in another folder")


def _shown(value: Any) -> str:
    return "left out" if value is None else repr(value)


def _dotted(tables: dict[str, Any]) -> dict[str, Any]:
    named = {f"species.{name}": table for name, table in tables.get("species", {}).items()}
    named |= {f"{name}.initial": table.pop("initial") for name, table in named.items()}
    sections = tables | named | {"species": {"order": list(tables["species"])}} if named else tables
    return {f"{name}.{key}": value for name, table in sections.items() for key, value in table.items()}


def _changes(old: Case, new: Case, path: Path, fixed: tuple[str, ...] = ()) -> dict[str, str]:
    """Describe the keys that differ. Refuse those that are physics, or `fixed`."""
    before, after = (_dotted(parse_toml(case.as_toml(), "")) for case in (old, new))
    if old.time.method != new.time.method:  # the default of the cap goes with the method
        after["scheme.mobility_cap"] = before["scheme.mobility_cap"]
    changes = {}
    for key in sorted(before | after, key=lambda key: not key.endswith(".type")):
        if before.get(key) != after.get(key):
            changes[key] = f"{key} was {_shown(before.get(key))} and is now {_shown(after.get(key))}"
            if key in fixed or not (key.startswith(_FREE) or key.endswith(_FILE)):
                raise _refusal(path, changes[key])
    return changes


def _same_run(case: Case, header: Header, path: Path, fixed: tuple[str, ...] = ()) -> Record:
    state = header.state
    changes = _changes(build_case(parse_toml(header.case, str(path))), case, path, fixed)
    if state.kernel_checksum and Problem.of(case).kernel_checksum != state.kernel_checksum:
        raise _refusal(path, "kernel.file holds another kernel than the run began with")
    for (key, start), expected in zip(start_files(case).items(), [*state.start_checksum.split(), ""], strict=False):
        if file_checksum(start) != expected if start.is_file() else key in changes:
            raise _refusal(path, f"{key} holds another start than the run began with")
    if case.time.end < state.time * (1 - 1e-12):
        raise _refusal(path, f"time.end is {case.time.end:g}, but the run has reached t = {state.time:g}")
    for key in changes.keys() & _INTEGRATOR:
        log.warning(f"{changes[key]}; this holds from t = {state.time:g} on")
        state = replace(state, proposal=None, inner_proposal=None, history_times=[])
    return state


def check_study_grid(folder: Path, case: Case) -> bool:
    """From the headers alone. The grids of a study must also share their integrator and their output times.

    Returns whether release 0.1.0 began the grid.
    """
    if (folder / CASE).exists() and not (stored_case(folder) or restart_files(folder)):
        raise InputError(f"{folder / CASE} is your own, and the study needs that folder; move it, or change -o")
    check_free(folder, case, resume=True, overwrite=False)
    headers = _headers(folder)[0]
    for path, header in headers[:1]:
        reached = _same_run(case, header, path, _INTEGRATOR).time
        stored = [h.state.time for _, h in headers]
        for time in case.output_times():
            if min(stored) <= time <= reached and not np.isclose(stored, time, rtol=1e-9, atol=0).any():
                raise _refusal(path, f"output.every asks for t = {time:g}, which the run did not store")
    return any(header.from_first_release for _, header in headers)
