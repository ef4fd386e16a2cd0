"""A magnetic field in a uniform plasma: it turns f, it costs nothing where f is symmetric, and bad input is refused."""

import numpy as np
import pytest
from helpers import history, relative
from outcomes import drifts

import parakin

START = {"type": "bimaxwellian", "anisotropy": 1.5, "temperature": 1.0}


def tables(field, start=START, end=1.0, source=None, **keys):
    """`keys` have two underscores for a dot."""
    own = {
        "grid": {"points": 24, "length": 14.0},
        "kernel": {"type": "landau", "coefficient": 0.5},
        "initial": start,
        "applied": {"magnetic_field": list(field)},
        "time": {"end": end},
    }
    if source:
        own["source"] = source
    return parakin.load_case(own, {key.replace("__", "."): value for key, value in keys.items()})


def ending(case, start=None):
    with parakin.Simulation(case, start=start) as simulation:
        columns = history(simulation, case.time.end)
        return columns, simulation.f.copy()


@pytest.mark.parametrize(
    ("axis", "keys"),
    [
        (0, {}),
        pytest.param(1, {"time__method": "chebyshev"}, marks=pytest.mark.long),
        pytest.param(2, {}, marks=pytest.mark.long),
        pytest.param(2, {"scheme__form": "log", "grid__points": 32}, marks=pytest.mark.long),
    ],
)
def test_a_quarter_turn_of_a_lone_species_only_swaps_its_axes(axis, keys):
    """Its collisions do not depend on direction. So the run without a field is the reference, at the end of a turn."""
    start = START | {"drift": [0.3, -0.2, 0.1]}
    keys = {"grid__points": 25} | keys
    keys["grid__points"] |= 1  # an odd count has a node for each turned one
    _, without = ending(tables([0, 0, 0], start, **keys))
    columns, turned = ending(tables(np.pi / 2 * np.eye(3)[axis], start, **keys))
    expected = np.rot90(without, axes=((axis + 2) % 3, (axis + 1) % 3))
    assert relative(turned, expected) < 2e-3 < 0.02 * relative(without, expected)
    assert max(drifts(columns).values()) < 1e-13
    assert abs(columns["energy"] / columns["energy"][0] - 1).max() < 1e-14


@pytest.mark.parametrize("strength", [0.3, pytest.param(2.0, marks=pytest.mark.long)])
def test_in_crossed_fields_the_flow_follows_a_cycloid(strength):
    """The gyration takes over the weaker of these electric fields, while the other is a term of its own."""
    fields = {"applied__electric_field": [strength, 0, 0.1], "grid__points": 28, "grid__length": 17.0}
    columns, _ = ending(tables([0, 0, 3], {"type": "maxwellian", "temperature": 1.0}, **fields))
    expected = 1j * strength / 3 * np.expm1(-3j * columns["time"])
    assert abs(columns["momentum_x"] + 1j * columns["momentum_y"] - expected).max() < 2e-3
    assert columns["momentum_z"] == pytest.approx(0.1 * columns["time"], abs=1e-7)
    assert max(drifts(columns).values()) < 1e-13


def symmetric(x, y, z):
    return np.exp(-(x**2 + y**2) / 2.4 - (z - 0.3) ** 2 / 1.6) / 16


@pytest.mark.parametrize(
    ("start", "keys"),
    [
        (None, {"applied__electric_field": [0, 0, 0.2]}),
        (None, {"source": {"rate": 0.1, "temperature": 0.8, "drift": [0, 0, 1.0]}, "loss__rate": 0.1}),
        (symmetric, {}),
    ],
)
def test_a_symmetric_plasma_takes_the_steps_that_it_takes_without_the_field(start, keys):
    without, expected = ending(tables([0, 0, 0], end=0.2, **keys), start)
    columns, found = ending(tables([0, 0, 1e9], end=0.2, **keys), start)
    assert columns["local_evaluations"][-1] == without["local_evaluations"][-1]
    assert relative(found, expected) < 1e-12
    assert "supplied_momentum_x" in columns


@pytest.mark.parametrize("harmonic", [1, 2, 3, 4])
def test_a_faint_harmonic_in_an_array_is_turned(harmonic):
    def start(x, y, z):
        return np.exp(-(x**2 + y**2 + z**2) / 2) * (1 + 1e-5 * ((x + 1j * y) ** harmonic).real) / 16

    with parakin.Simulation(tables([0, 0, 1e4]), start=start) as simulation:
        x, y, _ = simulation.velocities
        first = simulation.integrate(((x + 1j * y) ** harmonic).real * simulation.f)
        rate = simulation.integrate(((x + 1j * y) ** harmonic).imag * simulation.rate())
    assert rate == pytest.approx(-harmonic * 1e4 * first, rel=1e-3)


