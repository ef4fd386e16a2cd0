"""A case as the solver takes it, whichever kind of units it has.

The two kinds differ in their defaults, in how they give boxes and files, and in what their messages say. The equation
and its numerics know nothing of that.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from parakin.case.box import start_in_reduced_units
from parakin.case.fallback import fallback_of
from parakin.case.gyrotropy import is_symmetric_by_formulas
from parakin.case.kernel import LoneKernel, case_kernel
from parakin.case.settings import Case
from parakin.case.species import SpeciesCase
from parakin.collision.scheme import Discretisation
from parakin.kernels.base import Expansion
from parakin.kernels.file import checksum
from parakin.kernels.landau import Landau
from parakin.kernels.units import KernelUnits
from parakin.parallel.cut import Cut
from parakin.plasma.box import Box
from parakin.plasma.composition import Composition
from parakin.plasma.distributions import FromFile, Maxwellian, Shape
from parakin.plasma.fitting import Fitting
from parakin.plasma.fluids import Fluids
from parakin.plasma.naming import Naming
from parakin.plasma.units import REDUCED, SI, Units
from parakin.stepping.cell_solver import Integration
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.terms.applied_field import AppliedField
from parakin.terms.loss import Loss
from parakin.terms.physics import Physics
from parakin.terms.source import Source
from parakin.terms.term import Term

_SLOWEST_DRIFT = 1e-3  # in thermal speeds; a tolerance for a slower one would drown in round-off


@dataclass(frozen=True)
class Member:
    """One species of a problem."""

    naming: Naming
    start: Shape | FromFile  # a formula has the species' density and its variance
    shape: Shape  # the formula; or for forecasts, a Maxwellian that stands in for a file
    points: int
    length: float | None  # of its box, unless that is automatic
    box_follows: bool  # does its box move as it heats, cools or drifts?
    terms: tuple[Term, ...]  # those that the case gives it
    fitting: Fitting | None = None  # if it has a fitted box, in place of a cube of `points` and `length`

    @property
    def has_given_box(self) -> bool:
        return bool(self.length or (self.fitting and self.fitting.limits))

    @property
    def path(self) -> Path | None:
        """That of the file that it starts from, if any."""
        return None if isinstance(self.start, Shape) else Path(self.start.file)

    @property
    def source(self) -> Shape | None:
        """The shape of the particles that its source adds, if it has one."""
        return next((term.shape() for term in self.terms if isinstance(term, Source)), None)

    @property
    def starts_empty(self) -> bool:
        """Does it begin as a mere trace of its source?"""
        return any(isinstance(term, Source) and self.start == term.trace() for term in self.terms)

    @property
    def loss(self) -> Loss | None:
        return next((term for term in self.terms if isinstance(term, Loss)), None)


@dataclass(frozen=True)
class Problem:
    case: Case  # for the tables that both kinds share: space, scheme, time and output
    units: Units
    plasma: Composition
    members: tuple[Member, ...]
    kernel: LoneKernel | None  # of a lone species
    kernel_checksum: str  # of a kernel that does not follow from the case's other keys

    @classmethod
    def of(cls, case: Case) -> Self:
        """Call this on one rank, since it reads the kernel's file."""
        return cls._with_species(case) if isinstance(case, SpeciesCase) else cls._in_reduced_units(case)

    @classmethod
    def _in_reduced_units(cls, case: Case) -> Self:
        start = start_in_reduced_units(case)
        shape = start if isinstance(start, Shape) else Maxwellian()
        fitting = case.grid.fitting
        member = Member(
            naming=Naming(is_fitted=bool(fitting)),
            start=start,
            shape=shape,
            points=case.grid.points,
            length=None if fitting else float(case.grid.length),
            box_follows=bool(fitting and not fitting.limits),
            terms=tuple(case.terms.values()),
            fitting=fitting,
        )
        plasma = Composition.in_reduced_units(shape.mass, case.applied_field)
        plasma = replace(plasma, magnetic_field=case.magnetic_field)
        kernel = LoneKernel(case_kernel(case), getattr(case.kernel, "tolerance", 0.0))
        return cls(case, REDUCED, plasma, (member,), kernel, checksum(kernel.in_own_units))

    @classmethod
    def _with_species(cls, case: SpeciesCase) -> Self:
        members = tuple(_named_member(case, name) for name in case.species)
        plasma = replace(case.composition, magnetic_field=case.magnetic_field)
        if case.is_learned:
            if not all(own.density for own in case.species.values()):
                raise InputError("a learned kernel takes its units from the density, so its species cannot start empty")
            units = KernelUnits.of(*case.species.values())
            kernel = LoneKernel(case_kernel(case, units.time), getattr(case.kernel, "tolerance", 0.0), units)
            return cls(case, SI, plasma, members, kernel, checksum(kernel.in_own_units))
        if len(members) == 1:
            landau = Landau(float(plasma.strengths[0, 0] / plasma.masses[0] ** 2))
            return cls(case, SI, plasma, members, LoneKernel(landau), "")
        return cls(case, SI, plasma, members, None, "")

    @property
    def names(self) -> list[Naming]:
        return [member.naming for member in self.members]

    @property
    def scheme(self) -> Discretisation:
        return self.case.discretisation

    @property
    def has_fitted_boxes(self) -> bool:
        return any(member.fitting for member in self.members)

    @property
    def can_narrow(self) -> bool:
        """Are all boxes cubes that stay? Then f may reach only their middle, unless a term acts at other speeds."""
        return not any(
            own.fitting or own.box_follows or own.source or (own.loss and own.loss.limits) for own in self.members
        )

    @property
    def starts_empty(self) -> bool:
        """Does any species begin empty?"""
        return any(member.starts_empty for member in self.members)

    @property
    def stops_when_lost(self) -> bool:
        """Does a run stop once a species is beyond its grid?

        One in reduced units only warns, so that a study can begin with grids that are far too coarse; unless a field
        is driving it out of its box, or the box is a fitted one.
        """
        return self.units.is_si or self.has_fitted_boxes or bool(self.plasma.applied_field.any())

    @property
    def gives_fluids(self) -> bool:
        """Are `fluids` the true ones? In reduced units, a case does not give the mass and temperature of a file."""
        return self.units.is_si or not self.members[0].path

    @property
    def fluids(self) -> Fluids:
        """Those of the start as the case gives it, without any variation along x."""
        return Fluids.of_shapes([member.shape for member in self.members])

    def boxes(self, lengths: Mapping[str, float]) -> list[Box]:
        """The cubes of these lengths, by the species' names. A length that the case gives need not be among them."""
        return [Box.cube(own.points, own.length or lengths[own.naming.name]) for own in self.members]

    def check_kernel_covers(self, boxes: Sequence[Box]) -> None:
        """Refuse boxes for which a table of the kernel is too short."""
        if self.kernel and (fault := self.kernel.too_short_for(boxes[0])):
            raise InputError(f"kernel.file: {fault}, or take a shorter box")

    def cut(self, boxes: Sequence[Box], ranks: int) -> Cut:
        return Cut(tuple(boxes), self.case.space, ranks, self.case.grid.decomposition, self.scheme.layers)

    def physics(self, expansion: Expansion | None) -> Physics:
        """`expansion` is that of a lone species' kernel."""
        terms = []
        for member, acceleration, is_fixed in zip(
            self.members, self.plasma.accelerations, self.plasma.fixed, strict=True
        ):
            feels_field = acceleration.any() and not is_fixed
            terms.append((AppliedField(tuple(acceleration.tolist())), *member.terms) if feels_field else member.terms)
        coarsening = self.case.coarsening if self.case.has_collisions else 1
        first_ratio = 1 if coarsening == "auto" else coarsening
        physics = Physics(self.plasma, self.scheme, self.case.has_collisions, expansion, terms, first_ratio)
        return physics.with_gyration(self.fluids.variances * self.gives_fluids)

    def integration(self, physics: Physics, start: Fluids) -> Integration:
        """A weak applied field moves f only slightly, and it is that motion which the tolerance then holds for."""
        time = self.case.time
        if time.method == "implicit" and physics.is_driven and not physics.has_collisions:
            raise InputError('time.method = "implicit" is for collisions, and this case has none; leave it out')
        tolerance = time.tolerance
        if physics.has_collisions and self.plasma.applied_field.any():
            tolerance *= float(np.clip(self.field_drifts(physics, start).max(), _SLOWEST_DRIFT, 1))
        return Integration(time.method, tolerance, time.step, time.chooses_steps)

    def field_drifts(self, physics: Physics, fluids: Fluids) -> Array:
        """The thermal speeds that the applied field gives each moving species in a collision time."""
        paces = np.linalg.norm(self.plasma.accelerations, axis=1) / np.sqrt(fluids.variances)
        rates = physics.collision_rates(fluids)
        drifts = np.divide(paces, rates, out=np.full_like(paces, np.inf), where=rates > 0)
        return np.where(self.plasma.fixed, 0.0, drifts)


def _named_member(case: SpeciesCase, name: str) -> Member:
    own = case.species[name]
    fitting = case.fitting_of(name) or fallback_of(case, name)
    stays = fitting.limits if fitting else own.length or case.is_learned
    has_own_keys = bool(own.points or own.fitting or (fitting and fitting.is_fallback))
    return Member(
        naming=Naming(name, has_own_keys, is_fitted=bool(fitting)),
        start=own.shape if isinstance(own.initial, Shape) else own.initial,
        shape=own.shape,
        points=case.points[name],
        length=own.length,
        box_follows=not (stays or own.fixed),
        terms=tuple(own.model_copy(update={"source": own.source_in_si}).terms.values()),
        fitting=fitting,
    )


def expected_physics(problem: Problem) -> Physics:
    """With a lone species' kernel expanded for the start as the case gives it."""
    expansion = None
    if problem.kernel:
        shape = problem.members[0].shape
        kernel = problem.kernel.at(shape.mass, shape.temperature)
        expansion = kernel.expansion(kernel.compression_temperature(shape.temperature))
    physics = problem.physics(expansion)
    return physics.without_gyration() if is_symmetric_by_formulas(problem) else physics
