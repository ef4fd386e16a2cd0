"""Neither the coarse lattice nor the cube that f reaches makes a result depend on the ranks."""

import fine_problems
import numpy as np
import pytest
from helpers import case, last_f, relative
from mpi4py import MPI

import parakin
from parakin.parallel.layout import process_grid
from parakin.storage.snapshot import read_header

pytestmark = pytest.mark.mpi(min_size=4)
WORLD = MPI.COMM_WORLD
CASES = {
    "smoothing": fine_problems.smoothing,
    "spreading": lambda: fine_problems.spreading(form="gradient", order=4),
    "learned": fine_problems.learned,
    "pair": fine_problems.pair,
    "line": lambda: fine_problems.line(cells=2),
    # Its lattice has too few lines for four slabs, so some ranks have no part in that.
    "tiny": lambda: case(16, 3.8, "bimaxwellian", scheme={"coarsening": 4}, time={"end": 0.05}),
}
QUICK = {("smoothing", 3, "slab"), ("spreading", 4, "pencil"), ("pair", 4, "pencil"), ("tiny", 4, "slab")}


def end_of(tables, comm):
    """The last diagnostics, and some sums that weigh every node of every species in its own way."""
    with parakin.Simulation(tables, comm=comm) as simulation:
        simulation.advance(simulation.case.time.end)
        sums = []
        for view in simulation.species.values() or [simulation]:
            x, y, z = view.velocities
            spacing = z[0, 0, 1] - z[0, 0, 0]
            weights = np.cos((0.3 * x + 0.2 * y + 0.1 * z) / spacing + 1)
            sums.append(view.integrate(weights * view.f) / view.integrate(view.f))
        return simulation.diagnostics(), sums


def layouts():
    for name in CASES:
        for layout in [(3, "slab"), (4, "slab"), (4, "pencil")]:
            yield pytest.param(name, *layout, marks=() if (name, *layout) in QUICK else pytest.mark.long)


@pytest.mark.parametrize(("name", "ranks", "decomposition"), list(layouts()))
def test_a_run_ends_as_on_one_rank(name, ranks, decomposition):
    tables = parakin.load_case(CASES[name](), {"grid.decomposition": decomposition})
    comm = WORLD.Split(WORLD.rank < ranks)
    shared = end_of(tables, comm) if WORLD.rank < ranks else None
    comm.Free()
    row, sums = WORLD.bcast(shared)
    serial_row, serial_sums = WORLD.bcast(end_of(tables, MPI.COMM_SELF) if WORLD.rank == 0 else None)
    assert sums == pytest.approx(serial_sums, rel=0, abs=1e-12)
    for column in ("step", "coarsening", "energy", "entropy", "max_f"):
        assert row[column] == pytest.approx(serial_row[column], rel=1e-12)


def test_a_run_resumes_on_more_ranks_than_can_share_its_cube(shared_path, monkeypatch):
    tables = case(36, 7.0, time={"end": 0.02}, output={"every": 0.01})
    parakin.run(tables, shared_path / "unbroken")
    parakin.run(parakin.load_case(tables, {"time.end": 0.01}), shared_path / "resumed")
    cube = read_header(shared_path / "resumed/snapshot-0001.h5").state.reached[""]

    def as_for_many_ranks(points, *others):
        if points <= cube:
            raise parakin.InputError("too many ranks")
        return process_grid(points, *others)

    monkeypatch.setattr("parakin.parallel.cut.process_grid", as_for_many_ranks)
    parakin.run(tables, shared_path / "resumed", resume=True)
    assert read_header(shared_path / "resumed/snapshot-0002.h5").state.reached[""] == cube + 2
    assert relative(last_f(shared_path / "resumed"), last_f(shared_path / "unbroken")) < 1e-12
