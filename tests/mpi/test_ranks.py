"""No result depends on the rank count or the decomposition."""

import numpy as np
import pytest
from helpers import case, last_f, lookup, relative
from mpi4py import MPI

import parakin
from parakin.parallel.collective import on_root, together

pytestmark = pytest.mark.mpi(min_size=4)
WORLD = MPI.COMM_WORLD
LAYOUTS = [(2, "slab"), (3, "slab"), (3, "pencil"), (4, "slab"), (4, "pencil")]


def on_ranks(count, task):
    """task(comm) on the first ranks; every rank gets rank 0's result."""
    comm, result = WORLD.Split(WORLD.rank < count), None
    with together(WORLD):
        if WORLD.rank < count:
            result = task(comm)
    comm.Free()
    return WORLD.bcast(result)


def cut(tables, decomposition):
    return tables | {"grid": tables["grid"] | {"decomposition": decomposition}}


def global_rate(tables, values, comm):
    start = lookup(values, tables["grid"]["length"])
    with parakin.Simulation(tables, start=start, comm=comm) as simulation:
        traffic, whole = simulation._solver.phase_space.traffic, np.zeros_like(values)
        before = np.array([traffic.bytes, traffic.messages])
        whole[simulation._solver.portions[""].slices] = simulation.rate()
        return comm.allreduce(whole), comm.allreduce([traffic.bytes, traffic.messages] - before)


@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
def test_the_two_passes_of_a_large_block_give_the_same_rate_and_the_planned_traffic(decomposition, monkeypatch):
    tables, values = cut(case(9, 3, kernel="ocp-fast"), decomposition), np.random.default_rng(2).random((9, 9, 9))
    expected, (_, messages) = global_rate(tables, values, WORLD)
    monkeypatch.setattr("parakin.collision.convolver.LARGE_BLOCK", 1)
    (found, sent), plan = global_rate(tables, values, WORLD), parakin.plan(tables)
    assert relative(found, expected) < 1e-13
    assert tuple(sent) == (plan.bytes_sent, plan.messages) and plan.messages > messages


@pytest.mark.parametrize(
    ("points", "kernel", "scheme"),
    [
        (4, None, {}),
        (7, None, {}),
        (8, "ocp-fast", {}),
        (9, "ocp-fast", {"form": "gradient", "order": 4}),
        (10, None, {"form": "gradient", "order": 8}),
        (37, None, {"form": "gradient", "order": 6}),
    ],
)
def test_the_operator_and_its_planned_traffic(points, kernel, scheme):
    tables, values = case(points, 4, kernel=kernel, scheme=scheme), np.random.default_rng(0).random((points,) * 3)
    expected, _ = on_ranks(1, lambda comm: global_rate(tables, values, comm))
    for count, decomposition in LAYOUTS:
        found, traffic = on_ranks(count, lambda comm, d=decomposition: global_rate(cut(tables, d), values, comm))
        assert relative(found, expected) < 1e-12
        plan = parakin.plan(cut(tables, decomposition), count)
        assert list(traffic) == [plan.bytes_sent, plan.messages]


@pytest.mark.parametrize(
    ("start", "kernel", "extra"),
    [
        ("rm", "ocp-fast", {"time": {"end": 0.3}}),
        ("uniform", None, {"time": {"end": 0.1}}),
        ("uniform", None, {"time": {"end": 1.0, "method": "implicit", "step": 1.0}}),
        ("uniform", None, {"time": {"end": 60}}),
        ("gmm", None, {"time": {"end": 0.3}, "scheme": {"form": "gradient", "order": 8}}),
    ],
)
def test_whole_runs_from_sharp_starts_and_with_wide_stencils(start, kernel, extra, shared_path):
    tables = case(13, 3.6, start, kernel, **extra)
    for count, decomposition in [(1, "slab"), (2, "slab"), (3, "slab"), (4, "pencil")]:
        folder = shared_path / str(count)
        result = on_ranks(count, lambda comm, d=decomposition, f=folder: parakin.run(cut(tables, d), f, comm=comm))
        assert max(result.drift.values()) < 1e-13
        assert relative(last_f(folder), last_f(shared_path / "1")) < 1e-12


def test_a_compressed_kernel_is_read_once_and_broadcast(shared_path, monkeypatch):
    tables, values = case(9, 1.4, kernel="ocp-paper"), np.random.default_rng(0).random((9, 9, 9))
    if WORLD.rank:
        monkeypatch.setattr("parakin.case.kernel.read_kernel", None)
    expected, _ = on_ranks(1, lambda comm: global_rate(tables, values, comm))
    assert relative(global_rate(cut(tables, "pencil"), values, WORLD)[0], expected) < 1e-12


def test_studies_and_regridding(shared_path):
    tables = cut(case(9, 4, "beams", time={"end": 0.05}), "pencil")
    serial = on_ranks(1, lambda comm: parakin.converge(tables, [9, 11, 14], shared_path / "1", comm=comm))
    parallel = parakin.converge(tables, [9, 11, 14], shared_path / "4")
    for found, expected in zip(parallel.errors, serial.errors, strict=True):
        assert found == pytest.approx(expected, rel=1e-11)

    finer = tables | {"initial": {"type": "file", "file": str(shared_path / "1/points-14/snapshot-0001.h5")}}
    finer = parakin.load_case(finer, {"grid.points": 17})
    for count in (1, 4):
        on_ranks(count, lambda comm: parakin.run(finer, shared_path / f"finer-{comm.size}", comm=comm))
    assert relative(last_f(shared_path / "finer-4"), last_f(shared_path / "finer-1")) < 1e-12


def test_a_study_of_the_step_is_the_same_on_any_ranks(shared_path, monkeypatch):
    monkeypatch.setattr("parakin.plots.convergence.error_figures", lambda study: {})
    tables = case(10, 4, "beams", time={"end": 0.04, "method": "euler"})

    def study(comm):
        return parakin.converge(tables, output=shared_path / str(comm.size), steps=[0.04, 0.02, 0.01], comm=comm)

    (orders,) = study(WORLD).orders
    assert orders == pytest.approx(on_ranks(1, study).orders[0], rel=1e-6)
    assert orders["l1"] == pytest.approx(1, abs=0.1)
    with pytest.raises(parakin.InputError, match="longer than the time between outputs"):
        parakin.converge(tables, output=shared_path / "long", steps=[1, 0.5])


def test_scaling_inside_one_job(shared_path):
    study = parakin.scale(case(12, 4), [1, 4], shared_path, weak=True, repeats=1)
    assert [(row["ranks"], row["points"]) for row in study.rows] == [(1, 12), (4, 19)]
    assert study.rows[0]["transfers"] == 0 < study.rows[1]["transfers"]
    extended = parakin.scale(case(12, 4), [1, 2, 4], shared_path, weak=True, repeats=1)
    assert extended.rows[::2] == study.rows and extended.rows[1]["step_seconds"] > 0


def test_a_fault_in_one_ranks_block_is_raised_on_all(shared_path):
    values = np.ones((8, 8, 8))
    values[7, 7, 7] = np.nan
    on_root(WORLD, lambda: np.save(shared_path / "f.npy", values))
    with pytest.raises(parakin.InputError, match="NaN"):
        parakin.Simulation(case(8, 4, {"type": "file", "file": str(shared_path / "f.npy")}))
