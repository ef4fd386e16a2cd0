"""Long runs end at the Maxwellian, and stay there."""

import itertools

import numpy as np
import pytest
from helpers import case, cli, distance_from_maxwellian

import parakin

STARTS = ["gmm", "rm", "maxwellian", "bimaxwellian", "uniform", "shell", "ring", "beams", "bkw"]
ORDERS = ["log", 2, 4, 6, 8]
QUICK = [("uniform", "log"), ("gmm", 2), ("bimaxwellian", 8)]


def scheme(order):
    return {} if order == "log" else {"form": "gradient", "order": order}


def check_relaxation(tables, times=(1000, 2000, 4000, 10000)):
    with parakin.Simulation(tables) as simulation:
        rows = [simulation.diagnostics()]
        for time in times:
            simulation.advance(time)
            rows.append(simulation.diagnostics())
            assert distance_from_maxwellian(simulation) < 1e-5
    for name in ("mass", "momentum_x", "momentum_y", "momentum_z", "energy"):
        assert np.ptp([row[name] for row in rows]) < 1e-13


@pytest.mark.parametrize(
    ("start", "order"),
    [pytest.param(*pair, marks=[pytest.mark.long] * (pair not in QUICK)) for pair in itertools.product(STARTS, ORDERS)],
)
def test_every_start_at_every_order_on_a_coarse_grid(start, order):
    check_relaxation(case(20, 5, {"type": start, "temperature": 0.433 / 3}, scheme=scheme(order)))


@pytest.mark.long
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    ("points", "length", "method"), [(20, 5, "chebyshev"), (24, 5, "adaptive"), (33, 8, "adaptive")]
)
def test_other_grids_and_the_other_method(points, length, method, order):
    check_relaxation(case(points, length, "gmm", scheme=scheme(order), time={"method": method}), times=(1500, 2000))


def test_the_papers_own_scheme_keeps_its_checkerboard():
    """Central differences conserve each sublattice's mass, and with Euler steps parakin adds nothing to them."""
    with parakin.Simulation(case(14, 4, "maxwellian")) as simulation:
        start = simulation.f * (1 + 0.1 * (-1) ** np.arange(14))
    for time, kept in (({"method": "euler", "step": 0.05}, 1), ({}, np.exp(-0.2 * 5))):
        with parakin.Simulation(case(14, 4, time=time), start=start) as simulation:
            simulation.advance(5.0)
            left = (simulation.f @ (-1) ** np.arange(14)).sum() / (start @ (-1) ** np.arange(14)).sum()
        assert left == pytest.approx(kept, rel=1e-12 if kept == 1 else 0.1)


@pytest.mark.parametrize("method", ["adaptive", "chebyshev"])
def test_a_run_that_dips_deep_ends_with_status_1_and_a_remedy(method, tmp_path, capsys, monkeypatch):
    """An operator of the wrong sign stands for any cause of a blow-up."""
    monkeypatch.setattr("parakin.kernels.landau.Landau._profiles", lambda _, u: np.array([-0.03 / u]))
    keys = "grid.points=16", "grid.length=4", "kernel.type=landau", "scheme.form=gradient", f"time.method={method}"
    assert cli("run", "beams", "-o", tmp_path, "--set", *keys, "time.end=50", "output.every=50") == 1
    errors = capsys.readouterr().err
    assert "the negative mass is growing" in errors
    assert "went unstable" in errors and "grid.points" in errors.splitlines()[-1]
    assert parakin.open_run(tmp_path).diagnostics["negative_mass"].max() <= 0.25
