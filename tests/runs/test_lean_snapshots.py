"""A run whose snapshots between the ends are planes or single precision resumes from whole states alone."""

import shutil

import h5py
import numpy as np
import pytest
from helpers import case, contents, last_f, relative

import parakin
from parakin.plots.run import run_figures
from parakin.runs.recorder import Recorder
from parakin.storage.trajectory import write_trajectory

TIMES = [0, 0.25, 0.5, 0.75, 1]
WHOLE = case(12, 4, "bimaxwellian", time={"end": 1.0, "tolerance": 1e-5}, output={"every": 0.25})
MIDDLE = np.s_[:, :, 6]


def lean(between="planes", **changes):
    keys = {key.replace("__", "."): value for key, value in changes.items()}
    return parakin.load_case(WHOLE, {"output.between": between} | keys)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for between in ("whole", "single", "planes"):
        parakin.run(lean(between), folder / between)
    return folder


@pytest.fixture
def killed(runs, tmp_path):
    """A run that was killed before its last snapshot, with no checkpoint."""
    ignored = shutil.ignore_patterns("*-0004.h5", "summary.json")
    return shutil.copytree(runs / "planes", tmp_path / "run", ignore=ignored)


def assert_as_unbroken(folder, runs, holds=("whole", "planes", "planes", "planes", "whole")):
    run = parakin.open_run(folder)
    unbroken = parakin.open_run(runs / "whole")
    assert list(run.times) == TIMES
    assert [snapshot.path.name for snapshot in run.snapshots] == [f"snapshot-000{n}.h5" for n in range(5)]
    assert tuple(snapshot.holds for snapshot in run.snapshots) == holds
    assert list(run.diagnostics["step"]) == list(unbroken.diagnostics["step"])
    assert relative(run.at(0.75)[MIDDLE], unbroken.at(0.75)[MIDDLE]) < 1e-7
    assert relative(last_f(folder), last_f(runs / "whole")) < 1e-13


def stop_at(time, folder):
    while parakin.run(lean(), folder, resume=True, wall_time=0).time < time:
        pass


@pytest.mark.parametrize("between", ["planes", "single"])
def test_a_killed_run_goes_back_to_its_last_whole_state(between, killed, runs):
    parakin.run(lean(between), killed, resume=True)
    assert_as_unbroken(killed, runs, ("whole", between, between, between, "whole"))


def test_the_snapshots_that_a_job_has_yet_to_write_again_go_with_their_rows(killed):
    result = parakin.run(lean(), killed, resume=True, wall_time=0)
    assert parakin.open_run(killed).times.max() <= result.time < 0.5


def test_a_run_that_stops_after_every_step_loses_nothing(runs, tmp_path):
    stop_at(1, tmp_path)
    assert_as_unbroken(tmp_path, runs)


def test_checkpoints_are_written_when_every_step_ends_at_a_snapshot(tmp_path, monkeypatch):
    monkeypatch.setattr(Recorder, "drop_checkpoints", lambda self, keep: None)
    result = parakin.run(lean(time__end=3e-4, output__every=1e-4, output__checkpoint_seconds=1e-9), tmp_path)
    assert (result.steps, len(list(tmp_path.glob("checkpoint-*")))) == (3, 2)


def test_a_run_that_is_told_to_end_at_its_planes_stores_the_whole_f_there(runs, tmp_path):
    stop_at(0.5, tmp_path)
    parakin.run(lean(time__end=0.5), tmp_path, resume=True)
    assert relative(last_f(tmp_path), parakin.open_run(runs / "whole").at(0.5)[...]) < 1e-13
    parakin.run(lean(), tmp_path, resume=True)
    assert_as_unbroken(tmp_path, runs, ("whole", "planes", "whole", "planes", "whole"))


def test_a_lost_history_is_recomputed_past_the_planes(runs, tmp_path):
    parakin.run(lean(time__end=0.75), tmp_path)
    (tmp_path / "history-0003.h5").unlink()
    parakin.run(lean(), tmp_path, resume=True)
    assert_as_unbroken(tmp_path, runs, ("whole", "planes", "planes", "whole", "whole"))


@pytest.mark.parametrize("number", [0, 2])
def test_a_damaged_snapshot_is_set_aside_and_written_again(number, killed, runs):
    (killed / f"snapshot-000{number}.h5").write_text("damaged")
    parakin.run(lean(), killed, resume=True)
    assert (killed / f"snapshot-000{number}.h5.damaged").exists()
    assert_as_unbroken(killed, runs)


