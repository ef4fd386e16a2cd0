"""The collision operator on a caller's own arrays."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Self, overload

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from parakin.case.kernel import case_expansion, case_kernel, compression_temperature, outside_range
from parakin.case.loading import CaseSource, build_case
from parakin.case.reduced import reduced
from parakin.case.species import SpeciesCase
from parakin.case.species_grids import stack_of, starting_lengths
from parakin.case.start import check_box_is_given
from parakin.collision.equilibrium import Equilibrium
from parakin.kernels.compression import is_exact
from parakin.parallel.collective import on_root, together, warn
from parakin.parallel.domain import Domain
from parakin.parallel.launcher import read_only
from parakin.parallel.stack import Stack
from parakin.simulation.engine import Engine, check_threads, clip_for_implicit
from parakin.simulation.footprint import check_memory
from parakin.simulation.species_cells import ScaledCells, SpeciesCells, SpeciesGrid
from parakin.support.arrays import Array
from parakin.support.errors import InputError, RunError
from parakin.support.lookup import Lookup

_SMALLEST, _LARGEST = 1e-200, 1e200  # max f of a cell, so that products with it stay within float64
_MOVING = "evolving species"  # a fixed one has no array
_SPARE_ENGINES = 2  # kept for temperatures that the last call did not have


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
    independent cells, each with its own density, flow and temperature. A cell of zeros stays zero.
    With [species], f is a dictionary with such an array for each that is not fixed, and any applied field acts too.

    All ranks of `comm` make each call together, with the same leading axes. Use one object from one thread at a time.
    Close it, or use it in a `with` block.
    """

    def __init__(
        self, case: CaseSource, *, threads: int = 1, ignore_memory: bool = False, comm: MPI.Intracomm | None = None
    ) -> None:
        self._comm = MPI.COMM_WORLD if comm is None else comm
        with read_only():  # `load_case` would register a function with atexit
            self.case = on_root(self._comm, lambda: build_case(case))
        self._one_cell = self.case.model_copy(update={"space": None})
        check_box_is_given(self.case)
        check_threads(threads)
        self._threads, self._ignore_memory = threads, ignore_memory
        if not ignore_memory:
            check_memory(self._one_cell, None, self._comm)
        self._several = self._of_species(self.case) if isinstance(self.case, SpeciesCase) else None
        if self._several:
            self._domain = next(iter(self._several.moving.values()))
        else:
            self._kernel = on_root(self._comm, lambda: case_kernel(self.case))
            self._exact = is_exact(self._kernel, getattr(self.case.kernel, "tolerance", 0.0))
            self._domain = Domain(self.case.grid.box, self._comm, decomposition=self.case.grid.decomposition)
        self._engines: dict[float, Engine] = {}
        self._closed = self._has_warned = False

    def _of_species(self, case: SpeciesCase) -> SpeciesCells | ScaledCells:
        if not case.has_collisions:
            raise InputError("kernel.coulomb_log is 0, which leaves Collisions nothing to do")
        lengths, cell = on_root(self._comm, lambda: starting_lengths(case)), case.model_copy(update={"space": None})
        if not self._ignore_memory:
            check_memory(cell, None, self._comm, self._threads, lengths)
        stack = stack_of(cell, lengths, self._comm, self._threads)
        assert isinstance(stack, Stack)
        try:
            if not case.is_learned:
                return SpeciesCells(case, stack)
            plain = on_root(self._comm, lambda: reduced(case, *lengths.values())[0])
            inner = Collisions(plain, threads=self._threads, ignore_memory=self._ignore_memory, comm=self._comm)
            stack.on_close(inner.close)
            return ScaledCells(case, stack, inner.rate, inner.advance)
        except BaseException:
            stack.close()
            raise

    @property
    def velocities(self) -> tuple[Array, Array, Array]:
        """(vx, vy, vz): the nodes of this rank's block, shaped to broadcast against f."""
        for name in self.species:
            raise InputError(f'each species has its own nodes, as .species["{name}"].velocities')
        return self._domain.velocities()

    @property
    def species(self) -> dict[str, SpeciesGrid]:
        """With [species]: the `velocities` of each that is not fixed."""
        moving = self._several.moving if self._several else {}
        return Lookup({name: SpeciesGrid(part.velocities()) for name, part in moving.items()}, _MOVING)

    @overload
    def rate(self, f: Mapping[str, ArrayLike]) -> dict[str, Array]: ...
    @overload
    def rate(self, f: ArrayLike) -> Array: ...
    def rate(self, f: Any) -> Any:
        """df/dt from collisions, as a new float64 array shaped like f."""
        if self._several:
            return Lookup(self._several.rate(self._checked_species(f, self._several)), _MOVING)
        values = self._checked(f, self._domain)
        rates = np.zeros(values.shape)
        for index, engine, cell in self._cells(values):
            engine.stepper.rate(cell, rates[index])
        if self._domain.max([not np.isfinite(rates).all()])[0]:
            raise RunError("the operator is not finite; check the size of the kernel and of f")
        return rates

    @overload
    def advance(self, f: Mapping[str, ArrayLike], duration: float) -> dict[str, Array]: ...
    @overload
    def advance(self, f: ArrayLike, duration: float) -> Array: ...
    def advance(self, f: Any, duration: float) -> Any:
        """f after colliding for `duration`, as a new float64 array; f itself is unchanged.

        The duration may be of any length, since it is cut into steps as the case's [time] table asks. Each cell keeps
        its mass, momentum and energy to round-off. RunError names a cell whose steps went unstable.
        """
        if self._several:
            arrays = self._checked_species(f, self._several)
            return Lookup(self._several.advance(arrays, self._checked_duration(duration)), _MOVING)
        values, span = self._checked(f, self._domain), self._checked_duration(duration)
        later = np.array(values, dtype=float, order="C")
        for index, engine, cell in self._cells(values, stepping=True) if span else ():
            try:
                engine.advance(cell, span)
            except RunError as error:
                raise RunError(f"{_name(index)}: {error}") from None
            later[index] = cell
        return later

    def close(self) -> None:
        """Free the buffers and the communicators."""
        self._closed = True
        while self._engines:
            self._engines.popitem()[1].domain.close()
        (self._several.stack if self._several else self._domain).close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _checked_species(self, f: Any, several: SpeciesCells | ScaledCells) -> dict[str, Array]:
        with together(self._comm):
            if not isinstance(f, Mapping) or f.keys() != several.moving.keys():
                raise InputError(f"f should be a dictionary with an array for each of {', '.join(several.moving)}")
        return {name: self._checked(f[name], part) for name, part in several.moving.items()}

    def _checked(self, f: ArrayLike, domain: Domain) -> Array:
        if self._closed:
            raise InputError("this Collisions is closed; make a new one")
        with together(self._comm):
            try:
                values, block = np.asarray(f), domain.shape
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

    def _cells(self, values: Array, stepping: bool = False) -> Iterator[tuple[tuple[int, ...], Engine, Array]]:
        """A copy of each cell that is not empty, with an engine that has taken it up. All are checked first."""
        cell, found = self._domain.zeros(), []
        for index in np.ndindex(values.shape[:-3]):
            cell[...] = values[index]
            if described := self._describe(cell, _name(index)):
                # A compressed kernel suits a factor of two in temperature, so cells far apart need their own spectra.
                found.append(
                    (0.0 if self._exact else compression_temperature(described[0].temperature), index, *described)
                )
        self._check_range([equilibrium for _, _, equilibrium, _ in found])
        needed = {temperature for temperature, *_ in found}
        if not needed <= self._engines.keys():
            for unused in [key for key in self._engines if key not in needed][:-_SPARE_ENGINES]:
                self._engines.pop(unused).domain.close()
        for temperature, index, equilibrium, peak in found:
            cell[...] = values[index]
            if stepping and self.case.time.method == "implicit":
                clip_for_implicit(self._domain, cell, _name(index))
            engine = self._engine(temperature)
            engine.take_up(equilibrium, peak)
            yield index, engine, cell

    def _check_range(self, plasmas: list[Equilibrium]) -> None:
        densities, temperatures = [one.mass for one in plasmas], [one.temperature for one in plasmas]
        if plasmas and not self._has_warned and (message := outside_range(self._kernel, densities, temperatures)):
            self._has_warned = True
            warn(self._comm, f"in some cells {message}")

    def _describe(self, cell: Array, name: str) -> tuple[Equilibrium, float] | None:
        dip, peak = self._domain.max([-cell.min(), cell.max()])
        if not max(dip, peak) < _LARGEST:
            raise InputError(f"{name} has NaN, infinite or huge values; they must be below {_LARGEST:g}")
        if max(dip, peak) < _SMALLEST:
            return None
        if not self._domain.sum([cell.sum()])[0] > 0:
            raise InputError(f"{name} has no positive mass")
        return Equilibrium.of(self._domain, cell), float(peak)

    def _engine(self, temperature: float) -> Engine:
        if temperature not in self._engines:
            expansion = on_root(self._comm, lambda: case_expansion(self.case, self._kernel, temperature))
            if not self._ignore_memory:
                check_memory(self._one_cell, expansion, self._comm, self._threads)
            grid = self.case.grid
            domain = Domain(grid.box, self._comm, self.case.scheme.order // 2, self._threads, grid.decomposition)
            try:
                self._engines[temperature] = Engine(self.case, expansion, domain)
            except BaseException:
                domain.close()
                raise
        return self._engines[temperature]


def _name(index: tuple[int, ...]) -> str:
    return f"f[{', '.join(map(str, index))}]" if index else "f"
