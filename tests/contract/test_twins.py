"""A case in reduced units, and the same plasma as one species in SI, take the same steps to the same f."""

import numpy as np
import pytest
from helpers import relative
from outcomes import outcome_of, size_of
from problems import (
    FITTED,
    IMEX,
    LENGTH,
    PROBLEMS,
    PROTON_DENSITY,
    SPEED,
    TIME,
    in_si,
    matrix,
    with_field,
    with_loss,
    with_method,
)
from scipy import constants

TWINS = [name for name in PROBLEMS if not name.startswith("si-")]
ENERGY = constants.m_p * SPEED**2
MASS_DENSITY = constants.m_p * PROTON_DENSITY
# The first words of the names of columns and profiles, and the reduced unit of each in SI.
UNITS = {
    "step": 1,
    "evaluations": 1,
    "local_evaluations": 1,
    "coarsening": 1,
    "time": TIME,
    "x": LENGTH,
    "mass": MASS_DENSITY,
    "density": PROTON_DENSITY,
    "gained": PROTON_DENSITY,
    "lost": PROTON_DENSITY,
    "flow": SPEED,
    "temperature": ENERGY / constants.e,
    "heat_flux": MASS_DENSITY * SPEED**3,
    "momentum": MASS_DENSITY * SPEED,
    "supplied_momentum": MASS_DENSITY * SPEED,
    "energy": MASS_DENSITY * SPEED**2,
    "field_energy": MASS_DENSITY * SPEED**2,
    "supplied_energy": MASS_DENSITY * SPEED**2,
    "electric_field": ENERGY / (constants.e * LENGTH),
    "gauss_error": 1,
    "max_f": PROTON_DENSITY / SPEED**3,
    "min_f": PROTON_DENSITY / SPEED**3,
    "edge_f": PROTON_DENSITY / SPEED**3,
}
# These are not one quantity in two units: in SI the negative mass is a share, and f has a unit under the logarithm.
NOT_COMPARED = {"wall_seconds", "negative_mass", "entropy"}
# A phrase of each kind of warning. The rest of its text names the keys and the units of the case.
WARNINGS = (
    "the edge of",
    "resolve",
    "negative mass",
    "stability limit",
    "entropy fell",
    "cells long",
    "recurrence",
    "adds viscosity",
    "Gauss's law",
    "plasma oscillation",
    "rings",
    "beyond the limit of its loss",
    "retrying with half",
)


def kinds_of(warnings):
    return {next((phrase for phrase in WARNINGS if phrase in message), message) for message in warnings}


def assert_same_quantities(in_si_units, reduced, charge):
    for name in reduced.keys() - NOT_COMPARED:
        unit = UNITS[name.removesuffix("_x").removesuffix("_y").removesuffix("_z")]
        if name == "electric_field":
            unit /= charge
        found = in_si_units[name if name in in_si_units else f"protons.{name}"]
        assert found.shape == reduced[name].shape, name
        assert abs(found / unit - reduced[name]).max() <= 1e-9 * size_of(name, reduced), name


def assert_twins(tables, folder, charge=1):
    reduced = outcome_of(tables, folder / "reduced")
    twin = outcome_of(in_si(tables, charge), folder / "si")
    assert twin.result.steps == reduced.result.steps
    for snapshot, expected in zip(twin.run.snapshots, reduced.run.snapshots, strict=True):
        protons = snapshot.species["protons"]
        assert relative(np.hstack(protons.velocities) / SPEED, np.hstack(expected.velocities)) < 1e-12
        assert relative(protons[...] / UNITS["max_f"], expected[...]) < 1e-9
    assert_same_quantities(twin.run.diagnostics, reduced.run.diagnostics, charge)
    if "space" in tables:
        assert_same_quantities(twin.run.moments, reduced.run.moments, charge)
    assert kinds_of(twin.warnings) == kinds_of(reduced.warnings)
    return reduced


@pytest.mark.parametrize(
    "name", matrix("landau", "learned", "field", "loss", "landau-line", "learned-line", among=TWINS)
)
def test_with_automatic_steps(tables, tmp_path):
    assert_twins(tables, tmp_path)


@pytest.mark.parametrize("method", ["adaptive", "chebyshev", "euler", "implicit"])
@pytest.mark.parametrize("name", matrix("landau", among=[name for name in TWINS if name not in IMEX]))
def test_with_each_method(tables, method, tmp_path):
    assert_twins(with_method(tables, method), tmp_path)


@pytest.mark.parametrize(
    "name", matrix("field-line", among=[name for name in TWINS if name.endswith("-line") and name not in IMEX])
)
def test_with_the_filter_and_a_negative_charge(tables, tmp_path):
    tables["space"]["filter"] = True
    assert assert_twins(tables, tmp_path, charge=-1).result.filtered > 0


@pytest.mark.parametrize("name", matrix("landau", among=[name for name in TWINS if name not in FITTED]))
def test_in_a_box_that_is_too_short(tables, tmp_path):
    tables["grid"]["length"] *= 0.8
    assert "the edge of" in kinds_of(assert_twins(tables, tmp_path).warnings)


@pytest.mark.parametrize("name", matrix("learned", "landau-line", among=["learned", "landau-line", "learned-line"]))
def test_with_both_a_field_and_a_loss(tables, tmp_path):
    assert_twins(with_field(with_loss(tables)), tmp_path)
