"""A user's molecular dynamics, converted to a trajectory in reduced units. Units are never guessed."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import h5py
from mpi4py import MPI

from parakin.md.array_files import from_npy, from_npz
from parakin.md.dumps import from_dumps
from parakin.md.hdf5_file import from_hdf5
from parakin.md.npz_file import NpzFile
from parakin.md.other_formats import refuse_openpmd
from parakin.md.sarkas import from_sarkas, is_checkpoint
from parakin.md.source import Given, Source
from parakin.md.units import Scales
from parakin.parallel.collective import on_root
from parakin.storage.numpy_files import is_npy, is_npz
from parakin.storage.outputs import result_file
from parakin.storage.trajectory import open_trajectory, write_trajectory
from parakin.support.arrays import Array
from parakin.support.errors import InputError, log
from parakin.support.files import PathLike, path_list, read_hdf5
from parakin.support.notebook import ShownAsText
from parakin.support.progress import Progress


@dataclass(frozen=True)
class ImportResult(ShownAsText):
    """What `import_trajectory` understood.

    Attributes:
        path: the trajectory file.
        particles: the count of particles.
        frames: the count of stored times.
        duration: the last time, in 1 / omega_p.
        coupling: Gamma, from the first frame's temperature. It is infinite if that frame is at rest.
        scales: the `density`, and the reduced units of `velocity` and `time`, all in the input's units.
    """

    path: Path
    particles: int
    frames: int
    duration: float
    coupling: float
    scales: Scales

    def __str__(self) -> str:
        scales = self.scales
        coupling = f"{self.coupling:.6g}, from the first frame's temperature {1 / (3 * self.coupling):.6g}"
        return "\n".join(
            [
                f"particles      {self.particles}",
                f"frames         {self.frames}, to t = {self.duration:.6g} in reduced units",
                f"density        {scales.density:.6g} per {scales.length_name}^3",
                f"coupling       {coupling if self.coupling < math.inf else 'unknown: the first frame is at rest'}",
                f"velocity unit  {scales.velocity:.6g} {scales.length_name}/{scales.time_name}",
                f"time unit      {scales.time:.6g} {scales.time_name}",
                f"trajectory     {self.path}",
            ]
        )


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
    """Convert your own molecular dynamics of one species to a trajectory file, in reduced units.

    Dumps may have their columns in any order, and be split by step or by processor. After a restart, the later frames
    replace those that it went back over. Two separate runs, or several species, are refused. A dielectric constant is
    not read, so divide the charge by its root. The import holds only a few frames in memory.

    Args:
        inputs: LAMMPS text dumps with the columns vx vy vz, plain or compressed; Sarkas's checkpoint_*.npz files,
            or their folder; or one .npy, .npz, HDF5 or H5MD file that holds an array [frame, particle, 3].
        output: The trajectory file to write.
        units: Those of the input, and of the next four arguments: "lj", "real", "metal", "si" (or "mks"), "cgs",
            "gromacs" (nm, ps, g/mol, e), "ase" (Angstrom, 10.18 fs, u, e) or "reduced". Where a file states a unit or
            a value too, the two must agree.
        timestep: The time of one MD step; for an array, that between frames. Needless if the file has times.
        mass: Of a particle, unless the file gives it.
        charge: Of a particle, unless the file gives one that is not zero.
        density: Particles per volume, unless a dump or an H5MD file holds its box, and all the particles in that.
        dataset: The array in a .npz or HDF5 file, or the group in an H5MD file.
        overwrite: Replace an earlier trajectory at `output`. No other file is ever replaced.
        comm: The ranks that make the call; rank 0 does the work.

    Returns:
        The `path`, `particles`, `frames`, `duration` in units of 1 / omega_p, the first frame's `coupling`, and
        `scales`: the density, and the reduced units of velocity and time, in the input's units.
    """

    def convert() -> ImportResult:
        given = Given(units.strip().lower(), timestep, mass, charge, density)
        paths = _files(path_list(inputs))
        with result_file(output, "trajectory", overwrite, paths) as path, ExitStack() as stack:
            return _convert(_open(paths, dataset, given, stack), path, given)

    return on_root(comm, convert)


def _files(paths: list[Path]) -> list[Path]:
    """Each file once. A folder stands for Sarkas's files in it, which can be more than a command line holds."""
    files = []
    for path in paths:
        if not (found := sorted(path.glob("checkpoint_*.npz")) if path.is_dir() else [path]):
            refuse_openpmd(path)
            raise InputError(f"{path} is a folder with no checkpoint_*.npz of Sarkas; name the files")
        files += found
    return list({path.resolve(): path for path in files}.values())


def _kind(path: Path) -> str:
    if is_npy(path):
        return "npy"
    # A job that was killed can leave its last .npz empty.
    if is_npz(path) or (path.suffix == ".npz" and not path.stat().st_size):
        return "npz"
    if not h5py.is_hdf5(path):
        return "dump"
    refuse_openpmd(path)
    return "hdf5"


def _open(paths: list[Path], dataset: str, given: Given, stack: ExitStack) -> Source:
    match sorted({_kind(path) for path in paths}), paths:
        case ["dump"], _:
            return from_dumps(paths, given)
        case ["npy"], [path]:
            return from_npy(path, given)
        case ["hdf5"], [path]:
            return from_hdf5(path, stack.enter_context(read_hdf5(path)), dataset, given)
        case ["npz"], [path] if not is_checkpoint(file := NpzFile(path)):
            return from_npz(file, dataset, given)
        case ["npz"], _:
            return from_sarkas(paths, given)
    raise InputError("give LAMMPS dumps, Sarkas's .npz files, or a single file that holds one array of velocities")


def _convert(source: Source, path: Path, given: Given) -> ImportResult:
    scales = source.scales

    def reduced() -> Iterator[tuple[float, Array]]:
        previous = -math.inf
        with Progress("importing", source.count) as progress:
            for where, time, velocities in source.frames:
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
    if coupling == math.inf:
        log.warning(f"the first frame is at rest, so {path} has no coupling, and cannot start a run or train a kernel")
    elif not 1e-3 < coupling < 200:
        log.warning(f"a coupling of {coupling:.3g} is no fluid plasma; check --units, --mass and --charge")
    return ImportResult(path, stored.particles, len(stored.times), float(stored.times[-1]), coupling, scales)
