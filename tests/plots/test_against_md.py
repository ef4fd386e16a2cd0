"""The figure of a run over the shipped summary of molecular dynamics."""

import md_curves
import numpy as np
import pytest

import parakin
from parakin.md.summary import read_summary
from parakin.plots.against_md import AgainstMD, md_figures
from parakin.plots.view import view_run
from parakin.support import shipped

CHEAP = {"grid.points": 24, "grid.length": 4.0, "kernel.file": "ocp-landau", "time.end": 0.25, "time.tolerance": 0.01}


@pytest.fixture(scope="module")
def quickstart(tmp_path_factory):
    folder = tmp_path_factory.mktemp("quickstart")
    parakin.run("gmm-ocp", folder)
    return AgainstMD.of(view_run(folder), parakin.open_run(folder).case)


@pytest.mark.parametrize("start", ["gmm", "rm"])
def test_a_shipped_summary_is_the_molecular_dynamics_that_validates_the_kernels(start):
    summary = read_summary(shipped.md_summaries()[start])
    md = md_curves.stored(f"{start}-2.3")
    assert summary.means == pytest.approx(md_curves.smoothed_means(md), abs=1e-9)
    assert summary.times == pytest.approx(md["time"])
    assert summary.particles == md["particles"]


def test_the_quickstart_has_the_fidelity_error_that_a_finer_grid_gives(quickstart):
    assert quickstart.error == pytest.approx(0.076, abs=0.002)
    assert f"{quickstart.error:.1%}" in quickstart.figure().get_suptitle()


def test_the_diagonal_begins_with_the_smoothed_mixture_of_eight_gaussians(quickstart):
    with parakin.Simulation(parakin.load_case("gmm-ocp", {"kernel.file": "ocp-landau"})) as simulation:
        f, v = simulation.f, simulation.case.grid.nodes
    width = quickstart.summary.lattice.width

    def smoothed(centre):
        weights = np.exp(-((v - centre) ** 2) / (2 * width**2)) / (np.sqrt(2 * np.pi) * width) * (v[1] - v[0])
        return f @ weights @ weights @ weights

    curve, dots = quickstart.figure().axes[-1].lines[:2]
    for line in (curve, dots):
        assert line.get_ydata() == pytest.approx([smoothed(x) for x in line.get_xdata()], abs=0.012)


@pytest.mark.parametrize(
    ("keys", "is_drawn"),
    [
        ({}, True),
        ({"initial.temperature": 0.1}, False),
        ({"initial.mass": 2.0}, False),
        ({"initial.drift": [0.2, 0, 0]}, False),
        ({"loss.rate": 0.1}, False),
        ({"time.end": 0.2}, False),
        ({"initial.type": "shell"}, False),
    ],
)
def test_only_the_plasma_of_a_summary_is_drawn_over_it(keys, is_drawn, tmp_path):
    parakin.run(parakin.load_case("gmm-ocp", CHEAP | keys), tmp_path)
    assert ("against-md.png" in md_figures(view_run(tmp_path), tmp_path)) == is_drawn
