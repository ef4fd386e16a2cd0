"""The bytes that `plan` puts within and between nodes, against those handed to MPI for each peer."""

import math

import fine_problems
import numpy as np
import pytest
from helpers import case
from mpi4py import MPI
from mpi4py_fft.pencil import Transfer
from problems import fitted, fitted_species, four_species

import parakin
from parakin.collision.coarse_lattice import CoarseLattice
from parakin.parallel.domain import Domain
from parakin.simulation.solver import Solver
from parakin.terms.collisions import Combination

pytestmark = pytest.mark.mpi(min_size=4)
WORLD = MPI.COMM_WORLD
ORDER_8 = {"form": "gradient", "order": 8}
FIELD = {"electric_field": [0.01, 0, 0]}
CASES = {
    "log": case(7, 4),
    "learned": case(9, 4, kernel="ocp-fast", scheme={"form": "gradient", "order": 4}),
    "halos past the nearest rank": case(10, 4, scheme=ORDER_8),
    "seven transforms": case(23, 7, scheme=ORDER_8),
    "other terms": case(24, 6, applied=FIELD, loss={"rate": 0.1}),
    "species": four_species() | {"applied": FIELD},
    "coarse lattice": fine_problems.learned(),
    "lattice of some ranks": case(16, 3.8, "bimaxwellian", scheme={"coarsening": 4}),
    "automatic lattice in a cube": case(64, 8.5, "gmm", time={"tolerance": 1e-2}),
    "coarse species": fine_problems.pair(),
    "fitted boxes that meet": fitted_species(),
    "a finer vx": fitted() | {"grid": {"spacing": [0.5, 1.0, 1.0]}},
    "a finer vz on a coarse lattice": fitted() | {"grid": {"spacing": [0.8, 0.8, 0.4]}, "scheme": {"coarsening": 2}},
}


class Listener:
    """Stands in for a communicator, and adds what this rank sends through it to sent[world rank]."""

    def __init__(self, comm, sent):
        self._comm, self._sent, self._world_ranks = comm, sent, comm.allgather(WORLD.rank)

    def __getattr__(self, name):
        return getattr(self._comm, name)

    def Isend(self, values, peer):
        self._sent[self._world_ranks[peer]] += values.nbytes
        return self._comm.Isend(values, peer)

    def Alltoallv(self, outgoing, incoming):
        _, counts, datatype = outgoing
        self._sent[self._world_ranks] += counts * datatype.size
        self._comm.Alltoallv(outgoing, incoming)

    def Alltoallw(self, outgoing, incoming):
        _, (counts, _), types = outgoing
        for peer, count, datatype in zip(self._world_ranks, counts, types, strict=True):
            self._sent[peer] += count * datatype.size
        self._comm.Alltoallw(outgoing, incoming)


@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
@pytest.mark.parametrize("name", CASES)
def test_bytes_within_and_between_nodes(decomposition, name, monkeypatch):
    tables = parakin.load_case(CASES[name], {"grid.decomposition": decomposition})
    sent, make = np.zeros(WORLD.size, int), Transfer.__init__

    def listened_to(transfer, *arguments):
        make(transfer, *arguments)
        transfer.comm = Listener(transfer.comm, sent)

    lattices = []
    make_lattice = CoarseLattice.__init__

    def noted(lattice, *arguments):
        make_lattice(lattice, *arguments)
        lattices.append(lattice)

    domains = []
    make_domain = Domain.__init__

    def noted_domain(domain, *arguments, **options):
        make_domain(domain, *arguments, **options)
        domains.append(domain)
        domain.on_close(lambda: domains.remove(domain))

    def by_peer(task):
        sent[:] = 0
        task()
        return np.array(WORLD.allgather(sent)) * ~np.eye(WORLD.size, dtype=bool)

    monkeypatch.setattr(Transfer, "__init__", listened_to)
    monkeypatch.setattr(CoarseLattice, "__init__", noted)
    monkeypatch.setattr(Domain, "__init__", noted_domain)
    with Solver(tables) as solver:
        cell = solver.time_scheme.cell_solver
        convolved = cell.equation.new_convolved()
        out = cell.f.copy()
        cell.equation.evaluate(cell.f, convolved, out)  # makes the transfers that are left, so none gets two listeners
        in_use = [own for own in lattices if own.fine in solver.phase_space.domains]
        for domain in domains:
            domain.along = tuple(Listener(comm, sent) for comm in domain.along)
        for lattice in in_use:
            lattice._overlaps._comm = Listener(lattice._overlaps._comm, sent)
        convolution = by_peer(lambda: cell.equation.evaluate(cell.f, convolved, out))
        local = by_peer(lambda: cell.equation.apply(cell.f, Combination.of_one(convolved), out))
    for per_node in (1, 2, 3, 4):
        plan, node = parakin.plan(tables, ranks_per_node=per_node), np.arange(WORLD.size) // per_node
        together = node[:, None] == node
        assert plan.nodes == math.ceil(WORLD.size / per_node)
        for planned, found in ((plan.convolution, convolution), (plan.local, local)):
            assert (planned.within_nodes, planned.between_nodes) == (found[together].sum(), found[~together].sum())
