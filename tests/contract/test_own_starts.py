"""`Simulation` takes a start of the user's own, and uses it as it is."""

import numpy as np
import pytest
from helpers import relative
from outcomes import moving_species, parts
from problems import PROBLEMS, matrix

import parakin

ANY_CHARGE = [name for name in PROBLEMS if "neutral" not in name]


def as_start(species, start):
    return {species: start} if species else start


def lopsided(part, line_length):
    """A function that suits the box of this species, and that no [initial] table describes."""
    peak = part.f.max()
    width = np.ptp(part.velocities[0]) / 13
    centre = [0.0 if v.min() < 0 else v.mean() for v in part.velocities]
    if np.ptp(part.f.shape[-3:]) or any(centre):  # a fitted box has a wider edge
        width *= 0.7

    def uniform(*velocities):
        vx, vy, vz = (v - own for v, own in zip(velocities, centre, strict=True))
        return peak * np.exp(-(vx**2 + vy**2 + vz**2 + 0.3 * vx * vy) / (2 * width**2))

    def in_space(x, vx, vy, vz):
        return (1 + 0.02 * np.sin(2 * np.pi * x / line_length)) * uniform(vx, vy, vz)

    return in_space if line_length else uniform


@pytest.mark.parametrize(
    "name", matrix("landau", "si-learned", "si-pair", "landau-line", "si-fixed-line", among=ANY_CHARGE)
)
def test_a_function_and_an_array_are_used_as_they_are(tables):
    species = moving_species(tables)[-1]
    line_length = tables.get("space", {}).get("length")
    with parakin.Simulation(tables) as simulation:
        usual = {name: part.f.copy() for name, part in parts(simulation).items()}
        part = parts(simulation)[species]
        function = lopsided(part, line_length)
        values = function(simulation.positions, *part.velocities) if line_length else function(*part.velocities)

    ends = []
    for start in (function, values):
        with parakin.Simulation(tables, start=as_start(species, start)) as simulation:
            for name, expected in (usual | {species: values}).items():
                assert relative(parts(simulation)[name].f, expected) < 1e-15
            simulation.advance(tables["time"]["end"] / 20)
            ends.append(parts(simulation)[species].f)
    assert relative(*ends) < 1e-13
    assert relative(ends[0], values) > 1e-4


@pytest.mark.parametrize("name", matrix("landau", "si-learned", "si-fixed", "landau-line"))
def test_the_first_snapshot_as_a_start_gives_the_same_run(tables, unbroken):
    first, second, _ = unbroken.run.snapshots
    species = moving_species(tables)[-1]
    with parakin.Simulation(tables, start=as_start(species, parts(first)[species][...])) as simulation:
        simulation.advance(second.time)
        for name, part in parts(simulation).items():
            assert relative(part.f, parts(second)[name][...]) < 1e-6


@pytest.mark.parametrize("name", ["si-fixed"])
def test_a_fixed_species_takes_a_start_too(tables):
    with parakin.Simulation(tables) as simulation:
        electrons = simulation.species["electrons"].f
        ions = simulation.species["ions"].f
    with parakin.Simulation(tables, start={"electrons": 0.9 * electrons, "ions": 1.1 * ions}) as simulation:
        assert relative(simulation.species["ions"].f, 1.1 * ions) < 1e-15
        simulation.advance(tables["time"]["end"] / 20)
        assert relative(simulation.species["electrons"].f, 0.9 * electrons) < 1e-15


@pytest.mark.parametrize("name", ["si-fixed"])
def test_a_start_for_an_unknown_species_is_refused_with_the_names(tables):
    with pytest.raises(parakin.InputError, match="ions"):
        parakin.Simulation(tables, start={"protons": lambda vx, vy, vz: vx * vy * vz})


@pytest.mark.parametrize("name", ["si-fixed"])
def test_an_empty_start_is_refused_with_a_key_that_species_have(tables):
    with pytest.raises(parakin.InputError, match=r"no positive mass.*a species' own length"):
        parakin.Simulation(tables, start={"ions": lambda vx, vy, vz: 0 * vx * vy * vz})
