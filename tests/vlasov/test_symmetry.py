"""An even grid has one node more below v = 0 than above. That must drive no flow."""

import pytest
from langmuir import DENSITY, FREQUENCY, SPEED, TEMPERATURE, wave_case

import parakin

IONS = {"particle": "proton", "density": DENSITY, "temperature": TEMPERATURE, "fixed": True}


def flows(case, prefix=""):
    with parakin.Simulation(case) as simulation:
        simulation.advance(case.time.end)
        moments = simulation.moments()
    return [abs(moments[f"{prefix}flow_{axis}"]).max() for axis in "xyz"]


def test_a_collisional_wave_along_x_drives_no_flow_across_it():
    keys = {"kernel__coefficient": 2, "space__cells": 4, "time__step": 0.25}
    along, *across = flows(wave_case("reduced", 0.5, 20, 1, amplitude=0.1, **keys))
    assert max(across) < 1e-11 * along


def test_nor_does_friction_with_ions():
    keys = {"kernel__coulomb_log": 1e6, "species__i": IONS, "space__cells": 3, "time__step": 0.5 / FREQUENCY}
    along, *across = flows(wave_case("SI", 0.5, 18, 1, amplitude=0.01, **keys), "e.")
    assert max(across) < 1e-13 * SPEED < 1e-10 * along


@pytest.mark.parametrize("points", [18, 19])
def test_nor_does_it_in_a_uniform_plasma(points):
    electrons = {"particle": "electron", "density": DENSITY, "temperature": TEMPERATURE}
    electrons["initial"] = {"type": "bimaxwellian", "anisotropy": 1.3}
    case = {"species": {"e": electrons, "i": IONS}, "grid": {"points": points}, "time": {"end": 2e-4}}
    with parakin.Simulation(case) as simulation:
        simulation.advance(2e-4)
        row = simulation.diagnostics()
    assert max(abs(row[f"e.flow_{axis}"]) for axis in "xyz") < 1e-11 * SPEED
