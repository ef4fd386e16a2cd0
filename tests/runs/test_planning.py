import itertools
import math
import resource
import tomllib
from dataclasses import fields, replace

import numpy as np
import psutil
import pytest
import tomli_w
from helpers import case, cli, in_units, line_case
from problems import four_species

import parakin
from parakin.case.problem import Problem
from parakin.case.starting_boxes import starting_boxes
from parakin.parallel.layout import Layout
from parakin.runs import planning
from parakin.runs.counts import Counts
from parakin.runs.outlook import Outlook
from parakin.runs.projection import Core, Machine, projection_of
from parakin.simulation.footprint import starting_bytes
from parakin.simulation.solver import Solver

ORDER_8 = {"form": "gradient", "order": 8}


def counts(tables, **options):
    run = parakin.plan(tables, 1, **options).projection
    return run.convolutions, run.local_evaluations


def real_counts(tables):
    with Solver(tables) as solver:
        for time in solver.case.output_times():
            solver.advance(time)
        return solver.counts()


@pytest.mark.parametrize("method", ["adaptive", "chebyshev"])
@pytest.mark.parametrize(
    ("start", "kernel", "time", "more"),
    [
        ("ring", None, {"end": 3}, {}),
        ("ring", None, {"end": 150}, {}),
        ("gmm", None, {"end": 1e9}, {}),
        ("shell", None, {"end": 1, "tolerance": 3e-6}, {"scheme": ORDER_8}),
        ("beams", None, {"end": 1, "step": 0.02}, {"output": {"every": 0.25}}),
        ("gmm", {"exponent": 0, "coefficient": 0.05}, {"end": 2}, {"scheme": ORDER_8}),
        ("gmm", {"onset": {"time": 30.0}}, {"end": 8}, {}),
    ],
)
def test_the_counts_of_runs_that_were_not_fitted_hold_to_a_factor_of_two(method, start, kernel, time, more):
    tables = case(22, 4, start, kernel, time=time | {"method": method}, **more)
    for predicted, found in zip(counts(tables), real_counts(tables), strict=True):
        assert found / 2 <= predicted <= 2 * found


@pytest.mark.long
@pytest.mark.parametrize("method", ["adaptive", "chebyshev"])
def test_the_counts_of_species_that_were_not_fitted_hold_to_a_factor_of_two_and_a_half(method):
    tables = parakin.load_case(four_species(), {"time.method": method, "time.tolerance": 1e-3})
    for predicted, found in zip(counts(tables), real_counts(tables), strict=True):
        assert found / 2.5 <= predicted <= 2.5 * found


def test_the_counts_of_the_implicit_method_hold_to_a_factor_of_two():
    tables = case(18, 4, "ring", time={"end": 6, "method": "implicit", "step": 2})
    (predicted, local), (found, _) = counts(tables), real_counts(tables)
    assert found / 2 <= predicted <= 2 * found and local == 0


@pytest.mark.parametrize(("end", "every", "step"), [(0.1, 0.1, 0.01), (0.1, 0.03, 0.02), (0.05, 0.01, 0.04)])
def test_the_counts_of_euler_are_exact(end, every, step):
    tables = case(12, 4, "beams", time={"end": end, "method": "euler", "step": step}, output={"every": every})
    assert counts(tables) == real_counts(tables)


def test_a_finer_grid_takes_more_stages_but_no_more_convolutions():
    """Stages go as the root of the stiffness, so as 1/h; and as the stiffness itself once they are at their limit."""
    coarse, fine = (counts(case(points, 8)) for points in (1024, 2048))
    assert fine == (coarse[0], pytest.approx(2 * coarse[1], rel=0.1))
    coarse, fine = (counts(case(points, 8, time={"method": "chebyshev"})) for points in (8192, 16384))
    assert fine == (pytest.approx(4 * coarse[0], rel=0.01), 0)


@pytest.mark.parametrize("scale", [1e-15, 1e15])
def test_the_counts_are_the_same_in_any_units(scale):
    tables = case(64, 5, "beams", time={"end": 7})
    assert counts(in_units(tables, scale, 1 / scale, scale)) == counts(tables)


def outlook_of(tables):
    problem = Problem.of(parakin.load_case(tables))
    return Outlook.of(problem, starting_boxes(problem))


def test_the_time_is_the_sum_of_computing_and_sending():
    def workload(ranks, network):
        idle = Core(*[0.0] * len(fields(Core)))
        machine = Machine(1, network, replace(idle, transform=1e-9, log_node=1e-6, call=1e-3))
        (work,) = outlook_of(case(16, 4)).workloads(ranks, machine)
        return replace(work, counts=Counts(3, 50))

    stencils = 1e-3 + 1e-6 * 16**3
    transforms = 13e-9 * 30**3 * math.log2(30**3)  # 16 points with a margin of 1 are padded to 30
    alone = projection_of([workload(1, 2.0)])
    assert (alone.convolution_seconds, alone.local_seconds) == pytest.approx((transforms + stencils, stencils))
    assert (alone.seconds, alone.efficiency) == pytest.approx((3 * transforms + 53 * stencils, 1))

    work = workload(2, 1e-3)
    slow, fast = (projection_of([workload(2, network)]) for network in (1e-3, 1e6))
    sent = 3 * work.convolution.node_between + 50 * work.local.node_between
    assert slow.seconds - fast.seconds == pytest.approx(sent / 1e6)
    assert slow.efficiency == pytest.approx(alone.seconds / (2 * slow.seconds))


