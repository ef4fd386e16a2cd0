"""The warning that particles near the speed of light."""

import numpy as np
import pytest
from scipy.constants import c
from scipy.stats import chi2

import parakin

REST_ENERGY = 510_999  # of an electron, in eV


def warnings_of(caplog, temperature, start=None, **keys):
    electrons = {"particle": "electron", "density": 1e20, "temperature": temperature} | keys
    with parakin.Simulation({"species": {"e": electrons}, "time": {"end": 1e-9}}, start=start) as simulation:
        simulation.step(5e-10)
        simulation.step(1e-9)
    return [record.message for record in caplog.records if "relativistic" in record.message]


@pytest.mark.parametrize(("share", "count"), [(0.08, 0), (0.12, 1)])
def test_a_maxwellian_warns_once_if_a_tenth_of_its_energy_is_above_half_of_c(share, count, caplog):
    temperature = REST_ENERGY / 4 / chi2.isf(share, 5)
    assert len(warnings_of(caplog, temperature)) == count


def test_a_thin_fast_tail_warns_though_the_mean_speed_is_low(caplog):
    def with_a_tail(vx, vy, vz):
        variance = (0.1 * c) ** 2
        along = np.exp(-(vz**2) / (2 * variance)) + 0.02 * np.exp(-((vz - 0.65 * c) ** 2) / (2 * variance))
        return 1e20 * (2 * np.pi * variance) ** -1.5 * np.exp(-(vx**2 + vy**2) / (2 * variance)) * along

    (message,) = warnings_of(caplog, 0.01 * REST_ENERGY, {"e": with_a_tail}, length=3.2 * c, points=40)
    assert "above half the speed of light have 22%" in message
