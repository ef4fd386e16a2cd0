"""Sources, and losses beyond a speed, against exact solutions."""

import re

import numpy as np
import pytest
from helpers import case, history, line_case, relative, solved
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import neutral_plasma_on_a_line
from scipy.constants import atomic_mass, e
from scipy.special import chdtrc, chndtr

import parakin

GRADIENT = {"form": "gradient", "order": 8}
SHAPES = ["gmm", "rm", "maxwellian", "bimaxwellian", "uniform", "shell", "ring", "beams", "bkw"]


def deuterons(**keys):
    """A case with these keys for a beam among fixed electrons."""
    electrons = {"particle": "electron", "density": 1e20, "temperature": 100.0, "fixed": True, "points": 22}
    return {"species": {"beam": {"particle": "deuteron"} | keys, "electrons": electrons}, "time": {"end": 1e-6}}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_source_has_the_shape_of_the_start_of_its_type(shape):
    keys = {"type": shape, "temperature": 0.2, "drift": [0.1, 0.0, -0.2]}
    tables = case(32, 5.6, keys, kernel={"coefficient": 1e-30})
    with parakin.Simulation(tables | {"source": keys | {"rate": 3.0}}) as simulation:
        assert relative(simulation.rate(), 3 * simulation.f) < 0.03  # the source has just its temperature on the grid


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_a_source_supplies_just_its_particles_momentum_and_energy(seed):
    rng = np.random.default_rng(seed)
    rate, temperature, drift = rng.uniform(0.1, 10), rng.uniform(0.8, 1.2), rng.uniform(-1, 1, 3)
    source = {"rate": rate, "temperature": temperature, "drift": drift.tolist(), "type": rng.choice(SHAPES[2:4])}
    start = {"type": "maxwellian", "temperature": 1.0, "mass": float(rng.integers(2))}
    with parakin.Simulation(case(16, 14, start, scheme={"form": "gradient"}, source=source)) as simulation:
        first = simulation.diagnostics()
        simulation.advance(0.1)
        last = simulation.diagnostics()
    expected = 0.1 * rate * np.array([1, *drift, 1.5 * temperature + drift @ drift / 2])
    names = ["momentum_x", "momentum_y", "momentum_z", "energy"]
    assert [last[name] - first[name] for name in ["mass", *names]] == pytest.approx(expected, abs=1e-12)
    assert [last["gained"], *(last[f"supplied_{name}"] for name in names)] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    "changes",
    [{}, {"time.method": "chebyshev"}, {"space.cells": 1}],
)
def test_an_empty_plasma_under_maxwells_kernel_has_the_exact_anisotropy(changes):
    """The difference P of two pressures obeys dP/dt = its source - 12 C n P, and here n = t."""
    source = {"rate": 1.0, "type": "bimaxwellian", "anisotropy": 1.6, "temperature": 1.4}
    kernel = {"coefficient": 1 / 24, "exponent": 0}
    tables = case(26, 19, {"type": "maxwellian", "mass": 0}, kernel, scheme=GRADIENT, source=source)
    with parakin.Simulation(parakin.load_case(tables, changes)) as simulation:
        simulation.advance(3.0)
        row = simulation.diagnostics()
    times = np.linspace(0, 3, 3001)
    expected = 0.6 * np.trapezoid(np.exp((times**2 - 9) / 4), times)
    assert row["mass"] == pytest.approx(3, rel=1e-13)
    assert 3 * (row["temperature_x"] - row["temperature_z"]) == pytest.approx(expected, rel=5e-3)


def test_round_off_does_not_decide_how_an_empty_plasma_begins():
    """The first instant leaves just as many particles as a second one would add."""
    for temperature in np.linspace(0.9, 1.2, 8):
        source = {"rate": 1.0, "temperature": temperature}
        tables = case(16, 14, {"type": "maxwellian", "mass": 0}, time={"method": "euler", "step": 0.01}, source=source)
        with parakin.Simulation(tables) as simulation:
            first, second = (simulation.step(1.0)["time"] for _ in range(2))
        assert first < 1e-4 and second - first == pytest.approx(0.01)


