"""`plan` foresees the cube that f reaches and the coarse lattice, and finds the nodes that a run needs."""

import itertools
import math
import tracemalloc

import fine_problems
import numpy as np
import pytest
from helpers import case, cli, line_case

import parakin
from parakin.parallel.cut import coarse_box, coarse_cut, coarse_ranks
from parakin.parallel.layout import Layout
from parakin.plasma.box import Box
from parakin.runs import traffic
from parakin.simulation.solver import Solver
from parakin.support.splines import TAPS

GIB = 2**30
LOOSE = {"tolerance": 3e-3}


def savings(solver):
    return max(box.points for box in solver.phase_space.cut.boxes), solver.physics.coarsening


@pytest.mark.parametrize(
    "tables",
    [
        case(120, 8, "gmm", time=LOOSE),
        case(101, 9, "rm", time=LOOSE),
        case(110, 6, "uniform", time={"tolerance": 1e-2}),
        case(90, 9, {"type": "ring", "drift": [0.3, 0, -0.5]}, time=LOOSE, scheme={"form": "gradient", "order": 4}),
        case(100, 9, "bimaxwellian", "ocp-fast", time={"tolerance": 1e-2}),
        case(80, 8, "gmm", time={"method": "chebyshev"}),
        fine_problems.spreading(),
        fine_problems.pair(),
        fine_problems.line(ratio="auto"),
    ],
)
def test_the_first_cube_and_ratio_are_the_solvers(tables):
    plan = parakin.plan(tables)
    with Solver(tables) as solver:
        assert (plan.reached[0], plan.coarsening[0]) == savings(solver)


@pytest.mark.parametrize(
    "tables", [fine_problems.smoothing(), fine_problems.spreading(), case(48, 8, "uniform", time={"end": 0.5})]
)
def test_the_last_cube_and_ratio_are_within_one_change_of_the_solvers(tables):
    plan = parakin.plan(tables)
    with Solver(tables) as solver:
        first = savings(solver)
        solver.advance(solver.case.time.end)
        points, ratio = savings(solver)
    assert (points, ratio) != first and (plan.reached[1], plan.coarsening[1]) != first
    assert 0.75 <= plan.reached[1] / points <= 1 / 0.75  # a cube grows by a fifth, or from over 90% to the whole box
    assert abs(plan.coarsening[1] - ratio) <= 1


def test_a_huge_grid_is_planned_in_little_memory_with_the_speeds_of_a_small_one():
    small = parakin.plan(case(256, 8, "gmm"))
    tracemalloc.start()
    try:
        huge = parakin.plan(case(4096, 8, "gmm"), 4096)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 50e6
    assert huge.reached[0] == pytest.approx(16 * small.reached[0], rel=0.05)
    assert 16 * small.coarsening[0] <= huge.coarsening[0] < 16 * (small.coarsening[0] + 1)
    assert f"the middle {huge.reached[0]}^3" in str(huge) and f"coarsening {huge.coarsening[0]}" in str(huge)


def test_the_start_on_the_whole_box_counts_in_the_memory():
    plan = parakin.plan(case(1024, 80, "gmm"))
    assert plan.reached[1] < 100
    assert plan.memory == pytest.approx(3 * 8 * 1024**3, rel=0.02)


def test_a_checkpoint_has_the_whole_box_and_the_history_of_the_cube(tmp_path):
    tables = case(48, 9, "gmm", time={"end": 0.1}, output={"every": 0.1})
    parakin.run(tables, tmp_path)
    plan = parakin.plan(tables)
    assert plan.reached[1] < 40
    size = sum((tmp_path / f"{name}-0001.h5").stat().st_size for name in ("snapshot", "history"))
    assert plan.checkpoint == pytest.approx(size, rel=0.03)


