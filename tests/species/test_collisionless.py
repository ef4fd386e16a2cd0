"""A species all of whose pairs are off, among others that collide."""

import numpy as np
import pytest
from helpers import history
from plasmas import DEUTERON, ELECTRON, assert_conserved, heating_rate, kind, plasma, temperature

import parakin

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

COLLIDING = {"a": kind(DEUTERON, 1000), "b": kind(3, 1300)}
FREE = kind(3, 1300, density=5e20, initial={"type": "bimaxwellian", "anisotropy": 1.2})
END = 0.2 / heating_rate(*COLLIDING.values())


def with_a_free_species(**tables):
    kernel = {"coulomb_log": 15, "coulomb_logs": {"free-free": 0, "free-a": 0, "free-b": 0}}
    return plasma(COLLIDING | {"free": FREE}, END, 24, **tables) | {"kernel": kernel}


@pytest.mark.parametrize(
    "tables",
    [
        {},
        pytest.param({"time": {"end": END, "method": "chebyshev"}}, marks=pytest.mark.long),
        pytest.param({"scheme": {"form": "log"}}, marks=pytest.mark.long),
        pytest.param(
            {"scheme": {"form": "log"}, "time": {"end": END, "method": "implicit", "step": END / 4}},
            marks=pytest.mark.long,
        ),
        pytest.param({"time": {"end": 1e3 * END}}, marks=pytest.mark.long),
        pytest.param({"space": {"cells": 2, "length": 1e6, "field": False}}, marks=pytest.mark.long),
    ],
)
def test_it_stays_as_it_is_and_the_others_do_not_see_it(tables):
    with parakin.Simulation(with_a_free_species(**tables)) as simulation:
        end = simulation.case.time.end
        first = simulation.species["free"].f
        rows = history(simulation, end)
        assert abs(simulation.species["free"].f - first).max() < 1e-9 * first.max()
    assert_conserved(rows)
    with parakin.Simulation(plasma(COLLIDING, END, 24, **tables)) as simulation:
        alone = history(simulation, end)
    assert temperature(rows, "a")[-1] == pytest.approx(temperature(alone, "a")[-1], rel=1e-4)


def test_an_applied_field_accelerates_it_freely():
    field = 1e-2
    with parakin.Simulation(with_a_free_species(applied={"electric_field": [0, 0, field]})) as simulation:
        rows = history(simulation, END / 10)
    assert_conserved(rows)
    assert rows["free.flow_z"][-1] == pytest.approx(9.648533e7 / 3 * field * END / 10, rel=1e-6)


def test_its_transport_has_no_bound():
    with pytest.raises(parakin.InputError, match="no collisions join free to a"):
        parakin.transport(with_a_free_species())


def test_electrons_that_are_off_with_themselves_conduct_as_a_lorentz_gas():
    """The conductivity is 32 / (3 pi) in units of n e^2 tau_e / m."""
    species = {"e": kind(ELECTRON, 100, -1), "i": kind(1e3, 100, fixed=True)}
    case = parakin.load_case(plasma(species) | {"kernel": {"coulomb_log": 15, "coulomb_logs": {"e-e": 0}}})
    collision_time = 3.44e5 * 100**1.5 / (1e14 * 15)  # the NRL Plasma Formulary's
    unit = 1e20 * 2.81794e-8 * collision_time
    assert parakin.transport(case).electrical_conductivity == pytest.approx(32 / (3 * np.pi) * unit, rel=2e-3)