def test_a_source_and_a_loss_come_to_their_balance_from_nothing_in_si():
    source = {"rate": 1e24, "temperature": 300.0, "drift": [0, 0, 1e5]}
    with parakin.Simulation(deuterons(density=0, source=source, loss={"rate": 3e6}, points=24)) as simulation:
        columns = history(simulation, 1e-6)
    assert columns["beam.density"][0] < 1e-30
    assert columns["beam.temperature_x"][0] == pytest.approx(300)
    assert columns["beam.density"][1:] == pytest.approx(-1e24 / 3e6 * np.expm1(-3e6 * columns["time"][1:]), rel=1e-3)
    assert len(columns["time"]) < 30


def test_a_source_needs_no_collisions_and_fills_a_hosts_empty_cell():
    tables = line_case(1, 24, initial__wave=None, source__rate=2.0, source__temperature=1.0)
    with parakin.Simulation(tables) as simulation:
        start = simulation.f.copy()
        simulation.advance(1.0)
        assert relative(simulation.f, 3 * start) < 1e-6
    with parakin.Collisions(tables) as collisions:
        empty, full = collisions.advance([0 * start[0], start[0]], 1.0)
    assert relative(empty, 2 * start[0]) < 1e-6 and relative(full, 3 * start[0]) < 1e-6


@pytest.mark.parametrize("units", ["reduced", "SI"])
def test_an_automatic_box_holds_a_source_that_is_far_from_the_start(units, caplog):
    if units == "SI":
        source = {"rate": 1e20, "drift": [0, 0, 4e5]}
        tables = deuterons(density=1e19, temperature=100.0, source=source, points=44)
    else:
        source = {"rate": 1.0, "temperature": 1.0, "drift": [0, 0, 4]}
        tables = case(40, "auto", {"type": "maxwellian", "temperature": 1.0}, source=source, time={"end": 0.01})
    with parakin.Simulation(tables) as simulation:
        simulation.advance(simulation.case.time.end)
        row = simulation.diagnostics()
    mass = 2.013553213 * atomic_mass if units == "SI" else 1
    gained = row["beam.gained" if units == "SI" else "gained"]
    assert row["momentum_z"] == pytest.approx(mass * gained * source["drift"][2], rel=1e-3)
    assert row["edge_f"] < 1e-5 * row["max_f"]
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.parametrize(
    ("limits", "share"),
    [
        ({"above": 2.0}, chdtrc(3, 4)),
        ({"below": 2.0}, 1 - chdtrc(3, 4)),
        ({"above": 3.0, "below": 1.5}, chdtrc(3, 9) + 1 - chdtrc(3, 2.25)),
    ],
)
def test_a_loss_with_a_rate_takes_only_beyond_its_limits(limits, share):
    tables = case(48, 12, {"type": "maxwellian", "temperature": 1.0}, {"coefficient": 1e-30})
    with parakin.Simulation(tables | {"loss": limits | {"rate": 5.0}}) as simulation:
        assert -simulation.integrate(simulation.rate()) == pytest.approx(5 * share, rel=0.015)


def test_an_absorbing_layer_takes_what_a_field_brings_when_it_gets_there():
    """A Maxwellian is carried out of a sphere. What is left is what lies within that, as if nothing absorbed."""
    changes = {"applied__electric_field": [0, 0, 1], "grid__length": 22.0, "loss__above": 6.0}
    with parakin.Simulation(line_case(1, 40, initial__wave=None, space__field=False, **changes)) as simulation:
        simulation.advance(6.0)
        half_way = simulation.diagnostics()
        simulation.advance(7.0)
        last = simulation.diagnostics()
    assert half_way["mass"] == pytest.approx(chndtr(6**2, 3, 6**2), abs=0.02)
    assert last["mass"] == pytest.approx(chndtr(6**2, 3, 7**2), abs=0.02)
    assert not last["gained"]
    assert last["lost"] + last["mass"] == pytest.approx(1, abs=1e-13)


