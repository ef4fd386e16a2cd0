"""What a SLURM job script has to tell srun and parakin, but cannot know when it is written."""

import os
import re
import subprocess

from parakin.parallel import library
from parakin.support.errors import InputError, RunError

_LONGEST_MARGIN_SECONDS = 300
_YEAR_SECONDS = 365 * 86400


def mpi_type() -> str:
    """The value of `srun --mpi` that joins the tasks into one job of the MPI library that mpi4py loads."""
    if chosen := os.environ.get("SLURM_MPI_TYPE"):
        return chosen
    setting = re.search(r"^MpiDefault\s*=\s*(\w+)", _ask("scontrol", "show", "config"), re.MULTILINE)
    default = setting[1] if setting and setting[1] != "none" else None
    vendor, version = library.vendor()  # a batch script is no task, and some libraries refuse to start in one
    if vendor == "Open MPI" and version >= (5,):
        return default if default and default.startswith("pmix") else "pmix"
    if library.is_mpich_wheel():
        return "pmi2"
    # A site's own library was built for the site's default.
    return default or ("pmix" if vendor == "Open MPI" else "pmi2")


def seconds_left() -> int:
    """The time that the job has left, less a tenth (five minutes at most) for starting up and the last checkpoint."""
    if not (job := os.environ.get("SLURM_JOB_ID")):
        raise InputError("SLURM_JOB_ID is not set; the time left is known only inside a SLURM job")
    # squeue would take the id of an array's last task for the whole array.
    if "SLURM_ARRAY_TASK_ID" in os.environ:
        job = f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    left = _ask("squeue", "--noheader", "--jobs", job, "--format", "%L").strip()
    if left in ("UNLIMITED", "NOT_SET"):
        return _YEAR_SECONDS
    if left == "INVALID":  # the job is past its limit
        return 0
    if not (clock := re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", left)):
        raise RunError(f"squeue gave '{left}' as the time left to job {job}; pass --wall-time a time of your own")
    seconds = sum(int(count or 0) * unit for count, unit in zip(clock.groups(), (86400, 3600, 60, 1), strict=True))
    return seconds - min(seconds // 10, _LONGEST_MARGIN_SECONDS)


def _ask(*command: str) -> str:
    try:
        answer = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    except FileNotFoundError:
        raise InputError(f"{command[0]} not found; this command is for SLURM jobs") from None
    if answer.returncode:
        raise RunError(f"`{' '.join(command)}` failed: {answer.stderr.strip()}")
    return answer.stdout
