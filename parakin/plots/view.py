"""A run as its figures see it: some species, each with its f at some times. In reduced units it has one, unnamed."""

import math
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from parakin.plots.canvas import spread
from parakin.plots.labels import Labels
from parakin.runs.folder import DIAGNOSTICS, MOMENTS, Snapshot, numbered, snapshot_time
from parakin.storage.moments import read_moments
from parakin.storage.planes import StoredExcerpt
from parakin.storage.snapshot import FORMAT_VERSION, content_of, is_in_space, species_in
from parakin.storage.stored_field import velocities_in
from parakin.storage.table import read_columns
from parakin.support.arrays import Array
from parakin.support.errors import InputError, log
from parakin.support.files import numeric_dataset, read_hdf5, text_attribute

MOST_FRAMES = 60  # of an animation; the other figures choose among these too

Columns = Mapping[str, Array]


@dataclass(frozen=True)
class Planes:
    """What stands for f in a snapshot of planes. Both lists have an entry for each axis of velocity."""

    kept: list[list[int]]  # the indices of the planes
    marginals: list[Array]


@dataclass(frozen=True, eq=False)
class Frame:
    """The f of one species at one time, on disk, and the nodes that it then had."""

    f: Snapshot
    velocities: tuple[Array, Array, Array]
    positions: Array | None  # of the cells, in space
    planes: Planes | None = None  # if the file has no more of f


@dataclass(frozen=True)
class Species:
    name: str  # empty in reduced units
    frames: Sequence[Frame]

    def key(self, quantity: str) -> str:
        """Name this species' column of the diagnostics, or its profile among the moments."""
        return f"{self.name}.{quantity}" if self.name else quantity

    @property
    def top_speed(self) -> float:
        """The largest velocity that its boxes hold, which is the scale of its errors in a flow."""
        return max((float(abs(nodes).max()) for frame in self.frames for nodes in frame.velocities), default=0.0)


@dataclass(frozen=True)
class RunView:
    """What there is to draw. The frames, the columns or the moments are empty if their files are missing."""

    species: Sequence[Species]
    columns: Columns  # of the diagnostics
    moments: Columns

    @property
    def labels(self) -> Labels:
        return Labels(in_si=bool(self.species[0].name))

    @property
    def frame_count(self) -> int:
        return len(self.species[0].frames)

    @property
    def in_space(self) -> bool:
        return any(frame.positions is not None for frame in self.species[0].frames)

    def when(self, frame: Frame) -> str:
        """Give the time of a frame, or the name of a user's file that has no time."""
        if math.isnan(frame.f.time):
            return frame.f.path.stem.replace("$", r"\$")
        return self.labels.value("time", frame.f.time)


def view_run(folder: Path) -> RunView:
    """View a run, finished or not. Its fixed species are left out, since nothing happens to them."""
    paths = numbered(folder, "snapshot")
    columns = read_columns(folder / DIAGNOSTICS) if (folder / DIAGNOSTICS).exists() else {}
    if not paths:
        log.warning(f"{folder} has no snapshot, so only its diagnostics are drawn")
        names = [key.removesuffix(".density") for key in columns if key.endswith(".density")]
        return RunView([Species(name, []) for name in names or [""]], _with_flows(columns), {})
    if not columns:
        log.warning(f"{folder} has no {DIAGNOSTICS}, so only its snapshots are drawn")

    paths = spread(paths + _newer_checkpoint(folder, paths[-1]), MOST_FRAMES)
    species = [Species(name, [read_frame(path, name) for path in paths]) for name in _moving_species(paths[0])]
    moments = _moments_of(folder) if species[0].frames[0].positions is not None else {}
    return RunView(species, _with_flows(columns), moments)


def view_snapshot(path: Path) -> RunView:
    """View every species of one file, which needs no more than a start does: f and its nodes."""
    with read_hdf5(path, "snapshot", FORMAT_VERSION) as file:
        names = species_in(file) or [""]
    return RunView([Species(name, [read_frame(path, name)]) for name in names], {}, {})


def read_frame(path: Path, species: str = "") -> Frame:
    """Read the time and the nodes of one f, and check that it lies on them."""
    with read_hdf5(path, "snapshot", FORMAT_VERSION) as file:
        snapshot = Snapshot(path, float(file.attrs.get("time", math.nan)))
        group = file[species or "/"]
        vx, vy, vz = velocities_in(group)
        positions = numeric_dataset(group, "x", 1)[:] if is_in_space(file) else None
        shape = tuple(len(nodes) for nodes in (positions, vx, vy, vz) if nodes is not None)
        are_rising = all(len(nodes) > 1 and np.all(np.diff(nodes) > 0) for nodes in (vx, vy, vz))
        planes = _planes_in(StoredExcerpt(group)) if content_of(file) == "planes" else None
        if not (are_rising and (planes or numeric_dataset(group, "f", len(shape)).shape == shape)):
            raise InputError(f"{path}: damaged: f does not lie on its nodes")
    return Frame(snapshot.species[species] if species else snapshot, (vx, vy, vz), positions, planes)


def _planes_in(excerpt: StoredExcerpt) -> Planes:
    return Planes(list(excerpt.kept.values()), [excerpt.marginal(axis) for axis in excerpt.kept])


def _moving_species(snapshot: Path) -> list[str]:
    with read_hdf5(snapshot, "snapshot", FORMAT_VERSION) as file:
        case = tomllib.loads(text_attribute(file, "case"))
        return [name for name in species_in(file) if not case["species"][name].get("fixed")] or [""]


def _newer_checkpoint(folder: Path, last_snapshot: Path) -> list[Path]:
    """Find how far an unfinished run has come, since it may have no snapshot but its start."""
    with suppress(InputError):  # a running job drops its older checkpoints
        newest = numbered(folder, "checkpoint")[-1:]
        return [path for path in newest if snapshot_time(path) > snapshot_time(last_snapshot)]
    return []


def _moments_of(folder: Path) -> Columns:
    if (folder / MOMENTS).exists():
        return read_moments(folder / MOMENTS)
    log.warning(f"{folder} has no {MOMENTS}, so its profiles are not drawn")
    return {}


def _with_flows(columns: Columns) -> Columns:
    """Give the species of reduced units the density and the flows that every named species has as columns."""
    if "temperature_x" not in columns:
        return columns
    flows = {f"flow_{axis}": columns[f"momentum_{axis}"] / columns["mass"] for axis in "xyz"}
    return {"density": columns["mass"], **flows, **columns}
