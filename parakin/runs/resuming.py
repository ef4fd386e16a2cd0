"""Finding the state that a run carries on from, and checking that it is the same run."""

from collections.abc import Callable
from contextlib import suppress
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
from parakin.runs.leftovers import Leftovers, Stored, outdated_snapshots
from parakin.runs.released_logarithms import changed_logarithms
from parakin.runs.replaying import Leg, quietly, replayed
from parakin.runs.stopping import Stop
from parakin.simulation.saving import stored_cut
from parakin.simulation.solver import Solver
from parakin.stepping.base import Unstable
from parakin.storage.snapshot import (
    Header,
    Record,
    Restart,
    history_path,
    prove_damage,
    prove_damage_beside,
    read_header,
    read_history,
    read_values,
)
from parakin.support.errors import DamagedError, InputError, NewerFormatError, RunError, log

# The keys that may change. Files are compared by content, so they may move.
_FREE = ("time.", "output.", "md.", "grid.decomposition", "scheme.coarsening")
_FILE = ".file"
_INTEGRATOR = ("time.method", "time.step", "time.tolerance")


def find_restart(
    folder: Path, case: Case, comm: MPI.Intracomm, threads: int = 1
) -> tuple[Case, Restart | None, Leftovers]:
    """The case to go on with, the newest whole snapshot or checkpoint, and the files that the run cannot keep.

    No file is changed.
    """
    candidates, damaged = on_root(comm, lambda: _headers(folder))
    for n, (path, header) in enumerate(candidates):
        if header.holds != "whole":
            continue
        case = on_root(comm, partial(_with_its_cap, case, header, path))
        state = on_root(comm, partial(_same_run, case, header, path))
        try:
            restart = _read(path, replace(header, state=state), case, comm, damaged)
        except NewerFormatError:
            raise
        except InputError as error:
            damaged[path] = on_root(comm, partial(_damage, path, error, partial(prove_damage, path)))
            continue
        outdated = outdated_snapshots(candidates, case, state.time)
        say(comm, f"resuming from {path} at t = {state.time:.6g}")
        if _lacks_history(restart) and state.time < case.time.end:
            restart = _with_some_history(restart, candidates[n:], case, comm, threads)
        if header.from_first_release and case.scheme.form == "gradient" and state.time < case.time.end:
            warn(
                comm,
                f"{path} is from parakin 0.1.0, and the gradient form's operator has changed since, so this run "
                "mixes the two; for a run of one operator, start again in another folder",
            )
        if header.release == "0.2.0" and isinstance(case, SpeciesCase) and state.time < case.time.end:
            _warn_of_logarithms(path, case, comm)
        if _lacks_history(restart):
            restart = replace(restart, state=state.without_history())
        return case, _without(outdated, restart), Leftovers(damaged, [path for path, _ in outdated])
    on_root(comm, lambda: _check_stored_case(folder, case))
    outdated = outdated_snapshots(candidates, case, 0.0)
    if outdated:
        on_root(comm, lambda: _check_fresh_start(outdated[0], case, damaged))
    return case, None, Leftovers(damaged, [path for path, _ in outdated])


def _without(outdated: list[Stored], restart: Restart) -> Restart:
    """A checkpoint counts a snapshot of its own time, which is outdated if the run is now to end there."""
    earlier_counts = [header.state.snapshots - 1 for _, header in outdated]
    return replace(restart, state=replace(restart.state, snapshots=min([restart.state.snapshots, *earlier_counts])))


def _check_fresh_start(lean: Stored, case: Case, damaged: dict[Path, str]) -> None:
    """A folder has snapshots, but none to resume from. Only damage is a reason to start its run again."""
    path, header = lean
    _changes(build_case(parse_toml(header.case, str(path))), case, path)
    if not damaged:
        raise InputError(
            f"cannot resume in {path.parent}: none of its snapshots holds the whole f (output.between); "
            "put back the first, the last or a checkpoint, pass --overwrite, or choose another folder"
        )


def _warn_of_logarithms(path: Path, case: SpeciesCase, comm: MPI.Intracomm) -> None:
    if changes := changed_logarithms(case):
        warn(
            comm,
            f"{path} is from parakin 0.2.0, and Coulomb logarithms have been corrected since ({'; '.join(changes)}), "
            "so this run mixes the two; for a run of one rule, start again in another folder",
        )


def _read(path: Path, header: Header, case: Case, comm: MPI.Intracomm, damaged: dict[Path, str]) -> Restart:
    """The state, with its history if that is to be had. A history beside it that is damaged is added to `damaged`."""
    problem = on_root(comm, lambda: Problem.of(case))
    with PhaseSpace(stored_cut(problem, header.state, comm.size), comm) as phase_space:
        portions = dict(zip(problem.plasma.names, phase_space.portions, strict=True))
        restart = read_values(path, header, portions)
        beside = history_path(path)
        if header.history_place != "beside" or not on_root(comm, beside.exists):
            return restart
        try:
            return replace(restart, history=read_history(path, header, portions))
        except NewerFormatError:
            raise
        except InputError as error:
            damaged[beside] = on_root(comm, partial(_damage, beside, error, partial(prove_damage_beside, path, header)))
            return restart


def _lacks_history(restart: Restart) -> bool:
    return len(restart.history) < len(restart.state.history_times)