def test_single_precision_cannot_pass_for_the_whole_f(runs, tmp_path):
    folder = shutil.copytree(runs / "single", tmp_path / "run", ignore=shutil.ignore_patterns("*-0004.h5"))
    with h5py.File(folder / "snapshot-0003.h5", "a") as file:
        del file.attrs["holds"]
    parakin.run(lean("single"), folder, resume=True)
    assert_as_unbroken(folder, runs, ("whole", "single", "single", "single", "whole"))


@pytest.mark.parametrize("change", [{"time__end": 0.5}, {"output__every": 0.5}])
def test_a_case_that_would_drop_stored_planes_is_refused(change, killed):
    before = contents(killed)
    with pytest.raises(parakin.InputError, match=r"would drop snapshot-0003.h5, of t = 0.75"):
        parakin.run(lean(**change), killed, resume=True)
    assert contents(killed) == before


def test_a_folder_of_planes_alone_is_drawn_but_not_resumed(killed):
    (killed / "snapshot-0000.h5").unlink()
    before = contents(killed)
    with pytest.raises(parakin.InputError, match="none of its snapshots holds the whole f"):
        parakin.run(lean(), killed, resume=True)
    assert contents(killed) == before
    figures = run_figures(killed)
    assert "slices.png" in figures
    assert "radial.png" not in figures


@pytest.mark.parametrize("index", [np.s_[...], np.s_[:, :, 5], np.s_[:, :, 6:7], 0])
def test_a_read_beyond_the_planes_says_which_there_are(index, runs):
    with pytest.raises(parakin.InputError, match=r"only these planes .*\[6, :, :\], \[:, 6, :\], \[:, :, 6\]$"):
        parakin.open_run(runs / "planes").at(0.5)[index]


def test_a_drifting_plasma_keeps_the_plane_through_its_mean_too(tmp_path):
    beam = {"type": "maxwellian", "temperature": 0.1, "drift": [0, 0, 1.0]}
    parakin.run(case(20, 5, beam, time={"end": 0.02}, output={"every": 0.01, "between": "planes"}), tmp_path)
    with h5py.File(tmp_path / "snapshot-0001.h5") as file:
        assert [list(file[f"planes_{axis}/{axis}"]) for axis in ("vx", "vy", "vz")] == [[0], [0], [0, 1]]
    assert parakin.open_run(tmp_path).at(0.01)[10, 10, 14] == pytest.approx((2 * np.pi * 0.1) ** -1.5, rel=0.01)


@pytest.mark.parametrize("mass", [1e-45, 1e45])
def test_an_f_beyond_the_range_of_single_precision_stays_double(mass, tmp_path):
    parakin.run(lean("single", initial__mass=mass, kernel__coefficient=0.03 / mass, time__end=0.5), tmp_path)
    assert parakin.open_run(tmp_path).at(0.25)[...].sum() / 27 == pytest.approx(mass, rel=1e-6, abs=0)


def test_single_precision_serves_as_a_start_and_planes_do_not(runs):
    def start_from(between):
        return WHOLE | {"initial": {"type": "file", "file": str(runs / between / "snapshot-0002.h5")}}

    with parakin.Simulation(start_from("single")) as simulation:
        assert relative(simulation.f, parakin.open_run(runs / "whole").at(0.5)[...]) < 1e-7
    with pytest.raises(parakin.InputError, match="holds only planes"):
        parakin.Simulation(start_from("planes"))


def test_a_study_refuses_before_it_runs(tmp_path):
    with pytest.raises(parakin.InputError, match=r"output\.between"):
        parakin.converge(lean("single"), [10, 12, 14], tmp_path / "study")
    assert not (tmp_path / "study").exists()


def test_a_comparison_takes_single_precision_and_leaves_planes_out(runs, tmp_path, caplog):
    rng = np.random.default_rng(0)
    frames = [(time, rng.normal(0, 0.3 + time / 10, (2000, 3))) for time in (0, 0.5, 1)]
    write_trajectory(tmp_path / "md.h5", frames, {})
    whole, single, planes = (
        parakin.compare([runs / between], tmp_path / "md.h5", tmp_path, figures=False)
        for between in ("whole", "single", "planes")
    )
    assert list(single.errors.values()) == pytest.approx(list(whole.errors.values()), rel=1e-5)
    assert (single.times, planes.times) == ([0.5, 1], [1])
    assert "only planes of f at some times" in caplog.text
