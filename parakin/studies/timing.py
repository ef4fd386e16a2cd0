"""One point of a scaling study: the wall times of an evaluation and of a step, and where they go."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any

from mpi4py import MPI

from parakin.case.settings import Case
from parakin.parallel.collective import warn
from parakin.parallel.launcher import library_name
from parakin.parallel.stopwatch import PARTS
from parakin.simulation.solver import Solver
from parakin.stepping.base import Unstable
from parakin.stepping.multirate import HISTORY
from parakin.support.errors import InputError
from parakin.support.machine import peak_memory, reset_peak_memory

_COUNTS = ("steps", "convolutions", "local_evaluations")
# New boxes or a new coarse lattice take a set-up, which would swamp a few steps. Those are then timed again.
_MOST_TIMINGS = 3


class _NoWork(InputError):
    """The steps were all skipped."""


@dataclass(frozen=True)
class Timing:
    repeats: int = 5
    steps: int = 0  # with none, `repeats` are timed, and the columns without a prefix are those of an evaluation
    threads: int = 1


def measure(case: Case, timing: Timing, comm: MPI.Intracomm) -> dict[str, Any]:
    """A row of scaling.csv, but for the efficiencies and the study's fingerprint."""
    reset_peak_memory()  # within one job, an earlier count may have given this rank a larger block
    with Solver(case, threads=timing.threads, comm=comm) as solver:
        evaluation = _evaluation(solver, timing.repeats)
        evaluation["coarsening"] = solver.physics.coarsening
        step = _steps(solver, timing.steps) if timing.steps else _steps_if_possible(solver, timing.repeats)
        step["coarsening"] = solver.physics.coarsening
        hosts = dict.fromkeys(comm.allgather(MPI.Get_processor_name()))
        return {
            "ranks": comm.size,
            "points": max(solver.whole.cut.boxes[0].shape) if solver.problem.has_fitted_boxes else case.grid.points,
            **({"cells": case.space.cells} if case.space else {}),
            "decomposition": solver.phase_space.cut.name,
            **(step if timing.steps else evaluation),
            "memory_per_rank": int(solver.phase_space.line.max([peak_memory()])[0]),
            "oversubscribed": int(_oversubscribed(comm, timing.threads)),
            **{f"evaluation_{name}": value for name, value in evaluation.items()},
            **{f"step_{name}": value for name, value in step.items()},
            "transform_count": solver.time_scheme.transforms,
            "threads": timing.threads,
            "host_count": len(hosts),
            "hosts": " ".join(hosts),
            "mpi": library_name(),
        }


def _evaluation(solver: Solver, repeats: int) -> dict[str, float]:
    """The median of some, each with the reductions that a step makes."""

    def evaluate() -> None:
        # `solver.rate` would set an automatic coarsening aside, and so time what no step does.
        solver.time_scheme.rate(solver.state, solver.phase_space.zeros())
        solver.measure()

    evaluate()  # loads compiled code and touches the buffers
    samples = [_timed(solver, evaluate, 0) for _ in range(repeats)]
    return sorted(samples, key=lambda sample: sample["seconds"])[repeats // 2]


def _steps_if_possible(solver: Solver, count: int) -> dict[str, float]:
    """A case that is good only for timing its convolutions still gets those."""
    try:
        return _steps(solver, count)
    except (_NoWork, Unstable) as error:
        warn(solver.comm, f"whole steps are not timed: {error}")
        return dict.fromkeys(("seconds", *PARTS), math.nan) | dict.fromkeys(_COUNTS, 0)


def _steps(solver: Solver, count: int) -> dict[str, float]:
    """They land on the output times as a run's do, and go on past the end."""
    interval = solver.case.output_interval

    def step() -> None:
        solver.step(interval * (1 + math.floor(solver.time / interval + 1e-9)))

    for _ in range(HISTORY):  # until then the default method is still touching new buffers
        step()
    for _ in range(_MOST_TIMINGS):
        fitted = solver.phase_space.cut, solver.physics.coarsening
        times = _timed(solver, step, count)
        if (solver.phase_space.cut, solver.physics.coarsening) == fitted:
            break
    if not (times["convolutions"] or solver.case.space):
        raise _NoWork("this start is at its equilibrium, so its steps do no work; time another")
    return times


def _timed(solver: Solver, task: Callable[[], None], steps: int) -> dict[str, float]:
    domain = solver.phase_space.line
    before = solver.counts()
    calls = max(steps, 1)
    domain.comm.Barrier()
    began = perf_counter()
    domain.stopwatch.reset()
    for _ in range(calls):
        task()
    parts = domain.stopwatch.seconds()
    seconds = perf_counter() - began
    convolutions, local_evaluations = (now - earlier for now, earlier in zip(solver.counts(), before, strict=True))
    return {
        "seconds": float(domain.max([seconds])[0]) / calls,
        **dict(zip(parts, (domain.sum(list(parts.values())) / (domain.comm.size * calls)).tolist(), strict=True)),
        "steps": steps,
        "convolutions": convolutions,
        "local_evaluations": local_evaluations,
    }


def _oversubscribed(comm: MPI.Intracomm, threads: int) -> bool:
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    own = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    crowded = node.size * threads > len(set().union(*node.allgather(own)))
    node.Free()
    return bool(comm.allreduce(crowded, op=MPI.LOR))
