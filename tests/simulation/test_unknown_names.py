"""What a script is told of a species or a column that does not exist, and of the units of a run."""

import pickle
import re

import pytest
from helpers import line_case

import parakin

IONS = {
    "species": {"ions": {"particle": "D", "density": 1e20, "temperature": 100.0}},
    "grid": {"points": 22},
    "scheme": {"order": 4},
    "time": {"end": 1e-9},
}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return parakin.run(IONS, tmp_path_factory.mktemp("ions"))


def assert_says_what_exists(mapping, known):
    assert isinstance(mapping, dict) and mapping.get("typo") is None
    with pytest.raises(KeyError, match=f"'typo'; choose from .*{known}") as caught:
        mapping["typo"]
    assert caught.value.args == ("typo",)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_stored_run_says_what_it_has(result):
    run = parakin.open_run(result.path)
    assert_says_what_exists(run.diagnostics, "ions.density")
    assert_says_what_exists(run.snapshots[-1].species, "ions")
    assert_says_what_exists(run.case.species, "ions")
    assert pickle.loads(pickle.dumps(run.diagnostics)).keys() == run.diagnostics.keys()


def test_a_simulation_says_what_it_has():
    with parakin.Simulation(IONS) as simulation:
        assert_says_what_exists(simulation.species, "ions")
        assert_says_what_exists(simulation.diagnostics(), "ions.density")
    with parakin.Collisions(IONS) as collisions:
        assert_says_what_exists(collisions.species, "ions")
    with parakin.Simulation(line_case()) as simulation:
        assert_says_what_exists(simulation.moments(), "density")
        with pytest.raises(KeyError, match="this case has none"):
            simulation.species["ions"]


def test_a_summary_in_si_has_units(result):
    assert re.search(r"t = 1e-09 s in .*entropy +\S+ k_B/m\^3.*min f \S+ s\^3/m\^6", str(result), re.DOTALL)
