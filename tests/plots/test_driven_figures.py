"""The figures that show a beam and runaways beside their theory."""

import re

import pytest

import parakin
from parakin.plots.run import run_figures


def ratios_in(figure):
    """Of the run to the theory, as the legends give them."""
    texts = [text.get_text() for axes in figure.axes for text in axes.get_legend().get_texts()]
    return {found[1]: float(found[2]) for text in texts if (found := re.match(r"(.*): ends at (\S+) of that", text))}


@pytest.mark.long
def test_the_built_in_beam_has_the_heating_and_the_fusion_of_its_theory(tmp_path):
    parakin.run("beam-heating", tmp_path)
    ratios = ratios_in(run_figures(tmp_path)["beam.png"])
    assert ratios == pytest.approx(
        dict.fromkeys(["electrons", "deuterons", "tritons", "DT", "DDn", "DDp"], 1), abs=0.01
    )


@pytest.mark.long
def test_runaways_on_a_coarse_grid_have_the_rate_of_their_theory(tmp_path):
    changes = {"species.tracers.points": 32, "species.tracers.loss.above": 2.5e7, "time.end": 2e-5}
    parakin.run(parakin.load_case("runaway", changes), tmp_path)
    assert ratios_in(run_figures(tmp_path)["runaway.png"]) == pytest.approx({"this run": 1}, abs=0.03)
    assert tmp_path / "runaway.png" in parakin.plot(tmp_path)
