"""Training across couplings recovers the transport of particles that collide in pairs, with omega = C |u| P."""

import numpy as np
import pytest
from helpers import cli

import parakin
from parakin.kernels.file import read_kernel
from parakin.learning.two_times import autocorrelation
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


def test_training_across_couplings_recovers_diffusion_and_viscosity(data, tmp_path):
    result = parakin.train(data, tmp_path / "k.h5", couplings=True, pairs=20000, frames=10, iterations=40)
    assert result.couplings == (1, 3) and "couplings from 1 to 3" in str(result) and not read_kernel(result.path).onset
    for coupling, coefficient in COEFFICIENTS.items():
        kernels = {"file": str(result.path)}, {"type": "landau", "coefficient": coefficient, "exponent": -1}
        found, true = (parakin.transport({"kernel": kernel, "md": {"coupling": coupling}}) for kernel in kernels)
        assert (found.diffusion, found.viscosity) == pytest.approx((true.diffusion, true.viscosity), rel=0.12)


def test_the_autocorrelation_of_brownian_particles(tmp_path):
    rng, frames = np.random.default_rng(1), []
    v = rng.normal(size=(20000, 3))
    for time in np.arange(25) * 0.25:
        frames.append((time, v))
        v = np.exp(-0.25 / 3) * v + np.sqrt(-np.expm1(-0.5 / 3)) * rng.normal(size=v.shape)
    write_trajectory(tmp_path / "md.h5", frames, {})
    found = autocorrelation(open_trajectory(tmp_path / "md.h5"), 4)
    assert found.values == pytest.approx(np.exp(-found.lags / 3), abs=0.01)
    assert found.lags[-1] == 5 and found.integral() == pytest.approx(3, rel=0.03)


def test_data_that_cannot_give_a_range_are_refused(data, tmp_path, capsys):
    short, quick = relax(tmp_path / "short.h5", 3.0, end=1), ("--couplings", "--pairs", 200, "--frames", 2)
    for inputs, message in [
        (data[:1], "a coupling near 1"),
        ([*data, "--tied"], "tied does not apply"),
        ([short, data[0]], "run for longer"),
    ]:
        assert cli("train", *inputs, "-o", tmp_path / "k.h5", *quick) == 2
        assert message in capsys.readouterr().err and not (tmp_path / "k.h5").exists()
