"""Small Langmuir waves in both kinds of units, and the roots of their dispersion relation.

Every argument is in the plasma frequency, the thermal speed along x, and the Debye length that those two make.
"""

import math

import numpy as np
from scipy import constants
from scipy.optimize import least_squares, newton
from scipy.special import wofz

import parakin

DENSITY, TEMPERATURE = 1e17, 100.0
SPEED = math.sqrt(TEMPERATURE * constants.e / constants.m_e)
FREQUENCY = math.sqrt(DENSITY * constants.e**2 / (constants.epsilon_0 * constants.m_e))
# The units of speed and of frequency.
SCALES = {"reduced": (1.0, 1.0), "SI": (SPEED, FREQUENCY)}


def root(k):
    def dielectric(omega):
        z = omega / (k * math.sqrt(2))
        return 1 + (1 + 1j * math.sqrt(math.pi) * z * wofz(z)) / k**2

    return newton(dielectric, math.sqrt(1 + 3 * k**2) - 0.5j * k**3)


def wave_case(units, k, points, end, drift=(0, 0, 0), anisotropy=1.0, amplitude=1e-5, **changes):
    """Without collisions, in an automatic box. Write a key such as space.filter as space__filter."""
    speed, frequency = SCALES[units]
    start = {"type": "bimaxwellian", "anisotropy": anisotropy, "drift": [speed * u for u in drift]}
    start["wave"] = {"amplitude": amplitude}
    mean_temperature = (2 + 1 / anisotropy) / 3
    tables = {"space": {"cells": 8, "length": 2 * math.pi / k * speed / frequency}, "time": {"end": end / frequency}}
    if units == "SI":
        electrons = {"particle": "electron", "density": DENSITY, "temperature": TEMPERATURE * mean_temperature}
        tables |= {"species": {"e": electrons | {"initial": start}}, "kernel": {"coulomb_log": 0}}
        tables["grid"] = {"points": points}
    else:
        tables |= {"initial": start | {"temperature": mean_temperature}, "kernel": {"type": "landau", "coefficient": 0}}
        tables["grid"] = {"points": points, "length": "auto"}
    return parakin.load_case(tables, {key.replace("__", "."): value for key, value in changes.items()})


def field_history(case, units):
    """The times, and the complex amplitude of the field over its first."""
    with parakin.Simulation(case) as simulation:
        times, fields = [0.0], [simulation.moments()["electric_field"]]
        while simulation.time < case.time.end:
            times.append(simulation.step(case.time.end)["time"])
            fields.append(simulation.moments()["electric_field"])
    amplitudes = np.fft.rfft(fields, axis=1)[:, 1]
    return np.array(times) * SCALES[units][1], amplitudes / amplitudes[0]


def fitted_rate(times, amplitudes, k, drift=0.0):
    """Of a standing wave that drifts along x, once the faster roots have died away."""
    late = times > 2.5 / k
    t = times[late]
    standing = (amplitudes * np.exp(1j * k * drift * times)).real[late]
    guess = root(k)

    def misfit(p):
        return (p[0] * np.exp(p[3] * t) * np.cos(p[2] * t + p[1]) - standing) / np.exp(guess.imag * t)

    return least_squares(misfit, [0.9, 0, guess.real, guess.imag]).x[3]


def allowed_error(k):
    return max(0.05 * abs(root(k).imag), 1e-3)
