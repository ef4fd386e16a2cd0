"""`write_kernel`, against the user's own functions, direct sums, quadrature and Landau's kernel."""

import math
import re
import runpy

import h5py
import numpy as np
import pytest
from helpers import ROOT, case, contents, lookup, relative, solved, write_random_kernel
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import dblquad

import parakin
from parakin.collision.direct import direct_rate
from parakin.collision.scheme import Discretisation
from parakin.collision.singularity import shell_weights
from parakin.kernels.base import Kernel
from parakin.kernels.file import checksum, read_kernel
from parakin.kernels.landau import Landau
from parakin.kernels.pace import collision_rate
from parakin.plasma.box import Box
from parakin.plots.kernel import kernel_figure

ORDER_8 = {"form": "gradient", "order": 8}
SPEEDS = np.geomspace(1e-3, 40, 200)
NEEDLE = {"type": "bimaxwellian", "anisotropy": 0.6}


def screened(u):
    return 0.03 * np.exp(-(u**2) / 9) / u


def softened(u):
    return 0.03 / (u * (1 + u**2))


def odd(u):
    return 0.03 * np.exp(-u) / u


def bell(v):
    return np.exp(-(v**2) / 4)


def slope(v):
    return 1 / (2 + v)


@pytest.fixture
def write(tmp_path):
    return lambda **functions: parakin.write_kernel(tmp_path / "mine.h5", overwrite=True, **functions)


@pytest.mark.parametrize(
    "functions",
    [
        {"isotropic": lambda u: 0.03 / u},
        {"g0": [(lambda u: math.sqrt(0.03 / u), lambda v: 0.25, 2)]},
    ],
)
def test_a_power_law_is_landaus_kernel(functions, write):
    kernel = read_kernel(write(**functions))
    assert isinstance(kernel, Landau)
    assert (kernel.coefficient, kernel.exponent) == (pytest.approx(0.03, rel=1e-14), -3)


@given(st.floats(-2.9, 5), st.floats(-2, 2), st.sampled_from([1, 2]))
def test_any_power_times_a_smooth_function_is_kept(tmp_path_factory, power, log_scale, degree):
    def function(u):
        return u**power / (1 + (u / 10**log_scale) ** degree)

    kernel = read_kernel(parakin.write_kernel(tmp_path_factory.mktemp("power") / "mine.h5", isotropic=function))
    assert kernel.squares(SPEEDS, SPEEDS, SPEEDS)[0] == pytest.approx(function(SPEEDS), rel=1e-7)
    if power <= 2.99:
        assert kernel.exponent == pytest.approx(power - 2, abs=2e-5)


@pytest.mark.parametrize(
    "function",
    [
        lambda u: math.exp(-u) / u,
        lambda u: (1 - np.exp(-(u**2))) / u**3,  # round-off swamps it near 0
        lambda u: 1 / np.linalg.norm(u) / (1 + np.linalg.norm(u)),  # it takes an array, and gives one number
        lambda u: 1 / u if u < 3 else math.exp(-((u - 3) ** 4)) / u,
    ],
)
def test_coulombs_law_is_found_however_the_function_is_written(function, write, caplog):
    kernel = read_kernel(write(isotropic=function))
    assert kernel.exponent == -3
    expected = [function(u) for u in SPEEDS.tolist()]
    assert kernel.squares(SPEEDS, SPEEDS, SPEEDS)[0] == pytest.approx(expected, rel=1e-7, abs=1e-9)
    assert not caplog.text


def error_of_isotropisation(function, path, points):
    """That of d<vz^2>/dt in a bi-Maxwellian, which is an integral over the Gaussian of u."""
    along, across = 1.2, 0.9

    def integrand(cosine, u):
        inverse = cosine**2 / along + (1 - cosine**2) / across
        density = math.exp(-(u**2) * inverse / 4) / ((4 * math.pi) ** 1.5 * across * math.sqrt(along))
        return 2 * math.pi * u**4 * cosine**2 * density * function(u) * (1 / along - inverse)

    def start(x, y, z):
        shape = np.exp(-(x**2 + y**2) / (2 * across) - z**2 / (2 * along))
        return shape / ((2 * np.pi) ** 1.5 * across * np.sqrt(along))

    exact, _ = dblquad(integrand, 0, 16, -1, 1, epsabs=1e-15, epsrel=1e-12)
    with parakin.Simulation(case(points, 17, kernel=path, scheme=ORDER_8 | {"coarsening": 1}), start=start) as solver:
        return abs(solver.integrate(solver.velocities[2] ** 2 * solver.rate()) / exact - 1)


@pytest.mark.parametrize(("function", "order"), [(screened, 8), (odd, 5)])
def test_the_order_against_quadrature(function, order, write):
    coarse, fine = (error_of_isotropisation(function, write(isotropic=function), points) for points in (56, 72))
    assert math.log(coarse / fine) / math.log(72 / 56) == pytest.approx(order, abs=0.5)


