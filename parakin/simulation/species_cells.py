"""Collisions of several species on a caller's arrays, a cell at a time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from parakin.case.reduced import Units
from parakin.case.species import SpeciesCase
from parakin.case.species_grids import tolerance_of
from parakin.collision.operator import Effort
from parakin.parallel.stack import Stack
from parakin.plasma.distributions import Maxwellian, Shape
from parakin.simulation.diagnostics import Watch
from parakin.simulation.engine import discretisation, step_through
from parakin.simulation.species_start import starting_blocks
from parakin.species.mixture import Mixture
from parakin.species.stepping import Corrector
from parakin.stepping.base import Memory
from parakin.support.arrays import Array
from parakin.support.errors import InputError, RunError


@dataclass(frozen=True)
class SpeciesGrid:
    velocities: tuple[Array, Array, Array]  # in m/s: the nodes of this rank's block, shaped to broadcast against f


def _one_cell(case: SpeciesCase) -> SpeciesCase:
    """A file may hold a whole line. Of a species that the caller brings, only its box was needed."""
    if not case.space:
        return case
    read = {name: own for name, own in case.species.items() if not isinstance(own.initial, Shape)}
    if fixed := [name for name, own in read.items() if own.fixed]:
        raise InputError(
            f"Collisions has one background for all cells; give {fixed[0]} a formula, or leave out [space]"
        )
    plain = {name: own.model_copy(update={"initial": Maxwellian()}) for name, own in read.items()}
    return case.model_copy(update={"space": None, "species": case.species | plain})


class SpeciesCells:
    """The boxes stay as they begin, and the fixed species and the Coulomb logarithms are those of the case."""

    def __init__(self, case: SpeciesCase, stack: Stack) -> None:
        self.stack, self._longest, parts = stack, case.time.step, stack.parts
        starts = starting_blocks(case := _one_cell(case), stack, Watch(stack.comm))
        self._fixed = {name: starts[name] for name, own in case.species.items() if own.fixed}
        self.moving = {name: part for name, part in parts.items() if name not in self._fixed}
        mixture = Mixture(case.composition, self.stack, discretisation(case), Effort())
        self._stepper = Corrector(self.stack, mixture, tolerance_of(case), Memory())

    def rate(self, f: Mapping[str, Array]) -> dict[str, Array]:
        rates, out = {name: np.zeros(values.shape) for name, values in f.items()}, self.stack.zeros()
        for index, cell in self._cells(f):
            self._stepper.rate(cell, out)
            self._store(out, rates, index)
        return rates

    def advance(self, f: Mapping[str, Array], span: float) -> dict[str, Array]:
        later = {name: np.array(values, dtype=float) for name, values in f.items()}
        for index, cell in self._cells(f):
            self._stepper.forget()
            try:
                step_through(self._stepper.advance, cell, span, self._longest)
            except RunError as error:
                raise RunError(f"cell {list(index)}: {error}") from None
            self._store(cell, later, index)
        return later

    def _cells(self, f: Mapping[str, Array]) -> Iterator[tuple[tuple[int, ...], Array]]:
        """Each that is not empty, as a stack."""
        if len(leading := {values.shape[:-3] for values in f.values()}) > 1:
            raise InputError(f"the species of f have different leading axes, {sorted(leading)}")
        for index in np.ndindex(leading.pop()):
            own = {name: f[name][index] for name in self.moving}
            sums, sizes = self.stack.sum(np.array([[v.sum(), abs(v).sum()] for v in own.values()])).T
            if bad := [name for name, total in zip(own, sums, strict=True) if sizes.any() and not 0 < total < np.inf]:
                raise InputError(f'f["{bad[0]}"]{list(index) or ""} has no positive, finite density')
            if sizes.any():
                yield index, self.stack.pack(own | self._fixed)

    def _store(self, cell: Array, out: Mapping[str, Array], index: tuple[int, ...]) -> None:
        if self.stack.max([not np.isfinite(cell).all()])[0]:
            raise RunError("the operator is not finite; check that f is in s^3 / m^6, and lies on the grids")
        for name, values in self.stack.unpack(cell).items():
            if name in out:
                out[name][index] = values


class ScaledCells:
    """One species under a learned kernel, through the calls of the same case in reduced units."""

    def __init__(
        self, case: SpeciesCase, stack: Stack, rate: Callable[..., Array], advance: Callable[..., Array]
    ) -> None:
        ((self._name, own),) = case.species.items()
        self.stack, self.moving, self._rate, self._advance = stack, stack.parts, rate, advance
        self._frequency, self._scale = Units.of(own).frequency, own.density / Units.of(own).speed ** 3

    def rate(self, f: Mapping[str, Array]) -> dict[str, Array]:
        return {self._name: self._scale * self._frequency * self._rate(f[self._name] / self._scale)}

    def advance(self, f: Mapping[str, Array], span: float) -> dict[str, Array]:
        return {self._name: self._scale * self._advance(f[self._name] / self._scale, span * self._frequency)}
