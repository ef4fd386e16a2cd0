"""The reference of the race with a particle code, and parakin's side of that race."""

import importlib

import numpy as np
import pytest
from helpers import ROOT


@pytest.fixture
def race(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("particle_code")


@pytest.mark.long
def test_the_reference_gives_spitzers_formula_if_each_species_is_kept_maxwellian(race, monkeypatch):
    monkeypatch.setattr(race, "COULOMB_LOGS", race.COULOMB_LOG * (1 + 100 * np.eye(2)))
    reference, _ = race.reference_gap(spacing=0.2)
    assert race.distance(reference, race.spitzer_gap()) < 2e-4


@pytest.mark.long
def test_parakin_gives_the_reference_if_its_grid_resolves_electrons_as_slow_as_the_ions(race, monkeypatch):
    lighter = 2 * race.ELECTRONS.mass / race.IONS.mass
    monkeypatch.setattr(race, "IONS", race.IONS._replace(mass=race.IONS.mass * lighter))
    monkeypatch.setattr(race, "TIMES", 4 * race.TIMES * lighter)
    reference, _ = race.reference_gap()
    gap, _ = race.run_parakin(48, 1e-4)
    assert race.distance(race.spitzer_gap(), reference) > 0.1  # so both species are far from Maxwellian
    assert race.distance(gap, reference) < 1e-4
