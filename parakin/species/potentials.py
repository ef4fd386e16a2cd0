"""The coefficients of every species, from the convolutions on their lattices. docs/species.md has the method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from parakin.collision.coefficients import AXX, AZZ, DRAG, FIELD, ROWS, SOURCES, Coefficients, W
from parakin.collision.equilibrium import Equilibrium
from parakin.collision.operator import Machinery
from parakin.collision.singularity import coulomb_origin_weight
from parakin.parallel.domain import Domain
from parakin.plasma.coulomb import Composition
from parakin.species.exchange import Fluids
from parakin.species.lattices import Convolution, Lattice, convolutions_of
from parakin.species.transfer import carrying, lagrange, transfer
from parakin.support.arrays import Array


@dataclass(frozen=True)
class _Reference:
    """A Maxwellian whose drag is taken from the diffusion, so that it balances at every node of any grid."""

    flow: Array
    temperature: float

    def slopes(self, domain: Domain) -> tuple[Array, ...]:
        """Of its logarithm, over the particle's mass."""
        return np.ix_(*((centre - v) / self.temperature for v, centre in zip(domain.nodes, self.flow, strict=True)))

    def excess(self, sources: Array, mass: float, domain: Domain) -> list[Array]:
        """F over the particle's mass, less what this Maxwellian's would be."""
        return [field / mass - sources[W] * slope for field, slope in zip(sources, self.slopes(domain), strict=False)]