def _with_some_history(
    restart: Restart, stored: list[Stored], case: Case, comm: MPI.Intracomm, threads: int
) -> Restart:
    """Recompute the history of `restart` if that is cheap, or else warn. `stored` begins with its own file."""
    try:
        with quietly(), suppress(InputError, Unstable):
            if complete := _recomputed(restart, stored, case, comm, threads):
                return complete
    except Stop:
        return restart  # the job heeds the same signal before its first step
    warn(
        comm,
        f"the integrator's history for {stored[0][0]} is lost, and is too costly or impossible to recompute; "
        "the run goes on with a new one, so it will differ from an unbroken run within time.tolerance",
    )
    return restart


def _recomputed(
    restart: Restart, stored: list[Stored], case: Case, comm: MPI.Intracomm, threads: int
) -> Restart | None:
    """Replay the run from the newest earlier state that is complete, or else from its start."""
    legs: list[Leg] = []
    base = None
    seconds = restart.state.wall_seconds
    for path, header in stored:
        if legs and (base := _complete(path, header, case, comm)):
            seconds -= header.state.wall_seconds
            break
        legs.insert(0, (on_root(comm, partial(_as_it_ran, case, header, path)), header.state.time))
    last_case = legs[-1][0]
    if seconds > max(case.output.checkpoint_seconds, last_case.output.checkpoint_seconds):
        return None
    if any(_integrator(own) != _integrator(case) for own, _ in legs):
        return None
    say(comm, f"recomputing the integrator's history from t = {base.state.time if base else 0:.6g}")
    # The job has checked its memory already.
    with Solver(last_case, restart=base, threads=threads, ignore_memory=True, comm=comm) as solver:
        del base
        return replayed(solver, legs, restart)


def _complete(path: Path, header: Header, case: Case, comm: MPI.Intracomm) -> Restart | None:
    """The state in this file, if it is whole and has its history."""
    if header.history_place == "nowhere" or header.holds != "whole":
        return None
    with suppress(InputError):
        restart = _read(path, header, case, comm, {})
        return None if _lacks_history(restart) else restart
    return None


def _as_it_ran(case: Case, header: Header, path: Path) -> Case:
    """The case with the times, outputs and scheme that a file was written under. Its input files may have moved."""
    old = build_case(parse_toml(header.case, str(path)))
    return case.model_copy(update={"time": old.time, "output": old.output, "scheme": old.scheme})


def _integrator(case: Case) -> list[object]:
    return [getattr(case.time, key.removeprefix("time.")) for key in _INTEGRATOR]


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


def _damage(path: Path, suspicion: InputError, prove: Callable[[], str | None]) -> str:
    """One rank may have a bad mount, or see another file of this name. So rank 0 reads it all again."""
    try:
        if proof := prove():
            return proof
    except InputError as error:
        raise RunError(f"{error}; nothing was changed") from None
    seen = "it was read wrongly" if isinstance(suspicion, DamagedError) else str(suspicion).removeprefix(f"{path}: ")
    raise RunError(
        f"{path} is whole, but not every rank could read it ({seen}); nothing was changed: "
        "check that all ranks see the same folder, and try again"
    )


def _headers(folder: Path) -> tuple[list[Stored], dict[Path, str]]:
    whole = []
    damaged = {}
    for path in restart_files(folder):
        try:
            whole.append((path, read_header(path)))
        except NewerFormatError:
            raise
        except InputError as error:
            damaged[path] = _damage(path, error, partial(prove_damage, path))
    return sorted(whole, key=lambda pair: _progress(pair[1]), reverse=True), damaged


def _progress(header: Header) -> tuple[int, int, bool]:
    """A checkpoint may follow a snapshot that has no history, with no step between them."""
    return header.state.step, header.state.snapshots, header.history_place == "inside"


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
    files = start_files(case)
    checksums = state.start_checksum.split()
    if len(checksums) == len(files):  # otherwise a caller's `start` took the place of a file
        for (key, start), expected in zip(files.items(), checksums, strict=True):
            if file_checksum(start) != expected if start.is_file() else key in changes:
                raise _refusal(path, f"{key} holds another start than the run began with")
    if case.time.end < state.time * (1 - 1e-12):
        raise _refusal(path, f"time.end is {case.time.end:g}, but the run has reached t = {state.time:g}")
    for key in changes.keys() & _INTEGRATOR:
        log.warning(f"{changes[key]}; this holds from t = {state.time:g} on")
        state = state.without_history()
    if changes.keys() & {*_INTEGRATOR, "scheme.coarsening"}:
        state = replace(state, coarsening=0)
    return state


def check_study_grid(folder: Path, case: Case) -> bool:
    """From the headers alone. The grids of a study must also share their integrator and their output times.

    Returns whether release 0.1.0 began the grid.
    """
    if (folder / CASE).exists() and not (stored_case(folder) or restart_files(folder)):
        raise InputError(f"{folder / CASE} is your own, and the study needs that folder; move it, or change -o")
    check_free(folder, case, resume=True, overwrite=False)
    if case.output.between != "whole":
        raise InputError('a study measures its errors on the whole f at every output time; set output.between="whole"')
    headers = _headers(folder)[0]
    for path, header in headers:
        if header.holds != "whole":
            raise InputError(f"{path} lacks the whole f (output.between), which the study needs; move its folder away")
    for path, header in headers[:1]:
        reached = _same_run(case, header, path, _INTEGRATOR).time
        stored = [h.state.time for _, h in headers]
        for time in case.output_times():
            if min(stored) <= time <= reached and not np.isclose(stored, time, rtol=1e-9, atol=0).any():
                raise _refusal(path, f"output.every asks for t = {time:g}, which the run did not store")
    return any(header.from_first_release for _, header in headers)
