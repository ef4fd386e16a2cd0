import math
import os
import socket

import numpy as np
import pytest
from helpers import case, cli, small_case
from mpi4py import MPI

import parakin
from parakin.collision.convolver import Convolver
from parakin.collision.workspace import Workspace
from parakin.convolution.line_stage import LineStage
from parakin.parallel.launcher import library_name
from parakin.parallel.stopwatch import PARTS, Stopwatch
from parakin.plots.studies import scaling_figure
from parakin.simulation.solver import Solver
from parakin.storage.study_table import read_study_columns
from parakin.storage.table import read_columns, read_rows
from parakin.studies.efficiency import efficiency
from parakin.studies.timing import Timing, measure

RELEASED = """\
ranks,points,decomposition,seconds,transforms,transfers,halos,reductions,rest,memory_per_rank,oversubscribed,efficiency
1,16,"slab, 1 along vy",1.0,0.7,0.0,0.0,0.1,0.2,250000000,0,1.0
2,16,"slab, 2 along vy",0.625,0.35,0.1,0.025,0.05,0.1,240000000,0,0.8
"""


def drawn(folder):
    """For the label of each time axis: its curves, and the shares of the parts in percent."""
    axes = scaling_figure(read_columns(folder / "scaling.csv")).axes
    assert all((time.get_xscale(), time.get_yscale()) == ("log", "log") for time in axes[::3])
    return {
        time.get_ylabel(): (
            {line.get_label(): list(line.get_ydata()) for line in time.lines},
            {part.get_label(): list(part.datavalues) for part in split.containers},
        )
        for time, split in zip(axes[::3], axes[2::3], strict=True)
    }


@pytest.mark.long
def test_scale_launches_each_count_from_any_first_one_and_marks_crowded_ones(tmp_path):
    study = parakin.scale(small_case(tmp_path), [2, 3], tmp_path / "study", repeats=1)
    for row in study.rows:
        assert row["oversubscribed"] == (row["ranks"] > len(os.sched_getaffinity(0)))
        assert 0 < sum(row[part] for part in PARTS) < row["seconds"]
        assert (row["steps"], row["convolutions"], row["local_evaluations"]) == (0, 1, 0)
        assert row["transfers"] > 0 and row["halos"] > 0
        assert row["evaluation_seconds"] == row["seconds"] != row["step_seconds"]
        assert row["step_steps"] == 1 < row["step_local_evaluations"]
        assert (row["hosts"], row["host_count"], row["mpi"]) == (socket.gethostname(), 1, library_name())
    first, second = study.rows
    for prefix in ("", "evaluation_", "step_"):
        speed_up = first[f"{prefix}seconds"] / second[f"{prefix}seconds"]
        assert second[f"{prefix}efficiency"] == pytest.approx(speed_up / 1.5)
    curves, _ = drawn(tmp_path / "study")["seconds per step"]
    assert curves["measured"] == [first["step_seconds"], second["step_seconds"]]
    assert curves["ideal"] == pytest.approx([first["step_seconds"], first["step_seconds"] / 1.5])
    heading = (tmp_path / "study/scaling.csv").read_text().splitlines()[0]
    assert heading.startswith(RELEASED.splitlines()[0] + ",local,steps,convolutions,local_evaluations,")
    assert (tmp_path / "study/scaling.png").exists()
    with pytest.raises(parakin.InputError, match="--overwrite"):
        parakin.scale(small_case(tmp_path), [1], tmp_path / "study")