@pytest.mark.parametrize(
    ("tables", "cores", "memory"),
    [(case(2048, 8, "gmm"), 48, 64), (case(700, 3), 16, 8), (case(512, 3), 128, 16), (line_case(256, 96, 0.1), 8, 4)],
)
def test_the_fewest_nodes_hold_the_run_and_one_less_does_not(tables, cores, memory):
    plan = parakin.plan(tables, ranks_per_node=cores, node_memory=memory)
    assert 1 < plan.nodes == plan.fewest_nodes
    per_node = math.ceil(plan.ranks / plan.nodes)
    assert per_node <= cores and per_node * plan.memory_per_rank <= 0.9 * memory * GIB
    assert plan.node_hours == pytest.approx(plan.nodes * plan.projection.seconds / 3600)
    fewer = parakin.plan(tables, (plan.nodes - 1) * per_node, ranks_per_node=cores, node_memory=memory)
    assert fewer.nodes >= plan.nodes


def test_a_small_grid_takes_one_node_with_as_many_ranks_as_can_share_it():
    plan = parakin.plan(case(8, 4), node_memory=512)
    assert (plan.nodes, plan.ranks) == (1, 64)


@pytest.mark.parametrize("ranks", [None, 128, 4096])
def test_no_node_gets_terabytes(ranks):
    plan = parakin.plan(case(4096, 8, "gmm"), ranks)
    assert plan.memory > 2000 * GIB
    assert plan.fits and plan.ranks_per_node * plan.memory_per_rank < 256 * GIB
    assert plan.nodes * plan.ranks_per_node >= plan.ranks


def test_a_rank_that_no_node_holds_is_said_not_to_fit(capsys):
    assert cli("plan", "gmm", "--ranks", 2, "--node-memory", 64, "--set", "grid.points=2048") == 0
    printed = capsys.readouterr().out
    assert "a node of 64 GiB cannot hold one of these ranks" in printed and "node-hours" not in printed
    assert cli("plan", "gmm", "--node-memory", 0.25, "--set", "grid.points=16384", "kernel.type=landau") == 2
    assert "no count of nodes with 256 MiB" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("points", "ratio", "grid"), [(64, 4, (12, 12)), (50, 3, (1, 20)), (41, 5, (7, 9)), (16, 4, (4, 4))]
)
@pytest.mark.parametrize("per_node", [1, 10, 24])
def test_the_traffic_of_patches_on_many_ranks_is_that_of_every_pair(points, ratio, grid, per_node):
    box = Box.cube(points, 1.0)
    count = math.prod(grid)
    lattice = coarse_cut([box], count, ratio)
    owners = coarse_ranks(Layout((points,) * 3, grid), lattice.layouts()[0])
    assert (np.diff(owners.ravel("F")) > 0).all() and owners.max() >= count / 2

    nodes = coarse_box(box, ratio).nodes
    controls = np.arange(len(nodes) + TAPS - 2)
    along_x, along_y = (np.array_split(controls, parts) for parts in owners.shape)
    held_at = {(i, j): (along_x[i], along_y[j], controls) for i, j in np.ndindex(owners.shape)}
    sent = np.zeros((count, count), int)
    for rank, position in itertools.product(range(count), np.ndindex(owners.shape)):
        shared = 8
        for own, held in zip(Layout.of_rank((points,) * 3, grid, rank).ranges, held_at[position], strict=True):
            intervals = np.searchsorted(nodes[1:-1], box.nodes[own] + 1e-9)
            shared *= len(np.intersect1d(np.add.outer(intervals, range(TAPS)), held))
        sent[rank, owners[position]] = shared * (rank != owners[position])

    node = np.arange(count) // per_node
    patches = traffic._Patches(box, ratio, Layout((points,) * 3, grid), owners, per_node)
    for planned, found in ((patches.to_the_lattice(1), sent), (patches.from_the_lattice(1), sent.T)):
        assert (planned.bytes, planned.messages) == (found.sum(), np.count_nonzero(found))
        assert planned.between_nodes == found[node[:, None] != node].sum()
        assert planned.rank_messages == np.count_nonzero(found, axis=1).max()
