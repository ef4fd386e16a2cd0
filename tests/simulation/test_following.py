"""Fitted boxes follow f."""

import numpy as np
import pytest
from helpers import history, relative
from outcomes import drifts

import parakin

GRADIENT = {"form": "gradient", "order": 8}


def pushed(end, **grid):
    """A field takes a Maxwellian many thermal speeds away."""
    return {
        "grid": {"spacing": "auto"} | grid,
        "kernel": {"type": "landau", "coefficient": 0.01},
        "initial": {"type": "maxwellian", "temperature": 1.0, "drift": [0, 40, 0]},
        "applied": {"electric_field": [1.0, 0.0, -0.5]},
        "time": {"end": end},
    }


def test_a_box_goes_along_with_a_flow_and_does_not_grow(caplog):
    with parakin.Simulation(pushed(10.0)) as simulation:
        first_size = simulation.f.size
        columns = history(simulation, 10.0)
        vx, vy, vz = simulation.velocities
        exact = np.exp(-((vx - 10) ** 2 + (vy - 40) ** 2 + (vz + 5) ** 2) / 2) / (2 * np.pi) ** 1.5
        assert vx.min() > 0 and simulation.f.size < 2.2 * first_size
        assert relative(simulation.f, exact) < 0.01
    assert max(drifts(columns).values()) < 1e-12
    assert "WARNING" not in caplog.text


def test_a_given_box_stays_and_the_run_stops_when_f_leaves_it():
    with parakin.Simulation(pushed(10.0, box=[[-8, 9], [32, 48], [-9, 8]])) as simulation:
        nodes = simulation.velocities
        with pytest.raises(parakin.RunError, match=r"does not fit in its box.*a wider grid\.box, or leave out"):
            simulation.advance(10.0)
        assert all(map(np.array_equal, nodes, simulation.velocities))


@pytest.mark.parametrize(("temperature", "ratio"), [(900.0, 3), pytest.param(10.0, 0.32, marks=pytest.mark.long)])
def test_the_spacing_follows_a_species_that_heats_or_cools(temperature, ratio, caplog):
    species = {
        "e": {"particle": "electron", "density": 1e20, "temperature": temperature, "fixed": True, "points": 20},
        "d": {"particle": "deuteron", "density": 1e20, "temperature": 100.0, "spacing": "auto"},
    }
    end = 4e-3 * (temperature / 100) ** 1.5
    with parakin.Simulation({"species": species, "time": {"end": end, "tolerance": 1e-3}}) as simulation:
        first = np.diff(simulation.species["d"].velocities[2].ravel())[0]
        columns = history(simulation, end)
        last = np.diff(simulation.species["d"].velocities[2].ravel())[0]
        assert simulation.species["d"].f.size < 36**3
    assert columns["d.temperature_x"][-1] == pytest.approx(temperature, rel=0.05)
    assert 0.7 < last / first / ratio < 1.2
    assert max(drifts(columns).values()) < 1e-12
    assert "WARNING" not in caplog.text


@pytest.mark.long
@pytest.mark.parametrize("name", ["bimaxwellian", "beams", "ring", "gmm"])
def test_a_built_in_start_relaxes_as_in_its_cube(name):
    rows = []
    for grid in ({"grid.points": 64}, {"grid.spacing": "auto"}):
        changes = grid | {"kernel.type": "landau", "scheme.form": "gradient", "scheme.order": 8, "time.end": 1.0}
        with parakin.Simulation(parakin.load_case(name, changes)) as simulation:
            simulation.advance(1.0)
            rows.append([simulation.integrate(v**4 * simulation.f) for v in simulation.velocities])
    assert rows[1] == pytest.approx(rows[0], rel=1e-3)


def test_in_space_vx_is_as_fine_as_recurrence_needs_and_the_other_axes_are_coarse():
    def spacings(end):
        case = parakin.load_case("landau-damping", {"grid.spacing": "auto", "kernel.coefficient": 0, "time.end": end})
        with parakin.Simulation(case) as simulation:
            return [np.diff(v.ravel())[0] for v in simulation.velocities]

    for end in (10, 60):
        along_x, along_y, along_z = spacings(end)
        assert end < 2 * np.pi / (0.5 * along_x) < 2 * end + 25
        assert along_y == pytest.approx(along_z) and along_y > 0.9


def test_a_box_holds_a_source_that_is_far_from_f():
    source = {"rate": 0.2, "temperature": 0.5, "drift": [0, 0, 12]}
    tables = pushed(1.0) | {"source": source, "applied": {}, "initial": {"type": "maxwellian", "temperature": 1.0}}
    with parakin.Simulation(tables) as simulation:
        simulation.advance(1.0)
        vx, _, vz = simulation.velocities
        assert simulation.integrate(simulation.f * (vz > 7)) == pytest.approx(0.2, rel=1e-4)
        assert vz.min() > -9 and vx.max() < 9


@pytest.mark.long
def test_the_spacing_follows_alphas_that_pile_up_as_they_slow():
    case = parakin.load_case("alpha-slowing", {"species.alphas.spacing": "auto", "time.end": 0.3})
    with parakin.Simulation(case) as simulation:
        columns = history(simulation, 0.3)
        spacing = np.diff(simulation.species["alphas"].velocities[2].ravel())[0]
    assert columns["negative_mass"].max() < 2e-3
    assert 0.4 < spacing / 4.9e5 < 0.8  # the thermal speed of the ash


def test_collisions_refuse_to_go_on_once_f_has_outgrown_a_fitted_box():
    with parakin.Collisions(pushed(1.0)) as collisions:
        vx, vy, vz = collisions.velocities
        f = np.exp(-(vx**2 + (vy - 40) ** 2 + vz**2) / 2)
        assert collisions.advance(f, 0.5).shape == f.shape
        with pytest.raises(parakin.RunError, match=r"outgrown its box; give a wider grid\.box"):
            collisions.advance(f, 3.5)


def test_a_time_must_be_a_number():
    with parakin.Simulation(pushed(1.0)) as simulation:
        for call in (simulation.step, simulation.advance):
            with pytest.raises(parakin.InputError, match="until"):
                call("1 us")


@pytest.mark.long
def test_the_cusp_that_cold_ions_leave_at_rest_refines_a_box_once_at_most():
    """A cusp looks sharper on each finer grid, so a box that heeded it would have 119 points after eight steps."""
    case = parakin.load_case("runaway", {"species.tracers.spacing": "auto"})
    with parakin.Simulation(case) as simulation:
        first = np.diff(simulation.species["tracers"].velocities[2].ravel())[0]
        while simulation.time < case.time.end / 10:
            simulation.step(case.time.end)
            spacing = np.diff(simulation.species["tracers"].velocities[2].ravel())[0]
            assert spacing == pytest.approx(first) or spacing == pytest.approx(first / 2**0.25)
