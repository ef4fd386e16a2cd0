"""A user's own start and quantities: what is stored, what is refused, and what survives a failure."""

import json
import shutil
import traceback

import numpy as np
import pint
import pytest
from helpers import case, contents, last_f, relative
from hypothesis import given, settings
from hypothesis import strategies as st

import parakin
from parakin.runs.recorder import Recorder

TINY = case(14, 4.0, "bimaxwellian", {"coefficient": 0.03}, time={"end": 0.3}, output={"every": 0.1})
TIMES = [0, 0.1, 0.2, 0.3]


def lopsided(vx, vy, vz):
    return np.exp(-(vx**2 + vy**2 + vz**2 + 0.5 * vx * vy) / 0.25)


def tail(simulation):
    vx, _, _ = simulation.velocities
    return {"vx4": (simulation.integrate(vx**4 * simulation.f), "n_ref v_ref4")}


def failing_at(time):
    def observe(simulation):
        if simulation.time == time:
            raise ZeroDivisionError("mine")
        return tail(simulation)

    return observe


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    parakin.run(TINY, folder, start=lopsided, observe=tail)
    return folder


@pytest.fixture
def copy(unbroken, tmp_path):
    return shutil.copytree(unbroken, tmp_path / "copy")


def assert_like(folder, unbroken):
    run = parakin.open_run(folder)
    assert list(run.observed["time"]) == list(run.times) == TIMES
    assert relative(run.observed["vx4"], parakin.open_run(unbroken).observed["vx4"]) < 1e-12
    assert relative(last_f(folder), last_f(unbroken)) < 1e-12


def test_the_first_row_is_the_moment_of_the_start(unbroken):
    covariance = np.linalg.inv(np.array([[2, 0.5, 0], [0.5, 2, 0], [0, 0, 2]]) / 0.25)
    mass = np.sqrt(np.linalg.det(2 * np.pi * covariance))
    observed = parakin.open_run(unbroken).observed
    assert list(observed) == ["time", "vx4"] and list(observed["time"]) == TIMES
    assert observed["vx4"][0] == pytest.approx(3 * covariance[0, 0] ** 2 * mass, rel=1e-3)


@pytest.mark.parametrize(("time", "between"), [(0.1, "whole"), (0.2, "planes"), (0.3, "whole")])
def test_after_an_exception_the_run_resumes_with_every_row(time, between, unbroken, tmp_path):
    loaded = parakin.load_case(TINY, {"output.between": between})
    with pytest.raises(ZeroDivisionError) as raised:
        parakin.run(loaded, tmp_path, start=lopsided, observe=failing_at(time))
    shown = "".join(traceback.format_exception(raised.value))
    assert 'raise ZeroDivisionError("mine")' in shown and f"at t = {time}, is kept" in shown
    assert not (tmp_path / "summary.json").exists()
    result = parakin.run(loaded, tmp_path, start=lopsided, observe=tail, resume=True)
    assert result.finished and result.steps_gained < result.steps
    assert_like(tmp_path, unbroken)


@settings(max_examples=4)
@given(snapshots=st.integers(1, 4), extra_bytes=st.integers(0, 60))
def test_no_row_is_lost_or_doubled_wherever_a_kill_cuts_the_table(snapshots, extra_bytes, unbroken, tmp_path_factory):
    folder = shutil.copytree(unbroken, tmp_path_factory.mktemp("killed") / "run")
    for path in [folder / "summary.json", *sorted(folder.glob("snapshot-*"))[snapshots:]]:
        path.unlink()
    lines = (folder / "observed.csv").read_text().splitlines(keepends=True)
    certain = len("".join(lines[: max(2, snapshots)]))  # the rows before the last snapshot's own, or the first
    (folder / "observed.csv").write_text("".join(lines)[: certain + extra_bytes])
    parakin.run(TINY, folder, observe=tail, resume=True)
    assert_like(folder, unbroken)


def test_a_failure_just_before_a_row_is_written_loses_nothing(unbroken, tmp_path, monkeypatch):
    store = Recorder.observation

    def full_disk(self, observation):
        if observation.row["time"] == 0.2:
            raise parakin.RunError("no room")
        store(self, observation)

    with monkeypatch.context() as patch, pytest.raises(parakin.RunError, match="no room"):
        patch.setattr(Recorder, "observation", full_disk)
        parakin.run(TINY, tmp_path, start=lopsided, observe=tail)
    parakin.run(TINY, tmp_path, observe=tail, resume=True)
    assert_like(tmp_path, unbroken)


@pytest.mark.parametrize(
    ("observe", "message"),
    [
        ("tail", "function of one argument"),
        (lambda: {"one": 1}, "function of one argument"),
        (lambda simulation: 1.0, "should return a dictionary"),
        (lambda simulation: {"f": simulation.f}, 'several values as "f"'),
        (lambda simulation: {"z": 1j}, "real number"),
        (lambda simulation: {"z": "1.0"}, "real number"),
        (lambda simulation: {4: 1.0}, "the key 4"),
        (lambda simulation: {"a\nb": 1.0}, "on one line"),
        (lambda simulation: {"time": 7.0}, "choose another name"),
        (lambda simulation: simulation.advance(1.0), "cannot call advance"),
        (lambda simulation: simulation.step(1.0), "cannot call step"),
        (lambda simulation: simulation.close(), "cannot call close"),
    ],
)
def test_a_wrong_function_is_refused_before_an_earlier_run_is_touched(observe, message, copy):
    before = contents(copy)
    with pytest.raises(parakin.InputError, match=message):
        parakin.run(TINY, copy, observe=observe, overwrite=True)
    assert contents(copy) == before


