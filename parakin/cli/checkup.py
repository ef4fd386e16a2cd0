"""Checks of an installation. Each one imports what it checks, so that a broken part is reported and not fatal."""

import importlib.metadata
import importlib.util
import math
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from parakin.parallel.library import is_mpich_wheel
from parakin.support.errors import ParakinError
from parakin.support.notebook import ShownAsText

if TYPE_CHECKING:
    from mpi4py import MPI

Finding = tuple[str, str, str]
_SMALL_CASE = {
    "grid": {"points": 20, "length": 5.5},
    "kernel": {"type": "landau"},
    "initial": {"type": "bimaxwellian", "anisotropy": 1.5},
}
_RANKS_FOR_SMALL_CASE = 4  # a larger job solves it in groups


@dataclass(frozen=True)
class Checkup(ShownAsText):
    """What `doctor` found.

    Attributes:
        findings: rows of (part, verdict, detail). A verdict is "ok" or "FAILED", or "absent" for an optional part.
    """

    findings: list[Finding]

    @property
    def ok(self) -> bool:
        """False if a part that every run needs has failed."""
        return all(verdict != "FAILED" for _, verdict, _ in self.findings)

    def __str__(self) -> str:
        return "\n".join(f"{verdict:7}{part:9}{detail}" for part, verdict, detail in self.findings)


def doctor(*, comm: "MPI.Intracomm | None" = None) -> Checkup:
    """Check this installation, and say how to mend each part that fails.

    It checks that MPI loads, that the launcher starts ranks which see each other, that FFTW transforms correctly,
    that a parallel write to the working folder reads back (that file is then removed), and that a small case takes a
    step, which the first time means compiling for about half a minute. It also says where compiled code is cached, and
    whether torch and LAMMPS are there.

    Args:
        comm: the ranks that make the call together; by default all. A single rank tries the launcher on a job of two.

    Returns:
        The `findings`, which print as a table, and whether all is `ok`. A broken part raises no error.
    """
    findings = [_attempt("MPI", _mpi, "load your site's MPI module, or install parakin's `mpich` extra")]
    if not Checkup(findings).ok:  # every other check needs it
        return Checkup(findings)
    remedy = "put the mpiexec of that MPI library first on PATH, or set PARAKIN_LAUNCHER"
    findings.append(_attempt("launcher", lambda: _launcher(comm), remedy))
    launched = Checkup(findings).ok
    findings.append(_attempt("FFTW", _fftw, "see docs/how-to/cluster.md on installing FFTW"))
    if launched:  # nothing is written under the wrong launcher
        remedy = "run in a writable folder that every rank sees, and check that h5py imports"
        findings.append(_attempt("HDF5", lambda: _hdf5(comm), remedy))
        remedy = "check the installed packages against the ranges in pyproject.toml, or install parakin afresh"
        findings.append(_attempt("step", lambda: _step(comm), remedy))
        findings.append(_cache())
    return Checkup(findings + _extras())


def _attempt(part: str, check: Callable[[], str], remedy: str) -> Finding:
    try:
        return part, "ok", check()
    except ParakinError as error:  # it names its own remedy
        return part, "FAILED", str(error)
    except Exception as error:
        return part, "FAILED", f"{str(error).splitlines()[0] if str(error) else repr(error)}; {remedy}"


def _cache() -> Finding:
    try:
        from parakin.support.code_cache import writable_cache
    except ImportError as error:
        return "cache", "FAILED", f"numba does not load: {error}"
    if folder := writable_cache():
        return "cache", "ok", f"compiled code is kept under {folder}"
    remedy = "set NUMBA_CACHE_DIR to a writable folder"
    return "cache", "absent", f"no cache is writable, so each run compiles again what none holds; {remedy}"


def _extras() -> list[Finding]:
    from parakin.parallel.launcher import find_program

    torch = importlib.util.find_spec("torch")
    lmp = find_program("lmp")
    return [
        ("torch", "ok", "found") if torch else ("torch", "absent", "only `train` needs it: the `learn` extra"),
        ("LAMMPS", "ok", lmp) if lmp else ("LAMMPS", "absent", "only `md` needs it: the `md` extra, or --lmp"),
    ]


