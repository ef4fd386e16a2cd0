"""Coulomb logarithms, against the cases of the NRL Plasma Formulary. Its densities are per cm^3."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from plasmas import ELECTRON, kind
from scipy.constants import c

import parakin
from parakin.runs.released_logarithms import changed_logarithms


def logarithms(*species):
    tables = {"species": {f"s{n}": own for n, own in enumerate(species)}, "time": {"end": 1e-9}}
    return parakin.load_case(tables).composition.logarithms


def electrons(temperature, density=1e20):
    return kind(ELECTRON, temperature, -1, density)


def carbon(density, drift=0.0):
    return kind(12, 500, 6, density, initial={"drift": [0.6 * drift, 0, 0.8 * drift]})


@pytest.mark.parametrize("t", [0.5, 5, 7.4, 45, 2e4])
def test_thermal_plasmas_have_the_formularys_values(t):
    found = logarithms(electrons(t), kind(2, 3 * t, 1, 4e19), kind(4, t / 2, 2, 3e19))
    among_electrons = 23.5 - np.log(1e7 * t**-1.25) - np.sqrt(1e-5 + (np.log(t) - 2) ** 2 / 16)
    with_helium = 23 - np.log(1e7 * 2 * t**-1.5) if t < 40 else 24 - np.log(1e7 / t)
    among_ions = 23 - np.log(2 * 6 / (2 * t / 2 + 4 * 3 * t) * np.sqrt(4e13 / (3 * t) + 4 * 3e13 / (t / 2)))
    assert [found[0, 0], found[0, 2], found[1, 2]] == pytest.approx([among_electrons, with_helium, among_ions], 1e-5)
    assert found == pytest.approx(found.T, rel=1e-14)


@pytest.mark.parametrize("drift", [6.55e5, 2e6])
def test_counter_streaming_ions_have_the_formularys_value(drift):
    expected = 43 - np.log(36 * 24 / (144 * (drift / c) ** 2) * np.sqrt(6.6e20 / 500))
    found = logarithms(electrons(500, 6.6e26), carbon(1e26), carbon(1e25, drift))
    assert found[1, 2] == pytest.approx(expected, abs=0.05)


def test_a_drift_that_all_share_changes_nothing():
    assert logarithms(carbon(1e26, 6e5), carbon(1e25, 6e5)) == pytest.approx(logarithms(carbon(1e26), carbon(1e25)))


def test_cold_electrons_screen_the_collisions_of_hot_ones():
    """The Debye length is that of 20 eV, and the de Broglie length that of 10 keV."""
    found = logarithms(electrons(20, 1e26), electrons(1e4, 1e23), kind(2, 20, 1, 1.001e26))
    assert found[1] == pytest.approx(24 - np.log(np.sqrt(1e20 / 20) / np.sqrt(1e4)), abs=0.01)


@pytest.mark.parametrize("t", [2.7, 2.8])
def test_ions_as_fast_as_the_electrons_keep_the_thermal_value(t):
    found = logarithms(electrons(t, 1e19), kind(2.014, 1e4, 1, 1e19))
    assert found[0, 1] == pytest.approx(23 - np.log(np.sqrt(1e13) * t**-1.5), abs=0.02)


def test_no_logarithm_jumps():
    """None goes faster than the square of a temperature, or the fourth power of a drift."""
    factors = np.geomspace(1, 1e4, 200)
    step = np.log(factors[1])
    by_temperature = [logarithms(electrons(0.1 * x), kind(2, 1e4), kind(12, 30, 6)) for x in factors]
    by_drift = [logarithms(electrons(500), carbon(1e19), carbon(1e18, 3e3 * x)) for x in factors]
    assert abs(np.diff(by_temperature, axis=0)).max() < 2 * step
    assert abs(np.diff(by_drift, axis=0)).max() < 4 * step


def test_transport_is_that_of_the_plasma_at_rest():
    def viscosity(drift):
        species = {"beam": carbon(1e26, drift), "plasma": carbon(1e26), "e": electrons(500, 1.2e27) | {"fixed": True}}
        return parakin.transport({"species": species}).viscosity

    assert viscosity(6.55e5) == viscosity(0)


def test_a_released_run_says_which_logarithms_have_changed(tmp_path, caplog):
    """The stored run is thermal, so it keeps its own. The release gave 14.1 for hot ions among cold electrons."""
    released = Path(__file__).parent.parent / "released/0.2.0"
    parakin.run(released / "species.toml", shutil.copytree(released / "species", tmp_path / "run"), resume=True)
    assert "logarithms have been corrected" not in caplog.text
    case = parakin.load_case({"species": {"e": electrons(2.7, 1e19), "i": kind(2.014, 1e4, 1, 1e19)}})
    assert changed_logarithms(case) == ["e with i from 14.1 to 9.53"]
