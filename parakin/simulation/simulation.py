"""A distribution that evolves in memory. `parakin.run` adds the run folder."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Self

import numpy as np
from mpi4py import MPI

from parakin.case.loading import CaseSource
from parakin.parallel.collective import guarded, on_root, or_world, together
from parakin.parallel.domain import Portion
from parakin.parallel.gathering import gathered
from parakin.plasma.space import Space
from parakin.simulation.diagnostics import Row
from parakin.simulation.solver import Solver
from parakin.simulation.whole_boxes import WholeBoxes
from parakin.storage.outputs import has_format
from parakin.storage.snapshot import FORMAT_VERSION, Restart, write_snapshot
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.support.files import PathLike, new_file
from parakin.support.lookup import Lookup

Start = Callable[..., Array] | Array


class Simulation:
    """One case, evolving in memory. It writes no file unless you call `save`.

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
        comm = or_world(comm)
        with guarded(comm):
            self._show(Solver(case, start=start, threads=threads, ignore_memory=ignore_memory, comm=comm))

    def _show(self, solver: Solver) -> None:
        self._comm = solver.comm
        self._solver = solver
        self._whole = WholeBoxes(solver)
        self.case = solver.case

    def _check_readable(self) -> None:
        """A simulation of the user's own always is."""

    def _collective(self, call: str) -> AbstractContextManager[None]:
        """Wraps each method in which the ranks communicate. `call` is its name."""
        return guarded(self._comm)

    def __repr__(self) -> str:
        solver = self._solver
        return f"<Simulation at t = {solver.problem.units.shown_time(self.time, 6)}, step {solver.tallies.steps}>"

    @property
    def time(self) -> float:
        """The time reached so far, in the case's units."""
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
        self._check_readable()
        return Lookup({"x": self._space().positions} | self._solver.profiles(), "moment")

    @property
    def species(self) -> dict[str, "SpeciesView"]:
        """With [species]: for each name, the `f`, `velocities`, `integrate`, `rate` and `gather` of that one, in SI."""
        names = self._solver.problem.plasma.names
        return Lookup({name: self._view_of(a) for a, name in enumerate(names) if name}, "species")

    def _view_of(self, number: int) -> "SpeciesView":
        self._check_readable()
        return SpeciesView(self._solver, self._whole, number, self._check_readable, self._collective)

    def _only_species(self) -> "SpeciesView":
        for name in self.species:
            raise InputError(f'this case has an f for each species; ask one of them, as .species["{name}"]')
        return self._view_of(0)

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
        with self._collective("diagnostics"):
            return Lookup(self._solver.diagnostics(), "column")

    def gather(self, values: Array | None = None) -> Array | dict[str, Array] | None:
        """The whole f as a new array on rank 0, and None on the other ranks. Rank 0 needs the memory for it.

        With [species], rank 0 gets a dictionary with the f of each, in s^3 / m^6, such as `start` takes.

        Args:
            values: another array to gather in place of f, such as `rate()`. One with axes of length 1, such as vx, is
                first spread over this rank's block. With [species], give it to `species[NAME].gather`.
        """
        if values is not None or not self.species:
            return self._only_species().gather(values)
        wholes = {name: own.gather() for name, own in self.species.items()}
        return Lookup({name: f for name, f in wholes.items() if f is not None}, "species") or None

    def save(self, path: PathLike) -> None:
        """Write the present state as a snapshot. No rank holds more than its own block.

        `open_run`, `plot`, xarray and h5py open the file, and another case starts from it as its `initial.file`.

        Args:
            path: the file, which is the same on all ranks. It replaces an earlier snapshot, but no other file.
        """
        with self._collective("save"):
            solver = self._solver
            saved = solver.saved()
            with together(self._comm):
                own = Path(path)
            paths = self._comm.gather(own)
            file = on_root(self._comm, lambda: _free_snapshot_path(paths or []))
            without_history = Restart(saved.state.without_history(), saved.f)
            write_snapshot(
                file, solver.portions, without_history, self.case.as_toml(), solver.floor, solver.whole_boxes
            )

    def step(self, until: float) -> Row:
        """Take one step that ends no later than `until`, and return the diagnostics."""
        with self._stepping():
            return Lookup(self._solver.step(until), "column")

    def advance(self, until: float) -> None:
        """Step until the time is exactly `until`, which is in the case's units and may lie beyond its time.end."""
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

    def __init__(
        self,
        solver: Solver,
        whole: WholeBoxes,
        number: int,
        check_readable: Callable[[], None],
        collective: Callable[[str], AbstractContextManager[None]],
    ) -> None:
        self._solver = solver
        self._whole = whole
        self._number = number
        self._check_readable = check_readable
        self._collective = collective

    @property
    def _portion(self) -> Portion:
        return self._solver.whole.portions[self._number]

    @property
    def f(self) -> Array:
        """A read-only copy of this rank's block of f[vx, vy, vz], in s^3 / m^6."""
        self._check_readable()
        values = self._solver.whole.as_seen(self._whole.f[self._number]).copy()
        values.flags.writeable = False
        return values

    @property
    def velocities(self) -> tuple[Array, Array, Array]:
        """(vx, vy, vz) in m/s, shaped to broadcast against `f`."""
        self._check_readable()
        return self._portion.velocities()

    def integrate(self, values: Array) -> float:
        """h^3 times the sum of `values` over all ranks."""
        with self._collective("integrate"):
            return _integral(self._portion, values)

    def rate(self) -> Array:
        """This rank's block of df/dt, from the collisions with all species, any applied field and any loss."""
        with self._collective("rate"):
            return self._solver.whole.as_seen(self._whole.rate()[self._number])

    def gather(self, values: Array | None = None) -> Array | None:
        """The whole f, in s^3 / m^6, as a new array on rank 0, and None elsewhere. `values` take the place of f."""
        with self._collective("gather"):
            portion = self._portion
            f = self._solver.whole.as_seen(self._whole.f[self._number])
            with together(portion.comm):
                block = _spread(np.asarray(f if values is None else values), portion.shape, "gather")
                if block.shape != portion.shape:
                    raise InputError(f"gather: the values have shape {block.shape}, and this rank's f {portion.shape}")
            return gathered(portion, block)


def _integral(domain: Portion, values: Array) -> float:
    with together(domain.comm):
        own = float(_spread(np.asarray(values), domain.shape, "integrate").sum())
    return float(domain.sum([own])[0] * domain.box.cell_volume / math.prod(domain.whole[:-3]))


def _spread(values: Array, block: tuple[int, ...], call: str) -> Array:
    """The values, broadcast to the block if their axes leave no doubt how."""
    if values.dtype.kind not in "fiub":
        raise InputError(f"{call}: the values are {values.dtype}; they should be real numbers")
    sizes = zip(values.shape[::-1], block[::-1], strict=False)
    if values.ndim in (0, 3, len(block)) and all(size in (1, full) for size, full in sizes):
        return np.broadcast_to(values, block)
    return values


def _free_snapshot_path(of_ranks: list[Path]) -> Path:
    path, *others = of_ranks
    if any(other != path for other in others):
        raise InputError("save: the ranks write one file together, so all must give the same path")
    if path.is_file() and path.stat().st_size and not has_format(path, "snapshot", FORMAT_VERSION):
        raise InputError(f"{path} is not a snapshot, so it is not replaced; move it, or choose another name")
    return new_file(path, overwrite=True)
