"""Strong and weak scaling of one evaluation of the operator."""

import json
import math
import os
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parakin.case.loading import CaseSource, load_case
from parakin.case.settings import Case
from parakin.parallel.collective import abort, guarded, on_root, or_world, say, together
from parakin.parallel.launcher import fresh_environment, launch_command
from parakin.parallel.layout import process_grid
from parakin.parallel.stopwatch import PARTS
from parakin.runs.lock import locked
from parakin.simulation.solver import Solver
from parakin.storage.outputs import begins_with, check_own, is_figure
from parakin.storage.table import format_table, write_table
from parakin.support.errors import InputError, ParakinError, RunError
from parakin.support.files import PathLike, new_file
from parakin.support.machine import format_bytes, peak_memory

TABLE = "scaling.csv"
_MARK = "parakin-scaling-point "


@dataclass(frozen=True)
class Scaling:
    """One row for each rank count, with the columns of scaling.csv."""

    path: Path
    rows: list[dict[str, Any]]

    def __str__(self) -> str:
        table: list[Sequence[object]] = [("ranks", "points", "seconds", "efficiency", *PARTS, "memory/rank")]
        for row in self.rows:
            ranks = f"{row['ranks']}{'*' * row['oversubscribed']}"
            shares = (f"{row[part] / row['seconds']:.0%}" for part in PARTS)
            memory = format_bytes(row["memory_per_rank"])
            table.append((ranks, row["points"], f"{row['seconds']:.4g}", f"{row['efficiency']:.0%}", *shares, memory))
        crowded = any(row["oversubscribed"] for row in self.rows)
        return format_table(table) + "\n* more ranks than cores: this says nothing of speed" * crowded


def scale(
    case: CaseSource,
    ranks: Sequence[int],
    output: PathLike,
    *,
    weak: bool = False,
    repeats: int = 5,
    threads: int = 1,
    launcher: str | None = None,
    overwrite: bool = False,
    comm: MPI.Intracomm | None = None,
) -> Scaling:
    """Time an evaluation on each count of ranks. With `weak`, the grid grows with the count from the case's own.

    Under a launcher, each count uses the first ranks of `comm` while the others sleep.
    A single process instead starts a job for each count, through `launcher`.
    """
    comm, folder, counts = or_world(comm), Path(output), sorted(set(ranks))
    base = load_case(case, comm=comm)
    if not counts or counts[0] < 1 or repeats < 1:
        raise InputError("--ranks and --repeats must be at least 1")
    if counts[-1] > comm.size > 1:
        raise InputError(f"--ranks asks for {counts[-1]}, but the job has {comm.size}; launch it on {counts[-1]} ranks")
    sizes = [round(base.grid.points * (count / counts[0]) ** (weak / 3)) for count in counts]
    for count, points in zip(counts, sizes, strict=True):
        process_grid(points, count, base.grid.decomposition)

    with guarded(comm), locked(folder, comm):
        on_root(comm, lambda: _check_results(folder, overwrite))
        rows = []
        for count, points in zip(counts, sizes, strict=True):
            say(comm, f"timing {points}^3 on {count} rank{'s' * (count > 1)}")
            sized = load_case(base, {"grid.points": points}, comm=comm)
            if comm.size > 1:
                rows.append(_on_first_ranks(sized, count, repeats, threads, comm))
            else:
                rows.append(_in_new_job(sized, launch_command(count, launcher), repeats, threads))
        # Efficiency is the work N log N done per rank and second, relative to the first row.
        speeds = [row["points"] ** 3 * math.log(row["points"]) / (row["ranks"] * row["seconds"]) for row in rows]
        study = Scaling(
            folder, [row | {"efficiency": speed / speeds[0]} for row, speed in zip(rows, speeds, strict=True)]
        )
        on_root(comm, lambda: _report(study))
    return study


def _check_results(folder: Path, overwrite: bool) -> None:
    check_own(folder / TABLE, begins_with("ranks,points,"))
    check_own(folder / "scaling.png", is_figure)
    new_file(folder / TABLE, overwrite)


def measure(case: Case, repeats: int, threads: int, comm: MPI.Intracomm) -> dict[str, Any]:
    """The median of some evaluations, each with the reductions that a step makes; parts are means over the ranks."""
    with Solver(case, threads=threads, comm=comm) as simulation:
        domain, samples = simulation.domain, []
        rate = simulation.rate()  # the first call loads compiled code and touches the buffers
        simulation.diagnostics()
        for _ in range(repeats):
            comm.Barrier()
            domain.stopwatch.reset()
            simulation.rate(rate)
            simulation.diagnostics()
            samples.append((domain.sum(list(domain.stopwatch.seconds().values())) / comm.size).tolist())
        parts = sorted(samples, key=sum)[repeats // 2]
        return {
            "ranks": comm.size,
            "points": case.grid.points,
            "decomposition": domain.layout.name,
            "seconds": sum(parts),
            **dict(zip(PARTS, parts, strict=True)),
            "memory_per_rank": int(domain.max([peak_memory()])[0]),
            "oversubscribed": int(_oversubscribed(comm, threads)),
        }


def _oversubscribed(comm: MPI.Intracomm, threads: int) -> bool:
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    own = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    crowded = node.size * threads > len(set().union(*node.allgather(own)))
    node.Free()
    return bool(comm.allreduce(crowded, op=MPI.LOR))


def _on_first_ranks(case: Case, count: int, repeats: int, threads: int, comm: MPI.Intracomm) -> dict[str, Any]:
    group, row = MPI.Intracomm(comm.Split(comm.rank < count)), None
    try:
        with together(comm):
            if comm.rank < count:
                row = _measure_or_abort(case, repeats, threads, group)
    finally:
        group.Free()
    return comm.bcast(row)


def _measure_or_abort(case: Case, repeats: int, threads: int, group: MPI.Intracomm) -> dict[str, Any]:
    try:
        return measure(case, repeats, threads, group)
    except ParakinError:
        raise
    except Exception as error:  # the rest of the group may be inside a collective call
        abort(f"error: rank {group.rank}: {type(error).__name__}: {error}")


def _in_new_job(case: Case, launch: list[str], repeats: int, threads: int) -> dict[str, Any]:
    request = json.dumps([case.as_tables(), repeats, threads])
    command = [*launch, sys.executable, "-m", "parakin.studies.scaling", request]
    job = subprocess.run(command, env=fresh_environment(), stdin=subprocess.DEVNULL, capture_output=True, text=True)
    for line in job.stdout.splitlines():
        if line.startswith(_MARK):
            answer = json.loads(line.removeprefix(_MARK))
            if "error" in answer:
                raise InputError(answer["error"])
            return answer
    raise RunError(f"`{' '.join(launch)}` failed with status {job.returncode}: {job.stderr.strip()[-500:]}")


def _report(study: Scaling) -> None:
    from parakin.plots.studies import draw_scaling

    write_table(study.path / TABLE, study.rows)
    draw_scaling(study.path, study.path)


def _serve(request: str) -> None:
    """One point of a study, in a job of its own."""
    tables, repeats, threads = json.loads(request)
    try:
        answer = measure(load_case(tables), repeats, threads, MPI.COMM_WORLD)
    except InputError as error:
        answer = {"error": str(error)}
    if MPI.COMM_WORLD.rank == 0:
        print(_MARK + json.dumps(answer), flush=True)


if __name__ == "__main__":
    _serve(sys.argv[1])