def test_an_isotropic_kernel_costs_what_landaus_does(write, tmp_path):
    with h5py.File(write_random_kernel(tmp_path / "by-hand.h5", ["g0"], modes=2), "a") as file:
        file["g0/M"][...] = [[1.0], [0.3]]
        file["g0/N"][...] = 0.5
    for scheme in ({}, ORDER_8):
        landau, *own = (
            parakin.plan(case(32, 4, kernel=kernel, scheme=scheme))
            for kernel in (None, write(isotropic=softened), tmp_path / "by-hand.h5")
        )
        assert [plan.transforms for plan in own] == [landau.transforms] * 2 and landau.transforms <= 13


def bulk_of(simulation):
    row = simulation.diagnostics()
    return row["mass"], np.mean([row[f"temperature_{axis}"] for axis in "xyz"])


class Formulas(Kernel):
    """The arguments of write_kernel, with no tables."""

    def __init__(self, functions):
        object.__setattr__(self, "functions", functions)

    def squares(self, u, a, b):
        def at(function, x):
            return function(x) if callable(function) else function

        def square(modes):
            return sum(L(u) * (at(M, a) * at(N, b) + at(N, a) * at(M, b)) for L, M, N in modes) ** 2 + 0 * u

        g0, g1, g2 = (square(self.functions.get(name, ())) for name in ("g0", "g1", "g2"))
        return g0 + at(self.functions.get("isotropic", 0), u), g1, g2


@pytest.mark.parametrize(
    ("functions", "version", "exponent"),
    [
        ({"isotropic": softened}, 3, -3),
        ({"g1": [(bell, slope, bell)], "g2": [(bell, slope, bell)]}, 1, None),
        ({"g0": [(bell, 1, 1)], "g1": [(lambda u: u * bell(u), 1, 2), (np.tanh, slope, slope)]}, 1, None),
        ({"isotropic": screened, "g1": [(bell, 1, 0.1)]}, 3, -3),
        ({"g0": [(lambda u: u**-0.25, slope, bell), (bell, 1, 1)], "g2": [(slope, bell, bell)]}, 3, -2.5),
    ],
)
def test_the_rate_is_the_direct_sum_of_the_functions(functions, version, exponent, write):
    path = write(**functions)
    with h5py.File(path) as file:
        assert file.attrs["version"] == version
    values = np.random.default_rng(0).uniform(0.5, 1, (10, 10, 10))
    tables = case(10, 3, kernel=path, scheme={"form": "gradient", "order": 6})
    tables["kernel"]["tolerance"] = 0
    shells = () if exponent is None else shell_weights(exponent)
    with parakin.Simulation(tables, start=lookup(values, 3)) as simulation:
        rate = simulation.rate()
        hops = collision_rate(read_kernel(path).exact(), *bulk_of(simulation))
    scheme = Discretisation("gradient", 6)
    expected = direct_rate(values, Box.cube(10, 3), Formulas(functions), scheme, shells=shells, collision_rate=hops)
    assert relative(rate, expected) < 1e-9


@pytest.mark.parametrize("exponent", np.linspace(-4.99, 1, 9))
def test_the_weights_of_the_nearest_pairs_keep_any_kernel_positive(exponent):
    assert shell_weights(float(exponent)).min() > 0


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    """Landau's kernel as a file, and a table that differs from it by 1e-9."""
    folder = tmp_path_factory.mktemp("twins")
    functions = {"landau.h5": lambda u: 0.03 / u, "table.h5": lambda u: 0.03 / u * (1 + 1e-9 * np.tanh(u**2))}
    paths = [parakin.write_kernel(folder / name, isotropic=function) for name, function in functions.items()]
    assert [isinstance(read_kernel(path), Landau) for path in paths] == [True, False]
    return [{"file": str(path)} for path in paths]


PROTONS = {"particle": "proton", "density": 1e30, "temperature": 10.0, "initial": NEEDLE}
WAVE = NEEDLE | {"wave": {"of": "temperature", "amplitude": 0.2}}
SETTINGS = {
    "cube": case(20, 5, NEEDLE, scheme=ORDER_8),
    "coarse lattice": case(32, 5, NEEDLE, scheme=ORDER_8 | {"coarsening": 2}),
    "fitted box": {"grid": {"spacing": [0.2, 0.2, 0.1]}, "initial": NEEDLE, "scheme": ORDER_8},
    "SI": {"species": {"p": PROTONS}, "grid": {"points": 24}, "scheme": ORDER_8},
    "space": case(20, 5, WAVE, space={"cells": 3, "length": 8.0}, scheme=ORDER_8),
}


