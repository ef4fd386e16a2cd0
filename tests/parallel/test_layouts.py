"""Decomposition beyond what four ranks can show."""

import json

import pytest
from helpers import cli, finish, last_f, relative, small_case, start
from hypothesis import given
from hypothesis import strategies as st

import parakin
from parakin.parallel.layout import Layout, process_grid


@pytest.mark.long
def test_pencils_work_with_more_ranks_than_planes(tmp_path):
    arguments = "run", small_case(tmp_path), "--set", "grid.points=5", "grid.length=2", "time.end=0.05", "-o"
    assert cli(*arguments, tmp_path / "1") == 0
    status, out, _ = finish(start(*arguments, tmp_path / "6", ranks=6))
    assert status == 0 and "pencil, 2 x 3" in out
    assert relative(last_f(tmp_path / "6"), last_f(tmp_path / "1")) < 1e-12


@pytest.mark.parametrize(
    ("points", "ranks", "expected"),
    [(128, 2, (1, 2)), (256, 64, (1, 64)), (256, 256, (16, 16)), (1024, 4096, (64, 64))],
)
def test_auto_prefers_slabs_until_they_are_thin(points, ranks, expected):
    assert process_grid(points, ranks, "auto") == expected


@pytest.mark.parametrize("ranks", [11, 65])
def test_too_many_ranks_are_refused(ranks):
    with pytest.raises(parakin.InputError, match=r"grid\.points"):
        process_grid(8, ranks, "auto")


@given(points=st.integers(4, 2000), along_x=st.integers(1, 40), along_y=st.integers(1, 40))
def test_blocks_tile_the_grid_and_none_is_empty(points, along_x, along_y):
    ranks = min(along_x, points), min(along_y, points)
    parts = [Layout((points,) * 3, ranks, (i, j)) for i in range(ranks[0]) for j in range(ranks[1])]
    assert sum(part.shape[0] * part.shape[1] for part in parts) == points**2
    assert sum(len(part.planes) * len(part.columns) for part in parts) == parts[0].half * parts[0].periods[1]
    assert all(part.planes and part.columns and min(part.shape) for part in parts)
    assert 2 * points - 1 <= parts[0].periods[1] < 2.3 * points + 8


@pytest.mark.long
def test_planned_memory_is_within_a_fifth_of_a_real_run(tmp_path):
    changes = ["kernel.file=ocp-fast", "grid.points=72", "time.end=1e-3"]
    assert finish(start("run", "gmm", "-o", tmp_path, "--set", *changes, ranks=2))[0] == 0
    measured = json.loads((tmp_path / "summary.json").read_text())["peak_memory"]
    assert parakin.plan(parakin.load_case("gmm", changes), 2).memory == pytest.approx(measured, rel=0.2)
