"""The energy that each species gets from each other one, against pairs that are alone, and against the formulary."""

import itertools

import numpy as np
import pytest
from helpers import history
from plasmas import ELECTRON, heating_rate, kind, plasma, temperature, thermal_speed
from scipy.constants import atomic_mass, e

import parakin

INSTANT = 1e-14


def powers(species, **tables):
    """The rate at the start of each column, by its pair."""
    with parakin.Simulation(plasma(species, INSTANT, 24, **tables)) as simulation:
        row = simulation.step(INSTANT)
    pairs = itertools.permutations(species, 2)
    return {(a, b): row[key] / INSTANT for a, b in pairs if (key := f"{a}.energy_from_{b}") in row}


def power_in_a_pair(species, a, b):
    """That of a from b, from the rate of its f when the two are alone."""
    with parakin.Simulation(plasma({a: species[a] | {"fixed": False}, b: species[b]}, points=32)) as simulation:
        view = simulation.species[a]
        return species[a]["mass"] * atomic_mass * view.integrate(sum(v**2 for v in view.velocities) / 2 * view.rate())


def energy(columns, name, mass):
    kinetic = mass * atomic_mass * sum(columns[f"{name}.flow_{axis}"] ** 2 for axis in "xyz") / 2
    return columns[f"{name}.density"] * (1.5 * e * temperature(columns, name) + kinetic)


def test_maxwellians_exchange_what_the_formulary_says_and_fixed_pairs_have_no_column():
    species = {
        "e": kind(ELECTRON, 300, -1, fixed=True),
        "d": kind(2, 100),
        "t": kind(3, 150, density=3e19),
        "c": kind(12, 60, 6, 1e18, fixed=True),
    }
    found = powers(species)
    assert set(found) == set(itertools.permutations(species, 2)) - {("e", "c"), ("c", "e")}
    for (a, b), power in found.items():
        gap = species[b]["temperature"] - species[a]["temperature"]
        assert power == pytest.approx(
            1.5 * e * species[a]["density"] * heating_rate(species[a], species[b]) * gap, rel=5e-3
        )
        assert power == -found[b, a]


@pytest.mark.parametrize("is_fixed", [False, True])
def test_two_species_exchange_what_the_formulary_says(is_fixed):
    a, b = kind(1, 200, fixed=is_fixed), kind(3, 100, density=2e20)
    expected = 1.5 * e * b["density"] * heating_rate(b, a) * 100
    assert powers({"a": a, "b": b}) == pytest.approx({("a", "b"): -expected, ("b", "a"): expected}, rel=5e-3)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 6))])
def test_each_pair_exchanges_what_it_would_alone(seed):
    """Two species are far from their Maxwellians, one of them fixed, and two others share their convolutions."""
    rng = np.random.default_rng(seed)
    drift = 0.5 * thermal_speed(kind(2, 100)) * rng.normal(size=3)
    species = {
        "fast": kind(4, rng.uniform(2000, 4000), 2, 1e18, initial={"type": "shell", "thickness": 0.35}),
        "d": kind(2, 100, initial={"drift": drift.tolist()}),
        "t": kind(2.4, 300, density=5e19),
        "ring": kind(1, rng.uniform(100, 200), 1, 2e19, fixed=True, initial={"type": "ring", "thickness": 0.5}),
    }
    species["d"]["length"] = species["t"]["length"] = 1.6e6
    found = powers({name: own | {"points": 32} for name, own in species.items()})
    for a, others in (("fast", ["d", "t", "ring"]), ("d", ["fast", "t", "ring"])):
        expected = np.array([power_in_a_pair(species, a, b) for b in others])
        assert abs([found[a, b] for b in others] - expected).max() < 5e-3 * abs(expected).sum()


@pytest.mark.parametrize(
    "time",
    [
        {"end": 1e-6},
        {"end": 1e-4, "tolerance": 1e-3},  # in implicit steps
        pytest.param({"end": 1e-6, "method": "chebyshev"}, marks=pytest.mark.long),
        pytest.param({"end": 1e-6, "method": "implicit", "step": 2.5e-7}, marks=pytest.mark.long),
    ],
)
def test_the_columns_of_a_species_add_up_to_its_gain(time):
    species = {
        "e": kind(ELECTRON, 120, -1, 2e20),
        "d": kind(2, 100, initial={"type": "bimaxwellian", "anisotropy": 1.2, "drift": [1e4, 0, 0]}),
        "t": kind(3, 110, fixed=True),
    }
    scheme = {"form": "log"} if time.get("method") == "implicit" else {"order": 4}
    with parakin.Simulation(plasma(species, points=18, time=time, scheme=scheme)) as simulation:
        columns = history(simulation, time["end"])
    for name, others in (("e", "dt"), ("d", "et")):
        energies = energy(columns, name, species[name]["mass"])
        gains = sum(columns[f"{name}.energy_from_{other}"] for other in others)
        assert abs(gains[-1]) > 1e-5 * energies[0]
        assert abs(energies - energies[0] - gains).max() < 1e-11 * energies[0]
    from_fixed = columns["e.energy_from_t"] + columns["d.energy_from_t"]
    assert abs(from_fixed - columns["supplied_energy"]).max() < 1e-11 * columns["energy"][0]
