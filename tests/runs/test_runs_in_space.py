import shutil

import h5py
import numpy as np
import pytest
import xarray
from helpers import cli, contents, history, last_f, line_case, relative, solved
from PIL import Image

import parakin
from parakin.plasma.growth import fitted_growth

CASE = line_case(5, 12, 0.3, initial__wave__amplitude=0.1)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    parakin.run(CASE, folder := tmp_path_factory.mktemp("line") / "run")
    return folder


@pytest.fixture
def broken(tmp_path, unbroken):
    """As a kill would leave it, with rows beyond its last snapshot."""
    shutil.copytree(unbroken, folder := tmp_path / "run")
    for name in ("snapshot-0002.h5", "summary.json"):
        (folder / name).unlink()
    return folder


def test_the_files_open_in_xarray_and_agree_with_each_other(unbroken):
    columns = parakin.open_run(unbroken).diagnostics
    with (
        xarray.open_dataset(unbroken / "snapshot-0002.h5") as snapshot,
        xarray.open_dataset(unbroken / "moments.h5") as moments,
    ):
        assert (snapshot.f.dims, moments.heat_flux.dims) == (("x", "vx", "vy", "vz"), ("time", "x"))
        assert list(moments.time) == list(columns["time"]) and list(snapshot.x) == list(CASE.space.positions)
        last, axes = moments.sel(time=1.0), ("vx", "vy", "vz")
        assert snapshot.f.sum(axes).values == pytest.approx(last.density.values)
        assert (snapshot.f * snapshot.vx).sum(axes).values == pytest.approx((last.density * last.flow_x).values)
        assert list(snapshot.electric_field) == list(last.electric_field)
        assert (moments.electric_field**2).mean("x").values / 2 == pytest.approx(columns["field_energy"])
        assert (snapshot.f * snapshot.vx**2).sum(axes).mean() < 2 * columns["energy"][-1] / 2.9
    assert columns["field_energy"][0] == pytest.approx(0.1**2 / 0.5**2 / 4)


def test_damaged_moments_are_set_aside_and_the_run_goes_on(broken, unbroken, caplog):
    with h5py.File(broken / "moments.h5") as file:
        place = file["heat_flux"].id.get_chunk_info(0).byte_offset
    with (broken / "moments.h5").open("r+b") as raw:
        raw.seek(place + 60)
        raw.write(b"rot")
    parakin.run(CASE, broken, resume=True)
    assert (broken / "moments.h5.damaged").exists() and "damaged" in caplog.text
    assert parakin.open_run(broken).moments["time"][[0, -1]].tolist() == [0.5, 1]
    assert relative(last_f(broken), last_f(unbroken)) < 1e-13


@pytest.mark.parametrize("option", ["resume", "overwrite"])
def test_a_users_own_moments_file_is_never_replaced(option, tmp_path):
    with h5py.File(tmp_path / "moments.h5", "w") as file:
        file["mine"] = 1
    before = contents(tmp_path)
    with pytest.raises(parakin.InputError, match=r"moments\.h5 is not a result"):
        parakin.run(CASE, tmp_path, **{option: True})
    assert contents(tmp_path) == before


def test_another_line_is_not_resumed(broken):
    with pytest.raises(parakin.InputError, match=r"space\.field was True"):
        parakin.run(parakin.load_case(CASE, {"space.field": False}), broken, resume=True)


def test_moments_at_a_chosen_interval_replace_those_of_an_earlier_run(broken):
    parakin.run(line_case(output__moments_every=0.2), broken, overwrite=True)
    assert parakin.open_run(broken).moments["time"].tolist() == [0, 0.2, 0.4, 0.5, 0.6, 0.8, 1]


def test_starts_from_a_function_an_array_and_files_agree(unbroken, tmp_path):
    def start(x, vx, vy, vz):
        return (1 + 0.1 * np.cos(x / 2)) * np.exp(-(vx**2 + vy**2 + vz**2) / 2) / (2 * np.pi) ** 1.5

    with parakin.Simulation(CASE, start=start) as simulation:
        np.save(tmp_path / "f.npy", first := simulation.f.copy())
        assert first == pytest.approx(start(simulation.positions, *simulation.velocities))
        assert simulation.integrate(first * np.cos(simulation.positions / 2)) == pytest.approx(0.05)
        assert simulation.integrate(1) == pytest.approx(12**3)
        simulation.advance(0.5)
    files = [
        line_case(5, 12, 0.3, initial__type="file", initial__file=path)
        for path in (tmp_path / "f.npy", unbroken / "snapshot-0000.h5")
    ]
    for found in (solved(CASE, 0.5, start=first), *(solved(case, 0.5) for case in files)):
        assert relative(found, simulation.f) < 1e-6