def test_whole_steps_show_their_local_part_in_the_table_the_file_and_the_figure(tmp_path, capsys):
    assert cli("scale", small_case(tmp_path), "--ranks", 1, "--steps", 2, "-o", tmp_path / "study") == 0
    (row,) = read_rows(tmp_path / "study/scaling.csv")
    shown = dict(zip(*(line.split() for line in capsys.readouterr().out.splitlines()[-2:]), strict=False))
    assert (shown["seconds/step"], shown["local"]) == (f"{row['seconds']:.4g}", f"{row['local'] / row['seconds']:.0%}")
    _, shares = drawn(tmp_path / "study")["seconds per step"]
    total = sum(row[part] for part in PARTS)
    assert shares == {part: [pytest.approx(100 * row[part] / total)] for part in PARTS}
    assert row["transfers"] == row["halos"] == 0
    assert row["steps"] == 2 <= row["convolutions"] < row["local_evaluations"]


def test_a_released_study_still_plots(tmp_path):
    (tmp_path / "scaling.csv").write_text(RELEASED)
    assert parakin.plot(tmp_path) == [tmp_path / "scaling.png"]
    ((label, (curves, shares)),) = drawn(tmp_path).items()
    assert label == "seconds per evaluation" and "local" not in shares
    assert curves == {"measured": [1.0, 0.625], "ideal": [1.0, 0.5]}
    assert shares["transforms"] == pytest.approx([70, 56])


@pytest.fixture
def launched(monkeypatch):
    """Each count is timed on this process alone, and 8 ranks are killed once. Gives the counts that were begun."""
    counts = []

    def in_this_process(case, launch, timing):
        counts.append(int(launch[-1]))
        if counts.count(8) == 1 and counts[-1] == 8:
            raise KeyboardInterrupt
        return measure(case, timing, MPI.COMM_SELF) | {"ranks": counts[-1]}

    monkeypatch.setattr("parakin.studies.scaling._in_new_job", in_this_process)
    monkeypatch.setattr("parakin.plots.studies.draw_scaling", lambda *folders: [])
    return counts


def test_a_killed_study_carries_on_and_takes_more_counts(launched, tmp_path):
    def study(ranks, **options):
        return parakin.scale(case(12, 4), ranks, tmp_path, repeats=1, **options).rows

    with pytest.raises(KeyboardInterrupt):
        study([4, 8])
    (kept,) = read_rows(tmp_path / "scaling.csv")
    assert study([4, 8])[0] == kept
    rows = study([2, 4, 8])
    assert launched == [4, 8, 8, 2]
    assert rows == read_rows(tmp_path / "scaling.csv")
    assert [row["efficiency"] for row in rows] == pytest.approx(
        [2 * rows[0]["seconds"] / (row["ranks"] * row["seconds"]) for row in rows]
    )
    assert len(study([4], overwrite=True)) == 1 and launched[-1] == 4


def test_a_study_carries_on_from_an_edited_table_and_keeps_a_users_column(launched, tmp_path):
    (first,) = parakin.scale(case(12, 4), [1], tmp_path, repeats=1).rows
    path = tmp_path / "scaling.csv"
    heading, line = path.read_text().splitlines()
    path.write_text(f"{heading},remarks\r\n\r\n{line},idle node")
    parakin.scale(case(12, 4), [1, 2], tmp_path, repeats=1)
    kept, added = read_rows(path)
    assert launched == [1, 2] and kept == first | {"remarks": "idle node"} and added["remarks"] == ""


@pytest.mark.parametrize(
    "data",
    [RELEASED.rstrip().encode(), RELEASED.replace(",", ";").encode("utf-8-sig"), f"\n{RELEASED}\n".encode("utf-16")],
    ids=["no last newline", "semicolons", "UTF-16"],
)
def test_a_table_from_a_spreadsheet_is_read_whole(data, tmp_path):
    (tmp_path / "scaling.csv").write_bytes(data)
    assert list(read_study_columns(tmp_path / "scaling.csv", ["ranks"])["seconds"]) == [1.0, 0.625]


def test_a_cell_that_is_no_number_is_named(tmp_path):
    (tmp_path / "scaling.csv").write_text(RELEASED.replace("0.625", "n/a"))
    with pytest.raises(parakin.InputError, match="line 3: seconds is 'n/a'"):
        parakin.plot(tmp_path)