@pytest.mark.long
def test_a_source_across_the_field_is_spread_around_it():
    """In a field this strong, the particles' momentum does not build up, and their energy is shared by two axes."""
    source = {"rate": 0.1, "temperature": 1.0, "drift": [1.0, 0, 0]}
    columns, _ = ending(tables([0, 0, 1e6], START | {"anisotropy": 1.0}, end=0.3, source=source))
    assert columns["step"][-1] < 100
    assert np.hypot(columns["momentum_x"], columns["momentum_y"]).max() < 3e-7
    x, y, z = (columns[f"temperature_{axis}"][-1] for axis in "xyz")
    assert abs(x - y) < 1e-6 and x - z == pytest.approx(0.015, rel=0.15)


def test_a_resumed_run_still_leaves_the_field_out_and_its_snapshot_counts_as_symmetric(tmp_path):
    case = tables([0, 0, 1e9], end=0.2, grid__points=25)
    parakin.run(parakin.load_case(case, {"time.end": 0.1}), tmp_path)
    assert parakin.run(case, tmp_path, resume=True).steps < 10
    snapshot = {"type": "file", "file": str(parakin.open_run(tmp_path).snapshots[-1].path)}
    columns, _ = ending(tables([0, 0, 1e9], snapshot, end=0.1, grid__points=25))
    assert columns["step"][-1] < 10
    assert parakin.plan(case).projection.convolutions < 20


def test_a_fitted_box_holds_the_whole_orbit_of_a_beam(caplog):
    start = {"type": "maxwellian", "temperature": 1.0, "drift": [3.0, 0, 20.0]}
    own = {"grid": {"spacing": "auto"}, "kernel": {"type": "landau", "coefficient": 0.01}, "initial": start}
    columns, _ = ending(parakin.load_case(own | {"applied": {"magnetic_field": [0, 0, 1]}, "time": {"end": 0.5}}))
    assert [columns["momentum_x"][-1], columns["momentum_y"][-1]] == pytest.approx([2.6327, -1.4383], abs=2e-3)
    assert columns["temperature_x"][-1] == pytest.approx(1, abs=2e-3)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.parametrize(
    ("field", "message"),
    [
        ([1, 0, 1], r"applied\.magnetic_field.*must lie along one axis"),
        ([0, 1], r"applied\.magnetic_field should be three numbers"),
        (5.0, r"applied\.magnetic_field should be three numbers"),
        ([0, 0, float("inf")], r"applied\.magnetic_field"),
    ],
)
@pytest.mark.parametrize("name", ["gmm", "hall"])
def test_a_malformed_field_is_refused(name, field, message):
    with pytest.raises(parakin.InputError, match=message):
        parakin.load_case(name, {"applied.magnetic_field": field})


@pytest.mark.parametrize("whose", ["initial", "source"])
def test_a_box_that_does_not_hold_the_orbits_is_refused(whose):
    beam = {"type": "maxwellian", "temperature": 1.0, "drift": [8.0, 0, 0]}
    case = tables([0, 0, 1]).given_tables() | {"grid": {"spacing": 0.6, "box": [[-9, 18], [-9, 9], [-9, 9]]}}
    case[whose] = beam | {"rate": 1.0} if whose == "source" else beam
    with pytest.raises(parakin.InputError, match=r"turns (the source of )?f out of the box.*a wider grid\.box"):
        parakin.Simulation(case)


def test_a_start_that_is_too_sharp_to_turn_gets_a_warning(caplog):
    parakin.Simulation(tables([0, 0, 1], {"type": "maxwellian", "temperature": 0.2, "drift": [3.5, 0, 0]})).close()
    assert "does not resolve the gyration" in caplog.text


def test_a_start_that_would_gyrate_a_great_many_times_gets_a_warning(caplog):
    parakin.Simulation(tables([0, 0, 1e7])).close()
    assert "must follow" not in caplog.text
    parakin.Simulation(tables([0, 1e7, 0])).close()
    assert "the steps must follow the gyration of f" in caplog.text


def test_the_field_acts_in_collisions():
    with parakin.Collisions(tables([0, 2, 0])) as collisions:
        x, y, z = collisions.velocities
        f = np.exp(-((x - 0.5) ** 2 + y**2 + z**2) / 2) / 16
        later = collisions.advance(f, 0.3)
    assert ((x + 1j * z) * later).sum() / f.sum() == pytest.approx(0.5 * np.exp(0.6j), abs=1e-3)
