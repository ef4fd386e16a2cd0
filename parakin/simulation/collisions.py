"""The collision operator on a caller's own arrays."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, overload

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from parakin.case.loading import CaseSource, build_case
from parakin.case.start import check_box_is_given
from parakin.parallel.collective import on_root, together
from parakin.parallel.domain import Domain
from parakin.parallel.launcher import read_only
from parakin.simulation.host_cells import HostCells
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.support.lookup import Lookup
from parakin.support.team import check_threads

_MOVING = "evolving species"  # a fixed one need have no array


@dataclass(frozen=True)
class SpeciesGrid:
    velocities: tuple[Array, Array, Array]  # in m/s: the nodes of this rank's block, shaped to broadcast against f


class Collisions:
    """The collision operator of a case, for the arrays of another code. It changes no global state.

    Args:
        case: a built-in name, a TOML file, a dictionary of tables, or a loaded case. Its grid, kernel, scheme and time
            method are used, and its units are those of everything here. No onset applies.
        threads: for each rank.
        ignore_memory: start even if the buffers seem not to fit.
        comm: the ranks that share each velocity grid; by default all. With MPI.COMM_SELF a rank has whole grids,
            and sends nothing.

    An array f is this rank's block, [..., vx, vy, vz], in particles per volume and velocity cubed. Leading axes are
    independent cells, each with its own density, flow and temperature. A cell of zeros stays zero,
    unless a source fills it.
    With [species], f is a dictionary with such an array for each that is not fixed. It may also have one for a fixed
    species, which then takes the place of the case's in each cell, and comes back unchanged.
    Any applied field, source or loss in the case acts too.

    The boxes and the Coulomb logarithms stay those of the case, so choose a grid that holds the hottest cell and
    resolves the coldest. Cells whose fixed species differ only by a factor share their convolutions. A compressed
    kernel, such as ocp-paper, takes as much memory again for each factor of two between the cells' temperatures.

    All ranks of `comm` make each call together, with the same leading axes. Use one object from one thread at a time.
    Close it, or use it in a `with` block.
    """

    def __init__(
        self, case: CaseSource, *, threads: int = 1, ignore_memory: bool = False, comm: MPI.Intracomm | None = None
    ) -> None:
        self._comm = MPI.COMM_WORLD if comm is None else comm
        with read_only():  # `load_case` would register a function with atexit
            self.case = on_root(self._comm, lambda: build_case(case))
        check_box_is_given(self.case)
        check_threads(threads)
        self._cells = HostCells(self.case, self._comm, threads, ignore_memory)
        self._domains = self._cells.domains
        self._is_closed = False

    @property
    def velocities(self) -> tuple[Array, Array, Array]:
        """(vx, vy, vz): the nodes of this rank's block, shaped to broadcast against f."""
        for name in self.species:
            raise InputError(f'each species has its own nodes, as .species["{name}"].velocities')
        return self._domains[""].velocities()

    @property
    def species(self) -> dict[str, SpeciesGrid]:
        """With [species]: the `velocities` of each that is not fixed."""
        return Lookup(self._grids([name for name in self._cells.moving if name]), _MOVING)

    @property
    def fixed_species(self) -> dict[str, SpeciesGrid]:
        """With [species]: the `velocities` of each that is fixed."""
        return Lookup(self._grids([name for name in self._domains if name not in self._cells.moving]), "fixed species")

    def _grids(self, names: list[str]) -> dict[str, SpeciesGrid]:
        return {name: SpeciesGrid(self._domains[name].velocities()) for name in names}

    @overload
    def rate(self, f: Mapping[str, ArrayLike]) -> dict[str, Array]: ...
    @overload
    def rate(self, f: ArrayLike) -> Array: ...
    def rate(self, f: Any) -> Any:
        """Compute df/dt from the collisions, and from any applied field, source or loss.

        Args:
            f: this rank's block, [..., vx, vy, vz]; with [species], a dictionary of those.

        Returns:
            New float64 values shaped like f, in its unit over the case's unit of time.
        """
        return self._as_given(self._cells.rate(self._checked_species(f)))

    @overload
    def advance(self, f: Mapping[str, ArrayLike], duration: float) -> dict[str, Array]: ...
    @overload
    def advance(self, f: ArrayLike, duration: float) -> Array: ...
    def advance(self, f: Any, duration: float) -> Any:
        """Let f collide for a time. Collisions keep each cell's mass, momentum and energy to round-off.

        Args:
            f: this rank's block, [..., vx, vy, vz]; with [species], a dictionary of those. It is not changed.
            duration: in the case's unit of time. It may be of any length, since it is cut into steps as the case's
                [time] table asks.

        Returns:
            The later f, as new float64 values.

        Raises:
            InputError: for a wrong shape, or a cell with NaN or with no positive mass.
            RunError: naming a cell whose steps went unstable.
        """
        arrays = self._checked_species(f)
        return self._as_given(self._cells.advance(arrays, self._checked_duration(duration)))

    def close(self) -> None:
        """Free the buffers and the communicators."""
        self._is_closed = True
        self._cells.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _as_given(self, arrays: dict[str, Array]) -> Any:
        return arrays[""] if "" in arrays else Lookup(arrays, _MOVING)

    def _checked_species(self, f: Any) -> dict[str, Array]:
        """The caller's arrays by the names of their species. In reduced units the one name is empty."""
        if self._is_closed:
            raise InputError("this Collisions is closed; make a new one")
        if "" in self._domains:
            f = {"": f}
        moving = self._cells.moving
        with together(self._comm):
            if not (isinstance(f, Mapping) and set(moving) <= f.keys() <= self._domains.keys()):
                optional = f"; it may also have one for {', '.join(fixed)}" if (fixed := self.fixed_species) else ""
                raise InputError(f"f should be a dictionary with an array for each of {', '.join(moving)}{optional}")
        names = tuple(name for name in self._domains if name in f)
        if len(self._domains) > len(moving) and len(set(self._comm.allgather(names))) > 1:
            raise InputError(
                "the ranks give f different fixed species; for cells of their own, pass comm=MPI.COMM_SELF"
            )
        arrays = {name: self._checked(f[name], self._domains[name]) for name in names}
        leading = {values.shape[:-3] for values in arrays.values()}
        if len(leading) > 1:
            raise InputError(f"the species of f have different leading axes, {sorted(leading)}")
        return arrays

    def _checked(self, f: ArrayLike, domain: Domain) -> Array:
        block = domain.shape
        with together(self._comm):
            try:
                values = np.asarray(f)
            except (TypeError, ValueError) as error:
                raise InputError(f"f is no array: {error}") from None
            if values.dtype.kind not in "fiu":
                raise InputError(f"f holds {values.dtype} values; it should hold real numbers")
            if values.shape[-3:] != block:
                whose = f"rank {self._comm.rank}'s block" if self._comm.size > 1 else "the grid"
                raise InputError(f"f has shape {values.shape}, but its last three axes should be {whose}, {block}")
        if len(leading := set(self._comm.allgather(values.shape[:-3]))) > 1:
            raise InputError(
                f"the ranks give f different leading axes, {sorted(leading)}; "
                "for cells of their own, pass comm=MPI.COMM_SELF"
            )
        return values

    def _checked_duration(self, duration: float) -> float:
        with together(self._comm):
            if np.ndim(duration) or np.asarray(duration).dtype.kind not in "fiu":
                raise InputError(f"the duration is {duration!r}; it should be one real number")
            if not 0 <= duration < math.inf:
                raise InputError(f"the duration is {duration}; it should be finite, and not negative")
        if len(durations := set(self._comm.allgather(float(duration)))) > 1:
            raise InputError(f"the ranks give different durations, from {min(durations)!r} to {max(durations)!r}")
        return float(duration)
