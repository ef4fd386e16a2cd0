"""The program that starts ranks: is it the right one, and how to call it."""

import contextlib
import os
import shlex
import shutil
import sys
import time
from pathlib import Path
from typing import TextIO

from mpi4py import MPI

from parakin.support.errors import InputError

_PATIENCE_SECONDS = 60
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID")
_JOB_PREFIXES = ("PMI_", "PMIX_", "OMPI_COMM_", "OMPI_MCA_ess", "OMPI_MCA_orte", "OMPI_MCA_pmix", "MPI_LOCAL")


def library_name() -> str:
    return " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].split()).replace("Version: ", "")


def speak_once(text: str, stream: TextIO) -> None:
    """Print on the first rank. The others wait for it, because a launcher may end the job when one of them exits."""
    world = MPI.COMM_WORLD
    launched = (
        os.environ.get(rank, "0")
        for size, rank in zip(_SIZE_VARIABLES, _RANK_VARIABLES, strict=True)
        if size in os.environ
    )
    if world.rank == 0 and (world.size > 1 or next(launched, "0") == "0"):
        with contextlib.suppress(OSError):
            print(text, file=stream, flush=True)
    elif world.size == 1:
        time.sleep(2)  # under the wrong launcher there is no barrier to wait at
    arrived, deadline = world.Ibarrier(), time.monotonic() + _PATIENCE_SECONDS
    while not arrived.Test():
        time.sleep(0.002)
        if time.monotonic() > deadline:  # the others did not fail with this rank
            print(f"rank {world.rank}: {text}", file=sys.stderr, flush=True)
            world.Abort(1)


def check_launcher() -> None:
    """Under another MPI's launcher each process is rank 0 of 1, and all would write the same files."""
    name = next((name for name in _SIZE_VARIABLES if name in os.environ), None)
    if name and MPI.COMM_WORLD.size == 1 and os.environ[name].isdigit() and int(os.environ[name]) > 1:
        raise InputError(
            f"the launcher started {os.environ[name]} processes ({name}), but {library_name()} sees one rank; "
            "use the mpirun of the MPI library that mpi4py loads (see `parakin doctor`)"
        )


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
    inherited.pop("SLURM_STEP_NUM_TASKS", None)
    spare = {"OMPI_MCA_rmaps_base_oversubscribe": "1", "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}
    return spare | inherited
