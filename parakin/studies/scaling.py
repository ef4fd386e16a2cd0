"""Strong and weak scaling of one evaluation of the operator, and of whole steps."""

import json
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parakin.case.loading import CaseSource, load_case
from parakin.case.problem import Problem
from parakin.case.settings import Case
from parakin.case.species import SpeciesCase, own_points, require_end
from parakin.parallel.collective import abort, guarded, on_root, or_world, say, together
from parakin.parallel.launcher import fresh_environment, launch_command
from parakin.parallel.layout import process_grid
from parakin.runs.lock import locked
from parakin.studies.scaling_table import Scaling, completed, earlier_rows, fingerprint, write_scaling_table
from parakin.studies.timing import Timing, measure
from parakin.support.errors import InputError, ParakinError, RunError, log
from parakin.support.files import PathLike
from parakin.support.options import whole_number, whole_numbers
from parakin.support.team import check_threads
from parakin.support.wording import counted

_MOST_WARNINGS = 1000
_MARK = "parakin-scaling-point "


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
    """Time one convolution and whole steps on several counts of ranks, and write scaling.csv and scaling.png.

    Under a launcher, each count uses the first ranks of `comm` while the others sleep.
    A single process instead starts a job for each count. The same call carries on after a kill, or adds counts.

    Args:
        case: a built-in name, a TOML file, a dictionary of tables, or a loaded case.
        ranks: the counts to time. They may begin anywhere, and nothing runs on fewer ranks.
        output: the folder for the table and the figure.
        weak: grow the grid from the case's own at the first count, so that each rank keeps the same number of nodes.
            In space, grow the cells.
        repeats: the single evaluations, each with its convolution, to take the median of.
        steps: the whole steps of the case's method to time, after three untimed ones; by default `repeats` of them.
            If it is given, or in space, `seconds` and its parts are those of a step.
        threads: for each rank.
        launcher: the command that starts ranks when given `-n P`; by default mpiexec.
        overwrite: start again, and replace an earlier study in `output`.
        comm: the ranks that make this call together; by default all.

    Returns:
        An object that prints as a table. Its `rows` has a dictionary for each count, with the columns of scaling.csv:
        `ranks`, `points`, `cells` in space, `decomposition`;
        `seconds`, the slowest rank's wall time for one evaluation or step;
        its parts `transforms`, `transfers`, `local`, `halos`, `reductions` and `rest`, as means over the ranks;
        the `steps` (0 for an evaluation), `convolutions` and `local_evaluations` that were timed;
        `memory_per_rank` in bytes; `oversubscribed`, which is 1 if ranks had to share cores; and `efficiency`,
        the work done for each rank and second over that of the first row. The timings of both are also there
        under names that begin with `evaluation_` and `step_`; and so are the `hosts` and the `mpi` library.
    """
    comm = or_world(comm)
    folder = Path(output)
    counts = whole_numbers("ranks", ranks)
    base = load_case(case, comm=comm)
    require_end(base)
    if not counts or counts[0] < 1 or whole_number("repeats", repeats) < 1:
        raise InputError("--ranks and --repeats must be at least 1")
    if steps is not None and whole_number("steps", steps) < 1:
        raise InputError(f"--steps is {steps}; it should be at least 1")
    check_threads(threads)
    timing = Timing(int(repeats), int(steps or (repeats if base.space else 0)), int(threads))
    if counts[-1] > comm.size > 1:
        raise InputError(f"--ranks asks for {counts[-1]}, but the job has {comm.size}; launch it on {counts[-1]} ranks")
    is_fitted = on_root(comm, lambda: Problem.of(base).has_fitted_boxes)
    if weak and is_fitted and not base.space:
        raise InputError(
            "--weak grows a cube, and this case has a fitted box; give points and a length in place of its spacing"
        )
    cases = [load_case(base, _grown(base, count / counts[0] if weak else 1), comm=comm) for count in counts]
    for count, sized in zip(counts, cases, strict=True):
        if not (sized.space or is_fitted):
            fewest = min(sized.points.values()) if isinstance(sized, SpeciesCase) else sized.grid.points
            process_grid(fewest, count, base.grid.decomposition)

    with guarded(comm), locked(folder, comm):
        study = on_root(comm, lambda: fingerprint(base, timing, counts[0] if weak else None))
        rows = on_root(comm, lambda: earlier_rows(folder, study, overwrite))
        for count, sized in zip(counts, cases, strict=True):
            if any(row["ranks"] == count for row in rows):
                say(comm, f"the timing on {counted(count, 'rank')} is finished")
                continue
            row = _time(sized, count, timing, launcher, comm) | {"study": study}
            rows = completed([*rows, row])
            # A later count that fails, or is killed, then takes nothing with it.
            on_root(comm, partial(write_scaling_table, folder, rows))
            if count < counts[-1]:
                say(comm, f"{Scaling(folder, [row for row in rows if row['ranks'] == count])}\n")
        on_root(comm, lambda: _draw(folder))
    return Scaling(folder, rows)


def _time(case: Case, count: int, timing: Timing, launcher: str | None, comm: MPI.Intracomm) -> dict[str, Any]:
    cells = f"{case.space.cells} cells of " if case.space else ""
    grid = "fitted boxes" if case.grid.fitting else f"{case.grid.points}^3"
    say(comm, f"timing {cells}{grid} on {counted(count, 'rank')}")
    if comm.size > 1:
        return _on_first_ranks(case, count, timing, comm)
    return _in_new_job(case, launch_command(count, launcher), timing)


def _grown(case: Case, factor: float) -> dict[str, int]:
    if case.space:
        return {"space.cells": round(case.space.cells * factor)}
    if factor == 1:
        return {}
    return {"grid.points": round(case.grid.points * factor ** (1 / 3))} | own_points(case, factor ** (1 / 3))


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


def _draw(folder: Path) -> None:
    from parakin.plots.studies import draw_scaling

    draw_scaling(folder, folder)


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