def test_the_network_matters_only_between_nodes_and_a_nodes_ranks_share_it():
    tables = case(64, 4, scheme={"coarsening": 1})  # all of its convolutions are alike

    def seconds(per_node, network):
        return parakin.plan(tables, 4, ranks_per_node=per_node, network=network).projection.convolution_seconds

    assert seconds(4, 0.01) == seconds(4, 100)
    halves = parakin.plan(tables, 4, ranks_per_node=2).convolution.between_nodes / 2
    assert seconds(2, 0.01) - seconds(2, 0.02) == pytest.approx(halves / 2e7, rel=0.03)


@pytest.mark.parametrize(
    ("tables", "ranks"),
    [(case(29, 4), 30), (case(37, 4), 49), (case(50, 4), 7), (four_species(), 20)]
    + [(line_case(10, 17, 0.1), ranks) for ranks in (4, 13, 24)],
)
def test_the_memory_is_that_of_every_rank(tables, ranks):
    work, *_ = outlook_of(tables).workloads(ranks, Machine())  # none of these cubes grows
    sizes = [starting_bytes(work.problem, work.physics, work.cut, rank) for rank in range(ranks)]
    plan = parakin.plan(tables, ranks)
    assert plan.memory == sum(sizes) + len(sizes) * (plan.memory_per_rank - max(sizes))


def test_a_million_ranks_are_not_visited_one_by_one(monkeypatch, capsys):
    made, make = itertools.count(), Layout.__init__
    monkeypatch.setattr(Layout, "__init__", lambda *args, **keys: (next(made), make(*args, **keys))[1])
    assert cli("plan", "bkw", "--ranks", 10**6, "--ranks-per-node", 100, "--set", "grid.points=4096") == 0
    printed = capsys.readouterr().out
    assert "1000 x 1000" in printed and "10000 nodes of up to 100 ranks, each sending 25 GB/s" in printed
    assert "not a measurement" in printed
    assert next(made) < 20_000


@pytest.mark.parametrize(
    ("option", "value", "limit"),
    [
        ("--ranks", 0, "at least 1"),
        ("--ranks", 10**40, f"at most {planning.MAX_RANKS}"),
        ("--ranks-per-node", 0, "at least 1"),
        ("--ranks-per-node", 10**40, f"at most {planning.MAX_RANKS}"),
        *(("--network", value, "from 1e-06 to 1e+06") for value in (0, -1, "inf", 25e9)),
        *(("--node-memory", value, "from 0.25 to 65536") for value in (0, -1, "inf", 256000)),
        ("--network", "nan", "should be a number"),
    ],
)
def test_absurd_machines_are_refused_with_the_limit(option, value, limit, capsys):
    assert cli("plan", "bkw", option, value) == 2
    message = capsys.readouterr().err
    assert f"{option} is" in message and limit in message


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "changes",
    [
        {"time.end": 1e30},
        {"time.end": 1e-30},
        {"time.step": 2e-9},
        {"initial.type": "shell", "initial.thickness": 1e-9},
        {"initial.type": "uniform", "grid.points": 4},
        {"initial.temperature": 1e-20},
        {"kernel.onset": {"time": 1e30, "power": 10}},
    ],
)
def test_extreme_cases_get_a_finite_projection(changes):
    run = parakin.plan(parakin.load_case(case(32, 4), changes), 4).projection
    assert run.convolutions >= 1 and 0 < run.seconds < math.inf and 0 < run.efficiency <= 1


def test_a_start_from_a_file_has_its_traffic_but_no_projection(tmp_path):
    np.save(tmp_path / "f.npy", np.ones((8, 8, 8)))
    plan = parakin.plan(case(8, 4, {"type": "file", "file": str(tmp_path / "f.npy")}), 2)
    assert plan.convolution == parakin.plan(case(8, 4), 2).convolution
    assert plan.projection is None and "none for a start from a file" in str(plan)


@pytest.mark.parametrize(
    ("name", "key"), [("gmm", "initial"), ("landau-damping", "initial"), ("electron-ion", "species.ions.initial")]
)
def test_a_missing_start_is_refused(name, key, tmp_path, capsys):
    tables = tomllib.loads(parakin.case_text(name))
    owner = tables["species"]["ions"] if "species" in tables else tables
    owner["initial"] = {"file": str(tmp_path / "absent.h5")}
    (tmp_path / "case.toml").write_text(tomli_w.dumps(tables))
    assert cli("plan", tmp_path / "case.toml") == 2
    message = capsys.readouterr().err
    assert f"{key}.file" in message and "absent.h5" in message


@pytest.mark.parametrize("ranks", [2, 100_000])
def test_a_long_line_sends_the_seven_cells_of_each_window(ranks):
    """In this step no particle passes a whole cell. The work of the plan must not grow with the cells of a rank."""
    stretches = 4  # before and after the kick of each half
    keys = {"space.cells": 2**20, "time.step": 1e-7, "time.end": 1e-7, "grid.points": 16}
    streaming = parakin.plan(parakin.load_case("landau-damping", keys), ranks).streaming
    assert streaming.bytes == stretches * ranks * 7 * 8 * 16**3


@pytest.mark.parametrize(("limit", "command"), [(resource.RLIMIT_AS, "ulimit -v"), (resource.RLIMIT_DATA, "ulimit -d")])
def test_a_case_beyond_the_limit_of_a_process_is_refused(limit, command, tmp_path, capsys):
    used = psutil.Process().memory_info()
    before = resource.getrlimit(limit)
    resource.setrlimit(limit, ((used.vms if limit == resource.RLIMIT_AS else used.data) + 2**29, before[1]))
    try:
        status = cli("run", "gmm", "-o", tmp_path / "run", "--set", "grid.points=200")
    finally:
        resource.setrlimit(limit, before)
    assert status == 2 and command in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
