"""Steps of many plasma periods. The default method gets them right, and the splitting says where it does not."""

import re

import numpy as np
import pytest

import parakin


def profiles(case):
    with parakin.Simulation(case) as simulation:
        first = simulation.moments()
        simulation.advance(simulation.case.time.end)
        return first, simulation.moments()


def heat_wave(points, step, end, method="adaptive"):
    """Electrons at 1 keV on fixed protons, with a wave in temperature at k times the mean free path = 0.1."""
    both = {"density": 1e27, "temperature": 1000.0}
    wave = {"wave": {"of": "temperature", "amplitude": 1e-3}}
    return {
        "species": {
            "e": both | {"particle": "electron", "initial": wave},
            "i": both | {"particle": "p", "fixed": True},
        },
        "space": {"cells": 8, "length": 1.3467e-3},
        "grid": {"points": points},
        "kernel": {"coulomb_log": 6.73},
        "time": {"end": end, "step": step, "method": method},
    }


def test_a_heat_wave_in_split_steps_of_a_hundred_plasma_periods_warns_before_it_is_wrong(caplog):
    profiles(heat_wave(20, 4.04e-13, 3 * 4.04e-13, method="chebyshev"))
    assert re.search(r"the field rings .* 115 plasma periods; the flow of heat is then wrong", caplog.text)
    assert "Set time.step to 5.6e-16 s" in caplog.text


@pytest.mark.long
def test_a_heat_wave_in_steps_of_a_hundred_plasma_periods_decays_as_it_should_in_its_ambipolar_field(caplog):
    """After 25 collision times, the linearised equation in Burnett functions leaves 0.66086 of the wave.

    That is for ions of infinite mass. Fixed protons also take up the wave's heat, at 2 m / M collision rates.
    """
    expected = 0.66086 * np.exp(-2 * 25 / 1836.15)
    first, last = profiles(heat_wave(28, 4.04e-13, 4.04e-11))
    assert np.ptp(last["e.temperature"]) / np.ptp(first["e.temperature"]) == pytest.approx(expected, rel=1e-3)
    # The field balances the pressure, and the thermal force, which is 0.71 of that where collisions are local.
    of_pressure = 2 * np.pi / 1.3467e-3 * np.ptp(last["e.temperature"])
    assert 1.4 < np.ptp(last["electric_field"]) / of_pressure < 1.71
    assert not caplog.text


def expansion(cells, debye_lengths, step, end, starts, method="adaptive"):
    species = {
        name: {"particle": particle, "density": 1e17, "temperature": temperature} | starts(name, temperature)
        for name, particle, temperature in (("e", "electron", 100), ("i", "proton", 10))
    }
    space = {"cells": cells, "length": 2.35e-4 * debye_lengths}
    tables = {"species": species, "space": space, "grid": {"points": 20}, "scheme": {"order": 2}}
    return tables | {"kernel": {"coulomb_log": 0}, "time": {"end": end, "step": step, "method": method}}


def jump(*_):
    return {"initial": {"step": {"density": 0.5}}}


def imbalance(moments):
    return abs(moments["e.density"] / moments["i.density"] - 1).max()


@pytest.mark.parametrize("cells", [16, pytest.param(256, marks=pytest.mark.long)])
def test_a_jump_on_cells_of_many_debye_lengths_in_split_steps_warns_that_it_is_not_neutral(cells, caplog):
    _, last = profiles(expansion(cells, 62.5 * cells, 2e-10, 8e-9, jump, "chebyshev"))
    assert imbalance(last) > 0.1
    assert re.search(r"no longer neutral, since cells of \d\d\.\d Debye lengths", caplog.text)


@pytest.mark.parametrize("end", [3e-9, pytest.param(6e-8, marks=pytest.mark.long)])
def test_a_jump_on_cells_of_many_debye_lengths_stays_neutral_behind_boltzmanns_potential(end, caplog):
    case = expansion(16, 1000, 2e-10, end, jump) | {"scheme": {"order": 8}, "grid": {"points": 24}}
    _, last = profiles(case)
    assert imbalance(last) < 3e-4  # the field itself needs 1.3e-4
    drop = last["electric_field"][4:12].sum() * 0.235 / 16
    assert drop == pytest.approx(100 * np.log(2), rel=0.05)
    assert not caplog.text


@pytest.mark.long
def test_a_jump_that_is_spread_over_eight_cells_stays_neutral(tmp_path, caplog):
    def spread(name, temperature):
        speed = 4.1938e5 * np.sqrt(temperature / (1 if name == "e" else 1836.15))
        nodes = (np.arange(20) - 10) * 0.7
        ramp = np.clip((abs(np.arange(32) - 16) - 4) / 8, 0, 1)
        density = 1e17 * (1 + np.cos(np.pi * ramp) / 3)
        n, vx, vy, vz = np.ix_(density, nodes, nodes, nodes)
        np.save(tmp_path / f"{name}.npy", n * np.exp(-(vx**2 + vy**2 + vz**2) / 2) / (2 * np.pi * speed**2) ** 1.5)
        return {"initial": {"type": "file", "file": str(tmp_path / f"{name}.npy")}, "length": 14 * speed}

    _, last = profiles(expansion(32, 2000, 2e-10, 6e-8, spread))
    assert imbalance(last) < 0.01
    assert not caplog.text


@pytest.mark.long
def test_a_jump_on_cells_that_resolve_its_sheath_keeps_to_gausss_law(caplog):
    profiles(expansion(64, 64 * 0.26, 1e-11, 4e-9, jump))
    assert "Gauss" not in caplog.text
