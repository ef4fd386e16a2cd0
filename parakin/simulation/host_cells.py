"""The solver's equation for the cells of another code, which may differ in anything."""

import math
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from parakin.case.fallback import UNRESOLVED
from parakin.case.problem import Problem
from parakin.case.resolution import OVERFLOWING, edge_layers
from parakin.case.settings import Case
from parakin.case.species import SpeciesCase
from parakin.case.starting_boxes import starting_boxes
from parakin.collision.equilibrium import Equilibrium
from parakin.parallel.collective import on_root
from parakin.parallel.domain import Domain
from parakin.parallel.moments import Moments
from parakin.parallel.phase_space import PhaseSpace
from parakin.plasma.distributions import Maxwellian, Shape
from parakin.simulation.beginning import first_state
from parakin.simulation.coarsening import Coarsening
from parakin.simulation.footprint import check_memory, check_state_fits
from parakin.simulation.grid_watch import Warnings
from parakin.simulation.measuring import edge_maximum
from parakin.simulation.warm_up import compile_together
from parakin.stepping.cell_solver import CellSolver
from parakin.support.arrays import Array
from parakin.support.errors import InputError, RunError
from parakin.terms.block import Block
from parakin.terms.equation import Effort
from parakin.terms.source import Source

# The limits on the max f of a cell, so that products with it stay within float64.
_SMALLEST = 1e-200
_LARGEST = 1e200
_SPARE_SOLVERS = 2  # kept for temperatures that the last call did not have

Index = tuple[int, ...]
_Kind = tuple[float, int]  # of a solver: the temperature that its kernel is compressed for, and its coarsening


@dataclass(frozen=True)
class _Found:
    """A cell that is not empty."""

    index: Index
    peak: float
    first_species: Equilibrium


