"""Molecular dynamics of a one-component plasma, by LAMMPS as a separate process."""

import math
import os
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parakin.case.loading import CaseSource, load_case
from parakin.case.settings import Case
from parakin.case.species import refuse_species
from parakin.md import scripts, tiling
from parakin.md.dump_file import DumpFile
from parakin.md.sampling import impose_wave, sample_start
from parakin.parallel.collective import on_root
from parakin.parallel.launcher import find_program, fresh_environment, launch_command
from parakin.plasma.distributions import PAPER_TEMPERATURE, Shape
from parakin.storage.outputs import result_file
from parakin.storage.trajectory import write_trajectory
from parakin.support.arrays import Array
from parakin.support.errors import InputError, RunError, log
from parakin.support.files import PathLike
from parakin.support.notebook import ShownAsText
from parakin.support.progress import Progress

PAPER_COUPLING = 2.3


@dataclass(frozen=True)
class MDResult(ShownAsText):
    """What `run_md` made.

    Attributes:
        path: the trajectory file.
        particles: the count of particles.
        frames: the count of stored times.
        coupling: the plasma's Gamma.
        excess_energy: the potential energy of the equilibrated positions, as U / NkT.
        energy_drift: the largest change of the total energy, over the kinetic energy.
    """

    path: Path
    particles: int
    frames: int
    coupling: float
    excess_energy: float
    energy_drift: float

    def __str__(self) -> str:
        return (
            f"{self.path}: {self.frames} frames of {self.particles} particles at coupling {self.coupling:.4g}\n"
            f"excess energy U/NkT {self.excess_energy:.4f}; energy drift {self.energy_drift:.1e} of the kinetic energy"
        )


def run_md(
    case: CaseSource,
    output: PathLike,
    *,
    ranks: int = 1,
    lmp: str | None = None,
    launcher: str | None = None,
    overwrite: bool = False,
    comm: MPI.Intracomm | None = None,
) -> MDResult:
    """Run LAMMPS on a one-component plasma whose velocities are drawn from the case's start.

    Args:
        case: A built-in name, a TOML file, a dictionary of tables, or a loaded case. [md] sets the coupling and
            the count of particles. Velocities are stored at each output.every to time.end, in units of 1 / omega_p.
            With [space], the start has a wave in a drift or in the temperature, and each particle's x is stored too.
        output: The trajectory file to write.
        ranks: For LAMMPS, which is a job of its own.
        lmp: The LAMMPS program, with the KSPACE package; by default `lmp`.
        launcher: The command that starts its ranks when given -n P; by default mpiexec.
        overwrite: Replace an earlier trajectory at `output`. No other file is ever replaced.
        comm: The ranks that make the call; rank 0 starts LAMMPS.

    Returns:
        The `path`, `particles`, `frames`, `coupling`, the `excess_energy` U / NkT of the equilibrated positions,
        and the `energy_drift` over the kinetic energy.
    """
    loaded = load_case(case, comm=comm)
    refuse_species(loaded, "md")

    def simulate() -> MDResult:
        _check_start(loaded)
        command = _lammps_command(lmp, ranks, launcher)
        starts = [] if isinstance(loaded.initial, Shape) else [Path(loaded.initial.file)]
        with result_file(output, "trajectory", overwrite, starts) as path:
            return _run(loaded, command, path)

    return on_root(comm, simulate)


def _check_start(case: Case) -> None:
    if case.driving_tables:
        tables = " and ".join(f"[{table}]" for table in case.driving_tables)
        raise InputError(f"the particles of molecular dynamics feel only each other; leave out {tables}")
    start = case.initial
    wave = getattr(start, "wave", None)
    if case.space and (not wave or not wave.amplitude or wave.of == "density" or getattr(start, "step", None)):
        raise InputError(
            "with [space], molecular dynamics needs an initial.wave in a drift or in the temperature, and no "
            "initial.step; its positions start uniform"
        )
    if case.space and not case.space.field:
        log.warning("space.field is false, but the particles of molecular dynamics always feel their field")
    if isinstance(start, Shape) and not math.isclose(start.mass, 1, rel_tol=0.01):
        log.warning(f"initial.mass is {start.mass:g}, but molecular dynamics is in units in which the density is 1")


def _lammps_command(lmp: str | None, ranks: int, launcher: str | None) -> list[str]:
    program = find_program(lmp or "lmp")
    if program is None:
        raise InputError(f"LAMMPS ('{lmp or 'lmp'}') not found; install parakin's `md` extra, or pass --lmp")
    if ranks < 1:
        raise InputError("--ranks must be at least 1")
    if ranks == 1 and launcher is None:
        return [os.path.abspath(program)]
    # LAMMPS may be built for another MPI than parakin; an mpiexec beside it is then the one that fits.
    beside = Path(program).resolve().with_name("mpiexec")
    if launcher is None and "PARAKIN_LAUNCHER" not in os.environ and beside.exists():
        return [str(beside), "-n", str(ranks), os.path.abspath(program)]
    return [*launch_command(ranks, launcher), os.path.abspath(program)]


