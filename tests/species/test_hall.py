"""Transport across a magnetic field: from `transport`, in a run, and in the figure of the built-in case."""

import re

import numpy as np
import pytest
from helpers import history
from plasmas import ELECTRON, assert_conserved, friction_rate, kind, plasma, thermal_speed
from scipy.constants import atomic_mass, e

import parakin
from parakin.plots.run import run_figures

# For electrons at Z = 1, from the linearised equation in Burnett functions. By omega tau: the heat conductivity in
# T tau / m and the resistivity in m / (n e^2 tau), each as its perpendicular part + i times its wedge part.
ACROSS = {
    0.0: (3.203, 0.5061),
    0.3: (2.422 + 1.219j, 0.5226 + 0.0513j),
    1.0: (0.9969 + 1.2735j, 0.5823 + 0.1034j),
    3.0: (0.2388 + 0.6786j, 0.6800 + 0.1323j),
    10.0: (0.0325 + 0.2390j, 0.795 + 0.126j),
}
SPECIES = {"e": kind(ELECTRON, 100, -1), "i": kind(1e7, 100, fixed=True)}
TAU = 1 / friction_rate(*SPECIES.values())
TESLA = ELECTRON * atomic_mass / (e * TAU)  # for omega tau = 1
OHM_METRES = TESLA / (1e20 * e)


def assert_both_parts(found, expected, share):
    assert [found.real, found.imag] == pytest.approx([expected.real, expected.imag], rel=share, abs=1e-12)


def heat_across(result):
    return complex(result.heat_conductivity_perpendicular, result.heat_conductivity_wedge)


@pytest.mark.parametrize(("omega_tau", "direction"), list(zip(ACROSS, [*np.eye(3), *-np.eye(3)], strict=False)))
def test_transport_of_electrons(omega_tau, direction):
    found = parakin.transport(plasma(SPECIES, applied={"magnetic_field": list(omega_tau * TESLA * direction)}))
    heat, resistivity = ACROSS[omega_tau]
    unit = thermal_speed(SPECIES["e"]) ** 2 * TAU
    assert_both_parts(heat_across(found) / unit, heat, 5e-3)
    assert_both_parts(complex(found.resistivity_perpendicular, found.resistivity_wedge) / OHM_METRES, resistivity, 5e-3)
    along = (found.heat_conductivity / unit, 1 / found.electrical_conductivity / OHM_METRES)
    assert along == pytest.approx(ACROSS[0], rel=5e-3)
    assert "resistivity, wedge" in str(found)


def test_in_a_strong_field_the_resistivity_is_that_of_a_drifting_maxwellian_even_if_the_ions_move():
    species = SPECIES | {"i": kind(2, 100)}
    found = parakin.transport(plasma(species, applied={"magnetic_field": [0, 0, 1e6 * TESLA]}))
    assert found.resistivity_perpendicular / OHM_METRES == pytest.approx(1, rel=5e-3)


def test_without_a_field_there_is_nothing_across_it():
    found = parakin.transport(plasma(SPECIES))
    assert found.heat_conductivity_perpendicular is None and found.resistivity_wedge is None
    assert "across" not in str(found)


@pytest.mark.parametrize("omega_tau", [0.5, pytest.param(30, marks=pytest.mark.long)])
def test_one_species_has_braginskiis_heat_conductivity_in_both_kinds_of_units(omega_tau):
    """His is of two polynomials. In SI the method is of splines, and in reduced units of ten polynomials."""
    start = {"type": "maxwellian", "temperature": 1.0}
    kernel = {"type": "landau", "coefficient": 1.5 * np.sqrt(np.pi)}
    reduced = parakin.transport({"initial": start, "kernel": kernel, "applied": {"magnetic_field": [omega_tau, 0, 0]}})
    square = omega_tau**2
    of_braginskii = complex(2 * square + 2.645, omega_tau * (2.5 * square + 4.65)) / (square**2 + 2.7 * square + 0.677)
    assert_both_parts(heat_across(reduced), of_braginskii, 0.04)

    protons = kind(1, 100)
    tau = 1 / friction_rate(protons, protons)
    field = omega_tau * atomic_mass / (e * tau)
    in_si = parakin.transport(plasma({"p": protons}, applied={"magnetic_field": [0, field, 0]}))
    assert_both_parts(heat_across(in_si) / (thermal_speed(protons) ** 2 * tau), heat_across(reduced), 1e-3)
    assert in_si.resistivity_perpendicular is None


