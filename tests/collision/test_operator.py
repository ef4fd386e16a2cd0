"""The operator against the direct sum, and its structural properties."""

import itertools

import numpy as np
import pytest
from helpers import case, lookup, operator_of, rate_of, relative, write_random_kernel
from hypothesis import given
from hypothesis import strategies as st

import parakin
from parakin.collision.coefficients import Coefficients, blend
from parakin.collision.direct import direct_rate
from parakin.collision.singularity import shell_weights
from parakin.kernels.coupled import Coupled
from parakin.kernels.landau import Landau

UNCAPPED = {"mobility_cap": 0}
SCHEMES = [UNCAPPED, *({"form": "gradient", "order": order} for order in (2, 4, 6, 8))]


def lumpy(points, seed=0):
    """Positive, with a drift and no symmetry."""
    x, y, z = np.ix_(*[np.linspace(-1, 1, points)] * 3)
    noise = np.random.default_rng(seed).uniform(0.5, 1.5, (points,) * 3)
    return noise * np.exp(-3 * (x - 0.2) ** 2 - 2 * y**2 - 4 * (z + 0.1) ** 2)


def against_direct_sum(tables, f=None, **options):
    loaded = parakin.load_case(tables)
    f, scheme = lumpy(loaded.grid.points) if f is None else f, loaded.discretisation
    with parakin.Simulation(tables, start=lookup(f, loaded.grid.length), **options) as simulation:
        found, pace = simulation.rate(), operator_of(simulation).collision_rate
        kernel = simulation._solver.kernel.in_own_units
    weighs = isinstance(kernel, Landau | Coupled) and scheme.order >= 6
    shells = shell_weights(getattr(kernel, "exponent", -3.0)) if weighs else ()
    return relative(found, direct_rate(f, loaded.grid.box, kernel, scheme, shells=shells, collision_rate=pace))


def test_the_default_scheme_with_its_cap_equals_the_direct_sum():
    f, tables = lumpy(9) ** 12 * (lumpy(9, 1) > 0.02), case(9, 3)
    assert relative(rate_of(f, tables), rate_of(f, case(9, 3, scheme=UNCAPPED))) > 1e-7
    assert against_direct_sum(tables, f) < 1e-12


@pytest.mark.parametrize(("order", "exponent"), [(6, -3), (8, -2.2)])
def test_landau_with_weights_on_the_nearest_pairs_equals_the_direct_sum(order, exponent):
    tables = case(12, 3, kernel={"exponent": exponent}, scheme={"form": "gradient", "order": order})
    assert against_direct_sum(tables) < 1e-12


@pytest.mark.parametrize("scheme", [UNCAPPED, {"form": "gradient", "order": 6}])
def test_the_kernel_for_any_coupling_equals_the_direct_sum(scheme):
    assert against_direct_sum(case(10, 3, kernel="ocp", scheme=scheme)) < 1e-12


def test_the_weights_for_coulomb_are_those_of_an_independent_lattice_sum_and_a_smooth_kernel_needs_none():
    assert shell_weights(-3.0) == pytest.approx([0.65192645, 1.15166233, 1.02292488, 1.11426279, 0.96445458], rel=1e-5)
    assert shell_weights(0.0) == pytest.approx(np.ones(5), abs=1e-6)
    assert min(shell_weights(exponent).min() for exponent in np.linspace(-3, 1, 9)) > 0.6


@pytest.mark.parametrize("order", [2, 8])
@pytest.mark.parametrize(("length", "bound"), [(9.0, 1e-12), (5.4, 2e-5)])
def test_seven_transforms_give_what_thirteen_do_in_a_box_that_holds_f(order, length, bound, monkeypatch):
    start = {"type": "beams", "mach": 1.2, "drift": [0.1, 0, -0.05]}
    tables, rates = case(33, length, start, scheme={"form": "gradient", "order": order}), {}
    for _ in range(2):
        with parakin.Simulation(tables) as simulation:
            rates[simulation._solver.time_scheme.transforms] = simulation.rate()
            assert parakin.plan(tables).transforms == simulation._solver.time_scheme.transforms
        monkeypatch.setattr("parakin.collision.drag._HELD_BY_THE_BOX", 0)
    assert relative(rates[7], rates[13]) < bound


