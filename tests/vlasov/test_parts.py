"""Each part of the splitting, against its exact solution."""

from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI

from parakin.parallel.cut import Cut
from parakin.parallel.moments import Moments
from parakin.parallel.phase_space import PhaseSpace
from parakin.plasma.box import Box
from parakin.plasma.growth import fitted_growth
from parakin.plasma.space import Space
from parakin.vlasov.acceleration import Acceleration
from parakin.vlasov.field import field_of, gauss_error
from parakin.vlasov.streaming import Streaming

SEEDS = st.integers(0, 2**32)


@contextmanager
def line_of(space, box, threads=1):
    with PhaseSpace(Cut([box], space, 1), MPI.COMM_SELF, threads) as phase_space:
        yield phase_space.line


def streamed(f, duration, keeps_signs=False, threads=1):
    """On a line of length 1, with velocities -2 to 2."""
    with line_of(Space(cells=len(f), length=1), Box.cube(5, 5), threads) as line:
        Streaming(line, keeps_signs)(f, duration, out := line.zeros())
        return out


@pytest.mark.parametrize("cells_passed", [0.3, 1.45, 100.2])
def test_streaming_is_of_seventh_order_with_its_limiter_on(cells_passed):
    def error(cells):
        x, vx, time = np.arange(cells)[:, None] / cells, np.arange(-2, 3), cells_passed / cells
        start, exact = (np.exp(np.sin(2 * np.pi * (x - vx * t)))[..., None, None] * np.ones((5, 5)) for t in (0, time))
        return abs(streamed(start, time) - exact).max()

    assert np.log2(error(32) / error(64)) > 7.5  # of one step, so the order and one


@given(st.integers(1, 20), st.floats(0, 3), SEEDS, st.integers(1, 2))
def test_streaming_keeps_each_velocitys_particles_and_their_signs(cells, duration, seed, threads):
    f = np.random.default_rng(seed).random((cells, 5, 5, 5)) ** 8
    later = streamed(f, duration, keeps_signs=True, threads=threads)
    assert abs(later.sum(axis=0) - f.sum(axis=0)).max() < 1e-14
    assert later.min() > -1e-16


@pytest.mark.parametrize("cells_passed", [0.05, 0.45, 0.9])
def test_a_square_wave_does_not_ring(cells_passed):
    f = np.repeat([1.0, 0.125], 20)[:, None, None, None] * np.ones((5, 5, 5))
    for _ in range(20):
        f = streamed(f, cells_passed / 40)
    assert abs(f - np.roll(f, 1, axis=0)).sum(axis=0).max() < 2 * 0.875 + 1e-12


def test_the_field_of_a_density_wave():
    space = Space(cells=9, length=4 * np.pi)
    density = 2 + 0.1 * np.cos(space.positions)
    assert field_of(density, space) == pytest.approx(0.1 * np.sin(space.positions), abs=1e-15)
    assert gauss_error(0.08 * np.sin(space.positions), density, space) == pytest.approx(0.02)


@given(st.floats(-1.5, 1.5), st.integers(30, 35))
def test_a_shift_moves_two_beams_and_changes_their_moments_exactly(gain, points):
    def beams(shift):
        return lambda x, y, z: np.exp(-(y**2 + z**2) / 2) * sum(np.exp(-((x - shift - u) ** 2) / 2) for u in (-1, 1.5))

    with line_of(Space(cells=1), Box.cube(points, 16)) as line:
        f = line.velocity.evaluate(beams(0))[None]
        before = Moments.of(line, f)
        Acceleration(line.velocity)(f[0], before.flow[0, 0], before.temperatures[0, 0], gain)
        after = Moments.of(line, f)
        assert abs(f[0] - line.velocity.evaluate(beams(gain))).max() < 3e-4
    assert after.density == pytest.approx(before.density, 1e-14)
    assert after.flow == pytest.approx(before.flow + np.array([gain, 0, 0]), abs=1e-14)
    assert after.temperatures == pytest.approx(before.temperatures, 1e-13)


@given(st.integers(4, 11), SEEDS)
def test_moments_are_the_plain_sums(points, seed):
    f = np.random.default_rng(seed).random((3, points, points, points)) ** 4
    with line_of(Space(cells=3), Box.cube(points, points / 2)) as line:
        found, v = Moments.of(line, f), np.array(np.meshgrid(*line.velocity.nodes, indexing="ij"))
    for n, cell in enumerate(f):
        flow = (v * cell).sum(axis=(1, 2, 3)) / cell.sum()
        c = v - flow[:, None, None, None]
        assert (found.density[n], *found.flow[n]) == pytest.approx((cell.sum() / 8, *flow))
        assert found.temperatures[n] == pytest.approx((c**2 * cell).sum(axis=(1, 2, 3)) / cell.sum())
        assert found.heat_flux[n] == pytest.approx((c[0] * (c**2).sum(axis=0) * cell).sum() / 16, abs=1e-10)


def test_the_fitted_rates_of_known_signals():
    t = np.linspace(0, 40, 801)
    damped = fitted_growth(t, (np.exp(-0.1 * t) * np.cos(1.3 * t)) ** 2 + 1e-30)
    assert damped[:2] == pytest.approx((-0.1, 1.3), 1e-4)
    assert fitted_growth(t, np.tanh(1e-5 * np.exp(0.4 * t)) ** 2)[:2] == pytest.approx((0.4, 0), 2e-3)
    assert fitted_growth(t, np.ones_like(t)) is None
