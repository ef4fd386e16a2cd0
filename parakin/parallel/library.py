"""The MPI library, before it is started. Importing this module starts nothing."""

import importlib.metadata
import os

ALONE = "PARAKIN_ALONE"
# Open MPI 4 takes a process that has this for a rank, and dies if srun offers it no way to join the others.
_STEP = "SLURM_STEP_ID"


def vendor() -> tuple[str, tuple[int, ...]]:
    """The name and version of the library that mpi4py loads. If MPI is not started yet, the caller must start it."""
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    return MPI.get_vendor()


def is_mpich_wheel() -> bool:
    from mpi4py import MPI

    return MPI.get_vendor()[0] == "MPICH" and any(importlib.metadata.distributions(name="mpich"))


def start_alone_if_stranded() -> None:
    """Where MPI_Init would die or wait for ever, start as one rank, which can read, or be refused clearly."""
    if _typed_in_an_srun_terminal():
        _forget("PMI_", "PMIX_", _STEP)
    elif is_meant_to_work_alone() and _is_an_srun_task_without_mpi():
        _forget(_STEP)
    elif "OMPI_COMM_WORLD_SIZE" in os.environ or "PMIX_RANK" in os.environ:
        name, _ = vendor()
        # A site's MPICH may speak PMIx to srun, but the wheel speaks none.
        if is_mpich_wheel() or (name != "Open MPI" and "OMPI_COMM_WORLD_SIZE" in os.environ):
            _forget("PMIX_")
        from mpi4py import MPI

        if not MPI.Is_initialized():
            MPI.Init_thread()


def is_meant_to_work_alone() -> bool:
    return os.environ.get(ALONE, "0") not in ("", "0")


def _is_an_srun_task_without_mpi() -> bool:
    return _STEP in os.environ and not {"PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_SIZE"} & set(os.environ)


def _typed_in_an_srun_terminal() -> bool:
    """Only the first task has the terminal, and only an interactive shell gives a command its own process group."""
    return "SLURM_PTY_PORT" in os.environ and os.isatty(0) and os.getpgrp() != os.getsid(0)


def _forget(*prefixes: str) -> None:
    for name in [name for name in os.environ if name.startswith(prefixes)]:
        del os.environ[name]
