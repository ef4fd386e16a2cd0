"""The coefficients of every species, from the convolutions on their lattices. docs/species.md has the method."""

from collections.abc import Sequence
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


class Potentials:
    def __init__(self, plasma: Composition, lattices: Sequence[Lattice], machinery: Sequence[Machinery]) -> None:
        self._plasma, self._lattices, self._machinery = plasma, lattices, machinery
        self.convolutions = convolutions_of(plasma, lattices)
        self._found = [Coefficients(own.domain.shape) for own in machinery]
        self._origin = coulomb_origin_weight(machinery[0].scheme.weighs_nearest_pairs)

    def find(self, sources: Sequence[Array], densities: Array, fluids: Fluids, out: Sequence[Coefficients]) -> Array:
        """From each species' F and w, in SI. Gives this rank's share of the momentum and energy that each gains."""
        plasma, gains = self._plasma, np.zeros((len(out), 4))
        for coefficients, charge, mass in zip(out, plasma.charges, plasma.masses, strict=True):
            coefficients.memory[...] = 0
            coefficients.drag[...] = (charge / mass * plasma.field)[:, None, None, None]
        for convolution in self.convolutions:
            reference = self._reference(self._lattices[convolution.lattice].members, densities, fluids)
            found = self._convolved(convolution, sources, reference)
            for n, lattice in enumerate(self._lattices):
                if not (targets := [a for a in lattice.members if convolution.targets[a]]):
                    continue
                domain, is_own = self._machinery[n].domain, n == convolution.lattice
                there = self._with_drag(found, convolution.lattice, n, reference)
                for a in targets:
                    weight, mass = convolution.targets[a], plasma.masses[a]
                    _add(out[a], there, weight, mass)
                    if convolution.is_inward:
                        continue
                    # Every gain is another's loss, so that no round-off of a species' own collisions reaches the rest.
                    loser = convolution.partner
                    if loser is None:  # these gains add up to nothing
                        loser = max(targets, key=lambda n: densities[n] * plasma.masses[n])
                    elif is_own:  # the other's convolution finds the same exchange
                        weight /= 2
                    if loser != a:
                        gain = weight * _gain(domain, there, sources[a], mass)
                        gains[a] += gain
                        gains[loser] -= gain
        return gains

    def _reference(self, members: list[int], densities: Array, fluids: Fluids) -> _Reference:
        densities, masses = densities[members], self._plasma.masses[members]
        flow = np.average(fluids.flows[members], axis=0, weights=densities * masses)
        return _Reference(flow, float(np.average(masses * fluids.variances[members], weights=densities)))

    def _convolved(self, convolution: Convolution, sources: Sequence[Array], reference: _Reference) -> Array:
        """A, and the drag of what differs from the reference."""
        machinery, found = self._machinery[convolution.lattice], self._found[convolution.lattice]
        grid, total = machinery.domain.grid, machinery.domain.zeros(len(SOURCES))
        for lattice, own in zip(self._lattices, self._machinery, strict=True):
            if not (members := [b for b in lattice.members if convolution.sources[b]]):
                continue
            part = own.domain.zeros(len(SOURCES))
            for b in members:
                part[FIELD] += convolution.sources[b] / self._plasma.masses[b] * sources[b][FIELD]
                part[W] += convolution.sources[b] * sources[b][W]
            for field, slope in zip(part, reference.slopes(own.domain), strict=False):
                field -= part[W] * slope
            if own is not machinery:
                part = transfer(part, carrying(lattice.grid, grid, machinery.scheme.layers), own.domain)
            total += part
        found.values[: len(SOURCES)] = total
        machinery.convolver.find(Equilibrium(grid, 1.0, np.zeros(3), 0.0), found)
        # Within one species the pair u = 0 cancels, but not between two.
        total *= self._origin * grid.spacing**2
        found.drag[...] += total[FIELD]
        found.values[AXX : AZZ + 1] += total[W]
        return found.values

    def _with_drag(self, found: Array, source: int, target: int, reference: _Reference) -> Array:
        old, new = (self._machinery[n].domain for n in (source, target))
        there = found.copy() if old is new else transfer(found, lagrange(old.grid.nodes, new.grid.nodes), old)
        for drag, row in zip(there[DRAG], ROWS, strict=True):
            for part, slope in zip(row, reference.slopes(new), strict=True):
                drag += there[part] * slope
        return there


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
