"""A job that is refused, fails or gains nothing changes no file, and none takes a user's file for its own."""

import errno
import fcntl
import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import h5py
import pytest
from helpers import ROOT, case, cli, contents, small_case
from mpi4py import MPI
from PIL import Image, PngImagePlugin

import parakin
from parakin.runs import lock
from parakin.runs.folder import Run, Snapshot, numbered
from parakin.simulation.solver import Solver
from parakin.stepping.base import Unstable

RELEASED = ROOT / "tests/released/0.1.0"
TINY = ("--set", "grid.points=8", "time.method=euler", "time.step=0.125")


@pytest.fixture(scope="module")
def half(tmp_path_factory):
    folder = tmp_path_factory.mktemp("half")
    assert cli("run", small_case(folder), "-o", folder / "run", *TINY, "time.end=0.5") == 0
    return folder / "run"


@pytest.fixture
def folder(half, tmp_path):
    return shutil.copytree(half, tmp_path / "run")


@pytest.fixture
def command(folder, tmp_path):
    return "run", small_case(tmp_path), "-o", folder, *TINY


def signal_during_set_up(monkeypatch, number):
    set_up = Solver.__init__

    def signalled(*arguments, **options):
        signal.raise_signal(number)
        set_up(*arguments, **options)

    monkeypatch.setattr(Solver, "__init__", signalled)


def go_unstable(*_):
    raise Unstable("on purpose")


@pytest.mark.parametrize("flag", ["--resume", "--overwrite"])
@pytest.mark.parametrize("cause", ["on purpose", "more time"])
def test_a_job_that_gains_no_step_fails_and_changes_no_file(cause, flag, command, folder, monkeypatch, capsys):
    (folder / "snapshot-0002.h5").write_text("damaged")
    before = contents(folder)
    if cause == "on purpose":
        monkeypatch.setattr(Solver, "step", go_unstable)
    else:
        signal_during_set_up(monkeypatch, signal.SIGTERM)
    assert cli(*command, flag) == 1
    assert cause in capsys.readouterr().err
    assert contents(folder) == before


@pytest.mark.parametrize("name", ["run", "converge"])
@pytest.mark.parametrize(("number", "status", "steps"), [(signal.SIGUSR1, 75, 1), (signal.SIGTERM, 1, 0)])
def test_only_a_job_that_gains_a_step_asks_to_be_requeued(name, number, status, steps, tmp_path, monkeypatch):
    signal_during_set_up(monkeypatch, number)
    options = ("--resume",) if name == "run" else ("--points", 8, 10, 12)
    assert cli(name, small_case(tmp_path), "-o", tmp_path / "out", *options, *TINY) == status
    (table,) = tmp_path.rglob("diagnostics.csv")
    assert parakin.open_run(table.parent).diagnostics["step"][-1] == steps


def test_the_python_call_returns_when_it_gains_nothing(tmp_path, monkeypatch):
    signal_during_set_up(monkeypatch, signal.SIGINT)
    result = parakin.run(case(8, 4), tmp_path)
    assert (result.finished, result.steps_gained) == (False, 0)


def test_a_study_that_finishes_a_grid_has_gained_and_begins_no_other(tmp_path, monkeypatch):
    signal_during_set_up(monkeypatch, signal.SIGUSR1)
    assert cli("converge", small_case(tmp_path), "-o", tmp_path, "--points", 8, 10, 12, *TINY, "time.end=0.1") == 75
    assert [path.name for path in tmp_path.glob("points-*")] == ["points-8"]


@pytest.mark.parametrize("change", ["initial.type=beams", "time.end=1"])
def test_a_run_whose_snapshots_have_been_moved_is_not_started_again(change, command, folder):
    for path in numbered(folder, "snapshot"):
        path.unlink()
    before = contents(folder)
    assert cli(*command, change, "--resume") == 2
    assert contents(folder) == before


@pytest.mark.parametrize("flag", ["--resume", "--overwrite"])
@pytest.mark.parametrize(
    "name", ["diagnostics.csv", "summary.json", "snapshots.xdmf", "snapshot-0007.h5", "history-0007.h5"]
)
def test_a_users_file_with_a_runs_name_is_kept(name, flag, command, folder, capsys):
    if name.endswith(".h5"):
        h5py.File(folder / name, "w").close()
    else:
        (folder / name).write_text("mine\n")
    before = contents(folder)
    assert cli(*command, flag) == 2
    assert name in capsys.readouterr().err
    assert contents(folder) == before


