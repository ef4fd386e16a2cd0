"""The orders that `converge` finds, in the grid and in the step, and the errors that it does not refine."""

import math

import pytest
from helpers import case, cli, contents, last_f, line_case, solved

import parakin
from parakin.storage.table import read_rows
from parakin.studies.lattice_errors import LatticeErrors
from parakin.studies.side_errors import remarks_on_single_nodes

# The steps of this tolerance err by more than the grids do.
LOOSE = case(32, 4.5, {"type": "bimaxwellian", "anisotropy": 1.5}, time={"end": 4, "tolerance": 1e-2})
LOOSE["scheme"] = {"form": "gradient", "order": 4}
SMOOTH = case(32, 3, {"type": "bimaxwellian", "anisotropy": 2}, time={"end": 1, "tolerance": 1e-2})
EULER = {"time.method": "euler", "time.step": 0.02, "time.end": 0.08, "output.every": 0.08}


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    """Drawing takes longer than these studies do."""
    monkeypatch.setattr("parakin.plots.convergence.error_figures", lambda study: {})


def l1(f, truth):
    return abs(f - truth).sum() / abs(truth).sum()


def tolerances(folder):
    return [parakin.open_run(path).case.time.tolerance for path in sorted(folder.glob("points-*"))]


def test_the_finest_grid_gives_the_order_and_its_own_error_as_the_exact_solution_does(tmp_path):
    bkw = parakin.load_case("bkw", {"output.every": 1})
    finest, exact = (parakin.converge(bkw, [24, 28, 32, 40], tmp_path, reference=name) for name in ("finest", "exact"))
    (orders,) = finest.orders
    assert exact.orders[0]["l1"] == pytest.approx(2, abs=0.1)
    assert orders["l1"] == pytest.approx(2, abs=0.2) and orders["slope_l1"] > 3.5
    assert orders["reference_l1"] == pytest.approx(exact.errors[-1]["l1"], rel=0.25)
    assert [(pair["coarse"], pair["fine"]) for pair in finest.pairwise_orders] == [(24, 28), (28, 32)]
    assert [pair["l1"] for pair in finest.pairwise_orders] == pytest.approx([2, 2], abs=0.4)
    assert read_rows(tmp_path / "pairwise-orders.csv") == exact.pairwise_orders
    assert all(f"{orders[name]:.2f}" in str(finest) for name in ("l1", "slope_l1"))


@pytest.mark.parametrize("driving", [{"applied": {"electric_field": [0.2, 0, 0]}}, {"loss": {"rate": 1.0}}])
def test_a_driven_maxwellian_is_no_exact_solution(driving, tmp_path):
    tables = case(16, 4.0, "maxwellian", time={"end": 0.1}, scheme={"form": "log"}, **driving)
    study = parakin.converge(tables, [16, 20], tmp_path / "auto")
    assert study.reference == "20^3"
    assert study.errors[-1]["l1"] < 5e-3
    with pytest.raises(parakin.InputError, match="no applied field or loss"):
        parakin.converge(tables, [16, 20], tmp_path / "exact", reference="exact")


def test_eulers_steps_are_of_first_order_and_their_study_carries_on(tmp_path, capsys):
    keys = "time.method=euler", "time.end=0.2"
    command = "converge", "bkw", "-o", tmp_path, "--points", 16, "--set", *keys, "--steps", 0.02, 0.01, 0.005
    assert cli(*command, "--wall-time", 0) == 75
    assert [path.name for path in parakin.plot(tmp_path)] == ["grids.png"]
    assert cli(*command) == 0
    assert "against steps of 0.005" in capsys.readouterr().out
    (orders,) = read_rows(tmp_path / "orders.csv")
    assert orders["l1"] == pytest.approx(1, abs=0.03)
    truth = solved(parakin.load_case("bkw", {"grid.points": 16, "time.end": 0.2, "time.tolerance": 1e-10}))
    assert orders["reference_l1"] == pytest.approx(l1(last_f(tmp_path / "step-0.005"), truth), rel=0.05)
    assert cli("converge", "bkw", "-o", tmp_path, "--points", 16, 20) == 2
    assert "holds a study in step" in capsys.readouterr().err


def test_the_default_method_is_of_second_order_though_it_takes_shorter_steps(tmp_path):
    tables = case(16, 3, time={"end": 1, "tolerance": 1e-5})
    study = parakin.converge(tables, output=tmp_path, steps=[0.5, 0.25, 0.125])
    assert parakin.open_run(tmp_path / "step-0.125").diagnostics["step"][-1] > 16
    assert study.orders[0]["l1"] == pytest.approx(2, abs=0.5)
    before = contents(tmp_path / "step-0.5")
    assert parakin.converge(tables, output=tmp_path, steps=[1, 0.5, 0.25]).finished
    assert contents(tmp_path / "step-0.5") == before


