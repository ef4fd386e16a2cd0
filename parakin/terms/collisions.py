"""The collisions in one cell, which are the one term whose coefficients depend on all of f."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from parakin.collision.coarse_lattice import CoarseLattice
from parakin.collision.coefficients import SOURCES, Blend, Coefficients, blend
from parakin.collision.equilibrium import Equilibrium
from parakin.collision.gradient_form import GradientForm
from parakin.collision.invariants import local_moments
from parakin.collision.log_form import LogForm
from parakin.collision.operator import Machinery, Operator
from parakin.collision.share import Share
from parakin.kernels.base import Expansion
from parakin.kernels.landau import Landau
from parakin.parallel.cut import needs_coarse_lattices
from parakin.parallel.domain import Domain
from parakin.parallel.layout import RESULTS_OF, TRANSFORMS_PER_FUNCTION, Layout
from parakin.plasma.box import Box
from parakin.plasma.fluids import Fluids
from parakin.species.backgrounds import Background, Backgrounds
from parakin.species.coarse_potentials import potentials_of
from parakin.species.exchange import balanced, energies_from_each, maxwellian_exchange, maxwellian_pairs, whole_gains
from parakin.species.lattices import Lattice, convolutions_of, lattices_of, pairs_apart
from parakin.species.meeting import meeting_layouts
from parakin.species.pair_energies import Division, PairEnergies
from parakin.species.potentials import Potentials
from parakin.support.arrays import Array
from parakin.terms.cell import Cell
from parakin.terms.physics import Physics
from parakin.terms.state import Supplies

Parts = Mapping[int, Array]  # an array for each moving species, by its number
Weights = Mapping[int, Sequence[float]]  # of some states; each moving species has its own
_FORMS = {"log": LogForm, "gradient": GradientForm}


@dataclass(eq=False)
class Convolved:
    """What the convolutions of one state give."""

    coefficients: dict[int, Coefficients]  # of each moving species
    remainder: Array  # the momentum and energy that each species gains, beyond what Maxwellians would
    division: Division  # of that energy among the pairs
    densities: Array

    def add_exchange(self, pairs: Array) -> None:
        """Let the species exchange this much more, given as by `maxwellian_pairs`."""
        self.remainder += whole_gains(pairs)
        self.division.beyond_maxwellians[...] += energies_from_each(pairs)


class Combination(NamedTuple):
    """A weighted sum of the convolutions of up to three states, with the newest first."""

    convolved: Sequence[Convolved]
    weights: Weights

    @classmethod
    def of_one(cls, convolved: Convolved) -> "Combination":
        return cls([convolved], dict.fromkeys(convolved.coefficients, (1.0,)))

    def of_species(self, a: int) -> Blend:
        return blend([each.coefficients[a] for each in self.convolved], self.weights[a])


class Pass(NamedTuple):
    """Some fields go through the transforms, in the box of one species."""

    species: int
    kernel: Expansion
    sources: int

    @property
    def transforms(self) -> int:
        return (self.sources + RESULTS_OF[self.sources]) * self.kernel.rank


@dataclass
class Finding:
    """The work of finding the coefficients once, for a plan. Each box is named by the number of a species in it."""

    convolutions: int = 0
    passes: list[Pass] = field(default_factory=list)
    passages: list[tuple[int, int, int]] = field(default_factory=list)  # how many fields, from and to which box
    loaded: list[int] = field(default_factory=list)  # species that exchange the ghosts of f once more for this
    targets: list[int] = field(default_factory=list)  # a species for each time that potentials are added to its own
    restricted: list[int] = field(default_factory=list)  # species whose sources go to a coarse lattice
    interpolated: list[int] = field(default_factory=list)  # and those whose coefficients come from one
    meetings: list[tuple[int, int]] = field(default_factory=list)  # meeting boxes; their numbers follow the species'


class CollisionTerm:
    """What the collisions of a lone species and of several share. As it stands, it is a plasma with no collisions.

    The stencils of each species rest on its Maxwellian, which `follow` sets. Each method is collective over the cell.
    """

    convolutions = 0  # in finding the coefficients once
    transforms = 0

    def __init__(self, physics: Physics, cell: Cell, brief: bool) -> None:
        """`brief` is as for `Machinery`."""
        self.operators: dict[int, Operator] = {}
        self._physics = physics
        self._cell = cell
        self._machinery: dict[int, Machinery] = {}
        self._fixed_integrals = np.zeros((len(cell.domains), 7))
        self._peak = 0.0

    def new_convolved(self) -> Convolved:
        colliding = self._cell.moving if self._machinery else ()
        coefficients = {a: self._machinery[a].convolver.new_coefficients() for a in colliding}
        count = len(self._cell.domains)
        return Convolved(coefficients, np.zeros((count, 4)), Division(*np.zeros((2, count, count))), np.ones(count))

    def enter(self, f: Sequence[Array], peak: float) -> None:
        """Turn to a cell, given the f of all its species. A `peak` fixes the floor; with 0, the floor follows f."""
        self._peak = peak
        for a in np.flatnonzero(self._physics.plasma.fixed).tolist():
            self._fixed_integrals[a] = local_moments(self._cell.domains[a], f[a])

    def fluids(self, f: Parts) -> Fluids:
        """Those of all species, fixed ones too."""
        integrals = self._fixed_integrals.copy()
        for a, part in f.items():
            integrals[a] = local_moments(self._cell.domains[a], part)
        return Fluids.of_integrals(self._cell.group.sum(integrals))

    def follow(self, f: Parts, fluids: Fluids) -> None:
        """Rest the stencils on the Maxwellians of this state."""
        if self._machinery:
            self.operators = self._operators_of(f, fluids)

    def find(self, f: Parts, out: Convolved) -> None:
        """Convolve a state."""

    def apply(self, f: Parts, combination: Combination, rate: Parts, supplies: Supplies) -> None:
        """Set the rate and its supplies, under coefficients that need not be those of f."""
        for part in rate.values():
            part[...] = 0

    def evaluate(self, f: Parts, out: Convolved, rate: Parts, supplies: Supplies) -> None:
        """Convolve a state, and set its own rate."""
        self.find(f, out)
        self.apply(f, Combination.of_one(out), rate, supplies)

    def count_exchange(self, energies: Array, fluids: Fluids, supplies: Supplies) -> None:
        """Count these gains of the moving species, which add up to nothing, as having come from each other."""

    def stiffness(self, combination: Combination, rate: Parts, horizon: float) -> float:
        """A bound on the fastest decay rate over the next `horizon`, near the state that was last evaluated."""
        bounds = [own.stiffness(combination.of_species(a), rate[a], horizon) for a, own in self.operators.items()]
        return max(bounds, default=0.0)

    @staticmethod
    def bytes(physics: Physics, boxes: Sequence[Box], layouts: Sequence[Layout], sources: int, threads: int) -> int:
        """The memory of one rank, without any `Convolved`. `sources` is the most that a convolution starts from."""
        return 0

    @staticmethod
    def finding(physics: Physics, boxes: Sequence[Box], sources: int) -> Finding:
        """What `evaluate` does beyond `apply`, if a lone species' convolution starts from this many `sources`."""
        return Finding()

    def _machinery_for(self, domains: Sequence[Domain], kernel: Expansion, brief: bool) -> list[Machinery]:
        physics = self._physics
        if not needs_coarse_lattices([domain.box for domain in domains], physics.coarsening):
            return [Machinery(domain, kernel, physics.scheme, brief) for domain in domains]
        lattices = CoarseLattice.of_each(domains, physics.coarsening)
        return [Machinery(lattice.fine, kernel, physics.scheme, brief, lattice) for lattice in lattices]

    def _operators_of(self, f: Parts, fluids: Fluids) -> dict[int, Operator]:
        peaks = [self._peak] if self._peak else self._cell.group.max([part.max() for part in f.values()])
        # A lone species' operator finds its own rate from the kernel.
        rates = [None] if self._physics.kernel else self._physics.collision_rates(fluids).tolist()
        form = _FORMS[self._physics.scheme.form]
        operators = {}
        for a, peak in zip(f, peaks, strict=True):
            equilibrium = Equilibrium.of_species(self._cell.domains[a].box, fluids, a)
            operators[a] = form(self._machinery[a], equilibrium, float(peak), rates[a])
        return operators


