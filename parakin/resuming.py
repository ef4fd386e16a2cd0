"""Finding the state that a run carries on from, and checking that it is the same run."""

from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from parakin.case import Case
from parakin.case_file import build_case, parse_toml
from parakin.case_kernel import case_kernel
from parakin.distributions import FromFile
from parakin.errors import InputError, NewerFormatError, log
from parakin.grid import Array
from parakin.kernels.file import checksum
from parakin.parallel.collective import on_root, say, warn
from parakin.parallel.domain import Domain
from parakin.start import file_checksum
from parakin.storage.run_folder import numbered
from parakin.storage.snapshot import Header, State, read_header, read_values

# The keys that may change. Files are compared by content, so they may move.
_FREE = ("time.", "output.", "md.", "grid.decomposition", "scheme.mobility_cap", "kernel.file", "initial.file")


def find_restart(folder: Path, case: Case, comm: MPI.Intracomm) -> tuple[State, Array] | None:
    """The newest whole snapshot or checkpoint. Damaged files are set aside, never deleted."""
    candidates, damaged = on_root(comm, lambda: _headers(folder))
    found = None
    for path, header in candidates:
        state = on_root(comm, lambda path=path, header=header: _same_run(case, header, path))  # type: ignore[misc]
        with Domain(case.grid, comm) as domain:
            try:
                found = state, read_values(path, header, domain)
            except InputError as error:
                damaged[path] = str(error)
                continue
        say(comm, f"resuming from {path} at t = {state.time:.6g}")
        break
    for path, cause in damaged.items():
        warn(comm, f"{cause}; renamed it to {path.name}.damaged, and fell back to an earlier state")
    on_root(comm, lambda: [path.replace(f"{path}.damaged") for path in damaged])
    return found


def _headers(folder: Path) -> tuple[list[tuple[Path, Header]], dict[Path, str]]:
    whole, damaged = [], {}
    for path in numbered(folder, "snapshot") + numbered(folder, "checkpoint"):
        try:
            whole.append((path, read_header(path)))
        except NewerFormatError:
            raise
        except InputError as error:
            damaged[path] = str(error)
    return sorted(whole, key=lambda pair: (pair[1].state.step, pair[1].state.snapshots), reverse=True), damaged


def changed_keys(old: Case, new: Case) -> dict[str, tuple[object, object]]:
    """The keys that differ, types first, with both values."""
    before, after = (
        {f"{section}.{key}": value for section, table in case.as_tables().items() for key, value in table.items()}
        for case in (old, new)
    )
    keys = sorted(before | after, key=lambda key: not key.endswith(".type"))
    return {key: (before.get(key), after.get(key)) for key in keys if before.get(key) != after.get(key)}


def _same_run(case: Case, header: Header, path: Path) -> State:
    state, changes = header.state, changed_keys(build_case(parse_toml(header.case, str(path))), case)

    def refuse(change: str) -> InputError:
        return InputError(f"cannot resume from {path}: {change}; restore it, or start a run in another folder")

    for key, (old, new) in changes.items():
        if not key.startswith(_FREE):
            raise refuse(f"{key} was {old!r} and is now {new!r}")
    if checksum(case_kernel(case)) != state.kernel_checksum:
        raise refuse("kernel.file holds another kernel than the run began with")
    if isinstance(case.initial, FromFile):
        start = Path(case.initial.file)
        if file_checksum(start) != state.start_checksum if start.is_file() else "initial.file" in changes:
            raise refuse("initial.file holds another start than the run began with")
    if case.time.end < state.time * (1 - 1e-12):
        raise refuse(f"time.end is {case.time.end:g}, but the run has reached t = {state.time:g}")
    for key in changes.keys() & {"time.method", "time.step", "time.tolerance"}:
        if state.time < case.time.end:
            log.warning("{} changes from {!r} to {!r} at this point of the run".format(key, *changes[key]))
        state = replace(state, proposal=None)
    return state


def check_resumable(folder: Path, case: Case) -> None:
    """Refuse changed physics, from the newest header alone."""
    for path, header in _headers(folder)[0][:1]:
        _same_run(case, header, path)