class HostCells:
    """The boxes stay as they begin, and the Coulomb logarithms are those of the case.

    Its arrays are by the names of the species, with any leading axes. A fixed species that has none is the case's in
    every cell. Each method is collective.
    """

    def __init__(self, case: Case, comm: MPI.Intracomm, threads: int, ignore_memory: bool) -> None:
        self._comm = comm
        self._threads = threads
        self._ignore_memory = ignore_memory
        self._warnings = Warnings(comm)
        self._problem = on_root(comm, lambda: Problem.of(_one_cell(case)))
        self._is_idle = not self._problem.physics(None).acts_in_cells
        if self._is_idle and self._problem.units.is_si:
            raise InputError("kernel.coulomb_log is 0, which leaves Collisions nothing to do")
        self._cut = self._problem.cut(on_root(comm, lambda: starting_boxes(Problem.of(case))), comm.size)
        if not ignore_memory:
            check_state_fits(self._problem, self._cut, comm)
        self._phase_space = PhaseSpace(self._cut, comm, threads)
        # A compressed kernel suits a factor of two in temperature, so cells far apart need their own spectra.
        self._solvers: dict[_Kind, tuple[CellSolver, PhaseSpace]] = {}
        self._coarsening = Coarsening(self._problem, case.time.tolerance, self._warnings)
        plasma = self._problem.plasma
        self.domains = dict(zip(plasma.names, self._phase_space.domains, strict=True))
        self.moving = [plasma.names[a] for a in plasma.moving]
        try:
            self._own_arrays = self._cell_with_backgrounds()
        except BaseException:
            self.close()
            raise
        self._cell = list(self._own_arrays)  # the f of every species in the cell in hand

    def rate(self, f: Mapping[str, Array]) -> dict[str, Array]:
        rates = {name: np.zeros(values.shape) for name, values in f.items()}
        for found, solver in self._each_cell(f, is_for_steps=False):
            solver.enter(self._cell, found.peak)
            solver.rate(self._cell)
            self._store(rates, found.index)
        return rates

    def advance(self, f: Mapping[str, Array], span: float) -> dict[str, Array]:
        later = {name: np.array(values, dtype=float, order="C") for name, values in f.items()}
        for found, solver in self._each_cell(f, is_for_steps=True) if span else ():
            solver.clip_for_the_method(self._cell, found.peak, _subject("", found.index))
            solver.enter(self._cell, found.peak)
            try:
                solver.advance(span)
            except RunError as error:
                raise RunError(f"{_subject('', found.index)}: {error}") from None
            solver.store(self._cell)
            self._check_fitted_boxes(found.index)
            self._store(later, found.index)
        return later

    def close(self) -> None:
        while self._solvers:
            _, (_, phase_space) = self._solvers.popitem()
            phase_space.close()
        self._phase_space.close()

    def _cell_with_backgrounds(self) -> list[Array]:
        """Room for one cell of every species. With species, this also judges their starts and their grids."""
        if self._problem.units.is_si:
            f = first_state(self._problem, self._phase_space, {}, self._warnings).f
        else:
            f = self._phase_space.zeros()
        return [own[0] for own in f]

    def _each_cell(self, f: Mapping[str, Array], is_for_steps: bool) -> Iterator[tuple[_Found, CellSolver]]:
        """Load each cell that is not empty in turn, and give a solver for it. All are checked first."""
        leading = next(iter(f.values())).shape[:-3]
        every = [found for index in np.ndindex(leading) if (found := self._examine(f, index))]
        if self._is_idle:
            return
        self._check_couplings(every)
        kinds = [(self._compression_temperature(found), self._ratio(f, found, is_for_steps)) for found in every]
        if not set(kinds) <= self._solvers.keys():
            for unused in [key for key in self._solvers if key not in kinds][:-_SPARE_SOLVERS]:
                self._solvers.pop(unused)[1].close()
        for found, kind in zip(every, kinds, strict=True):
            self._load(f, found.index)
            yield found, self._solver(kind)

    def _check_fitted_boxes(self, index: Index) -> None:
        """They fit the start tightly, and stay, since the arrays are the host's."""
        for a in self._problem.plasma.moving:
            name = self._problem.names[a]
            if name.is_fitted:
                domain = self.domains[name.name]
                f = self._cell[a]
                edge, peak = domain.max([edge_maximum(domain, f, edge_layers(self._problem)), f.max()])
                if edge > OVERFLOWING * peak:
                    raise RunError(f"{_subject(name.name, index)} has outgrown its box; {name.widen}")

    def _refuse_unresolved(self, name: str, part: Array, index: Index) -> None:
        """A fixed species that is narrower than a spacing would act as one of another temperature."""
        domain = self.domains[name]
        resolution = math.sqrt(max(Equilibrium.of(domain, part).variance, 0)) / domain.box.widest_spacing
        if resolution < UNRESOLVED:
            naming = self._problem.names[self._problem.plasma.names.index(name)]
            raise InputError(
                f"{_subject(name, index)} has a thermal speed of {resolution:.2g} spacings; {naming.refine}"
            )

    def _load(self, f: Mapping[str, Array], index: Index) -> None:
        for a, name in enumerate(self.domains):
            if name in self.moving:
                self._cell[a][...] = f[name][index]
                self._seed_if_empty(a, self.domains[name])
            else:
                self._cell[a] = np.array(f[name][index], float, order="C") if name in f else self._own_arrays[a]

    def _seed_if_empty(self, a: int, domain: Domain) -> None:
        """A species with a source may be empty in a cell. It then begins with a trace of that."""
        for term in self._problem.members[a].terms:
            if isinstance(term, Source) and term.rate and not domain.max([bool(self._cell[a].any())])[0]:
                self._cell[a][...] = Block(domain, self._problem.scheme).sample(term.trace())

    def _parts(self, names: Container[str]) -> dict[str, Array]:
        """The f of some species in the cell in hand."""
        return {name: part for name, part in zip(self.domains, self._cell, strict=True) if name in names}

    def _store(self, out: Mapping[str, Array], index: Index) -> None:
        for name, part in self._parts(self.moving).items():
            if self.domains[name].max([not np.isfinite(part).all()])[0]:
                raise RunError("the operator is not finite; check the size of the kernel and of f, and its units")
            out[name][index] = part

    def _examine(self, f: Mapping[str, Array], index: Index) -> _Found | None:
        """Refuse a bad cell. A cell has all the species, or none that moves."""
        self._load(f, index)
        parts = self._parts(f)
        peaks = []
        for name, part in parts.items():
            dip, peak = self.domains[name].max([-part.min(), part.max()])
            if not max(dip, peak) < _LARGEST:
                raise InputError(
                    f"{_subject(name, index)} has NaN, infinite or huge values; they must be below {_LARGEST:g}"
                )
            if name in self.moving:
                peaks.append(max(dip, peak))
        if max(peaks) < _SMALLEST:
            return None
        for name, part in parts.items():
            if not self.domains[name].sum([part.sum()])[0] > 0:
                raise InputError(f"{_subject(name, index)} has no positive mass")
            if len(self._problem.members) > 1 and _is_on_one_node(self.domains[name], part):
                raise InputError(
                    f"{_subject(name, index)} lies on one node, so it has no temperature to set its collisions with "
                    "other species; use more points, or a shorter box"
                )
            if name not in self.moving:
                self._refuse_unresolved(name, part, index)
        first = self.moving[0]
        return _Found(index, float(max(peaks)), Equilibrium.of(self.domains[first], parts[first]))

    def _check_couplings(self, every: list[_Found]) -> None:
        if not (self._problem.kernel and every):
            return
        densities = [found.first_species.mass for found in every]
        variances = [found.first_species.temperature for found in every]
        if message := self._problem.kernel.outside_range(densities, variances):
            self._warnings.give("in some cells", message)

    def _compression_temperature(self, found: _Found) -> float:
        kernel = self._problem.kernel
        if not kernel or kernel.is_exact:
            return 0.0
        return kernel.compression_temperature(found.first_species.temperature)

    def _ratio(self, f: Mapping[str, Array], found: _Found, is_for_steps: bool) -> int:
        """An automatic one is chosen once for a whole duration, so it serves only an f that nothing sharpens."""
        coarsening = self._coarsening
        phase_space = self._phase_space
        may_choose = is_for_steps and coarsening.only_smooths
        if coarsening.given == 1:
            return 1
        if not (
            coarsening.given or (may_choose and coarsening.may_serve(phase_space.cut, found.first_species.temperature))
        ):
            return 1
        self._load(f, found.index)
        cells = [own[None] for own in self._cell]
        moments = [Moments.of(line, own) for line, own in zip(phase_space.lines, cells, strict=True)]
        return coarsening.ratio_for(phase_space, cells, moments, present=1)

    def _solver(self, kind: _Kind) -> CellSolver:
        if kind not in self._solvers:
            self._solvers[kind] = self._new_solver(*kind)
        return self._solvers[kind][0]

    def _new_solver(self, temperature: float, ratio: int) -> tuple[CellSolver, PhaseSpace]:
        """Its plans and spectra are released with its own phase space."""
        problem = self._problem
        kernel = problem.kernel
        physics = problem.physics(on_root(self._comm, lambda: kernel.expansion(temperature)) if kernel else None)
        physics = replace(physics, coarsening=ratio)
        if not self._ignore_memory:
            check_memory(problem, physics, self._cut, self._comm, self._threads)
        integration = problem.integration(physics, problem.fluids)
        compile_together(self._comm, physics, integration.method)
        phase_space = PhaseSpace(self._cut, self._comm, self._threads)
        try:
            return CellSolver(physics, phase_space.domains, integration, Effort(), brief=False), phase_space
        except BaseException:
            phase_space.close()
            raise


def _one_cell(case: Case) -> Case:
    """The case without [space]. A file may hold a whole line; of a species that the caller brings, it set the box."""
    if not (case.space and isinstance(case, SpeciesCase)):
        return case.model_copy(update={"space": None})
    species = dict(case.species)
    for name, own in case.species.items():
        if isinstance(own.initial, Shape):
            species[name] = own.model_copy(
                update={"initial": own.initial.model_copy(update={"wave": None, "step": None})}
            )
        elif own.fixed:
            raise InputError(
                f"Collisions takes one background from the case; give {name} a formula, or leave out [space]. "
                "For one that differs from cell to cell, put its array in f"
            )
        else:
            species[name] = own.model_copy(update={"initial": Maxwellian()})
    return case.model_copy(update={"space": None, "species": species})


def _is_on_one_node(domain: Domain, f: Array) -> bool:
    return bool(domain.sum([int(np.count_nonzero(f))])[0] == 1)


def _subject(name: str, index: Index) -> str:
    """How the caller would write one cell of a species."""
    of_species = f'["{name}"]' if name else ""
    of_cell = f"[{', '.join(map(str, index))}]" if index else ""
    return f"f{of_species}{of_cell}"
