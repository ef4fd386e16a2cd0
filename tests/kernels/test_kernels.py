import h5py
import numpy as np
import pytest
from helpers import TEMPERATURE, case, write_random_kernel
from scipy.stats import multivariate_t

import parakin
from parakin.collision.direct import omega
from parakin.kernels.compression import expand
from parakin.kernels.file import read_kernel
from parakin.kernels.landau import Landau
from parakin.plots.kernel import averages


def rate(tables, tolerance):
    tables["kernel"]["tolerance"] = tolerance
    with parakin.Simulation(tables) as simulation:
        return simulation.rate()


@pytest.mark.long
@pytest.mark.parametrize("start", ["gmm", "rm"])
def test_default_compression_is_cheap_and_within_its_tolerance(start):
    exact, compressed = (rate(case(16, 2.6, start, "ocp-paper"), tolerance) for tolerance in (0, 1e-3))
    assert 0 < np.linalg.norm(compressed - exact) < 1e-3 * np.linalg.norm(exact)
    assert parakin.plan("gmm").transforms <= 200


def expanded_omega(expansion, v, others):
    """sigma P + tau s s^T / |u|^2, summed term by term."""
    u, s = v - others, np.cross(v - others, v + others)
    distance, a, b = (np.linalg.norm(x, axis=1) for x in (u, v, others))
    dyads = {name: np.einsum("na,nb,n->nab", x, x, distance**-2) for name, x in (("u", u), ("s", s))}
    tensors = {"sigma": np.eye(3) - dyads["u"], "tau": dyads["s"]}
    return sum(
        np.einsum("pqk,pn,qn,kn->n", t.weights, t.radial(a), t.radial(b), t.profiles(distance))[:, None, None]
        * tensors[t.name]
        for t in expansion.terms
    )


@pytest.mark.long
def test_compression_is_nearly_positive_and_follows_the_tolerance():
    """On random pairs from the heavy-tailed Maxwellian that the error is stated for, against the direct tensor."""
    kernel, ranks = read_kernel("ocp-paper"), []
    # Much of the error lies in the tails, so the pairs are drawn from a hotter plasma, and weighted.
    plasma, hotter = (multivariate_t(shape=n * 16 / 13 * TEMPERATURE * np.eye(3), df=13, seed=0) for n in (1, 2.5))
    v, others = pairs = hotter.rvs((2, 100_000))
    weight = np.sqrt((plasma.pdf(pairs) / hotter.pdf(pairs)).prod(axis=0))[:, None, None]
    exact = weight * omega(kernel, v, others)
    for tolerance in (1e-2, 2e-4):
        expansion = expand(kernel, tolerance, TEMPERATURE)
        compressed = weight * expanded_omega(expansion, v, others)
        error = np.linalg.norm(compressed - exact) / np.linalg.norm(exact)
        negative = np.linalg.norm(np.minimum(np.linalg.eigvalsh(compressed), 0)) / np.linalg.norm(exact)
        # The figures that a run prints come from a coarse quadrature; they may overstate, but not understate.
        assert error < tolerance and 0.4 * expansion.error < error < 1.1 * expansion.error
        assert 0 < negative < min(0.2 * error, 1.1 * expansion.indefiniteness)
        ranks.append(expansion.rank)
    assert ranks[0] < ranks[1] < 30


@pytest.mark.parametrize("method", ["chebyshev", "adaptive"])
def test_ocp_fast_is_exact_cheap_and_fits_a_workstation(method):
    keys = {"kernel.file": "ocp-fast", "grid.points": 256, "time.method": method}
    plan = parakin.plan(parakin.load_case("gmm", keys), 2)
    assert plan.compression_error == 0
    assert plan.transforms <= 78
    assert plan.memory < 16 * 2**30


@pytest.mark.parametrize("name", ["ocp-paper", "ocp-fast"])
def test_shipped_kernels_are_tame_where_there_are_no_data(name):
    bulk = np.random.default_rng(0).normal(0, np.sqrt(TEMPERATURE), (4000, 3))
    diffusion = [np.trace(omega(read_kernel(name), np.array([v, 0, 0]), bulk).mean(0)) for v in (0.5, 2, 4, 7)]
    assert max(diffusion[1:]) < 1.5 * diffusion[0]


def test_tables_mean_cubic_splines_that_stay_constant_past_the_end(tmp_path):
    with h5py.File(write_random_kernel(tmp_path / "k.h5", ["g1"]), "a") as file:
        file["g1/L"][0], file["g1/M"][0], file["g1/N"][0] = 1 + file["u"][:] ** 3, file["speed"][:] ** 2, 3
    g0, g1, g2 = read_kernel(tmp_path / "k.h5").squares(np.array([0.7, 9]), np.array([0.3, 9]), np.array([1.1, 1]))
    assert g1 == pytest.approx([(1.343 * 3 * (0.09 + 1.21)) ** 2, (65 * 3 * (6.25 + 1)) ** 2])
    assert not g0.any() and not g2.any()


def replace(name, values):
    def change(file):
        del file[name]
        file[name] = values

    return change


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda file: file.attrs.modify("version", 4), "version 4.*upgrade"),
        (lambda file: file.attrs.modify("format", "other"), "not a kernel"),
        (lambda file: file.pop("g1/N"), "g1/N' is missing"),
        (lambda file: [file.pop(name) for name in ("g0", "g1", "g2")], "none of the groups"),
        (lambda file: file.attrs.update(onset_time=-1, onset_power=1), "onset_time"),
        (replace("g0/L", np.full((1, 7), np.nan)), "NaN"),
        (replace("g0/L", np.ones((1, 6))), "L should be"),
        (replace("g0/L", np.ones((99, 7))), "1 to 8 modes"),
        (replace("g0/L", [["a"] * 7]), "real numbers"),
        (replace("g0/L", h5py.ExternalLink("other.h5", "L")), "missing"),
        (replace("u", np.linspace(4, 0, 7)), "start at 0 and increase"),
    ],
)
def test_a_damaged_kernel_is_named(damage, message, tmp_path):
    with h5py.File(write_random_kernel(tmp_path / "k.h5"), "a") as file:
        damage(file)
    with pytest.raises(parakin.InputError, match=f"k.h5.*{message}"):
        read_kernel(tmp_path / "k.h5")


def test_a_kernel_cut_short_is_named(tmp_path, random_kernel):
    (tmp_path / "k.h5").write_bytes(random_kernel.read_bytes()[:3000])
    with pytest.raises(parakin.InputError, match=r"k\.h5: damaged"):
        read_kernel(tmp_path / "k.h5")


def test_averages_of_landau_are_isotropic():
    u = np.array([0.5, 2.0])
    g0, g1, g2, along_r, along_s = averages(Landau(0.3), u, np.array([1.0]))[..., 0]
    assert along_r == pytest.approx(0.3 / u) and along_s == pytest.approx(0.3 / u)
    assert g0 == pytest.approx(0.3 / u) and not g1.any() and not g2.any()
