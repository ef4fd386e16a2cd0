"""The same plasma in other units gives the same answer, by every path."""

import logging
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import last_f, relative
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from outcomes import listening, outcome_of, parts, without_numbers
from problems import matrix

import parakin

decades = st.floats(-15, 15).map(lambda exponent: 10**exponent)
GRADIENT = {"scheme.form": "gradient", "scheme.order": 6}


class Units:
    """Each is the old unit, measured in the new ones."""

    def __init__(self, velocity, density, time):
        self.velocity, self.density, self.time, self.f = velocity, density, time, density / velocity**3

    def case(self, start="bimaxwellian", points=14, length=4.0, step=None, **keys):
        v = self.velocity
        tables = {
            "grid": {"points": points, "length": length * v},
            "kernel": {"type": "landau", "coefficient": 0.03 * v**3 / (self.density * self.time)},
            "initial": {
                "type": start,
                "temperature": 0.15 * v**2,
                "mass": self.density,
                "drift": [0.1 * v, 0, -0.05 * v],
            },
            "time": {"end": self.time} | ({"step": step * self.time} if step else {}),
            "output": {"every": 0.5 * self.time},
        }
        return parakin.load_case(tables, keys)

    def run(self, case, folder, **options):
        assert max(parakin.run(case, folder, **options).drift.values()) < 1e-13
        return last_f(folder) / self.f


def integrator(**keys):
    return lambda units, folder: units.run(units.case(**keys), folder)


def starts(units, _):
    found = []
    for name in ("gmm", "rm", "maxwellian", "bimaxwellian", "uniform", "shell", "ring", "beams", "bkw"):
        with parakin.Simulation(units.case(name, length=4.4)) as simulation:
            found.append(simulation.f / units.f)
    return np.array(found)


def regridding(units, folder):
    units.run(units.case(), folder / "coarse")
    start = {"initial.type": "file", "initial.file": str(folder / "coarse/snapshot-0001.h5")}
    return units.run(parakin.load_case(units.case(points=17, length=4.2), start), folder / "fine")


def resuming(units, folder):
    for _ in range(3):
        assert not parakin.run(units.case(**GRADIENT), folder, resume=True, wall_time=0).finished
    return units.run(units.case(**GRADIENT), folder, resume=True)


def long_run(units, _):
    with parakin.Simulation(units.case("uniform")) as simulation:
        simulation.advance(40 * units.time)
        return simulation.f / units.f


def collisions(units, _):
    with parakin.Simulation(units.case()) as simulation, parakin.Collisions(units.case(**GRADIENT)) as operator:
        return (
            np.array([operator.rate(simulation.f) * units.time, operator.advance(simulation.f, units.time)]) / units.f
        )


def study(units, folder):
    result = parakin.converge(units.case(), [10, 12, 16], folder)
    return np.array([[row[norm] for norm in ("l1", "l2", "linf")] for row in result.errors + result.orders])


def troubled(units, _):
    with parakin.Simulation(units.case("uniform", 11, 2.4, **GRADIENT)) as simulation:
        simulation.advance(units.time)
    with parakin.Simulation(units.case(step=4.0, **{"time.method": "euler"})) as simulation:
        with pytest.raises(parakin.RunError, match="unstable"):
            simulation.advance(400 * units.time)
        return simulation.f / units.f


PATHS = {
    "adaptive": integrator(),
    "gradient": integrator(points=22, length=5.5, **GRADIENT | {"scheme.order": 4}),
    "chebyshev": integrator(**{"time.method": "chebyshev"}),
    "euler": integrator(step=0.05, **{"time.method": "euler"}),
    "implicit": integrator(step=0.5, **{"time.method": "implicit"}),
    **{path.__name__: path for path in (starts, regridding, resuming, long_run, collisions, study, troubled)},
}


@cache
def outcome(path, velocity, density, time):
    records = []
    with tempfile.TemporaryDirectory() as folder, listening(records.append):
        found = PATHS[path](Units(velocity, density, time), Path(folder))
    return found, [without_numbers(record.getMessage()) for record in records if record.levelno >= logging.WARNING]


@pytest.mark.parametrize("path", PATHS)
@settings(max_examples=2, phases=[Phase.explicit, Phase.generate])
@example(velocity=1e15, density=1e-15, time=1e-15)
@example(velocity=1e-15, density=1e15, time=1e15)
@given(velocity=decades, density=decades, time=decades)
def test_rescaling_velocity_density_and_time_changes_no_result_and_no_warning(path, velocity, density, time):
    (found, warnings), (expected, usual) = outcome(path, velocity, density, time), outcome(path, 1.0, 1.0, 1.0)
    assert relative(found, expected) < 1e-11
    assert warnings == usual


def test_the_troubled_path_meets_every_warning_of_a_run():
    for kind in ("does not resolve", "edge of the box", "negative mass is growing", "stability limit"):
        assert kind in " ".join(outcome("troubled", 1.0, 1.0, 1.0)[1])


def rescaled(tables, velocity, density):
    """The problem with its velocities and densities multiplied by these. Its times follow the plasma period."""
    case = parakin.load_case(tables)
    time = density**-0.5
    collisions = velocity**3 / (density * time)
    factors = {
        "length": velocity,
        "spacing": velocity,
        "drift": velocity,
        "temperature": velocity**2,
        "density": density,
        "coefficient": collisions,
        "coulomb_log": collisions,
        "end": time,
        "step": time,
        "every": time,
        "electric_field": velocity / time,
        "magnetic_field": 1 / time,
        "rate": 1 / time,
        "above": velocity,
        "below": velocity,
    }

    def scaled(key, value):
        if isinstance(value, dict):
            return {inner: scaled(inner, entry) for inner, entry in value.items()}
        return np.multiply(factors[key], value).tolist() if key in factors and value != "auto" else value

    result = scaled("", tables)
    if case.space:
        result["space"]["length"] *= time
    if "initial" in result:
        result["initial"]["mass"] = density
    for owner in (result, *result.get("species", {}).values()):
        if "source" in owner:
            owner["source"]["rate"] *= density
    return result


def assert_same_but_for_units(tables, unbroken, velocity, density, folder):
    scaled = outcome_of(rescaled(tables, velocity, density), folder)
    assert relative(scaled.run.diagnostics["time"] * density**0.5, unbroken.run.diagnostics["time"]) < 1e-11
    for species, expected in parts(unbroken.run.snapshots[-1]).items():
        found = parts(scaled.run.snapshots[-1])[species]
        assert relative(np.hstack(found.velocities) / velocity, np.hstack(expected.velocities)) < 1e-11
        assert relative(found[...] * velocity**3 / density, expected[...]) < 1e-11
    assert list(map(without_numbers, scaled.warnings)) == list(map(without_numbers, unbroken.warnings))


@pytest.mark.parametrize("name", matrix("learned", "si-learned", "si-pair", "si-field", "si-fixed-line"))
def test_a_plasma_of_the_same_coupling_evolves_alike(tables, unbroken, tmp_path):
    """The coupling goes as the cube root of the density over the temperature. A power of ten keeps rounded boxes."""
    assert_same_but_for_units(tables, unbroken, 0.1, 0.1**6, tmp_path)


@pytest.mark.parametrize("name", ["landau-line"])
@pytest.mark.parametrize(("velocity", "density"), [(1e-15, 1e15), (3e14, 1e-15)])
def test_landaus_kernel_in_space_takes_any_units(tables, unbroken, velocity, density, tmp_path):
    assert_same_but_for_units(tables, unbroken, velocity, density, tmp_path)