@pytest.mark.parametrize(
    ("omega_tau", "axis", "points", "tolerance"),
    [
        (1.0, 1, 26, 3e-3),
        *(pytest.param(*row, 32, 1e-4, marks=pytest.mark.long) for row in ((0.3, 0), (1.0, 1), (3.0, 2), (10.0, 2))),
    ],
)
def test_the_current_in_a_run(omega_tau, axis, points, tolerance):
    along_b, along_e, across_both = np.roll(np.eye(3), -axis, axis=0)
    fields = {"electric_field": list(0.05 * along_e), "magnetic_field": list(omega_tau * TESLA * along_b)}
    case = parakin.load_case(plasma(SPECIES, 40 * TAU, points, applied=fields), {"time.tolerance": tolerance})
    with parakin.Simulation(case) as simulation:
        assert_conserved(columns := history(simulation, case.time.end))
    current = -1e20 * e * np.array([columns[f"e.flow_{x}"][-1] for x in "xyz"])
    expected = 0.05 / OHM_METRES / (ACROSS[omega_tau][1] + 1j * omega_tau).conjugate()
    assert_both_parts(complex(current @ along_e, current @ across_both), expected, 0.01)


@pytest.mark.long
def test_a_drift_in_five_tesla_heats_by_its_friction_in_few_steps():
    """The run spans three million gyrations. So strong a field holds the electrons to a Maxwellian at E x B / B^2."""
    drift = 4e4
    species = SPECIES | {"e": SPECIES["e"] | {"initial": {"drift": [0, -drift, 0]}}}
    fields = {"electric_field": [5 * drift, 0, 0], "magnetic_field": [0, 0, 5]}
    with parakin.Simulation(plasma(species, 100 * TAU, 28, applied=fields)) as simulation:
        assert_conserved(columns := history(simulation, 100 * TAU))
    assert columns["step"][-1] < 100
    assert columns["e.flow_y"][-1] == pytest.approx(-drift, rel=1e-6)
    heating = columns["e.temperature_z"][-1] / columns["e.temperature_z"][0] - 1
    assert heating == pytest.approx(2 / 3 * 100 * (drift / thermal_speed(SPECIES["e"])) ** 2, rel=0.02)


@pytest.mark.parametrize(
    ("keys", "allowed"),
    [({"grid.points": 20, "time.tolerance": 0.01}, 0.1), pytest.param({}, 0.01, marks=pytest.mark.long)],
)
def test_the_built_in_case_is_drawn_against_its_theory(keys, allowed, tmp_path):
    parakin.run(parakin.load_case("hall", keys), tmp_path)
    current, resistivity = run_figures(tmp_path)["hall.png"].axes
    legend = " ".join(text.get_text() for text in current.get_legend().get_texts())
    assert list(map(float, re.findall(r"ends at (\S+)", legend))) == pytest.approx([1, 1], abs=allowed)
    *theories, of_the_run = resistivity.lines
    omega_tau = of_the_run.get_xdata()[0]
    expected = [np.interp(omega_tau, *line.get_data()) for line in theories]
    assert of_the_run.get_ydata() == pytest.approx(expected, abs=allowed)
    assert [np.interp(1, *line.get_data()) for line in theories] == pytest.approx([0.5823, 0.1034], rel=0.01)
