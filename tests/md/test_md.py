"""LAMMPS itself runs in these tests."""

import numpy as np
import pytest
from helpers import cli

import parakin
from parakin.md.sampling import sample_shape
from parakin.storage.trajectory import open_trajectory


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