@pytest.mark.parametrize("setting", SETTINGS)
def test_a_table_near_landaus_kernel_gives_its_rate(setting, twins):
    rates = []
    for kernel in twins:
        with parakin.Simulation(SETTINGS[setting] | {"kernel": kernel, "time": {"end": 1e-3}}) as simulation:
            rates.append((simulation.species["p"] if setting == "SI" else simulation).rate())
    assert relative(*rates) < 1e-7


@pytest.mark.long
def test_transport_and_collisions_take_the_kernel(twins):
    tables = [case(16, 4, NEEDLE) | {"kernel": kernel} for kernel in twins]
    landau, own = map(parakin.transport, tables)
    assert own.viscosity == pytest.approx(landau.viscosity, rel=1e-7)
    f = solved(tables[0], 0.01)
    with parakin.Collisions(tables[0]) as of_landau, parakin.Collisions(tables[1]) as of_own:
        assert relative(of_own.rate(f), of_landau.rate(f)) < 1e-7


def test_a_run_resumes_with_its_kernel_and_with_no_other(write, tmp_path):
    tables = case(16, 4, NEEDLE, write(isotropic=screened), output={"every": 0.5})
    parakin.run(tables | {"time": {"end": 0.5}}, tmp_path / "run")
    assert parakin.run(tables | {"time": {"end": 1.0}}, tmp_path / "run", resume=True).steps_gained > 0
    write(isotropic=softened)
    with pytest.raises(parakin.InputError, match="kernel"):
        parakin.run(tables | {"time": {"end": 1.5}}, tmp_path / "run", resume=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give isotropic"),
        ({"isotropic": "0.03 / u"}, "isotropic is a str"),
        ({"isotropic": lambda u: (1 - u / 20) / u}, r"negative \(.* at 20\)"),
        ({"isotropic": lambda u: 0 * u}, "zero everywhere"),
        ({"g0": [(bell, 1, 1), (bell, 1, -1)]}, "zero everywhere"),
        ({"isotropic": lambda u: np.sqrt(4 - u)}, "isotropic is nan at 4"),
        ({"isotropic": lambda u: math.sqrt(4 - u)}, "fails at 4.*ValueError"),
        ({"isotropic": lambda u: 1 / (u - 1) ** 2}, "pole at 1|at 1; make it finite"),
        ({"isotropic": lambda u: u**-3}, "diffusion is not finite"),
        ({"isotropic": lambda u: 1j * u}, "one real number"),
        ({"isotropic": lambda u, v: u}, "TypeError"),
        ({"isotropic": screened, "g0": [(bell, 1, 1)]}, "only one"),
        ({"isotropic": screened, "reach": -1}, "reach is -1"),
        ({"g1": (bell, bell, bell)}, r"g1=\[\(L, M, N\)\]"),
        ({"g1": [(bell, bell, bell)] * 9}, "up to 8"),
        ({"g2": [(bell, lambda v: 1 / v, 1)]}, r"M of g2\[0\] is infinite at 0"),
    ],
)
def test_a_bad_kernel_is_refused_and_leaves_no_file(arguments, message, write, tmp_path):
    with pytest.raises(parakin.InputError, match=message):
        write(**arguments)
    assert not contents(tmp_path)


@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda u: (u < 2) / u, "jumps.* near (2|1.99);"), (lambda u: np.log(2 + 1 / u) / u, "no power law")],
)
def test_what_lowers_the_order_is_named(function, message, write, caplog):
    write(isotropic=function)
    (said,) = caplog.messages
    assert re.search(message, said)


def test_only_the_same_kernel_may_be_written_again_unasked(tmp_path):
    path = parakin.write_kernel(tmp_path / "mine.h5", isotropic=screened)
    (tmp_path / "notes.h5").write_text("no kernel")
    before = contents(tmp_path)
    parakin.write_kernel(path, isotropic=screened)
    for target in (path, tmp_path / "notes.h5"):
        with pytest.raises(parakin.InputError, match="overwrite=True"):
            parakin.write_kernel(target, isotropic=softened)
    assert contents(tmp_path) == before
    first = checksum(read_kernel(path))
    assert checksum(read_kernel(parakin.write_kernel(path, isotropic=softened, overwrite=True))) != first


def test_the_figure_shows_each_part(write):
    path = write(isotropic=3.0, g1=[(1, 1, 0.5)], g2=[(2, 1, 0.5)])
    drawn = {axes.get_title(): axes.collections[0].get_array() for axes in kernel_figure(read_kernel(path)).axes}
    for part, square in enumerate([3, 1, 4]):
        assert np.allclose(drawn[f"$E_s[g_{part}^2]$"], square)


@pytest.mark.long
def test_the_example_converges_at_order_8(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    study = runpy.run_path(str(ROOT / "examples/own_kernel.py"))["study"]
    assert study.orders[-1]["l1"] == pytest.approx(8, abs=0.5)
    assert (tmp_path / "screened.png").is_file()
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