class SelfCollisions(CollisionTerm):
    """A lone species, under any kernel."""

    convolutions = 1

    def __init__(self, physics: Physics, cell: Cell, brief: bool) -> None:
        super().__init__(physics, cell, brief)
        assert physics.kernel
        self._rank = physics.kernel.rank
        self._machinery = dict(enumerate(self._machinery_for(cell.domains, physics.kernel, brief)))
        self.transforms = TRANSFORMS_PER_FUNCTION * self._rank

    def follow(self, f: Parts, fluids: Fluids) -> None:
        super().follow(f, fluids)
        self.transforms = self.operators[0].transforms * self._rank

    def find(self, f: Parts, out: Convolved) -> None:
        # A learned kernel measures speeds from the flow of the very state that it convolves.
        operators = self.operators if self._physics.is_isolated else self._operators_of(f, self.fluids(f))
        operators[0].find(f[0], out.coefficients[0])

    def apply(self, f: Parts, combination: Combination, rate: Parts, supplies: Supplies) -> None:
        self.operators[0].apply(f[0], combination.of_species(0), rate[0])

    def evaluate(self, f: Parts, out: Convolved, rate: Parts, supplies: Supplies) -> None:
        if self._physics.is_isolated:
            self.operators[0].evaluate(f[0], out.coefficients[0], rate[0])
        else:
            super().evaluate(f, out, rate, supplies)

    @staticmethod
    def bytes(physics: Physics, boxes: Sequence[Box], layouts: Sequence[Layout], sources: int, threads: int) -> int:
        assert physics.kernel
        (share,) = Share.of_each(boxes, layouts, physics.coarsening)
        drag_offset = 3 * share.fine.bytes if sources < len(SOURCES) else 0
        convolver = Machinery.convolver_bytes(share, physics.kernel, sources, threads)
        return convolver + Machinery.workspace_bytes(share, physics.scheme) + drag_offset

    @staticmethod
    def finding(physics: Physics, boxes: Sequence[Box], sources: int) -> Finding:
        assert physics.kernel
        found = Finding(1, [Pass(0, physics.kernel, sources)], loaded=[] if physics.is_isolated else [0])
        if needs_coarse_lattices(boxes, physics.coarsening):
            found.restricted = found.interpolated = [0]
        return found


