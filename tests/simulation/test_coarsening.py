"""The choice of the coarse lattice's ratio, and what a run says of it."""

import fine_problems
import numpy as np
import pytest
from helpers import case, history, last_f, relative, solved
from outcomes import outcome_of

import parakin


def l1(found, expected):
    return abs(found - expected).sum() / abs(expected).sum()


def hard_start(name, points):
    nodes = (np.arange(points) - points // 2) * 3 / points
    return fine_problems.HARD_STARTS[name](*np.ix_(nodes, nodes, nodes))


@pytest.mark.parametrize("kernel", [None, pytest.param("ocp-paper", marks=pytest.mark.long)])
@pytest.mark.parametrize("name", fine_problems.HARD_STARTS)
def test_a_hard_start_gets_no_lattice_that_errs_by_more_than_the_tolerance(name, kernel):
    tables = case(40, 3.0, kernel=kernel, scheme={"form": "gradient", "order": 4}, time={"end": 0.1})
    start = hard_start(name, 40)
    full, coarse = (solved(parakin.load_case(tables, {"scheme.coarsening": ratio}), start=start) for ratio in (1, 2))
    error = l1(coarse, full)

    def first_ratio(tolerance):
        with parakin.Simulation(parakin.load_case(tables, {"time.tolerance": tolerance}), start=start) as simulation:
            return simulation.diagnostics()["coarsening"]

    assert first_ratio(error) == 1
    is_tight = not kernel and name != "noise"  # noise decays before it can drive much of an error
    if is_tight and 30 * error < 1e-2:
        assert first_ratio(30 * error) > 1


def test_the_ratio_rises_as_f_smooths_and_the_run_says_so_and_keeps_to_the_tolerance(tmp_path):
    outcome = outcome_of(fine_problems.smoothing(), tmp_path / "auto")
    ratios = outcome.run.diagnostics["coarsening"]
    assert 2 <= ratios[0] < ratios[-1]
    assert f"coarsening {ratios[0]:g}," in outcome.description
    assert f"coarsening           {ratios[0]:g} to {ratios[-1]:g}" in str(outcome.result)
    full = solved(parakin.load_case(fine_problems.smoothing(), {"scheme.coarsening": 1}))
    assert 0 < l1(last_f(tmp_path / "auto"), full) < outcome.run.case.time.tolerance
    assert max(outcome.result.drift.values()) < 1e-14
    assert outcome.result.entropy_fall == 0


def test_the_ratio_falls_as_streaming_sharpens_f():
    tables = fine_problems.line("auto", cells=8) | {"kernel": {"type": "landau", "coefficient": 1e-4}}
    tables["initial"]["wave"] = {"of": "density", "amplitude": 0.4}
    tables["space"] |= {"field": False, "filter": False}
    with parakin.Simulation(tables | {"time": {"step": 2.0, "tolerance": 1e-3}}) as simulation:
        ratios = history(simulation, 10.0)["coarsening"]
    assert ratios[0] > ratios[-1] == 1


def test_a_run_resumes_across_a_change_of_ratio_to_the_same_end(tmp_path):
    tables = fine_problems.smoothing()
    parakin.run(tables, tmp_path / "unbroken")
    parakin.run(parakin.load_case(tables, {"time.end": 1.0}), tmp_path / "resumed")
    parakin.run(tables, tmp_path / "resumed", resume=True)
    assert relative(last_f(tmp_path / "resumed"), last_f(tmp_path / "unbroken")) < 1e-12


@pytest.mark.parametrize("earlier", [{"scheme.coarsening": 8}, {"time.tolerance": 1e-2}])
def test_a_run_that_resumes_with_other_settings_chooses_its_ratio_at_once(earlier, tmp_path):
    tables = case(32, 2.4, {"type": "bimaxwellian", "anisotropy": 1.2}, time={"end": 2e-3, "tolerance": 1e-6})
    parakin.run(parakin.load_case(tables, earlier | {"time.end": 1e-3}), tmp_path)
    parakin.run(tables, tmp_path, resume=True)
    _, before, after = parakin.open_run(tmp_path).diagnostics["coarsening"]
    assert before > after == 1


def test_an_automatic_ratio_leaves_the_implicit_method_as_it_is():
    time = {"end": 1.0, "method": "implicit", "step": 1.0, "tolerance": 1e-2}
    tables = case(24, 2.4, {"type": "bimaxwellian", "anisotropy": 1.2}, time=time)
    assert np.array_equal(solved(tables | {"scheme": {"coarsening": "auto"}}), solved(tables))


@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_the_ratio_does_not_depend_on_the_size_of_f(scale):
    coefficient = 1e100 if scale < 1 else 1e-100
    tables = case(40, 3.0, kernel={"coefficient": coefficient}, time={"end": 1.0, "tolerance": 1e-2})
    ratios = []
    for size in (1.0, scale):
        with parakin.Simulation(tables, start=size * hard_start("clumps", 40)) as simulation:
            ratios.append(simulation.diagnostics()["coarsening"])
    assert ratios[0] == ratios[1] > 1


def test_an_automatic_ratio_leaves_the_rate_exact_and_serves_the_steps_of_collisions():
    tables = fine_problems.smoothing()
    full = parakin.load_case(tables, {"scheme.coarsening": 1})
    with parakin.Simulation(tables) as simulation, parakin.Simulation(full) as reference:
        assert simulation.diagnostics()["coarsening"] > 1
        assert relative(simulation.rate(), reference.rate()) < 1e-13
        with parakin.Collisions(tables) as automatic, parakin.Collisions(full) as exact:
            assert relative(automatic.rate(reference.f), reference.rate()) < 1e-12
            assert 1e-9 < l1(automatic.advance(reference.f, 0.1), exact.advance(reference.f, 0.1)) < 2e-3


def test_a_given_ratio_that_is_far_too_high_gets_a_warning(caplog):
    parakin.Simulation(case(32, 3.6, scheme={"coarsening": 4})).close()
    assert "scheme.coarsening = 4 is too coarse for f" in caplog.text


@pytest.mark.parametrize("value", [2.0, "2", np.int64(2)])
def test_a_ratio_may_be_written_as_any_other_whole_number(value):
    assert parakin.load_case(case(32, 3.6, scheme={"coarsening": value})).scheme.coarsening == 2


@pytest.mark.parametrize("value", [0, -2, 1.5, np.inf, True, "fast", [2], 9])
def test_a_bad_ratio_is_refused_by_name(value):
    with pytest.raises(parakin.InputError, match=r"scheme\.coarsening"):
        parakin.load_case(case(32, 3.6, scheme={"coarsening": value}))
