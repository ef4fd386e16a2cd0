"""The equation in one cell, which is all that an integrator sees:

    df/dt = collisions(f, coefficients) + the sum of each species' other terms

The coefficients take convolutions, and change slowly. With them known, a *local evaluation* takes only stencils, and
has all the stiffness. States and rates are vectors in the layout of a `Cell`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from parakin.collision.coefficients import Blend
from parakin.collision.equilibrium import Equilibrium
from parakin.collision.invariants import invariants
from parakin.collision.log_form import LogForm
from parakin.collision.settling import Settled
from parakin.collision.shells import Profiles
from parakin.collision.survey import Survey, survey
from parakin.parallel.layout import Layout
from parakin.plasma.box import Box
from parakin.species.exchange import exchange_at_the_end
from parakin.support.arrays import Array
from parakin.terms.block import Block
from parakin.terms.cell import Cell
from parakin.terms.collisions import Combination, Convolved, kind_of_collisions
from parakin.terms.crossing import Crossings
from parakin.terms.loss import Loss
from parakin.terms.own_field import OwnField
from parakin.terms.physics import Physics

# How far the Maxwellians may go in a step, as a `Fluids.distance`. The stencils and the boxes rest on them.
FURTHEST = 0.15
_ROUND_OFF = 1e-13
_STEEPEST_FALL = 0.3
# Friction shifts a pattern where diffusion would only damp it, so an iteration must take smaller steps to converge.
_MORE_FOR_FRICTION = 2.0


@dataclass
class Effort:
    """Counts the work, and gives a job the chance to stop after each piece of it."""

    convolutions: int = 0
    local_evaluations: int = 0
    after_each: Callable[[], None] = lambda: None

    def count(self, convolutions: int = 0, local_evaluations: int = 0) -> None:
        self.convolutions += convolutions
        self.local_evaluations += local_evaluations
        self.after_each()


@dataclass(frozen=True)
class Diffusion:
    """One species' collisions with its mobility frozen: df/dt = -M log(f + floor), with M symmetric."""

    operator: LogForm
    product: Callable[[Array, Array], None]  # (g, out), for out = -M g
    diagonal: Array  # of M, nearly
    is_whole_equation: bool
    coefficients: Blend
    factor: float  # on the coefficients

    def profiles(self, x: Array, out: Profiles) -> None:
        """Set what a preconditioner rests on, near x = f + floor."""
        out.weight[...] = x
        np.divide(self.diagonal, x, out=out.node_rates)
        self.operator.weigh_diffusion(self.coefficients, out)
        for rates in (out.along, out.across):
            rates *= self.factor


