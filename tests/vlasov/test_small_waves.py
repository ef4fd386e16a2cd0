"""Small waves against the roots of the dispersion relation. Each is right, or warns; and a stable one never grows."""

import math
import re

import numpy as np
import pytest
from langmuir import DENSITY, SCALES, allowed_error, field_history, fitted_rate, root, wave_case

import parakin

UNRESOLVED = "does not resolve the wave"
LONG = {"marks": pytest.mark.long}
LONGER_STEPS = {"time__tolerance": 1e-3}


def drawn(seed):
    """The first few are small, for CI."""
    rng = np.random.default_rng([18, seed])
    is_small = seed < 8
    keys = {
        "units": ("reduced", "SI")[seed % 2],
        "k": rng.uniform(0.15, 0.5),
        "points": int(rng.integers(18, 27 if is_small else 45)),
        "end": float(rng.choice([24] if is_small else [24, 32, 40])),
        "anisotropy": float(rng.choice([1, 1, 0.5, 2, 0.25])),
        "drift": rng.choice([0, 0, 1], 3) * rng.uniform(-1, 1, 3) * [1, 2.5, 1],
        "space__filter": bool(rng.random() < 0.6),
    }
    return keys | (LONGER_STEPS if is_small else {})


@pytest.mark.parametrize("seed", [*range(8), *(pytest.param(seed, **LONG) for seed in range(8, 88))])
def test_a_wave_has_the_rate_of_its_root_or_warns(seed, caplog):
    keys = drawn(seed)
    try:
        times, amplitudes = field_history(wave_case(**keys), keys["units"])
    except parakin.InputError as refusal:
        assert "does not resolve" in str(refusal)
        return
    error = abs(fitted_rate(times, amplitudes, keys["k"], keys["drift"][0]) - root(keys["k"]).imag)
    assert error < allowed_error(keys["k"]) or UNRESOLVED in caplog.text
    assert abs(amplitudes).max() < 1.01


@pytest.mark.parametrize(
    ("k", "points", "end", "keys"),
    [
        (0.2, 22, 30, LONGER_STEPS),
        (0.3, 24, 30, LONGER_STEPS),
        pytest.param(0.3, 32, 60, {"drift": (0, 2.5, 0)}, **LONG),
        pytest.param(0.2, 32, 80, {"anisotropy": 0.25}, **LONG),
        pytest.param(0.2, 48, 80, {"anisotropy": 0.25}, **LONG),
        pytest.param(0.5, 32, 40, {}, **LONG),
    ],
)
def test_the_filter_gets_waves_right_on_coarse_grids_with_no_warning(k, points, end, keys, caplog):
    found = fitted_rate(*field_history(wave_case("SI", k, points, end, **keys), "SI"), k)
    assert found == pytest.approx(root(k).imag, abs=allowed_error(k))
    assert not caplog.text


@pytest.mark.parametrize("units", SCALES)
@pytest.mark.parametrize(("points", "drift"), [(16, 0.3), pytest.param(17, 0, **LONG), pytest.param(19, 0.2, **LONG)])
def test_a_stable_wave_never_grows_even_where_nodes_are_a_thermal_speed_apart(units, points, drift):
    step = 0.5 / SCALES[units][1]
    case = wave_case(units, 0.3, points, 100, (drift, 0, 0), space__filter=True, time__step=step)
    if units == "reduced":
        case = parakin.load_case(case, {"grid.length": 26.0})
    times, amplitudes = field_history(case, units)
    assert abs(amplitudes[times > 50]).max() < 1


def remedies_in(warning):
    points = re.search(r"grid\.points = (\d+)", warning)
    end = re.search(r"end by t = ([\d.e-]+)", warning)
    assert "space.filter = true" in warning
    return {"grid.points": int(points[1])}, {"space.filter": True}, {"time.end": float(end[1])}


