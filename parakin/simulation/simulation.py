"""A distribution that evolves in memory. `running` adds the run folder."""

from typing import Self

import numpy as np
from mpi4py import MPI

from parakin.case.loading import CaseSource
from parakin.parallel.collective import guarded, or_world
from parakin.plasma.distributions import Density
from parakin.simulation.diagnostics import Row
from parakin.simulation.solver import Solver
from parakin.support.arrays import Array


class Simulation:
    """One case on the ranks of `comm`. Every method is collective; close it, or use it in a `with` block.

    `start` replaces the case's [initial] table by a function of (vx, vy, vz), used as it is.
    """

    def __init__(
        self,
        case: CaseSource,
        *,
        start: Density | None = None,
        threads: int = 1,
        ignore_memory: bool = False,
        comm: MPI.Intracomm | None = None,
    ) -> None:
        self._comm = or_world(comm)
        with guarded(self._comm):
            self._solver = Solver(case, start=start, threads=threads, ignore_memory=ignore_memory, comm=comm)
        self.case = self._solver.case

    @property
    def time(self) -> float:
        return self._solver.state.time

    @property
    def f(self) -> Array:
        """This rank's block of f[vx, vy, vz], as a read-only view that follows the simulation."""
        view = self._solver.f.view()
        view.flags.writeable = False
        return view

    @property
    def velocities(self) -> tuple[Array, Array, Array]:
        """The nodes of this rank's block, shaped to broadcast against `f`."""
        vx, vy, vz = np.ix_(*self._solver.domain.nodes)
        return vx, vy, vz

    def integrate(self, values: Array) -> float:
        """h^3 times the sum over all ranks, such as integrate(vx**4 * f)."""
        with guarded(self._comm):
            return float(self._solver.domain.sum([np.sum(values)])[0] * self._solver.domain.cell_volume)

    def rate(self) -> Array:
        """This rank's block of the collision operator at the present f, without the onset factor."""
        with guarded(self._comm):
            return self._solver.rate()

    def diagnostics(self) -> Row:
        """The present values of the columns of diagnostics.csv, but for wall_seconds."""
        with guarded(self._comm):
            return self._solver.diagnostics()

    def step(self, until: float) -> Row:
        """Take one step that ends no later than `until`, and return the diagnostics."""
        with guarded(self._comm):
            return self._solver.step(until)

    def advance(self, until: float) -> None:
        """Step until the time is exactly `until`."""
        with guarded(self._comm):
            self._solver.advance(until)

    def close(self) -> None:
        self._solver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