def _mpi() -> str:
    from parakin.parallel.launcher import library_name

    note = " (from the mpich wheel; on a cluster, uninstall it to use the site's MPI)"
    return library_name() + note * is_mpich_wheel()


def _launcher(comm: "MPI.Intracomm | None") -> str:
    from parakin.parallel.collective import or_world
    from parakin.parallel.launcher import fresh_environment, launch_command

    if (size := or_world(comm).size) > 1:
        return f"started {size} ranks that see each other"
    launch = launch_command(2)
    probe = "from mpi4py import MPI; print('size', MPI.COMM_WORLD.size)"
    job = subprocess.run(
        [*launch, sys.executable, "-c", probe],
        env=fresh_environment(),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=60,
    )
    if "size 2" not in job.stdout:
        said = next((line for line in job.stderr.splitlines() if line.strip("- ")), "each process sees itself alone")
        raise RuntimeError(f"{launch[0]} does not start one job of 2 ranks: {said}")
    return f"{launch[0]} starts 2 ranks that see each other"


def _fftw() -> str:
    import numpy as np

    from parakin.convolution.fftw_check import check_fftw
    from parakin.convolution.plans import PrimeFactorTransform

    check_fftw()
    transform = PrimeFactorTransform(48)
    line = np.arange(transform.length)
    batch = np.zeros((1, transform.length), complex)
    batch[0, transform.node_places] = line
    transform.plan(batch)()
    if not np.allclose(batch[0, transform.frequency_places], np.fft.fft(line)):
        raise RuntimeError("FFTW's transform differs from numpy's")
    return f"mpi4py-fft {importlib.metadata.version('mpi4py-fft')} transforms correctly"


def _hdf5(comm: "MPI.Intracomm | None") -> str:
    import h5py
    from mpi4py import MPI

    from parakin.parallel.collective import on_root, or_world
    from parakin.parallel.domain import Domain
    from parakin.plasma.box import Box
    from parakin.storage.snapshot import Record, Restart, read_header, read_values, write_snapshot

    comm = or_world(comm)
    folder = Path(on_root(comm, lambda: tempfile.mkdtemp(prefix=".parakin-doctor-", dir=".")))
    try:
        points = max(8, *MPI.Compute_dims(comm.size, 2))
        with Domain(Box.cube(points, 8.0), comm) as domain:
            f = domain.evaluate(lambda x, y, z: x + 2 * y + 3 * z)
            write_snapshot(folder / "f.h5", {"": domain}, Restart(Record(1.0, [0.0] * 3, 1.0, ""), {"": f}), "", 0.0)
            read_values(folder / "f.h5", on_root(comm, lambda: read_header(folder / "f.h5")), {"": domain})
    finally:
        on_root(comm, lambda: shutil.rmtree(folder))
    return f"HDF5 {h5py.version.hdf5_version}; a file written by MPI-IO from {comm.size} rank(s) reads back whole"


def _step(comm: "MPI.Intracomm | None") -> str:
    from mpi4py import MPI

    from parakin.parallel.collective import or_world, together

    for module in ("parakin.runs.running", "parakin.plots.plotting", "parakin.md.importing"):
        importlib.import_module(module)  # between them, these need every dependency
    comm = or_world(comm)
    group = MPI.Intracomm(comm.Split(comm.rank // _RANKS_FOR_SMALL_CASE, comm.rank))
    try:
        with together(comm):
            _check_relaxation(group)
    finally:
        group.Free()
    return "a small case relaxes for a step, and keeps its mass and energy"


def _check_relaxation(comm: "MPI.Intracomm") -> None:
    from parakin.simulation.simulation import Simulation

    with Simulation(_SMALL_CASE, comm=comm) as simulation:
        before = simulation.diagnostics()
        after = simulation.step(simulation.case.time.end)
    for name in ("mass", "energy"):
        if not math.isclose(after[name], before[name], rel_tol=1e-10):
            raise RuntimeError(f"a step changed the {name} from {before[name]} to {after[name]}")
    if not after["entropy"] > before["entropy"]:
        raise RuntimeError("a step of collisions did not raise the entropy")
