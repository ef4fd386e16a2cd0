"""A distribution that evolves in memory. `parakin.run` adds the run folder."""

from typing import Self

import numpy as np
from mpi4py import MPI

from parakin.case.loading import CaseSource
from parakin.parallel.collective import guarded, or_world, together
from parakin.plasma.distributions import Density
from parakin.simulation.diagnostics import Row
from parakin.simulation.solver import Solver
from parakin.support.arrays import Array
from parakin.support.errors import InputError


class Simulation:
    """One case, evolving in memory. It writes no file.

    Args:
        case: a built-in name, a TOML file, a dictionary of tables, or a loaded case. Its units are those of everything
            here: by default, time in 1 / omega_p and velocity in a omega_p, where a is the Wigner-Seitz radius.
        start: replaces the case's [initial] table, and is used as it is. Either a function of the broadcast arrays
            (vx, vy, vz) that works point by point, or an array: this rank's block, or the whole grid.
        threads: for each rank.
        ignore_memory: start even if the run seems not to fit.
        comm: the ranks that share the grid; by default all.

    All ranks make each call together. Close it, or use it in a `with` block.
    """

    def __init__(
        self,
        case: CaseSource,
        *,
        start: Density | Array | None = None,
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
        """The time reached so far."""
        return self._solver.state.time

    @property
    def f(self) -> Array:
        """This rank's block of f[vx, vy, vz], as a read-only view that follows the simulation."""
        view = self._solver.f.view()
        view.flags.writeable = False
        return view

    @property
    def velocities(self) -> tuple[Array, Array, Array]:
        """(vx, vy, vz): copies of the nodes of this rank's block, shaped to broadcast against `f`."""
        vx, vy, vz = np.ix_(*(nodes.copy() for nodes in self._solver.domain.nodes))
        return vx, vy, vz

    def integrate(self, values: Array) -> float:
        """h^3 times the sum of `values` over all ranks, such as integrate(vx**4 * f).

        A number, or a 3-D array with axes of length 1 such as vx**2, is first spread over this rank's block.
        """
        domain = self._solver.domain
        with guarded(self._comm):
            with together(self._comm):
                own = _sum_over_block(np.asarray(values), domain.shape)
            return float(domain.sum([own])[0] * domain.cell_volume)

    def rate(self) -> Array:
        """This rank's block of df/dt at the present f, as a new array, without the onset factor."""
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
        """Free the buffers and the communicators. `f` and `time` can still be read."""
        self._solver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _sum_over_block(values: Array, block: tuple[int, int, int]) -> float:
    if values.dtype.kind not in "fiub":
        raise InputError(f"integrate: the values are {values.dtype}; they should be real numbers")
    if values.ndim in (0, 3) and all(size in (1, full) for size, full in zip(values.shape, block, strict=False)):
        values = np.broadcast_to(values, block)
    return float(values.sum())
