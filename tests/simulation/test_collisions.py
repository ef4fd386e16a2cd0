"""The operator on a caller's own arrays."""

import atexit
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import case, relative
from mpi4py import MPI

import parakin
from parakin.kernels.landau import Landau


def cells(collisions):
    """[2, 2] cells of different density, flow and temperature; one is empty."""
    x, y, z = collisions.velocities

    def cell(density, flow, temperature):
        return density * np.exp(-((x - flow) ** 2 + 1.5 * y**2 + 0.7 * (z + flow) ** 2) / (2 * temperature))

    return np.array([[cell(1, 0, 0.14), cell(0.02, 0.3, 0.2)], [cell(0, 0, 1), cell(3, -0.2, 0.07)]])


@pytest.mark.parametrize(
    ("points", "kernel", "tables"),
    [
        (14, {"type": "landau"}, {}),
        (14, {"file": "ocp-fast"}, {"scheme": {"form": "gradient", "order": 6}}),
        (22, {"type": "landau"}, {"scheme": {"form": "gradient", "order": 4}, "time": {"step": 0.2}}),
        (9, {"file": "ocp-paper", "tolerance": 0.03}, {"time": {"method": "chebyshev"}}),
        (12, {"type": "landau"}, {"time": {"method": "euler", "step": 0.04}}),
        (12, {"type": "landau"}, {"time": {"method": "implicit", "step": 0.3}}),
    ],
)
def test_each_cell_gives_what_a_simulation_of_it_alone_would_with_no_onset(points, kernel, tables):
    tables = case(points, 4.4, **tables) | {"kernel": kernel}
    with parakin.Collisions(tables) as collisions:
        f = cells(collisions)
        f.flags.writeable = False
        later, rate = collisions.advance(f, 0.5), collisions.rate(f)
        assert relative(collisions.advance(f[0, 1], 0.5), later[0, 1]) < 1e-13
    assert not later[1, 0].any() and not rate[1, 0].any()
    for index in ((0, 0), (0, 1), (1, 1)):
        with parakin.Simulation(tables | {"kernel": kernel | {"onset": False}}, start=f[index]) as simulation:
            assert relative(rate[index], simulation.rate()) < 1e-12
            simulation.advance(0.5)
            assert relative(later[index], simulation.f) < 1e-12 < relative(later[index], f[index]) * 1e-8


@pytest.mark.parametrize("scheme", [{}, {"form": "gradient", "order": 8}])
def test_a_step_of_any_length_ends_at_the_cells_own_maxwellian(scheme):
    with parakin.Collisions(case(22, 5.5, scheme=scheme)) as collisions:
        f, v = cells(collisions)[0, 0], collisions.velocities
        assert np.array_equal(collisions.advance(f, 0), f)
        later = collisions.advance(f, 1e308)
    square = sum(x**2 for x in v)
    maxwellian = np.exp(-1.5 * square * f.sum() / (square * f).sum())
    assert relative(later, maxwellian * f.sum() / maxwellian.sum()) < 1e-6


def test_any_real_array_will_do():
    with parakin.Collisions(case(10, 4)) as collisions:
        counts = np.rint(1000 * cells(collisions)[0]).astype(int)
        expected = collisions.rate(counts.astype(float))
        for f in (counts, counts.astype(np.float32), np.asfortranarray(counts), counts.tolist()):
            assert relative(collisions.rate(f), expected) < 1e-13
        assert collisions.advance(np.zeros((0, 10, 10, 10)), 1.0).shape == (0, 10, 10, 10)
        collisions.velocities[0][...] = 0
        assert collisions.velocities[0].any()


@pytest.mark.parametrize("scheme", [{}, {"form": "gradient", "order": 4}])
def test_a_cell_on_a_single_node_stays_finite_and_keeps_its_mass(scheme):
    f = np.zeros((12, 12, 12))
    f[5, 6, 7] = 2.0
    with parakin.Collisions(case(12, 4, scheme=scheme)) as collisions:
        assert collisions.advance(f, 1.0).sum() == pytest.approx(2, rel=1e-13)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: f[..., :-1], r"shape \(2, 2, 10, 10, 9\).*\(10, 10, 10\)"),
        (lambda f: f[0, 0, 0], "last three axes"),
        (lambda f: f + 0j, "complex"),
        (lambda f: "f", "real numbers"),
        (lambda f: np.where(f > 2.5, np.nan, f), r"f\[1, 1\] has NaN"),
        (lambda f: np.where(f > 2.5, np.inf, f), r"f\[1, 1\] has NaN, infinite"),
        (lambda f: -f, r"f\[0, 0\] has no positive mass"),
    ],
)
def test_bad_arrays_are_refused_by_name(spoil, message):
    with parakin.Collisions(case(10, 2)) as collisions:
        for call in (collisions.rate, lambda f: collisions.advance(f, 0.1)):
            with pytest.raises(parakin.InputError, match=message):
                call(spoil(cells(collisions)))