class Potentials:
    def __init__(self, plasma: Composition, lattices: Sequence[Lattice], machinery: Sequence[Machinery]) -> None:
        self._plasma, self._lattices, self._machinery = plasma, lattices, machinery
        self.convolutions = convolutions_of(plasma, lattices)
        self.transforms = sum(convolution.transforms for convolution in self.convolutions)
        self._found = [Coefficients(own.domain.shape) for own in machinery]
        self._origin = coulomb_origin_weight(machinery[0].scheme.weighs_nearest_pairs)

    def find(self, sources: Sequence[Array], densities: Array, fluids: Fluids, out: Sequence[Coefficients]) -> Array:
        """From each species' F and w, in SI. Gives the momentum and energy that each gains."""
        plasma, (gains, lost, parts) = self._plasma, (ledger := np.zeros((3, len(out), 4)))
        for coefficients, charge, mass in zip(out, plasma.charges, plasma.masses, strict=True):
            coefficients.memory[...] = 0
            coefficients.drag[...] = (charge / mass * plasma.field)[:, None, None, None]
        for convolution in self.convolutions:
            members = self._lattices[convolution.lattice].members
            reference = self._reference(members, densities, fluids)
            loser = max(members, key=lambda b: densities[b] * plasma.masses[b])
            found = self._convolved(convolution, sources, reference)
            for n, lattice in enumerate(self._lattices):
                if not (targets := [a for a in lattice.members if convolution.targets[a]]):
                    continue
                there = self._with_drag(found, convolution.lattice, n, reference)
                for a in targets:
                    weight, mass = convolution.targets[a], plasma.masses[a]
                    _add(out[a], there, weight, mass)
                    # Every gain is another's loss, so that no round-off of a species' own collisions reaches the rest.
                    if not convolution.is_inward and a != loser:
                        gain = weight * _gain(self._machinery[n].domain, there, sources[a], mass)
                        gains[a] += gain
                        (gains if a in members else lost)[loser] -= gain
            if convolution.divides:
                parts[members] += self._parts(convolution, found, sources, reference)
        gains, lost, parts = self._machinery[0].domain.sum(ledger)
        for lattice in self._lattices:
            gains[lattice.members] += _divided(lost[lattice.members].sum(axis=0), parts[lattice.members])
        return gains

    def _reference(self, members: list[int], densities: Array, fluids: Fluids) -> _Reference:
        densities, masses = densities[members], self._plasma.masses[members]
        flow = np.average(fluids.flows[members], axis=0, weights=densities * masses)
        return _Reference(flow, float(np.average(masses * fluids.variances[members], weights=densities)))

    def _convolved(self, convolution: Convolution, sources: Sequence[Array], reference: _Reference) -> Array:
        """A, and the drag of what differs from the reference."""

        def fields(b: int, domain: Domain) -> Array:
            return np.array([*reference.excess(sources[b], self._plasma.masses[b], domain), sources[b][W]])

        machinery, found = self._machinery[convolution.lattice], self._found[convolution.lattice]
        box, total = machinery.domain.box, self._gathered(convolution, fields)
        found.values[: len(SOURCES)] = total
        machinery.convolver.find(Equilibrium(box, 1.0, np.zeros(3), 0.0), found)
        # Within one species the pair u = 0 cancels, but not between two.
        total *= self._origin * box.spacing**2
        found.drag[...] += total[FIELD]
        found.values[AXX : AZZ + 1] += total[W]
        return found.values

    def _gathered(self, convolution: Convolution, fields: Callable[[int, Domain], Array]) -> Array:
        """The weighted sum of some fields of each source, on the convolution's lattice."""
        machinery, total = self._machinery[convolution.lattice], np.zeros(())
        for lattice, own in zip(self._lattices, self._machinery, strict=True):
            if members := [b for b in lattice.members if convolution.sources[b]]:
                part = sum((convolution.sources[b] * fields(b, own.domain) for b in members), np.zeros(()))
                if own is not machinery:
                    matrix = carrying(lattice.box, machinery.domain.box, machinery.scheme.layers)
                    part = transfer(part, matrix, own.domain)
                total = total + part
        return total

    def _parts(self, inward: Convolution, found: Array, sources: Sequence[Array], reference: _Reference) -> Array:
        """This rank's share of what each member gains from the smaller boxes. It overwrites `found`.

        The energy wants A v, which is the convolution of v w since U u = 0. Taken from A itself, it would see cold
        species on the nodes of this lattice, and could be wrong by its own size.
        """
        machinery, room = self._machinery[inward.lattice], self._found[inward.lattice]
        domain, members = machinery.domain, self._lattices[inward.lattice].members
        parts, velocities = np.zeros((len(members), 4)), np.ix_(*domain.nodes)
        for part, b in zip(parts, members, strict=True):
            excess = reference.excess(sources[b], self._plasma.masses[b], domain)
            for axis, (row, v) in enumerate(zip(ROWS, velocities, strict=True)):
                pull = sources[b][W] * found[axis]
                part[axis] = pull.sum() - sum((found[k] * field).sum() for k, field in zip(row, excess, strict=True))
                part[3] += (pull * v).sum()
        total = self._gathered(inward, lambda a, own: np.array([v * sources[a][W] for v in np.ix_(*own.nodes)]))
        room.values[FIELD] = total
        machinery.convolver.find_drag(Equilibrium(domain.box, 1.0, np.zeros(3), 0.0), room)
        carried = room.drag + self._origin * domain.box.spacing**2 * total
        for part, b in zip(parts, members, strict=True):
            part[3] -= (carried * reference.excess(sources[b], self._plasma.masses[b], domain)).sum()
        return parts * inward.targets[members, None] * domain.cell_volume

    def _with_drag(self, found: Array, source: int, target: int, reference: _Reference) -> Array:
        old, new = (self._machinery[n].domain for n in (source, target))
        there = found.copy() if old is new else transfer(found, lagrange(old.box.nodes, new.box.nodes), old)
        for drag, row in zip(there[DRAG], ROWS, strict=True):
            for part, slope in zip(row, reference.slopes(new), strict=True):
                drag += there[part] * slope
        return there


def _divided(whole: Array, parts: Array) -> Array:
    """The parts, made to add up to the whole. Each changes in proportion to its size, which spares a trace species."""
    sizes = np.where(abs(parts).sum(axis=0) > 0, abs(parts), 1.0)
    return np.asarray(parts + (whole - parts.sum(axis=0)) * (sizes / sizes.sum(axis=0)))


def _add(out: Coefficients, found: Array, weight: float, mass: float) -> None:
    for part, (target, values) in enumerate(zip(out.values, found, strict=True)):
        target += weight / mass ** (1 + (part >= AXX)) * values


def _gain(domain: Domain, found: Array, sources: Array, mass: float) -> Array:
    """The momentum and energy that the flux from these coefficients gives a species."""
    gain = np.zeros(4)
    for axis, (row, v) in enumerate(zip(ROWS, np.ix_(*domain.nodes), strict=True)):
        force = sources[W] * found[axis] - sum(found[part] * sources[k] for k, part in enumerate(row)) / mass
        gain[axis], gain[3] = force.sum(), gain[3] + (force * v).sum()
    return gain * domain.cell_volume
