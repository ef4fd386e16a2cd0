"""Checking that a caller's `start` is the one that a resumed run began with."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

from parakin.case.problem import Problem
from parakin.case.settings import Case
from parakin.case.starts import callers_starts, start_of
from parakin.parallel.collective import on_root
from parakin.parallel.phase_space import PhaseSpace
from parakin.runs.folder import numbered
from parakin.runs.replaying import quietly
from parakin.simulation.saving import stored_cut
from parakin.storage.snapshot import Header, read_header, read_values
from parakin.support.errors import DamagedError, InputError

_SAME_WITHIN = 1e-9  # of the peak; another machine may round a function's values otherwise


def check_same_start(folder: Path, case: Case, start: Any, comm: MPI.Intracomm) -> None:
    """Collective. Compare it with the first snapshot, unless that is lost."""
    problem = on_root(comm, lambda: Problem.of(case))
    callers = callers_starts(problem, start)
    first = on_root(comm, lambda: _first_snapshot(folder))
    if not (callers and first):
        return
    path, header = first
    names = problem.plasma.names
    with PhaseSpace(stored_cut(problem, header.state, comm.size), comm) as phase_space, quietly():
        try:
            stored = read_values(path, header, dict(zip(names, phase_space.portions, strict=True))).f
        except DamagedError:
            return
        for a, own in callers.items():
            given = phase_space.as_seen(start_of(problem, phase_space, a, own).f)
            expected = stored[names[a]]
            difference, peak = phase_space.line.max([abs(given - expected).max(initial=0), expected.max(initial=0)])
            if difference > _SAME_WITHIN * peak:
                raise InputError(
                    f"cannot resume in {folder}: its run began from another start, which is in {path.name}; "
                    "leave out start to go on with that run, or choose another folder"
                )


def _first_snapshot(folder: Path) -> tuple[Path, Header] | None:
    paths = numbered(folder, "snapshot")
    if not paths:
        return None
    try:
        header = read_header(paths[0])
    except DamagedError:
        return None
    return (paths[0], header) if header.state.step == 0 else None
