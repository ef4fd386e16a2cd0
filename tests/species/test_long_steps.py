"""Steps of many collision times, against exact rates and against short steps."""

import shutil

import numpy as np
import pytest
from helpers import cell_solver_of, history, relative
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI
from plasmas import ELECTRON, assert_conserved, heating_rate, kind, plasma, temperature
from problems import PROBLEMS

import parakin
from parakin.convolution.free_space import FreeSpace
from parakin.parallel.domain import Domain
from parakin.plasma.box import Box
from parakin.species.backgrounds import Backgrounds
from parakin.stepping import backward, long_steps
from parakin.stepping.anderson import Anderson
from parakin.stepping.vectors import relative_sizes
from parakin.terms.collisions import Combination
from parakin.terms.conserving import conserve


def test_the_tableau_meets_the_conditions_of_third_order_and_its_estimate_those_of_second():
    a = long_steps.TABLEAU
    c = a.sum(axis=1)
    trees = [c**0, c, c**2, a @ c]
    exact = [1, 1 / 2, 1 / 3, 1 / 6]
    assert np.dot(trees, a[-1]) == pytest.approx(exact, abs=1e-14)
    assert np.dot(trees, long_steps.EMBEDDED)[:2] == pytest.approx(exact[:2], abs=1e-14)


@given(st.integers(0, 1000))
def test_andersons_method_solves_a_small_linear_system_in_as_many_steps(seed):
    random = np.random.default_rng(seed)
    matrix = 3 * np.eye(5) + random.uniform(-0.5, 0.5, (5, 5))  # the plain iteration diverges
    right = random.normal(size=5)
    x = np.zeros(5)
    with Domain(Box.cube(4, 8.0), MPI.COMM_SELF) as group:
        anderson = Anderson(group, 5, depth=5)
        for _ in range(8):
            anderson.advance(x, matrix @ x - right, np.ones(5))
    assert x == pytest.approx(np.linalg.solve(matrix, right), abs=1e-5)


def electrons_and_ions(charge=1, mass=2, points=24):
    return plasma({"e": kind(ELECTRON, 330, -1), "i": kind(mass, 270, charge, 1e20 / charge)}, points=points)


def solved(tables, collision_times, tolerance):
    """One solve of backward Euler: its evaluations, its residual over the first, and how far the invariants move."""
    with parakin.Simulation(tables) as simulation:
        cell_solver = cell_solver_of(simulation)
        equation = cell_solver.equation
        cell = cell_solver.cell
        f = cell_solver.f
        convolved = equation.new_convolved()
        equation.find(f, convolved)
        now = Combination.of_one(convolved)
        y = f.copy()
        step = collision_times / equation.pace

        def residual(state):
            rate = cell.zeros()
            equation.apply(state, now, rate)
            return relative_sizes(cell, f, state - step * rate, less=f).max()

        goal = backward.Goal(np.array(tolerance))
        backward.BackwardSolver(equation).solve(y, f, step, lambda x, out: equation.apply(x, now, out), goal, now)
        evaluations = equation.effort.local_evaluations
        conserve(equation, f, y, cell.zeros())
        masses = equation.physics.plasma.masses
        before, after = (cell.invariants(own) for own in (f, y))
        moved = [*(after[:, 0] / before[:, 0] - 1), masses @ after[:, 4] / (masses @ before[:, 4]) - 1]
        return evaluations, residual(y) / residual(f), abs(np.array(moved)).max()


@pytest.mark.parametrize(("charge", "mass", "tolerance"), [(1, 2, 1e-7), (40, 184, 1e-5)])
def test_the_iterations_of_a_solve_hardly_grow_with_the_step(charge, mass, tolerance):
    """The stages of an explicit method would grow at least thirtyfold between these steps."""
    short, long = (solved(electrons_and_ions(charge, mass), steps, tolerance) for steps in (300, 3e5))
    assert max(short[0], long[0]) < 70


def test_a_solve_meets_its_equation():
    assert solved(electrons_and_ions(), 300, 1e-9)[1] < 1e-4


@pytest.mark.parametrize("tolerance", [1.0, 1e-3])
def test_a_solve_conserves_whatever_its_tolerance(tolerance):
    evaluations, _, moved = solved(electrons_and_ions(), 1e3, tolerance)
    assert evaluations < 10 and moved < 2e-15


