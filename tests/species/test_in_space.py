"""Species on a line, against the kinetic dispersion relation, linear theory, and the other solvers."""

import numpy as np
import pytest
import xarray
from helpers import history, relative
from hypothesis import given
from hypothesis import strategies as st
from plasmas import (
    ELECTRON,
    LOGARITHM,
    assert_conserved,
    friction_rate,
    heating_rate,
    kind,
    plasma,
    plasma_frequency,
    strength,
    thermal_speed,
)
from scipy.constants import atomic_mass, e, epsilon_0
from scipy.optimize import least_squares, newton
from scipy.special import wofz

import parakin
from parakin.vlasov.field import midpoint_field

LONG = {"marks": pytest.mark.long}
ELECTRONS = kind(ELECTRON, 100, -1, 1e17)
OMEGA, DEBYE = plasma_frequency(ELECTRONS), thermal_speed(ELECTRONS) / plasma_frequency(ELECTRONS)


def wave(amplitude, of="density"):
    return {"initial": {"wave": {"of": of, "amplitude": amplitude}}}


def on_a_line(species, k, end, cells=8, points=28, logarithm=0.0, step=None, **tables):
    """k and the times are in the Debye length and the plasma frequency of ELECTRONS."""
    time = {"end": end / OMEGA} | ({"step": step / OMEGA} if step else {})
    tables = {"space": {"cells": cells, "length": 2 * np.pi / k * DEBYE} | tables.pop("space", {})} | tables
    return plasma(species, points=points, **tables) | {"time": time, "kernel": {"coulomb_log": logarithm}}


def first_mode(tables, key, every=None):
    """Its times, and its amplitudes over the first."""
    with parakin.Simulation(tables) as simulation:
        end, rows, modes = simulation.case.time.end, [simulation.diagnostics()], [simulation.moments()[key]]
        while simulation.time < end:
            simulation.advance(min(simulation.time + every, end)) if every else simulation.step(end)
            rows.append(simulation.diagnostics())
            modes.append(simulation.moments()[key])
    assert_conserved(columns := {name: np.array([row[name] for row in rows]) for name in rows[0]})
    amplitudes = np.fft.rfft(modes, axis=1)[:, 1]
    return columns["time"], (amplitudes / amplitudes[0]).real


def fitted(times, amplitudes, guess):
    """The complex frequency of the last 70%."""
    t, late = (values[times > 0.3 * times[-1]] for values in (times * guess, amplitudes))
    x = least_squares(lambda p: p[0] * np.exp(p[3] * t) * np.cos(p[2] * t + p[1]) - late, [1, 0, 1, -0.1]).x
    return guess * complex(x[2], x[3])


def ion_acoustic_root(case):
    k, (electrons, ions) = 2 * np.pi / case.space.length, case.species.values()

    def dielectric(omega):
        total = 1
        for own in case.species.values():
            z, square = omega / (k * np.sqrt(2 * own.variance)), own.density * e / (epsilon_0 * own.temperature)
            total += square / k**2 * (1 + 1j * np.sqrt(np.pi) * z * wofz(z))
        return total

    fluid = k * np.sqrt(electrons.temperature * e / ions.kilograms / (1 + (k * DEBYE) ** 2) + 3 * ions.variance)
    return fluid * newton(lambda x: dielectric(x * fluid), 1 - 0.05j)


NO_COLLISIONS = {"kernel.coulomb_log": 0}
PROTONS = {"species.ions.mass": 1.007, "time.end": 7e-8, "time.step": 5e-11}
LONG_WAVE = {"space.length": 0.2954, "time.end": 8e-7, "time.step": 4e-9, "grid.points": 32}


@pytest.mark.parametrize(
    "changes",
    [
        NO_COLLISIONS,
        pytest.param({}, **LONG),
        pytest.param(NO_COLLISIONS | PROTONS, **LONG),
        pytest.param(NO_COLLISIONS | LONG_WAVE | {"species.electrons.initial.wave.amplitude": 0.99998e-3}, **LONG),
    ],
    ids=["collisionless", "built-in", "protons", "steps of twelve plasma periods"],
)
def test_an_ion_acoustic_wave_follows_the_kinetic_dispersion_relation(changes, caplog):
    exact = ion_acoustic_root(case := parakin.load_case("ion-acoustic", changes))
    found = fitted(*first_mode(case, "ions.density"), exact.real)
    assert found.real == pytest.approx(exact.real, rel=5e-3) and found.imag == pytest.approx(exact.imag, rel=0.02)
    assert not caplog.text


