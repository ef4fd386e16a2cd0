"""Values from outside this code."""

import numpy as np
import pytest
from helpers import case

import parakin

# The integral of (vz - d)^2 f from moment_kinetics (Barnes, Omotani, Hardman and contributors; MIT licence),
# test/fokker_planck_time_evolution_highres_expected.jl, at intervals of 0.035355339.
MOMENT_KINETICS = [0.375000, 0.515201, 0.632084, 0.731714]
MAXWELL_MOLECULES = {"coefficient": 1 / 24, "exponent": 0}


@pytest.mark.parametrize(("scheme", "bound"), [({}, 6e-4), ({"form": "gradient", "order": 8}, 5e-5)])
def test_coulomb_relaxation_matches_moment_kinetics(scheme, bound):
    d = 0.1 * np.sqrt(2)

    def ring(x, y, z):
        return np.exp(-((z - d) ** 2 + (np.hypot(x, y) - np.sqrt(2)) ** 2) / 0.5)

    tables = case(48, 10, kernel={"coefficient": 4}, scheme=scheme, time={"tolerance": 1e-5 if scheme else 1e-4})
    v = (np.arange(48) - 24) * 10 / 48
    mass = ring(*np.ix_(v, v, v)).sum() * (10 / 48) ** 3
    with parakin.Simulation(tables, start=lambda *v: 1.5 * ring(*v) / mass) as simulation:
        for k, expected in enumerate(MOMENT_KINETICS):
            simulation.advance(k * 0.035355339)
            found = simulation.integrate((simulation.velocities[2] - d) ** 2 * simulation.f)
            assert found == pytest.approx(expected, rel=bound)


def bkw(time, x, y, z):
    k, square = 1 - np.exp(-time / 6), x**2 + y**2 + z**2
    return (2 * np.pi * k) ** -1.5 * np.exp(-square / (2 * k)) * ((5 * k - 3) / (2 * k) + (1 - k) * square / (2 * k**2))


def fitted_order(grids, errors):
    return -np.polyfit(np.log(grids), np.log(errors), 1)[0]


@pytest.mark.parametrize(("form", "order"), [("log", 2), *(("gradient", order) for order in (2, 4, 6, 8))])
def test_the_operator_converges_to_the_rate_of_bkw_at_its_order(form, order):
    # The higher the order, the finer the grid on which its leading term dominates.
    grids, errors = (
        {2: [48, 56, 64] if form == "log" else [96, 108, 120], 4: [64, 72, 80], 6: [96, 108, 120], 8: [128, 144, 160]}[
            order
        ],
        [],
    )
    for points in grids:
        tables = case(points, 13, "bkw", MAXWELL_MOLECULES, scheme={"form": form, "order": order})
        with parakin.Simulation(tables, start=lambda *v: bkw(7, *v)) as simulation:
            exact = bkw(7 + 1e-20j, *simulation.velocities).imag / 1e-20
            errors.append(simulation.integrate(abs(simulation.rate() - exact)))
    assert fitted_order(grids, errors) == pytest.approx(order, abs=0.3)


def errors_against_bkw(form, order, grids, tolerance, span=2.0):
    """From t = 6. By 8, f has covered half its distance to the Maxwellian."""
    errors, tables = [], {"scheme": {"form": form, "order": order}, "time": {"tolerance": tolerance}}
    for points in grids:
        with parakin.Simulation(case(points, 13, "bkw", MAXWELL_MOLECULES, **tables), start=lambda *v: bkw(6, *v)) as s:
            s.advance(span)
            errors.append(s.integrate(abs(s.f - bkw(6 + span, *s.velocities))))
    return errors


@pytest.mark.parametrize(
    ("form", "order", "grids", "tolerance"),
    [("log", 2, [32, 40, 48], 1e-5), ("gradient", 2, [32, 40, 48], 1e-5), ("gradient", 4, [36, 42, 48], 1e-7)],
)
def test_order_of_convergence_to_bkw(form, order, grids, tolerance):
    assert fitted_order(grids, errors_against_bkw(form, order, grids, tolerance)) == pytest.approx(order, abs=0.3)


@pytest.mark.long
@pytest.mark.timeout(1200)
@pytest.mark.parametrize(("order", "grids", "tolerance"), [(6, [100, 120], 1e-9), (8, [128, 144], 1e-11)])
def test_high_orders_of_convergence_to_bkw(order, grids, tolerance):
    errors = errors_against_bkw("gradient", order, grids, tolerance, span=0.25)
    assert fitted_order(grids, errors) == pytest.approx(order, abs=0.3)


