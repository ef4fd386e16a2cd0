"""The job scripts, with stand-ins for the scheduler; and the installed package."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys

import pytest
from helpers import ROOT, finish, small_case, start

import parakin
from parakin.parallel.launcher import find_program, fresh_environment, launch_command
from parakin.storage.table import read_rows, write_table


def test_shellcheck():
    scripts = [path for path in (ROOT / "jobs").iterdir() if path.suffix != ".txt"]
    scripts += ["tests/run", "tests/slurm", "tests/mpi-libraries", "tests/oldest", "tests/environments", ".ci/run"]
    scripts += ["tests/conda"]
    subprocess.run([find_program("shellcheck"), "-x", *scripts], cwd=ROOT, check=True)


def write_program(path, body):
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)


@pytest.fixture
def submit(tmp_path):
    """Runs a script's body in tmp_path; requests to the scheduler end up in the file `requests`."""
    (tmp_path / "bin").mkdir()
    note, launch = 'echo "$@" >> requests', launch_command(2)
    # A real launcher that saw these variables would look for the scheduler.
    local = "unset SLURM_JOB_ID SLURM_NTASKS PBS_NODEFILE PBS_O_WORKDIR; exec"
    stand_ins = {
        "srun": f'[ "$1" = --mpi=chosen ] || exit 9; shift 2; {local} {shlex.join(launch)} "$@"',
        "mpiexec": f'echo "$@" > launched; {local} {shlex.quote(launch[0])} "$@"',
        "squeue": 'echo "${LEFT:-1:00:00}"',
        "qstat": 'printf "Job Id: 7\\n    Resource_List.walltime = %s\\n" "${LEFT:-01:00:00}"',
        "scontrol": note,
        "qsub": note,
    }
    for name, body in stand_ins.items():
        write_program(tmp_path / "bin" / name, body)
    (tmp_path / "nodes").write_text("localhost\nlocalhost\n")
    small_case(tmp_path)
    path = os.pathsep.join([str(tmp_path / "bin"), os.path.dirname(sys.executable), os.environ["PATH"]])
    job = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "2", "PBS_O_WORKDIR": str(tmp_path), "PBS_NODEFILE": "nodes"}
    job |= {"SLURM_MPI_TYPE": "chosen", "PBS_JOBID": "7"}

    def run(script, *arguments, **variables):
        environment = fresh_environment() | job | variables | {"PATH": path}
        command = [ROOT / "jobs" / script, *arguments]
        shell = subprocess.Popen(command, cwd=tmp_path, env=environment, stdin=subprocess.DEVNULL, process_group=0)
        try:
            return shell.wait(timeout=150)
        except subprocess.TimeoutExpired:
            os.killpg(shell.pid, signal.SIGKILL)  # the launcher too, which would outlive the script
            raise

    return run


def test_the_slurm_run_stops_at_the_jobs_limit_and_requeues_until_it_is_done(submit, tmp_path):
    folder = "a folder; $(touch oops)"
    assert submit("run.slurm", "small.toml", folder, LEFT="0:00") == 75
    assert submit("run.slurm", "small.toml", folder) == 0
    assert (tmp_path / "requests").read_text() == "requeue 7\n"
    assert parakin.open_run(tmp_path / folder).times[-1] == 1
    assert not (tmp_path / "oops").exists()


@pytest.mark.long
def test_the_pbs_run_stops_at_the_jobs_limit_and_resubmits(submit, tmp_path):
    assert submit("run.pbs", CASE="small.toml", DIR="out", LEFT="00:00:00") == 75
    assert (tmp_path / "requests").read_text() == f"-v CASE,DIR {ROOT / 'jobs/run.pbs'}\n"


