"""Every `time.method` solves the same equation, keeps the invariants, and resumes."""

from functools import cache

import pytest
from helpers import relative
from outcomes import assert_same_as_unbroken, drifts, moving_species, parts
from problems import PROBLEMS, SHORT_STEPS, matrix, with_method

import parakin

METHODS = ["adaptive", "chebyshev", "euler", "implicit"]


def final_f(case):
    with parakin.Simulation(case) as simulation:
        simulation.advance(simulation.case.time.end)
        return {species: parts(simulation)[species].f for species in moving_species(case)}


@cache
def references(name, form):
    """The final f at a tight tolerance, and what f would be if the methods did nothing."""
    tables = with_method(PROBLEMS[name](), "adaptive")
    tables["scheme"]["form"] = form
    tight = final_f(parakin.load_case(tables, {"time.tolerance": 1e-6}))
    if "space" not in tables:
        with parakin.Simulation(tables) as simulation:
            return tight, {species: part.f for species, part in parts(simulation).items()}
    no_collisions = {"coulomb_log": 0} if "species" in tables else {"type": "landau", "coefficient": 0}
    tables.pop("applied", None)
    for owner in (tables, *tables.get("species", {}).values()):
        owner.pop("loss", None)
    return tight, final_f(tables | {"kernel": no_collisions})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", matrix("landau", "si-learned", "si-field", "landau-line", among=SHORT_STEPS))
def test_each_method_reaches_the_same_state(name, tables, method, tmp_path):
    case = with_method(tables, method)
    parakin.run(case, tmp_path)
    run = parakin.open_run(tmp_path)
    tight, untouched = references(name, case["scheme"]["form"])
    for species, expected in tight.items():
        error = relative(parts(run.snapshots[-1])[species][...], expected)
        assert error < 0.15 * relative(untouched[species], expected)

    drift = drifts(run.diagnostics)
    assert drift["mass"] < 1e-13
    assert drift["energy"] < 1e-13
    assert drift["momentum"] < 1e-13


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize("name", matrix("landau", among=SHORT_STEPS))
def test_a_chain_of_short_jobs_ends_where_one_job_ends(tables, method, tmp_path):
    case = with_method(tables, method)
    steps = parakin.run(case, tmp_path / "whole").steps
    for _ in range(steps - 1):
        assert not parakin.run(case, tmp_path / "chain", resume=True, wall_time=0).finished
    assert parakin.run(case, tmp_path / "chain", resume=True, wall_time=0).finished
    assert_same_as_unbroken(tmp_path / "chain", tmp_path / "whole", 1e-12)
