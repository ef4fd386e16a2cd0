"""Cases with species, and the NRL Plasma Formulary's rates for them."""

import numpy as np
from scipy.constants import atomic_mass, e, epsilon_0

from parakin.simulation.diagnostics import drifts

LOGARITHM, ELECTRON, DEUTERON = 15.0, 5.48579909e-4, 2.013553213


def kind(mass, temperature, charge=1, density=1e20, **keys):
    return {"mass": mass, "charge": charge, "density": density, "temperature": temperature} | keys


def plasma(species, end=1e-12, points=32, **tables):
    kernel = {"coulomb_log": LOGARITHM}
    return {"species": species, "grid": {"points": points}, "kernel": kernel, "time": {"end": end}} | tables


def thermal_speed(a):
    return np.sqrt(a["temperature"] * e / (a["mass"] * atomic_mass))


def strength(a, b):
    return (a["charge"] * b["charge"] * e**2) ** 2 * LOGARITHM / (8 * np.pi * epsilon_0**2)


def heating_rate(a, b):
    """dT_a/dt over T_b - T_a"""
    masses, speed = a["mass"] * b["mass"] * atomic_mass**2, np.hypot(thermal_speed(a), thermal_speed(b))
    return 4 / 3 * np.sqrt(2 / np.pi) * strength(a, b) * b["density"] / (masses * speed**3)


def friction_rate(a, b):
    """du_a/dt over u_b - u_a"""
    return heating_rate(a, b) / 2 * (1 + b["mass"] / a["mass"])


def temperature(row, name):
    return np.mean([row[f"{name}.temperature_{axis}"] for axis in "xyz"], axis=0)


def plasma_frequency(a):
    return np.sqrt(a["density"] * (a["charge"] * e) ** 2 / (epsilon_0 * a["mass"] * atomic_mass))


def assert_conserved(columns):
    worst = {name: values.max() for name, values in drifts(columns).items()}
    assert worst["mass"] < 1e-13 and max(worst["momentum"], worst["energy"]) < 1e-12
