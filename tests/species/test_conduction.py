"""Currents and transport, against Spitzer and Harm, Braginskii, and one species alone."""

import tomllib

import numpy as np
import pytest
from helpers import history
from plasmas import ELECTRON, friction_rate, kind, plasma, strength, temperature, thermal_speed
from scipy.constants import atomic_mass, e
from scipy.linalg import solve_banded
from scipy.special import erf
from test_exchange import assert_conserved

import parakin

SPITZER = {1: 0.5816, 2: 0.6833}  # over the conductivity of a Lorentz gas


def ionised(charge, fixed):
    species = {"e": kind(ELECTRON, 100, -1), "i": kind(2 * charge, 100, charge, 1e20 / charge, fixed=fixed)}
    time = 1 / friction_rate(*species.values())
    return species, time, 32e20 * e**2 * time / (3 * np.pi * ELECTRON * atomic_mass)


@pytest.mark.parametrize("fixed", [True, False])
@pytest.mark.parametrize("charge", SPITZER)
def test_spitzers_conductivity_from_transport(charge, fixed):
    species, _, lorentz = ionised(charge, fixed)
    assert parakin.transport(plasma(species)).electrical_conductivity == pytest.approx(SPITZER[charge] * lorentz, 5e-3)


@pytest.mark.parametrize(
    ("charge", "fixed", "points"),
    [(1, True, 26), *(pytest.param(*row, 32, marks=pytest.mark.long) for row in ((1, True), (2, True), (1, False)))],
)
def test_spitzers_conductivity_from_a_run_in_a_weak_field(charge, fixed, points):
    species, time, lorentz = ionised(charge, fixed)
    case = plasma(species, 120 * time, points, applied={"electric_field": [0.03, 0, 0.04]})
    with parakin.Simulation(parakin.load_case(case, {"time.tolerance": 1e-4 if points > 26 else 3e-3})) as simulation:
        electrons = simulation.species["e"]
        # The first plane of an even grid has no mirror image. This flow, 3e-12 thermal speeds at most, is its own.
        unpaired = electrons.velocities[1].min() * electrons.f[:, 0].sum() / electrons.f.sum()
        assert_conserved(columns := history(simulation, 120 * time))
    slips = [columns.get(f"i.flow_{x}", [0])[-1] - columns[f"e.flow_{x}"][-1] for x in "xz"]
    found = 1e20 * e * np.divide(slips, [0.03, 0.04]) / lorentz
    assert found == pytest.approx(SPITZER[charge], 5e-3 if points > 26 else 1e-2)
    assert abs(columns["e.flow_y"][-1]) < 1e-9 * abs(columns["e.flow_x"][-1]) + 1.1 * abs(
        unpaired
    )  # there is no field along y


def test_the_heat_conductivity_and_viscosity_of_electrons_are_braginskiis():
    species, time, _ = ionised(1, fixed=True)
    found, unit = parakin.transport(plasma(species)), thermal_speed(species["e"]) ** 2 * time
    assert (found.heat_conductivity / unit, found.viscosity / unit) == pytest.approx((3.16, 0.73), rel=0.02)


@pytest.mark.parametrize("ions", [200, 1000, 3000])
def test_ions_among_electrons_of_another_temperature_have_the_transport_of_their_friction(ions):
    species = {"e": kind(ELECTRON, 1000, -1, fixed=True), "i": kind(2, ions, density=1e9)}
    found, rate = parakin.transport(plasma(species)), friction_rate(species["i"], species["e"])
    spread = thermal_speed(species["i"]) ** 2 / rate
    assert found.electrical_conductivity == pytest.approx(1e9 * e**2 / (2 * atomic_mass * rate), rel=2e-3)
    assert (found.diffusion, found.viscosity) == pytest.approx((spread, spread / 2), rel=2e-3)


def test_transport_says_when_the_temperatures_do_not_hold_still(caplog):
    text = str(parakin.transport("electron-ion"))
    assert "of electrons" in text and "of ions" in text and not caplog.text
    parakin.transport(plasma({"a": kind(1, 200), "b": kind(1, 100)}))
    assert "the temperature of a changes by" in caplog.text