@pytest.mark.parametrize("units", ["reduced", pytest.param("SI", **LONG)])
def test_each_remedy_for_an_early_recurrence_works(units, caplog):
    case = wave_case(units, 0.3, 24, 22, space__filter=False, **LONGER_STEPS)
    wrong = fitted_rate(*field_history(case, units), 0.3)
    assert abs(wrong - root(0.3).imag) > allowed_error(0.3)
    for remedy in remedies_in(caplog.text):
        caplog.clear()
        found = fitted_rate(*field_history(parakin.load_case(case, remedy), units), 0.3)
        assert found == pytest.approx(root(0.3).imag, abs=allowed_error(0.3))
        assert not caplog.text


def warns_at_once(case, caplog, **options):
    with parakin.Simulation(case, **options) as simulation:
        simulation.step(case.time.end)
    return UNRESOLVED in caplog.text


@pytest.mark.parametrize("units", SCALES)
@pytest.mark.parametrize(("of", "warns"), [("density", False), ("drift_y", True)])
def test_a_long_wave_outlasts_its_recurrence_time_unless_it_mixes_away(units, of, warns, caplog):
    """The field holds a long Langmuir wave together, but nothing holds a shear wave."""
    key = "species__e__" * (units == "SI") + "initial__wave__of"
    case = wave_case(units, 0.05, 24, 400, amplitude=0.1, space__filter=False, **{key: of})
    assert warns_at_once(case, caplog) == warns


def test_the_shorter_of_two_waves_is_the_one_that_recurs(caplog):
    def start(x, vx, vy, vz):
        return (1 + 1e-3 * math.cos(0.5 * x) + 5e-4 * math.cos(1.5 * x)) * np.exp(-(vx**2 + vy**2 + vz**2) / 2) / 15.75

    case = wave_case("reduced", 0.5, 24, 9, grid__length=12, space__cells=24)
    assert not warns_at_once(case, caplog)
    assert warns_at_once(case, caplog, start=start)
    assert "recurrence time of 8.38" in caplog.text


def test_a_run_that_is_taken_further_than_its_case_said_warns_then(tmp_path, caplog):
    case = wave_case("reduced", 0.5, 16, 2, grid__length=12, time__step=0.25)
    parakin.run(case, tmp_path)
    with parakin.Simulation(case) as simulation:
        simulation.advance(5)
        assert not caplog.text
        simulation.advance(15)
    assert caplog.text.count(UNRESOLVED) == 1
    parakin.run(parakin.load_case(case, {"time.end": 15}), tmp_path, resume=True)
    assert caplog.text.count(UNRESOLVED) == 2


@pytest.mark.parametrize(("units", "k", "points"), [("SI", 0.4, 20), ("reduced", 0.5, 24)])
def test_a_wave_that_is_wrong_while_it_lives_warns_however_long_the_run(units, k, points, caplog):
    assert warns_at_once(wave_case(units, k, points, 1e5), caplog)


def test_a_stronger_ripple_in_fixed_ions_does_not_hide_the_electrons_wave(caplog):
    ions = {"particle": "proton", "density": DENSITY, "temperature": 100.0, "fixed": True}
    ions["initial"] = {"wave": {"amplitude": 2e-3, "mode": 1}}
    keys = {"species__i": ions, "species__e__initial__wave__mode": 2, "space__cells": 16, "space__filter": False}
    assert warns_at_once(wave_case("SI", 0.25, 24, 16, amplitude=1e-3, **keys), caplog)


def test_a_resumed_run_gets_the_verdict_on_its_start(tmp_path, caplog):
    """By then the wave has flattened the distribution, on which linear theory would misjudge this grid."""
    case = wave_case("reduced", 0.5, 26, 30, amplitude=0.05, space__filter=True, time__step=0.4)
    parakin.run(parakin.load_case(case, {"time.end": 10}), tmp_path)
    parakin.run(case, tmp_path, resume=True, wall_time=0)
    assert not caplog.text


@pytest.mark.parametrize(("units", "step", "is_right"), [("SI", 0.5, True), ("SI", 1, False), ("reduced", 2, False)])
def test_a_given_step_warns_when_it_spoils_the_rate(units, step, is_right, caplog):
    case = wave_case(units, 0.4, 26, 24, space__filter=True, time__step=step / SCALES[units][1])
    error = abs(fitted_rate(*field_history(case, units), 0.4) - root(0.4).imag)
    assert (error < allowed_error(0.4)) == is_right
    assert ("time.step" not in caplog.text) == is_right
