"""The program that starts ranks: is it the right one, and how to call it."""

import contextlib
import os
import shlex
import shutil
import sys
import time
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import TextIO

import psutil
from mpi4py import MPI

from parakin.parallel.library import ALONE, is_meant_to_work_alone
from parakin.support.errors import InputError

_PATIENCE_SECONDS = 60
# Each launcher's variable for the count of processes, and that for the place among them.
_RANK_VARIABLES = {
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "PMI_SIZE": "PMI_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}
_TASK_PARENTS = ("slurmstepd", "hydra_pmi_proxy", "mpiexec", "mpirun", "orte", "prte")
_JOB_PREFIXES = ("PMI_", "PMIX_", "OMPI_COMM_", "OMPI_MCA_ess", "OMPI_MCA_orte", "OMPI_MCA_pmix", "MPI_LOCAL")
_reading = ContextVar("reading", default=False)


def library_name() -> str:
    return " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].split()).replace("Version: ", "")


def speak_once(text: str, stream: TextIO) -> None:
    """Print on the first rank. The others wait for it, because a launcher may end the job when one of them exits."""
    if _is_a_later_copy():
        time.sleep(2)  # under the wrong launcher there is no barrier to wait at
        return
    world = MPI.COMM_WORLD
    if not MPI.Is_initialized() or world.rank == 0:
        with contextlib.suppress(OSError):
            print(text, file=stream, flush=True)
    if not MPI.Is_initialized():
        return
    arrived = world.Ibarrier()
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not arrived.Test():
        time.sleep(0.002)
        if time.monotonic() > deadline:  # the others did not fail with this rank
            print(f"rank {world.rank}: {text}", file=sys.stderr, flush=True)
            world.Abort(1)


@contextlib.contextmanager
def read_only() -> Iterator[None]:
    """Marks a call that neither writes nor solves, so that copies of it can do no harm under any launcher."""
    before = _reading.set(True)
    try:
        yield
    finally:
        _reading.reset(before)


def check_launcher() -> None:
    """Under another MPI's launcher each process is rank 0 of 1, and all would write the same files."""
    if not _reading.get() and (name := _mismatch()):
        advice = "use the mpirun of the MPI library that mpi4py loads (see `parakin doctor`)"
        if os.environ.get("SLURM_STEP_NUM_TASKS") == os.environ[name]:
            advice = "start the ranks with `srun --mpi=$(parakin slurm mpi)`"
        raise InputError(
            f"the launcher started {os.environ[name]} processes ({name}), but {library_name()} sees one rank; "
            f"{advice}. If this process is meant to work alone, as in an interactive shell or a task farm, "
            f"set {ALONE}=1"
        )


def _mismatch() -> str | None:
    """The variable by which a launcher claims several processes, if MPI sees one and that is not meant."""
    name = next((name for name in _RANK_VARIABLES if name in os.environ), None)
    if not name or is_meant_to_work_alone() or not MPI.Is_initialized():
        return None
    return name if MPI.COMM_WORLD.size == 1 and os.environ[name].isdigit() and int(os.environ[name]) > 1 else None


def _is_a_later_copy() -> bool:
    """Whether the wrong launcher started this very command many times. A farm's script may give each task its own."""
    if not (name := _mismatch()) or os.environ.get(_RANK_VARIABLES[name], "0") == "0":
        return False
    with contextlib.suppress(psutil.Error):
        return psutil.Process(os.getppid()).name().startswith(_TASK_PARENTS)
    return False


def find_program(name: str) -> str | None:
    """Look beside this Python first: a virtual environment need not be active."""
    return shutil.which(name, path=str(Path(sys.executable).parent)) or shutil.which(name)


def launch_command(ranks: int, launcher: str | None = None) -> list[str]:
    """The words that go before a program to start it on some ranks, such as `mpiexec -n 4`."""
    try:
        words = shlex.split(launcher or os.environ.get("PARAKIN_LAUNCHER") or "mpiexec")
    except ValueError as error:
        raise InputError(f"--launcher: {error}; check its quotes") from None
    program = find_program(words[0]) if words else None
    if program is None:
        raise InputError(f"launcher '{' '.join(words)}' not found; load your MPI module, or pass --launcher")
    return [program, *words[1:], "-n", str(ranks)]


def fresh_environment() -> dict[str, str]:
    """The environment for a child that starts an MPI job of its own, which may have more ranks than cores."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(_JOB_PREFIXES)}
    for name in ("SLURM_STEP_NUM_TASKS", ALONE):
        inherited.pop(name, None)
    spare = {"OMPI_MCA_rmaps_base_oversubscribe": "1", "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}
    return spare | inherited
