"""The default method, against the one that convolves at every stage."""

import numpy as np
import pytest
from helpers import case, relative

import parakin
from parakin.collision.log_form import LogForm
from parakin.stepping.forecast import Forecast
from parakin.stepping.tableau import tableau

ORDER_8 = {"form": "gradient", "order": 8}


def solve(tables, *times, **time):
    with parakin.Simulation(tables | {"time": time}) as simulation:
        for until in times:
            simulation.advance(until)
        return simulation.f.copy(), simulation.diagnostics()


def distance(found, expected):
    return abs(found - expected).sum() / expected.sum()


@pytest.mark.long
@pytest.mark.parametrize(
    ("start", "kernel", "scheme"), [("gmm", None, {}), ("rm", None, ORDER_8), ("beams", "ocp-fast", {})]
)
def test_it_is_as_accurate_as_chebyshev_with_a_fifth_of_the_convolutions(start, kernel, scheme):
    tables = case(22, 3.8, start, kernel, scheme=scheme)
    exact, _ = solve(tables, 2, method="chebyshev", tolerance=1e-7)
    for tolerance in (1e-4, 1e-5):
        (found, own), (other, theirs) = (
            solve(tables, 2, method=m, tolerance=tolerance) for m in ("adaptive", "chebyshev")
        )
        assert distance(found, exact) < distance(other, exact)
        assert 5 * own["evaluations"] <= theirs["evaluations"]
        assert theirs["local_evaluations"] == 0 < own["local_evaluations"]


def largest_error_of_a_step(tables, end):
    exact = tables | {"time": {"method": "chebyshev", "tolerance": tables["time"]["tolerance"] / 300}}
    with parakin.Simulation(tables) as simulation, parakin.Collisions(exact) as collisions:
        errors = []
        while (time := simulation.time) < end:
            before = simulation.f.copy()
            simulation.step(end)
            errors.append(distance(simulation.f, collisions.advance(before, simulation.time - time)))
    return max(errors)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
@pytest.mark.parametrize("scheme", [{}, ORDER_8])
def test_each_step_errs_by_about_the_tolerance(scheme, tolerance):
    tables = case(18, 3.6, "ring", scheme=scheme, time={"tolerance": tolerance})
    assert tolerance / 30 < largest_error_of_a_step(tables, 4.0) < 2 * tolerance


@pytest.mark.long
@pytest.mark.parametrize("method", ["adaptive", "chebyshev"])
def test_the_tolerance_covers_the_removal_of_a_checkerboard(method):
    assert (
        largest_error_of_a_step(case(20, 6.5, "bimaxwellian", time={"method": method, "tolerance": 1e-4}), 10.0) < 2e-4
    )


@pytest.mark.parametrize(("start", "kernel"), [("uniform", None), ("rm", "ocp-fast"), ("beams", None)])
@pytest.mark.parametrize("tolerance", [0.1, 1e-4])
def test_the_invariants_hold_and_the_entropy_never_falls_all_the_way_to_equilibrium(start, kernel, tolerance, tmp_path):
    result = parakin.run(case(20, 5, start, kernel, time={"end": 500, "tolerance": tolerance}), tmp_path)
    assert max(result.drift.values()) < 1e-13
    assert result.entropy_fall < 1e-12 < result.entropy_change


def test_at_equilibrium_round_off_neither_moves_the_energy_nor_shortens_the_steps():
    with parakin.Simulation(case(20, 5, "rm", "ocp-fast", time={"end": 1000, "tolerance": 0.1})) as simulation:
        rows = []
        while simulation.time < 1000:
            rows.append(simulation.step(1000))
    late = [row["energy"] for row in rows if row["time"] > 100]
    assert len(late) < 12
    assert np.ptp(late) < 3e-15 * late[0]


@pytest.mark.parametrize("seed", [2, 4, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(5, 24))])
def test_a_loose_tolerance_leaves_no_dip_whose_filling_lowers_the_entropy(seed):
    """Whether a dip lasts until equilibrium depends on each step, so one box alone would pass by chance."""
    length = np.random.default_rng(seed).uniform(4.98, 5.02)
    with parakin.Simulation(case(20, length, "uniform", time={"tolerance": 0.1})) as simulation:
        entropies = []
        while simulation.time < 130:
            entropies.append(simulation.step(500)["entropy"])
    assert np.diff(entropies).min() > -1e-12


