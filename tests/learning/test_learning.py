"""Training recovers a known kernel from particles drawn from its own solutions."""

import h5py
import numpy as np
import pytest
from helpers import TEMPERATURE, case, cli

import parakin
from parakin.kernels.file import read_kernel
from parakin.learning.probes import Gaussians, PaperFive
from parakin.learning.weak_form import Bins, observe
from parakin.md.sampling import sample_cells, sample_shape
from parakin.storage.trajectory import open_trajectory, write_trajectory

FINE = {"scheme": {"form": "gradient", "order": 6}, "time": {"tolerance": 1e-3}}


def synthetic(path, start, kernel):
    rng = np.random.default_rng(0)
    with parakin.Simulation(case(36, 3.8, start, **FINE) | {"kernel": kernel}) as simulation:

        def frames():
            for time in (0, 0.25, 0.5, 0.8, 1.2, 1.6):
                simulation.advance(time)
                yield time, sample_cells(simulation.f.__getitem__, [simulation.case.grid.nodes] * 3, 200_000, rng)

        write_trajectory(path, frames(), {})
    return path


@pytest.fixture(scope="module")
def landau_data(tmp_path_factory):
    kernel = {"type": "landau", "coefficient": 0.05, "onset": {"time": 0.4, "power": 1.3}}
    return synthetic(tmp_path_factory.mktemp("data") / "landau.h5", "ring", kernel)


def weak_rates(probes, start, kernel, folder):
    """d<psi>/dt from sampled pairs, and from the solver."""
    tables, bins = case(36, 4.4, start, kernel, **FINE), Bins(TEMPERATURE)
    with parakin.Simulation(tables) as simulation:
        nodes = np.stack(np.broadcast_arrays(*simulation.velocities), -1).reshape(-1, 3)
        solver = simulation.rate().ravel() @ probes(nodes)[0] * simulation.case.grid.spacing**3
        particles = sample_shape(simulation.case.initial, 500_000, np.random.default_rng(0))
    write_trajectory(folder / "one.h5", [(0, particles)], {})
    seen = observe(
        open_trajectory(folder / "one.h5"), [0], probes, bins, 500_000, np.random.default_rng(0), lambda: None
    )
    cubes = np.array(read_kernel(kernel).squares(*np.ix_(bins.u, bins.speed, bins.speed)))
    cubes = np.einsum(
        "lk,gkij->glij", bins.u_projection * bins.u, bins.speed_projection @ cubes @ bins.speed_projection.T
    )
    return np.einsum("gtn,gn->gt", seen.design[:, 0], cubes[(slice(None), *bins.nodes)]), solver


def test_the_weak_form_agrees_with_the_solver_and_sees_g1(tmp_path):
    by_term, solver = weak_rates(Gaussians(TEMPERATURE), "ring", "ocp-paper", tmp_path)
    assert by_term.sum(0) @ solver == pytest.approx(solver @ solver, rel=0.015)  # the bias
    assert np.linalg.norm(by_term.sum(0) - solver) < 0.05 * np.linalg.norm(solver)  # with the sampling noise
    assert np.linalg.norm(by_term[1]) > 0.1 * np.linalg.norm(solver)


def test_the_papers_test_functions_agree_too_but_cannot_see_g1(tmp_path):
    by_term, solver = weak_rates(PaperFive(TEMPERATURE), "shell", "ocp-paper", tmp_path)
    assert by_term.sum(0) == pytest.approx(solver, rel=0.05)
    assert abs(by_term[1]).max() < 1e-4 * abs(solver).max()


@pytest.mark.long
def test_training_recovers_the_action_of_a_known_kernel(tmp_path):
    known = {"file": "ocp-fast", "onset": False}
    data = [synthetic(tmp_path / f"{start}.h5", start, known) for start in ("shell", "beams", "ring")]
    options = {"terms": {"g0": 1, "g1": 1, "g2": 1}, "tied": True, "smoothing": 1e-5, "iterations": 300}
    result = parakin.train(data[:2], tmp_path / "k.h5", held_out=data[2:], pairs=200_000, **options)
    assert max(result.held_out_errors.values()) < 0.1

    rates = []
    for kernel in (known, {"file": str(tmp_path / "k.h5")}):
        with parakin.Simulation(case(32, 4, {"type": "ring", "thickness": 0.5}, **FINE) | {"kernel": kernel}) as s:
            rates.append(s.rate())
    assert np.linalg.norm(rates[1] - rates[0]) < 0.12 * np.linalg.norm(rates[0])


@pytest.mark.long
def test_the_landau_baseline_recovers_its_coefficient_and_onset(landau_data, tmp_path):
    result = parakin.train([landau_data], tmp_path / "k.h5", landau=True, onset=True, pairs=200_000)
    assert result.coefficient == pytest.approx(0.05, rel=0.1)
    assert (result.onset.time, result.onset.power) == pytest.approx((0.4, 1.3), rel=0.2)
    assert parakin.plan(case(8, 4, kernel=tmp_path / "k.h5")).transforms == 13


def test_the_default_is_the_papers_model_and_a_seed_repeats_it(landau_data, tmp_path):
    tables = []
    for n, seed in enumerate((3, 3, 4)):
        quick = "--pairs", 2000, "--frames", 2, "--iterations", 9, "--seed", seed
        assert cli("train", landau_data, "-o", tmp_path / f"{n}.h5", *quick) == 0
        with h5py.File(tmp_path / f"{n}.h5") as file:
            tables.append(file["g1/L"][:])
            assert "g0" not in file and len(file["g2/N"]) == 4
            shapes = [file[f"networks/of_u.weights.{layer}"].shape[1:] for layer in range(6)]
            assert shapes == [(1, 10), *[(10, 10)] * 4, (10, 1)]
    assert np.array_equal(tables[0], tables[1]) and not np.allclose(tables[0], tables[2])


@pytest.mark.parametrize(
    "options", [["--terms", "g3=1"], ["--terms", "g0=99"], ["--layers", "0"], ["--held-out", "none.h5"]]
)
def test_bad_options_are_refused(options, landau_data, tmp_path):
    assert cli("train", landau_data, "-o", tmp_path / "k.h5", *options) == 2
    assert not list(tmp_path.iterdir())
