"""What a run stores, and carrying on from it."""

import shutil
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
import xarray
from helpers import case, cli, last_f, relative, small_case, write_random_kernel

import parakin
from parakin.runs.folder import numbered
from parakin.simulation.solver import Solver
from parakin.stepping.base import Unstable
from parakin.storage.snapshot import FORMAT_VERSION


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    parakin.run(small_case(folder), folder / "run")
    return folder / "run"


@pytest.fixture
def copy(unbroken, tmp_path):
    return shutil.copytree(unbroken, tmp_path / "run")


def assert_same_run(folder, expected):
    found, expected = parakin.open_run(folder), parakin.open_run(expected)
    assert list(found.times) == list(expected.times)
    assert relative(found.snapshots[-1][...], expected.snapshots[-1][...]) < 1e-12
    for column in ("step", "time", "entropy"):
        assert found.diagnostics[column] == pytest.approx(expected.diagnostics[column], rel=1e-12)


def test_snapshots_agree_with_the_diagnostics(unbroken):
    run = parakin.open_run(unbroken)
    assert list(run.times) == [0, 0.25, 0.5, 0.75, 1]
    assert list(run.diagnostics["step"]) == list(range(len(run.diagnostics["step"])))
    with h5py.File(unbroken / "snapshot-0004.h5") as file:
        assert (file.attrs["format"], file.attrs["version"], file.attrs["time"]) == ("parakin-snapshot", 1, 1)
        f, v, floor = file["f"][...], file["f"].dims[2][0][:], file.attrs["floor"]
    assert v == pytest.approx((np.arange(14) - 7) * 4 / 14)
    x, volume = np.maximum(f, 0) + floor, (4 / 14) ** 3
    assert run.diagnostics["entropy"][-1] == pytest.approx(-volume * (x * np.log(x)).sum(), rel=1e-14)
    square = v[:, None, None] ** 2 + v[:, None] ** 2 + v**2
    assert run.diagnostics["energy"][-1] == pytest.approx(volume * (square * f).sum() / 2, rel=1e-14)


def test_snapshots_open_in_xarray_with_named_coordinates(unbroken):
    with xarray.open_dataset(unbroken / "snapshot-0002.h5", engine="h5netcdf") as data:
        assert data.f.dims == ("vx", "vy", "vz")
        assert data.f.sel(vx=0, vy=0, vz=0) == parakin.open_run(unbroken).at(0.5)[7, 7, 7]


def test_the_xdmf_index_lists_every_snapshot(unbroken):
    root = ElementTree.parse(unbroken / "snapshots.xdmf")
    assert [float(time.get("Value")) for time in root.iter("Time")] == [0, 0.25, 0.5, 0.75, 1]
    assert [field[0].text for field in root.iter("Attribute")] == [f"snapshot-000{n}.h5:/f" for n in range(5)]


def test_resume_accepts_a_later_end_and_the_stored_case(unbroken, tmp_path):
    assert cli("run", small_case(tmp_path), "-o", tmp_path / "a:b c", "--resume", "--set", "time.end=0.5") == 0
    assert cli("run", tmp_path / "a:b c/case.toml", "-o", tmp_path / "a:b c", "--resume", "--set", "time.end=1") == 0
    assert_same_run(tmp_path / "a:b c", unbroken)


def test_a_snapshot_alone_is_enough_to_resume_from(unbroken, tmp_path):
    (tmp_path / "run").mkdir()
    shutil.copy(unbroken / "snapshot-0002.h5", tmp_path / "run")
    parakin.run(small_case(tmp_path), tmp_path / "run", resume=True)
    assert relative(last_f(tmp_path / "run"), last_f(unbroken)) < 1e-12


