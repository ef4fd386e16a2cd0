"""Kills, signals, full disks and failing ranks, on real processes."""

import contextlib
import os
import pty
import random
import resource
import signal
import subprocess
import time

import psutil
import pytest
from helpers import cli, finish, last_f, relative, small_case, start
from mpi4py import MPI

import parakin
from parakin.runs.folder import numbered
from parakin.storage.snapshot import read_header

LONG = ["--set", "time.step=0.002", "output.every=0.1", "output.checkpoint_seconds=0.01"]
ENDLESS = ["--set", "time.step=0.002", "time.end=1000", "output.every=1000"]


def wait_until(condition, job):
    deadline = time.monotonic() + 100
    while not condition():
        assert job.poll() is None, job.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.0002)


def rows(folder):
    with contextlib.suppress(OSError):
        return (folder / "diagnostics.csv").read_bytes().count(b"\n")
    return 0


def family(job):
    return [*psutil.Process(job.pid).children(recursive=True), psutil.Process(job.pid)]


@pytest.mark.long
def test_seeded_kills_lose_and_repeat_nothing(tmp_path):
    case, folder, rng, during_writes = small_case(tmp_path), tmp_path / "killed", random.Random(6), 0
    assert cli("run", case, "-o", tmp_path / "whole", *LONG) == 0
    for kill in range(22):
        target = rows(folder) + rng.randrange(1, 10)
        job = start("run", case, "-o", folder, "--resume", *LONG, ranks=rng.choice([0, 0, 2]))
        wait_until(lambda target=target: rows(folder) >= target, job)
        processes = family(job)
        if kill % 2:
            wait_until(lambda: any(folder.glob(".*.partial.h5")), job)
        else:
            time.sleep(rng.uniform(0, 0.01))
        for process in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        assert "damaged" not in finish(job)[2]
        during_writes += any(folder.glob(".*.partial.h5"))
        for path in numbered(folder, "snapshot") + numbered(folder, "checkpoint"):
            assert read_header(path).state.time <= 1
    assert during_writes >= 3

    assert cli("run", case, "-o", folder, "--resume", *LONG) == 0
    found, expected = parakin.open_run(folder), parakin.open_run(tmp_path / "whole")
    assert list(found.diagnostics["time"]) == list(expected.diagnostics["time"])
    for snapshot, twin in zip(found.snapshots, expected.snapshots, strict=True):
        assert relative(snapshot[...], twin[...]) < 1e-12
    assert not [*folder.glob(".*partial*"), *folder.glob("*.damaged")]


@pytest.mark.parametrize(
    ("number", "ranks"), [(signal.SIGTERM, 0), (signal.SIGINT, 0), (signal.SIGUSR1, 0), (signal.SIGTERM, 2)]
)
def test_a_signal_to_one_rank_ends_in_a_checkpoint_and_status_75(number, ranks, tmp_path):
    job = start("run", small_case(tmp_path), "-o", tmp_path / "run", *ENDLESS, ranks=ranks)
    wait_until(lambda: rows(tmp_path / "run") > 3, job)
    [process for process in family(job) if "python" in process.name()][-1].send_signal(number)
    status, out, _ = finish(job)
    assert status == 75
    assert f"received {number.name}" in out
    (checkpoint,) = numbered(tmp_path / "run", "checkpoint")
    assert read_header(checkpoint).state.step == rows(tmp_path / "run") - 2


def test_two_jobs_cannot_share_a_folder_and_a_killed_one_blocks_nothing(tmp_path, capsys):
    arguments = "run", small_case(tmp_path), "-o", tmp_path / "run", "--resume", *ENDLESS
    job = start(*arguments, ranks=2)
    wait_until(lambda: rows(tmp_path / "run") > 3, job)
    try:
        assert cli(*arguments) == 2
        assert "in use by another job" in capsys.readouterr().err
    finally:
        job.kill()  # the launcher alone
    assert cli(*arguments, "--wall-time", "0:00") == 75
    finish(job)


def test_a_disk_that_fills_damages_no_finished_file(tmp_path):
    case, folder = small_case(tmp_path), tmp_path / "run"
    parakin.run(case, tmp_path / "whole")
    parakin.run(parakin.load_case(case, {"time.end": 0.5}), folder)
    before = {path: path.read_bytes() for path in numbered(folder, "snapshot")}
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in (1500, 5000, 20000):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, hard))
        try:
            with pytest.raises(parakin.RunError, match="cannot be written"):
                parakin.run(case, folder, resume=True)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))
        assert before == {path: path.read_bytes() for path in numbered(folder, "snapshot")}
        assert not list(folder.glob(".*partial*"))
    parakin.run(case, folder, resume=True)
    assert relative(last_f(folder), last_f(tmp_path / "whole")) < 1e-12


QUOTA_THAT_RESERVES_NOTHING = """
import resource, sys
from mpi4py import MPI
from parakin.cli.main import main

class File(MPI.File):
    def Write_all(self, message):
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (self.Get_view()[0] + 15000, limits[1]))
        try:
            super().Write_all(message)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

MPI.File = File
sys.exit(main())
"""


