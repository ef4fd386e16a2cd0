"""`parakin slurm`, with stand-ins for SLURM's commands. tests/slurm runs it under the real ones."""

import os

import pytest
from helpers import cli
from mpi4py import MPI


@pytest.fixture
def answers(tmp_path, monkeypatch):
    """Sets what a command of SLURM prints."""
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PATH", str(tmp_path))

    def answer(command, text, status=0):
        (tmp_path / command).write_text(f"#!/bin/sh\necho '{text}' >&{1 + status}\nexit {status}\n")
        (tmp_path / command).chmod(0o755)

    return answer


@pytest.mark.parametrize(
    ("left", "seconds"),
    [("0:50", 45), ("10:00", 540), ("4:00:00", 14100), ("2-01:00:08", 176108), ("UNLIMITED", 31536000), ("INVALID", 0)],
)
def test_the_wall_time_is_the_jobs_less_a_margin(left, seconds, answers, monkeypatch, capsys):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    answers("squeue", left)
    assert cli("slurm", "wall-time") == 0
    assert capsys.readouterr().out == f"{seconds}\n"


@pytest.mark.parametrize(
    ("vendor", "wheel", "default", "expected"),
    [
        (("MPICH", (5, 0, 2)), True, "none", "pmi2"),
        (("MPICH", (5, 0, 2)), True, "pmix", "pmi2"),
        (("MPICH", (3, 4, 0)), False, "cray_shasta", "cray_shasta"),
        (("MPICH", (4, 2, 0)), False, "(null)", "pmi2"),
        (("Open MPI", (5, 0, 11)), False, "pmi2", "pmix"),
        (("Open MPI", (5, 0, 11)), False, "pmix_v5", "pmix_v5"),
        (("Open MPI", (4, 1, 4)), False, "pmi2", "pmi2"),
        (("Open MPI", (4, 1, 4)), False, "none", "pmix"),
    ],
)
def test_the_mpi_type_suits_the_library_and_the_site(vendor, wheel, default, expected, answers, monkeypatch, capsys):
    monkeypatch.setattr(MPI, "get_vendor", lambda: vendor)
    monkeypatch.setattr("importlib.metadata.distributions", lambda name: [name] * wheel)
    answers("scontrol", f"MinJobAge = 300 sec\nMpiDefault              = {default}\nMpiParams = (null)")
    assert cli("slurm", "mpi") == 0
    monkeypatch.setenv("SLURM_MPI_TYPE", "own")
    assert cli("slurm", "mpi") == 0
    assert capsys.readouterr().out.split() == [expected, "own"]


def test_a_missing_or_failing_scheduler_is_named(answers, monkeypatch, capsys):
    assert cli("slurm", "mpi") == 2
    assert "scontrol not found" in capsys.readouterr().err
    assert cli("slurm", "wall-time") == 2
    assert "SLURM_JOB_ID" in capsys.readouterr().err
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    answers("squeue", "Invalid job id", status=1)
    assert cli("slurm", "wall-time") == 1
    said = capsys.readouterr()
    assert "Invalid job id" in said.err and not said.out