def test_a_users_column_in_the_diagnostics_is_kept(command, folder):
    table = folder / "diagnostics.csv"
    table.write_text(table.read_text().replace("\n", ",mine\n"))
    before = contents(folder)
    assert cli(*command, "--resume") == 2
    assert contents(folder) == before


@pytest.mark.parametrize("edited", [False, True])
@pytest.mark.parametrize("released", [False, True])
def test_a_stored_case_follows_the_run_until_the_user_edits_it(released, edited, half, tmp_path):
    stored = shutil.copytree(RELEASED / "run" if released else half, tmp_path / "run") / "case.toml"
    stored.write_text(text := stored.read_text() + "# my note\n" * edited)
    assert cli("run", stored, "-o", stored.parent, "--resume", "--set", "time.end=0.625") == 0
    assert stored.read_text() == text if edited else parakin.load_case(stored).time.end == 0.625


def test_a_released_run_keeps_its_rows(tmp_path):
    old = parakin.open_run(RELEASED / "run").diagnostics
    parakin.run(RELEASED / "case.toml", shutil.copytree(RELEASED / "run", tmp_path / "run"), resume=True)
    new, count = parakin.open_run(tmp_path / "run").diagnostics, len(old["step"])
    later_columns = {"local_evaluations": [0] * count, "coarsening": [1] * count}
    assert all(list(new[name][:count]) == list((later_columns | dict(old))[name]) for name in new)
    assert len(new["step"]) > count


def test_overwrite_takes_the_old_figures_and_leaves_the_users(command, folder):
    (mark := PngImagePlugin.PngInfo()).add_text("Software", "parakin")
    for name in (
        "comparison-radial.png",
        "comparison-wave.png",
        "overview.png",
        "overview-kept.png",
        "comparison-with-theory.png",
    ):
        Image.new("L", (1, 1)).save(folder / name, pnginfo=mark)
    Image.new("L", (1, 1)).save(folder / "entropy.png")
    (folder / ".notes.1.partial.txt").write_text("mine")
    assert cli(*command, "--overwrite") == 0
    assert sorted(path.name for path in folder.glob("*.png")) == [
        "comparison-with-theory.png",
        "entropy.png",
        "overview-kept.png",
    ]
    assert [path.name for path in folder.glob(".*")] == [".notes.1.partial.txt"]


@pytest.mark.parametrize("flags", [(), ("--resume",), ("--overwrite",)])
def test_the_figures_of_a_run_that_lies_elsewhere_stay(flags, tmp_path):
    (mark := PngImagePlugin.PngInfo()).add_text("Software", "parakin")
    Image.new("L", (1, 1)).save(tmp_path / "overview.png", pnginfo=mark)
    (tmp_path / "comparison.csv").write_text("run,error,noise\nother,0.1,0.01\n")
    before = contents(tmp_path)
    assert cli("run", small_case(tmp_path), "-o", tmp_path, *TINY, "time.end=0.125", *flags) == 0
    assert before.items() <= contents(tmp_path).items()


def test_resuming_a_finished_run_keeps_its_summary(command, folder):
    before = (folder / "summary.json").read_bytes()
    assert cli(*command, "time.end=0.5", "--resume") == 0
    assert (folder / "summary.json").read_bytes() == before
    assert cli(*command, "time.end=0.75", "--resume") == 0
    assert json.loads((folder / "summary.json").read_text())["time"] == 0.75


def test_a_run_keeps_the_cap_that_the_first_release_gave_it(tmp_path):
    (tmp_path / "stored.toml").write_text(parakin.load_case(small_case(tmp_path)).as_toml())
    command = "run", tmp_path / "stored.toml", "-o", tmp_path / "run", "--resume", *TINY
    assert cli(*command, "time.end=0.25", "scheme.mobility_cap=100") == 0
    assert cli(*command, "time.end=0.5", "scheme.mobility_cap=0") == 2
    assert cli(*command, "time.end=0.5") == 0
    run = parakin.open_run(tmp_path / "run")
    assert (run.times[-1], run.case.scheme.mobility_cap) == (0.5, 100)


def test_a_file_set_aside_never_takes_the_place_of_another(command, folder):
    for text in ("first", "second"):
        (folder / "snapshot-0002.h5").write_text(text)
        assert cli(*command, "time.end=0.5", "--resume") == 0
    assert sorted(path.read_text() for path in folder.glob("*.damaged")) == ["first", "second"]


