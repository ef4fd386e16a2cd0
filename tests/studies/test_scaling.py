import math
import os

import pytest
from helpers import case, cli, small_case
from mpi4py import MPI

import parakin
from parakin.collision.workspace import Workspace
from parakin.convolution.line_stage import LineStage
from parakin.parallel.stopwatch import PARTS, Stopwatch
from parakin.plots.studies import scaling_figure
from parakin.simulation.solver import Solver
from parakin.storage.table import read_columns, read_rows
from parakin.studies.scaling import efficiency
from parakin.studies.timing import Timing, measure

RELEASED = """\
ranks,points,decomposition,seconds,transforms,transfers,halos,reductions,rest,memory_per_rank,oversubscribed,efficiency
1,16,"slab, 1 along vy",1.0,0.7,0.0,0.0,0.1,0.2,250000000,0,1.0
2,16,"slab, 2 along vy",0.625,0.35,0.1,0.025,0.05,0.1,240000000,0,0.8
"""


def bars(folder):
    """The label of the time axis, and the heights of each part."""
    split = scaling_figure(read_columns(folder / "scaling.csv")).axes[0]
    return split.get_ylabel(), {part.get_label(): list(part.datavalues) for part in split.containers}


def test_scale_launches_each_count_and_marks_crowded_ones(tmp_path):
    study = parakin.scale(small_case(tmp_path), [1, 3], tmp_path / "study", repeats=1)
    for row in study.rows:
        assert row["oversubscribed"] == (row["ranks"] > len(os.sched_getaffinity(0)))
        assert 0 < sum(row[part] for part in PARTS) < row["seconds"]
        assert (row["steps"], row["convolutions"], row["local_evaluations"]) == (0, 1, 0)
        assert (row["transfers"] > 0) == (row["halos"] > 0) == (row["ranks"] > 1)
    assert study.rows[1]["efficiency"] == pytest.approx(study.rows[0]["seconds"] / study.rows[1]["seconds"] / 3)
    assert (tmp_path / "study/scaling.png").exists()
    with pytest.raises(parakin.InputError, match="--overwrite"):
        parakin.scale(small_case(tmp_path), [1], tmp_path / "study")


def test_whole_steps_show_their_local_part_in_the_table_the_file_and_the_figure(tmp_path, capsys):
    assert cli("scale", small_case(tmp_path), "--ranks", 1, "--steps", 2, "-o", tmp_path / "study") == 0
    (row,) = read_rows(tmp_path / "study/scaling.csv")
    shown = dict(zip(*(line.split() for line in capsys.readouterr().out.splitlines()[-2:]), strict=False))
    assert (shown["seconds/step"], shown["local"]) == (f"{row['seconds']:.4g}", f"{row['local'] / row['seconds']:.0%}")
    assert bars(tmp_path / "study") == ("seconds per step", {part: [pytest.approx(row[part])] for part in PARTS})
    assert row["steps"] == 2 <= row["convolutions"] < row["local_evaluations"]


def test_a_released_study_still_plots(tmp_path):
    (tmp_path / "scaling.csv").write_text(RELEASED)
    assert parakin.plot(tmp_path) == [tmp_path / "scaling.png"]
    label, heights = bars(tmp_path)
    assert label == "seconds per evaluation" and "local" not in heights
    assert [sum(column) for column in zip(*heights.values(), strict=True)] == pytest.approx([1.0, 0.625])


@pytest.fixture
def costs(monkeypatch):
    """Puts a clock in place that stands still, except that some calls each take a second. Gives the calls made."""
    calls = []

    def takes_a_second(owner, name, part):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *args: (calls.append(part), original(*args))[1])

    for module in ("parallel.stopwatch", "studies.timing"):
        monkeypatch.setattr(f"parakin.{module}.perf_counter", lambda: float(len(calls)))
    takes_a_second(LineStage, "backward", "transforms")
    takes_a_second(Workspace, "sweep", "local")
    takes_a_second(Solver, "measure", "rest")
    return calls


@pytest.mark.parametrize("steps", [0, 2])
def test_each_part_is_charged_with_its_own_work(steps, costs):
    row = measure(parakin.load_case(case(12, 4)), Timing(repeats=1, steps=steps), MPI.COMM_SELF)
    times = max(steps, 1)
    timed = costs[-round(row["seconds"] * times) :]
    assert {part: row[part] * times for part in PARTS} == {part: timed.count(part) for part in PARTS}
    assert (timed.count("transforms"), timed.count("rest")) == (row["convolutions"], times)
    assert timed.count("local") >= 3 * (row["convolutions"] + row["local_evaluations"])


def test_the_wall_time_does_not_come_from_the_parts(costs, monkeypatch):
    arguments = parakin.load_case(case(12, 4)), Timing(repeats=1), MPI.COMM_SELF
    seconds = measure(*arguments)["seconds"]
    monkeypatch.setattr(Stopwatch, "seconds", lambda _: dict.fromkeys(PARTS, 0.0))
    assert measure(*arguments)["seconds"] == seconds > 0


def test_steps_go_on_past_the_end_of_the_case():
    tables = case(12, 4, time={"end": 0.02, "method": "euler", "step": 0.01})
    assert measure(parakin.load_case(tables), Timing(steps=5), MPI.COMM_SELF)["convolutions"] == 5


def test_steps_that_are_all_skipped_are_refused():
    with pytest.raises(parakin.InputError, match="do no work"):
        measure(parakin.load_case(case(16, 4, "maxwellian", time={"end": 1e9})), Timing(steps=1), MPI.COMM_SELF)


def test_a_perfect_machine_is_efficient_though_a_finer_grid_takes_more_work_in_a_step():
    def row(ranks, points, convolutions, local_evaluations):
        parts = dict.fromkeys(PARTS, 0.0)
        parts["transforms"] = 3 * convolutions * points**3 * math.log(points) / ranks
        parts["local"] = 2 * (convolutions + local_evaluations) * points**3 / ranks
        counts = {"steps": 4, "convolutions": convolutions, "local_evaluations": local_evaluations}
        return {"ranks": ranks, "points": points, "seconds": sum(parts.values())} | parts | counts

    first, finer = row(2, 64, 4, 30), row(16, 128, 5, 70)
    assert efficiency(finer, first) == pytest.approx(1)
    assert efficiency(finer | {"seconds": 2 * finer["seconds"]}, first) == pytest.approx(0.5)


@pytest.mark.parametrize("option", ["--steps", "--repeats", "--threads"])
def test_a_count_of_zero_is_refused_before_anything_is_made(option, tmp_path, capsys):
    assert cli("scale", "bkw", "--ranks", 1, option, 0, "-o", tmp_path / "study") == 2
    assert option[2:] in capsys.readouterr().err
    assert not (tmp_path / "study").exists()


def test_a_count_that_fails_is_named_after_the_earlier_rows_and_their_warnings(tmp_path, capsys):
    (launcher := tmp_path / "launch").write_text('#!/bin/sh\n[ "$2" = 1 ] || exit 7\nshift 2\nexec "$@"\n')
    launcher.chmod(0o755)
    keys = "--set", "grid.points=12", "kernel.type=landau"
    assert cli("scale", "gmm", "--ranks", 1, 2, "-o", tmp_path / "out", "--launcher", launcher, *keys) == 1
    out, err = capsys.readouterr()
    assert "100%" in out and "does not resolve" in err and "status 7" in err
