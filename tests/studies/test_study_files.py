"""What `converge` and `compare` write, refuse and say."""

import csv
import math
import shutil

import h5py
import numpy as np
import pytest
from helpers import ROOT, case, contents, in_units

import parakin
from parakin.md.sampling import sample_shape
from parakin.plots.convergence import error_figures
from parakin.storage.table import append_row, read_rows, write_table
from parakin.storage.trajectory import write_trajectory
from parakin.support.orders import fitted_order

BEAMS = case(10, 4, "beams", time={"end": 0.1})


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes longer than these studies do."""
    monkeypatch.setattr("parakin.plots.convergence.error_figures", lambda study: {})


def test_no_order_is_fitted_to_round_off(tmp_path):
    study = parakin.converge(case(12, 5, "maxwellian", time={"end": 0.1}), [12, 16], tmp_path)
    for row in (*study.orders, *read_rows(tmp_path / "orders.csv")):
        assert all(math.isnan(row[norm]) for norm in ("l1", "l2", "linf"))
    assert ["order", "-", "-", "-"] in map(str.split, str(study).splitlines()) and "round-off" in str(study)
    for axes in error_figures(tmp_path)["error-against-h.png"].axes:
        assert axes.get_legend_handles_labels()[1] == ["t = 0.1: round-off"]
    assert fitted_order(np.array([4, 2, 1]), np.array([256e-9, 1e-9, 1e-14]), 0) == pytest.approx(8)


@pytest.mark.parametrize(
    "name",
    [
        *("errors.csv", "orders.csv", "pairwise-orders.csv", "convergence.txt", "error-against-h.png"),
        *("points-12", "points-12/case.toml", "check-10"),
    ],
)
def test_a_users_file_refuses_a_study_before_any_grid_runs(name, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("time,mine\n")
    before = contents(tmp_path)
    with pytest.raises(parakin.InputError, match=name.rpartition("/")[2]):
        parakin.converge(BEAMS, [10, 12], tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("output", [".", "new/study"])
def test_a_study_with_a_bad_start_leaves_nothing(output, tmp_path):
    with pytest.raises(parakin.InputError, match="no positive mass"):
        parakin.converge(case(10, 4, {"type": "beams", "drift": [99, 0, 0]}), [10, 12], tmp_path / output)
    assert not contents(tmp_path)


@pytest.mark.usefixtures("no_figures")
def test_a_study_of_the_first_release_carries_on(tmp_path):
    first = ROOT / "tests/released/0.1.0"
    shutil.copytree(first / "run", tmp_path / "points-8")
    assert parakin.converge(first / "case.toml", [8, 9], tmp_path).finished
    assert (tmp_path / "points-8/snapshot-0001.h5").read_bytes() == (first / "run/snapshot-0001.h5").read_bytes()


@pytest.mark.usefixtures("no_figures")
def test_another_case_on_other_grids_does_not_replace_a_study(tmp_path):
    parakin.converge(BEAMS, [8, 10], tmp_path)
    before = contents(tmp_path)
    with pytest.raises(parakin.InputError, match=r"points-8.*initial\.type was 'beams'"):
        parakin.converge(BEAMS | {"initial": {"type": "ring"}}, [9, 11], tmp_path)
    assert contents(tmp_path) == before
    assert parakin.converge(BEAMS, [9, 11], tmp_path).finished


def as_first_release(folder):
    for path in folder.rglob("*.h5"):
        with h5py.File(path, "a") as file:
            del file["history"]
            file.attrs["versions"] = '{"parakin": "0.1.0"}'


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize(
    ("start", "form", "changed"),
    [("beams", "log", None), ("uniform", "log", "uniform start"), ("beams", "gradient", "gradient form")],
)
def test_what_changed_after_the_first_release_is_named(start, form, changed, tmp_path, caplog):
    def warnings():
        return [message for message in caplog.messages if "parakin 0.1.0" in message]

    tables = case(10, 4, start, scheme={"form": form}, time={"end": 0.01}, output={"every": 0.01})
    for _ in range(2):
        parakin.converge(tables, [9, 10], tmp_path)
    assert not warnings()
    as_first_release(tmp_path)
    parakin.converge(tables, [10, 11], tmp_path)
    assert [changed in message and "another folder" in message for message in warnings()] == [True] * bool(changed)
    caplog.clear()
    parakin.run(tables | {"time": {"end": 0.02}}, tmp_path / "points-10", resume=True)
    assert len(warnings()) == (form == "gradient")


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("method", ["adaptive", "chebyshev"])
def test_the_tolerance_tightens_with_the_grid(method, tmp_path):
    tables = BEAMS | {"scheme": {"form": "gradient", "order": 4}, "time": {"end": 0.01, "method": method}}
    parakin.converge(tables, [10, 12], tmp_path)
    assert parakin.open_run(tmp_path / "points-12").case.time.tolerance == pytest.approx(1e-4 * (10 / 12) ** 6)


@pytest.mark.usefixtures("no_figures")
def test_a_released_study_keeps_its_runs_and_has_its_tables_replaced(tmp_path):
    """Release 0.2.0 tightened the tolerance by this rule alone, made no check, and wrote these columns."""
    tables = BEAMS | {"scheme": {"form": "gradient", "order": 4}, "output": {"every": 0.05}}
    for points, wall_time in ((10, None), (12, None), (14, 0)):
        grid = parakin.load_case(tables, {"grid.points": points, "time.tolerance": 1e-4 * (10 / points) ** 6.0})
        assert parakin.run(grid, tmp_path / f"points-{points}", wall_time=wall_time).finished == (points < 14)
    (tmp_path / "errors.csv").write_text("points,spacing,time,l1,l2,linf\n10,0.4,0.1,0.1,0.1,0.1\n")
    (tmp_path / "orders.csv").write_text("time,l1,l2,linf\n0.1,nan,nan,nan\n")
    before = contents(tmp_path / "points-12")
    assert parakin.converge(tables, [10, 12, 14], tmp_path).finished
    assert contents(tmp_path / "points-12") == before
    assert (tmp_path / "errors.csv").read_text().startswith("points,spacing,time,l1,l2,linf,reference_spacing,")
    assert (tmp_path / "orders.csv").read_text().startswith("time,l1,l2,linf,slope_l1,")


def test_the_errors_of_a_released_study_are_drawn_with_their_slope_and_no_order(tmp_path):
    (tmp_path / "errors.csv").write_text("points,spacing,time,l1,l2,linf\n8,2,1,8,8,8\n16,1,1,1,1,1\n")
    axes = error_figures(tmp_path)["error-against-h.png"].axes[0]
    assert axes.get_legend_handles_labels()[1] == ["t = 1: slope 3.00"]


@pytest.mark.usefixtures("no_figures")
def test_all_grids_share_one_fitted_box(tmp_path):
    tables = case(10, "auto", "beams", time={"end": 0.01})
    parakin.converge(tables, [9, 14], tmp_path)
    lengths = {parakin.open_run(tmp_path / f"points-{n}").case.grid.length for n in (9, 14)}
    assert lengths == {parakin.load_case(tables).grid.length}


UNITS = [(1.0, 1.0, 1.0), (1e-15, 1e15, 1e-15), (1e15, 1e-15, 1e15), (3e-7, 2e-15, 7e11)]


@pytest.mark.usefixtures("no_figures")
def test_a_study_is_the_same_in_any_units(tmp_path, caplog):
    found, tables = [], BEAMS | {"output": {"every": 0.05}}
    for n, units in enumerate(UNITS):
        caplog.clear()
        study = parakin.converge(in_units(tables, *units), [9, 11, 14], tmp_path / str(n))
        numbers = [row[norm] for row in study.errors for norm in ("l1", "l2", "linf")]
        numbers += [row[f"slope_{norm}"] for row in study.orders for norm in ("l1", "l2", "linf")]
        found.append((numbers, [r.message[:20] for r in caplog.records if r.levelname == "WARNING"]))
    for numbers, warnings in found[1:]:
        assert numbers == pytest.approx(found[0][0], rel=1e-8) and warnings == found[0][1]


def particles(path, times, velocity=1.0):
    start, rng = parakin.load_case(BEAMS).initial, np.random.default_rng(0)
    first = velocity * sample_shape(start, 500, rng)
    write_trajectory(path, [(t, first * [1 + 0.01 * n, 1, 1 - 0.01 * n]) for n, t in enumerate(times)], {})
    return path


def test_a_comparison_is_the_same_in_any_units(tmp_path):
    found = []
    for n, (velocity, density, time) in enumerate(UNITS):
        parakin.run(in_units(BEAMS, velocity, density, time), run := tmp_path / str(n))
        result = parakin.compare([run], particles(run / "md.h5", [0, 0.1 * time], velocity), figures=False)
        found.append([*result.errors.values(), result.noise])
    assert np.array(found) == pytest.approx(np.tile(found[0], (len(UNITS), 1)), rel=1e-8)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for name, end, every in (("=1+1", 0.75, 0.25), ("short", 0.5, 0.25), ("sparse", 0.75, 0.75)):
        parakin.run(BEAMS | {"time": {"end": end}, "output": {"every": every}}, folder / name)
    particles(folder / "md.h5", [0, 0.25, 0.5, 0.75])
    return folder


def compared(names, output):
    parakin.compare(names, "md.h5", output, figures=False)
    with (output / "comparison.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("names", "times", "warning"),
    [
        (["=1+1"], [0, 0.25, 0.5, 0.75], None),
        (["=1+1", "short"], [0, 0.25, 0.5], "short has no snapshot to compare after t = 0.5"),
        (["short"], [0, 0.25, 0.5], "short has no snapshot to compare after t = 0.5"),
        (["=1+1", "sparse"], [0, 0.75], "sparse lacks 2 of the other runs' times"),
    ],
)
def test_a_run_that_cuts_the_times_is_named(names, times, warning, runs, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(runs)
    for row in compared(names, tmp_path):
        assert list(map(float, row["times"].split())) == times and float(row["last_time"]) == times[-1]
    said = [message for message in caplog.messages if "every error" in message]
    assert [message.startswith(warning) for message in said] == [True] * bool(warning)


def test_a_users_text_stays_text(runs, tmp_path, monkeypatch):
    monkeypatch.chdir(runs)
    assert compared(["=1+1"], tmp_path)[0]["run"] == "'=1+1"
    names = ["=1+1", "+a", "-a", "@a", "\t=a", " =a", "'a", "007", "1e5"]
    write_table(path := tmp_path / "table.csv", [{"=name": "plain", "number": -1.5}])
    for name in names:
        append_row(path, {"=name": name, "number": -1.5})
    assert path.read_text().splitlines() == ["'=name,number", "plain,-1.5", *(f"'{name},-1.5" for name in names)]
    assert [row["=name"] for row in read_rows(path)] == ["plain", *names]


@pytest.mark.parametrize("name", ["comparison.csv", "comparison-radial.png"])
def test_compare_replaces_only_its_own_files(name, runs, tmp_path):
    (tmp_path / "comparison.csv").write_text("run,error,noise\nold,0.1,0.01\n")
    assert parakin.compare([runs / "short"], runs / "md.h5", tmp_path, figures=False).times == [0.25, 0.5]
    (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(parakin.InputError, match=f"{name} is not a result"):
        parakin.compare([runs / "sparse"], runs / "md.h5", tmp_path)
    assert contents(tmp_path) == before


def test_a_comparison_at_one_time_says_so(runs, tmp_path):
    result = parakin.compare([runs / "sparse"], runs / "md.h5", tmp_path, figures=False)
    assert str(result).endswith("at t = 0.75 only")