@given(seed=st.integers(0, 10**6), points=st.integers(10, 19), scheme=st.sampled_from([{}, *SCHEMES]))
def test_the_correction_keeps_the_invariants_under_the_coefficients_of_other_distributions(seed, points, scheme):
    f = lumpy(points, seed)
    with parakin.Simulation(case(points, 4, scheme=scheme), start=lookup(f, 4)) as simulation:
        operator, rate, (x, y, z) = operator_of(simulation), np.zeros_like(f), simulation.velocities
        found = [Coefficients(f.shape) for _ in range(3)]
        for power, coefficients in enumerate(found, 1):
            operator.evaluate(np.ascontiguousarray(lumpy(points, seed + power).T ** power), coefficients, rate)
        operator.apply(f, blend(found, [1.5, -1, 0.5]), rate)
    for invariant in (1, x, y, z, x**2 + y**2 + z**2):
        assert abs((invariant * rate).sum()) < 1e-13 * abs(invariant * rate).sum()


@pytest.mark.parametrize("scheme", [{}, SCHEMES[1], SCHEMES[4]])
def test_applying_a_blend_of_its_own_coefficients_gives_the_whole_operator(scheme):
    """On a grid of several tiles, and on three threads."""
    with parakin.Simulation(case(37, 6, "ring", scheme=scheme), threads=3) as simulation:
        f, operator = simulation.f.copy(), operator_of(simulation)
        coefficients, rate = Coefficients(f.shape), np.zeros_like(f)
        operator.evaluate(f, coefficients, rate)
        operator.apply(f, blend([coefficients] * 3, [3, -3, 1]), rate)
    assert relative(rate, rate_of(f, case(37, 6, scheme=scheme))) < 1e-12
    assert relative(rate, rate.transpose(1, 0, 2)) < 1e-12


@pytest.mark.parametrize(("points", "exponent"), [(4, -3), (7, -3), (8, -2.5), (9, 0), (8, 1)])
def test_landau_equals_the_direct_sum(points, exponent):
    assert against_direct_sum(case(points, 3, kernel={"exponent": exponent}, scheme=UNCAPPED)) < 1e-12


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_equals_the_direct_sum(scheme, random_kernel):
    tables = case(11, 4, kernel=random_kernel, scheme=scheme)
    tables["kernel"]["tolerance"] = 0
    assert against_direct_sum(tables, threads=1 + scheme.get("order", 0) % 3) < 1e-12


@pytest.mark.parametrize("scheme", [SCHEMES[1], SCHEMES[2]])
def test_the_gradient_form_equals_the_direct_sum_on_an_even_grid(scheme):
    """The start is narrow enough for its end planes to be left out, in part or in full."""
    assert against_direct_sum(case(12, 4, scheme=scheme), lumpy(12) ** 4) < 1e-12


@pytest.mark.parametrize("drift", [0, -0.04, -0.1, 0.3])
def test_a_maxwellian_is_at_rest_wherever_it_lies_between_the_nodes_of_an_even_grid(drift):
    start = {"type": "maxwellian", "drift": [drift, drift / 2, drift]}
    with parakin.Simulation(case(20, 5, start, scheme={"form": "gradient", "order": 4})) as simulation:
        assert abs(simulation.rate()).max() < 1e-13 * simulation.f.max()


@pytest.mark.parametrize("names", [["g0"], ["g1"], ["g2"]])
def test_each_encoder_alone_equals_the_direct_sum(names, tmp_path):
    tables = case(7, 4, kernel=write_random_kernel(tmp_path / "k.h5", names, modes=2), scheme=UNCAPPED)
    tables["kernel"]["tolerance"] = 0
    assert against_direct_sum(tables) < 1e-12


@pytest.mark.parametrize("name", ["ocp-paper", "ocp-fast"])
def test_shipped_kernels_equal_the_direct_sum(name):
    tables = case(8, 3, scheme=UNCAPPED) | {"kernel": {"file": name, "tolerance": 0}}
    assert against_direct_sum(tables) < 1e-12