@pytest.mark.parametrize(
    ("variables", "wall_time", "kept"),
    [({"LEFT": "08:09:00"}, "28740", ""), ({"LEFT": "00:10:00"}, "540", ""), ({"WALL_TIME": "5"}, "5", ",WALL_TIME")],
)
def test_the_pbs_run_keeps_a_margin_or_the_users_own_time(variables, wall_time, kept, submit, tmp_path):
    write_program(tmp_path / "bin/parakin", "exit 75")
    assert submit("run.pbs", CASE="small.toml", DIR="out", **variables) == 75
    launched = (tmp_path / "launched").read_text().split()
    assert "--bind-to core parakin" in " ".join(launched) and launched[-2:] == ["--wall-time", wall_time]
    assert (tmp_path / "requests").read_text().startswith(f"-v CASE,DIR{kept} ")


@pytest.mark.parametrize("script", sorted(path.name for path in (ROOT / "jobs").glob("*.slurm")))
@pytest.mark.parametrize(
    ("variables", "seen"), [({}, "cores 1"), ({"SLURM_CPU_BIND": "none", "SLURM_CPUS_PER_TASK": "4"}, "none 4")]
)
def test_a_slurm_script_binds_its_ranks_unless_told_otherwise(script, variables, seen, submit, tmp_path):
    write_program(tmp_path / "bin/parakin", "echo 60")
    write_program(tmp_path / "bin/srun", 'echo "$SLURM_CPU_BIND $SRUN_CPUS_PER_TASK" > launched')
    assert submit(script, "small.toml", "out", **variables) == 0
    assert (tmp_path / "launched").read_text().strip() == seen


SIGNALLED_AT_ONCE = """
import signal, sys
from parakin.cli.main import main
from parakin.support import signals
with signals.caught():
    signal.raise_signal(signal.SIGTERM)
    sys.exit(main())
"""


@pytest.mark.long
@pytest.mark.parametrize("script", ["run.slurm", "run.pbs"])
def test_a_job_that_gains_no_step_is_not_put_back(script, submit, tmp_path, capfd):
    write_program(tmp_path / "bin/parakin", f'exec {shlex.join([sys.executable, "-c", SIGNALLED_AT_ONCE])} "$@"')
    assert submit(script, "small.toml", "out", CASE="small.toml", DIR="out") == 1
    assert re.search("error: .*step", capfd.readouterr().err)
    assert not (tmp_path / "requests").exists()


# So few points cannot hold the paper's starts, which then need thousands of steps.
RESOLVED = ["initial.type=bimaxwellian", "initial.anisotropy=1.5", "grid.length=3"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("script", "arguments", "result"),
    [
        ("converge.slurm", ["small.toml", "out", "--points", "8", "10"], "errors.csv"),
        ("strong-scaling.slurm", ["small.toml", "out"], "scaling.csv"),
        ("weak-scaling.slurm", ["small.toml", "out"], "scaling.csv"),
        (
            "paper-study.slurm",
            ["out", "--points", "8", "10", "--set", "kernel.type=landau", "time.end=0.25", *RESOLVED],
            "rm/errors.csv",
        ),
    ],
)
def test_the_study_scripts(script, arguments, result, submit, tmp_path):
    assert submit(script, *arguments) == 0
    assert (tmp_path / "out" / result).exists()


@pytest.mark.long
def test_a_wheel_runs_a_built_in_case_outside_the_checkout_without_torch(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "parakin", source / "parakin", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-build-isolation"]
    subprocess.run([*install, "--target", tmp_path / "site", source], check=True)
    (tmp_path / "site/torch.py").write_text("raise ImportError")
    job = start(
        *("run", "gmm", "-o", "out", "--set", "grid.points=10", "time.end=0.01"),
        program=[tmp_path / "site/bin/parakin"],
        ranks=2,
        env={"PYTHONPATH": str(tmp_path / "site"), "NUMBA_CACHE_DIR": str(tmp_path / "cache")},
        cwd=tmp_path,
    )
    status, out, err = finish(job)
    assert status == 0, err
    assert "ocp-paper kernel" in out and list((tmp_path / "cache").rglob("*.nbi"))


@pytest.fixture
def paper(tmp_path):
    """Runs jobs/paper in a copy of the project whose set-up does nothing, from the folder above it."""
    project = tmp_path / "project"
    shutil.copytree(ROOT / "jobs", project / "jobs")
    write_program(project / "jobs/setup", "touch set-up")
    (project / "benchmarks").symlink_to(ROOT / "benchmarks")
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])

    def run(*arguments, ranks="1"):
        environment = fresh_environment() | {"PATH": path, "RANKS": ranks}
        command = [project / "jobs/paper", *arguments]
        return subprocess.run(command, cwd=tmp_path, env=environment, stdin=subprocess.DEVNULL, timeout=390).returncode

    return run


