"""The operator on boxes that are no cubes."""

import numpy as np
import pytest
from helpers import operator_of, relative

import parakin
from parakin.case.problem import Problem
from parakin.collision.direct import direct_rate
from parakin.collision.singularity import shell_weights

LOG = {"mobility_cap": 0}


def on_box(spacing, limits, scheme, kernel=None):
    return {"grid": {"spacing": spacing, "box": limits}, "kernel": kernel or {"type": "landau"}, "scheme": scheme}


def gradient(order, **keys):
    return {"form": "gradient", "order": order, **keys}


@pytest.mark.parametrize(
    ("scheme", "kernel"), [(LOG, None), (gradient(6), None), pytest.param(LOG, {"file": "ocp"}, marks=pytest.mark.long)]
)
def test_off_centre_and_with_unequal_counts_it_equals_the_direct_sum(scheme, kernel, monkeypatch):
    monkeypatch.setattr(Problem, "stops_when_lost", False)  # f fills this box, so that its edges count
    tables = on_box(0.25, [[5, 7.5], [-1, 1.75], [-12, -8.75]], scheme, kernel)
    x, y, z = np.ix_(*(np.linspace(-1, 1, count) for count in (11, 12, 14)))
    noise = np.random.default_rng(0).uniform(0.5, 1.5, (11, 12, 14))
    f = noise * np.exp(-3 * (x - 0.2) ** 2 - 2 * y**2 - 4 * (z + 0.1) ** 2)
    with parakin.Simulation(tables, start=f) as simulation:
        operator = operator_of(simulation)
        shells = shell_weights(-3.0) if operator.scheme.order >= 6 else ()
        own_kernel = simulation._solver.kernel.in_own_units
        expected = direct_rate(
            f, operator.domain.box, own_kernel, operator.scheme, shells=shells, collision_rate=operator.collision_rate
        )
        assert relative(simulation.rate(), expected) < 1e-11


def two_clumps(vx, vy, vz):
    return np.exp(-((vx - 0.7) ** 2 + vy**2 + (vz - 20.4) ** 2) / 2) + np.exp(
        -((vx + 0.5) ** 2 + (vy - 0.6) ** 2 + (vz - 20) ** 2) / 1.6
    )


def rate_on(spacing, scheme, start=two_clumps):
    with parakin.Simulation(on_box(spacing, [[-7.2, 7.2], [-7.2, 7.2], [13.2, 27.6]], scheme), start=start) as own:
        rate = own.rate()
        vx, vy, vz = own.velocities
        for invariant in (1, vx, vy, vz - 20, vx**2 + vy**2 + (vz - 20) ** 2):
            assert abs(own.integrate(invariant * rate)) < 1e-12 * own.integrate(abs(own.f))
        return rate


@pytest.mark.parametrize("refinements", [(2, 1, 1), (1, 1, 3), pytest.param((1, 2, 3), marks=pytest.mark.long)])
@pytest.mark.parametrize(("scheme", "bound"), [(gradient(8), 4e-3), (LOG, 0.3)])
def test_a_finer_axis_brings_the_rate_nearer_to_that_of_a_fine_cube(refinements, scheme, bound):
    truth = rate_on(0.2, gradient(8))[::2, ::2, ::2]
    x, y, z = refinements
    error = relative(rate_on([0.4 / own for own in refinements], scheme)[::x, ::y, ::z], truth)
    assert error < bound
    assert error < relative(rate_on(0.4, scheme), truth)


def test_a_finer_axis_takes_a_coarse_lattice_too():
    exact = rate_on([0.1, 0.2, 0.2], gradient(8))
    assert 1e-7 < relative(rate_on([0.1, 0.2, 0.2], gradient(8, coarsening=2)), exact) < 2e-3


@pytest.mark.parametrize("scheme", [gradient(8), LOG])
def test_a_maxwellian_stays_as_it_is_on_a_finer_axis(scheme):
    def maxwellian(vx, vy, vz):
        return np.exp(-((vx - 0.3) ** 2 + vy**2 + (vz - 20.2) ** 2) / 1.2)

    spacing = [0.2, 0.6, 0.6]
    assert abs(rate_on(spacing, scheme, maxwellian)).max() < 1e-12 * abs(rate_on(spacing, scheme)).max()
