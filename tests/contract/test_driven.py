"""An applied field, a source and a loss do what their equations say, on every kind of problem."""

import numpy as np
import pytest
from helpers import relative
from outcomes import column_name, drifts, moving_species, parts
from problems import PROBLEMS, PROTON_DENSITY, SPEED, TIME, in_si, with_field, with_loss

import parakin

WITH_A_LOSS = [name for name in PROBLEMS if "loss" in name]
WITH_A_SOURCE = [name for name in PROBLEMS if "source" in name or "beam" in name]


def assert_flow_grows_steadily(columns, acceleration):
    """The field cannot push the particles on the outer layers of the box, which are under 1e-6 of all."""
    allowed = 1e-6 * np.linalg.norm(acceleration) * columns["time"][-1]
    for axis, component in zip("xyz", acceleration, strict=True):
        flow = columns[f"momentum_{axis}"] / columns["mass"]
        assert abs(flow - flow[0] - component * columns["time"]).max() < allowed


@pytest.mark.parametrize("name", ["field", "field-line"])
def test_a_lone_species_gains_the_acceleration_times_the_time(tables, unbroken):
    assert_flow_grows_steadily(unbroken.run.diagnostics, tables["applied"]["electric_field"])


@pytest.mark.parametrize("name", ["field-line"])
@pytest.mark.parametrize("units", ["reduced", "SI"])
def test_an_applied_field_needs_no_collisions(tables, units, tmp_path):
    tables["kernel"]["coefficient"] = 0
    acceleration = np.array(tables["applied"]["electric_field"])
    if units == "SI":
        tables = in_si(tables)
        acceleration *= SPEED / TIME
    assert parakin.run(tables, tmp_path).evaluations == 0
    columns = parakin.open_run(tmp_path).diagnostics
    assert_flow_grows_steadily(columns, acceleration)
    assert max(drifts(columns).values()) < 1e-13


def loss_of(tables):
    """The name of the species that is lost, and the table that holds its loss."""
    owners = tables.get("species", {"": tables})
    return next((species, owner) for species, owner in owners.items() if "loss" in owner)


@pytest.mark.parametrize("name", WITH_A_LOSS)
def test_the_density_falls_exponentially_and_is_counted_as_lost(tables, unbroken):
    species, owner = loss_of(tables)
    columns = unbroken.run.diagnostics
    density, gained, lost = (columns[column_name(species, key)] for key in ("density", "gained", "lost"))
    remaining = np.exp(-owner["loss"]["rate"] * columns["time"])
    allowed = 3 * tables["time"]["tolerance"]
    assert abs(density / density[0] - remaining).max() < allowed
    assert abs(lost / density[0] - (1 - remaining)).max() < allowed
    assert not gained.any()
    for other in set(moving_species(tables)) - {species}:
        assert columns[f"{other}.density"] == pytest.approx(columns[f"{other}.density"][0], rel=1e-13)


@pytest.mark.parametrize("name", ["loss"])
def test_a_loss_takes_the_same_share_of_the_momentum_and_the_energy(unbroken):
    columns = unbroken.run.diagnostics
    for invariant in ("momentum_x", "momentum_z", "energy"):
        taken = -columns[f"supplied_{invariant}"] / columns[invariant][0]
        assert taken == pytest.approx(columns["lost"] / columns["mass"][0], abs=1e-12)


@pytest.mark.parametrize("name", WITH_A_SOURCE)
def test_a_source_gives_its_rate_times_the_time_while_an_absorbing_layer_takes_some(tables, unbroken):
    species, owner = loss_of(tables)
    columns = unbroken.run.diagnostics
    gained, lost = (columns[column_name(species, key)] for key in ("gained", "lost"))
    assert gained == pytest.approx(owner["source"]["rate"] * columns["time"], rel=1e-13)
    assert lost[-1] > 0.005 * gained[-1]


@pytest.mark.parametrize("name", PROBLEMS)
def test_only_a_case_with_a_source_or_a_loss_counts_gained_and_lost_particles(name, unbroken):
    quantities = {column.rpartition(".")[2] for column in unbroken.run.diagnostics}
    assert quantities & {"gained", "lost"} == ({"gained", "lost"} if name in WITH_A_LOSS + WITH_A_SOURCE else set())


def through_collisions(case, f, duration):
    """The rate of these arrays, and the arrays after a time, by species."""
    with parakin.Collisions(case) as collisions:
        if "" in f:
            return {"": collisions.rate(f[""])}, {"": collisions.advance(f[""], duration)}
        return collisions.rate(f), collisions.advance(f, duration)


@pytest.mark.parametrize("name", ["loss", "si-pair-loss"])
def test_a_loss_acts_in_collisions(tables, unbroken):
    start = parts(unbroken.run.snapshots[0])
    for species, owner in tables.get("species", {}).items():  # the same boxes with the loss and without it
        nodes = start[species].nodes
        owner["length"] = len(nodes) * np.ptp(nodes) / (len(nodes) - 1)
    f = {species: part[...] for species, part in start.items()}
    duration = tables["time"]["end"] / 4
    rates, later = through_collisions(tables, f, duration)

    species, owner = loss_of(tables)
    loss_rate = owner.pop("loss")["rate"]
    rates_without_it, _ = through_collisions(tables, f, duration)
    assert relative(rates[species] - rates_without_it[species], -loss_rate * f[species]) < 1e-11
    remaining = later[species].sum() / f[species].sum()
    assert remaining == pytest.approx(np.exp(-loss_rate * duration), abs=3 * tables["time"]["tolerance"])


@pytest.mark.parametrize("name", ["learned"])
def test_a_field_and_a_loss_act_together_under_a_learned_kernel_in_si(tables, tmp_path):
    driven = with_field(with_loss(tables))
    parakin.run(in_si(driven), tmp_path)
    columns = parakin.open_run(tmp_path).diagnostics
    end = driven["time"]["end"]
    allowed = 10 * driven["time"]["tolerance"]
    remaining = columns["protons.density"][-1] / PROTON_DENSITY
    assert remaining == pytest.approx(np.exp(-driven["loss"]["rate"] * end), rel=allowed)
    flow = columns["protons.flow_y"][-1] / SPEED
    assert flow == pytest.approx(driven["applied"]["electric_field"][1] * end, rel=allowed)
    assert max(drifts(columns).values()) < 1e-13
