"""Every run keeps its particles, momentum and energy, less what is supplied, and its files agree on them."""

import json

import numpy as np
import pytest
from helpers import relative
from outcomes import column_name, drifts, moving_species, parts
from problems import PROBLEMS
from scipy import constants


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_invariants_hold_to_round_off_while_f_changes(tables, unbroken):
    run = unbroken.run
    assert run.times / tables["time"]["end"] == pytest.approx([0, 0.5, 1], rel=1e-14)
    assert list(run.diagnostics["step"]) == list(range(unbroken.result.steps + 1))
    for species, first in parts(run.snapshots[0]).items():
        last = parts(run.snapshots[-1])[species][...]
        change = relative(last, first[...]) if last.shape == first[...].shape else np.inf  # its box has followed it
        assert change > 0.01 if species in moving_species(tables) else change == 0

    summary = json.loads((unbroken.folder / "summary.json").read_text())
    assert summary["drift"] == unbroken.result.drift
    for drift in (drifts(run.diagnostics), unbroken.result.drift):
        assert drift["mass"] < 1e-13
        assert drift["energy"] < 1e-13
        assert drift["momentum"] < 1e-13


def sums_of(part):
    """The integrals of f, v f and v^2 f / 2 in a snapshot. In space they are means over x."""
    f = part[...].reshape(-1, *map(len, part.velocities)).mean(axis=0)
    volume = np.prod([np.ptp(nodes) / (len(nodes) - 1) for nodes in part.velocities])
    vx, vy, vz = np.ix_(*part.velocities)
    return np.array([volume * (weight * f).sum() for weight in (1, vx, vy, vz, (vx**2 + vy**2 + vz**2) / 2)])


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_columns_are_the_sums_over_the_snapshots(tables, unbroken):
    run = unbroken.run
    for snapshot in run.snapshots:
        (index,) = np.flatnonzero(run.diagnostics["time"] == snapshot.time)
        row = {column: values[index] for column, values in run.diagnostics.items()}
        totals = np.zeros(5)
        for species in moving_species(tables):
            sums = sums_of(parts(snapshot)[species])
            assert row[column_name(species, "density")] == pytest.approx(sums[0], rel=1e-13)
            totals += sums * (run.case.species[species].kilograms if species else 1)
        mass, *momentum, energy = totals
        assert [row["mass"], row["energy"]] == pytest.approx([mass, energy], rel=1e-13, abs=0)
        expected_momentum = pytest.approx(momentum, rel=0, abs=1e-13 * np.sqrt(mass * energy))
        assert [row[f"momentum_{axis}"] for axis in "xyz"] == expected_momentum


WITH_A_FIELD = [
    name for name, problem in PROBLEMS.items() if problem().get("space", {"field": False}).get("field", True)
]


@pytest.mark.parametrize("name", WITH_A_FIELD)
def test_the_field_keeps_to_gausss_law(tables, unbroken):
    moments = unbroken.run.moments
    if "species" in tables:
        charges = {name: own.charge_in_e * constants.e for name, own in unbroken.run.case.species.items()}
        source = sum(charge * moments[f"{name}.density"] for name, charge in charges.items()) / constants.epsilon_0
    else:
        source = moments["density"]
    wavenumber = 2 * np.pi / tables["space"]["length"]
    slope = 1j * wavenumber * np.fft.rfft(moments["electric_field"])[:, 1]
    assert relative(slope, np.fft.rfft(source)[:, 1]) < 0.02  # streaming on five cells errs by 1%


@pytest.mark.parametrize("name", ["si-pair", "si-pair-line"])
def test_the_problems_include_boxes_that_move(unbroken):
    first, _, last = (snapshot.species["ions"] for snapshot in unbroken.run.snapshots)
    assert last.nodes[-1] > first.nodes[-1]


@pytest.mark.parametrize("name", ["fitted", "si-fitted"])
def test_the_problems_include_fitted_boxes_that_move(unbroken):
    first, _, last = (parts(snapshot) for snapshot in unbroken.run.snapshots)
    assert any(not all(map(np.array_equal, last[species].velocities, first[species].velocities)) for species in first)
