"""`ocp` against LAMMPS, on starts and at couplings that neither its training nor its choice has seen."""

import md_curves as md
import numpy as np
import pytest

LONG = {"marks": pytest.mark.long}


@pytest.mark.parametrize(
    "name", [name if name == "needle-3.4" else pytest.param(name, **LONG) for name in md.RELAXATIONS]
)
def test_a_full_relaxation(name):
    curves = md.stored(name)
    errors = md.relaxation_errors(curves)
    assert curves["noise"] < 0.03 and errors.fidelity < (0.08 if "beams" in name else 0.045)
    if "gmm" not in name:
        assert errors.anisotropy < 0.025 and abs(md.anisotropy(curves["temperatures"])[-1]) < 0.04


@pytest.mark.long
@pytest.mark.parametrize("name", md.PAPERS)
def test_the_papers_cases_are_no_worse_than_with_ocp_fast(name):
    own, fast = (md.relaxation_errors(md.stored(name), {"file": kernel}, 56).fidelity for kernel in ("ocp", "ocp-fast"))
    assert own <= fast


@pytest.mark.parametrize("coupling", md.COUPLINGS)
def test_self_diffusion_and_viscosity(coupling):
    assert md.modelled_transport(coupling) == pytest.approx(md.measured_transport(coupling), rel=0.1)


@pytest.mark.long
def test_a_shear_wave():
    curves = md.stored("drift_y-2.3")
    assert curves["time"][-1] == 12 and abs(np.subtract(*md.wave_curves(curves))).max() < 0.04
