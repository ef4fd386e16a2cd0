"""A species' start from a file. Like a formula, the file gives the shape, which is scaled to the species' density and
temperature."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parakin.case.species import SpeciesCase
from parakin.case.start import deposit, file_kind, onset_age, particle_bulk, start_files
from parakin.parallel.collective import together
from parakin.parallel.domain import Domain
from parakin.plasma.outline import Bulk
from parakin.species import boxes
from parakin.storage.numpy_files import check_npz, map_npy
from parakin.storage.snapshot import FORMAT_VERSION, is_in_space, prove_damage, read_header, species_in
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


def look_into(case: SpeciesCase, name: str) -> Contents:
    """On one rank, a plane at a time."""
    own, path, doubts = case.species[name], _path(case, name), []
    with _naming_the_key(name):
        if (kind := file_kind(path)) == "trajectory":
            velocities = open_trajectory(path).velocities(0)
            bulks, is_in_si = [particle_bulk(velocities)], False
            reach = max(boxes.reach_of_bulk(bulks[0]), float(abs(velocities).max()))
        else:
            is_in_si = kind != "snapshot" or bool(_species_and_space(path)[0])
            if _is_damaged(path, kind, is_in_si):
                doubts.append(f"{path}: f does not match its checksum; unless you edited it, the file is damaged")
            with _cells(case, name) as cells:
                outlines = [cell.outline() for cell in cells]
            if not all(outline.has_mass for outline in outlines):
                raise InputError(f"{path} has no positive mass" + " in some cell" * (len(outlines) > 1))
            bulks = [outline.bulk() for outline in outlines]
        if not all(bulk.temperature > 0 for bulk in bulks):
            raise InputError(f"{path} has no spread of velocities, so no grid resolves it; start from a warm plasma")
    reach = reach if kind == "trajectory" else max(map(boxes.reach_in, outlines))
    denser = own.density / float(np.mean([bulk.mass for bulk in bulks]))
    hotter = own.variance / float(np.mean([bulk.temperature for bulk in bulks]))
    if is_in_si and max(abs(denser - 1), abs(hotter - 1)) > _SAME:
        doubts.append(
            f"{path} is scaled to the density and temperature of {name}; to take it as it is, set "
            f"species.{name}.density = {own.density / denser:.6g} and temperature = {own.temperature / hotter:.6g}"
        )
    stretch = 1.0 if abs(hotter - 1) <= _SAME else math.sqrt(hotter)
    scaled = [Bulk(denser * bulk.mass, stretch * bulk.mean, hotter * bulk.temperature) for bulk in bulks]
    return Contents(scaled, stretch * reach, stretch, denser / stretch**3, doubts)


def from_file(case: SpeciesCase, name: str, contents: Contents, domain: Domain, cell: int) -> Array:
    """This rank's block of one cell."""
    with together(domain.comm), _naming_the_key(name):
        kind = file_kind(path := _path(case, name))
    if kind == "trajectory":
        return case.species[name].density * deposit(path, domain, contents.stretch)[0]
    with together(domain.comm), _naming_the_key(name), _cells(case, name) as cells:
        stored = cells[cell % len(cells)]
        f = contents.factor * read_field_onto(replace(stored, nodes=contents.stretch * stored.nodes), domain)
    return np.maximum(f, 0) if case.scheme.form == "log" else f  # interpolation rings in the tails


def age_of(path: Path, frequency: float) -> float:
    """As `onset_age`, for a snapshot that may have its time in seconds."""
    if file_kind(path) != "snapshot" or not _species_and_space(path)[0]:
        return onset_age(path)
    state = read_header(path).state
    return state.onset_age + state.time * frequency


def _path(case: SpeciesCase, name: str) -> Path:
    return start_files(case)[f"species.{name}.initial.file"]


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
def _cells(case: SpeciesCase, name: str) -> Iterator[list[StoredField]]:
    """Just one, if the file is of a uniform plasma."""
    path, length, points = _path(case, name), case.species[name].length, case.points[name]
    grid, kind = case.grid.model_copy(update={"points": points, "length": length}), file_kind(path)
    if kind in ("npy", "npz") and not length:
        raise InputError(
            f"{path} holds values but not their velocities; set species.{name}.length to their box, in m/s"
        )
    names, in_space = ([], False) if kind in ("npy", "npz") else _species_and_space(path)
    if len(names) > 1 and name not in names:
        raise InputError(f"{path} holds {', '.join(names)}; give this species the name of the one to take")
    group = name if name in names else "".join(names)
    with ExitStack() as stack:
        if kind == "npy" and case.space and (values := map_npy(path)).ndim == 4:
            if values.shape != (needed := (case.space.cells, *(points,) * 3)):
                raise InputError(f"{path}: shape {values.shape}, but its cells and points need {needed}; change one")
            yield [StoredField(path, cell, grid.nodes) for cell in values]
        elif in_space and case.space:
            line = stack.enter_context(open_line(path, group))
            if (count := len(line.positions)) != case.space.cells:
                raise InputError(f"{path} has {count} cells, and this case {case.space.cells}; set space.cells")
            if names and not np.allclose(line.positions, case.space.positions, _SAME, 0):
                length = count * (line.positions[1] - line.positions[0])
                raise InputError(f"{path} is of a line of {length:.6g} m; set space.length to that")
            yield [line.cell(n) for n in range(count)]
        else:
            box = grid.box if length else case.grid.box  # a snapshot has its own nodes
            yield [stack.enter_context(open_field(path, box, group))]