@pytest.mark.parametrize("halves", [1, pytest.param(2, **LONG)])
def test_a_collisional_langmuir_wave_follows_the_linearised_equation(halves):
    """At C = 0.5 and k = 0.5, by Burnett functions. Two halves on different grids are the same plasma."""
    own = kind(ELECTRON, 100, -10, 1e15)  # the same waves as ELECTRONS, and a hundred times their collisions
    per_unit = strength(own, own) * 1e15 / (ELECTRON * atomic_mass) ** 2 / thermal_speed(own) ** 3
    boxes, logarithm = (
        (16.5 * thermal_speed(own) * (1 + n / 10) for n in range(halves)),
        LOGARITHM / 2 * OMEGA / per_unit,
    )
    species = {f"e{n}": own | wave(1e-3) | {"density": 1e15 / halves, "length": x} for n, x in enumerate(boxes)}
    tables = on_a_line(species, 0.5, 5 if halves > 1 else 2, 8, 24 + 4 * (halves > 1), logarithm)
    _, found = first_mode(tables, "e0.density", every=1 / OMEGA)
    assert found[2::3] == pytest.approx([-0.38430, 0.35578][:halves], abs=2e-3)


def test_fixed_ions_damp_a_long_langmuir_wave_at_half_the_collision_rate():
    """So weakly that each cell's collisions take one local evaluation."""
    species, rate = {"e": ELECTRONS | wave(1e-5), "i": kind(2, 100, density=1e17, fixed=True)}, 5e-5
    logarithm, sizes = LOGARITHM * rate * OMEGA / friction_rate(*species.values()), []
    for strength_of_collisions in (0, logarithm):
        tables = on_a_line(species, 0.02, np.pi, 4, 22, strength_of_collisions, np.pi / 8, scheme={"order": 6})
        with parakin.Simulation(tables) as simulation:
            assert_conserved(columns := history(simulation, np.pi / OMEGA))
            sizes.append(columns["field_energy"][-1])
    assert columns["local_evaluations"][-1] == 4 * 8
    assert np.log(sizes[0] / sizes[1]) == pytest.approx(rate * np.pi, rel=0.02)


def test_a_wave_that_has_mixed_away_does_not_recur():
    species = {"e": ELECTRONS | wave(1e-3) | {"length": 14 * thermal_speed(ELECTRONS)}}
    times, found = first_mode(on_a_line(species, 1, 30, 16, step=0.25, space={"field": False}), "e.density")
    errors = abs(found - np.exp(-((times * OMEGA) ** 2) / 2))
    assert errors.max() < 3e-3 and errors[times * OMEGA > 9].max() < 1e-4  # it would be back whole at 12.6 and 25.1


@pytest.mark.long
@pytest.mark.parametrize(
    ("first", "last", "points", "steps"),
    [
        (100, 300, 22, 10),
        (100, 300, 22, None),
        pytest.param(300, 60, 22, 10, **LONG),
        # Its boxes move at other times. On 22 points that shifts a false flow by 2% of what this field drives.
        pytest.param(300, 60, 32, None, **LONG),
    ],
)
def test_a_uniform_start_evolves_as_without_space_and_its_boxes_move(first, last, points, steps, caplog):
    caplog.set_level("INFO", "parakin")
    species = {"e": kind(ELECTRON, last, -1, fixed=True), "i": kind(2, first, density=1e18)}
    end, rows = 1.5 / heating_rate(species["i"], species["e"]), []
    tables = plasma(species, end, points, scheme={"order": 4}, applied={"electric_field": [1e-3, 2e-3, 0]})
    line = {"space": {"cells": 1, "length": 1.0, "field": bool(steps)}}
    for more in ({}, line | ({"time": {"end": end, "step": end / steps}} if steps else {})):
        caplog.clear()
        with parakin.Simulation(tables | more) as simulation:
            assert_conserved(columns := history(simulation, end))
        rows.append([columns[key][-1] for key in ("i.temperature_z", "i.flow_x", "i.flow_y", "supplied_energy")])
        assert "i move to a box" in caplog.text
    assert rows[1] == pytest.approx(rows[0], rel=3e-3)