def tagged_diffusion(trace, background):
    """The Fokker-Planck equation's adjoint, by finite differences in the speed.

    A particle that starts with the velocity v goes on, on average, for a distance x(|v|) in that direction.
    """
    mass, other_mass = trace["mass"] * atomic_mass, background["mass"] * atomic_mass
    spread = thermal_speed(background)
    fastest = 9 * max(thermal_speed(trace), spread * np.sqrt(other_mass / mass))
    v, h = np.linspace(0, fastest, 20001, retstep=True)
    v = v[1:]
    y = v / (np.sqrt(2) * spread)
    chandrasekhar = (erf(y) - 2 * y * np.exp(-(y**2)) / np.sqrt(np.pi)) / (2 * y**2)
    scale = 2 * strength(trace, background) * background["density"] / mass**2
    along = scale * chandrasekhar / v
    across = scale * (erf(y) - chandrasekhar) / (2 * v)
    drift = 2 * across / v - scale * (1 + mass / other_mass) * chandrasekhar / spread**2
    upper = along / h**2 + drift / (2 * h)
    lower = along / h**2 - drift / (2 * h)
    middle = -2 * along / h**2 - 2 * across / v**2
    middle[-1] += upper[-1]
    distance = solve_banded((1, 1), [np.roll(upper, 1), middle, np.roll(lower, -1)], -v)
    return np.average(v * distance, weights=v**2 * np.exp(-((v / thermal_speed(trace)) ** 2) / 2)) / 3


@pytest.mark.parametrize(("mass", "temperature"), [(12, 100), (2, 1), (1, 30), (4, 1e5)])
def test_the_diffusion_of_a_far_colder_or_hotter_trace(mass, temperature):
    species = {"trace": kind(mass, temperature, 2, 1e8), "d": kind(2, 1000)}
    assert parakin.transport(plasma(species)).diffusion == pytest.approx(tagged_diffusion(*species.values()), rel=1e-6)


def test_a_cold_trace_leaves_the_other_coefficients():
    main = {"e": kind(ELECTRON, 1000, -1), "d": kind(2, 1000)}
    found, pure = (parakin.transport(plasma(main | more)) for more in ({"c": kind(12, 100, 6, 1e14)}, {}))
    assert found.electrical_conductivity == pytest.approx(pure.electrical_conductivity, rel=1e-3)
    assert "nan" not in str(found)


def test_transport_says_what_fixed_species_leave_out(caplog):
    assert "left out: what ions would carry" in str(parakin.transport("spitzer"))
    assert not caplog.text
    case = parakin.load_case("spitzer", {"species.ions.fixed": False, "species.electrons.fixed": True})
    assert "left out: what electrons would carry" in str(parakin.transport(case))
    assert "leave out electrons" in caplog.text and "species.electrons.fixed = false" in caplog.text


def test_only_what_evolves_a_case_needs_its_end(tmp_path):
    species = {"e": kind(ELECTRON, 100, -1, fixed=True), "i": kind(2, 100)}
    timed = plasma(species, points=22, scheme={"order": 4}, output={"every": 1e-12})
    case = parakin.load_case({name: table for name, table in timed.items() if name != "time"})
    assert parakin.transport(case) == parakin.transport(timed)
    assert "end" not in tomllib.loads(case.as_toml())["time"]
    with parakin.Collisions(case) as collisions, parakin.Simulation(timed) as simulation:
        ions = simulation.species["i"]
        assert collisions.advance({"i": ions.f}, 1e-6)["i"] == pytest.approx(ions.f, abs=1e-6 * ions.f.max())
    for evolve in (parakin.plan, parakin.Simulation, lambda case: parakin.run(case, tmp_path)):
        with pytest.raises(parakin.InputError, match=r"time\.end is missing"):
            evolve(case)


def test_one_species_whole_or_split_has_landaus_transport():
    whole = kind(3, 50, 2)
    unit = thermal_speed(whole) ** 2 / friction_rate(whole, whole)
    for species in ({"a": whole}, {"a": whole | {"density": 3e19}, "b": whole | {"density": 7e19}}):
        found = parakin.transport(plasma(species))
        assert found.electrical_conductivity is None
        values = np.array([found.diffusion, found.viscosity, found.heat_conductivity]) / unit
        assert values == pytest.approx([1.18997, 0.96529, 3.95021], rel=1e-4)


def test_alphas_lose_energy_as_test_particles_do():
    """The formulary's rate for one speed, averaged over the start."""
    case = parakin.load_case("alpha-slowing", {"time.end": 1e-4, "output.every": 1e-4})
    with parakin.Simulation(case) as simulation:
        view, mass, expected = simulation.species["alphas"], 4.001506 * atomic_mass, 0.0
        speed = np.sqrt(sum(v**2 for v in view.velocities)) + 1
        for n, other in list(enumerate(case.species.values()))[1:]:
            x = speed / np.sqrt(2 * other.variance)
            slope = 2 * x * np.exp(-(x**2)) / np.sqrt(np.pi)
            loss = ((erf(x) - slope) / other.kilograms - slope / mass) / speed
            expected -= 2 * case.composition.strengths[0, n] * other.density * view.integrate(loss * view.f)
        assert_conserved(columns := history(simulation, 1e-4))
    assert np.ptp(temperature(columns, "alphas")) / 1e-4 * 1.5e17 * e == pytest.approx(-expected, rel=5e-3)
