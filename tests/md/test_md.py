"""LAMMPS itself runs in these tests."""

import numpy as np
import pytest
from helpers import cli

import parakin
from parakin.md.sampling import sample_shape
from parakin.storage.trajectory import open_trajectory


@pytest.mark.long
# The liquid fit of MESA's Skye equation of state.
@pytest.mark.parametrize(("coupling", "expected", "ranks"), [(1, -0.572, 1), (2.3, -1.556, 2), (10, -7.999, 1)])
def test_excess_energy(coupling, expected, ranks, tmp_path):
    case = parakin.load_case("gmm", {"md.coupling": coupling, "md.particles": 1000, "time.end": 0.5})
    result = parakin.run_md(case, tmp_path / "md.h5", ranks=ranks)
    assert result.excess_energy == pytest.approx(expected, rel=0.025)
    assert result.energy_drift < 2e-3
    trajectory = open_trajectory(tmp_path / "md.h5")
    assert list(trajectory.times) == [0, 0.25, 0.5]
    first, second = trajectory.velocities(0), trajectory.velocities(1)
    assert first.var() == pytest.approx(1 / (3 * coupling), rel=0.05)
    assert np.corrcoef(first.ravel(), second.ravel())[0, 1] > 0.95  # rows are in order of id
    assert [path.name for path in tmp_path.iterdir()] == ["md.h5"]


@pytest.mark.parametrize("name", ["gmm", "rm", "uniform", "bimaxwellian", "shell", "ring", "beams"])
def test_sampled_velocities_have_the_temperature_of_the_start(name):
    v = sample_shape(parakin.load_case(name).initial, 200_000, np.random.default_rng(0))
    assert 3 * v.var() == pytest.approx(0.433, rel=0.008)


def test_lammps_trouble_is_named_and_leaves_nothing(tmp_path, capsys):
    arguments = "md", "gmm", "-o", tmp_path / "md.h5", "--set", "md.particles=64", "--lmp"
    assert cli(*arguments, "no-such-lammps") == 2
    assert "`md` extra" in capsys.readouterr().err
    assert cli(*arguments, "false") == 1
    assert "LAMMPS failed" in capsys.readouterr().err
    assert cli(*arguments, "false", "--launcher", "'") == 2
    assert cli(*arguments, "false", "--set", "initial.temperature=1e9") == 2
    assert not list(tmp_path.iterdir())


def wave_case(of, amplitude, **changes):
    tables = {"space": {"cells": 8, "length": 6.5}, "grid": {"points": 16, "length": 4.6}, "kernel": {"type": "landau"}}
    tables |= {"initial": {"type": "maxwellian", "wave": {"of": of, "amplitude": amplitude}}, "scheme": {"order": 4}}
    keys = {"md.particles": 16200, "md.step": 0.1, "time.end": 1.5, "output.every": 0.5, "time.step": 0.25}
    return parakin.load_case(tables, keys | {"kernel.coefficient": 0.02} | changes)


@pytest.mark.long
def test_a_wave_streams_as_it_does_in_the_solver(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("parakin.md.tiling._LARGEST_CELL", 500)
    case, trajectory = wave_case("drift_y", 0.3), tmp_path / "md.h5"
    assert parakin.run_md(case, trajectory).excess_energy == pytest.approx(-1.556, rel=0.02)
    parakin.run(case, tmp_path / "run")
    found = parakin.compare([tmp_path / "run"], trajectory)
    assert found.errors[str(tmp_path / "run")] < 0.06 and 0.003 < found.noise < 0.04
    assert found.figures == [tmp_path / "run/comparison-wave.png"] and "does not start" not in caplog.text

    for name, value in (("temperature", 0.2), ("mass", 2), ("type", "shell")):
        caplog.clear()
        parakin.run(wave_case("drift_y", 0.3, **{f"initial.{name}": value, "time.end": 0.5}), tmp_path / name)
        parakin.compare([tmp_path / name], trajectory, figures=False)
        assert "does not start" in caplog.text

    parakin.run(wave_case("drift_y", 0.3, **{"initial.wave.mode": 2}), tmp_path / "short")
    parakin.run(wave_case("drift_y", 0.3, **{"space.length": 9, "time.end": 0.5}), tmp_path / "long")
    for name, message in (("short", "shows no wave"), ("long", r"space\.length 9")):
        with pytest.raises(parakin.InputError, match=message):
            parakin.compare([tmp_path / name], trajectory)
    with pytest.raises(parakin.InputError, match="holds a wave; training"):
        parakin.train([trajectory], tmp_path / "kernel.h5")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial.wave.of": "density"}, "in a drift or in the temperature"),
        ({"initial.wave.amplitude": 0}, "needs an initial.wave"),
        ({"initial.step.density": 0.5}, r"no initial\.step"),
        ({"space.length": 2}, "needs 6"),
        ({"space.length": 1e4}, r"md\.particles must be at least"),
    ],
)
def test_a_wave_that_particles_cannot_start_from_is_refused(changes, message, tmp_path):
    with pytest.raises(parakin.InputError, match=message):
        parakin.run_md(wave_case("drift_y", 0.1, **changes), tmp_path / "md.h5")
    assert not list(tmp_path.iterdir())


@pytest.mark.long
def test_a_temperature_wave_agrees_too_where_correlations_hold_little_heat(tmp_path):
    keys = {"md.coupling": 0.2, "md.step": 0.02, "md.particles": 64000, "grid.points": 22, "grid.length": 19}
    case = wave_case("temperature", 0.4, **keys, **{"space.length": 20, "time.step": 0.125, "kernel.coefficient": 0.3})
    parakin.run_md(case, tmp_path / "md.h5")
    parakin.run(case, tmp_path / "run")
    moments = parakin.open_run(tmp_path / "run").moments
    assert np.ptp(moments["temperature"][-1]) < 0.7 * np.ptp(moments["temperature"][0])
    assert max(parakin.compare([tmp_path / "run"], tmp_path / "md.h5").errors.values()) < 0.06


@pytest.mark.parametrize(
    ("changes", "key"), [({"loss.rate": 1}, "loss"), ({"applied.electric_field": [0, 0, 1]}, "applied")]
)
def test_a_term_that_the_particles_would_not_feel_is_refused(changes, key, tmp_path):
    case = parakin.load_case("gmm", changes)
    with pytest.raises(parakin.InputError, match=rf"leave out \[{key}\]"):
        parakin.run_md(case, tmp_path / "md.h5", lmp="no-such-program")