def test_a_plasma_that_expands_from_a_jump_keeps_its_invariants_as_its_boxes_move(caplog):
    caplog.set_level("INFO", "parakin")
    jump = {"initial": {"step": {"density": 0.125, "temperature": 0.8}}}
    species = {"e": ELECTRONS | jump, "i": kind(25 * ELECTRON, 30, density=1e17) | jump}
    with parakin.Simulation(on_a_line(species, 0.074, 18, 32, 28, step=0.75, scheme={"order": 6})) as simulation:
        assert_conserved(history(simulation, simulation.case.time.end))
        moments = simulation.moments()
    assert "i move to a box" in caplog.text
    # The electrons' pressure drives the ions far beyond what their own would, into the thin half.
    assert moments["i.flow_x"][16:20].max() > 1.5 * thermal_speed(species["i"]) > 0 > moments["i.flow_x"][-1]


@pytest.mark.long
@pytest.mark.parametrize(("mode", "spacing"), [(1, 1.0), (3, 0.85)])
def test_no_wave_grows_out_of_absorbed_filaments_on_a_coarse_grid(mode, spacing):
    """The spacing is in thermal speeds. Waves longer than the start's are absorbed hardest, and begin as round-off."""
    start = {"initial": {"wave": {"of": "density", "amplitude": 1e-3, "mode": mode}}}
    own = ELECTRONS | start | {"length": 16 * spacing * thermal_speed(ELECTRONS)}
    tables = on_a_line({"e": own}, 1, 260, 8 * mode, 16, step=0.25, space={"field": False}, scheme={"order": 2})
    with parakin.Simulation(tables) as simulation:
        simulation.advance(simulation.case.time.end)
        assert simulation.moments()["e.density"].std() < 1e-7 * ELECTRONS["density"]


def test_the_automatic_step_may_outgrow_a_wave_that_has_gone():
    tables = on_a_line({"e": ELECTRONS | wave(1e-9)}, 1, 400, 4, 18, logarithm=15, space={"field": False})
    with parakin.Simulation(tables | {"scheme": {"order": 2}}) as simulation:
        assert np.diff(history(simulation, simulation.case.time.end)["time"]).max() * OMEGA > 2 * np.pi


@pytest.mark.parametrize("fixed", [False, True])
def test_only_a_background_takes_momentum_from_a_current_through_a_ripple(fixed):
    start = wave(0.08)["initial"] | {"drift": [thermal_speed(ELECTRONS) / 2, 0, 0]}
    species = {"e": ELECTRONS | {"initial": start}, "i": kind(25 * ELECTRON, 30, density=1e17, fixed=fixed) | wave(0.1)}
    with parakin.Simulation(on_a_line(species, 0.5, 5, points=24, step=0.25, scheme={"order": 4})) as simulation:
        assert_conserved(columns := history(simulation, simulation.case.time.end))
    share = columns["supplied_momentum_x"][-1] / columns["momentum_x"][0]
    assert share < -1e-3 if fixed else share == 0


def test_a_run_reports_the_momentum_that_it_takes_back_from_the_field(tmp_path):
    """It is the error in Gauss's law, so it falls with the step."""
    start = wave(0.08)["initial"] | {"drift": [thermal_speed(ELECTRONS) / 2, 0, 0]}
    species = {"e": ELECTRONS | {"initial": start}, "i": kind(25 * ELECTRON, 30, density=1e17) | wave(0.1)}
    coarse, fine = (
        parakin.run(on_a_line(species, 0.5, 3, 12, 16, step=step, scheme={"order": 2}), tmp_path / str(step))
        for step in (0.6, 0.3)
    )
    assert coarse.momentum_correction / fine.momentum_correction == pytest.approx(4, rel=0.25)
    assert fine.drift["momentum"] < 1e-6 * fine.momentum_correction
    assert f"momentum correction  {fine.momentum_correction:.1e}" in str(fine)


def test_a_step_in_the_wrong_units_and_a_name_that_the_line_needs_are_refused(tmp_path):
    with pytest.raises(parakin.InputError, match=r"check that time\.step is in seconds"):
        parakin.run(on_a_line({"e": ELECTRONS | wave(0.01)}, 0.5, 1e9, step=1e8), tmp_path)
    with pytest.raises(parakin.InputError, match=r"check that time\.step is in seconds"):
        parakin.plan(on_a_line({"e": ELECTRONS | wave(0.01)}, 0.5, 1e9, step=1e8))
    with pytest.raises(parakin.InputError, match="'x' cannot name a species"):
        parakin.load_case(on_a_line({"x": ELECTRONS}, 0.5, 1))


