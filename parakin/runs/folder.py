"""The files of a run folder: their names, and reading them for analysis."""

import os
import re
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

from parakin.case.loading import build_case, parse_toml
from parakin.case.problem import Problem
from parakin.case.settings import Case
from parakin.case.species import SpeciesCase
from parakin.parallel.collective import on_root
from parakin.parallel.launcher import read_only
from parakin.runs.dataset import Table, dataset_of
from parakin.simulation.diagnostics import column_units
from parakin.storage.moments import read_moments, unit_of
from parakin.storage.planes import StoredExcerpt
from parakin.storage.snapshot import FORMAT_VERSION, Content, content_of, species_in
from parakin.storage.stored_field import velocities_in
from parakin.storage.table import read_columns
from parakin.storage.units import Units, read_units
from parakin.support.arrays import Array
from parakin.support.errors import InputError, log
from parakin.support.files import PathLike, read_failure, read_hdf5, text_attribute
from parakin.support.lookup import Lookup
from parakin.support.notebook import ShownAsText
from parakin.support.wording import counted

if TYPE_CHECKING:
    import xarray

CASE = "case.toml"
DIAGNOSTICS = "diagnostics.csv"
SUMMARY = "summary.json"
INDEX = "snapshots.xdmf"
MOMENTS = "moments.h5"
OBSERVED = "observed.csv"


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


def has_observed(folder: Path) -> bool:
    """Is there an observed.csv that a run wrote? Only units.json tells it from a user's own file of that name."""
    return (folder / OBSERVED).is_file() and OBSERVED in read_units(folder)


def snapshot_time(path: Path) -> float:
    with read_hdf5(path, "snapshot", FORMAT_VERSION) as file:
        return float(file.attrs["time"])