def test_a_step_that_would_lower_the_entropy_is_taken_again(monkeypatch):
    with parakin.Simulation(case(14, 4, "beams")) as simulation:
        simulation.advance(0.3)
        expected, verdicts = solve(case(14, 4, "beams"), 0.3, 1.0)[0], iter([1.0] * 3)
        before, planned = simulation.diagnostics(), simulation._solver.time_scheme.carryover.proposal
        monkeypatch.setattr(LogForm, "entropy_fall", lambda *_: next(verdicts, 0.0))
        after = simulation.step(100.0)
        assert after["time"] - 0.3 < planned / 8
        assert after["evaluations"] - before["evaluations"] == 5  # four tries, and a fresh start after the second
        simulation.advance(1.0)
        assert distance(simulation.f, expected) < 1e-4


def test_a_step_that_never_succeeds_ends_with_a_remedy_and_the_state_before_it(monkeypatch):
    with parakin.Simulation(case(12, 4, "beams")) as simulation:
        before = simulation.f.copy()
        monkeypatch.setattr(LogForm, "entropy_fall", lambda *_: 1.0)
        with pytest.raises(parakin.RunError, match=r"collapsed.*grid\.points"):
            simulation.advance(1.0)
        assert simulation.time == 0 and np.array_equal(simulation.f, before)


@pytest.mark.parametrize("scheme", [{}, {"form": "gradient", "order": 4}])
def test_abandoned_steps_and_calls_of_rate_change_nothing(scheme):
    tables, countdown = case(13, 3.6, "shell", scheme=scheme), []

    def interrupt():
        if countdown and not countdown.pop():
            raise KeyboardInterrupt

    with parakin.Simulation(tables) as simulation:
        simulation._solver.interrupt_with(interrupt)
        for evaluations in range(1, 200):
            countdown[:] = [0] + [1] * evaluations
            try:
                simulation.advance(3.0)
                break
            except KeyboardInterrupt:
                simulation.rate() if evaluations % 2 else None
        assert simulation.time == 3 and evaluations > 5
        assert relative(simulation.f, solve(tables, 3.0)[0]) < 1e-13


def test_slivers_between_long_steps_do_no_harm():
    tables = case(16, 4, "ring")
    plain, counts = solve(tables, 0.5, 1.0, 2.0)
    found, more = solve(tables, 0.5, 0.5 + 1e-12, 0.5 + 1e-9, 1.0, 1.0 + 1e-6, 2.0)
    assert distance(found, plain) < 1e-4
    assert more["evaluations"] <= counts["evaluations"] + 8


@pytest.mark.parametrize("damping", [2 / 13, 8.0])
@pytest.mark.parametrize("stages", [2, 3, 24, 200])
def test_chebyshev_steps_are_stable_to_their_bound_and_exact_on_a_linear_forcing(stages, damping):
    scheme = tableau(stages, damping)

    def step(rate):
        previous = older = 1.0
        slope = first = rate(0.0, 1.0)
        for (a, b, c, d), time in zip(scheme.rows, scheme.times, strict=True):
            previous, older = 1 + a * (previous - 1) + b * (older - 1) + c * slope + d * first, previous
            slope = rate(time, previous)
        return previous

    assert abs(step(lambda _, y: -np.linspace(0, scheme.bound, 5000) * y)).max() <= 1 + 1e-9
    assert step(lambda time, _: 3 + 4 * time) == pytest.approx(6, rel=1e-10)


def test_the_forecast_is_adams_over_short_steps_and_forgets_over_long_ones():
    known = [0.0, -1.0, -2.0]
    assert Forecast(1e-7).weights(known, 1.0) == pytest.approx([3, -3, 1], rel=1e-5)
    assert Forecast(1e-7).defect_weight(known, 1.0, 1e-7) == pytest.approx(3 / 8, rel=1e-5)
    assert Forecast(5.0).weights(known, 1.0) == pytest.approx([1, 0, 0], abs=1e-4)


@pytest.mark.parametrize(("name", "points"), [("gmm", 8), ("gmm", 10), ("rm", 8)])
def test_a_start_on_a_node_or_two_ends_in_few_steps(name, points):
    with parakin.Simulation(parakin.load_case(name, {"grid.points": points, "kernel.type": "landau"})) as simulation:
        for _ in range(100):
            simulation._solver.step(0.2)
            if simulation.time == 0.2:
                break
        assert simulation.time == 0.2
