"""Waves that take many collision times to decay, with their rates from the linearised equation in Burnett functions."""

import numpy as np
from scipy import constants

import parakin

# (Z, k lambda): a time t in collision times, and the amplitudes of a wave in the temperature at t and at 2 t.
HEAT_WAVES = {
    (1, 0.002): (1000, 0.99151, 0.98308),
    (1, 0.01): (500, 0.89946, 0.80872),
    (1, 0.03): (100, 0.83272, 0.69131),
    (1, 0.1): (25, 0.66086, 0.43059),
    (1, 0.2): (10, 0.60220, 0.35772),
    (4, 0.002): (1000, 0.98164, 0.96353),
    (4, 0.01): (500, 0.80042, 0.63951),
    (4, 0.03): (100, 0.71702, 0.51152),
    (4, 0.1): (25, 0.57286, 0.33638),
    (4, 0.2): (10, 0.54760, 0.32846),
}
VISCOSITY = 0.96529  # of one species, in T tau
HEAT_CONDUCTIVITY = 3.95021
THERMAL_ENERGY = 1000 * constants.e


def collision_time(charge=1):
    """Braginskii's tau_e in the built-in `heat-wave`."""
    numerator = 6 * np.sqrt(2 * np.pi**3 * constants.m_e) * constants.epsilon_0**2 * THERMAL_ENERGY**1.5
    return numerator / (charge * 1e27 * constants.e**4 * 6.73)


def heat_wave(k_lambda, collision_times, charge=1, keys=None):
    tau = collision_time(charge)
    free_path = np.sqrt(THERMAL_ENERGY / constants.m_e) * tau
    own = {"space.length": 2 * np.pi * free_path / k_lambda, "time.end": collision_times * tau}
    own |= {"output.every": collision_times * tau / 2, "species.ions.charge": charge}
    return parakin.load_case("heat-wave", own | {"species.ions.density": 1e27 / charge} | (keys or {}))


def reference_rate(charge, k_lambda):
    """In 1 / tau_e."""
    time, earlier, later = HEAT_WAVES[charge, k_lambda]
    return np.log(earlier / later) / time


def amplitude(simulation, name):
    return 2 * np.fft.rfft(simulation.moments()[name])[1] / len(simulation.moments()[name])


def long_wave(of, cells, points, free_paths=1000):
    """One species whose collision time, thermal speed and mean free path are 1."""
    tables = {
        "space": {"cells": cells, "length": free_paths, "field": False},
        "grid": {"points": points, "length": 14.0},
        "kernel": {"type": "landau", "coefficient": 1.5 * np.sqrt(np.pi)},
        "initial": {"type": "maxwellian", "temperature": 1.0, "wave": {"of": of, "amplitude": 1e-3}},
    }
    return parakin.load_case(tables | {"time": {"end": free_paths / 2}})


def viscosity(cells=8, points=28, times=(60, 120)):
    """That which the decay of a shear wave shows, over Landau's."""
    with parakin.Simulation(long_wave("drift_y", cells, points)) as simulation:
        early, late = (simulation.advance(time) or abs(amplitude(simulation, "flow_y")) for time in times)
    return np.log(early / late) / np.diff(times)[0] / (2 * np.pi / 1000) ** 2 / VISCOSITY


def sound_damping(cells=16, points=28):
    """That of a standing wave over half a period, over what the viscosity and the heat conductivity give."""
    half_period = 500 / np.sqrt(5 / 3)

    def energy(simulation):
        pressure = amplitude(simulation, "density") + amplitude(simulation, "temperature")
        return 3 / 5 * abs(pressure) ** 2 + abs(amplitude(simulation, "flow_x")) ** 2

    with parakin.Simulation(long_wave("drift_x", cells, points)) as simulation:
        early, late = (simulation.advance(time) or energy(simulation) for time in (40, 40 + half_period))
    expected = (2 * np.pi / 1000) ** 2 * (4 / 3 * VISCOSITY + 4 / 15 * HEAT_CONDUCTIVITY)
    return np.log(early / late) / half_period / expected