def _run(case: Case, command: Sequence[str], path: Path) -> MDResult:
    settings = case.md
    interval = min(case.output_interval, case.time.end)
    frames = round(case.time.end / interval) + 1
    if not math.isclose((frames - 1) * interval, case.time.end, rel_tol=1e-6):
        raise InputError("output.every must divide time.end: LAMMPS writes frames at equal intervals")
    box = tiling.slab(settings.particles, case.space.length) if case.space else tiling.cube(settings.particles)
    rng = np.random.default_rng(settings.seed)
    velocities = sample_start(case, box.particles, rng)
    coupling = _coupling(case, velocities)
    # Faster particles come closer and turn sooner.
    longest = settings.step or 0.025 * min(1.0, math.sqrt(coupling / PAPER_COUPLING))
    stride = math.ceil(interval / longest - 1e-9)
    step = interval / stride

    # The scratch files are as large as the result, so they go beside it and not in a small /tmp.
    with tempfile.TemporaryDirectory(prefix=".lammps-", dir=path.parent) as scratch:
        folder = Path(scratch)
        columns = ["vx", "vy", "vz", *(["x"] if case.space else [])]
        scripts.write_particles(folder, box.cell_sides, rng.uniform(0, box.cell_sides, (box.cell_particles, 3)))
        script, steps = scripts.equilibration_script(coupling, settings.seed)
        settled = _call(command, folder, script, "equilibrating", steps)
        excess = float(settled[:, 2].mean() * 3 * coupling)

        positions = box.repeat(*_read_dump(folder / "positions.dump", ["x", "y", "z"]))
        scripts.write_particles(folder, box.sides, positions, impose_wave(case, positions[:, 0], velocities))
        script = scripts.relaxation_script(step, stride, frames, columns)
        energies = _call(command, folder, script, "molecular dynamics", stride * (frames - 1))
        drift = float(np.ptp(energies[:, 1] + energies[:, 2]) / energies[0, 1])

        notes = {"coupling": coupling, "start": case.initial.type, "case": case.as_toml(), "excess_energy": excess}
        notes |= {"energy_drift": drift} | ({"length": case.space.length} if case.space else {})
        dumped = _read_dump(folder / "velocities.dump", columns)
        write_trajectory(path, zip(np.arange(frames) * interval, dumped, strict=True), notes)
    if drift > 0.01:
        log.warning(f"the energy drifted by {drift:.1%} of the kinetic energy; set md.step below {step:.3g}")
    return MDResult(path, len(velocities), frames, coupling, excess, drift)


def _coupling(case: Case, velocities: Array) -> float:
    temperature = case.initial.temperature if isinstance(case.initial, Shape) else velocities.var(axis=0).mean()
    if not (case.md.coupling or 1 / 600 <= temperature <= 1000 / 3):
        raise InputError(
            f"initial: a temperature of {temperature:.3g} is no coupling from 0.001 to 200; set md.coupling"
        )
    like_paper = math.isclose(temperature, PAPER_TEMPERATURE, rel_tol=0.01)
    coupling = case.md.coupling or (PAPER_COUPLING if like_paper else float(1 / (3 * temperature)))
    if not math.isclose(3 * coupling * temperature, 1, rel_tol=0.05):
        log.warning(
            f"the start has temperature {temperature:.3g}, but md.coupling = {coupling:g} means "
            f"{1 / (3 * coupling):.3g}; kinetic and potential energy will be exchanged"
        )
    return coupling


def _call(command: Sequence[str], folder: Path, script: str, label: str, steps: int) -> Array:
    """Run LAMMPS; return step, kinetic and potential energy per particle from its last `run`."""
    (folder / "in.lammps").write_text(script)
    rows: list[list[float]] = []
    text: list[str] = []
    with (
        subprocess.Popen(
            [*command, "-in", "in.lammps", "-log", "none", "-nonbuf"],
            cwd=folder,
            env={"OMP_NUM_THREADS": "1"} | fresh_environment(),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        ) as process,
        Progress(label, steps) as progress,
        ExitStack() as stack,
    ):
        stack.callback(process.terminate)  # if parakin is interrupted, LAMMPS must not run on
        for line in process.stdout or ():
            words = line.split()
            if words[:1] == ["Step"]:
                rows = []
            elif len(words) == 3 and words[0].isdigit() and words[1][-1].isdigit():
                rows.append([float(word) for word in words])
                progress.update(rows[-1][0])
            elif words:
                text.append(line.strip())
        process.wait()
    if process.returncode or not rows:
        cause = next((line for line in text if "error" in line.lower()), " ".join(text[-2:]))
        if "libmpi" in cause:
            cause += "; the LAMMPS wheel needs MPICH: install parakin's `mpich` extra, or pass --lmp"
        raise RunError(f"LAMMPS failed while {label} (status {process.returncode}): {cause}")
    return np.array(rows)


def _read_dump(path: Path, names: list[str]) -> Iterator[Array]:
    with DumpFile(path) as dump:
        for frame in dump.index():
            if not frame.whole:
                raise RunError("LAMMPS left an incomplete dump; is the disk full?")
            columns = dump.read(frame, ["id", *names])
            yield np.column_stack([columns[name] for name in names])[np.argsort(columns["id"])]
