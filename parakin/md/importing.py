"""A user's molecular dynamics, converted to a trajectory in reduced units. Units are never guessed."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI

from parakin.md.dump_file import Frame
from parakin.md.dump_series import SPECIES, VELOCITY, DumpSeries
from parakin.md.units import STYLES, Scales
from parakin.parallel.collective import on_root
from parakin.storage.stored_field import is_npy, map_npy
from parakin.storage.trajectory import open_trajectory, write_trajectory
from parakin.support.arrays import Array
from parakin.support.errors import InputError, log
from parakin.support.files import PathLike, new_file, numeric_dataset, path_list, read_hdf5
from parakin.support.progress import Progress
from parakin.support.schema import suggest

Frames = Iterator[tuple[str, float, Array]]  # (where it is, time, velocities), in the input's units


@dataclass(frozen=True)
class ImportResult:
    """What was understood. `scales` gives the density and the reduced units, in the input's units."""

    path: Path
    particles: int
    frames: int
    duration: float  # reduced
    coupling: float  # from the first frame's temperature
    scales: Scales

    def __str__(self) -> str:
        scales = self.scales
        return "\n".join(
            [
                f"particles      {self.particles}",
                f"frames         {self.frames}, to t = {self.duration:.6g} in reduced units",
                f"density        {scales.density:.6g} per {scales.length_name}^3",
                f"coupling       {self.coupling:.6g}, from the first frame's temperature {1 / (3 * self.coupling):.6g}",
                f"velocity unit  {scales.velocity:.6g} {scales.length_name}/{scales.time_name}",
                f"time unit      {scales.time:.6g} {scales.time_name}",
                f"trajectory     {self.path}",
            ]
        )


@dataclass(frozen=True)
class _Given:
    units: str
    timestep: float | None
    mass: float | None
    charge: float | None
    density: float | None

    def __post_init__(self) -> None:
        if self.units not in (known := [*STYLES, "reduced"]):
            raise InputError(f"--units is '{self.units}'; {suggest(self.units, known)}")
        for name in ("timestep", "mass", "charge", "density"):
            value = getattr(self, name)
            if value is not None and not 1e-100 < (abs(value) if name == "charge" else value) < 1e100:
                raise InputError(
                    f"--{name} is {value}; it should be finite and {'not 0' if name == 'charge' else 'positive'}"
                )

    def resolve(self, name: str, in_file: float | None, where: object) -> float:
        """An option, or the file's own value; if there are both, they must agree."""
        given: float | None = getattr(self, name)
        if given and in_file is not None and not math.isclose(abs(given), abs(in_file), rel_tol=1e-3):
            raise InputError(
                f"{where}: the file has {name} {in_file:.6g}, but --{name} is {given:g}; correct it or leave it out"
            )
        if not (value := given or in_file) or not 1e-100 < (abs(value) if name == "charge" else value) < 1e100:
            raise InputError(f"{where}: the file does not give the {name}; pass --{name}, in {self.units} units")
        return value

    def scales(self, where: object, **in_file: float | None) -> Scales:
        if self.units == "reduced":
            return Scales()
        values = (self.resolve(name, in_file.get(name), where) for name in ("density", "mass", "charge"))
        return Scales.of_plasma(STYLES[self.units], *values)


def import_trajectory(
    inputs: Sequence[PathLike] | PathLike,
    output: PathLike,
    *,
    units: str,
    timestep: float | None = None,
    mass: float | None = None,
    charge: float | None = None,
    density: float | None = None,
    dataset: str = "velocity",
    overwrite: bool = False,
    comm: MPI.Intracomm | None = None,
) -> ImportResult:
    """Convert LAMMPS dumps, or one array velocity[frame, particle, 3] in a .npy or HDF5 file.

    The options are in the input's `units`. For an array, `timestep` is the time between frames.
    """

    def convert() -> ImportResult:
        given, paths = _Given(units.strip().lower(), timestep, mass, charge, density), path_list(inputs)
        arrays = [path for path in paths if is_npy(path) or h5py.is_hdf5(path)]
        if not paths or (arrays and len(paths) > 1):
            raise InputError("give LAMMPS dumps, or a single file that holds one array of velocities")
        path = new_file(output, overwrite)
        if path.resolve() in [source.resolve() for source in paths]:
            raise InputError(f"{path} is also an input; choose another name")
        with ExitStack() as stack:
            source = _from_array(paths[0], dataset, given, stack) if arrays else _from_dumps(DumpSeries(paths), given)
            return _convert(*source, path, given)

    return on_root(comm, convert)