def test_the_splitting_is_of_second_order(tmp_path):
    study = parakin.converge(line_case(8, 10), output=tmp_path, cells=[16], steps=[0.25, 0.125, 0.0625])
    assert [orders["l1"] for orders in study.orders] == pytest.approx([2, 2], abs=0.1)
    assert parakin.open_run(tmp_path / "step-0.25").case.space.cells == 16


def test_eulers_steps_are_of_first_order_with_species(tmp_path):
    end = 1e-8
    ions = {"particle": "deuteron", "density": 1e20}
    species = {"cold": ions | {"temperature": 10.0}, "hot": ions | {"temperature": 15.0}}
    plasma = {"species": species, "grid": {"points": 20}, "time": {"end": end, "method": "euler"}}
    study = parakin.converge(plasma, output=tmp_path, steps=[end, end / 2, end / 4])
    assert study.orders[0]["l1"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 0.1}, "list of numbers"),
        ({"steps": [0.1, 0]}, "above 0"),
        ({"steps": [0.1, math.inf]}, "finite"),
        ({"steps": [0.1, 0.1]}, "two different steps"),
        ({"steps": []}, "two different steps"),
        ({"steps": [1, 0.5]}, "longer than the time between outputs"),
        ({"steps": [0.1, 0.05], "points": [16, 20]}, "just one value"),
        ({}, "--steps"),
    ],
)
def test_bad_steps_are_refused_before_anything_is_made(options, message, tmp_path):
    with pytest.raises(parakin.InputError, match=message):
        parakin.converge("bkw", output=tmp_path / "study", **options)
    assert not contents(tmp_path)


@pytest.mark.parametrize("changes", [{}, {"time.method": "euler", "time.step": 0.02}], ids=["adaptive", "euler"])
def test_the_estimate_of_the_steps_error_is_near_the_true_one(changes, tmp_path):
    tables = case(18, 3, time={"end": 0.5})
    study = parakin.converge(parakin.load_case(tables, changes), [18, 20], tmp_path)
    truth = solved(parakin.load_case(tables, {"time.tolerance": 1e-7}))
    assert study.errors[0]["step_error"] == pytest.approx(l1(last_f(tmp_path / "points-18"), truth), rel=0.3)


def test_the_tolerance_tightens_until_the_steps_err_far_less_than_each_grid(tmp_path, caplog):
    grids = [18, 22, 28]
    study = parakin.converge(LOOSE, grids, tmp_path)
    assert "not well below" not in caplog.text
    assert max(tolerances(tmp_path)) < LOOSE["time"]["tolerance"]
    for row in study.errors:
        truth = solved(parakin.load_case(LOOSE, {"grid.points": row["points"], "time.tolerance": 1e-7}))
        assert l1(last_f(tmp_path / f"points-{row['points']}"), truth) < row["l1"] / 3
    again = parakin.converge(LOOSE, grids, tmp_path)
    assert again.steps_gained == 0 and again.errors == study.errors


def test_a_study_that_is_killed_before_it_repeats_its_check_carries_on(tmp_path, monkeypatch):
    def kill(check, study):
        if (study / "check-18").exists():
            raise parakin.RunError("killed")
        return False

    with monkeypatch.context() as patch:
        patch.setattr("parakin.studies.study_folder.is_check_outdated", kill)
        with pytest.raises(parakin.RunError, match="killed"):
            parakin.converge(LOOSE, [18, 20, 22], tmp_path)
    assert parakin.converge(LOOSE, [18, 20, 22], tmp_path).finished
    assert parakin.open_run(tmp_path / "check-18").case.time.tolerance == tolerances(tmp_path)[0] / 8 < 1e-2 / 8


@pytest.mark.parametrize(("order", "is_spoilt"), [(2, False), (8, True)])
def test_the_report_says_when_the_steps_err_as_much_as_the_grid(order, is_spoilt, tmp_path, caplog):
    scheme = {"scheme.form": "gradient", "scheme.order": order}
    study = parakin.converge(parakin.load_case("bkw", EULER | scheme), [32, 36], tmp_path)
    assert study.finished
    for text in (caplog.text, (tmp_path / "convergence.txt").read_text()):
        assert ("not well below" in text and "lower time.step" in text) == is_spoilt


