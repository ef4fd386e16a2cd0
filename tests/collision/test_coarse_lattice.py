"""Coefficients from a coarse lattice, against direct sums and against f's own grid."""

import fine_problems
import numpy as np
import pytest
from helpers import case, rate_of, relative, solved
from hypothesis import given
from hypothesis import strategies as st

import parakin
from parakin.collision.direct import omega


def l1(found, expected):
    return abs(found - expected).sum() / abs(expected).sum()


def with_ratio(tables, ratio):
    return tables | {"scheme": tables.get("scheme", {}) | {"coarsening": ratio}}


def direct_rate_at(node, f, spacing, kernel):
    """The log form's D . p at one node, from sums over all other nodes."""
    v = spacing * (np.indices(f.shape).reshape(3, -1).T - len(f) // 2)
    gradient = np.stack(np.gradient(np.log(f + 1e-16 * f.max()), spacing), axis=-1).reshape(-1, 3)
    w = np.pad(f[1:-1, 1:-1, 1:-1], 1).ravel()
    rate = 0.0
    for axis, sign in np.ndindex(3, 2):
        here = np.ravel_multi_index(np.add(node, (1 - 2 * sign) * np.eye(3, dtype=int)[axis]), f.shape)
        others = (w > 1e-9 * w.max()) & (np.arange(len(w)) != here)
        rows = omega(kernel, v[here], v[others])[:, axis]
        flux = w[here] * spacing**3 * np.einsum("n,nb,nb", w[others], rows, gradient[here] - gradient[others])
        rate += (1 - 2 * sign) * flux / (2 * spacing)
    return rate


@pytest.mark.parametrize(("kernel", "bound"), [(None, 2e-4), ("ocp-landau", 2e-3)])
def test_the_rate_from_a_coarse_lattice_is_near_the_direct_sum(kernel, bound):
    start = {"type": "bimaxwellian", "anisotropy": 1.5, "drift": [0.1, 0, 0]}
    tables = case(45, 3.8, start, kernel, scheme={"coarsening": 2, "mobility_cap": 0})
    with parakin.Simulation(tables) as simulation:
        rate, f, exact = simulation.rate(), simulation.f, simulation._solver.kernel.in_own_units
    for node in [(22, 22, 22), (27, 19, 24), (15, 22, 29)]:
        assert abs(rate[node] - direct_rate_at(node, f, 3.8 / 45, exact)) < bound * abs(rate).max()


@pytest.mark.parametrize("scheme", [{}, {"form": "gradient", "order": 8}])
def test_the_error_falls_as_a_high_power_of_the_ratio(scheme):
    tables = case(54, 3.6, scheme=scheme)
    rates = {}
    for ratio in (1, 2, 4):
        with parakin.Simulation(with_ratio(tables, ratio)) as simulation:
            rates[ratio] = simulation.rate()
    assert 0 < l1(rates[2], rates[1]) < min(2e-3, l1(rates[4], rates[1]) / 2**5)


SCHEMES = st.sampled_from([{}, {"form": "gradient", "order": 2}, {"form": "gradient", "order": 8}])


@given(points=st.integers(16, 25), ratio=st.integers(2, 4), scheme=SCHEMES, seed=st.integers(0, 99))
def test_any_f_keeps_its_invariants_on_any_lattice(points, ratio, scheme, seed):
    v = np.ix_(*[(np.arange(points) - points // 2) * 3 / points] * 3)
    f = np.random.default_rng(seed).uniform(0.5, 1.5, (points,) * 3) * fine_problems.gaussian(*v, 0.2, 0.3)
    rate = rate_of(f, case(points, 3, scheme=scheme | {"coarsening": ratio}))
    for invariant in (1, *v, sum(along**2 for along in v)):
        assert abs((invariant * rate).sum()) < 1e-13 * abs(rate).sum()


@pytest.mark.parametrize("kernel", [None, "ocp-fast"])
@pytest.mark.parametrize("scheme", [{"floor": 1e-30, "mobility_cap": 0}, {"form": "gradient", "order": 4}])
def test_a_maxwellian_is_an_equilibrium_on_a_lattice_that_is_far_too_coarse(kernel, scheme):
    rates = []
    for start in ({"type": "maxwellian"}, {"type": "bimaxwellian"}):
        tables = case(21, 4.2, start | {"drift": [0.1, 0, -0.2]}, kernel, scheme=scheme | {"coarsening": 4})
        with parakin.Simulation(tables) as simulation:
            rates.append(abs(simulation.rate()).max())
    assert rates[0] < 1e-12 * rates[1]


@pytest.mark.parametrize(
    ("problem", "bound"), [(fine_problems.learned, 3e-4), (fine_problems.pair, 1e-4), (fine_problems.line, 1e-4)]
)
def test_a_run_on_a_coarse_lattice_ends_near_that_on_the_full_grid(problem, bound):
    ends = {}
    for ratio in (1, 2):
        with parakin.Simulation(problem(ratio)) as simulation:
            views = simulation.species.values() or [simulation]
            starts = [view.f.copy() for view in views]
            simulation.advance(simulation.case.time.end)
            ends[ratio] = [view.f for view in views]
            assert simulation.diagnostics()["coarsening"] == ratio
    errors = [l1(coarse, full) for coarse, full in zip(ends[2], ends[1], strict=True)]
    assert 0 < max(errors) < min(bound, 0.02 * l1(starts[0], ends[1][0]))


@pytest.mark.parametrize(("method", "step"), [("euler", 1e-3), ("implicit", 1e-2), ("chebyshev", 1e-2)])
def test_every_method_takes_a_coarse_lattice_only_if_it_is_asked_to(method, step):
    tables = case(32, 3.8, "bimaxwellian", time={"method": method, "step": step, "end": 0.02})
    full = solved(tables)
    assert np.array_equal(full, solved(with_ratio(tables, 1)))
    assert 0 < relative(solved(with_ratio(tables, 2)), full) < 3e-4