@given(st.integers(0, 1000))
def test_the_field_keeps_the_energy_and_takes_just_the_charge_that_moves(seed):
    rng = np.random.default_rng(seed)
    (field, current), response, step = rng.normal(size=(2, 9)), rng.uniform(0.1, 3, 9), 10 ** rng.uniform(-3, 4)
    mean = midpoint_field(field := field - field.mean(), response, current, step)
    later, flowing = 2 * mean - field, current + step * response * mean
    assert (later**2 + flowing**2 / response).sum() == pytest.approx(
        (field**2 + current**2 / response).sum(), rel=1e-11
    )
    assert np.ptp((later - field) / step + (current + flowing) / 2) < 1e-11


def test_a_charge_that_the_box_cannot_take_stops_the_run_with_a_remedy(tmp_path):
    with pytest.raises(parakin.RunError, match=r"drives e in cell \d.*nearly neutral"):
        parakin.run(on_a_line({"e": ELECTRONS | wave(0.5)}, 1e-3, 10), tmp_path)


def test_an_automatic_step_that_would_never_arrive_gets_a_warning(caplog):
    with parakin.Simulation(on_a_line({"e": ELECTRONS | wave(1e-6)}, 1e-3, 1e7)) as simulation:
        assert 0.1 < OMEGA * simulation.step(1.0)["time"] < 0.15 and "set time.step" in caplog.text


def small(**changes):
    species = {"e": ELECTRONS | wave(1e-2), "i": kind(25 * ELECTRON, 50, density=1e17) | wave(1e4, "drift_x")}
    tables = on_a_line(species, 0.5, 0.8, 8, 16, 1e4, scheme={"order": 2}, output={"every": 0.4 / OMEGA})
    return parakin.load_case(tables, changes)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    parakin.run(small(), path := tmp_path_factory.mktemp("line"))
    return path


def test_a_run_stores_its_profiles_with_their_units(folder):
    run = parakin.open_run(folder)
    with xarray.open_dataset(folder / "moments.h5", engine="h5netcdf") as data:
        units = [data[key].units for key in ("x", "time", "i.temperature", "e.heat_flux", "electric_field")]
        assert units == ["m", "s", "eV", "W m-2", "V m-1"] and data.time[-1] == run.times[-1]
        assert data["i.temperature"][0].values == pytest.approx(50, rel=1e-12)
        assert data["i.flow_x"][0].values == pytest.approx(1e4 * np.cos(0.5 * data.x.values / DEBYE), abs=1e-6)
        gauss = -e * 1e15 / epsilon_0 * DEBYE / 0.5 * np.sin(0.5 * data.x.values / DEBYE)
        assert relative(data.electric_field[0].values, gauss) < 1e-12
        assert run.diagnostics["field_energy"][0] == pytest.approx(epsilon_0 * (gauss**2).mean() / 2, rel=1e-11, abs=0)
    with xarray.open_dataset(run.snapshots[-1].path, group="i", engine="h5netcdf") as data:
        assert data.f.dims == ("x", "vx", "vy", "vz") and (data.x.units, data.vx.units) == ("m", "m s-1")


@pytest.mark.long
def test_plot_draws_a_run_and_a_snapshot(folder, tmp_path):
    names = {path.stem for source in (folder, folder / "snapshot-0001.h5") for path in parakin.plot(source, tmp_path)}
    assert names >= {"overview", "phase-space", "profiles", "field-energy", "animation", "snapshot-0001"}


@pytest.mark.long
def test_converge_finds_the_order_in_x(tmp_path):
    study = parakin.converge(small(**NO_COLLISIONS), None, tmp_path, cells=[6, 9, 24])
    assert study.orders[0]["l1"] > 3 and parakin.plot(tmp_path)


@pytest.mark.long
def test_the_splitting_is_of_second_order():
    ends = []
    for step in (0.4, 0.2, 0.05):
        with parakin.Simulation(small(**{"time.step": step / OMEGA, "kernel.coulomb_log": 1e5})) as simulation:
            simulation.advance(0.8 / OMEGA)
            ends.append(simulation.moments()["e.flow_x"])
    assert relative(ends[0], ends[2]) / relative(ends[1], ends[2]) == pytest.approx(4.2, abs=0.4)
