"""Whole runs in space, against linear theory, transport theory, Euler's equations and the uniform solver."""

import itertools

import numpy as np
import pytest
from euler_equations import shock_tube
from helpers import history, line_case, relative, solved, write_random_kernel

import parakin
from parakin.plasma.growth import fitted_growth
from parakin.simulation.diagnostics import drifts

STRONG_WAVE = {"initial__wave__amplitude": 0.3}
SHIPPED = {"marks": pytest.mark.long}


def assert_conserved(columns):
    worst = {name: values.max() for name, values in drifts(columns).items()}
    assert worst["mass"] < 1e-13 and worst["energy"] < 1e-11


def amplitude(simulation, name):
    return np.fft.rfft(simulation.moments()[name])[1].real


def rates(case):
    with parakin.Simulation(case) as simulation:
        assert_conserved(columns := history(simulation, case.time.end))
    return fitted_growth(columns["time"], columns["field_energy"])[:2], columns["gauss_error"].max()


@pytest.mark.parametrize(
    "keys", [{"space.cells": 8, "grid.points": 24, "grid.length": 11}, pytest.param({}, **SHIPPED)]
)
def test_collisionless_landau_damping(keys):
    found, gauss = rates(parakin.load_case("landau-damping", keys | {"kernel.coefficient": 0}))
    assert found == pytest.approx((-0.153359467, 1.415661889), 3e-3)
    assert 0 < gauss < 2e-3 * 1e-3


@pytest.mark.parametrize(
    "keys", [{"space.cells": 8, "grid.points": 28, "grid.length": 15, "time.step": 0.2}, pytest.param({}, **SHIPPED)]
)
def test_two_stream_growth(keys):
    assert rates(parakin.load_case("two-stream", keys))[0][0] == pytest.approx(0.225844255, 1e-2)


@pytest.mark.long
@pytest.mark.parametrize(
    ("coefficient", "field", "expected"),
    [(0.5, True, (-0.38430, 0.35578, 0.12503)), (5, False, (0.58727, -0.15357, 0.27011))],
)
def test_collisional_waves(coefficient, field, expected):
    """The values are from the linearised equation in Burnett functions."""
    with parakin.Simulation(line_case(12, 28, coefficient, space__field=field, grid__length=13)) as simulation:
        first, found = amplitude(simulation, "density"), []
        for time in (2, 5, 10):
            simulation.advance(time)
            found.append(amplitude(simulation, "density") / first)
    assert found == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("points", "times"), [pytest.param(20, (6, 10), marks=pytest.mark.long), pytest.param(28, (15, 25), **SHIPPED)]
)
def test_a_shear_wave_decays_at_the_viscosity(points, times):
    """The collision time is 1, and the wave 2 pi / 0.04 mean free paths long."""
    wave = {"space__field": False, "space__length": 2 * np.pi / 0.04, "initial__wave__of": "drift_y"}
    with parakin.Simulation(line_case(12, points, 1.5 * np.sqrt(np.pi), **wave)) as simulation:
        early, late = (simulation.advance(time) or amplitude(simulation, "flow_y") for time in times)
    viscosity = np.log(early / late) / np.diff(times)[0] / 0.04**2
    assert viscosity == pytest.approx(0.96529, 0.02)


def tube(keys):
    """The mean errors of density, flow and temperature, and their total variations over those of the exact solution."""
    with parakin.Simulation(parakin.load_case("shock-tube", keys)) as simulation:
        assert_conserved(history(simulation, 0.2))
        found = np.array([simulation.moments()[name] for name in ("density", "flow_x", "temperature")])
    exact = shock_tube(simulation.case, 0.2)
    own, true = (abs(values - np.roll(values, 1, axis=1)).sum(axis=1) for values in (found, exact))
    return abs(found - exact).mean(axis=1), own / true


@pytest.mark.long
def test_a_shock_tube_in_the_fluid_limit_converges_to_eulers_without_ringing():
    keys = {"kernel.coefficient": 1e9, "grid.points": 16, "grid.length": 12}
    (coarse, _), (fine, variation) = (tube(keys | {"space.cells": cells}) for cells in (32, 64))
    assert (fine < 0.7 * coarse).all() and fine.max() < 0.035
    assert variation.max() < 1.05


