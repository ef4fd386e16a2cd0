"""Strong and weak scaling of one evaluation of the operator, or of whole steps."""

import json
import math
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parakin.case.loading import CaseSource, load_case
from parakin.case.settings import Case
from parakin.case.species import SpeciesCase, own_points, require_end
from parakin.parallel.collective import abort, guarded, on_root, or_world, say, together
from parakin.parallel.launcher import fresh_environment, launch_command
from parakin.parallel.layout import process_grid
from parakin.parallel.stopwatch import PARTS
from parakin.runs.lock import locked
from parakin.storage.outputs import begins_with, check_own, is_figure
from parakin.storage.table import format_table, write_table
from parakin.studies.timing import Timing, measure
from parakin.support.errors import InputError, ParakinError, RunError, log
from parakin.support.files import PathLike, new_file
from parakin.support.machine import format_bytes
from parakin.support.options import whole_number, whole_numbers
from parakin.support.team import check_threads

TABLE = "scaling.csv"
# Those of release 0.1.0 keep their places, for programs that read columns by number.
_FIRST_COLUMNS = (
    *("ranks", "points", "decomposition", "seconds", "transforms", "transfers", "halos", "reductions", "rest"),
    *("memory_per_rank", "oversubscribed", "efficiency"),
)
_MOST_WARNINGS = 1000
_MARK = "parakin-scaling-point "


@dataclass(frozen=True)
class Scaling:
    """One row for each rank count, with the columns of scaling.csv."""

    path: Path
    rows: list[dict[str, Any]]

    def __str__(self) -> str:
        seconds = "seconds/step" if self.rows[0]["steps"] else "seconds"
        sizes = [key for key in ("points", "cells") if key in self.rows[0]]
        table: list[Sequence[object]] = [("ranks", *sizes, seconds, "efficiency", *PARTS, "memory/rank")]
        for row in self.rows:
            ranks = f"{row['ranks']}{'*' * row['oversubscribed']}"
            shares = (f"{row[part] / row['seconds']:.0%}" for part in PARTS)
            memory = format_bytes(row["memory_per_rank"])
            table.append(
                (ranks, *map(row.get, sizes), f"{row['seconds']:.4g}", f"{row['efficiency']:.0%}", *shares, memory)
            )
        crowded = any(row["oversubscribed"] for row in self.rows)
        return format_table(table) + "\n* more ranks than cores: this says nothing of speed" * crowded


def scale(
    case: CaseSource,
    ranks: Sequence[int],
    output: PathLike,
    *,
    weak: bool = False,
    repeats: int = 5,
    steps: int | None = None,
    threads: int = 1,
    launcher: str | None = None,
    overwrite: bool = False,
    comm: MPI.Intracomm | None = None,
) -> Scaling:
    """Time a case on several counts of ranks, and write scaling.csv and scaling.png.

    Under a launcher, each count uses the first ranks of `comm` while the others sleep.
    A single process instead starts a job for each count.

    Args:
        case: a built-in name, a TOML file, a dictionary of tables, or a loaded case.
        ranks: the counts to time.
        output: the folder for the table and the figure.
        weak: grow the grid from the case's own, so that each rank keeps the same number of nodes. In space,
            grow the cells.
        repeats: the single evaluations, each with its convolution, to take the median of.
        steps: time this many whole steps of the case's method instead, once, after three untimed ones. In space,
            steps are always what is timed, and by default `repeats` of them.
        threads: for each rank.
        launcher: the command that starts ranks when given `-n P`; by default mpiexec.
        overwrite: replace an earlier study in `output`.
        comm: the ranks that make this call together; by default all.

    Returns:
        An object that prints as a table. Its `rows` has a dictionary for each count, with the columns of scaling.csv:
        `ranks`, `points`, `cells` in space, `decomposition`;
        `seconds`, the slowest rank's wall time for one evaluation or step;
        its parts `transforms`, `transfers`, `local`, `halos`, `reductions` and `rest`, as means over the ranks;
        the `steps` (0 for an evaluation), `convolutions` and `local_evaluations` that were timed;
        `memory_per_rank` in bytes; `oversubscribed`, which is 1 if ranks had to share cores; and `efficiency`,
        the work done for each rank and second over that of the first row.
    """
    comm = or_world(comm)
    folder = Path(output)
    counts = whole_numbers("ranks", ranks)
    base = load_case(case, comm=comm)
    require_end(base)
    if not counts or counts[0] < 1 or whole_number("repeats", repeats) < 1:
        raise InputError("--ranks and --repeats must be at least 1")
    if steps is not None and whole_number("steps", steps) < 1:
        raise InputError(f"--steps is {steps}; it should be at least 1, or left out to time single evaluations")
    check_threads(threads)
    timing = Timing(int(repeats), int(steps or (repeats if base.space else 0)), int(threads))
    if counts[-1] > comm.size > 1:
        raise InputError(f"--ranks asks for {counts[-1]}, but the job has {comm.size}; launch it on {counts[-1]} ranks")
    cases = [load_case(base, _grown(base, count / counts[0] if weak else 1), comm=comm) for count in counts]
    for count, sized in zip(counts, cases, strict=True):
        if not sized.space:
            fewest = min(sized.points.values()) if isinstance(sized, SpeciesCase) else sized.grid.points
            process_grid(fewest, count, base.grid.decomposition)

    with guarded(comm), locked(folder, comm):
        on_root(comm, lambda: _check_results(folder, overwrite))
        rows = []
        for count, sized in zip(counts, cases, strict=True):
            cells = f"{sized.space.cells} cells of " if sized.space else ""
            say(comm, f"timing {cells}{sized.grid.points}^3 on {count} rank{'s' * (count > 1)}")
            if comm.size > 1:
                rows.append(_on_first_ranks(sized, count, timing, comm))
            else:
                rows.append(_in_new_job(sized, launch_command(count, launcher), timing))
            rows[-1] = _in_order(rows[-1] | {"efficiency": efficiency(rows[-1], rows[0])})
            if count < counts[-1]:  # so that a later count that fails takes nothing with it
                say(comm, "\n".join(str(Scaling(folder, rows[-1:])).splitlines()[:2]))
        study = Scaling(folder, rows)
        on_root(comm, lambda: _report(study))
    return study


