"""The f that each species starts from: a formula, a file, or what a Python caller gives."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from parakin.case import species_files
from parakin.case.problem import Member, Problem
from parakin.case.start import (
    check_box_is_given,
    checked,
    file_kind,
    from_file,
    from_formula,
    warn_of_negative_values,
)
from parakin.case.user_start import from_array, from_function
from parakin.parallel.collective import on_root, together, warn
from parakin.parallel.line import Line
from parakin.parallel.phase_space import PhaseSpace
from parakin.plasma.distributions import Shape
from parakin.plasma.outline import Bulk
from parakin.storage.numpy_files import map_npy
from parakin.storage.stored_field import matches_checksum
from parakin.storage.stored_line import open_line, read_onto_line
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.support.schema import suggest


@dataclass(frozen=True)
class Start:
    f: Array  # this rank's block [cell, vx, vy, vz]
    bulks: list[Bulk] | None = None  # the moments that each of those cells must still be given exactly


def callers_starts(problem: Problem, start: Any) -> dict[int, Any]:
    """The argument `start` of a `Simulation`, by the numbers of the species."""
    if start is None:
        return {}
    names = problem.plasma.names
    if not problem.units.is_si:
        return {0: start}
    if not isinstance(start, Mapping):
        raise InputError(f'start: a case with [species] takes a dictionary, such as start={{"{names[0]}": f}}')
    for name in start.keys() - set(names):
        raise InputError(f"start: the case has no species {str(name)[:40]!r}; {suggest(str(name), names)}")
    return {names.index(name): own for name, own in start.items() if own is not None}


def start_of(problem: Problem, phase_space: PhaseSpace, a: int, callers: Any = None) -> Start:
    """The start of the species with the number `a`. A function or an array of the caller's replaces the case's."""
    member = problem.members[a]
    line = phase_space.lines[a]
    if callers is not None:
        f = _from_caller(problem, phase_space, a, callers)
    elif isinstance(member.start, Shape):
        return _from_formula(problem, member, line)
    elif problem.units.is_si:
        return _from_scaled_file(problem, member, line)
    else:
        try:
            f = _from_file(problem, Path(member.start.file), line)
        except InputError as error:
            raise type(error)(f"initial.file: {error}") from None
    warn_of_negative_values(f, line)
    return Start(f)


def _from_formula(problem: Problem, member: Member, line: Line) -> Start:
    densities, temperatures, drifts = member.shape.along(line.space)
    bulks = [Bulk(float(densities[n]), drifts[n], float(temperatures[n])) for n in line.cells]
    f = line.zeros()
    with line.in_groups():
        for cell, n, bulk in zip(f, line.cells, bulks, strict=True):
            here = {"mass": bulk.mass, "temperature": bulk.temperature, "drift": tuple(bulk.mean)}
            try:
                cell[...] = from_formula(member.shape.model_copy(update=here), line.velocity)
            except InputError as error:
                name = member.naming
                if name.name:
                    raise InputError(
                        f"the grid misses {name.name}; change {name.box_key if name.is_fitted else name.length_key}, "
                        f"or {name.refine}"
                    ) from None
                raise InputError(f"in cell {n}, {error}" if problem.case.space else str(error)) from None
    # A lone species keeps the formula's own values, as in the paper. Among several, the grid's small errors in their
    # temperatures would drive a false exchange.
    return Start(f, bulks if len(problem.members) > 1 else None)


def _from_caller(problem: Problem, phase_space: PhaseSpace, a: int, start: Any) -> Array:
    check_box_is_given(problem.case)
    line = phase_space.lines[a]
    name = problem.members[a].naming.name
    try:
        if not callable(start):
            f = from_array(start, phase_space.portions[a]).reshape(line.shape)
        elif problem.case.space:
            f = _from_function_of_x(start, line)
        else:
            _check_arguments(start, ("vx", "vy", "vz"))
            f = from_function(start, line.velocity)[None]
        return checked(f, line, "the start function" if callable(start) else "the start array")
    except InputError as error:
        raise InputError(f'start["{name}"]: {error}' if name else str(error)) from None


def _check_arguments(function: Any, names: tuple[str, ...]) -> None:
    try:
        inspect.signature(function).bind(*names)
    except TypeError:
        raise InputError(f"the start function must take ({', '.join(names)})") from None
    except ValueError:  # a compiled function may have no signature
        pass


def _from_function_of_x(density: Any, line: Line) -> Array:
    _check_arguments(density, ("x", "vx", "vy", "vz"))
    f = line.zeros()
    with together(line.comm):  # the function may raise anything, in some cells alone
        for cell, x in zip(f, line.space.positions[line.slices[0]].tolist(), strict=True):
            cell[...] = from_function(partial(density, x), line.velocity)
    return f


def _from_scaled_file(problem: Problem, member: Member, line: Line) -> Start:
    """With species, a file gives only the shape."""
    contents = on_root(line.comm, partial(species_files.look_into, problem, member))
    for doubt in contents.doubts:
        warn(line.comm, doubt)
    f = line.zeros()
    with line.in_groups():
        for cell, n in zip(f, line.cells, strict=True):
            cell[...] = species_files.from_file(problem, member, contents, line.velocity, n)
    return Start(f, [contents.bulks[n % len(contents.bulks)] for n in line.cells])


def _from_file(problem: Problem, path: Path, line: Line) -> Array:
    """In reduced units, a file is taken as it is. In space it must be on the very cells and nodes of the case."""
    if not problem.case.space:
        return from_file(path, line.velocity, keep_signs=problem.scheme.form != "log")[None]
    kind = on_root(line.comm, lambda: file_kind(path))
    needed = line.whole
    if problem.has_fitted_boxes:  # it has been fitted to this snapshot
        return _onto_a_fitted_box(problem, path, line)
    if kind not in ("npy", "snapshot"):
        raise InputError(f"{path}: a run in space starts from a .npy file of shape {needed}, or from its own snapshot")
    with together(line.comm):
        if kind == "npy":
            values = map_npy(path)
            if values.shape != needed:
                remedy = "change one of them" if values.ndim == 4 else "its axes must be x, vx, vy and vz"
                raise InputError(
                    f"{path}: shape {values.shape}, but space.cells and grid.points need {needed}; {remedy}"
                )
            f = np.array(values[line.slices], dtype=float, order="C")
        else:
            with open_line(path) as stored:
                if not stored.matches(line):
                    raise InputError(f"{path} has other cells or nodes than this case; give the case those of its run")
                f = np.array(stored.values[line.slices], dtype=float)
    if kind == "snapshot" and not matches_checksum(path, line.comm):
        warn(line.comm, f"{path}: f does not match its checksum; unless you edited it, the file is damaged")
    return checked(f, line, str(path))


def _onto_a_fitted_box(problem: Problem, path: Path, line: Line) -> Array:
    with together(line.comm), open_line(path) as stored:
        if not stored.has_cells_of(line):
            raise InputError(f"{path} has other cells than this case; give the case those of its run")
    if not matches_checksum(path, line.comm):
        warn(line.comm, f"{path}: f does not match its checksum; unless you edited it, the file is damaged")
    f = read_onto_line(path, line)
    return checked(np.maximum(f, 0) if problem.scheme.form == "log" else f, line, str(path))
