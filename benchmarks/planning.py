"""The times that `parakin plan` projects, beside real ones on one rank. Usage: python benchmarks/planning.py NAME

times [CASE ...]   whole runs of the built-in cases, without their set-up and their files
rates              fit `projection.Core` to a few steps of many cases
"""

import logging
import sys
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

import parakin
from parakin.case.settings import Case
from parakin.case.starting_boxes import starting_boxes
from parakin.runs.counts import Counts
from parakin.runs.outlook import Outlook
from parakin.runs.projection import Core, Machine, Workload, run_time
from parakin.simulation.solver import Solver
from parakin.support import shipped

RATES = [own.name for own in fields(Core)]
LANDAU = {"kernel.type": "landau"}
GRADIENT = {"scheme.form": "gradient"}
EXACT = {"scheme.coarsening": 1}
# Each is a built-in case, its changes, and how many steps are timed.
SAMPLES = [
    ("gmm", LANDAU | {"grid.points": 14, "grid.length": 3}, 12),
    ("gmm", LANDAU | {"grid.points": 64}, 12),
    ("gmm", LANDAU | {"grid.points": 160}, 8),
    ("gmm", LANDAU | {"grid.points": 128, "grid.length": 4}, 3),
    ("gmm", LANDAU | EXACT | {"grid.points": 80, "grid.length": 4}, 3),
    ("gmm", LANDAU | GRADIENT | {"grid.points": 96, "grid.length": 5, "scheme.order": 2}, 3),
    ("gmm", LANDAU | GRADIENT | {"grid.points": 96, "grid.length": 5, "scheme.order": 8}, 3),
    ("rm", LANDAU | GRADIENT | {"grid.points": 32, "grid.length": 5, "scheme.order": 8}, 8),
    ("gmm", {"grid.points": 40}, 8),
    ("gmm", {"grid.points": 160}, 3),
    ("uniform", {}, 10),
    ("alpha-slowing", {}, 3),
    ("electron-ion", {}, 8),
    ("spitzer", {}, 5),
    ("landau-damping", {}, 4),
    ("two-stream", {}, 3),
    ("two-stream", {"grid.points": 24}, 6),
    ("shock-tube", {"space.cells": 16}, 4),
    ("ion-acoustic", {"space.cells": 8}, 2),
]
_WARMED_UP_TO = 64  # points
_PULL = 0.1  # towards the present rates, which settles those that the samples cannot tell apart


class Run(NamedTuple):
    """The seconds in the transforms and in all else; and the same in the model, for its counts and each rate at 1."""

    measured: np.ndarray
    of_rates: np.ndarray
    counts: tuple[int, int]


def timed(case: Case, most_steps: float = np.inf) -> Run:
    if case.grid.points <= _WARMED_UP_TO:
        with Solver(case) as solver:  # a first step loads compiled code
            solver.step(case.output_interval)
    with Solver(case) as solver:
        (model, *_) = Outlook.of(solver.problem, starting_boxes(solver.problem)).workloads(1, Machine())
        periods: list[Workload] = []
        seconds = np.zeros(2)
        for time in case.output_times():
            while solver.time < time * (1 - 1e-12) and solver.tallies.steps < most_steps:
                before = solver.counts()
                solver.phase_space.stopwatch.reset()
                solver.step(time)
                parts = solver.phase_space.stopwatch.seconds()
                seconds += parts["transforms"], sum(parts.values()) - parts["transforms"]
                _add_step(periods, model, solver, np.subtract(solver.counts(), before))
        return Run(seconds, np.transpose([_with_one_rate(periods, name) for name in RATES]), solver.counts())


def _add_step(periods: list[Workload], model: Workload, solver: Solver, counts: np.ndarray) -> None:
    cut = solver.phase_space.cut
    if not periods or (cut, solver.physics.coarsening) != (periods[-1].cut, periods[-1].physics.coarsening):
        schedule = model.schedule._replace(steps=0)
        periods.append(replace(model, cut=cut, physics=solver.physics, counts=Counts(0, 0), schedule=schedule))
    last = periods[-1]
    of_a_cell = counts / cut.cells / [max(last.finding.convolutions, 1), 1]
    schedule = last.schedule._replace(steps=last.schedule.steps + 1) if cut.space else last.schedule
    periods[-1] = replace(last, counts=Counts(*(of_a_cell + last.counts)), schedule=schedule)


def _with_one_rate(periods: list[Workload], name: str) -> np.ndarray:
    machine = Machine(core=Core(**dict.fromkeys(RATES, 0.0) | {name: 1.0}))
    return run_time([replace(own, machine=machine) for own in periods])[:2]


def times(*names: str) -> None:
    print("| case | convolutions | local evaluations | seconds | ratio |\n" + "| --- " * 5 + "|")
    for name in names or shipped.cases():
        case = parakin.load_case(name)
        print(row_of(name, timed(case)), flush=True)


def row_of(name: str, run: Run) -> str:
    plan = parakin.plan(name, 1).projection
    seconds = run.measured.sum()
    return (
        f"| `{name}` | {plan.convolutions} / {run.counts[0]} | {plan.local_evaluations} / {run.counts[1]} "
        f"| {plan.seconds:.3g} / {seconds:.3g} | {plan.seconds / seconds:.2f} |"
    )


def rates() -> None:
    fit({f"{name} {changes}": timed(parakin.load_case(name, changes), steps) for name, changes, steps in SAMPLES})


def fit(runs: dict[str, Run]) -> None:
    """By least squares, in errors relative to each run's time."""
    present = np.array([getattr(Core(), name) for name in RATES])
    rows = [run.of_rates * present / run.measured.sum() for run in runs.values()]
    wanted = [run.measured / run.measured.sum() for run in runs.values()]
    pull = _PULL * np.eye(len(RATES))
    factors, _ = nnls(np.vstack([*rows, pull]), np.concatenate([*wanted, pull.diagonal()]))
    for label, run in runs.items():
        print(f"fitted {(run.of_rates @ (factors * present)).round(2)} s, measured {run.measured.round(2)} s: {label}")
    print(", ".join(f"{name} = {rate:.1e}" for name, rate in zip(RATES, factors * present, strict=True)))


if __name__ == "__main__":
    logging.getLogger("parakin").setLevel(logging.ERROR)
    {"times": times, "rates": rates}[sys.argv[1] if sys.argv[1:] else "times"](*sys.argv[2:])