@pytest.mark.parametrize(
    "change", ["kernel.coefficient=1", "grid.points=16", "initial.mass=2", "scheme.mobility_cap=9", "time.end=0.5"]
)
def test_resume_refuses_changed_physics_and_touches_nothing(change, copy, capsys):
    before = {path: path.read_bytes() for path in copy.iterdir()}
    assert cli("run", copy / "case.toml", "-o", copy, "--resume", "--set", change) == 2
    assert change.split("=")[0] in capsys.readouterr().err
    assert before == {path: path.read_bytes() for path in copy.iterdir()}


def test_resume_knows_a_kernel_by_its_content(tmp_path):
    kernel = write_random_kernel(tmp_path / "k.h5", ["g0"])
    parakin.run(case(8, 4, kernel=kernel, time={"end": 0.1}), tmp_path / "run")
    moved = case(8, 4, kernel=kernel.rename(tmp_path / "moved.h5"), time={"end": 0.2})
    assert parakin.run(moved, tmp_path / "run", resume=True).time == 0.2
    write_random_kernel(tmp_path / "moved.h5", ["g1"])
    with pytest.raises(parakin.InputError, match=r"kernel\.file"):
        parakin.run(moved, tmp_path / "run", resume=True)


def flip_a_bit_of_f(path):
    with h5py.File(path) as file:
        at = file["f"].id.get_offset() + 5000
    data = bytearray(path.read_bytes())
    data[at] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    "damage",
    [flip_a_bit_of_f, lambda path: path.write_bytes(path.read_bytes()[:9000]), lambda path: path.write_text("")],
)
def test_a_damaged_newest_file_falls_back_with_a_warning(damage, copy, unbroken, caplog):
    damage(copy / "snapshot-0004.h5")
    with (copy / "diagnostics.csv").open("a") as file:
        file.write("99,1.2")
    parakin.run(copy / "case.toml", copy, resume=True)
    assert "snapshot-0004.h5: damaged" in caplog.text
    assert_same_run(copy, unbroken)


def test_a_newer_snapshot_is_refused_and_kept(copy):
    with h5py.File(copy / "snapshot-0004.h5", "a") as file:
        file.attrs["version"] = FORMAT_VERSION + 1
    with pytest.raises(parakin.InputError, match="upgrade"):
        parakin.run(copy / "case.toml", copy, resume=True)
    assert (copy / "snapshot-0004.h5").exists()


def test_a_users_own_case_file_is_not_replaced(tmp_path):
    own = small_case(tmp_path).rename(tmp_path / "case.toml")
    text, arguments = own.read_bytes(), ("run", own, "-o", tmp_path, "--set", "grid.points=12", "time.end=0.25")
    for flags, status in [((), 2), (("--resume",), 0), (("--overwrite",), 0), (("time.end=0.5", "--resume"), 0)]:
        assert cli(*arguments, *flags) == status
        assert own.read_bytes() == text
    assert list(parakin.open_run(tmp_path).times) == [0, 0.25, 0.5]


def test_an_unstable_run_keeps_its_last_good_state(tmp_path, capsys):
    arguments = "run", small_case(tmp_path), "-o", tmp_path / "run", "--set", "time.end=40", "output.every=40"
    assert cli(*arguments, "time.method=euler", "time.step=3") == 1
    assert "lower time.step" in capsys.readouterr().err.splitlines()[-1]
    with h5py.File(numbered(tmp_path / "run", "checkpoint")[-1]) as file:
        assert file["f"][...].sum() * (4 / 14) ** 3 == pytest.approx(1, abs=1e-13)
        assert file.attrs["time"] == parakin.open_run(tmp_path / "run").diagnostics["time"][-1]
    assert (np.diff(parakin.open_run(tmp_path / "run").diagnostics["entropy"]) > -1e-6).all()

    kept = parakin.open_run(tmp_path / "run").diagnostics
    assert cli(*arguments, f"time.end={kept['time'][-1]}", "time.method=euler", "time.step=3", "--resume") == 0
    assert last_f(tmp_path / "run").min() == kept["min_f"][-1] and len(kept["time"]) > 1


