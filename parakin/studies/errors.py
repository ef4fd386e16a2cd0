"""The errors of a study's finished runs, against the finest or an exact solution."""

import itertools
import math
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parakin.case.settings import Case, LandauSettings
from parakin.case.species import SpeciesCase
from parakin.case.species_grids import grids_of
from parakin.case.start import starting_values
from parakin.parallel.collective import on_root
from parakin.parallel.domain import Domain, Portion
from parakin.parallel.line import Line, portion_of
from parakin.plasma.distributions import BKW, Maxwellian, Shape
from parakin.plasma.grid import Grid
from parakin.runs.folder import Run
from parakin.storage.snapshot import prove_damage, read_header
from parakin.storage.stored_field import matches_checksum, read_onto
from parakin.storage.stored_line import read_onto_line
from parakin.storage.study import NORMS
from parakin.support.arrays import Array
from parakin.support.errors import InputError


def exact_state(case: Case, time: float) -> Shape | None:
    start, kernel = case.initial, case.kernel
    if case.space or isinstance(case, SpeciesCase):
        return None
    if isinstance(start, Maxwellian):
        return start
    if isinstance(start, BKW) and isinstance(kernel, LandauSettings) and kernel.exponent == 0 and not kernel.onset:
        return start.model_copy(update={"age": start.age + 24 * kernel.coefficient * start.mass * time})
    return None


def measure_errors(runs: list[Run], case: Case, exact: bool, key: str, comm: MPI.Intracomm) -> list[dict[str, float]]:
    """The rows of errors.csv. The runs differ in `key`, which is "points" or "cells"."""
    if isinstance(case, SpeciesCase):
        return _of_species(runs, case, key, comm)
    errors = []
    for snapshot in (snapshot for stored in runs for snapshot in stored.snapshots):
        if not matches_checksum(snapshot.path, comm):
            raise InputError(
                f"{snapshot.path}: damaged: f does not match its checksum; delete its folder, and run again"
            )
    for coarse in runs if exact else runs[:-1]:
        grid, space = coarse.case.grid.model_copy(update={"decomposition": case.grid.decomposition}), coarse.case.space
        with portion_of(space, grid, comm) as domain:
            for time in case.output_times()[1:]:
                own, finest = on_root(comm, lambda t=time, c=coarse: (c.at(t).path, runs[-1].at(t).path))  # type: ignore[misc]
                if exact and isinstance(domain, Domain):
                    state = case.model_copy(update={"initial": exact_state(case, time), "grid": grid})
                    truth = starting_values(state, domain, None)
                else:
                    truth = _read(finest, domain)
                norms = _relative_errors(domain, _read(own, domain), truth)
                row = _size(coarse.case, grid.spacing, key) | {"time": time}
                errors.append(row | dict(zip(NORMS, norms.tolist(), strict=True)))
    return errors


def _of_species(runs: list[Run], case: SpeciesCase, key: str, comm: MPI.Intracomm) -> list[dict[str, float]]:
    """The largest of any species that is not fixed, on the coarse run's box. The spacing is the first one's."""
    names, errors = [name for name, own in case.species.items() if not own.fixed], []
    on_root(comm, lambda: _check_whole(runs))
    for coarse, time in itertools.product(runs[:-1], case.output_times()[1:]):
        paths, norms = [run.at(time).path for run in (coarse, runs[-1])], []
        first, now = (on_root(comm, partial(_grids, coarse, when)) for when in (0, time))
        for name in names:
            grid = now[name].model_copy(update={"decomposition": case.grid.decomposition})
            with portion_of(coarse.case.space, grid, comm) as domain:
                norms.append(_relative_errors(domain, *(_read(path, domain, name) for path in paths)))
        row = _size(coarse.case, first[names[0]].spacing, key) | {"time": time}
        errors.append(row | dict(zip(NORMS, np.max(norms, axis=0).tolist(), strict=True)))
    return errors


def _size(case: Case, spacing: float, key: str) -> dict[str, float]:
    if case.space and key == "cells":
        return {"cells": case.space.cells, "spacing": case.space.spacing}
    return {"points": case.grid.points, "spacing": spacing}


def _read(path: Path, domain: Domain | Line, species: str = "") -> Array:
    return read_onto(path, domain, species) if isinstance(domain, Domain) else read_onto_line(path, domain, species)


def _check_whole(runs: list[Run]) -> None:
    for damage in filter(None, (prove_damage(snapshot.path) for run in runs for snapshot in run.snapshots)):
        raise InputError(f"{damage}; delete its folder, and run again")


def _grids(run: Run, time: float) -> dict[str, Grid]:
    assert isinstance(run.case, SpeciesCase)
    return grids_of(run.case, read_header(run.at(time).path).state.lengths)


def _relative_errors(domain: Portion, f: Array, truth: Array) -> Array:
    """In units of the peak, so that no square overflows or vanishes."""
    peak = domain.max([abs(truth).max(initial=0)])[0]
    return _norms(domain, (f - truth) / peak) / _norms(domain, truth / peak)


def _norms(domain: Portion, values: Array) -> Array:
    sizes = abs(values)
    l1, square = domain.sum([sizes.sum(), np.vdot(sizes, sizes)])
    return np.array([l1, math.sqrt(square), domain.max([sizes.max(initial=0)])[0]])
