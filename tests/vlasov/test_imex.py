"""Implicit-explicit steps, against linear theory, transport theory, and short steps of the splitting."""

import itertools
import logging

import numpy as np
import pytest
import slow_waves
from helpers import history, line_case, relative
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI
from outcomes import drifts
from problems import PROBLEMS
from slow_waves import HEAT_WAVES, amplitude, collision_time, heat_wave, reference_rate

import parakin
from parakin.parallel.cut import Cut
from parakin.parallel.phase_space import PhaseSpace
from parakin.plasma.box import Box
from parakin.plasma.space import Space
from parakin.stepping import backward
from parakin.vlasov import fluxes, imex
from parakin.vlasov.neutrality import Redistribution
from parakin.vlasov.step_choice import StepChoice

TEMPERATURE = "electrons.temperature"
SAYS_SO = "the steps are implicit-explicit"


def assert_conserved(columns):
    assert max(drifts(columns).values()) < 1e-13


def test_the_tableaux_meet_the_conditions_of_third_order():
    explicit = np.pad(imex.EXPLICIT, ((1, 0), (0, 1)))
    implicit = np.pad(imex.IMPLICIT, ((1, 0), (1, 0)))
    times = implicit.sum(axis=1)
    assert explicit.sum(axis=1) == pytest.approx(times)
    for weights in (explicit[-1], implicit[-1]):
        assert [weights.sum(), weights @ times, weights @ times**2] == pytest.approx([1, 1 / 2, 1 / 3])
        assert [weights @ explicit @ times, weights @ implicit @ times] == pytest.approx([1 / 6, 1 / 6])


def line_of(cells):
    return PhaseSpace(Cut((Box.cube(5, 5.0),), Space(cells=cells, length=2 * np.pi), 1), MPI.COMM_SELF)


def streaming_error(cells):
    with line_of(cells) as phase_space:
        line = phase_space.line
        x = line.space.positions[:, None, None, None]
        vx, _, _ = line.velocities()
        f = line.zeros() + 2 + np.sin(x + 0.3)
        rate = np.zeros((cells, f[0].size))
        fluxes.Fluxes(line).rate(f, rate, 0)
        return abs(rate.reshape(f.shape) + vx * np.cos(x + 0.3)).max()


def test_the_rate_of_streaming_is_of_eleventh_order():
    assert streaming_error(8) < 3e-5
    assert np.log2(streaming_error(12) / streaming_error(24)) == pytest.approx(11, abs=0.3)


@given(st.integers(1, 9), st.integers(0, 1000))
def test_moved_electrons_give_each_cell_its_gain_and_each_velocity_keeps_its_own(cells, seed):
    random = np.random.default_rng(seed)
    gains = random.normal(size=cells)
    gains -= gains.mean()
    with line_of(cells) as phase_space:
        before = random.uniform(0.5, 1, phase_space.line.shape)
        f = before.copy()
        Redistribution(phase_space.line)(f, gains)
    assert (f - before).sum(axis=(1, 2, 3)) == pytest.approx(gains, abs=1e-12)
    assert f.sum(axis=0) == pytest.approx(before.sum(axis=0), rel=1e-13)


def decay_rate(case, tau):
    """Over the second half of the run, in 1 / tau."""
    with parakin.Simulation(case) as simulation:
        simulation.advance(case.time.end / 2)
        earlier = amplitude(simulation, TEMPERATURE)
        assert_conserved(history(simulation, case.time.end))
        assert simulation.diagnostics()["gauss_error"] < 1e-14
        return np.log(abs(earlier / amplitude(simulation, TEMPERATURE))) / (case.time.end / 2 / tau)


def test_steps_of_forty_collision_times_give_spitzer_and_harms_heat_flow(caplog):
    """Each also spans 2e4 plasma periods, and a cell is a million Debye lengths long."""
    caplog.set_level(logging.INFO)
    assert decay_rate(heat_wave(0.002, 200), collision_time()) == pytest.approx(reference_rate(1, 0.002), rel=0.01)
    assert SAYS_SO in caplog.text
    assert "WARNING" not in caplog.text