def test_a_run_resumed_after_an_unstable_step_ends_where_an_unbroken_one_does(unbroken, tmp_path, monkeypatch):
    def step(solver, until):
        if solver.time > 0.5:
            raise Unstable("on purpose")
        return sound(solver, until)

    sound = Solver.step
    with monkeypatch.context() as patch:
        patch.setattr(Solver, "step", step)
        assert cli("run", small_case(tmp_path), "-o", tmp_path / "run") == 1
    steps = len(parakin.open_run(tmp_path / "run").diagnostics["step"]) - 1
    result = parakin.run(small_case(tmp_path), tmp_path / "run", resume=True)
    assert result.steps - result.steps_gained == steps
    assert_same_run(tmp_path / "run", unbroken)


def test_a_start_from_npy_is_used_as_it_is(tmp_path):
    values = np.asfortranarray(np.random.default_rng(0).random((9, 9, 9)))
    np.save(tmp_path / "f.npy", values)
    with parakin.Simulation(case(9, 4, {"type": "file", "file": str(tmp_path / "f.npy")})) as simulation:
        assert np.array_equal(simulation.f, values)


@pytest.mark.parametrize(("points", "length"), [(17, 6.0), (41, 6.0), (36, 5.0)])
def test_a_snapshot_starts_another_grid_with_its_invariants(points, length, tmp_path):
    start = {"type": "bimaxwellian", "anisotropy": 1.3, "drift": [0.2, 0, -0.1], "mass": 1.5}
    parakin.run(case(34, 6, start, time={"end": 1e-9}), tmp_path)
    regridded = case(points, length, {"type": "file", "file": str(tmp_path / "snapshot-0001.h5")})
    with parakin.Simulation(regridded) as found, parakin.Simulation(case(points, length, start)) as exact:
        assert relative(found.f, exact.f) < 1e-4
        for name in ("mass", "momentum_x", "momentum_y", "momentum_z", "energy"):
            assert found.diagnostics()[name] == pytest.approx(
                parakin.open_run(tmp_path).diagnostics[name][-1], abs=1e-14
            )


def test_a_run_from_a_snapshot_carries_the_onset_on(tmp_path):
    time = {"end": 1.0, "tolerance": 1e-6}
    parakin.run(case(12, 4, "beams", "ocp-fast", time=time, output={"every": 0.5}), tmp_path)
    second_half = case(12, 4, {"type": "file", "file": str(tmp_path / "snapshot-0001.h5")}, "ocp-fast", time=time)
    with parakin.Simulation(second_half) as simulation:
        simulation.advance(0.5)
        assert relative(simulation.f, last_f(tmp_path)) < 1e-4


def test_ending_at_a_checkpoint_stores_it_as_a_snapshot(tmp_path):
    stopped = parakin.run(small_case(tmp_path), tmp_path / "run", wall_time=0)
    parakin.run(parakin.load_case(tmp_path / "small.toml", {"time.end": stopped.time}), tmp_path / "run", resume=True)
    assert list(parakin.open_run(tmp_path / "run").times) == [0, stopped.time]


def test_with_every_snapshot_damaged_resume_still_checks_the_physics(copy, unbroken, caplog):
    for path in numbered(copy, "snapshot"):
        path.write_text("")
    assert cli("run", "bkw", "-o", copy, "--resume") == 2
    parakin.run(copy / "case.toml", copy, resume=True)
    assert "started afresh" in caplog.text
    assert_same_run(copy, unbroken)


def test_a_start_from_a_snapshot_is_checked_and_never_overwritten(copy, caplog):
    changes = {"initial.type": "file", "initial.file": str(copy / "snapshot-0001.h5")}
    with pytest.raises(parakin.InputError, match="would delete it"):
        parakin.run(parakin.load_case(copy / "case.toml", changes), copy, overwrite=True)
    for damaged in (False, True):
        parakin.Simulation(parakin.load_case(copy / "case.toml", changes)).close()
        assert ("does not match its checksum" in caplog.text) == damaged
        flip_a_bit_of_f(copy / "snapshot-0001.h5")