def _in_order(row: dict[str, Any]) -> dict[str, Any]:
    return {name: row[name] for name in _FIRST_COLUMNS} | row


def _grown(case: Case, factor: float) -> dict[str, int]:
    if case.space:
        return {"space.cells": round(case.space.cells * factor)}
    return {"grid.points": round(case.grid.points * factor ** (1 / 3))} | own_points(case, factor ** (1 / 3))


def _check_results(folder: Path, overwrite: bool) -> None:
    check_own(folder / TABLE, begins_with("ranks,points,"))
    check_own(folder / "scaling.png", is_figure)
    new_file(folder / TABLE, overwrite)


def efficiency(row: dict[str, Any], first: dict[str, Any]) -> float:
    """The work done for each rank and second, over that of the first row. A convolution's work is N log N."""
    pace = first["ranks"] * first["seconds"] / (row["ranks"] * row["seconds"])
    if "cells" in row:
        return pace * row["cells"] / first["cells"]
    nodes = (row["points"] / first["points"]) ** 3
    work = nodes * math.log(row["points"], first["points"]) * row["convolutions"] / first["convolutions"]
    if row["steps"]:
        # A finer grid takes more local evaluations in a step, each of work N. The first row says what they weigh.
        share = (first["transforms"] + first["transfers"]) / sum(first[part] for part in PARTS)
        local, first_local = (one["convolutions"] + one["local_evaluations"] for one in (row, first))
        work = share * work + (1 - share) * nodes * local / first_local
    return work * pace


def _on_first_ranks(case: Case, count: int, timing: Timing, comm: MPI.Intracomm) -> dict[str, Any]:
    group = MPI.Intracomm(comm.Split(comm.rank < count))
    row = None
    try:
        with together(comm):
            if comm.rank < count:
                row = _measure_or_abort(case, timing, group)
    finally:
        group.Free()
    return comm.bcast(row)


def _measure_or_abort(case: Case, timing: Timing, group: MPI.Intracomm) -> dict[str, Any]:
    try:
        return measure(case, timing, group)
    except ParakinError:
        raise
    except Exception as error:  # the rest of the group may be inside a collective call
        abort(f"error: rank {group.rank}: {type(error).__name__}: {error}")


def _in_new_job(case: Case, launch: list[str], timing: Timing) -> dict[str, Any]:
    request = json.dumps([case.as_tables(), asdict(timing)])
    command = [*launch, sys.executable, "-m", "parakin.studies.scaling", request]
    job = subprocess.run(command, env=fresh_environment(), stdin=subprocess.DEVNULL, capture_output=True, text=True)
    for line in job.stdout.splitlines():
        if line.startswith(_MARK):
            answer = json.loads(line.removeprefix(_MARK))
            for warning in answer.pop("warnings"):
                log.warning(warning)
            if "error" in answer:
                raise (InputError if answer["bad_input"] else RunError)(answer["error"])
            return answer
    raise RunError(f"`{' '.join(launch)}` failed with status {job.returncode}: {job.stderr.strip()[-500:]}")


def _report(study: Scaling) -> None:
    from parakin.plots.studies import draw_scaling

    write_table(study.path / TABLE, study.rows)
    draw_scaling(study.path, study.path)


def _serve(request: str) -> None:
    """One point of a study, in a job of its own."""
    tables, timing = json.loads(request)
    log.addHandler(kept := BufferingHandler(_MOST_WARNINGS))
    try:
        answer = measure(load_case(tables), Timing(**timing), MPI.COMM_WORLD)
    except ParakinError as error:
        answer = {"error": str(error), "bad_input": isinstance(error, InputError)}
    answer["warnings"] = [record.getMessage() for record in kept.buffer]
    if MPI.COMM_WORLD.rank == 0:
        print(_MARK + json.dumps(answer), flush=True)


if __name__ == "__main__":
    _serve(sys.argv[1])