class MixtureCollisions(CollisionTerm):
    """Several species, under Landau's kernel.

    Each has the stencils of a lone one, and its correction makes it gain just what the others lose. That exchange is
    the exact one of Maxwellians, which follows f at once, plus a remainder that the last convolutions found.
    """

    def __init__(self, physics: Physics, cell: Cell, brief: bool) -> None:
        super().__init__(physics, cell, brief)
        lattices = lattices_of([domain.box for domain in cell.domains], physics.scheme.layers)
        domains = [cell.domains[lattice.members[0]] for lattice in lattices]
        shared = self._machinery_for(domains, Landau(1.0).exact(), brief=True)
        for lattice, machinery in zip(lattices, shared, strict=True):
            self._machinery |= dict.fromkeys(lattice.members, machinery)
            for a in [a for a in lattice.members if a in cell.moving][1:]:
                self._machinery[a] = machinery.with_own_workspace()
        convolvers = [machinery.convolver for machinery in shared]
        self._potentials = potentials_of(physics.plasma, lattices, convolvers)
        self._backgrounds = Backgrounds(cell.group)
        self._background = Background({})
        self._open_species = [
            a for a in cell.moving if any(term.inflow or term.takes_particles for term in physics.terms[a])
        ]
        self._pair_energies = PairEnergies(physics.plasma, cell.domains)
        self._not_maxwellian: WeakKeyDictionary[Background, list[int]] = WeakKeyDictionary()  # among the fixed species
        convolutions = [own for own in convolutions_of(physics.plasma, lattices) if not own.is_constant]
        self.convolutions = len(convolutions)
        self.transforms = sum(convolution.transforms for convolution in convolutions)

    def enter(self, f: Sequence[Array], peak: float) -> None:
        super().enter(f, peak)
        if fixed := {a: part for a, part in enumerate(f) if a not in self._cell.moving}:
            self._background = self._backgrounds.of(fixed)

    def find(self, f: Parts, out: Convolved) -> None:
        fluids = self.fluids(f)
        operators = self._operators_of(f, fluids)
        sources = {a: own.sources(f[a]) for a, own in operators.items()} | self._fixed_sources(fluids)
        with self._cell.group.stopwatch("local"):
            in_order = [sources[a] for a in sorted(sources)]
            gains = self._potentials.find(in_order, fluids, out.coefficients, self._background)
            fixed = self._fixed_that_depart(fluids)
            equilibria = {a: own.equilibrium for a, own in operators.items()} | self._equilibria(fixed, fluids)
            out.division = self._pair_energies.division({**f, **fixed}, equilibria, fluids)
        out.densities = fluids.densities
        out.remainder = gains - maxwellian_exchange(self._physics.plasma, fluids)

    def apply(self, f: Parts, combination: Combination, rate: Parts, supplies: Supplies) -> None:
        plasma = self._physics.plasma
        fluids = self.fluids(f)
        pairs = maxwellian_pairs(plasma, fluids)
        weights = self._weights_of_remainders(combination, fluids)
        gains = whole_gains(pairs) + self._remainder(combination.convolved, weights, fluids)
        for a, operator in self.operators.items():
            operator.set_gain(gains[a] / plasma.masses[a])
            operator.apply(f[a], combination.of_species(a), rate[a])
        if plasma.fixed.any():  # their own gains have the round-off of their collisions with each other
            supplies.momentum_and_energy += gains[plasma.moving].sum(axis=0)
        divisions = [each.division for each in combination.convolved]
        of_maxwellians = energies_from_each(pairs)
        supplies.energy_from += self._pair_energies.rates(of_maxwellians, divisions, weights, gains[:, 3])

    def count_exchange(self, energies: Array, fluids: Fluids, supplies: Supplies) -> None:
        supplies.energy_from += self._pair_energies.among_moving(energies, fluids)

    @staticmethod
    def bytes(physics: Physics, boxes: Sequence[Box], layouts: Sequence[Layout], sources: int, threads: int) -> int:
        shares = Share.of_each(boxes, layouts, physics.coarsening)
        total = Potentials.FIELDS_IN_PASSING * max(share.convolved.bytes for share in shares)
        total += len(SOURCES) * sum(share.convolved.bytes for share in shares)
        lattices = lattices_of(boxes, physics.scheme.layers)
        for lattice in lattices:
            share = shares[lattice.members[0]]
            workspaces = max(1, len(set(lattice.members) & set(physics.plasma.moving)))
            total += workspaces * Machinery.workspace_bytes(share, physics.scheme)
            total += Machinery.convolver_bytes(share, Landau(1.0).exact(), sources, threads)
            total += Potentials.FIELDS * share.convolved.bytes
        sites = [shares[lattice.members[0]].convolved for lattice in lattices]
        for layout in meeting_layouts(_meetings(lattices), boxes, physics.coarsening, sites[0]):
            total += Machinery.convolver_bytes(Share(layout, layout, ()), Landau(1.0).exact(), sources, threads)
            total += Potentials.FIELDS * layout.bytes
            sites.append(layout)
        for own in convolutions_of(physics.plasma, lattices):
            total += own.is_constant * Potentials.KEPT_FIELDS * sites[own.site].bytes
        return total

    @staticmethod
    def finding(physics: Physics, boxes: Sequence[Box], sources: int) -> Finding:
        lattices = lattices_of(boxes, physics.scheme.layers)
        meetings = _meetings(lattices)
        first = [lattice.members[0] for lattice in lattices] + [len(boxes) + n for n in range(len(meetings))]
        convolutions = convolutions_of(physics.plasma, lattices)
        found = Finding(
            sum(not own.is_constant for own in convolutions), loaded=physics.plasma.moving, meetings=meetings
        )
        for own in convolutions:
            found.passes += [Pass(first[own.site], Landau(1.0).exact(), count) for count in own.passes]
            found.passages += [(fields, first[old], first[new]) for fields, old, new in own.passages(lattices)]
            found.targets += np.flatnonzero(own.targets).tolist()
        if needs_coarse_lattices(boxes, physics.coarsening):
            found.restricted = found.loaded
            found.interpolated = physics.plasma.moving
        return found

    def _fixed_sources(self, fluids: Fluids) -> dict[int, Array]:
        background = self._background
        if background.f and not background.sources:
            f = {a: background.factor * part for a, part in background.f.items()}
            operators = self._operators_of(f, fluids)
            background.sources = {a: own.sources(f[a]) / background.factor for a, own in operators.items()}
        if background.factor == 1:
            return background.sources
        return {a: background.factor * own for a, own in background.sources.items()}

    def _fixed_that_depart(self, fluids: Fluids) -> dict[int, Array]:
        """The f of each fixed species that is no Maxwellian."""
        background = self._background
        if background not in self._not_maxwellian:
            equilibria = self._equilibria(background.f, fluids)
            departs = self._pair_energies.departs
            self._not_maxwellian[background] = [
                a for a, part in background.f.items() if departs(a, background.factor * part, equilibria[a])
            ]
        return {a: background.factor * background.f[a] for a in self._not_maxwellian[background]}

    def _equilibria(self, f: Parts, fluids: Fluids) -> dict[int, Equilibrium]:
        return {a: Equilibrium.of_species(self._cell.domains[a].box, fluids, a) for a in f}

    def _weights_of_remainders(self, combination: Combination, fluids: Fluids) -> Weights:
        """A species' remainder goes as its density, which a source or a loss may have changed since it was found."""
        weights = dict(combination.weights)
        for a in self._open_species:
            pairs = zip(weights[a], combination.convolved, strict=True)
            weights[a] = [weight * fluids.densities[a] / each.densities[a] for weight, each in pairs]
        return weights

    def _remainder(self, convolved: Sequence[Convolved], weights: Weights, fluids: Fluids) -> Array:
        """Each species combines the remainders with its own weights, so they must be balanced again."""
        remainders = np.array([each.remainder for each in convolved])
        first, *others = self._cell.moving
        remainder = np.einsum("n,nak->ak", weights[first], remainders)  # for the fixed species too
        if not others:
            return np.asarray(remainder)
        for a in others:
            remainder[a] = np.dot(weights[a], remainders[:, a])
        return balanced(remainder, self._physics.plasma, fluids)


def _meetings(lattices: Sequence[Lattice]) -> list[tuple[int, int]]:
    """For each meeting box, a species in each of its two boxes."""
    return [(lattices[n].members[0], lattices[m].members[0]) for n, m in pairs_apart(lattices)]


def kind_of_collisions(physics: Physics) -> type[CollisionTerm]:
    if not physics.has_collisions:
        return CollisionTerm
    return SelfCollisions if physics.kernel else MixtureCollisions


def convolved_bytes(physics: Physics, boxes: Sequence[Box], layouts: Sequence[Layout]) -> int:
    """The memory of one `Convolved`."""
    shares = Share.of_each(boxes, layouts, physics.coarsening)
    return sum(shares[a].coefficient_bytes for a in physics.plasma.moving) if physics.has_collisions else 0
