"""A distribution that evolves in memory. `parakin.run` adds the run folder."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Self

import numpy as np
from mpi4py import MPI

from parakin.case.loading import CaseSource
from parakin.parallel.collective import guarded, or_world, together
from parakin.parallel.domain import Portion
from parakin.plasma.space import Space
from parakin.simulation.diagnostics import Row
from parakin.simulation.solver import Solver
from parakin.simulation.whole_boxes import WholeBoxes
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.support.lookup import Lookup

Start = Callable[..., Array] | Array


class Simulation:
    """One case, evolving in memory. It writes no file.

    Args:
        case: a built-in name, a TOML file, a dictionary of tables, or a loaded case. Its units are those of everything
            here: by default, time in 1 / omega_p and velocity in a omega_p, where a is the Wigner-Seitz radius.
        start: replaces the case's [initial] table, and is used as it is. Either a function of the broadcast arrays
            (vx, vy, vz) that works point by point, or an array: this rank's block, or the whole grid. With
            [space], the function takes (x, vx, vy, vz), where x is one number, and the array has a leading axis x.
            With [species], it is a dictionary with such a function or array for any of them, in s^3 / m^6.
        threads: for each rank.
        ignore_memory: start even if the run seems not to fit.
        comm: the ranks that share the grid; by default all.

    All ranks make each call together. Close it, or use it in a `with` block.
    """

    def __init__(
        self,
        case: CaseSource,
        *,
        start: Start | Mapping[str, Start] | None = None,
        threads: int = 1,
        ignore_memory: bool = False,
        comm: MPI.Intracomm | None = None,
    ) -> None:
        self._comm = or_world(comm)
        with guarded(self._comm):
            self._solver = Solver(case, start=start, threads=threads, ignore_memory=ignore_memory, comm=self._comm)
        self._whole = WholeBoxes(self._solver)
        self.case = self._solver.case

    @property
    def time(self) -> float:
        """The time reached so far."""
        return self._solver.state.time

    @property
    def f(self) -> Array:
        """This rank's block of f[vx, vy, vz], or f[x, vx, vy, vz], as a read-only view that follows the simulation.

        A fitted box may change at any step, so with one take `f` and `velocities` afresh, and together.
        """
        self._only_species()
        view = self._solver.whole.as_seen(self._whole.f[0]).view()
        view.flags.writeable = False
        return view

    @property
    def velocities(self) -> tuple[Array, Array, Array]:
        """(vx, vy, vz): copies of the nodes of this rank's block, shaped to broadcast against `f`."""
        return self._only_species().velocities

    @property
    def positions(self) -> Array:
        """With [space]: the x of this rank's cells, shaped to broadcast against `f`."""
        return self._space().positions[self._solver.phase_space.line.slices[0], None, None, None]

    def moments(self) -> dict[str, Array]:
        """With [space]: the present profiles of moments.h5, such as "density" and "electric_field", and their "x".

        Every rank gets those of all cells.
        """
        return Lookup({"x": self._space().positions} | self._solver.profiles(), "moment")

    @property
    def species(self) -> dict[str, "SpeciesView"]:
        """With [species]: for each name, the `f`, `velocities`, `integrate` and `rate` of that one, in SI."""
        names = self._solver.problem.plasma.names
        return Lookup(
            {name: SpeciesView(self._solver, self._whole, a) for a, name in enumerate(names) if name}, "species"
        )

    def _only_species(self) -> "SpeciesView":
        for name in self.species:
            raise InputError(f'this case has an f for each species; ask one of them, as .species["{name}"]')
        return SpeciesView(self._solver, self._whole, 0)

    def _space(self) -> Space:
        if not self.case.space:
            raise InputError("this case has no [space] table, so it has no cells; see diagnostics() for its moments")
        return self.case.space

    def integrate(self, values: Array) -> float:
        """h^3 times the sum of `values` over all ranks, such as integrate(vx**4 * f). In space, its mean over x.

        A number, or an array with axes of length 1 such as vx**2, is first spread over this rank's block.
        """
        return self._only_species().integrate(values)

    def rate(self) -> Array:
        """This rank's block of df/dt at the present f, as a new array, without the onset factor."""
        return self._only_species().rate()

    def diagnostics(self) -> Row:
        """The present values of the columns of diagnostics.csv, but for wall_seconds."""
        with guarded(self._comm):
            return Lookup(self._solver.diagnostics(), "column")

    def step(self, until: float) -> Row:
        """Take one step that ends no later than `until`, and return the diagnostics."""
        with self._stepping():
            return Lookup(self._solver.step(until), "column")

    def advance(self, until: float) -> None:
        """Step until the time is exactly `until`."""
        with self._stepping():
            self._solver.advance(until)

    @contextmanager
    def _stepping(self) -> Iterator[None]:
        """`f` follows the steps that were taken, even if a later one fails."""
        try:
            with guarded(self._comm):
                yield
        finally:
            self._whole.catch_up()

    def close(self) -> None:
        """Free the buffers and the communicators. `f` and `time` can still be read."""
        self._solver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class SpeciesView:
    """One species of a `Simulation`. Its box may change at any step, so take `f` and `velocities` together."""

    def __init__(self, solver: Solver, whole: WholeBoxes, number: int) -> None:
        self._solver = solver
        self._whole = whole
        self._number = number

    @property
    def f(self) -> Array:
        """A read-only copy of this rank's block of f[vx, vy, vz], in s^3 / m^6."""
        values = self._solver.whole.as_seen(self._whole.f[self._number]).copy()
        values.flags.writeable = False
        return values

    @property
    def velocities(self) -> tuple[Array, Array, Array]:
        """(vx, vy, vz) in m/s, shaped to broadcast against `f`."""
        return self._solver.whole.portions[self._number].velocities()

    def integrate(self, values: Array) -> float:
        """h^3 times the sum of `values` over all ranks."""
        return _integral(self._solver.whole.portions[self._number], values)

    def rate(self) -> Array:
        """This rank's block of df/dt, from the collisions with all species, any applied field and any loss."""
        with guarded(self._solver.comm):
            return self._solver.whole.as_seen(self._whole.rate()[self._number])


def _integral(domain: Portion, values: Array) -> float:
    with guarded(domain.comm):
        with together(domain.comm):
            own = _sum_over_block(np.asarray(values), domain.shape)
        return float(domain.sum([own])[0] * domain.box.cell_volume / math.prod(domain.whole[:-3]))


def _sum_over_block(values: Array, block: tuple[int, ...]) -> float:
    if values.dtype.kind not in "fiub":
        raise InputError(f"integrate: the values are {values.dtype}; they should be real numbers")
    sizes = zip(values.shape[::-1], block[::-1], strict=False)
    if values.ndim in (0, 3, len(block)) and all(size in (1, full) for size, full in sizes):
        values = np.broadcast_to(values, block)
    return float(values.sum())