@pytest.mark.long
def test_a_shock_tube_approaches_eulers_as_collisions_grow():
    keys = {"space.cells": 64, "grid.points": 20, "grid.length": 14}
    errors, variations = zip(*(tube(keys | {"kernel.coefficient": c}) for c in (15, 150, 1500, 1e9)), strict=True)
    assert (np.diff(errors, axis=0) < 0).all() and (errors[-1] < errors[0] / 2).all()
    # With weaker collisions, conduction gives the flow one smooth hump above Euler's, which is no ringing.
    assert np.max(variations[2:]) < 1.05 and np.max(variations) < 1.1


@pytest.mark.parametrize("keys", [{}, {"space.field": False}, {"kernel.onset": {"time": 0.4}}, {"scheme.form": "log"}])
def test_a_uniform_start_gives_the_homogeneous_run(keys):
    start = {"type": "bimaxwellian", "temperature": 1, "anisotropy": 2, "drift": [0.3, 0, 0.1]}
    tables = {"grid": {"points": 20, "length": 14}, "kernel": {"type": "landau", "coefficient": 1}, "initial": start}
    line = parakin.load_case(tables | {"space": {"cells": 2}, "time": {"end": 1}}, keys)
    scheme = {"scheme.form": line.scheme.form, "scheme.order": line.scheme.order, "time.tolerance": 1e-6}
    expected = solved(parakin.load_case(tables, {k: v for k, v in keys.items() if "space" not in k} | scheme), 1.0)
    assert relative(solved(line), expected) < 3e-4 < 1e-2 * relative(solved(line, 1e-9), expected)


def test_second_order_in_time_with_one_convolution_for_each_cell_and_step():
    results = []
    for steps in (4, 8, 16, 32):
        keys = {"time__step": 1 / steps, "time__tolerance": 1e-2, **STRONG_WAVE}
        with parakin.Simulation(line_case(10, 14, 0.7, space__field=False, **keys)) as simulation:
            assert history(simulation, 1.0)["evaluations"][-1] == 10 * steps
            results.append(simulation.f)
    differences = [abs(a - b).sum() for a, b in itertools.pairwise(results)]
    assert -np.diff(np.log2(differences)) == pytest.approx([2, 2], abs=0.3)


def test_second_order_in_time_with_the_field():
    a, b, c = (solved(line_case(16, time__step=step, **STRONG_WAVE)) for step in (0.25, 0.125, 0.0625))
    assert np.log2(abs(a - b).sum() / abs(b - c).sum()) == pytest.approx(2, abs=0.1)


def test_at_least_fourth_order_in_x_with_field_and_collisions():
    a, b, c = (solved(line_case(cells, 16, 0.3, time__step=0.25, **STRONG_WAVE)) for cells in (12, 24, 48))
    assert np.log2(abs(a - c[::4]).mean() / abs(b - c[::2]).mean()) > 4


@pytest.mark.parametrize(("coefficient", "step"), [(0, 0.9), (1, 2 * np.pi), (30, 3), (1e8, 50)])
def test_any_step_is_stable_and_keeps_mass_and_energy(coefficient, step):
    keys = {"time__step": step, "initial__wave__amplitude": 0.1, "initial__drift": [0.2, 0.1, 0]}
    with parakin.Simulation(line_case(5, 16, coefficient, scheme__order=4, **keys)) as simulation:
        assert_conserved(columns := history(simulation, 6 * step))
    assert len(columns["time"]) == 7 and columns["negative_mass"].max() < 0.01
    assert columns["max_f"].max() < 1.3 * columns["max_f"][0]


def test_each_cells_kernel_measures_speeds_from_its_own_flow(tmp_path):
    """The two cells differ by a flow of two whole spacings, so their rates must too."""
    start = {"type": "bimaxwellian", "anisotropy": 1.5, "wave": {"of": "drift_y", "amplitude": 0.25}}
    tables = {"space": {"cells": 4}, "grid": {"points": 24, "length": 6}, "scheme": {"order": 4}, "initial": start}
    kernel = write_random_kernel(tmp_path / "k.h5", box=6)
    with parakin.Simulation(tables | {"kernel": {"file": str(kernel), "tolerance": 0.1}}) as simulation:
        rate = simulation.rate()
    assert relative(np.roll(rate[0], -2, axis=1), rate[2]) < 1e-4 < 1e-3 * relative(rate[0], rate[2])
