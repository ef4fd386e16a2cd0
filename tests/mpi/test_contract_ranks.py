"""On every kind of problem, no result depends on the count of ranks or on how they cut the grid."""

import itertools
from functools import cache
from pathlib import Path

import pytest
from mpi4py import MPI
from outcomes import assert_same_as_unbroken, assert_same_run, drifts, outcome_of, signal_after, with_an_endless_step
from problems import PROBLEMS, SHORT_STEPS, four_species, jump_among_dust, matrix, with_method

import parakin

pytestmark = pytest.mark.mpi(min_size=4)
WORLD = MPI.COMM_WORLD
LAYOUTS = [(4, "pencil"), (3, "slab"), (2, "slab"), (4, "slab"), (3, "pencil"), (1, "slab")]
CASES = PROBLEMS | {"si-four": four_species, "si-jump-line": jump_among_dust}
IN_SPACE = [name for name in CASES if name.endswith("-line")]


def run_on(ranks, decomposition, case, folder, **options):
    """Run on the first ranks. Every rank gets the outcome of rank 0."""
    case = parakin.load_case(case, {"grid.decomposition": decomposition})
    comm = WORLD.Split(WORLD.rank < ranks)
    outcome = outcome_of(case, folder, comm=comm, **options) if WORLD.rank < ranks else None
    comm.Free()
    outcome = WORLD.bcast(outcome)
    assert f"({parakin.plan(case, ranks).decomposition})" in outcome.description
    return outcome


@pytest.fixture(scope="module")
def serial_runs(tmp_path_factory):
    """A function from the name of a problem to its run on one rank, which is made once."""
    folder = Path(WORLD.bcast(str(tmp_path_factory.mktemp("serial"))))
    return cache(lambda name: run_on(1, "slab", CASES[name](), folder / name))


def assert_same(shared, serial):
    space = serial.run.case.space
    has_no_field = space and space.cells <= 2  # beyond round-off
    assert_same_run(shared.folder, serial.folder, 1e-12, ("electric_field", "field_energy") if has_no_field else ())
    found = drifts(shared.run.diagnostics)
    for invariant, drift in drifts(serial.run.diagnostics).items():
        assert found[invariant] < (1e-13 if drift < 1e-13 else drift + 1e-13)


def whole_runs():
    quick = {
        ("learned", 4, "pencil"),
        ("loss", 3, "slab"),
        ("si-four", 4, "pencil"),
        ("landau-line", 4, "slab"),
        ("si-jump-line", 3, "slab"),
        ("si-long", 2, "slab"),
        ("si-neutral-pair-loss-line", 3, "slab"),
    }
    for name, layout in itertools.product(CASES, LAYOUTS[:-1]):
        if name not in IN_SPACE or layout[1] == "slab":  # five cells are enough for these ranks, so no grid is cut
            yield pytest.param(name, *layout, marks=() if (name, *layout) in quick else pytest.mark.long)


@pytest.mark.parametrize(("name", "ranks", "decomposition"), list(whole_runs()))
def test_a_whole_run(name, ranks, decomposition, serial_runs, shared_path):
    serial = serial_runs(name)
    shared = run_on(ranks, decomposition, CASES[name](), shared_path)
    assert_same(shared, serial)
    assert shared.warnings == serial.warnings


@pytest.mark.parametrize("name", matrix("landau", "landau-line", among=CASES))
def test_a_run_that_takes_each_step_on_other_ranks(name, serial_runs, shared_path):
    serial = serial_runs(name)
    for _, layout in zip(range(serial.result.steps), itertools.cycle(LAYOUTS)):
        job = run_on(*layout, CASES[name](), shared_path, resume=True, wall_time=0)
        assert job.result.steps_gained == 1
    assert job.result.finished
    assert_same_as_unbroken(job.folder, serial.folder, 1e-12)


@pytest.mark.parametrize("method", ["chebyshev", "euler", "implicit"])
@pytest.mark.parametrize("name", matrix("landau", among=SHORT_STEPS))
def test_each_method(name, method, shared_path):
    case = with_method(CASES[name](), method)
    serial = run_on(1, "slab", case, shared_path / "serial")
    for ranks, decomposition in LAYOUTS[:3]:
        assert_same(run_on(ranks, decomposition, case, shared_path / str(ranks)), serial)


@pytest.mark.parametrize("name", ["si-four", "si-jump-line"])
def test_the_larger_cases_have_a_box_that_moves(name, serial_runs):
    first, _, last = (snapshot.species for snapshot in serial_runs(name).run.snapshots)
    assert any(last[species].nodes[-1] > first[species].nodes[-1] for species in first)


def test_particles_that_cross_whole_ranks_in_one_step(shared_path):
    changes = {"space.cells": 22, "grid.points": 13, "time.step": 5.0, "time.end": 10.0, "output.every": 5.0}
    case = parakin.load_case(PROBLEMS["landau-line"](), changes)
    serial = run_on(1, "slab", case, shared_path / "serial")
    assert_same(run_on(3, "auto", case, shared_path / "shared"), serial)


def on_fewer_cells(name, cells):
    """The problem on a line so short that ranks must share the cells or stay idle. Two cells cannot hold a wave."""
    tables = CASES[name]()
    tables["space"]["cells"] = cells
    for owner in tables.get("species", {"": tables}).values():
        start = owner.get("initial", {})
        if cells <= 2 and start.pop("wave", None):
            start["step"] = {"density": 0.8, "temperature": 0.9}
        if cells == 1:
            start.pop("step", None)
    return tables


# The cells, the ranks and the decomposition; and how those cut the line of one species on 17 points.
SHORT_LINES = {
    (1, 4, "pencil"): "1 along x, each a pencil, 2 x 2",
    (2, 3, "auto"): "1 along x, each a slab, 3 along vy",
    (2, 4, "auto"): "2 along x, each a slab, 2 along vy",
    (3, 4, "auto"): "3 along x; 1 idle",
}


def short_lines():
    for name, (cells, ranks, decomposition) in itertools.product(IN_SPACE, SHORT_LINES):
        is_quick = name == "landau-line" or (name, cells) == ("si-jump-line", 3)
        yield pytest.param(name, cells, ranks, decomposition, marks=() if is_quick else pytest.mark.long)


@pytest.mark.parametrize(("name", "cells", "ranks", "decomposition"), list(short_lines()))
def test_more_ranks_than_cells(name, cells, ranks, decomposition, shared_path):
    """These ranks also resume the serial run from half way."""
    case = on_fewer_cells(name, cells)
    serial = run_on(1, "slab", case, shared_path / "serial")
    shared = run_on(ranks, decomposition, case, shared_path / "shared")
    if name == "landau-line":
        assert f"({SHORT_LINES[cells, ranks, decomposition]})" in shared.description
    assert_same(shared, serial)

    WORLD.Barrier()
    if WORLD.rank == 0:
        (serial.folder / "snapshot-0002.h5").unlink()
    assert_same(run_on(ranks, decomposition, case, serial.folder, resume=True), shared)


@pytest.mark.parametrize(
    ("name", "cells"), [("landau-line", 5), ("landau-line", 2), ("si-landau-line", 3), ("fluid-line", 2)]
)
def test_a_signal_to_one_rank_stops_every_group_within_its_step(name, cells, shared_path):
    """The groups are single ranks, pairs, and single ranks beside one that is idle."""
    case = with_an_endless_step(on_fewer_cells(name, cells))
    with signal_after(50_000):
        result = parakin.run(case, shared_path)
    assert (result.finished, result.steps) == (False, 0)
