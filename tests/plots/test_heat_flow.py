"""The figure of a wave in the temperature."""

import re

import numpy as np
import pytest
from slow_waves import HEAT_CONDUCTIVITY, collision_time, heat_wave, long_wave, reference_rate

import parakin
from parakin.plots.run import run_figures


def shown(case, folder):
    """The decay rate, and the heat flux over the local one, as the legends give them."""
    parakin.run(case, folder)
    decay, flux = (axes.get_legend().get_texts() for axes in run_figures(folder)["heat-flow.png"].axes)
    numbers = (re.search(r": (\S+)", texts[-1].get_text())[1] for texts in (decay, flux))
    return *map(float, numbers), flux[0].get_text()


def test_a_long_wave_in_one_species_has_the_local_heat_flux(tmp_path):
    case = parakin.load_case(long_wave("temperature", 8, 24), {"time.end": 40, "space.field": True})
    rate, ratio, theory = shown(case, tmp_path)
    assert rate == pytest.approx(2 / 3 * HEAT_CONDUCTIVITY * (2 * np.pi / 1000) ** 2, rel=0.02)
    assert ratio == pytest.approx(1, abs=0.02)
    assert "Chapman" in theory


@pytest.mark.long
def test_the_built_in_wave_shows_its_decay_rate_and_its_share_of_spitzer_and_harms_flux(tmp_path):
    rate, ratio, theory = shown(heat_wave(0.1, 50), tmp_path)
    assert rate * collision_time() == pytest.approx(reference_rate(1, 0.1), rel=0.01)
    assert ratio == pytest.approx(0.803, abs=0.01)
    assert "Spitzer" in theory
