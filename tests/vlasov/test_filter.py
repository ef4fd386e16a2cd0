"""The filter in vx: it only ever damps, it can be turned off, and a run says what it removed."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from langmuir import DENSITY, SCALES, wave_case

import parakin
from parakin.vlasov.filaments import Damping


@given(seed=st.integers(0, 10**6), spacing=st.floats(0.2, 1.5), duration=st.floats(1e-3, 1e3))
def test_it_lowers_the_free_energy_of_any_ripple_and_keeps_six_moments(seed, spacing, duration):
    rng = np.random.default_rng(seed)
    nodes = spacing * (np.arange(-8 // spacing, 8 // spacing) + rng.random())
    maxwellian = np.exp(-(nodes**2) / 2)
    change = Damping(maxwellian, spacing, 0.3).change(duration)
    in_the_norm = (np.eye(len(nodes)) + change) * np.sqrt(maxwellian) / np.sqrt(maxwellian)[:, None]
    assert np.linalg.norm(in_the_norm, 2) < 1 + 1e-9
    ripple = rng.normal(size=len(nodes)) * maxwellian
    powers = np.vander(nodes / 8, 6).T
    assert abs(powers @ change @ ripple).max() < 1e-12 < 1e-4 * abs(change @ ripple).max()


@pytest.mark.parametrize(("units", "default"), [("reduced", False), ("SI", True)])
def test_each_kind_of_case_keeps_its_default_and_stores_it(units, default):
    assert f"filter = {json.dumps(default)}" in wave_case(units, 0.5, 24, 1).as_toml()


@pytest.mark.parametrize(("units", "of"), [("SI", "density"), ("reduced", "drift_y"), ("reduced", "temperature")])
def test_a_run_reports_that_it_has_removed_a_wave_that_mixed_away(units, of, tmp_path):
    """With no field, all the free energy ends in filaments. A resumed run counts what earlier jobs removed."""
    frequency = SCALES[units][1]
    keys = {"space__field": False, "space__filter": True, "space__cells": 12, "time__step": 0.25 / frequency}
    keys["species__e__" * (units == "SI") + "initial__wave__of"] = of
    case = wave_case(units, 1, 20, 14, scheme__order=2, **keys)
    early = parakin.run(parakin.load_case(case, {"time.end": 0.5 / frequency}), tmp_path)
    halfway = parakin.run(parakin.load_case(case, {"time.end": 4 / frequency}), tmp_path, resume=True)
    result = parakin.run(case, tmp_path, resume=True)
    assert early.filtered < 1e-2 < 0.3 < halfway.filtered
    assert result.filtered == pytest.approx(1, abs=0.03)
    assert "space.filter = false" in str(result)
    assert "under 1%" in str(early) and "space.filter = false" not in str(early)
    assert json.loads((tmp_path / "summary.json").read_text())["filtered"] == result.filtered


def echo(units, folder, **keys):
    """A wave of k = 1 at t = 0 and one of k = 2 at t = 4 give an echo of k = 1 at t = 8. There is no field.

    The second wave multiplies f, so the echo's amplitude is exactly half the product of theirs.
    """
    speed, frequency = SCALES[units]
    nodes = (np.arange(24) - 12) * 0.5
    x, vx, vy, vz = np.ix_(np.arange(24) * 2 * math.pi / 24, nodes, nodes, nodes)
    mixed = 1 + 0.1 * np.cos(x - 4 * vx)
    f = mixed * (1 + 0.1 * np.cos(2 * x)) * np.exp(-(vx**2 + vy**2 + vz**2) / 2) / (2 * math.pi) ** 1.5
    np.save(folder / "f.npy", f * (DENSITY if units == "SI" else 1) / speed**3)
    start = {"type": "file", "file": str(folder / "f.npy")}
    keys |= {"space__field": False, "space__cells": 24, "scheme__order": 2, "time__step": 0.5 / frequency}
    if units == "SI":
        keys |= {"species__e__initial": start, "species__e__length": 12 * speed}
    else:
        keys |= {"initial__type": "file", "initial__file": start["file"], "grid__length": 12}
    with parakin.Simulation(wave_case(units, 1, 24, 4, **keys)) as simulation:
        simulation.advance(simulation.case.time.end)
        density = simulation.moments()["e.density" if units == "SI" else "density"]
    return abs(np.fft.rfft(density / density.mean())[1]) / 12 / (0.1 * 0.1 / 2)


@pytest.mark.parametrize("units", SCALES)
def test_an_echo_has_its_full_size_with_the_filter_off(units, tmp_path):
    assert echo(units, tmp_path, space__filter=False) == pytest.approx(1, abs=0.01)
    assert echo(units, tmp_path, space__filter=True) < 0.8