def pictures_of(page):
    return [page.parent / name for name in re.findall(r"!\[.*\]\((.*)\)", page.read_text())]


@pytest.mark.long
def test_the_paper_job_writes_its_tables_and_figures(paper, tmp_path):
    assert paper("a trial", "--small") == 0
    page = tmp_path / "a trial/paper.md"
    assert [path.is_file() for path in pictures_of(page)] == [True] * 4
    assert (tmp_path / "project/set-up").exists()

    # These errors now pass for those of h = 1/8 and 1/12 against 1/32, as in the paper.
    for name in ("gmm", "rm"):
        table = page.parent / name / "errors.csv"
        spacings = {16: 1 / 8, 20: 1 / 12}
        rows = [row | {"spacing": spacings[row["points"]], "reference_spacing": 1 / 32} for row in read_rows(table)]
        write_table(table, rows)
        (page.parent / name / "points-24").rename(page.parent / name / "points-96")
    assert finish(start(page.parent, program=[ROOT / "benchmarks/paper/report.py"]))[0] == 0
    l1, linf = re.findall(r"^\| 1/12 \|(.*)", page.read_text(), re.MULTILINE)
    assert re.findall(r"\((\S+)\)", l1) == ["2.57e-2", "1.25e-2", "3.69e-2", "1.47e-2"]
    assert re.findall(r"\((\S+)\)", linf) == ["1.19e-1", "5.79e-2", "3.26e-2", "2.17e-2"]
    assert float(l1.split()[-3]) == pytest.approx(rows[-1]["l1"], rel=5e-3)

    docs = shutil.copytree(ROOT / "docs", tmp_path / "docs")
    assert finish(start(page.parent, "--docs", docs, program=[ROOT / "benchmarks/paper/publish.py"]))[0] == 0
    manual_page = docs / "evidence/paper.md"
    figures = sorted(docs.resolve().glob("figures/paper*.png"))
    assert sorted(path.resolve() for path in pictures_of(manual_page)) == figures
    published = manual_page.read_text()
    assert published.count(l1) == 1 and "`--md`" in published and "## Where we differ" in published
    assert "## Details" in page.read_text() and "## Details" not in published


@pytest.mark.parametrize(("arguments", "ranks"), [(["--smal"], "2"), (["one", "two"], "2"), ([], "0")])
def test_the_paper_job_refuses_bad_input_before_its_set_up(arguments, ranks, paper, tmp_path):
    assert paper(*arguments, ranks=ranks) == 2
    assert not (tmp_path / "project/set-up").exists()


@pytest.mark.long
@pytest.mark.timeout(800)
def test_the_paper_job_carries_on_and_adds_molecular_dynamics_at_the_papers_times(paper, tmp_path):
    assert paper("out", "--small", ranks="2") == 0
    kept = [tmp_path / "out/cost.csv", tmp_path / "out/rm/points-24/summary.json"]
    before = [path.stat().st_mtime_ns for path in kept]
    assert paper("out", "--small", "--md", ranks="2") == 0
    assert [path.stat().st_mtime_ns for path in kept] == before
    page = tmp_path / "out/paper.md"
    assert [path.is_file() for path in pictures_of(page)] == [True] * 7
    assert "| GMM | 0.5, 1 |" in page.read_text() and "| RM | 0.25, 0.5, 0.75 |" in page.read_text()
