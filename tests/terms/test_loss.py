"""A loss beside collisions, against an exact change of time."""

import numpy as np
import pytest
from helpers import case, history, line_case, relative, solved
from scipy.integrate import quad

import parakin

RATE = 1.5
END = 2.0


@pytest.mark.long
@pytest.mark.parametrize("onset", [None, {"time": 0.6, "power": 1.3}])
@pytest.mark.parametrize("line", [{}, {"space": {"cells": 1}}])
def test_a_loss_only_slows_the_collisions(onset, line):
    """They go as the density, so the shape of f is that of a plasma with no loss, at an earlier time."""

    def pace(t):
        strength = -np.expm1(-((t / onset["time"]) ** onset["power"])) if onset else 1
        return strength * np.exp(-RATE * t)

    tables = case(26, 6, "bimaxwellian", kernel={"coefficient": 0.15}, scheme={"form": "gradient", "order": 8})
    expected = solved(parakin.load_case(tables, {"time.tolerance": 1e-7}), quad(pace, 0, END)[0])
    changes = {"loss.rate": RATE, "time.tolerance": 1e-5} | ({"kernel.onset": onset} if onset else {})
    found = solved(parakin.load_case(tables | line, changes), END) * np.exp(RATE * END)
    assert relative(found, expected) < 1e-3 < 0.1 * relative(solved(tables, END), expected)


@pytest.mark.long
def test_a_run_stops_before_nothing_is_left(tmp_path):
    tables = case(8, 4, "maxwellian", time={"end": 1000, "tolerance": 1e-2}) | {"loss": {"rate": 1}}
    with pytest.raises(parakin.RunError, match="next to nothing is left"):
        parakin.run(tables, tmp_path)


def test_a_steep_onset_does_not_upset_the_prediction_of_a_loss():
    kernel = {"coefficient": 1e-3, "onset": {"time": 1.0, "power": 10}}
    tables = case(12, 4, "bimaxwellian", kernel=kernel, space={"cells": 1}, scheme={"order": 2})
    with parakin.Simulation(tables | {"loss": {"rate": 0.05}, "time": {"step": 0.02}}) as simulation:
        simulation.advance(0.2)
        assert simulation.diagnostics()["mass"] == pytest.approx(np.exp(-0.01), rel=1e-6)


def test_an_onset_is_followed_however_far_off_the_next_output_is():
    kernel = {"coefficient": 0.1, "onset": {"time": 0.5}}
    tables = case(12, 4, "bimaxwellian", kernel=kernel) | {"loss": {"rate": 1e-6}}
    with parakin.Simulation(tables) as simulation:
        start = simulation.f.copy()
        while simulation.time < 0.3:
            simulation.step(1e4)
        expected = solved(parakin.load_case(tables, {"time.tolerance": 1e-6}), simulation.time)
        assert relative(simulation.f - start, expected - start) < 0.02


def test_the_error_in_gausss_law_goes_with_the_particles():
    with parakin.Simulation(line_case(8, 16, loss__rate=2.0, space__filter=True)) as simulation:
        columns = history(simulation, 6.0)
    assert columns["mass"][-1] < 1e-5
    assert columns["gauss_error"].max() < 1e-4


def test_a_first_order_method_warns_of_a_long_step_and_the_implicit_one_needs_collisions(caplog):
    solved(case(10, 4, "maxwellian", time={"method": "implicit", "step": 0.5}) | {"loss": {"rate": 1}}, 0.5)
    assert "too long for a method of first order" in caplog.text
    with pytest.raises(parakin.InputError, match="is for collisions"):
        solved(line_case(loss__rate=1, scheme__form="log", time__method="implicit", time__step=0.1))


def test_collisions_with_no_term_change_nothing():
    with parakin.Collisions(line_case()) as collisions:
        f = np.exp(-sum(v**2 for v in collisions.velocities))
        assert np.array_equal(collisions.advance(f, 1.0), f) and not collisions.rate(f).any()


def test_a_long_step_in_space_is_cut_to_follow_a_loss():
    """Otherwise the first half of the step would have the field of particles that are long gone."""

    def flow(step):
        with parakin.Simulation(line_case(8, 12, loss__rate=10.0, time__step=step)) as simulation:
            simulation.advance(0.5)
            return simulation.moments()["flow_x"]

    assert relative(flow(0.5), flow(0.01)) < 0.01


@pytest.mark.parametrize("method", ["euler", "implicit"])
def test_a_first_order_step_that_would_take_more_than_all_is_refused(method):
    tables = case(10, 4, "maxwellian", time={"method": method, "step": 0.05}) | {"loss": {"rate": 30}}
    with pytest.raises(parakin.InputError, match=r"changes f by 150% in a step; set time\.step to 0\.0033 or less"):
        parakin.Simulation(tables)
