"""A process that a launcher counts among several, but that MPI sees alone: an interactive shell, or a task farm."""

import shutil

import pytest
from helpers import ROOT, cli, finish, small_case, start

import parakin
from parakin.parallel.library import is_mpich_wheel

WRITING = {
    "run": ["run", "small.toml", "-o", "out"],
    "converge": ["converge", "small.toml", "-o", "out", "--points", 8, 10],
    "scale": ["scale", "small.toml", "-o", "out", "--ranks", 1],
    "plot": ["plot", "run"],
    "run_md": ["md", "small.toml", "-o", "out/md.h5"],
    "import_trajectory": ["import", "a.dump", "-o", "out/md.h5", "--units", "reduced"],
    "train": ["train", "md.h5", "-o", "out/kernel.h5"],
    "compare": ["compare", "run", "--md", "md.h5"],
}


@pytest.fixture(autouse=True)
def third_task(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small_case(tmp_path)
    shutil.copytree(ROOT / "tests/released/0.1.0/run", "run")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    monkeypatch.setenv("SLURM_PROCID", "2")


@pytest.mark.parametrize("call", WRITING)
def test_a_call_that_writes_is_refused_first_and_told_the_override(call, tmp_path, capsys):
    before = sorted(tmp_path.rglob("*"))
    assert cli(*WRITING[call]) == 2
    said = capsys.readouterr().err
    assert "PARAKIN_ALONE=1" in said and "srun --mpi" in said
    assert sorted(tmp_path.rglob("*")) == before


def test_reading_works_and_solving_is_still_refused(capsys):
    assert cli("plan", "small.toml") == 0
    assert "14^3 on 1 rank" in capsys.readouterr().out
    assert parakin.load_case("small.toml").grid.points == 14
    assert parakin.open_run("run").snapshots[-1][...].max() > 0
    with pytest.raises(parakin.InputError, match="PARAKIN_ALONE"):
        parakin.Simulation("small.toml")


def test_doctor_names_the_override_and_checks_what_it_can(capsys):
    assert cli("doctor") == 1
    said = capsys.readouterr().out
    assert "FAILED launcher" in said and "PARAKIN_ALONE" in said and "ok     FFTW" in said


def test_the_override_lets_a_task_write(monkeypatch, capsys):
    monkeypatch.setenv("PARAKIN_ALONE", "0")
    assert cli(*WRITING["run"]) == 2
    monkeypatch.setenv("PARAKIN_ALONE", "1")
    assert cli(*WRITING["run"], "--set", "time.end=0.01") == 0
    assert parakin.open_run("out").times[-1] == 0.01


@pytest.mark.skipif(not is_mpich_wheel(), reason="other libraries may speak PMIx")
def test_the_mpich_wheel_lives_to_be_refused_under_pmix():
    task = {"PMIX_RANK": "0", "PMIX_NAMESPACE": "slurm.pmix.1.0", "SLURM_STEP_NUM_TASKS": "4"}
    status, _, err = finish(start("plot", "run", env=task))
    assert status == 2 and "srun --mpi" in err


def test_a_task_of_a_farm_starts_alone_under_any_library():
    task = {"SLURM_JOBID": "1", "SLURM_STEP_ID": "0", "SLURM_NODELIST": "localhost", "PARAKIN_ALONE": "1"}
    status, out, err = finish(start("plan", "small.toml", env=task))
    assert status == 0 and "on 1 rank" in out, err
