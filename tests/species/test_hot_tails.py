"""Hot test particles in a cold background, against the Fokker-Planck equation in the speed alone."""

import numpy as np
import pytest
from plasmas import kind, plasma, strength, temperature, thermal_speed
from scipy.constants import atomic_mass
from scipy.linalg import expm
from scipy.special import gammainc

import parakin

HOT, COLD = kind(1, 1000, density=1e14), kind(2, 100, fixed=True)
CASE = {"hot": HOT, "cold": COLD}


def exact_temperatures(times, shells=500):
    """By finite volumes in g = f / Maxwellian, whose flux is -D M dg/dv."""
    edges, width = np.linspace(0, 7 * thermal_speed(HOT), shells + 1, retstep=True)
    speeds, walls = (edges[1:] + edges[:-1]) / 2, edges[1:-1]
    along = 2 * thermal_speed(COLD) ** 2 / walls**3 * gammainc(1.5, (walls / thermal_speed(COLD)) ** 2 / 2)
    conductance = (
        strength(HOT, COLD) * COLD["density"] / (HOT["mass"] * atomic_mass) ** 2 * along * (walls / width) ** 2
    )
    rise = np.diff(speeds**2) / 4 / thermal_speed(HOT | {"temperature": COLD["temperature"]}) ** 2
    outwards, inwards = conductance * np.exp(-rise), conductance * np.exp(rise)
    matrix = np.diag(outwards, -1) + np.diag(inwards, 1)
    matrix = (matrix - np.diag(matrix.sum(axis=0))) / speeds**2
    start = speeds**2 * np.exp(-((speeds / thermal_speed(HOT)) ** 2) / 2)
    return [HOT["temperature"] * (speeds**2 @ expm(matrix * time) @ start) / (speeds**2 @ start) for time in times]


def test_a_box_that_cannot_hold_both_the_cold_core_and_the_hot_tail_stops_the_run(tmp_path):
    with pytest.raises(parakin.RunError, match=r"does not resolve hot.*more grid\.points"):
        parakin.run(plasma(CASE, 2e-3), tmp_path)


@pytest.mark.long
def test_with_more_points_the_tail_keeps_its_energy_while_the_bulk_cools():
    times, found = [2e-4, 6e-4, 1.4e-3, 2e-3], []
    with parakin.Simulation(plasma(CASE, times[-1], 48)) as simulation:
        for time in times:
            simulation.advance(time)
            found.append(temperature(simulation.diagnostics(), "hot"))
    assert found == pytest.approx(exact_temperatures(times), rel=0.02)