def test_plots(unbroken, tmp_path):
    names = {path.name for path in parakin.plot(unbroken, tmp_path)}
    assert names >= {"overview.png", "phase-space.png", "profiles.png", "field-energy.png", "conservation.png"}
    assert Image.open(tmp_path / "animation.gif").n_frames == 3
    assert parakin.plot(unbroken / "snapshot-0001.h5", tmp_path) == [tmp_path / "snapshot-0001.png"]


@pytest.mark.long
def test_a_study_in_cells_finds_the_order_of_streaming(tmp_path, capsys):
    keys = "kernel.coefficient=0", "grid.points=10", "initial.wave.amplitude=0.1", "time.end=1"
    assert cli("converge", "landau-damping", "--cells", 12, 18, 40, "-o", tmp_path, "--set", *keys) == 0
    assert "against 40 cells" in capsys.readouterr().out
    study = parakin.converge(parakin.load_case("landau-damping", keys), output=tmp_path, cells=[12, 18, 40])
    assert study.steps_gained == 0 and 5.5 < study.orders[-1]["l1"] < 7.5
    with pytest.raises(parakin.InputError, match="holds a study in cells"):
        parakin.converge(parakin.load_case("landau-damping", keys), [10, 12], tmp_path)


@pytest.mark.long
def test_a_study_in_points_finds_the_order_of_the_collisions(tmp_path):
    start = {"initial__type": "bimaxwellian", "initial__anisotropy": 1.5, "scheme__order": 4, "time__step": 0.25}
    study = parakin.converge(line_case(4, 16, 1.0, **start), [16, 20, 32], tmp_path)
    assert study.errors[-1]["l1"] < 2e-3 and study.orders[-1]["l1"] == pytest.approx(4, abs=0.7)


@pytest.mark.long
def test_a_weak_scaling_study_grows_the_cells(tmp_path):
    rows = parakin.scale(line_case(4, 10), [1, 2], tmp_path, weak=True, repeats=2).rows
    assert [(row["cells"], row["points"], row["steps"]) for row in rows] == [(4, 10, 2), (8, 10, 2)]
    assert rows[1]["efficiency"] == pytest.approx(rows[0]["seconds"] / rows[1]["seconds"])


def test_a_plan_divides_the_cells_first():
    assert parakin.plan(line_case(32, 32), 37).decomposition == "32 along x; 5 idle"
    assert parakin.plan(line_case(32, 32), 512).block == (1, 8, 8, 32)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial.wave.amplitude": -1}, "makes the density zero or negative"),
        ({"initial.wave": {"of": "temperature", "amplitude": 1.5}}, "makes the temperature zero or negative"),
        ({"initial.wave.mode": 4}, "8 cells cannot resolve mode 4"),
        ({"initial.wave.of": "pressure"}, "initial.wave.of is 'pressure'.*drift_z"),
        ({"initial.wave.amplitud": 1}, "did you mean 'amplitude'"),
        ({"initial.step.density": 0}, "initial.step.density is 0"),
        ({"space.cell": 3}, "did you mean 'cells'"),
        ({"grid.cells": 3}, r"belongs with \[space\]"),
        ({"space.cells": 2**20, "grid.points": 256}, "in 1048576 cells needs"),
        ({"initial.wave": {"of": "drift_z", "amplitude": 90}}, "in cell 0, .*no positive mass"),
    ],
)
def test_bad_cases_are_refused(changes, message):
    with pytest.raises(parakin.InputError, match=message):
        parakin.Simulation(parakin.load_case(line_case(), changes))