@dataclass(frozen=True)
class Snapshot(ShownAsText):
    """The f of one time, on disk. Index it like an array, as snapshot[:, :, 32], and only that part is read.

    The axes are [vx, vy, vz], or in space [x, vx, vy, vz].

    Attributes:
        path: its file.
        time: its time, in the case's units.
    """

    path: Path
    time: float
    _group: str = field(default="", repr=False)

    def __str__(self) -> str:
        species = {self._group: self} if self._group else self.species
        lines = [f"snapshot {self.path} at t = {self.time:.6g}{' s' * bool(species)}, which holds {self.holds!r}"]
        for name, own in (species or {"f": self}).items():
            counts = " x ".join(str(len(nodes)) for nodes in own.velocities)
            limits = ", ".join(f"{nodes[0]:.4g} to {nodes[-1]:.4g}" for nodes in own.velocities)
            lines.append(f"{name}: {counts} velocities, from {limits}{' m/s' * bool(species)}")
        return "\n".join(lines)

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
class Run(ShownAsText):
    """A run folder, finished or not, as `open_run` gives it. Everything is in the case's units.

    Attributes:
        path: the folder.
        case: the case that its newest snapshot was made with.
        snapshots: its snapshots, oldest first.
    """

    path: Path
    case: Case
    snapshots: list[Snapshot]

    def __str__(self) -> str:
        unit = " s" * self._is_si
        reached = f"up to t = {self.times[-1]:.6g}{unit} of {self.case.time.end:.6g}{unit}"
        lines = [f"run in {self.path}, with {counted(len(self.snapshots), 'snapshot')} {reached}"]
        for table in self._tables():
            names = ", ".join(name for name in table.arrays if name != "time")
            lines += textwrap.wrap(names, 100, initial_indent=f"{table.name:13}", subsequent_indent=" " * 13)
        return "\n".join(lines)

    @property
    def _is_si(self) -> bool:
        return isinstance(self.case, SpeciesCase)

    @property
    def nodes(self) -> Array:
        """The velocities along each axis of the cube, in a case without species."""
        if isinstance(self.case, SpeciesCase):
            raise InputError(f"in {self.path} each species has its own nodes, as snapshots[n].species[NAME].nodes")
        return self.case.grid.nodes

    @property
    def times(self) -> Array:
        """The times of the snapshots, which are the output times."""
        return np.array([snapshot.time for snapshot in self.snapshots])

    @cached_property
    def diagnostics(self) -> dict[str, Array]:
        """The columns of diagnostics.csv."""
        self._check_has_tables()
        return Lookup(read_columns(self.path / DIAGNOSTICS), "column")

    @cached_property
    def moments(self) -> dict[str, Array]:
        """Of a run in space: the `time`, the `x`, and the profiles [time, x] of moments.h5."""
        self._check_has_tables()
        if not self.case.space:
            raise InputError(f"{self.path} is not a run in space, so its moments are in its diagnostics")
        return Lookup(read_moments(self.path / MOMENTS), "moment")

    @cached_property
    def observed(self) -> dict[str, Array]:
        """The columns of observed.csv: the `time`, and each quantity that the run's `observe` function returned."""
        if not (self.path / OBSERVED).exists():
            raise InputError(f"{self.path} has no {OBSERVED}; parakin.run writes it when it is given observe=")
        return Lookup(read_columns(self.path / OBSERVED), "observed quantity")

    def to_xarray(self, *, every_step: bool = False) -> "xarray.Dataset":
        """The diagnostics, the observed quantities and any moments as one dataset, which needs xarray.

        Each variable has its unit as the attribute `units`. The dimension `time` has the output times, so the runs of
        a scan align in `xarray.concat`, whatever steps each took. A run in space also has the dimension `x`.
        Where two tables share a name, a profile keeps it, and its mean over x becomes "diagnostics.NAME". An observed
        quantity whose name is taken becomes "observed.NAME". f stays in the snapshots.

        Args:
            every_step: take the time of every step. What was not stored at a step is then NaN.
        """
        self._check_has_tables()
        if self.times[-1] < self.case.time.end * (1 - 1e-12):
            log.warning(f"the run in {self.path} is unfinished; its last output is at t = {self.times[-1]:g}")
        times = np.unique(self.diagnostics["time"] if every_step else self.times)
        return dataset_of(self._tables(), times, self._is_si)

    def _check_has_tables(self) -> None:
        if self.path.is_file():
            raise InputError(f"{self.path} is a lone snapshot, with no tables; xarray.open_dataset opens it")

    def _tables(self) -> list[Table]:
        """Those that the folder has."""
        stored = read_units(self.path)
        tables = []
        if self.case.space and (self.path / MOMENTS).exists():
            tables.append(Table("moments", self.moments, {name: unit_of(name, self._is_si) for name in self.moments}))
        if (self.path / DIAGNOSTICS).exists():
            tables.append(Table("diagnostics", self.diagnostics, stored.get(DIAGNOSTICS) or self._column_units()))
        if has_observed(self.path):
            tables.append(Table("observed", self.observed, stored[OBSERVED]))
        return tables

    def _column_units(self) -> Units:
        """For a folder of an earlier release, which has no units.json. Its kernel's file may be gone."""
        with suppress(InputError):
            return column_units(Problem.of(self.case), self.diagnostics)
        return {}

    def at(self, time: float) -> Snapshot:
        """The snapshot at this time, which is in the case's units and must match an output time to six digits."""
        nearest = self.snapshots[abs(self.times - time).argmin()]
        if not np.isclose(nearest.time, time, rtol=1e-6, atol=1e-12 * self.times.max()):
            raise InputError(f"{self.path} has no snapshot at t = {time:g}; the nearest is at {nearest.time:g}")
        return nearest


@read_only()
def open_run(folder: PathLike, *, comm: MPI.Intracomm | None = None) -> Run:
    """Open a run folder, finished or not, for analysis. No snapshot is loaded until it is indexed.

    Args:
        folder: the run's folder. A file from `Simulation.save` opens too, as a run with that one snapshot.
        comm: ranks that all make the call, of which only the first reads the folder. Without it, any rank may call
            alone.

    Returns:
        A run with `case`, `times`, `nodes`, `snapshots`, `at(time)`, `diagnostics`, `observed` and `to_xarray()`, in
        the case's units. A run in space also has `moments`. With species, a snapshot's `species[NAME]` has that one's
        f. A snapshot has `velocities`, the nodes of its three axes; those of a cube are all its `nodes`.
    """
    path = Path(folder)

    def read() -> Run:
        return _run_of(path, [path]) if path.is_file() else read_run(path)

    return read() if comm is None else on_root(comm, read)


def read_run(folder: Path) -> Run:
    return _run_of(folder, numbered(folder, "snapshot"))


def _run_of(folder: Path, paths: list[Path]) -> Run:
    if not paths:
        raise InputError(f"{folder} is not a run folder: it has no snapshot-0000.h5")
    with read_hdf5(paths[-1], "snapshot", FORMAT_VERSION) as file:
        case = build_case(parse_toml(text_attribute(file, "case"), str(paths[-1])))
    return Run(folder, case, [Snapshot(path, snapshot_time(path)) for path in paths])
