"""`ocp` against LAMMPS, on starts and at couplings that neither its training nor its choice has seen."""

from functools import cache

import md_curves as md
import numpy as np
import pytest

LONG = {"marks": pytest.mark.long}


@cache
def errors_of(name, kernel="ocp", points=40):
    return md.relaxation_errors(md.stored(name), {"file": kernel}, points)


def missed(name, reason):
    return pytest.param(name, marks=[pytest.mark.long, pytest.mark.xfail(reason=reason, strict=True)])


@pytest.mark.parametrize("name", [pytest.param(name, **LONG) for name in md.RELAXATIONS])
def test_a_full_relaxation(name):
    assert md.stored(name)["noise"] < 0.03 and errors_of(name).fidelity < (0.08 if "beams" in name else 0.045)


@pytest.mark.parametrize(
    "name",
    ["needle-3.4", pytest.param("needle-0.74", **LONG), missed("beams-0.74", "0.033"), missed("beams-3.4", "0.039")],
)
def test_an_anisotropy_until_it_is_gone(name):
    assert errors_of(name).anisotropy < 0.025 and abs(md.anisotropy(md.stored(name)["temperatures"])[-1]) < 0.04


@pytest.mark.parametrize("name", [missed("gmm-2.3", "0.076 against 0.054"), pytest.param("rm-2.3", **LONG)])
def test_the_papers_cases_are_no_worse_than_with_ocp_fast(name):
    assert errors_of(name, "ocp", 56).fidelity <= errors_of(name, "ocp-fast", 56).fidelity


@pytest.mark.long
def test_the_misses_are_no_larger_than_the_manual_says():
    assert errors_of("beams-0.74").anisotropy < 0.034 and errors_of("beams-3.4").anisotropy < 0.04
    assert errors_of("gmm-2.3", "ocp", 56).fidelity < 0.077


@pytest.mark.parametrize("coupling", md.COUPLINGS)
def test_self_diffusion_and_viscosity(coupling):
    assert md.modelled_transport(coupling) == pytest.approx(md.measured_transport(coupling), rel=0.1)


@pytest.mark.long
def test_a_shear_wave():
    curves = md.stored("drift_y-2.3")
    assert curves["time"][-1] == 12 and abs(np.subtract(*md.wave_curves(curves))).max() < 0.04
