"""Training across couplings recovers the transport of particles that collide in pairs, with omega = C |u| P."""

import numpy as np
import pytest
from helpers import cli
from scipy.integrate import quad

import parakin
from parakin.kernels.file import read_kernel
from parakin.learning.two_times import Autocorrelation, autocorrelation
from parakin.storage.trajectory import open_trajectory, write_trajectory

COEFFICIENTS = {1.0: 0.075, 3.0: 0.1}  # by coupling


def collide(v, strength, rng):
    """Pair the particles at random, and turn each relative velocity by the angle that diffusion would."""
    first, second = rng.permutation(len(v)).reshape(2, -1)
    u = v[first] - v[second]
    speed, across = np.linalg.norm(u, axis=1, keepdims=True), np.cross(u, rng.normal(size=u.shape))
    cosine, across = np.exp(-8 * strength / speed), across / np.linalg.norm(across, axis=1, keepdims=True)
    change = ((cosine - 1) * u + np.sqrt(1 - cosine**2) * speed * across) / 2
    v[first] += change
    v[second] -= change


def relax(path, coupling, end=10):
    rng = np.random.default_rng(0)
    v = rng.normal(size=(20000, 3)) * np.sqrt(np.array([0.4, 0.4, 2.2]) / (3 * coupling))

    def frames():
        for time in np.arange(0, end + 0.1, 0.5):
            yield time, v
            for _ in range(4):
                collide(v, COEFFICIENTS[coupling] * 0.5 / 4, rng)

    write_trajectory(path, frames(), {"coupling": coupling})
    return path


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return [relax(tmp_path_factory.mktemp("pairs") / "md.h5", coupling) for coupling in COEFFICIENTS]


@pytest.mark.long
def test_training_across_couplings_recovers_diffusion_and_viscosity(data, tmp_path):
    result = parakin.train(data, tmp_path / "k.h5", couplings=True, pairs=20000, frames=10, iterations=40)
    assert result.couplings == (1, 3) and "couplings from 1 to 3" in str(result) and not read_kernel(result.path).onset
    for coupling, coefficient in COEFFICIENTS.items():
        kernels = {"file": str(result.path)}, {"type": "landau", "coefficient": coefficient, "exponent": -1}
        found, true = (parakin.transport({"kernel": kernel, "md": {"coupling": coupling}}) for kernel in kernels)
        assert (found.diffusion, found.viscosity) == pytest.approx((true.diffusion, true.viscosity), rel=0.12)


def brownian(path, frames, interval, memory, particles=20000):
    rng, found = np.random.default_rng(1), []
    v, kept = rng.normal(size=(particles, 3)), np.exp(-interval / memory)
    for time in np.arange(frames) * interval:
        found.append((time, v))
        v = kept * v + np.sqrt(1 - kept**2) * rng.normal(size=v.shape)
    write_trajectory(path, found, {})
    return open_trajectory(path)


def test_the_autocorrelation_of_brownian_particles(tmp_path):
    found = autocorrelation(brownian(tmp_path / "md.h5", 25, 0.25, 3), 4)
    assert found.values == pytest.approx(np.exp(-found.lags / 3), abs=0.01)
    assert found.lags[-1] == 5 and found.integral() == pytest.approx(3, rel=0.03)


@pytest.mark.parametrize("memory", [2, 100])
def test_many_frames_serve_a_short_memory_and_a_long_one(tmp_path, memory):
    found = autocorrelation(brownian(tmp_path / "md.h5", 601, 0.5, memory, 4000), 0)
    assert not found.fault and found.integral() == pytest.approx(memory, rel=0.1)


@pytest.mark.parametrize("end", [5, 6, 8, 10])
def test_self_diffusion_does_not_follow_the_ringing_at_the_last_lags(end):
    def ringing(t):
        return np.exp(-t / 4) * (0.85 + 0.15 * np.cos(t))

    lags = np.arange(0, end + 0.1, 0.25)
    assert Autocorrelation(lags, ringing(lags)).integral() == pytest.approx(quad(ringing, 0, 200)[0], rel=0.06)


def test_data_that_cannot_give_a_range_are_refused(data, tmp_path, capsys):
    short, quick = relax(tmp_path / "short.h5", 3.0, end=1), ("--couplings", "--pairs", 200, "--frames", 2)
    hot = brownian(tmp_path / "hot.h5", 3, 1, 1, 100).path
    for inputs, message in [
        (data[:1], "a coupling near 1"),
        ([*data, "--tied"], "tied does not apply"),
        ([short, data[0]], "run for longer"),
        ([*data, "--held-out", hot], "outside the training's 1 to 3"),
    ]:
        assert cli("train", *inputs, "-o", tmp_path / "k.h5", *quick) == 2
        assert message in capsys.readouterr().err and not (tmp_path / "k.h5").exists()
