"""Species in fitted boxes: near each other, far apart, and on the move."""

import numpy as np
import pytest
from helpers import history
from hypothesis import given, settings
from hypothesis import strategies as st
from plasmas import ELECTRON, assert_conserved, kind, plasma, strength, thermal_speed
from scipy.constants import atomic_mass, e
from scipy.special import gammainc

import parakin
from parakin.plasma.fitting import box_around
from parakin.species.meeting import meeting_of

ION = kind(2, 100)
SPEED = thermal_speed(ION)


def fitted(species, end=1e-12, spacing="auto", **tables):
    return plasma(species, end, grid={"spacing": spacing}, **tables)


def flowing(own, drift):
    return own | {"initial": {"drift": list(drift)}}


def formulary(a, b, slip):
    """The NRL formulary's slowing, and its spreading across and along the flow, of a's mean among b.

    Two Maxwellians act as a test particle does on one whose variance is their sum. Returns d<v>/dt, and d<c^2>/dt for
    one component across and along, without the part that comes from the slope of the drag.
    """
    x = slip**2 / (2 * (thermal_speed(a) ** 2 + thermal_speed(b) ** 2))
    psi = gammainc(1.5, x)
    slope = 2 * np.sqrt(x / np.pi) * np.exp(-x)
    rate = 2 * strength(a, b) * b["density"] / (a["mass"] * atomic_mass) ** 2 / slip**3
    slowing = (1 + a["mass"] / b["mass"]) * psi * rate
    return -slowing * slip, ((1 - 1 / (2 * x)) * psi + slope) * rate * slip**2, psi / x * rate * slip**2


def rates_of_moments(simulation, name, direction):
    """d<v>/dt along a direction, and d<c^2>/dt for one component across it and along it."""
    own = simulation.species[name]
    rate = own.rate() / own.integrate(own.f)
    c = [v - own.integrate(v * own.f) / own.integrate(own.f) for v in own.velocities]
    along = sum(component * unit for component, unit in zip(c, direction, strict=True))
    across = sum(component**2 for component in c) - along**2
    return own.integrate(along * rate), own.integrate(across * rate) / 2, own.integrate(along**2 * rate)


@pytest.mark.parametrize("direction", [(0, 0, 1), pytest.param((0.6, -0.48, 0.64), marks=pytest.mark.long)])
def test_cold_flows_at_30_thermal_speeds_slow_and_spread_as_the_formulary_says(direction):
    drift = 30 * SPEED * np.array(direction)
    with parakin.Simulation(fitted({"up": flowing(ION, drift), "down": flowing(ION, -drift)})) as simulation:
        slowing, across, along = formulary(ION, ION, 60 * SPEED)
        along += 2 * SPEED**2 * -2 * slowing / (60 * SPEED)  # the drag falls as 1 / v^2, which spreads the flow too
        for name, sign in (("up", 1), ("down", -1)):
            found = rates_of_moments(simulation, name, sign * np.array(direction))
            assert found == pytest.approx((slowing, across, along), rel=3e-3)


@pytest.mark.long
def test_cold_flows_follow_the_formulary_while_their_boxes_follow_them():
    slowing, across, _ = formulary(ION, ION, 60 * SPEED)
    end = 3 * SPEED**2 / across
    flows = {"up": flowing(ION, [0, 0, 30 * SPEED]), "down": flowing(ION, [0, 0, -30 * SPEED])}
    with parakin.Simulation(fitted(flows, end)) as simulation:
        first_box = np.ptp(simulation.species["up"].velocities[0])
        columns = history(simulation, end)
        assert np.ptp(simulation.species["up"].velocities[0]) > 1.3 * first_box
    assert_conserved(columns)
    heat = sum(columns[f"up.temperature_{axis}"][-1] - 100 for axis in "xyz") * e / (2 * atomic_mass)
    assert columns["up.flow_z"][-1] - 30 * SPEED == pytest.approx(slowing * end, rel=0.01)
    assert heat == pytest.approx(2 * across * end, rel=0.01)