@pytest.mark.parametrize(
    ("later", "message"), [({"other": 1.0}, '"other", but earlier "vx4"'), ({"vx4": (1.0, "m")}, 'in "m", but earlier')]
)
def test_names_and_units_must_stay(later, message, unbroken, tmp_path):
    def observe(simulation):
        return later if simulation.time > 0.1 else tail(simulation)

    with pytest.raises(parakin.InputError, match=message):
        parakin.run(TINY, tmp_path, start=lopsided, observe=observe)
    parakin.run(TINY, tmp_path, observe=tail, resume=True)
    assert_like(tmp_path, unbroken)


def test_odd_names_orders_and_values_are_kept(tmp_path, caplog):
    metres = pint.UnitRegistry().m

    def observe(simulation):
        time = simulation.time
        row = {"a, $b": np.float32(2), "-1": np.array([time]), "gap": np.nan, "energy": True, "size": 3 * metres}
        return dict(reversed(row.items())) if time else row

    parakin.run(TINY, tmp_path, observe=observe)
    run = parakin.open_run(tmp_path)
    assert list(run.observed["a, $b"]) == [2] * 4 and list(run.observed["-1"]) == TIMES
    assert np.isnan(run.observed["gap"]).all() and caplog.text.count('no finite "gap"') == 1
    dataset = run.to_xarray()
    assert list(dataset["observed.energy"]) == [1] * 4 and dataset["size"].units == "m"
    assert dataset["energy"][0] == run.diagnostics["energy"][0]


def test_arrays_may_be_kept_but_the_simulation_may_not(tmp_path):
    kept = []
    parakin.run(TINY, tmp_path, observe=lambda simulation: kept.append((simulation, simulation.f)))
    for (_, f), snapshot in zip(kept, parakin.open_run(tmp_path).snapshots, strict=True):
        assert np.array_equal(f, snapshot[...])
    with pytest.raises(parakin.InputError, match="only during its call"):
        kept[0][0].gather()


def test_a_resumed_run_that_works_on_part_of_its_box_shows_the_whole(tmp_path):
    wide = parakin.load_case(TINY, {"grid.points": 40, "grid.length": 12.0, "time.end": 0.2})
    seen = []
    parakin.run(wide, tmp_path, wall_time=1e-9)
    parakin.run(wide, tmp_path, resume=True, observe=lambda simulation: seen.append(simulation.f))
    assert parakin.plan(wide, 1).reached[1] < 40
    assert np.array_equal(seen[-1], last_f(tmp_path))


def test_resuming_with_another_start_is_refused(copy):
    before = contents(copy)
    with pytest.raises(parakin.InputError, match="began from another start"):
        parakin.run(TINY, copy, start=lambda vx, vy, vz: lopsided(-vx, vy, vz), resume=True)
    assert contents(copy) == before


def test_a_start_in_place_of_a_file_resumes(unbroken, tmp_path):
    loaded = parakin.load_case(TINY, {"initial.type": "file", "initial.file": unbroken / "snapshot-0003.h5"})
    assert not parakin.run(loaded, tmp_path, start=lopsided, wall_time=1e-9).finished
    parakin.run(loaded, tmp_path, start=lopsided, resume=True)
    assert relative(last_f(tmp_path), last_f(unbroken)) < 1e-12


def test_resuming_without_the_function_warns_and_keeps_the_rows(copy, caplog):
    parakin.run(parakin.load_case(TINY, {"time.end": 0.4}), copy, resume=True)
    assert "gets no rows after t = 0.3" in caplog.text
    assert list(parakin.open_run(copy).observed["time"]) == TIMES
    assert json.loads((copy / "units.json").read_text())["tables"]["observed.csv"]["vx4"] == "n_ref v_ref4"


def test_a_damaged_table_is_set_aside(copy, caplog):
    (copy / "observed.csv").write_text("time,vx4\n0.0,one\n")
    parakin.run(parakin.load_case(TINY, {"time.end": 0.4}), copy, observe=tail, resume=True)
    assert "no rows from before t = 0.3" in caplog.text and (copy / "observed.csv.damaged").exists()
    assert list(parakin.open_run(copy).observed["time"]) == [0.3, 0.4]


def test_overwriting_drops_the_old_rows_but_never_a_users_file(copy):
    parakin.run(TINY, copy, overwrite=True)
    with pytest.raises(parakin.InputError, match="has no observed"):
        _ = parakin.open_run(copy).observed
    (copy / "observed.csv").write_text("time,measured\n0,1\n")
    with pytest.raises(parakin.InputError, match="not replaced"):
        parakin.run(TINY, copy, overwrite=True, observe=tail)
    parakin.run(TINY, copy, overwrite=True)
    assert (copy / "observed.csv").read_text() == "time,measured\n0,1\n"


def test_save_replaces_a_snapshot_and_no_other_file(tmp_path):
    (tmp_path / "notes.h5").write_text("mine")
    with parakin.Simulation(TINY) as simulation:
        simulation.save(tmp_path / "now.h5")
        simulation.advance(0.1)
        simulation.save(tmp_path / "now.h5")
        with pytest.raises(parakin.InputError, match="not a snapshot"):
            simulation.save(tmp_path / "notes.h5")
    assert list(parakin.open_run(tmp_path / "now.h5").times) == [0.1]
    assert [path.name for path in parakin.plot(tmp_path / "now.h5")] == ["now.png"]
