"""The errors of a study's finished runs, against the finest or an exact solution."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parakin.case.problem import Problem
from parakin.case.settings import Case, LandauSettings
from parakin.case.species import SpeciesCase
from parakin.case.start import from_formula
from parakin.parallel.collective import on_root
from parakin.parallel.domain import Domain, Portion
from parakin.parallel.line import Line
from parakin.parallel.phase_space import PhaseSpace
from parakin.plasma.box import Box
from parakin.plasma.distributions import BKW, Maxwellian, Shape
from parakin.runs.folder import Run
from parakin.simulation.saving import stored_boxes
from parakin.storage.snapshot import prove_damage, read_header
from parakin.storage.stored_field import matches_checksum, read_onto
from parakin.storage.stored_line import read_onto_line
from parakin.storage.study import NORMS
from parakin.support.arrays import Array
from parakin.support.errors import InputError

Row = dict[str, float]


def exact_state(case: Case, time: float) -> Shape | None:
    start = case.initial
    kernel = case.kernel
    if case.space or case.driving_tables or isinstance(case, SpeciesCase):
        return None
    if isinstance(start, Maxwellian):
        return start
    if isinstance(start, BKW) and isinstance(kernel, LandauSettings) and kernel.exponent == 0 and not kernel.onset:
        return start.model_copy(update={"age": start.age + 24 * kernel.coefficient * start.mass * time})
    return None


def measure_errors(runs: Sequence[Run], case: Case, exact: bool, key: str, comm: MPI.Intracomm) -> list[Row]:
    """The rows of errors.csv, up to reference_spacing. The runs differ in `key`: "points", "cells" or "step".

    Each error is the largest of any moving species, on the coarse run's box. The spacing is the first species'.
    """
    reference_spacing = 0.0 if exact else on_root(comm, partial(_size, runs[-1], key))["spacing"]
    rows = []
    for coarse in runs if exact else runs[:-1]:
        grid = coarse.case.grid.model_copy(update={"decomposition": case.grid.decomposition})
        problem = on_root(comm, partial(Problem.of, coarse.case.model_copy(update={"grid": grid})))
        size = on_root(comm, partial(_size, coarse, key))
        for time in case.output_times()[1:]:
            boxes = on_root(comm, partial(_boxes, problem, coarse, time))
            own_path, finest_path = on_root(comm, partial(_paths, (coarse, runs[-1]), time))
            exact_shape = exact_state(case, time) if exact else None
            norms = []
            with PhaseSpace(problem.cut(boxes, comm.size), comm) as phase_space:
                for a in problem.plasma.moving:
                    portion = phase_space.portions[a]
                    name = problem.plasma.names[a]
                    if exact_shape:
                        truth = from_formula(exact_shape, phase_space.domains[a])
                    else:
                        truth = _read(finest_path, portion, name)
                    norms.append(_relative_errors(portion, _read(own_path, portion, name), truth))
            largest = dict(zip(NORMS, np.max(norms, axis=0).tolist(), strict=True))
            rows.append(size | {"time": time} | largest | {"reference_spacing": reference_spacing})
    return rows


def _size(run: Run, key: str) -> Row:
    """The run's value of `key`, and the spacing that goes with it."""
    case = run.case
    if case.time.step and key == "step":
        return {"step": case.time.step, "spacing": case.time.step}
    if case.space and key == "cells":
        return {"cells": case.space.cells, "spacing": case.space.spacing}
    problem = Problem.of(case)
    first_box = _boxes(problem, run, 0.0)[problem.plasma.moving[0]]
    return {"points": case.grid.points, "spacing": first_box.spacing}


def _read(path: Path, portion: Domain | Line, species: str) -> Array:
    return read_onto(path, portion, species) if isinstance(portion, Domain) else read_onto_line(path, portion, species)


def check_whole(runs: Sequence[Run], comm: MPI.Intracomm) -> None:
    """Refuse runs that have a damaged snapshot."""
    for run in runs:
        for snapshot in run.snapshots:
            if isinstance(run.case, SpeciesCase):
                damage = on_root(comm, partial(prove_damage, snapshot.path))
            else:  # all ranks share this reading, since a study in reduced units may be huge
                is_whole = matches_checksum(snapshot.path, comm)
                damage = None if is_whole else f"{snapshot.path}: damaged: f does not match its checksum"
            if damage:
                raise InputError(f"{damage}; delete its folder, and run again")


def _paths(runs: Sequence[Run], time: float) -> list[Path]:
    return [run.at(time).path for run in runs]


def _boxes(problem: Problem, run: Run, time: float) -> list[Box]:
    """A cube in reduced units stays as its case gives it."""
    if problem.units.is_si or problem.has_fitted_boxes:
        return stored_boxes(problem, read_header(run.at(time).path).state)
    return problem.boxes({})


def _relative_errors(domain: Portion, f: Array, truth: Array) -> Array:
    """In units of the peak, so that no square overflows or vanishes."""
    peak = domain.max([abs(truth).max(initial=0)])[0]
    return _norms(domain, (f - truth) / peak) / _norms(domain, truth / peak)


def _norms(domain: Portion, values: Array) -> Array:
    sizes = abs(values)
    l1, square = domain.sum([sizes.sum(), np.vdot(sizes, sizes)])
    return np.array([l1, math.sqrt(square), domain.max([sizes.max(initial=0)])[0]])
