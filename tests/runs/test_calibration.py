"""`plan` takes its speeds from a scaling study. The rows have the counts of real steps, and times that are made up."""

import csv

import pytest
from helpers import case, cli, line_case
from mpi4py import MPI

import parakin
from parakin.parallel.stopwatch import PARTS
from parakin.studies.timing import Timing, measure

UNIFORM = case(16, 4, "beams")
LINE = line_case(4, 16, 0.1)


@pytest.fixture(scope="module")
def real_row():
    return measure(parakin.load_case(UNIFORM), Timing(repeats=1, steps=2), MPI.COMM_SELF)


def with_times(row, **seconds):
    """These are the seconds of all the timed steps together."""
    parts = {f"step_{part}": seconds.get(part, 0.0) / row["step_steps"] for part in PARTS}
    return row | parts | {"step_seconds": sum(parts.values())}


def written(folder, *rows):
    with (folder / "scaling.csv").open("w", newline="") as file:
        table = csv.DictWriter(file, rows[0])
        table.writeheader()
        table.writerows(rows)
    return folder / "scaling.csv"


def test_transforms_and_other_work_are_calibrated_apart(real_row, tmp_path):
    convolutions = real_row["step_convolutions"]
    path = written(tmp_path, with_times(real_row, transforms=500.0 * convolutions, local=1e-3))
    run = parakin.plan(UNIFORM, calibrate=path).projection
    assert run.convolution_seconds == pytest.approx(500, rel=1e-5) and run.local_seconds < 1e-3

    path = written(tmp_path, with_times(real_row, transforms=1e-3, local=4e3, rest=3e3))
    run = parakin.plan(UNIFORM, calibrate=path).projection
    assert convolutions * run.convolution_seconds + real_row["step_local_evaluations"] * run.local_seconds == (
        pytest.approx(7e3)
    )


def test_a_machine_twice_as_slow_takes_twice_the_node_hours_on_any_grid(real_row, tmp_path, capsys):
    large = case(256, 4, "beams")
    hours = []
    for factor in (1, 2):
        written(tmp_path, with_times(real_row, transforms=factor * 0.01, local=factor * 0.03))
        hours.append(parakin.plan(large, calibrate=tmp_path).node_hours)
    assert hours[1] == pytest.approx(2 * hours[0])
    assert cli("plan", "beams", "--set", "kernel.type=landau", "--calibrate", tmp_path) == 0
    assert f"the speeds of 1 rank in {tmp_path / 'scaling.csv'}" in capsys.readouterr().out


def test_the_nearest_row_that_had_its_cores_is_taken_and_only_several_hosts_tell_of_the_network(real_row, tmp_path):
    alone = with_times(real_row, transforms=0.01, local=0.01)
    waiting = with_times(real_row, transforms=0.01, local=0.01, halos=100.0) | {"ranks": 4}
    crowded = alone | {"ranks": 8, "oversubscribed": 1}
    path = written(tmp_path, alone, waiting | {"host_count": 4}, crowded)
    plan = parakin.plan(UNIFORM, 8, calibrate=path)
    assert plan.calibration.startswith("4 ranks")

    def seconds_of_the_timed_steps(network):
        run = parakin.plan(UNIFORM, 4, ranks_per_node=1, network=network, calibrate=path).projection
        counts = (real_row["step_convolutions"], real_row["step_local_evaluations"])
        return counts[0] * run.convolution_seconds + counts[1] * run.local_seconds

    assert [seconds_of_the_timed_steps(network) for network in (0.1, 25)] == pytest.approx([100.02] * 2)
    path = written(tmp_path, alone, waiting)
    assert seconds_of_the_timed_steps(1e-6) > 2 * seconds_of_the_timed_steps(25)


def test_a_study_in_space_gives_the_time_of_a_step(tmp_path):
    row = measure(parakin.load_case(LINE), Timing(repeats=1, steps=2), MPI.COMM_SELF)
    path = written(tmp_path, with_times(row, transforms=10.0, local=30.0))
    run = parakin.plan(LINE, calibrate=path).projection
    assert run.seconds / run.steps == pytest.approx(20, rel=0.35)
    with pytest.raises(parakin.InputError, match="another case"):
        parakin.plan(UNIFORM, calibrate=path)


def test_a_study_of_another_kernel_gets_a_warning(real_row, tmp_path, caplog):
    path = written(tmp_path, with_times(real_row, transforms=1.0, local=1.0) | {"transform_count": 182})
    parakin.plan(UNIFORM, calibrate=path)
    assert "182 transforms" in caplog.text


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"oversubscribed": 1}, "one core for each rank"),
        ({"threads": 2}, "no further threads"),
        ({"step_steps": 0, "step_seconds": "nan"}, "no times of whole steps"),
        ({"ranks": 0}, "ranks is 0"),
        ({"step_seconds": "nan"}, "step_seconds is nan"),
        ({"step_seconds": "fast"}, "plain number"),
        ({"step_transforms": 1e3}, "exceed"),
    ],
)
def test_a_table_that_cannot_serve_is_refused_with_the_cause(real_row, changes, cause, tmp_path):
    path = written(tmp_path, with_times(real_row, transforms=1.0, local=1.0) | changes)
    with pytest.raises(parakin.InputError, match=f"--calibrate: .*{cause}"):
        parakin.plan(UNIFORM, calibrate=path)


def test_a_missing_table_and_one_without_steps_are_refused(tmp_path):
    with pytest.raises(parakin.InputError, match=r"scaling\.csv"):
        parakin.plan(UNIFORM, calibrate=tmp_path)
    with pytest.raises(parakin.InputError, match=r"lacks .*step_seconds"):
        parakin.plan(UNIFORM, calibrate=written(tmp_path, {"ranks": 1, "points": 16, "seconds": 0.1}))