def test_anisotropy_decays_exponentially_for_maxwell_molecules():
    start = {"type": "beams", "temperature": 1.0, "mach": 1.2}
    tables = case(32, 12, start, MAXWELL_MOLECULES, scheme={"form": "gradient", "order": 8}, time={"tolerance": 1e-5})
    with parakin.Simulation(tables) as simulation:
        before = simulation.diagnostics()
        simulation.advance(0.5)
        after = simulation.diagnostics()
    left = (after["temperature_z"] - after["temperature_x"]) / (before["temperature_z"] - before["temperature_x"])
    assert left == pytest.approx(np.exp(-12 / 24 * 0.5), rel=1e-4)


def isotropisation_error(ratio, points, scheme):
    t_par, a = 3 / (2 * ratio + 1), ratio - 1
    shape = np.arctan(np.sqrt(a)) / np.sqrt(a) if a > 0 else np.arctanh(np.sqrt(-a)) / np.sqrt(-a)
    expected = -a * t_par / (np.sqrt(np.pi) * t_par**1.5 * a**2) * (-3 + (a + 3) * shape)
    start = {"type": "bimaxwellian", "temperature": 1.0, "anisotropy": ratio}
    with parakin.Simulation(case(points, 16, start, {"coulomb_log": 6}, scheme=scheme)) as simulation:
        return abs(simulation.integrate(simulation.velocities[0] ** 2 * simulation.rate()) / expected - 1)


@pytest.mark.parametrize("ratio", [2.0, 0.5])
@pytest.mark.parametrize(("scheme", "bound"), [({}, 5e-4), ({"form": "gradient", "order": 8}, 5e-5)])
def test_isotropisation_rate_of_the_nrl_formulary(ratio, scheme, bound):
    assert isotropisation_error(ratio, 55, scheme) < bound


def test_order_8_holds_under_the_coulomb_singularity():
    grids = [48, 64, 80]
    assert fitted_order(grids, [isotropisation_error(1.5, n, {"form": "gradient", "order": 8}) for n in grids]) > 7


@pytest.mark.long
@pytest.mark.parametrize("name", ["gmm", "rm"])
def test_the_papers_cases_conserve_and_raise_entropy(name, tmp_path):
    result = parakin.run(parakin.load_case(name, {"grid.points": 32, "grid.length": 5.6}), tmp_path)
    columns = parakin.open_run(tmp_path).diagnostics
    assert result.time == columns["time"][-1] == 2
    for invariant in ("mass", "momentum_x", "momentum_y", "momentum_z", "energy"):
        assert np.ptp(columns[invariant]) < 1e-13
    assert (np.diff(columns["entropy"]) > 0).all()
    assert columns["min_f"].min() > -1e-6


def test_shipped_kernels_follow_an_independent_md_run():
    """<vx^4> of GMM in a LAMMPS run of 10^6 particles. With no onset, ocp-paper and Landau both run ahead at first."""
    times, md = (0, 0.5, 1, 1.5, 2), np.array([0.0357, 0.0391, 0.0449, 0.0496, 0.0534])
    gap, centre = {}, {}
    for kernel in ("ocp-fast", "ocp-paper", None):
        tables = case(32, 4.4, "gmm", kernel, scheme={"form": "gradient", "order": 8}, time={"tolerance": 1e-3})
        with parakin.Simulation(tables) as s:
            moments = [s.advance(time) or s.integrate(s.velocities[0] ** 4 * s.f) for time in times]
            gap[kernel], centre[kernel] = abs(moments / md - 1).max(), s.f[16, 16, 16]
    assert gap["ocp-fast"] < 0.025 < gap[None]
    # That moment cannot tell ocp-paper from Landau. But it has no diffusion at v = 0, so it leaves a hole there.
    assert gap["ocp-paper"] < 0.08
    assert centre["ocp-paper"] < 0.65 * min(centre[None], centre["ocp-fast"])


@pytest.mark.parametrize("name", ["gmm", "rm", "maxwellian", "bimaxwellian", "uniform", "shell", "ring", "beams"])
def test_built_in_starts_have_unit_mass_and_the_papers_energy(name):
    with parakin.Simulation(case(48, 4.8, name)) as simulation:
        row = simulation.diagnostics()
    assert row["mass"] == pytest.approx(1, abs=1e-14)
    assert 2 * row["energy"] == pytest.approx(0.433, rel=0.012 if name == "uniform" else 0.004)