class CellEquation:
    """Cells take turns in it: `enter` turns to one. Each method is collective over the ranks that share the cell.

    Its `pace` is the highest rate at which any term changes a thermal particle. Accuracy follows that, while stability
    follows the far higher `stiffness`.
    """

    def __init__(self, physics: Physics, cell: Cell, effort: Effort, brief: bool) -> None:
        """`brief` says that each cell will stay for only a step or so."""
        self.physics = physics
        self.cell = cell
        self.effort = effort
        self.collisions = kind_of_collisions(physics)(physics, cell, brief or physics.is_driven)
        self.collision_factor = 1.0  # a kernel's onset, if other terms keep it from being a mere change of pace
        self._crossings = Crossings(physics)
        self._blocks = {
            a: Block(cell.domains[a], physics.scheme, partial(self._crossings.drift_and_diffusion, a))
            for a in cell.moving
        }
        self._inflows = np.array([sum(term.inflow for term in own) for own in physics.terms])
        self._losses = {a: term for a, own in enumerate(physics.terms) for term in own if isinstance(term, Loss)}
        self.own_field: OwnField | None = None

    def add_own_field(self) -> OwnField:
        """From now on the plasma's own field is an unknown of the cell."""
        self.own_field = OwnField(self.physics.plasma, self.cell, self._blocks)
        return self.own_field

    @staticmethod
    def bytes(physics: Physics, boxes: Sequence[Box], layouts: Sequence[Layout], sources: int, threads: int) -> int:
        """The memory of one rank, without any `Convolved`. `sources` is the most that a convolution starts from."""
        total = kind_of_collisions(physics).bytes(physics, boxes, layouts, sources, threads)
        for terms, layout in zip(physics.terms, layouts, strict=True):
            total += sum(term.kept_arrays for term in terms) * layout.bytes
            if any(term.stencil_axes() for term in terms):
                total += Block.ghosted_bytes(layout, physics.scheme)
        return total

    # The Maxwellians that a step begins with

    def enter(self, f: Sequence[Array], peak: float) -> None:
        """Turn to a cell, given the f of all its species. An isolated species keeps a floor that `peak` sets."""
        self.collisions.enter(f, peak if self.physics.is_isolated else 0.0)
        self._follow({a: f[a] for a in self.cell.moving})

    def begin_step(self, f: Array) -> None:
        """Follow the Maxwellians to this state, unless they cannot have changed."""
        if not self.physics.is_isolated:
            self.follow(f)

    def follow(self, f: Array) -> None:
        self._follow(self.cell.split(f))

    def has_fluids(self, f: Array) -> bool:
        """Has each moving species a density and a temperature?"""
        integrals = self.cell.invariants(f)
        densities = integrals[:, 0]
        with np.errstate(all="ignore"):
            heats = integrals[:, 4] - (integrals[:, 1:4] ** 2).sum(axis=1) / (2 * densities)
        return bool(np.isfinite(integrals).all() and (densities > 0).all() and (heats > 0).all())

    def _follow(self, f: dict[int, Array]) -> None:
        self.fluids = self.collisions.fluids(f)
        self.collisions.follow(f, self.fluids)
        rates = np.zeros(len(self.cell.domains))
        for a, operator in self.collisions.operators.items():
            rates[a] = operator.collision_rate
        drag_rates = self.physics.drag_rates(self.fluids, rates)
        self.collision_rates = {a: float(rates[a]) for a in f}
        # Deflection does not change speeds, so the energy of light particles relaxes more slowly than their direction.
        self.relaxation_rates = {a: float(min(rates[a], 2 * drag_rates[a])) for a in f}
        resolved = np.maximum(self.fluids.variances, [domain.box.least_temperature for domain in self.cell.domains])
        self.driving_rate = self.physics.driving_rate(replace(self.fluids, variances=resolved))
        self.pace = max(*self.collision_rates.values(), self.driving_rate)
        self.feeding_rate = float((self._inflows / self.fluids.densities).max())  # at which sources raise a density
        self._crossings.follow(self.fluids)

    def doubles_a_density(self, span: float) -> bool:
        """Would a source more than double its species in this time?

        After one such span from nothing, a second doubles it exactly. The margin keeps round-off from deciding that.
        """
        return self.feeding_rate * span > 1 + 1e-6

    @property
    def fastest_change(self) -> float:
        """The pace; or the rate of a source or of a loss beyond some speed, neither of which steps need follow."""
        return max(self.pace, self.feeding_rate, *(own.stiffness(self._blocks[a]) for a, own in self._losses.items()))

    def loss_rate(self, a: int, f: Array) -> float:
        """The share of a species with this f that is lost in a unit of time."""
        if a not in self._losses:
            return 0.0
        sizes = abs(f)
        lost, whole = self.cell.group.sum([(self._losses[a].node_rates(self._blocks[a]) * sizes).sum(), sizes.sum()])
        return float(lost / whole)

    def maxwellians(self, out: Array) -> bool:
        """Write each species' Maxwellian into a vector. Returns whether the grids can hold them all."""
        can_hold = True
        with self.cell.group.stopwatch("local"):
            for a, part in self.cell.split(out).items():
                factors = self._equilibrium(a).maxwellian.factors
                x, y, z = (row[own] for row, own in zip(factors, self.cell.domains[a].slices, strict=True))
                np.multiply(np.outer(x, y)[..., None], z, out=part)
                can_hold &= bool(factors.any())
        return can_hold

    def _equilibrium(self, a: int) -> Equilibrium:
        if operator := self.collisions.operators.get(a):
            return operator.equilibrium
        return Equilibrium.of_species(self.cell.domains[a].box, self.fluids, a)

    # The rate

    def new_convolved(self) -> Convolved:
        return self.collisions.new_convolved()

    def find(self, f: Array, out: Convolved) -> None:
        """Convolve a state."""
        self.collisions.find(self.cell.split(f), out)
        self.effort.count(convolutions=self.collisions.convolutions)

    def evaluate(self, f: Array, out: Convolved, rate: Array) -> None:
        """Convolve a state, and set its own rate."""
        self.cell.numbers(rate)[:] = 0
        self.collisions.evaluate(self.cell.split(f), out, self.cell.split(rate), self.cell.supplies(rate))
        self._add_terms(f, rate)
        self.effort.count(convolutions=self.collisions.convolutions)

    def apply(self, f: Array, combination: Combination, rate: Array) -> None:
        """Set the rate under the coefficients of other states. This is a local evaluation."""
        self.cell.numbers(rate)[:] = 0
        self.collisions.apply(self.cell.split(f), combination, self.cell.split(rate), self.cell.supplies(rate))
        self._add_terms(f, rate)
        self.effort.count(local_evaluations=1)

    def _add_terms(self, f: Array, rate: Array) -> None:
        if not (self.physics.is_driven or self.own_field or self.collision_factor != 1):
            return
        supplies = self.cell.supplies(rate)
        rates = self.cell.split(rate)
        with self.cell.group.stopwatch("local"):
            if self.collision_factor != 1:
                rate *= self.collision_factor
            for a, part in self.cell.split(f).items():
                for term in self.physics.terms[a]:
                    supply = term.add_rate(self._blocks[a], part, rates[a])
                    supplies.add(a, self.physics.plasma.masses[a], supply, term.takes_particles)
            if self.own_field:
                self.own_field.add_rate(f, self.collisions.fluids(self.cell.split(f)), rate)

    def add_inflows(self, f: Array, span: float) -> None:
        """Add to the species of a vector what their sources give in this time."""
        for a, part in self.cell.split(f).items():
            for term in (term for term in self.physics.terms[a] if term.inflow):
                rate = np.zeros_like(part)
                term.add_rate(self._blocks[a], part, rate)
                part += span * rate

    @property
    def stiffness_depends_on_f(self) -> bool:
        """Under given coefficients. The gradient form is then linear in f."""
        return self.physics.scheme.form == "log"

    def stiffness(self, combination: Combination, rate: Array, horizon: float) -> float:
        """A bound on the fastest decay rate over the next `horizon`, near the state that was last evaluated."""
        collisions = self.collisions.stiffness(combination, self.cell.split(rate), horizon)
        others = max(sum(term.stiffness(block) for term in self.physics.terms[a]) for a, block in self._blocks.items())
        return self.collision_factor * collisions + others

    def profiles(self, a: int, f: Array, combination: Combination, out: Profiles) -> None:
        """Set what a preconditioner of one species rests on, near the state that was last evaluated.

        Without collisions there is only a weight. The nodes' rates take in what a loss has beyond its `loss_rate`.
        """
        if operator := self.collisions.operators.get(a):
            operator.profiles(f, combination.of_species(a), out)
            for rates in (out.node_rates, out.along, out.across):
                rates *= self.collision_factor
            if self._inflows[a]:
                self._allow_for_friction(a, out)
            if loss := self._losses.get(a):
                out.node_rates[...] += np.maximum(loss.node_rates(self._blocks[a]) - self.loss_rate(a, f), 0)
        else:
            self._equilibrium(a).write_gaussian(self.cell.domains[a], out.weight)

    def _allow_for_friction(self, a: int, profiles: Profiles) -> None:
        """A preconditioner takes friction to balance diffusion, as in equilibrium.

        A source may keep a species far hotter than that. The diffusion is then raised to match the friction.
        """
        matching = self.collision_factor * self.relaxation_rates[a] / 2 * self.fluids.variances[a]
        weighted, weights = self.cell.group.sum([profiles.along.sum(), profiles.weight.sum()])
        if matching * weights > weighted:
            missing_share = 1 - weighted / weights / matching
            for diffusion in (profiles.along, profiles.across):
                diffusion += _MORE_FOR_FRICTION * missing_share * matching * profiles.weight
            profiles.node_rates[...] *= 1 + _MORE_FOR_FRICTION * missing_share

    def freeze(self, f: Array, step: float, out: Convolved, rate: Array, diagonal: Array) -> dict[int, Diffusion]:
        """Split the equation for a step of backward Euler, in the log form. Sets the rate that the step begins with.

        An isolated species on its own grid is all `Diffusion`. For any other, only the diffusion by A is, and it
        changes no momentum or energy. Its drag and its other terms keep their first rates, but for the exchange
        between species, and for a loss beyond some speed. That may be far faster than the step, so `absorb` takes it.
        """
        self.evaluate(f, out, rate)
        if len(self.cell.domains) > 1:
            out.add_exchange(exchange_at_the_end(self.physics.plasma, self.fluids, self._gains(rate), step))
            self.apply(f, Combination.of_one(out), rate)
        for a, rates in self._rates_beyond_limits():
            self._take(a, -rates * self.cell.split(f)[a], rate)
        return {a: self._diffusion(a, out, part) for a, part in self.cell.split(diagonal).items()}

    def absorb(self, f: Array, step: float) -> None:
        """Take a step of backward Euler in place, with the losses that `freeze` has left out."""
        for a, rates in self._rates_beyond_limits():
            self._take(a, step * rates / (1 + step * rates) * self.cell.split(f)[a], f)

    def _rates_beyond_limits(self) -> list[tuple[int, Array | float]]:
        return [(a, own.node_rates(self._blocks[a])) for a, own in self._losses.items() if own.limits]

    def _take(self, a: int, particles: Array, vector: Array) -> None:
        """Take some of a species out of a vector, and count them as lost."""
        self.cell.split(vector)[a] -= particles
        supply = -self._blocks[a].integrals(particles)
        self.cell.supplies(vector).add(a, self.physics.plasma.masses[a], supply, is_a_loss=True)

    def _gains(self, rate: Array) -> Array:
        """The momentum and energy that a rate gives the particles that stay."""
        gains = np.zeros((len(self.cell.domains), 4))
        for a, part in self.cell.split(rate).items():
            particles, *momentum_and_energy = invariants(self.cell.domains[a], part)
            flow = self.fluids.flows[a]
            of_a_particle = np.array([*flow, 1.5 * self.fluids.variances[a] + flow @ flow / 2])
            gains[a] = self.physics.plasma.masses[a] * (momentum_and_energy - particles * of_a_particle)
        return gains

    def _diffusion(self, a: int, convolved: Convolved, diagonal: Array) -> Diffusion:
        operator = self.collisions.operators[a]
        assert isinstance(operator, LogForm)
        coefficients = convolved.coefficients[a]
        operator.freeze(coefficients, diagonal)

        def with_its_drag(g: Array, out: Array) -> None:
            operator.frozen(g, coefficients, out)
            self.effort.count(convolutions=1)

        def without_drag(g: Array, out: Array) -> None:
            operator.diffuse(g, coefficients, out)
            out *= self.collision_factor
            self.effort.count(local_evaluations=1)

        if self.physics.is_isolated and not operator.is_coarse:
            return Diffusion(operator, with_its_drag, diagonal, True, coefficients.alone, 1.0)
        coefficients.clear_drag()
        diagonal *= self.collision_factor
        return Diffusion(operator, without_drag, diagonal, False, coefficients.alone, self.collision_factor)

    # Judging and finishing a step

    @property
    def dip_allowance(self) -> float:
        """How far a step may deepen the most negative value, over the tolerance times max f."""
        return min((operator.dip_allowance for operator in self.collisions.operators.values()), default=np.inf)

    def survey(self, f: Array) -> list[Survey]:
        """The extremes and the entropy of each moving species."""
        parts = self.cell.split(f)
        if self.collisions.operators:
            return [operator.survey(parts[a]) for a, operator in self.collisions.operators.items()]
        peaks = self.fluids.densities / self.fluids.variances**1.5
        return [survey(self.cell.domains[a], part, peaks[a], self.physics.scheme.floor) for a, part in parts.items()]

    def entropy_fall(self, before: Sequence[Survey], after: Sequence[Survey]) -> float:
        """The fall per particle, where the equation promises that there is none; otherwise zero."""
        if not self.physics.is_isolated:
            return 0.0
        return self.collisions.operators[0].entropy_fall(before[0], after[0])

    @property
    def has_h_theorem(self) -> bool:
        return self.physics.is_isolated and self.collisions.operators[0].has_h_theorem

    def departure(self, f: Array) -> float:
        """How far the Maxwellians have gone since the step began, over how far they may.

        A source may add any number of particles, since more of the same do not change what the boxes must hold.
        """
        if self.physics.is_isolated:
            return 0.0
        with np.errstate(all="ignore"):
            now = self.collisions.fluids(self.cell.split(f))
            densities = np.where(self._inflows > 0, np.minimum(now.densities, self.fluids.densities), now.densities)
            distance = replace(now, densities=densities).distance(self.fluids)
        return distance / FURTHEST if np.isfinite(distance) else np.inf

    def settle(self, before: Array, f: Array, elapsed: float) -> Settled:
        """Remove from f what the rate never would, after a step that began at `before`."""
        if self.physics.is_isolated:
            return self.collisions.operators[0].settle(self.cell.split(before)[0], self.cell.split(f)[0], elapsed)
        self._restore_densities(before, f)
        return Settled(changed=True)

    def keep_signs(self, f: Array, earlier: Array) -> None:
        """If the form needs a positive f, let no node of an iterate fall below a share of what it was `earlier`."""
        if self.physics.scheme.form == "log":
            for part, old in zip(self.cell.split(f).values(), self.cell.split(earlier).values(), strict=True):
                np.maximum(part, _STEEPEST_FALL * abs(old), out=part)

    def _restore_densities(self, before: Array, f: Array) -> None:
        """Undo the drift by round-off over thousands of evaluations. Any larger error stays, and shows."""
        earlier = self.cell.supplies(before)
        later = self.cell.supplies(f)
        expected = self.fluids.densities + (later.gained - earlier.gained) - (later.lost - earlier.lost)
        parts = self.cell.split(f)
        with np.errstate(all="ignore"):
            ratios = expected / self.collisions.fluids(parts).densities
        for a, part in parts.items():
            if abs(ratios[a] - 1) < _ROUND_OFF:
                part *= ratios[a]

    def skip_to_equilibrium(self, f: Array, span: float, tolerance: float) -> bool:
        """Take a whole span at once, if it is sure to end at the Maxwellian."""
        return self.physics.is_isolated and self.collisions.operators[0].skip(self.cell.split(f)[0], span, tolerance)
