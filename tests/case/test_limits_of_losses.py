"""Sources and absorbing losses that could not do what a case means."""

import pytest

import parakin


def reduced(**tables):
    start = {"type": "maxwellian", "temperature": 1.0}
    return {"grid": {"points": 24, "length": 14}, "kernel": {"type": "landau"}, "initial": start} | tables


@pytest.mark.parametrize(
    ("case", "changes", "message"),
    [
        ("beam-heating", {"species.beam.loss.below": 15000}, r"loss\.below is a speed of 15000 m/s.*check its unit"),
        ("runaway", {"species.tracers.loss.above": 7}, r"loss\.above is a speed of 7 m/s"),
        ("beam-heating", {"species.beam.loss.below": 4e6}, "100% of the source of beam lies beyond the limit"),
        (reduced(), {"loss.below": 0.01}, "below the spacing"),
    ],
)
def test_they_are_refused(case, changes, message):
    with pytest.raises(parakin.InputError, match=message):
        parakin.plan(parakin.load_case(case, changes))


@pytest.mark.parametrize(("above", "warns"), [(3.0, True), (4.0, False)])
def test_a_start_beyond_the_limit_gets_a_warning(above, warns, caplog):
    parakin.plan(reduced(loss={"above": above}))
    assert ("part of the start lies beyond the limit of its loss (3% of it)" in caplog.text) == warns


def test_an_empty_start_gets_no_warning_of_its_own(caplog):
    parakin.plan(parakin.load_case(reduced(source={"rate": 1}, loss={"above": 3.0}), {"initial.mass": 0}))
    assert "part of the source lies" in caplog.text and "part of the start" not in caplog.text


def test_a_source_has_the_temperature_of_the_start_unless_it_gives_one():
    case = parakin.load_case(reduced(source={"rate": 1}))
    assert case.source.temperature == 1.0
    assert parakin.load_case(case, {"initial.temperature": 2}).source.temperature == 2.0
    assert parakin.load_case(case, {"source.temperature": 3}).source.temperature == 3.0


def test_transport_refuses_a_plasma_that_starts_empty():
    with pytest.raises(parakin.InputError, match="starts empty"):
        parakin.transport("beam-heating")