@pytest.mark.parametrize(
    "slip", [1.5, 14, *(pytest.param(slip, marks=pytest.mark.long) for slip in (0.3, 5, 9, 25, 40, 300, 4000))]
)
def test_unlike_species_exchange_the_right_momentum_at_any_slip(slip):
    other = kind(3, 260, 2, 3e19)
    species = {"a": flowing(ION, [slip * SPEED, 0, 0]), "b": other, "c": other}
    with parakin.Simulation(fitted(species)) as simulation:
        for name, own, partner, count, sign in (("a", ION, other, 2, 1), ("b", other, ION, 1, -1)):
            found = rates_of_moments(simulation, name, (sign, 0, 0))[0]
            assert found == pytest.approx(count * formulary(own, partner, slip * SPEED)[0], rel=2e-3)


def test_maxwellians_of_one_temperature_stay_as_they_are_in_boxes_that_overlap():
    species = {
        "a": ION | {"spacing": 0.5 * SPEED, "box": (SPEED * np.array([[-9, 14], [-9, 9], [-9, 9]])).tolist()},
        "b": ION | {"spacing": 0.65 * SPEED, "box": (SPEED * np.array([[-12, 10], [-10, 10], [-10, 10]])).tolist()},
    }
    with parakin.Simulation(plasma(species)) as simulation:
        own = simulation.species["a"]
        pace = strength(ION, ION) * 1e20 / (2 * atomic_mass) ** 2 / SPEED**3
        assert abs(own.rate()).max() < 1e-11 * pace * own.f.max()


@settings(max_examples=60, derandomize=True)
@given(st.tuples(*[st.floats(-1e4, 1e4)] * 3), st.floats(0.01, 1))
def test_a_meeting_box_covers_both_and_stays_small_however_far_apart_they_are(centre, spacing):
    first = box_around(np.array([[-10.0, 10]] * 3), [1.0] * 3)
    second = box_around(np.array(centre)[:, None] + [-10 * spacing, 10 * spacing], [spacing] * 3)
    box = meeting_of(first, second, 1).box
    assert max(box.shape) < 21 + 22 + 24 + 10
    for own in (first, second):
        assert (box.limits[:, 0] <= own.limits[:, 0] + 1e-6).all()
        assert (box.limits[:, 1] >= own.limits[:, 1] - 1e-6).all()


def test_a_beam_that_no_cube_holds_takes_a_fitted_box_and_says_so(caplog):
    beam = kind(2.014, 100, density=1e18, initial={"drift": [0, 0, 2.77e6]})
    electrons = kind(ELECTRON, 5e3, -1, fixed=True)
    with parakin.Simulation(plasma({"beam": beam, "e": electrons})) as simulation:
        assert simulation.species["beam"].velocities[2].min() > 2e6
        assert simulation.species["e"].f.shape == (32, 32, 32)
        found = rates_of_moments(simulation, "beam", (0, 0, 1))[0]
    assert found == pytest.approx(formulary(beam, electrons, 2.77e6)[0], rel=1e-3)
    assert [record.message for record in caplog.records if record.levelname == "WARNING"] == [
        'beam take a fitted box, since no cube on 32 points holds them; species.beam.spacing = "auto" asks for that'
    ]


@pytest.mark.long
@pytest.mark.parametrize("grid", [{}, {"spacing": "auto"}])
def test_warpx_carbon_beam_with_no_grid_given(grid):
    carbon = {"mass": 1.9921003e-26 / atomic_mass, "charge": 6, "temperature": 500}
    species = {"beam": flowing(carbon, [0, 0, 6.55e5]) | {"density": 1e25}, "bulk": carbon | {"density": 1e26}}
    with parakin.Simulation(plasma(species, 30e-12, grid=grid, kernel={"coulomb_log": 10})) as simulation:
        columns = history(simulation, 30e-12)
    assert_conserved(columns)
    assert columns["beam.temperature_z"][-1] == pytest.approx(6150, rel=0.02)
