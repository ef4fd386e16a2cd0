"""The operator against the direct sum, and its structural properties."""

import itertools

import h5py
import numpy as np
import pytest
from helpers import case, rate_of, relative, write_random_kernel
from hypothesis import given
from hypothesis import strategies as st

import parakin
from parakin.case.kernel import case_kernel
from parakin.collision.direct import direct_rate

UNCAPPED = {"mobility_cap": 0}
SCHEMES = [UNCAPPED, *({"form": "gradient", "order": order} for order in (2, 4, 6, 8))]


def lumpy(points, seed=0):
    """Positive, with a drift and no symmetry."""
    x, y, z = np.ix_(*[np.linspace(-1, 1, points)] * 3)
    noise = np.random.default_rng(seed).uniform(0.5, 1.5, (points,) * 3)
    return noise * np.exp(-3 * (x - 0.2) ** 2 - 2 * y**2 - 4 * (z + 0.1) ** 2)


def against_direct_sum(tables, **options):
    loaded = parakin.load_case(tables)
    f, scheme = lumpy(loaded.grid.points), loaded.scheme
    expected = direct_rate(
        f, loaded.grid, case_kernel(loaded), form=scheme.form, order=scheme.order, floor=1e-16 * f.max()
    )
    return relative(rate_of(f, tables, **options), expected)


@pytest.mark.parametrize(("points", "exponent"), [(4, -3), (7, -3), (8, -2.5), (9, 0), (8, 1)])
def test_landau_equals_the_direct_sum(points, exponent):
    assert against_direct_sum(case(points, 3, kernel={"exponent": exponent}, scheme=UNCAPPED)) < 1e-12


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_equals_the_direct_sum(scheme, random_kernel):
    tables = case(11, 4, kernel=random_kernel, scheme=scheme)
    tables["kernel"]["tolerance"] = 0
    assert against_direct_sum(tables, threads=1 + scheme.get("order", 0) % 3) < 1e-12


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


def test_an_isotropic_start_stays_isotropic_to_second_order():
    def cubic_harmonic(points):
        with parakin.Simulation(case(points, 4.4, {"type": "shell", "thickness": 0.4}, "ocp-paper")) as simulation:
            x, y, z = simulation.velocities
            return abs(simulation.integrate((x**4 + y**4 + z**4 - 0.6 * (x**2 + y**2 + z**2) ** 2) * simulation.rate()))

    assert np.log(cubic_harmonic(30) / cubic_harmonic(45)) / np.log(1.5) == pytest.approx(2, abs=0.3)


def test_a_kernel_of_zero_changes_nothing(tmp_path):
    with h5py.File(write_random_kernel(tmp_path / "k.h5"), "a") as file:
        for name in ("g0", "g1", "g2"):
            file[f"{name}/L"][...] = 0
    with parakin.Simulation(case(8, 4, kernel=tmp_path / "k.h5")) as simulation:
        before = simulation.f.copy()
        simulation.advance(1.0)
        assert np.array_equal(simulation.f, before)
