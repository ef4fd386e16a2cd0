"""`plan` predicts what a run then measures."""

import gc
import re
import tracemalloc

import pytest
from problems import FITTED, IMEX, PROBLEMS, matrix

import parakin
from parakin.storage.snapshot import read_header


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_decomposition_and_the_transforms(tables, unbroken):
    plan = parakin.plan(tables)
    assert f"1 rank ({plan.decomposition})" in unbroken.description
    assert re.findall(r"(\d+) transforms", unbroken.description) == [str(plan.transforms)]


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_disk_is_that_of_the_snapshots_two_histories_and_two_checkpoints(tables, unbroken):
    snapshots = [snapshot.path.stat().st_size for snapshot in unbroken.run.snapshots]
    profiles = sum(path.stat().st_size for path in unbroken.folder.glob("moments.h5"))
    # The last history may be shorter than an earlier one, if a box has just moved.
    levels = [len(read_header(snapshot.path).state.history_times) for snapshot in unbroken.run.snapshots]
    history = max(levels) and (unbroken.folder / "history-0002.h5").stat().st_size * max(levels) / levels[-1]
    disk = parakin.plan(tables).disk
    assert sum(snapshots) + 2 * history + profiles < disk
    assert (len(snapshots) + 2) * max(snapshots) + 4 * history + profiles == pytest.approx(disk, rel=0.2)


def allowed_factor(name, tables):
    """By how much the manual says that projected counts may err. One species on a line does better than it says."""
    if "applied" in tables or any("source" in owner for owner in (tables, *tables.get("species", {}).values())):
        return 5
    if "species" in tables or name in IMEX:
        return 2.5
    return 1.35 if "space" in tables else 2


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_counts(name, tables, unbroken):
    projection = parakin.plan(tables).projection
    factor = allowed_factor(name, tables)
    assert 1 / factor <= projection.convolutions / unbroken.result.evaluations <= factor
    assert 1 / factor <= projection.local_evaluations / unbroken.result.local_evaluations <= factor
    if "space" in tables:
        assert projection.steps == pytest.approx(unbroken.result.steps, abs=2)
        assert projection.steps == pytest.approx(unbroken.result.steps, rel=0.35)


def peak_of_arrays(case, is_whole):
    """The most bytes that Python and numpy hold at once during a few short steps, or during the whole run."""
    gc.collect()
    tracemalloc.start()
    try:
        with parakin.Simulation(case) as simulation:
            for step in range(1, 4):
                simulation.step(step * case.time.end / 100)
            if is_whole:
                simulation.advance(case.time.end)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.usefixtures("unbroken")  # which has compiled the code
@pytest.mark.parametrize("name", matrix("landau", "si-pair", "landau-line"))
def test_the_memory_that_a_finer_grid_adds(name, tables):
    """The difference between two grids leaves out the interpreter and the libraries."""
    coarse = parakin.load_case(tables)
    # The linear model of this problem's wave takes 12 MB for a moment, which the added arrays must far outweigh.
    points = 44 if name == "si-neutral-pair-loss-line" else 32
    fine = parakin.load_case(tables, {"grid.points": points})
    if name in FITTED:
        fine = parakin.load_case(tables, {"grid.spacing": 3e4 if "species" in tables else 0.5})
    planned = parakin.plan(fine).memory - parakin.plan(coarse).memory
    with parakin.Simulation(fine) as simulation:  # it may need loops that the coarse grid has not compiled
        simulation.step(fine.time.end / 100)
    is_whole = name == "si-long"  # whose steps become implicit only later
    assert planned == pytest.approx(peak_of_arrays(fine, is_whole) - peak_of_arrays(coarse, is_whole), rel=0.25)


def test_the_counts_include_the_short_steps_of_an_onset_beside_a_loss():
    tables = PROBLEMS["landau"]() | {"loss": {"rate": 0.01}, "time": {"end": 3.0, "tolerance": 1e-3}}
    tables["kernel"]["onset"] = {"time": 1.0, "power": 1.2}
    with parakin.Simulation(tables) as simulation:
        simulation.advance(3.0)
        convolutions = simulation.diagnostics()["evaluations"]
    assert convolutions > 25
    assert parakin.plan(tables).projection.convolutions == pytest.approx(convolutions, rel=0.3)
