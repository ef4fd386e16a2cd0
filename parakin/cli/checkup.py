"""Checks of an installation. Each one imports what it checks, so that a broken part is reported and not fatal."""

import importlib.metadata
import importlib.util
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py import MPI


@dataclass(frozen=True)
class Checkup:
    """Findings as (part, "ok", "absent" or "FAILED", detail). Only optional parts are ever absent."""

    findings: list[tuple[str, str, str]]

    @property
    def ok(self) -> bool:
        return all(verdict != "FAILED" for _, verdict, _ in self.findings)

    def __str__(self) -> str:
        return "\n".join(f"{verdict:7}{part:9}{detail}" for part, verdict, detail in self.findings)


def doctor(*, comm: "MPI.Intracomm | None" = None) -> Checkup:
    """Check MPI, its launcher, FFTW, and a parallel HDF5 write in the working folder."""
    required: list[tuple[str, Callable[[], str], str]] = [
        ("MPI", _mpi, "load your site's MPI module, or install parakin's `mpich` extra"),
        (
            "launcher",
            lambda: _launcher(comm),
            "put the mpiexec of that MPI library first on PATH, or set PARAKIN_LAUNCHER",
        ),
        ("FFTW", _fftw, "install FFTW with its threads library and rebuild mpi4py-fft; see docs/clusters.md"),
        ("HDF5", lambda: _hdf5(comm), "run in a writable folder that every rank sees, and check that h5py imports"),
    ]
    findings = []
    for part, check, remedy in required:
        try:
            findings.append((part, "ok", check()))
        except Exception as error:
            findings.append((part, "FAILED", f"{str(error).splitlines()[0] if str(error) else repr(error)}; {remedy}"))
            if part != "FFTW":  # the later checks need MPI, and must write nothing under the wrong launcher
                return Checkup(findings)
    from parakin.parallel.launcher import find_program

    torch, lmp = importlib.util.find_spec("torch"), find_program("lmp")
    findings.append(
        ("torch", "ok", "found") if torch else ("torch", "absent", "only `train` needs it: the `learn` extra")
    )
    findings.append(
        ("LAMMPS", "ok", lmp) if lmp else ("LAMMPS", "absent", "only `md` needs it: the `md` extra, or --lmp")
    )
    return Checkup(findings)


def _mpi() -> str:
    from parakin.parallel.launcher import library_name

    wheel = any(importlib.metadata.distributions(name="mpich"))
    return library_name() + " (from the mpich wheel; on a cluster, uninstall it to use the site's MPI)" * wheel


def _launcher(comm: "MPI.Intracomm | None") -> str:
    from parakin.parallel.collective import or_world
    from parakin.parallel.launcher import fresh_environment, launch_command

    if (size := or_world(comm).size) > 1:
        return f"started {size} ranks that see each other"
    launch, probe = launch_command(2), "from mpi4py import MPI; print('size', MPI.COMM_WORLD.size)"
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
    from parakin.convolution.plans import plan
    from parakin.support.arrays import aligned

    check_fftw()
    line, spectrum = aligned(1, 16), aligned(1, 16)
    transform = plan(line, spectrum)
    line[0] = np.arange(16)
    transform()
    if not np.allclose(spectrum, np.fft.fft(line)):
        raise RuntimeError("FFTW's transform differs from numpy's")
    return f"mpi4py-fft {importlib.metadata.version('mpi4py-fft')} transforms correctly"


def _hdf5(comm: "MPI.Intracomm | None") -> str:
    import h5py
    from mpi4py import MPI

    from parakin.parallel.collective import on_root, or_world
    from parakin.parallel.domain import Domain
    from parakin.plasma.grid import Grid
    from parakin.storage.snapshot import State, read_header, read_values, write_snapshot

    comm = or_world(comm)
    folder = Path(on_root(comm, lambda: tempfile.mkdtemp(prefix=".parakin-doctor-", dir=".")))
    try:
        points = max(8, *MPI.Compute_dims(comm.size, 2))
        with Domain(Grid(points=points), comm) as domain:
            f = domain.evaluate(lambda x, y, z: x + 2 * y + 3 * z)
            write_snapshot(folder / "f.h5", domain, f, "", State(1.0, [0.0] * 3, 1.0, ""), 0.0)
            read_values(folder / "f.h5", on_root(comm, lambda: read_header(folder / "f.h5")), domain)
    finally:
        on_root(comm, lambda: shutil.rmtree(folder))
    return f"HDF5 {h5py.version.hdf5_version}; a file written by MPI-IO from {comm.size} rank(s) reads back whole"
