"""A plasma echo, with the plasma's own field, against the theory of second order in the two waves.

A wave of k = 1 mixes away. At `DELAY` a second one, of k = 2, multiplies f. They give an echo of k = 1 near twice that
time. Units are the plasma frequency and the Debye length.
"""

import math

import numpy as np
import pytest
from langmuir import SCALES, wave_case
from scipy.integrate import solve_ivp

import parakin

AMPLITUDE = 0.05
DELAY = 4.0
TIMES = np.linspace(7, 10.5, 8)
CELLS = 24


def theory():
    """The Vlasov equation for the factors of exp(i k x) in f, each to its lowest order, on a fine grid in vx alone.

    Returns the density of the echo, and that of what is left of the first wave.
    """
    v, spacing = np.linspace(-8, 8, 256, endpoint=False, retstep=True)
    maxwellian = np.exp(-(v**2) / 2) / math.sqrt(2 * math.pi)
    k = np.array([-1, 2, 1])[:, None]  # the first wave, the second, and their product

    def rate(_, values):
        f = values.reshape(3, -1)
        fields = spacing * f.sum(axis=1, keepdims=True) / (1j * k)
        slopes = np.fft.ifft(2j * math.pi * np.fft.fftfreq(len(v), spacing) * np.fft.fft(f))
        rates = -1j * k * v * f + fields * v * maxwellian
        rates[2] -= fields[0] * slopes[1] + fields[1] * slopes[0]
        return rates.ravel()

    def advance(f, first, times):
        solution = solve_ivp(rate, (first, times[-1]), f.ravel(), t_eval=times, rtol=1e-8, atol=1e-12)
        return solution.y.T.reshape(len(times), 3, -1)

    (f,) = advance(np.outer([AMPLITUDE / 2 + 0j, 0, 0], maxwellian), 0, [DELAY])
    f[1:] = AMPLITUDE / 2 * maxwellian, AMPLITUDE / 2 * f[0]
    first_wave, _, echo = spacing * advance(f, DELAY, TIMES).sum(axis=2).T
    return echo, first_wave.conj()


def echo_case(units):
    """Filaments need a fine vx, and nothing of vy and vz."""
    speed, frequency = SCALES[units]
    tables = wave_case(units, 1, 16, TIMES[-1], amplitude=AMPLITUDE).given_tables()
    tables["grid"] = {"spacing": [0.3 * speed, 0.9 * speed, 0.9 * speed], "box": [[-6 * speed, 6 * speed]] * 3}
    keys = {"space.cells": CELLS, "space.filter": False, "time.step": 0.125 / frequency, "scheme.order": 2}
    return parakin.load_case(tables, keys)


def simulated(units):
    frequency = SCALES[units][1]
    case = echo_case(units)
    with parakin.Simulation(case) as simulation:
        simulation.advance(DELAY / frequency)
        f = (simulation.species["e"] if units == "SI" else simulation).f
        start = f * (1 + AMPLITUDE * np.cos(4 * math.pi * np.arange(CELLS) / CELLS))[:, None, None, None]
    densities = []
    with parakin.Simulation(case, start={"e": start} if units == "SI" else start) as simulation:
        for time in TIMES:
            simulation.advance((time - DELAY) / frequency)
            densities.append(simulation.moments()["e.density" if units == "SI" else "density"])
    spectra = np.fft.rfft(densities)
    return spectra[:, 1] / spectra[:, 0]


@pytest.mark.parametrize("units", ["reduced", pytest.param("SI", marks=pytest.mark.long)])
def test_an_echo_follows_the_theory_of_second_order(units):
    echo, first_wave = theory()
    peak = abs(echo).max()
    assert peak > 5 * abs(first_wave).max()
    assert abs(simulated(units) - first_wave - echo).max() < 0.05 * peak