@pytest.mark.parametrize("form", ["gradient", "log"])
def test_electrons_and_deuterons_exchange_heat_at_the_formularys_rate_in_few_evaluations(form):
    tables = electrons_and_ions() | {"scheme": {"form": form}}
    rate = 2 * heating_rate(kind(ELECTRON, 300, -1), kind(2, 300))  # of the gap, once that is small
    with parakin.Simulation(tables | {"time": {"end": 4 / rate}}) as simulation:
        simulation.advance(3 / rate)
        assert_conserved(columns := history(simulation, 4 / rate))
    gap = temperature(columns, "e") - temperature(columns, "i")
    assert np.log(gap[0] / gap[-1]) == pytest.approx(1, rel=0.02 if form == "log" else 0.005)
    assert columns["local_evaluations"][-1] < 4000  # Chebyshev steps alone take over 20,000


def test_failing_solves_leave_the_steps_to_chebyshevs_method(monkeypatch):
    with parakin.Simulation(PROBLEMS["si-long"]()) as usual, parakin.Simulation(PROBLEMS["si-long"]()) as failing:
        usual.advance(4e-5)
        monkeypatch.setattr(backward, "MOST_ITERATIONS", 1)
        failing.advance(4e-5)
        assert failing.diagnostics()["local_evaluations"] > 1.2 * usual.diagnostics()["local_evaluations"]
        assert relative(failing.species["ions"].f, usual.species["ions"].f) < 1e-3


def test_the_coefficients_of_fixed_species_are_found_once_for_all_cells_of_one_shape(monkeypatch):
    calls = []
    convolve = FreeSpace.convolve
    case = PROBLEMS["si-fixed-line"]()
    case["species"]["electrons"]["initial"] = {"wave": {"of": "density", "amplitude": 0.3}}
    with parakin.Simulation(case) as simulation:
        monkeypatch.setattr(FreeSpace, "convolve", lambda *arguments: calls.append(1) or convolve(*arguments))
        counted = simulation.step(1e-5)["evaluations"]
        assert len(calls) == counted + 2  # its own sources, and those times v
        rate = simulation.species["ions"].rate()
        monkeypatch.setattr(Backgrounds, "_fits", lambda *_: False)
        assert relative(simulation.species["ions"].rate(), rate) < 1e-11


@pytest.mark.long
def test_steps_of_many_collision_times_agree_with_short_ones_and_resume(tmp_path):
    species = {"e": kind(ELECTRON, 330, -1), "d": kind(2, 270)}
    end = 0.15 / heating_rate(*species.values())
    tables = plasma(species, end, 22, scheme={"order": 4}, output={"every": end / 2})
    parakin.run(tables, tmp_path / "long")
    (shutil.copytree(tmp_path / "long", tmp_path / "resumed") / "snapshot-0002.h5").unlink()
    parakin.run(tables, tmp_path / "resumed", resume=True)
    parakin.run(parakin.load_case(tables, {"time.tolerance": 2e-6}), tmp_path / "tight")
    runs = {name: parakin.open_run(tmp_path / name) for name in ("long", "resumed", "tight")}
    assert_conserved(runs["long"].diagnostics)
    for name in species:
        f = {label: run.snapshots[-1].species[name][...] for label, run in runs.items()}
        assert relative(f["resumed"], f["long"]) < 1e-13
        assert relative(f["long"], f["tight"]) < 5e-4


def test_implicit_steps_of_many_collision_times_exchange_heat_as_backward_euler_does():
    species = {"e": kind(0.02, 330, -1), "d": kind(2, 270)}
    step = 0.25 / heating_rate(*species.values())  # twelve collision times of the electrons
    tables = plasma(species, points=20, scheme={"form": "log"})
    with parakin.Simulation(tables | {"time": {"end": 3 * step, "step": step, "method": "implicit"}}) as simulation:
        assert_conserved(columns := history(simulation, 3 * step))
    electrons, ions = (temperature(columns, name) for name in species)
    assert electrons - ions == pytest.approx(60 / 1.5 ** np.arange(4), rel=0.03)  # the gap closes at twice that rate
