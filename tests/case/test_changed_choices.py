"""A default that belongs to one choice does not outlive it."""

import pytest
from helpers import ROOT

import parakin

EULER = {"time.method": "euler", "time.step": 0.01}
CHANGES = [
    ({}, EULER, "scheme.mobility_cap", 0),
    ({"time": {"method": "euler", "step": 0.01}}, {"time.method": "adaptive"}, "scheme.mobility_cap", 100),
    ({"initial": {"type": "ring"}}, {"initial.type": "shell"}, "initial.thickness", 0.25),
    ({"initial": {"type": "ring"}}, {"initial.type": "bkw"}, "initial.temperature", 1),
    ({}, {"md.coupling": 0.5}, "initial.temperature", 2 / 3),
    ({"md": {"coupling": 5}}, {"md.coupling": 0.5}, "initial.temperature", 2 / 3),
    ({}, {"time.end": 1e6}, "output.every", 1e6),
]


def value(case, dotted):
    section, key = dotted.split(".")
    return case.filled_tables()[section][key]


def stored(tables, folder):
    (folder / "case.toml").write_text(parakin.load_case(tables).as_toml())
    return folder / "case.toml"


@pytest.mark.parametrize(("tables", "change", "key", "expected"), CHANGES)
def test_a_loaded_case_takes_the_new_default_in_silence(tables, change, key, expected, caplog):
    loaded = parakin.load_case(parakin.load_case(tables), {"grid.points": 20})
    assert value(parakin.load_case(loaded, change), key) == expected
    assert not caplog.text


@pytest.mark.parametrize(("tables", "change", "key", "expected"), CHANGES)
def test_a_stored_case_takes_the_new_default_and_says_so(tables, change, key, expected, tmp_path, caplog):
    path = stored(tables, tmp_path)
    loaded = parakin.load_case(path, {"grid.points": 20})
    assert not caplog.text
    for source in (path, loaded):
        caplog.clear()
        assert value(parakin.load_case(source, change), key) == expected
        (message,) = caplog.messages
        assert key in message


def test_values_that_were_typed_stay(tmp_path):
    typed = {"initial": {"type": "ring", "thickness": 0.35}, "scheme": {"mobility_cap": 100}}
    for source in (typed, parakin.load_case(typed)):
        changed = parakin.load_case(source, EULER | {"initial.type": "shell"})
        assert (changed.initial.thickness, changed.scheme.mobility_cap) == (0.35, 100)
    assert parakin.load_case(stored({"scheme": {"mobility_cap": 50}}, tmp_path), EULER).scheme.mobility_cap == 50
    assert parakin.load_case(stored({}, tmp_path), EULER | {"scheme.mobility_cap": 100}).scheme.mobility_cap == 100
    logarithm = parakin.load_case({"kernel": {"type": "landau", "coulomb_log": 3}})
    assert parakin.load_case(logarithm, EULER).kernel.coefficient == 0.5


def test_a_method_edited_by_hand_gets_a_warning(tmp_path, caplog):
    path = stored({}, tmp_path)
    path.write_text(path.read_text().replace('"adaptive"', '"euler"\nstep = 0.01'))
    parakin.load_case(path)
    assert "scheme.mobility_cap = 100" in caplog.text


def test_a_start_edited_by_hand_gets_a_warning(tmp_path, caplog):
    parakin.load_case(path := stored({"initial": {"type": "ring"}}, tmp_path))
    assert not caplog.text
    path.write_text(path.read_text().replace('"ring"', '"shell"'))
    parakin.load_case(path)
    assert 'initial.thickness = 0.35 is the default of "ring"' in caplog.text


def test_a_released_stored_case_follows_too():
    changed = parakin.load_case(ROOT / "tests/released/0.1.0/run/case.toml", EULER | {"kernel.type": "landau"})
    assert (changed.filled_scheme.mobility_cap, changed.kernel.onset) == (0, False)
