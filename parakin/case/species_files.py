"""A species' start from a file. The file gives the shape, which is scaled to the species' density and temperature."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parakin.case.problem import Member, Problem
from parakin.case.start import deposit, file_kind, particle_bulk
from parakin.parallel.collective import together
from parakin.parallel.domain import Domain
from parakin.plasma.box import Box
from parakin.plasma.outline import Bulk, Outline
from parakin.species import boxes
from parakin.storage.numpy_files import check_npz, map_npy
from parakin.storage.snapshot import FORMAT_VERSION, is_in_space, prove_damage, species_in
from parakin.storage.stored_field import StoredField, matches_checksum, open_field, read_field_onto
from parakin.storage.stored_line import open_line
from parakin.storage.trajectory import open_trajectory
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.support.files import read_hdf5

_SAME = 1e-3  # a file whose density and temperature are this near the case's is not stretched, and gets no warning


@dataclass(frozen=True)
class Contents:
    """Of a file, once it is scaled."""

    bulks: list[Bulk]  # of each cell, or one for all
    reach: float
    stretch: float  # on its velocities
    factor: float  # on its values
    doubts: list[str]
    outlines: list[Outline]  # of the cells of a file of values, as they are stored


def look_into(problem: Problem, member: Member) -> Contents:
    """Read a species' file a plane at a time. Call this on one rank."""
    path = _path(member)
    name = member.naming.name
    doubts = []
    with _naming_the_key(name):
        kind = file_kind(path)
        is_in_si = kind in ("npy", "npz") or (kind != "trajectory" and bool(_species_and_space(path)[0]))
        if _is_damaged(path, kind, is_in_si):
            doubts.append(f"{path}: f does not match its checksum; unless you edited it, the file is damaged")
        outlines = [] if kind == "trajectory" else _outlines(problem, member)
        bulks, reach = _of_values(path, outlines) if outlines else _of_particles(path)
    denser = member.shape.mass / float(np.mean([bulk.mass for bulk in bulks]))
    hotter = member.shape.temperature / float(np.mean([bulk.temperature for bulk in bulks]))
    if is_in_si and max(abs(denser - 1), abs(hotter - 1)) > _SAME:
        mass = problem.plasma.masses[problem.plasma.names.index(name)]
        temperature = mass * member.shape.temperature / problem.units.degree
        doubts.append(
            f"{path} is scaled to the density and temperature of {name}; to take it as it is, set "
            f"species.{name}.density = {member.shape.mass / denser:.6g} and temperature = {temperature / hotter:.6g}"
        )
    stretch = 1.0 if abs(hotter - 1) <= _SAME else math.sqrt(hotter)
    scaled = [Bulk(denser * bulk.mass, stretch * bulk.mean, hotter * bulk.temperature) for bulk in bulks]
    return Contents(scaled, stretch * reach, stretch, denser / stretch**3, doubts, outlines)


def _of_particles(path: Path) -> tuple[list[Bulk], float]:
    """The bulk of a trajectory's first frame, and how far it reaches."""
    velocities = open_trajectory(path).velocities(0)
    bulk = particle_bulk(velocities)
    _check_warm(path, [bulk])
    return [bulk], max(boxes.reach_of_bulk(bulk), float(abs(velocities).max()))


def _outlines(problem: Problem, member: Member) -> list[Outline]:
    with _cells(problem, member) as cells:
        return [cell.outline() for cell in cells]


def _of_values(path: Path, outlines: list[Outline]) -> tuple[list[Bulk], float]:
    """The bulk of each cell in a file of values, and how far any reaches."""
    if not all(outline.has_mass for outline in outlines):
        where = " in some cell" if len(outlines) > 1 else ""
        raise InputError(f"{path} has no positive mass{where}")
    bulks = [outline.bulk() for outline in outlines]
    _check_warm(path, bulks)
    return bulks, max(map(boxes.reach_in, outlines))


def _check_warm(path: Path, bulks: list[Bulk]) -> None:
    if not all(bulk.temperature > 0 for bulk in bulks):
        raise InputError(f"{path} has no spread of velocities, so no grid resolves it; start from a warm plasma")


def from_file(problem: Problem, member: Member, contents: Contents, domain: Domain, cell: int) -> Array:
    """This rank's block of one cell."""
    path = _path(member)
    with together(domain.comm), _naming_the_key(member.naming.name):
        kind = file_kind(path)
    if kind == "trajectory":
        return member.shape.mass * deposit(path, domain, contents.stretch)[0]
    with together(domain.comm), _naming_the_key(member.naming.name), _cells(problem, member) as cells:
        stored = cells[cell % len(cells)]
        stretched = replace(stored, velocities=[contents.stretch * nodes for nodes in stored.velocities])
        f = contents.factor * read_field_onto(stretched, domain)
    return np.maximum(f, 0) if problem.scheme.form == "log" else f  # interpolation rings in the tails


def _path(member: Member) -> Path:
    assert member.path
    return member.path


@contextmanager
def _naming_the_key(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"species.{name}.initial.file: {error}") from None


def _species_and_space(path: Path) -> tuple[list[str], bool]:
    with read_hdf5(path, "snapshot", FORMAT_VERSION) as file:
        return species_in(file), is_in_space(file)


def _is_damaged(path: Path, kind: str, has_species: bool) -> bool:
    if kind == "npz":
        check_npz(path)
    return kind == "snapshot" and bool(prove_damage(path) if has_species else not matches_checksum(path, MPI.COMM_SELF))


@contextmanager
def _cells(problem: Problem, member: Member) -> Iterator[list[StoredField]]:
    """The cells of a species' file. There is just one, if the file is of a uniform plasma."""
    case = problem.case
    path = _path(member)
    name = member.naming.name
    kind = file_kind(path)
    box = Box.cube(member.points, member.length or 1.0)  # a snapshot has its own nodes
    if kind in ("npy", "npz") and not member.length:
        raise InputError(
            f"{path} holds values but not their velocities; set species.{name}.length to their box, in m/s"
        )
    names, in_space = ([], False) if kind in ("npy", "npz") else _species_and_space(path)
    if len(names) > 1 and name not in names:
        raise InputError(f"{path} holds {', '.join(names)}; give this species the name of the one to take")
    group = name if name in names else "".join(names)
    with ExitStack() as stack:
        if kind == "npy" and case.space and (values := map_npy(path)).ndim == 4:
            if values.shape != (needed := (case.space.cells, *box.shape)):
                raise InputError(f"{path}: shape {values.shape}, but its cells and points need {needed}; change one")
            yield [StoredField(path, cell, [box.nodes] * 3) for cell in values]
        elif in_space and case.space:
            line = stack.enter_context(open_line(path, group))
            if (count := len(line.positions)) != case.space.cells:
                raise InputError(f"{path} has {count} cells, and this case {case.space.cells}; set space.cells")
            if names and not np.allclose(line.positions, case.space.positions, _SAME, 0):
                length = count * (line.positions[1] - line.positions[0])
                raise InputError(f"{path} is of a line of {length:.6g} m; set space.length to that")
            yield [line.cell(n) for n in range(count)]
        else:
            yield [stack.enter_context(open_field(path, box, group))]