def test_another_study_is_not_mixed_in(launched, tmp_path):
    options = {"case": case(12, 4), "ranks": [1], "output": tmp_path, "weak": True, "repeats": 1}
    parakin.scale(**options)
    for change in ({"case": case(12, 5)}, {"ranks": [2]}, {"weak": False}, {"repeats": 2}, {"steps": 1}):
        with pytest.raises(parakin.InputError, match="another case or other options"):
            parakin.scale(**options | change)


def test_a_released_table_is_replaced_only_when_asked(launched, tmp_path):
    (tmp_path / "scaling.csv").write_text(RELEASED)
    with pytest.raises(parakin.InputError, match="--overwrite"):
        parakin.scale(case(12, 4), [1], tmp_path)
    assert len(parakin.scale(case(12, 4), [1], tmp_path, repeats=1, overwrite=True).rows) == 1


@pytest.mark.parametrize(
    "tables",
    [case(16, 4, "maxwellian", time={"end": 1e9}), case(12, 4, time={"end": 1e3, "method": "euler", "step": 1e3})],
    ids=["at equilibrium", "unstable"],
)
def test_a_case_whose_steps_cannot_be_timed_still_gets_its_convolution(tables, launched, tmp_path, caplog):
    study = parakin.scale(tables, [1, 2], tmp_path, weak=True, repeats=1)
    assert all(row["seconds"] > 0 and math.isnan(row["step_efficiency"]) for row in study.rows)
    assert "whole steps are not timed" in caplog.text and "nan" not in str(study)
    assert list(drawn(tmp_path)) == ["seconds per evaluation"]


def test_the_convolution_that_is_timed_is_the_coarse_one_of_a_run(monkeypatch):
    sizes = set()
    build = Convolver.__init__

    def noting(self, domain, *arguments, **options):
        sizes.add(domain.box.spacing)
        build(self, domain, *arguments, **options)

    smooth = parakin.load_case(case(32, 3, "bimaxwellian", time={"end": 1, "tolerance": 1e-2}))
    measure(smooth, Timing(repeats=1), MPI.COMM_SELF)  # compiles, on other grids
    monkeypatch.setattr(Convolver, "__init__", noting)
    row = measure(smooth, Timing(repeats=1), MPI.COMM_SELF)
    assert row["evaluation_coarsening"] > 1 and min(sizes) > 1.5 * smooth.grid.spacing


def test_the_memory_of_a_row_is_not_that_of_earlier_work():
    arguments = parakin.load_case(case(12, 4)), Timing(repeats=1), MPI.COMM_SELF
    before = measure(*arguments)["memory_per_rank"]
    np.ones(2**24)  # 128 MiB
    assert measure(*arguments)["memory_per_rank"] < before + 2**26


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
def test_each_part_is_charged_with_its_own_work(steps, costs, monkeypatch):
    if not steps:  # so that the evaluation is the last to be timed
        monkeypatch.setattr("parakin.studies.timing._steps_if_possible", lambda *_: {})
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


@pytest.mark.parametrize("ratio", [1, 3])
def test_a_perfect_machine_is_efficient_though_a_finer_grid_takes_other_work_in_a_step(ratio):
    def row(ranks, points, convolutions, local_evaluations, coarsening):
        lattice = points // coarsening + 8 * (coarsening > 1)
        parts = dict.fromkeys(PARTS, 0.0)
        parts["transforms"] = 3 * convolutions * lattice**3 * math.log(lattice) / ranks
        parts["local"] = 2 * (convolutions + local_evaluations) * points**3 / ranks
        counts = {"steps": 4, "convolutions": convolutions, "local_evaluations": local_evaluations}
        return (
            {"ranks": ranks, "points": points, "coarsening": coarsening, "seconds": sum(parts.values())}
            | parts
            | counts
        )

    first, finer = row(2, 64, 4, 30, 1), row(16, 128, 5, 70, ratio)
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
