"""The files of a run folder: their names, and reading them for analysis."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parakin.case.loading import build_case, parse_toml
from parakin.case.settings import Case
from parakin.case.species import SpeciesCase
from parakin.parallel.collective import on_root
from parakin.parallel.launcher import read_only
from parakin.storage.moments import read_moments
from parakin.storage.planes import StoredExcerpt
from parakin.storage.snapshot import FORMAT_VERSION, Content, content_of, species_in
from parakin.storage.stored_field import velocities_in
from parakin.storage.table import read_columns
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.support.files import PathLike, read_failure, read_hdf5, text_attribute
from parakin.support.lookup import Lookup

CASE = "case.toml"
DIAGNOSTICS = "diagnostics.csv"
SUMMARY = "summary.json"
INDEX = "snapshots.xdmf"
MOMENTS = "moments.h5"


def matching(folder: Path, pattern: str) -> list[Path]:
    """Unlike a glob, this does not take a folder that cannot be listed for an empty one."""
    try:
        return [folder / name for name in sorted(os.listdir(folder)) if re.fullmatch(pattern, name)]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise read_failure(folder, error.errno or 0) from None


def numbered(folder: Path, kind: str) -> list[Path]:
    """The snapshots, their histories or the checkpoints, oldest first."""
    return sorted(matching(folder, rf"{kind}-\d+\.h5"), key=lambda path: int(path.stem.removeprefix(f"{kind}-")))


def snapshot_time(path: Path) -> float:
    with read_hdf5(path, "snapshot", FORMAT_VERSION) as file:
        return float(file.attrs["time"])


@dataclass(frozen=True)
class Snapshot:
    """f on disk. Index it like an array, as snapshot[:, :, 32], and only that part is read."""

    path: Path
    time: float
    _group: str = field(default="", repr=False)

    @property
    def holds(self) -> Content:
        """Either "whole", or what output.between chose: "single" precision, or "planes", beyond which no index goes."""
        with read_hdf5(self.path, "snapshot", FORMAT_VERSION) as file:
            return content_of(file)

    @property
    def species(self) -> dict[str, "Snapshot"]:
        """Of a run with species: each one's f, in s^3 / m^6, on its own `velocities`."""
        with read_hdf5(self.path, "snapshot", FORMAT_VERSION) as file:
            return Lookup({name: Snapshot(self.path, self.time, name) for name in species_in(file)}, "species")

    @property
    def nodes(self) -> Array:
        """The velocities along each axis of a cube."""
        vx, *others = self.velocities
        if not all(np.array_equal(vx, nodes) for nodes in others):
            raise InputError(f"{self.path} has a fitted box, whose axes differ; take its `velocities`")
        return vx

    @property
    def velocities(self) -> tuple[Array, Array, Array]:
        """The nodes of vx, of vy and of vz."""
        with self._opened() as group:
            return velocities_in(group)

    def __getitem__(self, index: Any) -> Array:
        with self._opened() as group:
            f = StoredExcerpt(group) if content_of(group.file) == "planes" else group["f"]
            return np.asarray(f[index], dtype=float)

    def planes(self) -> Iterator[Array]:
        """f[0], f[1], ...: the whole snapshot, with one plane in memory, or in space one cell."""
        with self._opened() as group:
            if content_of(group.file) == "planes":
                raise StoredExcerpt(group).refusal()
            for plane in group["f"]:
                yield np.asarray(plane, dtype=float)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        with read_hdf5(self.path, "snapshot", FORMAT_VERSION) as file:
            if not self._group and (names := species_in(file)):
                raise InputError(f'{self.path} has an f for each species; take one, as .species["{names[0]}"]')
            yield file[self._group or "/"]


@dataclass(frozen=True)
class Run:
    """A run folder, finished or not."""

    path: Path
    case: Case
    snapshots: list[Snapshot]

    @property
    def nodes(self) -> Array:
        if isinstance(self.case, SpeciesCase):
            raise InputError(f"in {self.path} each species has its own nodes, as snapshots[n].species[NAME].nodes")
        return self.case.grid.nodes

    @property
    def times(self) -> Array:
        return np.array([snapshot.time for snapshot in self.snapshots])

    @cached_property
    def diagnostics(self) -> dict[str, Array]:
        """The columns of diagnostics.csv."""
        return Lookup(read_columns(self.path / DIAGNOSTICS), "column")

    @cached_property
    def moments(self) -> dict[str, Array]:
        """Of a run in space: the `time`, the `x`, and the profiles [time, x] of moments.h5."""
        if not self.case.space:
            raise InputError(f"{self.path} is not a run in space, so its moments are in its diagnostics")
        return Lookup(read_moments(self.path / MOMENTS), "moment")

    def at(self, time: float) -> Snapshot:
        """The snapshot at this time, to six digits."""
        nearest = self.snapshots[abs(self.times - time).argmin()]
        if not np.isclose(nearest.time, time, rtol=1e-6, atol=1e-12 * self.times.max()):
            raise InputError(f"{self.path} has no snapshot at t = {time:g}; the nearest is at {nearest.time:g}")
        return nearest


@read_only()
def open_run(folder: PathLike, *, comm: MPI.Intracomm | None = None) -> Run:
    """Open a run folder, finished or not, for analysis. No snapshot is loaded until it is indexed.

    Any rank may call this alone. With `comm`, all its ranks must call, and only the first one reads the folder.
    The result has `case`, `times`, `nodes`, `snapshots`, `at(time)` and `diagnostics`, in the case's units.
    A run in space also has `moments`. With species, a snapshot's `species[NAME]` has that one's f.
    A snapshot has `velocities`, the nodes of its three axes; those of a cube are all its `nodes`.
    """
    return read_run(Path(folder)) if comm is None else on_root(comm, lambda: read_run(Path(folder)))


def read_run(folder: Path) -> Run:
    paths = numbered(folder, "snapshot")
    if not paths:
        raise InputError(f"{folder} is not a run folder: it has no snapshot-0000.h5")
    with read_hdf5(paths[-1], "snapshot", FORMAT_VERSION) as file:
        case = build_case(parse_toml(text_attribute(file, "case"), str(paths[-1])))
    return Run(folder, case, [Snapshot(path, snapshot_time(path)) for path in paths])
