"""Turning the planes of a box, whatever its counts, spacings and centre."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parakin.plasma.box import Axis, Box
from parakin.terms.plane_modes import PlaneModes, axes_across


def random_box(rng, reach, spacing):
    """Each end of each axis is at least `reach` from zero, and each spacing is at most `spacing`."""
    axes = []
    for own in spacing / rng.choice([1, 1, 1.3, 2], 3):
        below, above = int(reach / own) + rng.integers(1, 4, 2)
        axes.append(Axis(float(own), int(-below), int(below + above + 1)))
    return Box(tuple(axes))


def nodes_across(box, axis):
    return np.ix_(*(box.axes[k].nodes for k in axes_across(axis)))


def turned(box, axis, planes, angle):
    """The planes at phi + angle. Of the remainder, only the symmetric part is kept."""
    return PlaneModes(box, axis).operator(lambda m: np.exp(1j * m * angle), 1.0, 0.0).on_planes(planes)


@given(seed=st.integers(0, 10**6), axis=st.integers(0, 2), angle=st.floats(-20, 20))
def test_a_gaussian_turns_by_any_angle(seed, axis, angle):
    rng = np.random.default_rng(seed)
    box = random_box(rng, reach=8, spacing=0.45)
    x, y = nodes_across(box, axis)
    centre = rng.uniform(-1, 1, 2)

    def gaussian(x, y):
        return np.exp(-((x - centre[0]) ** 2) / 2 - (y - centre[1]) ** 2 / 1.6)

    expected = gaussian(np.cos(angle) * x - np.sin(angle) * y, np.sin(angle) * x + np.cos(angle) * y)
    assert abs(turned(box, axis, gaussian(x, y)[None], angle)[0] - expected).max() < 1e-5


@given(seed=st.integers(0, 10**6), axis=st.integers(0, 2), angle=st.floats(-20, 20))
def test_even_noise_keeps_its_particles_and_energy_and_turns_its_momentum(seed, axis, angle):
    rng = np.random.default_rng(seed)
    box = random_box(rng, reach=rng.uniform(2, 8), spacing=0.6)
    x, y = nodes_across(box, axis)
    before = rng.random((2, x.size, y.size))
    after = turned(box, axis, before, angle)
    for weight, factor in ((1, 1), (x**2 + y**2, 1), (x + 1j * y, np.exp(-1j * angle))):
        expected = factor * (weight * before).sum(axis=(1, 2))
        scale = abs(weight * before).sum()
        assert (weight * after).sum(axis=(1, 2)) == pytest.approx(expected, abs=1e-13 * scale)


@given(seed=st.integers(0, 10**6), first=st.floats(-4, 4), second=st.floats(-4, 4))
def test_two_turns_are_one_by_the_sum_of_their_angles(seed, first, second):
    """So nothing builds up over many steps."""
    rng = np.random.default_rng(seed)
    box = random_box(rng, reach=5, spacing=0.6)
    noise = rng.random((1, *box.shape[:2]))
    at_once = turned(box, 2, noise, first + second)
    assert abs(turned(box, 2, turned(box, 2, noise, first), second) - at_once).max() < 1e-11 * abs(at_once).max()
