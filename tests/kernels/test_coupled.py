"""A kernel for a range of couplings: its structure, its scaling, and its ends."""

import math
import shutil

import h5py
import numpy as np
import pytest
from helpers import case, cli, history, last_f, relative, solved
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import parakin
from parakin.convolution.free_space import FreeSpace
from parakin.kernels.base import projected_square
from parakin.kernels.coupling import between, coupling_of
from parakin.kernels.file import find_kernel, read_kernel
from parakin.kernels.pace import collision_rate
from parakin.plots.transport import fitted_diffusion

OCP = read_kernel("ocp")
ORDER_4 = {"form": "gradient", "order": 4}
decades = st.floats(-2.5, 2.5).map(lambda power: 10**power)


def pairs(temperature, spread=3.0):
    v, w = np.random.default_rng(0).normal(0, spread * math.sqrt(temperature), (2, 400, 3))
    return tuple(np.linalg.norm(x, axis=1) for x in (v - w, v, w))


@given(decades, decades)
def test_the_transforms_get_the_kernel_exactly_and_it_is_positive_semi_definite(density, temperature):
    (u, a, b), expansion = pairs(temperature), OCP.exact().at(density, temperature)
    sigma, tau = (
        np.einsum("pqk,kn,pn,qn->n", term.weights, term.profiles(u), term.radial(a), term.radial(b))
        for term in expansion.terms
    )
    g0, _, g2 = OCP.at(density, temperature).squares(u, a, b)
    assert sigma == pytest.approx(g0 + g2 * projected_square(u, a, b), rel=1e-9) and tau == pytest.approx(-g2)
    assert g0.min() > 0 and g2.min() >= 0
    assert 13 * expansion.rank <= 78 and not expansion.error


@pytest.mark.parametrize("coupling", [0.2, 0.5, 1.4, 5, 50])
def test_it_is_smooth_and_its_tails_are_no_stronger_than_a_few_times_its_bulk(coupling):
    kernel, speed = OCP.at(1, 1 / (3 * coupling)), (3 * coupling) ** -0.5
    u, partner = np.linspace(0.3, 30, 298)[:, None], np.array([0.0, 1, 2, 3])
    sigma = u * kernel.sigma_and_tau(speed * u, speed * np.hypot(u, partner), speed * partner)[0]
    assert abs(np.diff(np.log(sigma), 2, axis=0)).max() < 0.1**2 / 0.5**2  # no band narrower than half a thermal speed
    assert sigma.max() < 10 * sigma[15, 1]


def test_it_joins_landau_with_the_classical_logarithm_and_stays_tame_at_strong_coupling():
    for coupling in (0.002, 0.1):
        (u, a, b), logarithm = pairs(1 / (3 * coupling)), math.log(coupling**-1.5 / math.sqrt(3))
        g0, _, g2 = OCP.at(1, 1 / (3 * coupling)).squares(u, a, b)
        assert g0 == pytest.approx(logarithm / 6 / u) and g2 == pytest.approx(0, abs=1e-15)
    assert collision_rate(OCP.exact(), 1, 1 / 300) == pytest.approx(collision_rate(OCP.exact(), 1, 1 / 15))


@pytest.mark.parametrize("coupling", [0.25, *(pytest.param(g, marks=pytest.mark.long) for g in (0.1, 0.5, 1, 2.3, 5))])
def test_self_diffusion_follows_the_published_fit(coupling):
    found = parakin.transport({"kernel": {"file": "ocp"}, "md": {"coupling": coupling}})
    assert found.diffusion == pytest.approx(fitted_diffusion(coupling), rel=0.1)


@pytest.mark.parametrize(
    ("coupling", "words"), [(0.5, None), (5, None), (8, "keeps its last"), (0.2, "blend"), (0.05, "is Landau")]
)
def test_past_its_range_it_warns(coupling, words, caplog):
    tables = case(14, 14 / math.sqrt(3 * coupling), "maxwellian", "ocp", md={"coupling": coupling})
    for space in ({}, {"space": {"cells": 2}}):
        caplog.clear()
        solved(tables | space, 0.01)
        assert ("trained from 0.5 to 5" in caplog.text) == bool(words) and (words or "") in caplog.text


def test_another_density_at_the_same_coupling_is_the_same_plasma_in_other_units():
    def run(density):
        speed, start = density ** (1 / 6), {"type": "ring", "mass": density, "temperature": 0.2 * density ** (1 / 3)}
        return solved(case(14, 4.5 * speed, start, "ocp", scheme=ORDER_4), 3 / density**0.5) * speed**3 / density

    assert relative(run(64.0), run(1.0)) < 1e-10


def test_each_cell_has_its_own_coupling_and_no_spectra_of_its_own(monkeypatch, caplog):
    starts = [
        {"type": "bimaxwellian", "anisotropy": 1.5, "mass": mass, "temperature": temperature, "drift": [drift, 0, 0]}
        for mass, temperature, drift in [(1, 0.12, 0), (0.3, 0.3, 0.2), (300, 0.2, -0.1)]
    ]
    cells, rates = [], []
    for start in starts:
        with parakin.Simulation(case(16, 6, start, "ocp", scheme=ORDER_4)) as simulation:
            cells.append(simulation.f), rates.append(simulation.rate())
    tables, made, spectra = case(16, 6, "maxwellian", "ocp", scheme=ORDER_4), [], FreeSpace.spectra
    monkeypatch.setattr(FreeSpace, "spectra", lambda *arguments: made.append(1) or spectra(*arguments))
    caplog.clear()
    with parakin.Collisions(tables) as collisions:
        collisions.rate(cells[0])
        once, alone = len(made), collisions.rate(cells)
    assert len(made) == once and "the coupling is 11" in caplog.text
    with parakin.Simulation(tables | {"space": {"cells": 3}}, start=np.array(cells)) as simulation:
        for found in (alone, simulation.rate()):
            assert max(map(relative, found, rates)) < 1e-11