@given(seed=st.integers(0, 10**6), points=st.integers(10, 16), scheme=st.sampled_from([{}, *SCHEMES]))
def test_any_f_keeps_its_invariants_and_the_log_form_makes_entropy(seed, points, scheme):
    f = lumpy(points, seed) ** 4 - 1e-4
    rate = rate_of(f, case(points, 4, kernel="ocp-fast", scheme=scheme))
    x, y, z = np.ix_(*[(np.arange(points) - points // 2) * 4 / points] * 3)
    for invariant in (1, x, y, z, x**2 + y**2 + z**2):
        assert abs((invariant * rate).sum()) < 1e-13 * abs(invariant * rate).sum()
    if "form" not in scheme:
        assert -(rate * np.log(np.maximum(f, 0) + 1e-16 * f.max())).sum() > 0


@pytest.mark.parametrize("scheme", [{}, {"form": "gradient", "order": 4}, {"form": "gradient", "order": 6}])
@pytest.mark.parametrize("points", [10, 11])
def test_commutes_with_reversing_and_permuting_axes(points, scheme):
    f, tables = lumpy(points), case(points, 4, kernel="ocp-fast", scheme=scheme)
    rate = rate_of(f, tables)
    moves = [lambda a, axis=axis: np.flip(a, axis) for axis in range(3)]
    moves += [lambda a, axes=axes: a.transpose(axes) for axes in itertools.permutations(range(3))]
    for move in moves:
        assert relative(rate_of(move(f), tables), move(rate)) < 1e-12


def test_commutes_with_whole_cell_shifts():
    x, y, z = np.ix_(*[np.arange(24) - 12] * 3)
    f = np.exp(-(x**2 + 1.5 * y**2 + 1.2 * z**2) / 1.8) * (1.1 + np.sin(x + 2 * z))
    tables, shift = case(24, 8, kernel="ocp-paper"), lambda a: np.roll(a, (2, -1, 3), (0, 1, 2))
    assert relative(rate_of(shift(f), tables), shift(rate_of(f, tables))) < 1e-11


@pytest.mark.parametrize("kernel", [None, "ocp-paper"])
@pytest.mark.parametrize("floor", [1e-16, 1e-10])
def test_a_drifting_maxwellian_stays_put(kernel, floor):
    start = {"type": "maxwellian", "drift": [0.3, -0.2, 0.1]}
    with parakin.Simulation(case(20, 7, start, kernel, scheme={"floor": floor})) as simulation:
        before = simulation.f.copy()
        simulation.advance(1.0)
        # The floor spread over the box, or the round-off of the transforms, which varies with FFTW's plans.
        assert relative(simulation.f, before) < max(floor * 7**3, 1e-12)


@pytest.mark.parametrize("kernel", [None, "ocp-fast"])
@pytest.mark.parametrize("order", [2, 4, 6, 8])
@pytest.mark.parametrize(("points", "length"), [(20, 5), (25, 7), (14, 2.5)])
def test_a_maxwellian_is_an_equilibrium_of_the_gradient_form_on_any_grid(points, length, order, kernel):
    start = {"type": "maxwellian", "drift": [0.2, -0.1, 0.05]}
    with parakin.Simulation(case(points, length, start, kernel, scheme={"form": "gradient", "order": order})) as s:
        before = s.f.copy()
        assert abs(s.rate()).max() < 1e-12 * before.max()
        s.advance(100.0)
        assert relative(s.f, before) < 1e-12


def test_a_box_too_small_for_the_final_maxwellian_does_not_disturb_the_start():
    """Two cold beams stay far from the edge at first, though their Maxwellian has 1% of its peak there."""
    start, ends = {"type": "beams", "mach": 6.0, "temperature": 1.0}, []
    for points in (48, 80):
        tables = case(points, points * 0.16, start, {"coefficient": 0.3}, scheme={"form": "gradient", "order": 6})
        with parakin.Simulation(tables) as simulation:
            simulation.advance(0.05)
            ends.append(simulation.f[(slice(points // 2 - 24, points // 2 + 24),) * 3].copy())
    assert relative(*ends) < 1e-4


@pytest.mark.long
def test_an_isotropic_start_stays_isotropic_to_second_order():
    def cubic_harmonic(points):
        with parakin.Simulation(case(points, 4.4, {"type": "shell", "thickness": 0.4}, "ocp-paper")) as simulation:
            x, y, z = simulation.velocities
            return abs(simulation.integrate((x**4 + y**4 + z**4 - 0.6 * (x**2 + y**2 + z**2) ** 2) * simulation.rate()))

    assert np.log(cubic_harmonic(30) / cubic_harmonic(45)) / np.log(1.5) == pytest.approx(2, abs=0.3)
