"""Runaways and alphas, with their outside values. The tests and benchmarks/driven.py share them."""

import math

import numpy as np
from scipy import constants

import parakin

# Test electrons at Z = 1, by E / E_D: the share that runs away in a time 1 / nu, from a solution in speed and pitch.
RUNAWAY_RATES = {0.06: 5.18e-5, 0.08: 3.08e-4, 0.10: 9.62e-4}
# Those of the built-in case.
_DENSITY = 1e20
_TEMPERATURE = 100 * constants.e
DREICER = _DENSITY * constants.e**3 * 15 / (4 * math.pi * constants.epsilon_0**2 * _TEMPERATURE)
NU = constants.e * DREICER / math.sqrt(constants.m_e * _TEMPERATURE)

ALPHA_MASS = constants.value("alpha particle mass")
BIRTH_SPEED = math.sqrt(2 * 3.5e6 * constants.e / ALPHA_MASS)
ASH_SPEED = 0.2 * BIRTH_SPEED
BIRTH_RATE = 1e18
_BURNING = 1e4  # eV
_LOGARITHM = 17.0


def runaways(field, **changes):
    """In this share of Dreicer's field."""
    return parakin.load_case("runaway", {"applied.electric_field": [0, 0, -field * DREICER]} | changes)


def runaway_rates(run):
    """Between each two snapshots, over nu."""
    columns = run.diagnostics
    densities = np.interp(run.times, columns["time"], columns["tracers.density"])
    return -np.diff(np.log(densities)) / np.diff(run.times) / NU


def alphas(points=48, end=10.0):
    """Born in a shell at 3.5 MeV, in a fixed plasma of deuterium and tritium, and taken out as ash."""
    source = {"rate": BIRTH_RATE, "type": "shell", "thickness": 0.1, "temperature": 3.5e6 / 1.5}
    fixed = {"temperature": _BURNING, "fixed": True}
    species = {
        "alphas": {"particle": "alpha", "density": 0, "source": source, "loss": {"below": ASH_SPEED}, "points": points},
        "electrons": {"particle": "electron", "density": _DENSITY} | fixed,
        "deuterons": {"particle": "deuteron", "density": _DENSITY / 2} | fixed,
        "tritons": {"particle": "triton", "density": _DENSITY / 2} | fixed,
    }
    tables = {"species": species, "kernel": {"coulomb_log": _LOGARITHM}}
    return parakin.load_case(tables | {"time": {"end": end}, "output": {"every": end / 2}})


def _slowing_time_and_critical_cube():
    temperature = _BURNING * constants.e
    friction = _DENSITY * 4 * constants.e**4 * _LOGARITHM * math.sqrt(constants.m_e)
    time = 3 * (2 * math.pi * temperature) ** 1.5 * constants.epsilon_0**2 * ALPHA_MASS / friction
    per_mass = 0.5 / constants.value("deuteron mass") + 0.5 / constants.value("triton mass")
    return time, 3 * math.sqrt(math.pi) / 4 * (2 * temperature / constants.m_e) ** 1.5 * constants.m_e * per_mass


def over_slowing_down(snapshot):
    """f over S tau / (4 pi (v^3 + v_c^3)), at each node that lies clear of both the ash and the source."""
    part = snapshot.species["alphas"]
    speeds = np.sqrt(sum(v**2 for v in np.ix_(*part.velocities)))
    time, cube = _slowing_time_and_critical_cube()
    ratios = part[...] * 4 * np.pi * (speeds**3 + cube) / (BIRTH_RATE * time)
    return ratios[(speeds > 0.4 * BIRTH_SPEED) & (speeds < 0.75 * BIRTH_SPEED)]


def share_of_the_ions():
    """Of the energy that an alpha loses on its way from birth to ash."""
    _, cube = _slowing_time_and_critical_cube()
    speeds = np.linspace(ASH_SPEED, BIRTH_SPEED, 2001)
    return float(np.average(cube / (speeds**3 + cube), weights=speeds))


def late_powers(run, names):
    """The energy that the alphas give each species in a unit of time, over the second half of the run."""
    columns = run.diagnostics
    _, middle, end = run.times
    given = (np.interp([middle, end], columns["time"], columns[f"{name}.energy_from_alphas"]) for name in names)
    return np.array([(later - earlier) / (end - middle) for earlier, later in given])
