"""The speeds of a user's machine, from the whole steps that a scaling study timed on it."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parakin.case.loading import load_case
from parakin.case.problem import Problem
from parakin.case.settings import Case
from parakin.case.starting_boxes import starting_boxes
from parakin.runs.counts import Counts
from parakin.runs.outlook import Outlook
from parakin.runs.projection import Machine, Workload
from parakin.stepping.multirate import HISTORY
from parakin.storage.study import SCALING_TABLE
from parakin.storage.study_table import Row, read_study_rows
from parakin.support.errors import InputError, log
from parakin.support.wording import counted

_SENDING = ("step_transfers", "step_halos", "step_reductions")
_COUNTS = ("ranks", "points", "host_count", "step_steps", "step_coarsening", "threads")  # each is at least 1
_AMOUNTS = ("step_seconds", "step_transforms", *_SENDING, "step_convolutions", "step_local_evaluations")
_COLUMNS = (*_COUNTS, *_AMOUNTS, "transform_count", "oversubscribed")


def calibrated(machine: Machine, study: Path, case: Case, ranks: int) -> tuple[Machine, str]:
    """The machine on which the model gives the times of the study's row nearest to these ranks; and that row's name."""
    path = study / SCALING_TABLE if study.is_dir() else study
    try:
        row = min(_usable_rows(path), key=lambda row: abs(math.log(row["ranks"] / ranks)))
        slowness = _slowness(row, _timed_steps(row, case, machine, path))
    except InputError as error:
        raise InputError(f"--calibrate: {error}") from None
    return replace(machine, slowness=slowness), f"{counted(int(row['ranks']), 'rank')} in {path}"


def _usable_rows(path: Path) -> list[Row]:
    rows = [row for row in read_study_rows(path, _COLUMNS) if row["step_steps"]]
    if not rows:
        raise InputError(f"{path} has no times of whole steps; run `parakin scale` on a case whose steps do some work")
    for row in rows:
        _check(row, path)
    usable = [row for row in rows if not row["oversubscribed"] and row["threads"] == 1]
    if not usable:
        raise InputError(f"{path} has no row with one core for each rank and no further threads, as a plan assumes")
    return usable


def _check(row: Row, path: Path) -> None:
    for name in (*_COUNTS, "cells"):
        if not (row.get(name, 1) >= 1 and float(row.get(name, 1)).is_integer()):
            raise InputError(f"{path}: {name} is {row[name]}; it should be a whole number from 1 on")
    for name in _AMOUNTS:
        if not 0 <= row[name] < math.inf:
            raise InputError(f"{path}: {name} is {row[name]}; it should be a number from 0 on")
    if not row["step_transforms"] + sum(row[name] for name in _SENDING) < row["step_seconds"]:
        raise InputError(f"{path}: the parts of a step on {row['ranks']} ranks exceed its step_seconds")


def _timed_steps(row: Row, case: Case, machine: Machine, path: Path) -> Workload:
    """The model of the steps that a row timed. They follow the first few of the case, on the row's own grid."""
    if ("cells" in row) != bool(case.space):
        raise InputError(f"{path} is of another case, since only one of the two has [space]")
    grid = {} if Problem.of(case).has_fitted_boxes else {"grid.points": int(row["points"])}
    if case.space:
        grid["space.cells"] = int(row["cells"])
    problem = Problem.of(load_case(case, grid, comm=MPI.COMM_SELF))
    if not problem.gives_fluids:
        raise InputError("a start from a file has no projection to calibrate")
    ranks = int(row["ranks"])
    machine = replace(machine, ranks_per_node=math.ceil(ranks / row["host_count"]))
    periods = Outlook.of(problem, starting_boxes(problem)).workloads(ranks, machine)

    findings_so_far = np.cumsum([own.counts.findings for own in periods])
    work = periods[min(np.searchsorted(findings_so_far, HISTORY + row["step_steps"] / 2), len(periods) - 1)]
    work = replace(work, physics=replace(work.physics, coarsening=int(row["step_coarsening"])))
    transforms = sum(own.transforms for own in work.finding.passes)
    if transforms != row["transform_count"]:
        log.warning(
            f"{path} has {row['transform_count']} transforms in an evaluation, and this case has {transforms} on that "
            "grid; if the study is of another case, the projected times are wrong"
        )
    cells = work.cut.cells
    findings = row["step_convolutions"] / cells / max(work.finding.convolutions, 1)
    schedule = work.schedule._replace(steps=int(row["step_steps"])) if case.space else work.schedule
    return replace(work, counts=Counts(findings, row["step_local_evaluations"] / cells), schedule=schedule)


def _slowness(row: Row, work: Workload) -> tuple[float, ...]:
    """Within one host, what is measured of sending is mostly waiting, which grows as the computing does."""
    modelled = work.time / row["step_steps"]
    sending = sum(row[name] for name in _SENDING)
    if row["host_count"] == 1:
        sending = min(sending, modelled[2])
    transforming = row["step_transforms"] if modelled[0] else 0.0
    measured = np.array([transforming, row["step_seconds"] - transforming - sending, sending])
    factors = np.divide(measured, modelled, out=np.ones(3), where=(modelled > 0) & (measured > 0))
    if row["host_count"] == 1:
        factors[2] = 1.0  # since it says nothing of the network
    return tuple(factors.tolist())