def _convert(scales: Scales, count: int, frames: Frames, path: Path, given: _Given) -> ImportResult:
    def reduced() -> Iterator[tuple[float, Array]]:
        previous = -math.inf
        with Progress("importing", count) as progress:
            for where, time, velocities in frames:
                if not (abs(velocities) < 1e100 * scales.velocity).all():
                    raise InputError(f"{where}: a velocity is NaN or infinite")
                if len(velocities) < 2:
                    raise InputError(f"{where}: fewer than two particles")
                if not previous < time < math.inf:
                    raise InputError(f"{where}: the time {time:g} does not come after {previous:g}")
                previous = time
                yield time / scales.time, velocities / scales.velocity
                progress.advance()

    write_trajectory(
        path, reduced(), {"units": given.units, "velocity_unit": scales.velocity, "time_unit": scales.time}
    )
    stored = open_trajectory(path)
    coupling = stored.coupling or math.inf
    if not 1e-3 < coupling < 200:
        log.warning(f"a coupling of {coupling:.3g} is no fluid plasma; check --units, --mass and --charge")
    return ImportResult(path, stored.particles, len(stored.times), float(stored.times[-1]), coupling, scales)


def _from_array(path: Path, dataset: str, given: _Given, stack: ExitStack) -> tuple[Scales, int, Frames]:
    values: Any
    times = None
    if is_npy(path):
        values = map_npy(path)
    else:
        file = stack.enter_context(read_hdf5(path))
        if dataset not in file:
            raise InputError(f"{path}: no dataset '{dataset}' among {', '.join(file)}; name one with --dataset")
        values = numeric_dataset(file, dataset, 3)
        times = np.asarray(numeric_dataset(file, "time", 1), dtype=float) if "time" in file else None
    if values.ndim != 3 or values.shape[2] != 3 or not len(values):
        raise InputError(f"{path}: shape {values.shape}; velocities should be [frame, particle, 3]")
    if times is None:
        times = np.arange(len(values)) * given.resolve("timestep", None, path)
    elif len(times) != len(values):
        raise InputError(f"{path}: {len(times)} times for {len(values)} frames")
    elif given.timestep and len(times) > 1:
        given.resolve("timestep", times[1] - times[0], path)
    # A .npy file is mapped anew for each frame, so that the frames already read leave memory.
    read = (lambda n: map_npy(path)[n]) if is_npy(path) else values.__getitem__
    frames = ((f"{path}: frame {n + 1}", time, np.array(read(n), dtype=float)) for n, time in enumerate(times))
    return given.scales(path), len(times), frames


def _from_dumps(series: DumpSeries, given: _Given) -> tuple[Scales, int, Frames]:
    headers = [frame for frames in series.steps.values() for frame in frames]
    for frame in headers:
        if frame.units and frame.units != given.units:
            raise frame.fault(f"the dump is in {frame.units} units, but --units is {given.units}; correct the option")
    # ITEM: TIME starts again in a restarted run, so the steps are the safer clock when --timestep is known.
    timed, timestep = all(frame.time is not None for frame in headers), given.timestep
    if not timed:
        timestep = given.resolve("timestep", None, series.first)
    elif timestep:
        for a, b in itertools.pairwise(headers):
            if a.path == b.path and a.step != b.step and (elapsed := (b.time or 0) - (a.time or 0)) > 0:
                given.resolve("timestep", elapsed / ((b.step or 0) - (a.step or 0)), b)

    volumes = [frame.volume or 0.0 for frame in headers]
    if (spread := max(volumes) / max(min(volumes), 1e-300) - 1) > 0.01:
        log.warning(f"{series.first.path}: the volume varies by {spread:.1%}; the units come from the first frame's")

    steps = iter(series)
    first, columns = next(steps)
    if not len(columns["vx"]):
        raise first.fault("no particles")
    species = {name: columns[name][0] for name in SPECIES if name in columns}
    density, ids = len(columns["vx"]) / (first.volume or math.inf), columns.get("id")
    if given.density and not math.isclose(given.density, density, rel_tol=1e-3):
        log.warning(f"the box holds {density:.6g} particles per volume; using --density, as for a dump of a subset")
    scales = given.scales(first, density=given.density or density, mass=species.get("mass"), charge=species.get("q"))
    particles = len(columns["vx"])

    def checked(frame: Frame, found: dict[str, Array]) -> tuple[str, float, Array]:
        if len(found["vx"]) != particles:
            raise frame.fault(f"{len(found['vx'])} particles, but the first frame has {particles}; is a file missing?")
        if ids is not None and not np.array_equal(found.get("id", ()), ids):
            raise frame.fault("its ids are not those of the first frame")
        for name, value in species.items():
            if name in found and (found[name] != value).any():
                raise frame.fault(f"several particle types (column {name}); dump one species of a one-component plasma")
        time = ((frame.step or 0) - (first.step or 0)) * timestep if timestep else frame.time or 0.0
        return str(frame), time, np.column_stack([found[name] for name in VELOCITY])

    return scales, len(series.steps), itertools.starmap(checked, itertools.chain([(first, columns)], steps))