@pytest.mark.long
@pytest.mark.parametrize(("charge", "k_lambda"), [(1, 0.2), (4, 0.1)])
def test_a_wave_in_the_temperature_decays_as_linear_theory_says(charge, k_lambda, caplog):
    """benchmarks/long_steps.py has the other eight."""
    case = heat_wave(k_lambda, 2 * HEAT_WAVES[charge, k_lambda][0], charge)
    assert decay_rate(case, collision_time(charge)) == pytest.approx(reference_rate(charge, k_lambda), rel=0.01)
    assert not caplog.text


def test_a_long_shear_wave_decays_at_the_viscosity():
    assert slow_waves.viscosity(points=24, times=(40, 70)) == pytest.approx(1, abs=0.01)


@pytest.mark.long
def test_a_long_sound_wave_is_damped_by_the_viscosity_and_the_heat_conductivity():
    assert slow_waves.sound_damping() == pytest.approx(1, abs=0.01)


def strong_wave(step, thinning=1.0, cells=16):
    """How the temperatures of a wave of amplitude 0.5 change. Thinning keeps the collision rate."""
    keys = {"species.electrons.initial.wave.amplitude": 0.5, "grid.points": 24, "time.tolerance": 1e-6}
    keys |= {f"species.{name}.density": 1e27 / thinning for name in ("electrons", "ions")}
    keys |= {"kernel.coulomb_log": 6.73 * thinning, "time.step": step * collision_time()}
    with parakin.Simulation(heat_wave(0.1, 1, keys=keys | {"space.cells": cells})) as simulation:
        first = simulation.moments()[TEMPERATURE]
        assert_conserved(history(simulation, simulation.case.time.end))
        return simulation.moments()[TEMPERATURE] - first


def order_of(three_results):
    coarse, fine = (abs(a - b).max() for a, b in itertools.pairwise(three_results))
    return np.log2(coarse / fine)


@pytest.mark.parametrize("collision_times", [0, pytest.param(0.01, marks=pytest.mark.long)])
def test_a_neutral_plasma_converges_at_third_order(collision_times, monkeypatch):
    """Each step spans hundreds of plasma periods."""
    monkeypatch.setattr(StepChoice, "takes_imex", lambda *_: True)
    end = 7000
    keys = {"space__length": 1e6, "grid__length": 15, "time__tolerance": 1e-7, "output__every": end, "time__end": end}
    keys |= {"initial__wave__of": "temperature", "initial__wave__amplitude": 0.3}
    cases = [line_case(16, 20, 2.66 * collision_times / end, time__step=end / steps, **keys) for steps in (2, 4, 8)]

    def temperatures(case):
        with parakin.Simulation(case) as simulation:
            simulation.advance(end)
            return simulation.moments()["temperature"]

    assert order_of(map(temperatures, cases)) == pytest.approx(3, abs=0.1)


@pytest.mark.long
def test_a_strong_wave_loses_only_half_an_order_to_the_stiffness_of_its_collisions():
    assert 2.4 < order_of(strong_wave(step) for step in (1 / 6, 1 / 12, 1 / 24)) < 3.1


@pytest.mark.long
def test_a_strong_wave_agrees_with_short_steps_of_the_splitting(caplog):
    """The plasma is thinned until steps of 0.9 / omega_p can be afforded. Its streaming needs the cells."""
    caplog.set_level(logging.INFO)
    short = strong_wave(1 / 40, thinning=6.4e3, cells=24)
    assert SAYS_SO not in caplog.text
    long = strong_wave(1 / 6, thinning=6.4e3, cells=24)
    assert SAYS_SO in caplog.text
    assert relative(long, short) < 0.01


@pytest.mark.parametrize(
    ("changes", "is_imex"),
    [
        ({"coefficient": 0.5}, False),  # the splitting's steps are as long
        ({"coefficient": 500.0, "space__field": False}, True),
        ({"coefficient": 500.0, "space__field": False, "time__method": "chebyshev"}, False),
        ({"coefficient": 500.0, "space__field": False, "time__step": 1e-3}, False),  # this is short enough
        ({"coefficient": 500.0, "space__field": False, "time__step": 0.1}, True),
        ({"space__length": 1e4}, False),  # a wave in the density is all plasma oscillation
        ({"space__length": 1e4, "initial__wave__of": "temperature"}, True),
    ],
)
def test_which_steps_a_run_and_its_plan_take(changes, is_imex, caplog):
    caplog.set_level(logging.INFO)
    case = line_case(**changes)
    parakin.Simulation(case).close()
    assert (SAYS_SO in caplog.text) == is_imex
    assert ("implicit-explicit" in str(parakin.plan(case))) == is_imex