@pytest.mark.parametrize("failures", [1, 100])
def test_a_failed_read_is_not_damage(failures, command, folder, monkeypatch, capsys):
    def failing(attributes, name, left=[failures]):  # noqa: B006
        if name == "seal" and left[0]:
            left[0] -= 1
            raise KeyError("Unable to open attribute (file read failed: errno = 5, error message = 'I/O error')")
        return get(attributes, name)

    get, before = h5py.AttributeManager.__getitem__, contents(folder)
    monkeypatch.setattr(h5py.AttributeManager, "__getitem__", failing)
    assert cli(*command, "--resume") == 1
    assert "damaged" not in capsys.readouterr().err
    assert contents(folder) == before


@pytest.mark.parametrize(
    "arguments",
    [
        ("run", "--overwrite", "--set", "initial.type=file", "initial.file=absent.npy"),
        ("converge", "--points", 8, 10, "--threads", 0),
        ("scale", "--ranks", 1, "--launcher", "absent"),
    ],
    ids=lambda arguments: arguments[0],
)
def test_bad_input_makes_no_folder_and_changes_none(arguments, folder, tmp_path):
    source = small_case(tmp_path)
    before = contents(tmp_path)
    for output in (folder, tmp_path / "new/deep"):
        assert cli(arguments[0], source, "-o", output, *arguments[1:]) == 2
        assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["scaling.csv", "scaling.png"])
def test_scale_keeps_a_users_file(name, tmp_path):
    (tmp_path / name).write_text("mine")
    assert cli("scale", "gmm", "-o", tmp_path, "--ranks", 1, "--overwrite", "--set", "grid.points=8") == 2
    assert contents(tmp_path) == {tmp_path / name: b"mine"}


def test_the_lock_is_a_posix_lock_that_outlasts_another_threads_attempt(tmp_path, monkeypatch):
    def enter():
        with lock.locked(tmp_path / "same/..", MPI.COMM_SELF):
            pass

    monkeypatch.setattr(lock, "PATIENCE_SECONDS", 0)
    (tmp_path / "same").mkdir()
    probe = "import fcntl; fcntl.lockf(open('.lock', 'a'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    with lock.locked(tmp_path, MPI.COMM_SELF), ThreadPoolExecutor(1) as pool:
        assert "in use" in str(pool.submit(enter).exception())
        assert (
            b"BlockingIOError"
            in subprocess.run([sys.executable, "-c", probe], cwd=tmp_path, capture_output=True).stderr
        )
    enter()
    assert os.listdir(tmp_path) == ["same"]


def test_the_lock_and_the_flock_of_the_first_release_exclude_each_other(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "PATIENCE_SECONDS", 0)
    with (tmp_path / ".lock").open("a") as released:
        fcntl.flock(released, fcntl.LOCK_EX)
        with pytest.raises(parakin.InputError, match="in use"), lock.locked(tmp_path, MPI.COMM_SELF):
            pass
        fcntl.flock(released, fcntl.LOCK_UN)
        with lock.locked(tmp_path, MPI.COMM_SELF), pytest.raises(BlockingIOError):
            fcntl.flock(released, fcntl.LOCK_EX | fcntl.LOCK_NB)


def test_a_job_does_not_lock_itself_out_where_the_two_kinds_of_lock_are_one(tmp_path, monkeypatch):
    def take(kind, _, operation):
        if operation == fcntl.LOCK_UN:
            held.discard(kind)
        elif held - {kind}:
            raise OSError(errno.EAGAIN, "held")
        else:
            held.add(kind)

    held = set()
    for kind in ("lockf", "flock"):
        monkeypatch.setattr(fcntl, kind, partial(take, kind))
    with lock.locked(tmp_path, MPI.COMM_SELF):
        assert len(held) == 1


def test_a_file_system_without_locks_gets_a_warning(command, monkeypatch, caplog):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "lockf", unsupported)
    assert cli(*command, "--resume") == 0
    assert "cannot be locked" in caplog.text


@pytest.mark.parametrize("unit", [1e-15, 1.0, 1e15])
def test_a_snapshot_is_found_by_its_time_in_any_units(unit, tmp_path):
    run = Run(tmp_path, None, [Snapshot(tmp_path, n * unit) for n in range(3)])
    assert [run.at(time * unit).time for time in (1e-16, 1 + 1e-9)] == [0, unit]
    with pytest.raises(parakin.InputError, match="no snapshot"):
        run.at(1.4 * unit)