def test_a_write_that_the_system_cuts_short_is_not_published(tmp_path):
    """MPICH reports it. Open MPI 4.1 does not, and nor does 5.0 when it writes as it would on Lustre."""
    case, folder = small_case(tmp_path), tmp_path / "run"
    parakin.run(parakin.load_case(case, {"time.end": 0.25}), folder)
    before = {path: path.read_bytes() for path in folder.glob("*.h5")}
    job = start("run", case, "-o", folder, "--resume", ranks=2, program=("-c", QUOTA_THAT_RESERVES_NOTHING))
    status, _, err = finish(job)
    assert status == 1 and "snapshot-0002.h5: cannot be written" in err, err
    assert {path: path.read_bytes() for path in folder.glob("*.h5")} == before


FAILING_CALL = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>
long readlink(const char *, char *, size_t);
static int doomed(int descriptor) {
    char link[64], path[4096] = {0};
    sprintf(link, "/proc/self/fd/%d", descriptor);
    return readlink(link, path, 4095) > 0 && strstr(path, NAME);
}
#define FAIL(call) long call(long a, long b, long c, long d) { \\
    if (doomed(a)) return errno = CODE, -1; \\
    return ((long (*)(long, long, long, long))dlsym(RTLD_NEXT, #call))(a, b, c, d); }
"""


@pytest.mark.parametrize(
    ("call", "name", "code", "message"),
    [
        ("fsync", ".partial.h5", "EDQUOT", "quota"),
        pytest.param("pwrite", ".partial.h5", "ENOSPC", "space", marks=pytest.mark.long),
        pytest.param("pread", "snapshot-0002.h5", "EIO", "Input/output error", marks=pytest.mark.long),
    ],
)
def test_a_system_call_that_fails_under_mpi_ends_the_job_with_its_cause(call, name, code, message, tmp_path):
    case, folder, library = small_case(tmp_path), tmp_path / "run", tmp_path / "failing.so"
    variants = " ".join(f"FAIL({call}{suffix})" for suffix in ("", "64", "v", "v64"))
    compiler = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", library, f'-DNAME="{name}"', f"-DCODE={code}", "-ldl"]
    subprocess.run(compiler, input=FAILING_CALL + variants, text=True, check=True)
    parakin.run(parakin.load_case(case, {"time.end": 0.5}), folder)
    before = {path: path.read_bytes() for path in folder.glob("*.h5")}
    status, _, err = finish(start("run", case, "-o", folder, "--resume", ranks=2, env={"LD_PRELOAD": str(library)}))
    assert status == 1 and err.count("error:") == 1 and message in err, err
    assert before == {path: path.read_bytes() for path in folder.glob("*.h5*")}


BREAK_RANK_1 = """
import sys
from mpi4py import MPI
from parakin.cli.main import main
import parakin.simulation.solver
def broken(self, until):
    raise MemoryError("on purpose")
if MPI.COMM_WORLD.rank == 1:
    parakin.simulation.solver.Solver.step = broken
"""


@pytest.mark.parametrize("ending", ["sys.exit(main())", "parakin.Simulation(sys.argv[2]).advance(1)"])
def test_a_failure_on_one_rank_ends_them_all_with_one_message(ending, tmp_path):
    job = start("run", small_case(tmp_path), "-o", tmp_path / "run", ranks=3, program=("-c", BREAK_RANK_1 + ending))
    status, _, err = finish(job)
    assert status == 1
    assert err.count("MemoryError: on purpose") == 1


def test_bad_input_under_a_launcher_is_said_once(tmp_path):
    job = start("run", "gmm", "-o", tmp_path / "run", "--set", "grid.points=4", "grid.decomposition=slab", ranks=5)
    status, _, err = finish(job)
    assert status == 2
    assert err.count("error:") == 1 and "at most 4 slabs" in err and "Traceback" not in err


@pytest.mark.parametrize(
    ("variable", "status"), [("SLURM_STEP_NUM_TASKS", 2), ("OMPI_COMM_WORLD_SIZE", 2), ("SLURM_NTASKS", 0)]
)
def test_a_launcher_of_another_mpi_is_refused_before_anything_is_written(variable, status, tmp_path, monkeypatch):
    monkeypatch.setenv(variable, "4")
    assert cli("run", small_case(tmp_path), "-o", tmp_path / "run") == status
    assert (tmp_path / "run").exists() == (status == 0)


@pytest.mark.long
def test_a_terminal_gets_a_bar_and_a_log_gets_lines(tmp_path):
    arguments = "run", small_case(tmp_path), *ENDLESS, "-o", tmp_path / "run", "--overwrite", "--wall-time"
    job = start(*arguments, "600")
    line = next(line for line in job.stdout if line.startswith("solving"))
    job.terminate()
    assert "left" in line and "\r" not in line + finish(job)[2]

    screen, terminal = pty.openpty()
    job, shown = start(*arguments, "600", ranks=2, stdout=terminal, stderr=terminal), b""
    os.close(terminal)
    while b"left, t =" not in shown:
        shown += os.read(screen, 4096)
    [process for process in family(job) if "python" in process.name()][-1].terminate()
    assert finish(job)[0] == 75
    os.close(screen)
    library, version = MPI.get_vendor()
    holds_back_partial_lines = library == "Open MPI" and version[0] >= 5
    assert (b"\rsolving" in shown) != holds_back_partial_lines