def test_coarsening_errs_far_less_than_each_grid_and_within_its_stated_bound(tmp_path):
    study = parakin.converge(SMOOTH, [20, 24, 32], tmp_path)
    assert parakin.open_run(tmp_path / "points-32").diagnostics["coarsening"].max() > 1
    assert any(note.startswith("the coarsening's estimated error is at most") for note in study.notes)
    run = parakin.open_run(tmp_path / "points-32")
    truth = solved(parakin.load_case(run.case, {"scheme.coarsening": 1}))
    row = study.errors[-1]
    assert 0 < l1(last_f(run.path), truth) < row["coarsening_error"] < row["l1"] / 3

    kept = parakin.converge(parakin.load_case(SMOOTH, {"scheme.coarsening": 1}), [20, 24, 32], tmp_path)
    assert "points-32 ran with another" in kept.notes[-1]


def true_coarsening_error(path):
    exact = parakin.load_case(parakin.open_run(path).case, {"scheme.coarsening": 1})
    return l1(last_f(path), solved(exact))


def test_fine_grids_take_the_fixed_ratio_that_a_coarse_one_has_measured_and_keep_it(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("parakin.studies.lattice_errors._FEWEST_POINTS", 16)
    tables = SMOOTH | {"time": {"end": 1, "tolerance": 1e-3}}
    grids = [18, 24, 40, 48]
    study = parakin.converge(tables, grids, tmp_path / "whole")
    assert "coarsening" not in caplog.text
    ratios = [parakin.open_run(tmp_path / "whole" / f"points-{points}").case.coarsening for points in grids]
    assert ratios[:2] == ["auto", "auto"] and 1 < ratios[2] <= ratios[3]
    row = study.errors[-1]
    assert 0 < true_coarsening_error(tmp_path / "whole" / "points-40") < row["coarsening_error"] < row["l1"] / 3

    while not (broken := parakin.converge(tables, grids, tmp_path / "broken", wall_time=0)).finished:
        assert broken.steps_gained
    assert broken.errors == [pytest.approx(row, rel=1e-9) for row in study.errors]


@pytest.mark.long
@pytest.mark.parametrize("start", ["gmm", "rm", "uniform"])
def test_the_measured_error_of_coarsening_holds_on_finer_grids_for_rough_starts(start, tmp_path):
    tables = case(48, 3.0, start, time={"end": 1, "tolerance": 1e-3})
    study = parakin.converge(tables, [48, 64, 96, 128], tmp_path)
    for points in (96, 128):
        assert parakin.open_run(tmp_path / f"points-{points}").case.coarsening not in (1, "auto")
        error = true_coarsening_error(tmp_path / f"points-{points}")
        row = study.errors[-1]
        assert 0 < error < 2 * row["coarsening_error"] and error < row["l1"] / 3


def test_a_study_says_when_the_lattice_may_show_in_its_largest_errors():
    lattice = LatticeErrors(spacing=1 / 48, by_time={1.0: 1e-5}, at_one_node=7e-3)
    assert not remarks_on_single_nodes([{"linf": 0.1}, {"linf": 0.03}], lattice)
    (remark,) = remarks_on_single_nodes([{"linf": 0.1}, {"linf": 0.01}], lattice)
    assert "7.0e-03 of the peak" in remark


def test_a_fixed_ratio_is_said_to_have_an_unknown_error(tmp_path, caplog):
    study = parakin.converge(parakin.load_case(SMOOTH, {"scheme.coarsening": 2}), [16, 18], tmp_path)
    assert math.isnan(study.errors[0]["coarsening_error"]) and "its error is not controlled" in caplog.text


def test_a_study_of_the_step_coarsens_only_if_asked_and_then_says_that_it_may_be_spoilt(tmp_path):
    tables = SMOOTH | {"time": {"end": 0.1, "tolerance": 0.05}}
    plain = parakin.converge(tables, output=tmp_path / "plain", steps=[0.1, 0.05])
    assert plain.errors[0]["coarsening_error"] == 0
    asked = parakin.load_case(tables, {"scheme.coarsening": "auto"})
    assert "coarsening may err" in parakin.converge(asked, output=tmp_path / "asked", steps=[0.1, 0.05]).notes[-1]


def test_a_long_study_checks_its_steps_on_the_finest_cheap_grid(tmp_path):
    tables = case(10, 4, "beams", time={"end": 0.01})
    parakin.converge(tables, [9, 10], tmp_path)
    study = parakin.converge(tables, [9, 10, 12, 27], tmp_path)
    assert sorted(path.name for path in tmp_path.glob("check-*")) == ["check-10", "check-9"]
    assert all(row["step_error"] > 0 for row in study.errors)


def test_a_study_can_be_taken_to_a_later_end(tmp_path):
    for end in (0.01, 0.02):
        study = parakin.converge(case(10, 4, "beams", time={"end": end}), [10, 12], tmp_path)
    assert study.errors[0]["time"] == 0.02 and study.errors[0]["step_error"] > 0
