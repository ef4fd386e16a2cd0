"""What a user is told of a kernel's limits and faults, and what its figure shows."""

import math

import numpy as np
import pytest
from helpers import case

import parakin
from parakin.kernels.file import read_kernel
from parakin.plots.kernel import kernel_figure


def bell(v):
    return np.exp(-(v**2) / 8)


def only_for_arrays(u):
    values = 1 / u
    values[u > 4] = np.nan
    return values


@pytest.fixture
def write(tmp_path):
    return lambda **functions: parakin.write_kernel(tmp_path / "mine.h5", overwrite=True, **functions)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda u: u / math.sinh(u**2), "raises OverflowError at 26.7; .* lower reach"),
        (lambda u: 1 / 0 / u, "raises ZeroDivisionError"),
        (only_for_arrays, "is nan at 4"),
    ],
)
def test_an_arithmetic_exception_is_named(function, message, write):
    with pytest.raises(parakin.InputError, match=message):
        write(isotropic=function)


@pytest.mark.parametrize(
    ("others", "is_warned"),
    [({}, True), ({"g2": [(0, 1, 1)]}, True), ({"g2": [(bell, 1, 1)]}, False), ({"isotropic": 0.1}, False)],
)
def test_a_kernel_that_changes_no_speed_is_named(others, is_warned, write, caplog):
    kernel = write(g1=[(bell, 1, 1)], **others)
    parakin.plan(case(24, 6.0, "bimaxwellian", kernel))
    assert ("no particle changes its speed" in caplog.text) == is_warned


@pytest.mark.long
def test_under_g1_alone_only_the_edge_of_the_box_changes_the_energy(write, caplog):
    kernel = write(g1=[(bell, 0.2, bell)])
    initial = {"type": "bimaxwellian", "temperature": 0.6, "anisotropy": 1.5}

    def heating(length):
        with parakin.Simulation(case(32, length, initial, kernel, scheme={"form": "gradient", "order": 4})) as run:
            return abs(run.integrate(run.rate() * sum(v**2 for v in run.velocities)))

    assert heating(9.0) > 1e-9
    assert heating(18.0) < 1e-14
    assert "no particle changes its speed" in caplog.text


@pytest.mark.parametrize("function", [lambda u: 0.3 / (u * (1 + u**2 / 4)), lambda u: 0.3 / u, lambda u: bell(u) / u])
def test_an_isotropic_kernel_is_drawn_as_its_function(function, write):
    (axes,) = kernel_figure(read_kernel(write(isotropic=function))).axes
    u, drawn = axes.lines[0].get_data()
    assert u[0] < 0.1 and u[-1] > 10
    assert drawn == pytest.approx(function(u), rel=1e-6)
    low, high = axes.get_ylim()
    assert 1e-9 * high < low < function(3.0)