@pytest.mark.long
def test_implicit_explicit_steps_fill_an_empty_species_as_split_ones_do():
    tables = neutral_plasma_on_a_line()
    source = {"rate": 1e27, "temperature": 200.0}
    tables["species"]["beam"] = {"mass": 0.014, "charge": 1, "density": 0, "source": source, "loss": {"below": 1e6}}
    tables["space"]["field"] = False
    rows = []
    for method in ("adaptive", "chebyshev"):
        with parakin.Simulation(parakin.load_case(tables, {"time.method": method})) as simulation:
            simulation.advance(3e-10)
            rows.append([simulation.diagnostics()[f"beam.{key}"] for key in ("density", "lost", "temperature_x")])
            assert simulation._solver._is_imex == (method == "adaptive")
    assert rows[0] == pytest.approx(rows[1], rel=0.03)


@pytest.mark.long
def test_the_implicit_method_absorbs_in_steps_far_longer_than_the_layer_takes():
    tables = case(20, 10, {"type": "maxwellian", "temperature": 1.0}, {"coefficient": 1.0}, loss={"above": 2.5})
    expected = solved(tables, 2.0)
    found = solved(tables | {"time": {"method": "implicit", "step": 0.1}}, 2.0)
    assert found.min() > -1e-15
    assert found.sum() == pytest.approx(expected.sum(), rel=0.02)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"source": {"rate": -1}}, "source.rate is -1; it should be greater than or equal to 0"),
        ({"loss": {"rate": -1, "above": 1}}, "loss.rate is -1"),
        ({"loss": {}}, "give a rate, or a speed"),
        ({"loss": {"above": 1, "below": 2}}, "below should be less than above"),
        ({"loss": {"above": 5}}, "loss.above is 5, but the box ends at 4"),
        ({"source": {"rate": 1, "drift": [0, 0, 3.9]}}, "the source lies outside its box"),
        ({"source": {"rate": 1, "drift": [0, 1e4, 0]}}, "the source lies outside its box"),
        ({"source": {"rate": 1, "temperature": 1e-4}}, "the grid does not resolve the source"),
        ({"source": {"rate": 1, "type": "shel"}}, "did you mean 'shell'?"),
        ({"source": {"rate": 1, "mach": 2}}, 'it belongs with type = "beams"'),
        (
            {"source": {"rate": 1, "type": "ring", "thickness": -2}},
            "thickness is -2; it should be greater than or equal to 1e-100",
        ),
        ({"source": {"rate": 1, "wave": {}}}, "the same in every cell"),
        ({"initial": {"mass": 0}, "source": {"rate": 0}}, "only a plasma with a [source] may start empty"),
        ({"kernel": {"type": "landau", "coefficient": 0}, "space": {}, "loss": {"above": 1}}, "loss needs a rate here"),
        (deuterons(density=0), "only a species with a source may start empty"),
        (deuterons(density=0, source={"rate": 1e19}), "takes source.temperature"),
        (deuterons(density=1e19, source={"rate": 1e19, "temperature": 9}), "temperature is missing"),
        (deuterons(density=0, source={"rate": 1, "temperature": 9 * e}), "looks like joules"),
        (deuterons(density=0, source={"rate": 1, "temperature": 9}, initial={"type": "ring"}), "would do nothing"),
        (deuterons(density=1, temperature=9, source={"rate": 1}, fixed=True), "its source would do nothing"),
        (deuterons(density=1, temperature=100, length=1e6, source={"rate": 1, "drift": [6e5, 0, 0]}), "lies outside"),
    ],
)
def test_bad_input_is_refused_by_a_plan_and_by_a_run(tables, message, tmp_path):
    for call in (parakin.plan, lambda given: parakin.run(given, tmp_path / "out")):
        with pytest.raises(parakin.InputError, match=re.escape(message)):
            call(tables)
    assert not list(tmp_path.glob("out/*.h5"))