def test_keys_and_starts_of_the_other_kind_of_run_are_refused(unbroken, tmp_path):
    np.save(tmp_path / "cube.npy", np.ones((16, 16, 16)))
    from_file = {"initial.type": "file", "initial.file": unbroken / "snapshot-0000.h5"}
    for case, changes, message in [
        ("bkw", {"initial.wave.amplitude": 0.1}, r"needs a \[space\] table"),
        ("bkw", {"kernel.coefficient": 0}, "0 turns collisions off"),
        ("bkw", from_file, "is of a run in space"),
        (line_case(), from_file, "other cells or nodes"),
        (line_case(), from_file | {"initial.file": tmp_path / "cube.npy"}, r"need \(8, 16, 16, 16\)"),
    ]:
        with pytest.raises(parakin.InputError, match=message):
            parakin.Simulation(parakin.load_case(case, changes))
    for message, start in {
        "alternates": lambda x, vx, vy, vz: (2 + np.cos(2 * x)) * np.exp(-(vx**2 + vy**2 + vz**2) / 2),
        r"must take \(x, vx": lambda vx, vy, vz: 1,
    }.items():
        with pytest.raises(parakin.InputError, match=message):
            parakin.Simulation(line_case(), start=start)
    with pytest.raises(parakin.InputError, match=r"1e\+07 / omega_p"):
        solved(line_case(time__step=1e7), 1e7)
    with pytest.raises(parakin.InputError, match="density of 0 in cell 7"):
        parakin.Simulation(line_case(), start=np.ones((8, 16, 16, 16)) * (np.arange(8) < 7)[:, None, None, None])


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({}, None),
        ({"initial__wave": {"of": "drift_y", "amplitude": 1.5}}, "edge of the box in cell 0"),
        ({"initial__step__temperature": 0.3, "space__field": False}, "does not resolve cell"),
        ({"time__end": 14}, "recurrence time of 16.8"),
        ({"time__end": 14, "coefficient": 1, "scheme__order": 2, "grid__length": 13}, "recurrence time of 15.5"),
        ({"time__end": 14, "coefficient": 5, "scheme__order": 2, "grid__length": 13}, None),
        ({"time__end": 14, "coefficient": 0.1, "scheme__form": "log", "grid__length": 13}, "recurrence time"),
        ({"initial__step__density": 0.5, "space__cells": 64, "grid__points": 20, "grid__length": 16}, None),
        ({"time__step": 0.5, "coefficient": 10, "scheme__order": 2, "grid__length": 13}, None),
        ({"time__step": 0.5, "coefficient": 10, "time__method": "chebyshev"}, "adds viscosity"),
        ({"initial__wave__mode": 2}, "only 4 cells long"),
    ],
)
def test_warnings(changes, warning, caplog):
    solved(line_case(**changes), 0.5)
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize(("coefficient", "warns"), [(0.75, True), (6, False)])
def test_a_run_warns_of_recurrence_just_when_the_wave_comes_back(coefficient, warns, caplog):
    keys = {"space__field": False, "space__length": np.pi, "grid__length": 14, "scheme__order": 4, "time__step": 0.25}
    with parakin.Simulation(line_case(8, 20, coefficient, time__end=4.5, **keys)) as simulation:
        simulation.advance(4.5)
        ripple = np.ptp(simulation.moments()["density"]) / 2e-3
    assert ("recurrence" in caplog.text) == warns and (ripple > 0.02 or not warns)


@pytest.mark.parametrize("of", ["drift_x", "temperature"])
def test_the_fitted_rate_of_a_field_that_starts_from_nothing(of):
    with parakin.Simulation(line_case(8, 24, grid__length=11, initial__wave__of=of, time__step=0.2)) as simulation:
        columns = history(simulation, 18)
    assert fitted_growth(columns["time"], columns["field_energy"]).rate == pytest.approx(-0.1534, 0.05)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [({}, None), ({"space__cells": 3}, "Gauss's law"), ({"time__step": 1.5}, "too long for the plasma oscillation")],
)
def test_a_wrong_field_is_noticed_however_faint_the_wave(changes, warning, caplog):
    solved(line_case(initial__wave__amplitude=1e-6, **changes), 3)
    assert warning in caplog.text if warning else not caplog.text


def test_a_plan_knows_that_the_fluid_limit_needs_no_convolution():
    assert parakin.plan(parakin.load_case("shock-tube", {"kernel.coefficient": 1e9})).projection.convolutions == 0


def test_a_flow_that_leaves_the_box_ends_the_run_and_keeps_its_state(tmp_path):
    case = line_case(initial__wave__amplitude=0.9, space__length=200.0)
    with pytest.raises(parakin.RunError, match=r"grid\.(length|points).*is kept in"):
        parakin.run(case, tmp_path)
    assert len(list(tmp_path.glob("checkpoint-*"))) == 1 and not (tmp_path / "summary.json").exists()


def test_an_automatic_box_holds_a_shock_tube_and_a_strong_wave(caplog):
    tube = {"space.cells": 16, "kernel.coefficient": 1e9, "grid.length": "auto", "grid.points": 28}
    solved(parakin.load_case("shock-tube", tube))
    solved(line_case(8, 28, grid__length="auto", initial__wave__amplitude=0.4), 2)
    assert "edge" not in caplog.text