def test_bad_durations_and_calls_after_closing_are_refused():
    with parakin.Collisions(case(10, 4)) as collisions:
        f = cells(collisions)
        for duration in (-1, np.nan, np.inf, "1", [1, 2], None, np.complex128(1)):
            with pytest.raises(parakin.InputError, match="duration"):
                collisions.advance(f, duration)
    with pytest.raises(parakin.InputError, match="closed"):
        collisions.rate(f)


def test_round_off_in_a_vacuum_comes_back_as_it_was():
    f = 1e-17 * (np.random.default_rng(0).standard_normal((40, 16, 16, 16)) + 0.1)
    with parakin.Collisions(case(16, 10, kernel={"coefficient": 1})) as collisions:
        assert relative(collisions.advance(f, 0.1), f) < 1e-9


def test_a_maxwellian_narrower_than_the_spacing_stays_put():
    with parakin.Collisions(case(20, 10, kernel={"coefficient": 1}, scheme={"form": "gradient", "order": 8})) as cold:
        f = np.exp(-sum(v**2 for v in cold.velocities) / 0.08)
        assert relative(cold.advance(f, 0.01), f) < 1e-9


def test_a_cell_that_the_log_form_can_only_crawl_through_ends_with_a_remedy():
    f = np.zeros((16, 16, 16))
    f[[6, 10], 8, 8] = 2
    with parakin.Collisions(case(16, 10, kernel={"coefficient": 1})) as collisions:
        with pytest.raises(parakin.RunError, match=r"collapsed.*smoother start"):
            collisions.advance(f, 1e-3)
        for scale in (1e-170, 1e160):
            with pytest.raises(parakin.InputError, match="other units"):
                collisions.rate(scale * f)


def test_cells_of_many_temperatures_find_their_spectra_once(monkeypatch):
    with parakin.Collisions(case(6, 9) | {"kernel": {"tolerance": 0.3}}) as collisions:
        f = np.array([np.exp(-sum(v**2 for v in collisions.velocities) / t) for t in (0.6, 1.2, 2.4, 5, 50)])
        cheap = Landau(1.0).exact()  # compressing takes seconds
        monkeypatch.setattr("parakin.case.kernel.LoneKernel.expansion", lambda *_: cheap)
        first = collisions.rate(f)
        assert len(collisions._cells._solvers) > 3
        monkeypatch.setattr("parakin.simulation.host_cells.CellSolver", None)
        assert relative(collisions.rate(f), first) < 1e-13


def test_an_unstable_cell_is_named():
    with parakin.Collisions(case(14, 4, time={"method": "euler", "step": 1.0})) as collisions:
        f = cells(collisions)[0, 0] * np.array([1e-3, 30])[:, None, None, None]
        with pytest.raises(parakin.RunError, match=r"f\[1\]: .*unstable"):
            collisions.advance(f, 20.0)


def test_it_leaves_its_host_alone_and_works_from_threads(tmp_path, monkeypatch):
    def host():
        handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)]
        return os.getcwd(), os.listdir(), dict(os.environ), sys.excepthook, handlers, np.geterr(), atexit._ncallbacks()

    def work(comm):
        with parakin.Collisions(case(12, 4), comm=comm) as collisions:
            return collisions.advance(cells(collisions), 0.3), host()

    monkeypatch.chdir(tmp_path)
    expected, _ = work(MPI.COMM_SELF)
    before, comms = host(), [MPI.COMM_SELF.Dup() for _ in range(2)]
    with ThreadPoolExecutor(2) as pool:
        for found, during in pool.map(work, comms):
            assert relative(found, expected) < 1e-12
            assert during == before


def test_a_species_on_one_node_is_refused_by_name():
    ions = {"particle": "deuteron", "density": 1e19, "temperature": 100.0}
    f = np.zeros((24, 24, 24))
    f[12, 12, 12] = 1.0
    tables = {"species": {"a": ions, "b": ions}, "grid": {"points": 24}}
    with parakin.Collisions(tables) as collisions, pytest.raises(parakin.InputError, match="lies on one node"):
        collisions.rate({"a": f, "b": f})
