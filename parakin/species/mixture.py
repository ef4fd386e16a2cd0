"""The equation of several species, on a `Stack` of their distributions.

Each species has the stencils of a lone one, and its correction makes it gain just what the others lose. That exchange
is the exact one of Maxwellians, which follows f at once, plus a remainder that the last convolutions found.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from parakin.collision.coefficients import SOURCES, Blend, Coefficients, blend
from parakin.collision.equilibrium import Equilibrium
from parakin.collision.forms import operator_for
from parakin.collision.invariants import local_moments
from parakin.collision.operator import Effort, Machinery, Operator
from parakin.collision.scheme import Discretisation
from parakin.kernels.landau import Landau
from parakin.parallel.stack import Stack
from parakin.plasma.coulomb import Composition
from parakin.species.exchange import Fluids, field_gains, maxwellian_exchange
from parakin.species.lattices import lattices_of
from parakin.species.potentials import Potentials
from parakin.support.arrays import Array

# The stack's extras add up the momentum and energy from outside. This scale keeps them out of every norm.
SUPPLY_SCALE = 2.0**-300
_ROUND_OFF = 1e-13


@dataclass(eq=False)
class Found:
    """What the convolutions of one state give."""

    coefficients: list[Coefficients]
    remainder: Array


class Mixture:
    """Call `begin` with the state that a step starts from. Each method is collective."""

    def __init__(self, plasma: Composition, stack: Stack, scheme: Discretisation, effort: Effort) -> None:
        self._plasma, self._stack, self._effort = plasma, stack, effort
        self._domains, self._units = list(stack.parts.values()), np.array(list(stack.units.values()))
        lattices = lattices_of([domain.box for domain in self._domains])
        shared = [Machinery(self._domains[own.members[0]], Landau(1.0).exact(), scheme, brief=True) for own in lattices]
        self._machinery = {a: own for lattice, own in zip(lattices, shared, strict=True) for a in lattice.members}
        self.potentials, self._moving = Potentials(plasma, lattices, shared), np.flatnonzero(~plasma.fixed).tolist()

    def room(self) -> Found:
        return Found([Coefficients(domain.shape) for domain in self._domains], np.zeros((len(self._domains), 4)))

    def begin(self, f: Array) -> None:
        masses, fluids = self.fluids(f)
        self._plasma = replace(self._plasma, densities=masses * self._units)
        self.operators, self._begun = self._operators(f, masses, fluids), fluids
        self.collision_rate = max(self.operators[a].collision_rate for a in self._moving)
        self.drag_rate = float(self._plasma.drag_rates(fluids.variances, fluids.flows)[self._moving].max())
        self.dip_allowance = self.operators[0].dip_allowance

    def fluids(self, f: Array) -> tuple[Array, Fluids]:
        """Also the integrals of the stack's parts."""
        parts = zip(self._domains, self._stack.split(f), strict=True)
        sums = self._stack.sum(np.array([local_moments(domain, part) for domain, part in parts]))
        flows = sums[:, 1:4] / sums[:, :1]
        return sums[:, 0], Fluids(flows, abs((sums[:, 4:] / sums[:, :1] - flows**2).mean(axis=1)))

    def departure(self, f: Array) -> float:
        """The distance of its Maxwellians from those of `begin`."""
        return self.fluids(f)[1].distance(self._begun)

    def undo_round_off(self, f: Array) -> None:
        """Restore the densities of `begin`, which drift over thousands of evaluations. A real loss stays."""
        ratios = np.array([operator.equilibrium.mass for operator in self.operators]) / self.fluids(f)[0]
        for a in self._moving:
            if abs(ratios[a] - 1) < _ROUND_OFF:
                self._stack.split(f)[a] *= ratios[a]

    def _operators(self, f: Array, masses: Array, fluids: Fluids) -> list[Operator]:
        (flows, variances), parts = fluids, self._stack.split(f)
        rates, peaks = self._plasma.collision_rates(variances, flows), self._stack.max([part.max() for part in parts])
        return [
            operator_for(
                self._machinery[a], Equilibrium(domain.box, masses[a], flows[a], variances[a]), peaks[a], rates[a]
            )
            for a, domain in enumerate(self._domains)
        ]

    def find(self, f: Array, out: Found) -> None:
        (masses, fluids), sources = self.fluids(f), []
        with self._stack.stopwatch("local"):
            for operator, part, unit, room in zip(
                self._operators(f, masses, fluids), self._stack.split(f), self._units, out.coefficients, strict=True
            ):
                operator.sources(part, room)
                sources.append(unit * room.values[: len(SOURCES)])
            gains = self.potentials.find(sources, self._plasma.densities, fluids, out.coefficients)
        out.remainder = gains - maxwellian_exchange(self._plasma, fluids)
        self._effort.convolutions += len(self.potentials.convolutions)
        self._effort.after_each()

    def apply(self, f: Array, found: Sequence[Found], weights: Sequence[float], out: Array) -> None:
        """out = df/dt, under a weighted sum of earlier convolutions."""
        for _ in self._applying(f, found, weights, out):
            pass

    def stiffness(
        self, f: Array, found: Sequence[Found], weights: Sequence[float], out: Array, horizon: float
    ) -> float:
        """`apply`, which also gives a bound on the fastest decay rate."""
        return max(
            operator.stiffness(own, rate, horizon) for operator, own, rate in self._applying(f, found, weights, out)
        )

    def _applying(
        self, f: Array, found: Sequence[Found], weights: Sequence[float], out: Array
    ) -> Iterator[tuple[Operator, Blend, Array]]:
        """Pauses after each species, while the stencils' workspace still holds it."""
        plasma, stack, fluids = self._plasma, self._stack, self.fluids(f)[1]
        from_the_field = field_gains(plasma, fluids.flows)
        gains = maxwellian_exchange(plasma, fluids) + from_the_field
        gains += sum(weight * own.remainder for own, weight in zip(found, weights, strict=True))
        supplied = from_the_field.sum(axis=0) - gains[plasma.fixed].sum(axis=0)
        stack.extras(out)[:] = SUPPLY_SCALE * supplied
        for a, (operator, part, rate) in enumerate(zip(self.operators, stack.split(f), stack.split(out), strict=True)):
            if plasma.fixed[a]:
                rate[...] = 0
                continue
            own = blend([each.coefficients[a] for each in found], weights)
            operator.gain(gains[a] / (plasma.masses[a] * self._units[a]))
            operator.apply(part, own, rate)
            yield operator, own, rate
        self._effort.local_evaluations += 1
        self._effort.after_each()
