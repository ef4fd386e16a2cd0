import contextlib

import numpy as np
import pytest
from helpers import case, cell_solver_of, distance_from_maxwellian, operator_of, relative
from scipy.integrate import quad

import parakin
from parakin.collision.operator import Operator
from parakin.kernels.onset import Onset
from parakin.stepping.implicit import Implicit


def solve(tables, until):
    with parakin.Simulation(tables) as simulation:
        simulation.advance(until)
        return simulation.f.copy()


def test_euler_is_one_evaluation_a_step():
    with parakin.Simulation(case(12, 4, "beams", time={"method": "euler", "step": 0.01})) as simulation:
        expected = simulation.f + 0.01 * simulation.rate()
        row = simulation.step(1.0)
        assert relative(simulation.f, expected) < 1e-15
        assert (row["time"], row["evaluations"]) == (0.01, 2)


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("implicit", 1), ("chebyshev", 2), ("adaptive", 2)])
def test_order_in_time(method, order):
    def tables(**time):
        return case(14, 4, "bimaxwellian", scheme={"mobility_cap": 0, "floor": 1e-8}, time=time)

    exact = solve(tables(method="adaptive" if method == "chebyshev" else "chebyshev", tolerance=1e-9), 0.4)
    errors = [relative(solve(tables(method=method, step=step, tolerance=0.1), 0.4), exact) for step in (0.04, 0.02)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("start", ["gmm", "rm", "uniform"])
def test_the_cap_on_the_mobility_changes_less_than_the_tolerance(start):
    capped, free = (solve(case(20, 4.5, start, scheme=scheme), 0.5) for scheme in ({}, {"mobility_cap": 0}))
    assert abs(capped - free).sum() < 2e-4 * free.sum()
    assert capped.min() > -1e-6


@pytest.mark.parametrize(
    ("start", "kernel"), [("gmm", None), ("uniform", None), ("rm", "ocp-fast"), ("uniform", "ocp-paper")]
)
def test_implicit_has_an_h_theorem_far_beyond_the_explicit_limit(start, kernel):
    with parakin.Simulation(case(16, 4, "maxwellian", kernel)) as explicit:
        rate, coefficients = explicit.rate(), cell_solver_of(explicit).stepper.convolved.coefficients[0]
        limit = 2 / operator_of(explicit).stiffness(coefficients.alone, rate, 0)
    with parakin.Simulation(case(16, 4, start, kernel, time={"method": "implicit", "step": 100 * limit})) as simulation:
        rows = [simulation.diagnostics(), *(simulation.step(1e4) for _ in range(3))]
    assert rows[1]["time"] == 100 * limit
    assert (np.diff([row["entropy"] for row in rows]) > 0).all()
    assert min(row["min_f"] for row in rows) >= -1e-16 * rows[0]["max_f"]
    for name in ("mass", "momentum_x", "momentum_y", "momentum_z", "energy"):
        assert np.ptp([row[name] for row in rows]) < 1e-14


@pytest.mark.long
def test_implicit_relaxes_to_a_maxwellian_and_stays():
    with parakin.Simulation(
        case(24, 5, {"type": "bimaxwellian", "anisotropy": 2}, time={"method": "implicit", "step": 1e3, "end": 1e4})
    ) as s:
        rows, distances, entropies = [], [], []
        for _ in range(8):
            rows.append(s.step(1e4))
            distances.append(distance_from_maxwellian(s))
            x = np.maximum(s.f + s._solver.floor, 1e-300)  # the H-theorem is for f + floor, also where f < 0
            entropies.append(-s.integrate(x * np.log(x)))
    assert max(distances[3:]) < 1e-7
    assert rows[-1]["time"] == 8e3
    assert rows[-1]["temperature_x"] == pytest.approx(rows[-1]["temperature_z"], rel=1e-5)
    assert np.diff(entropies).min() > -1e-14


def test_implicit_retries_on_negative_curvature_and_says_so(caplog, monkeypatch):
    with parakin.Simulation(case(12, 4, "beams", time={"method": "implicit", "step": 40})) as simulation:
        frozen, solve_once = operator_of(simulation).frozen, Implicit._solve

        def indefinite_at_full_step(stepper, f, step):
            sign = -1 if step == 40 else 1
            monkeypatch.setattr(operator_of(simulation), "frozen", lambda g, *rest: frozen(sign * g, *rest))
            solve_once(stepper, f, step)

        monkeypatch.setattr(Implicit, "_solve", indefinite_at_full_step)
        before, after = simulation.diagnostics(), simulation.step(40)
    assert after["time"] == 20
    assert after["entropy"] > before["entropy"]
    assert "negative curvature); retrying" in caplog.text


@pytest.mark.parametrize("time", [1e-6, 0.1, 1.0, 30.0])
def test_collision_time_is_the_integral_of_the_onset(time):
    onset = Onset(0.55, 1.3)
    expected = quad(lambda t: -np.expm1(-((t / 0.55) ** 1.3)), 0, time, epsabs=0, epsrel=1e-11)[0]
    assert onset.collision_time(time) == pytest.approx(expected, rel=1e-9, abs=0)
    assert onset.physical_time(onset.collision_time(time)) == pytest.approx(time, rel=1e-13, abs=0)


def test_the_onset_applies_by_default_and_can_be_switched_off():
    def change(kernel):
        tables = case(14, 4, "beams", time={"tolerance": 1e-7}) | {"kernel": kernel}
        return np.linalg.norm(solve(tables, 0.02) - solve(tables, 0))

    assert change({"file": "ocp-fast"}) < 0.05 * change({"file": "ocp-fast", "onset": False})
    assert change({"type": "landau", "onset": True}) < 0.05 * change({"type": "landau"})
    slowed = change({"type": "landau", "onset": {"time": 0.02, "power": 1}}) / change({"type": "landau"})
    assert slowed == pytest.approx(np.exp(-1), rel=0.02)


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        (case(16, 8), "does not resolve"),
        (case(20, 5, "uniform", scheme={"form": "gradient", "order": 8}), "negative mass is growing"),
        (case(12, 2, "maxwellian"), "edge of the box"),
        (case(20, 4, "beams", time={"method": "euler", "step": 0.6}), "above the stability limit"),
        (case(16, 8, {"type": "maxwellian", "temperature": 0.5}, "ocp-fast"), "temperature 0.5, but the kernel"),
        (case(16, 5, {"type": "maxwellian", "mass": 2}, "ocp-fast"), "mass 2, but the kernel"),
    ],
)
def test_warnings(tables, expected, caplog):
    with contextlib.suppress(parakin.RunError):
        solve(tables, 0.6)
    assert caplog.text.count(expected) == 1


@pytest.mark.parametrize(
    ("time", "scheme", "kernel"),
    [({}, {}, "ocp-fast"), ({"method": "euler", "step": 0.01}, {}, None), ({}, {"form": "gradient", "order": 8}, None)],
)
def test_a_sound_run_warns_of_nothing(time, scheme, kernel, caplog):
    """To the end of the paper's runs, by when f has changed by half."""
    tables = case(36, 5, "gmm", kernel, time=time, scheme=scheme)
    start = solve(tables, 0)
    assert abs(solve(tables, 2.0) - start).sum() > 0.5 * start.sum()
    assert not caplog.text


def test_implicit_goes_on_from_a_state_that_its_long_steps_have_drained_to_the_floor(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("parakin.collision.log_form.LogForm.settle", Operator.settle)  # it would refill the tails
    time = {"method": "implicit", "step": 500, "end": 1000}
    assert parakin.run(case(24, 4, time=time), tmp_path).min_f < 0
    start = {"type": "file", "file": str(tmp_path / "snapshot-0001.h5")}
    with parakin.Simulation(case(24, 4, start, time=time)) as simulation:
        assert simulation.diagnostics()["entropy"] < simulation.step(1000)["entropy"]
    assert "retrying" not in caplog.text