@pytest.mark.parametrize("space", [{}, {"space": {"cells": 4, "length": 9}}])
def test_a_run_conserves_and_resumes_in_the_middle_of_its_onset(space, tmp_path):
    start = {"type": "bimaxwellian", "anisotropy": 1.5, "temperature": 0.1} | (
        {"wave": {"amplitude": 0.2}} if space else {}
    )
    tables = case(14, 3.8, start, "ocp", scheme=ORDER_4, time={"end": 1, "step": 0.25}, output={"every": 0.5}) | space
    result = parakin.run(tables, tmp_path / "whole")
    assert max(result.drift["mass"], result.drift["energy"]) < 1e-13
    parakin.run(parakin.load_case(tables, {"time.end": 0.5}), tmp_path / "cut")
    parakin.run(tables, tmp_path / "cut", resume=True)
    assert relative(last_f(tmp_path / "cut"), last_f(tmp_path / "whole")) < 1e-12
    assert parakin.plan(tables).transforms <= 78


def test_the_entropy_never_falls_in_the_log_form_while_the_onset_rings():
    with parakin.Simulation(case(16, 3.3, {"type": "beams", "temperature": 1 / 15}, "ocp")) as simulation:
        assert np.diff(history(simulation, 8)["entropy"]).min() > 0


@given(decades, decades, st.floats(1e-6, 30))
def test_the_onset_is_integrated_and_inverted_exactly(density, temperature, age):
    onset, time = OCP.at(density, temperature).onset, age / math.sqrt(density)
    corners = [t for t in onset.times / math.sqrt(density) if t < time]
    row = between(onset.couplings, np.ones_like(onset.times), onset.factors, coupling_of(density, temperature))
    integral, _ = quad(lambda t: np.interp(t * math.sqrt(density), onset.times, row), 0, time, points=corners)
    assert onset.collision_time(time) == pytest.approx(integral, rel=1e-9)
    assert onset.physical_time(onset.collision_time(time)) == pytest.approx(time, rel=1e-9)


def test_the_onset_overshoots_and_can_be_replaced():
    age = OCP.at(1, 1 / 6.9).onset.collision_time
    assert [(age(t + 0.01) - age(t)) / 0.01 for t in (0, 1.5, 20)] == pytest.approx([0, 1.35, 1], abs=0.15)
    off, late = (
        solved(case(12, 4, "ring", scheme=ORDER_4) | {"kernel": {"file": "ocp", "onset": onset}}, time)
        for onset, time in ((False, math.exp(-1)), ({"time": 1}, 1))
    )
    assert relative(late, off) < 1e-9


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("g0", lambda values: -values, "negative"),
        ("g0", lambda values: np.triu(values), "symmetric"),
        ("g2", lambda values: values[1:], "have shapes"),
        ("couplings", lambda values: values[::-1], "increase"),
        ("powers", lambda values: values + 1, "'powers' must count up"),
        ("onset_factors", lambda values: 2 * values, "end at 1"),
    ],
)
def test_a_damaged_file_is_refused(name, change, message, tmp_path):
    with h5py.File(path := shutil.copy(find_kernel("ocp"), tmp_path), "a") as file:
        file[name] = change(file.pop(name)[...])
    with pytest.raises(parakin.InputError, match=message):
        read_kernel(path)


@pytest.mark.long
def test_plot_draws_the_kernel_and_its_transport(tmp_path):
    assert cli("plot", "ocp", "-o", tmp_path) == 0
    assert {path.name for path in tmp_path.iterdir()} == {"ocp.png", "ocp-transport.png"}


def test_a_start_on_one_node_has_a_coupling(caplog):
    f = solved(case(9, 4, {"type": "maxwellian", "temperature": 1e-6}, "ocp"), 0.01)
    assert np.isfinite(f).all() and "trained from 0.5 to 5" in caplog.text


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_start_on_one_node_has_the_least_temperature_of_its_grid(tmp_path, caplog):
    least = (4 / 9 / 4) ** 2
    f = np.zeros((9, 9, 9))
    f[4, 4, 4] = (9 / 4) ** 3
    np.save(tmp_path / "start.npy", f)
    tables = case(9, 4, {"type": "file", "file": str(tmp_path / "start.npy")}, "ocp")
    assert parakin.transport(tables).temperature == pytest.approx(least)

    caplog.clear()
    driven = tables | {"loss": {"rate": 1.0}, "time": {"method": "euler", "step": 1e-6}}
    with parakin.Simulation(driven) as simulation:
        simulation.step(1e-6)
    assert caplog.text.count(f"the coupling is {1 / (3 * least):.3g},") == 2  # at the start, and after the step