def test_too_few_cells_for_so_slow_a_decay_get_a_warning(caplog):
    with parakin.Simulation(heat_wave(1e-4, 100, keys={"grid.points": 20, "scheme.order": 4})) as simulation:
        simulation.step(simulation.case.time.end)
    assert "the cells damp the wave" in caplog.text


def test_a_step_that_streaming_does_not_allow_is_divided_aloud_and_refused_in_a_study(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    case = parakin.load_case(PROBLEMS["fluid-line"](), {"time.step": 0.5, "output.every": 0.6})
    with parakin.Simulation(case) as simulation:
        assert simulation.step(0.6)["time"] == pytest.approx(0.3)
    assert "time.step is divided, since streaming allows steps of at most 0.305" in caplog.text
    with pytest.raises(parakin.InputError, match=r"--steps has 0\.6, but streaming allows .* at most 0\.305"):
        parakin.converge(case, output=tmp_path, steps=[0.6, 0.3, 0.15])


def test_a_uniform_plasma_on_wide_cells_relaxes_as_one_without_space_does():
    keys = {"initial.type": "bimaxwellian", "initial.anisotropy": 1.5, "initial.wave.amplitude": 0, "space.length": 1e4}
    tables = parakin.load_case(line_case(cells=3, points=20, coefficient=0.01), keys).as_tables()
    with parakin.Simulation(tables) as simulation:
        columns = history(simulation, 200)
    del tables["space"], tables["initial"]["wave"]
    with parakin.Simulation(tables | {"scheme": {"form": "gradient", "order": 8}}) as simulation:
        expected = history(simulation, 200)["temperature_z"]
    assert len(columns["time"]) < 20  # split steps would be 500
    assert columns["temperature_z"][-1] - expected[0] == pytest.approx(expected[-1] - expected[0], rel=3e-3)


def test_collisions_that_outrun_the_filter_switch_it_off(tmp_path):
    """It would only count the ringing of a coarse grid's tails, again and again."""
    assert not parakin.run(heat_wave(0.1, 0.2, keys={"grid.points": 20, "scheme.order": 4}), tmp_path).filtered


def test_a_solve_that_fails_shortens_the_step(monkeypatch):
    solve = backward.BackwardSolver.solve

    def failing_when_long(self, y, known, step, *arguments):
        if step > 0.02:
            raise backward.NoSolution("it is too long")
        return solve(self, y, known, step, *arguments)

    with parakin.Simulation(PROBLEMS["fluid-line"]()) as whole, parakin.Simulation(PROBLEMS["fluid-line"]()) as cut:
        whole.advance(0.1)
        monkeypatch.setattr(backward.BackwardSolver, "solve", failing_when_long)
        assert cut.step(0.1)["time"] == pytest.approx(0.025)
        cut.advance(0.1)
        assert relative(cut.f, whole.f) < 1e-4


def test_a_run_whose_solves_all_fail_stops_with_the_cause_and_its_last_good_state(monkeypatch, tmp_path):
    case = PROBLEMS["fluid-line"]()
    parakin.run(case, tmp_path, wall_time=0)
    with monkeypatch.context() as patch:
        patch.setattr(backward, "MOST_ITERATIONS", 1)
        patch.setattr(imex.Imex, "_tolerances", lambda *_: np.array([1e-30]))
        cause = r"no implicit step succeeds.* in cell 0, 1 iterations leave .* the last good state, at t = 0.1, is kept"
        with pytest.raises(parakin.RunError, match=cause):
            parakin.run(case, tmp_path, resume=True)
    assert parakin.run(case, tmp_path, resume=True, wall_time=0).steps == 2
