import csv

import numpy as np
import pytest
from helpers import case, cli

import parakin
from parakin.md.sampling import sample_shape
from parakin.storage.trajectory import write_trajectory
from parakin.support.lagrange import interpolation_matrix


def test_interpolation_is_far_above_the_schemes_order():
    target = np.linspace(-4, 4, 37)
    errors = []
    for points in (60, 90):
        source = np.linspace(-9, 9, points)
        errors.append(
            abs(interpolation_matrix(source, target) @ np.exp(-(source**2) / 2) - np.exp(-(target**2) / 2)).max()
        )
    assert np.log(errors[0] / errors[1]) / np.log(1.5) > 13


def test_converge_finds_second_order_against_bkw_and_carries_on(tmp_path, capsys):
    arguments = "converge", "bkw", "-o", tmp_path, "--set", "time.end=0.1", "time.method=euler", "time.step=0.01"
    assert cli(*arguments, "--points", 32, 40, "--wall-time", 0) == 75
    assert cli(*arguments, "--points", 32, 40) == 0
    finished = (tmp_path / "points-32/snapshot-0001.h5").stat().st_mtime_ns
    assert cli(*arguments, "--points", 32, 40, 47) == 0
    assert (tmp_path / "points-32/snapshot-0001.h5").stat().st_mtime_ns == finished
    assert parakin.open_run(tmp_path / "points-40").case.time.step == pytest.approx(0.01 * (32 / 40) ** 2)
    with (tmp_path / "orders.csv").open() as file:
        (orders,) = csv.DictReader(file)
    assert float(orders["l1"]) == pytest.approx(2, abs=0.3)
    assert [path.name for path in parakin.plot(tmp_path)] == ["error-against-h.png", "error-against-time.png"]

    for key in ("kernel.coefficient", "time.step", "output.every"):
        assert cli(*arguments, f"{key}=0.02", "--points", 32, 40) == 2
        assert key in capsys.readouterr().err


@pytest.mark.long
def test_the_finest_grid_gives_the_errors_of_the_exact_solution_at_high_order(tmp_path):
    changes = {"scheme.form": "gradient", "scheme.order": 8, "time.end": 0.05, "time.step": 0.01}
    case = parakin.load_case("bkw", changes)
    exact, finest = (parakin.converge(case, [22, 27, 50], tmp_path, reference=name) for name in ("exact", "finest"))
    assert [row["l2"] for row in finest.errors] == pytest.approx([row["l2"] for row in exact.errors[:2]], rel=0.03)


@pytest.mark.long
def test_compare_on_an_exact_solution_finds_only_the_noise(tmp_path, caplog):
    """Particles drawn from BKW at each time; a run at half the rate then misses about half of the change."""
    start, rng = parakin.load_case("bkw", {"initial.temperature": 0.433 / 3}).initial, np.random.default_rng(0)
    frames = [(t, sample_shape(start.model_copy(update={"age": 6 + t}), 400_000, rng)) for t in (0, 2)]
    write_trajectory(tmp_path / "md.h5", frames, {})
    for name, coefficient in (("right", 1 / 24), ("slow", 1 / 48)):
        tables = case(24, 4, start.model_dump(), {"coefficient": coefficient, "exponent": 0})
        parakin.run(tables | {"scheme": {"form": "gradient", "order": 8}}, tmp_path / name)
    result = parakin.compare([tmp_path / "right", tmp_path / "slow"], tmp_path / "md.h5", tmp_path)
    right, slow = result.errors.values()
    assert right == pytest.approx(result.noise, rel=0.3)
    assert slow == pytest.approx(0.4, abs=0.1)
    assert len(result.figures) == 3 and all(path.exists() for path in result.figures)
    assert "does not start from" not in caplog.text
