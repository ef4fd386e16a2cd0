"""A magnetic field in space: Bernstein waves in split steps, and heat flow across the field in long ones."""

import numpy as np
import pytest
from helpers import history
from langmuir import SCALES, wave_case
from outcomes import drifts
from scipy import constants
from slow_waves import amplitude, collision_time, heat_wave, long_wave

import parakin

GYROFREQUENCY = 0.4  # over the plasma frequency. It is also k in Debye lengths, so k times the gyroradius is 1.
BERNSTEIN = [1.43720, 2.57506]  # the first roots of the dispersion relation, over the gyrofrequency


def magnetised_wave(units, axis, points, end, step=None):
    frequency = SCALES[units][1]
    field = GYROFREQUENCY * (frequency * constants.m_e / constants.e if units == "SI" else 1)
    keys = {"applied__magnetic_field": list(field * np.eye(3)[axis])}
    if step:
        keys |= {"time__step": step / frequency, "scheme__order": 2}
    return wave_case(units, GYROFREQUENCY, points, end, **keys)


def frequencies_in(samples, count):
    """The matrix pencil method, for a constant and so many real oscillations. They are in radians for each sample."""
    windows = np.lib.stride_tricks.sliding_window_view(samples, len(samples) // 2)
    signals = np.linalg.svd(windows)[2][: 2 * count + 1].T
    angles = np.angle(np.linalg.eigvals(np.linalg.pinv(signals[:-1]) @ signals[1:]))
    return np.sort(angles[angles > 0.1])


@pytest.mark.parametrize(
    ("units", "axis", "points", "step"),
    [
        ("reduced", 2, 20, 0.25),
        pytest.param("reduced", 1, 32, None, marks=pytest.mark.long),
        pytest.param("SI", 2, 32, None, marks=pytest.mark.long),
    ],
)
def test_bernstein_waves(units, axis, points, step, caplog):
    case = magnetised_wave(units, axis, points, 40, step)
    samples = []
    with parakin.Simulation(case) as simulation:
        for time in np.linspace(0, case.time.end, 41):
            simulation.advance(time)
            samples.append(amplitude(simulation, "e.density" if units == "SI" else "density").real)
    assert frequencies_in(np.array(samples), 5)[:2] / GYROFREQUENCY == pytest.approx(BERNSTEIN, rel=5e-3)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_a_field_along_the_line_does_not_change_a_langmuir_wave_or_its_steps():
    case = parakin.load_case(magnetised_wave("reduced", 0, 16, 1), {"applied.magnetic_field": [1e6, 0, 0]})
    ends = []
    for own in (case, parakin.load_case(case, {"applied.magnetic_field": [0, 0, 0]})):
        with parakin.Simulation(own) as simulation:
            ends.append(history(simulation, 1.0)["field_energy"])
    assert ends[0] == pytest.approx(ends[1], rel=1e-9, abs=0)


def test_split_steps_follow_a_cycloid_exactly():
    keys = {"applied.electric_field": [0, 0.1, 0], "initial.wave.amplitude": 0.05}
    with parakin.Simulation(parakin.load_case(magnetised_wave("reduced", 2, 21, 3, 0.5), keys)) as simulation:
        columns = history(simulation, 3.0)
    expected = -0.1 / GYROFREQUENCY * np.expm1(-1j * GYROFREQUENCY * columns["time"])
    assert abs(columns["momentum_x"] + 1j * columns["momentum_y"] - expected).max() < 1e-12
    assert max(drifts(columns).values()) < 1e-13


def test_a_given_step_that_skips_an_excited_gyration_gets_a_warning(caplog):
    keys = {"applied.magnetic_field": [0, 0, 4.0], "initial.drift": [0, 0.3, 0]}
    with parakin.Simulation(parakin.load_case(magnetised_wave("reduced", 2, 16, 1, 0.25), keys)) as simulation:
        simulation.step(1.0)
    assert "too long for the gyration" in caplog.text


@pytest.mark.long
@pytest.mark.parametrize("omega_tau", [1.0, 10.0])
def test_long_steps_give_one_species_its_heat_conductivity_across_the_field(omega_tau):
    keys = {"applied.magnetic_field": [0, 0, omega_tau], "space.field": True, "space.length": 2000.0, "time.end": 150}
    case = parakin.load_case(long_wave("temperature", 8, 24), keys)
    with parakin.Simulation(case) as simulation:
        columns = history(simulation, 150)
        gradient = 2j * np.pi / 2000 * amplitude(simulation, "temperature")
        found = -(amplitude(simulation, "heat_flux") / gradient).real
    assert found == pytest.approx(parakin.transport(case).heat_conductivity_perpendicular, rel=0.01)
    assert np.diff(columns["time"]).max() * omega_tau > 10
    assert max(drifts(columns).values()) < 1e-13


@pytest.mark.long
def test_a_heat_wave_of_electrons_decays_as_their_transport_across_the_field_says():
    """Nothing stops a current along y, and that carries a quarter of the heat flux back.

    So at omega tau = 3 the linearised equation gives 0.1781 T tau / m, and not the 0.2388 of electrons at rest.
    """
    tau = collision_time()
    field = 3 * constants.m_e / (constants.e * tau)
    with parakin.Simulation(heat_wave(0.01, 100, keys={"applied.magnetic_field": [0, field, 0]})) as simulation:
        early, late = (simulation.advance(t * tau) or amplitude(simulation, "electrons.temperature") for t in (50, 100))
    assert 1.5 * np.log(abs(early / late)) / 50 / 0.01**2 == pytest.approx(0.1781, rel=0.02)
