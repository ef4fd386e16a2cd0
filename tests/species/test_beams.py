"""Starts that drift by many of their own thermal speeds, which a box centred on v = 0 resolves poorly."""

import re

import pytest
from helpers import history
from plasmas import ELECTRON, assert_conserved, kind, plasma, thermal_speed

import parakin

LINE = {"space": {"cells": 2, "length": 1.0, "field": False}}


def deuteron_beam(temperature=1000, **keys):
    """Of 80 keV."""
    beam = kind(2.014, temperature, density=1e18, initial={"drift": [0, 0, 2.77e6]}, **keys)
    background = {"e": kind(ELECTRON, 5e3, -1, fixed=True), "d": kind(2.014, 5e3, fixed=True)}
    return plasma({"beam": beam} | background, 2e-3)


def two_flows():
    speed = 10 * thermal_speed(kind(2, 100))
    flows = {
        "up": kind(2, 100, initial={"drift": [0, 0, speed]}),
        "down": kind(2, 100, initial={"drift": [0, 0, -speed]}),
    }
    return plasma(flows, 3e-5)


def two_flows_of_one_species():
    return plasma({"both": kind(2, 3433, initial={"type": "beams", "mach": 10})}, 3e-5)


def two_flows_in_reduced_units():
    return {
        "grid": {"points": 32, "length": "auto"},
        "kernel": {"type": "landau", "coefficient": 1},
        "initial": {"type": "beams", "mach": 10, "temperature": 1},
        "scheme": {"form": "gradient", "order": 8},
        "time": {"end": 0.05},
    }


STARTS = [deuteron_beam(), two_flows(), two_flows_of_one_species(), two_flows_in_reduced_units()]
NAMES = ["beam", "two species", "one species", "reduced"]


def advice(text):
    return {key: int(points) for key, points in re.findall(r"raise (\S+points) to (?:about )?(\d+)", text)}


@pytest.mark.parametrize("line", [{}, LINE], ids=["uniform", "in space"])
@pytest.mark.parametrize("tables", STARTS, ids=NAMES)
def test_the_plan_and_the_run_give_the_same_warning_and_a_grid_that_ends_it(tables, line, caplog):
    parakin.plan(tables | line)
    planned = caplog.messages
    assert planned and all("thermal speeds" in message for message in planned)
    caplog.clear()
    parakin.Simulation(tables | line).close()
    assert caplog.messages[: len(planned)] == planned

    finer = parakin.load_case(tables | line, advice(caplog.text))
    caplog.clear()
    parakin.plan(finer)
    assert not caplog.text


@pytest.mark.long
@pytest.mark.parametrize("line", [{}, LINE], ids=["uniform", "in space"])
@pytest.mark.parametrize("tables", STARTS, ids=NAMES)
def test_the_grid_that_is_named_runs(tables, line, caplog, tmp_path):
    parakin.plan(tables | line)
    finer = parakin.load_case(tables | line, advice(caplog.text))
    caplog.clear()
    assert parakin.run(finer, tmp_path).negative_mass < 5e-3
    assert "resolve" not in caplog.text


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            deuteron_beam(100, length=9e6),
            r"does not resolve beam.*flow of 40 thermal speeds.*beam\.points to about 1\d\d",
        ),
        (plasma({"i": kind(2, 100, length=1e6, initial={"drift": [0, 2e5, 0]})}), "i do not fit in their box"),
    ],
)
def test_the_plan_and_the_run_give_the_same_refusal(tables, message):
    refusals = []
    for make in (parakin.plan, parakin.Simulation, parakin.Collisions):
        with pytest.raises(parakin.InputError, match=message) as refusal:
            make(tables)
        refusals.append(str(refusal.value))
    assert len(set(refusals)) == 1


def carbon_beam(points, end):
    beam = kind(11.99671, 500, 6, 1e25, initial={"drift": [0, 0, 6.55e5]})
    return plasma({"beam": beam, "bulk": kind(11.99671, 500, 6, 1e26)}, end, points, kernel={"coulomb_log": 10})


def test_a_beams_box_does_not_grow_before_the_beam_has_spread():
    with parakin.Simulation(carbon_beam(32, 3e-11)) as simulation:
        beam = simulation.species["beam"]
        fastest = beam.velocities[2].max()
        assert_conserved(history(simulation, 1.2e-12))  # by then its ringing is fading
        assert beam.velocities[2].max() == fastest


@pytest.mark.long
@pytest.mark.parametrize("points", [32, 40])
def test_a_carbon_beam_spreads_in_a_carbon_plasma(points):
    with parakin.Simulation(carbon_beam(points, 3e-11)) as simulation:
        assert_conserved(columns := history(simulation, 3e-11))
    assert columns["beam.temperature_z"][-1] == pytest.approx(6150, rel=0.02)


@pytest.mark.parametrize("points", [16, 17, 19, 24])
def test_a_plasma_at_rest_keeps_the_box_that_it_began_with(points, caplog):
    caplog.set_level("INFO", "parakin")
    electrons = {"particle": "electron", "density": 1e20, "temperature": 100.0, "initial": {"drift": [1e6, 0, 0]}}
    with parakin.Simulation({"species": {"e": electrons}, "grid": {"points": points}, "time": {"end": 1e-9}}) as run:
        run.advance(1e-9)
    assert "move to a box" not in caplog.text


@pytest.mark.long
def test_the_box_of_a_cooling_species_only_shrinks_though_its_grid_rings():
    """Deuterons cool from 2 keV on fixed electrons. On 32 and 40 points, at a tolerance of 1e-6, they reach 136.74."""
    electrons = {"particle": "electron", "density": 1e20, "temperature": 100.0, "fixed": True}
    species = {"i": {"particle": "deuteron", "density": 1e20, "temperature": 2000.0}, "e": electrons}
    with parakin.Simulation({"species": species, "grid": {"points": 24}, "time": {"end": 2e-3}}) as run:
        reaches = []
        while run.time < 2e-3:
            row = run.step(2e-3)
            reaches.append(run.species["i"].velocities[0].max())
    assert reaches == sorted(reaches, reverse=True)
    assert row["i.temperature_x"] == pytest.approx(136.74, rel=2e-3)
