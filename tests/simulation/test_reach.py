"""The solver works only on the part of the box that f reaches, and nobody can tell but from its speed."""

import fine_problems
import numpy as np
import pytest
from helpers import case, history, last_f, relative, solved

import parakin
from parakin.simulation import reach


def points_worked_on(simulation):
    return [box.points for box in simulation._solver.phase_space.cut.boxes]


def on_whole_boxes(monkeypatch):
    monkeypatch.setattr(reach, "first_cut", lambda phase_space, *_: phase_space.cut)


def in_euler_steps(tables, step):
    """These do not depend on the stiffness of the tails."""
    return parakin.load_case(tables, {"time.method": "euler", "time.step": step})


def narrow_pair():
    tables = fine_problems.pair(ratio=1)
    for own in tables["species"].values():
        own |= {"length": 4e7, "points": 40}
    return in_euler_steps(tables | {"scheme": {"form": "log", "order": 2}}, 4e-12)


def narrow_line():
    tables = fine_problems.line(ratio=1) | {"grid": {"points": 33, "length": 30.0}}
    return in_euler_steps(tables | {"kernel": {"type": "landau", "coefficient": 0.05}}, 0.05)


CASES = {
    "even": lambda: in_euler_steps(case(36, 7.0, time={"end": 0.01}), 1e-3),
    "odd": lambda: in_euler_steps(case(35, 7.0, kernel="ocp-fast", time={"end": 0.01}), 5e-3),
    "driven": lambda: in_euler_steps(fine_problems.spreading(form="gradient", order=4), 0.02),
    "species": narrow_pair,
    "line": narrow_line,
}


@pytest.mark.parametrize("name", CASES)
def test_f_and_the_diagnostics_are_those_of_the_whole_box(name, monkeypatch):
    found = []
    for _ in ("narrowed", "whole"):
        with parakin.Simulation(CASES[name]()) as simulation:
            points = points_worked_on(simulation)
            columns = history(simulation, simulation.case.time.end)
            view = next(iter(simulation.species.values()), simulation)
            found.append((points, columns, view.f, view.rate()))
        on_whole_boxes(monkeypatch)
    (points, columns, f, rate), (whole_points, whole_columns, whole_f, whole_rate) = found
    assert points[0] < whole_points[0]
    assert relative(f, whole_f) < 1e-12
    assert relative(rate, whole_rate) < 1e-10
    for column in ("mass", "energy", "entropy", "max_f"):
        assert relative(columns[column], whole_columns[column]) < 1e-13


def test_the_entropy_counts_the_floor_of_the_whole_box(monkeypatch):
    entropies = []
    for _ in ("narrowed", "whole"):
        with parakin.Simulation(case(36, 7.0, scheme={"floor": 1e-6})) as simulation:
            entropies.append(simulation.diagnostics()["entropy"])
        on_whole_boxes(monkeypatch)
    assert entropies[0] == pytest.approx(entropies[1], rel=1e-13)


def test_the_cube_grows_with_f_and_a_view_follows_it(monkeypatch):
    tables = fine_problems.spreading(form="gradient", order=4)
    with parakin.Simulation(tables) as simulation:
        view, first = simulation.f, points_worked_on(simulation)
        assert view.min() > 0  # the start is as it was given
        simulation.advance(0.5)
        assert first < points_worked_on(simulation)
        assert simulation.integrate(simulation.velocities[1] * view) == pytest.approx(1.5, rel=1e-10)
    on_whole_boxes(monkeypatch)
    assert relative(view, solved(tables)) < 1e-3


def test_a_step_that_runs_into_the_edge_of_the_cube_is_taken_again(monkeypatch):
    tables = fine_problems.line(ratio=1) | {"grid": {"points": 40, "length": 36.0}}
    tables |= {"kernel": {"type": "landau", "coefficient": 0}, "applied": {"electric_field": [0, 25.0, 0]}}
    tables["time"] = {"end": 0.2, "step": 0.2}
    tables["output"] = {}
    narrowed = solved(tables)
    on_whole_boxes(monkeypatch)
    assert relative(narrowed, solved(tables)) < 1e-3
    assert narrowed[:, :, 34:].max() > 1e-10 * narrowed.max()


def test_snapshots_span_the_whole_box_and_a_run_resumes_as_its_cube_grows(tmp_path):
    tables = fine_problems.spreading(form="gradient", order=4)
    parakin.run(tables, tmp_path / "unbroken")
    parakin.run(parakin.load_case(tables, {"time.end": 0.25}), tmp_path / "resumed")
    parakin.run(tables, tmp_path / "resumed", resume=True)
    assert relative(last_f(tmp_path / "resumed"), last_f(tmp_path / "unbroken")) < 1e-12
    first, _, last = parakin.open_run(tmp_path / "unbroken").snapshots
    with parakin.Simulation(tables) as simulation:
        assert np.array_equal(first[...], simulation.f)
        simulation.advance(0.25)
        simulation.advance(0.5)
        assert np.array_equal(last[...], simulation.f)
