"""The drag B and the diffusion tensor A of several species, from convolutions on their lattices.

With U = P / |u|, and with each species' mobility w and field F as the *sources*,

    A_a = sum over b of G_ab / m_a^2 * (U * w_b),    B_a = sum over b of G_ab / (m_a m_b) * (U * F_b)

A convolution gives the *potentials* U * (F / m) and U * w of a weighted sum of species. The potentials are then
interpolated to each smaller box. Sources in smaller boxes are first carried to the larger lattice. If that does not
hold a smaller box, both go to a meeting box instead.

The momentum and energy that two species exchange are measured in the smaller box, which resolves both. The other
species gets exactly the opposite, so the totals are conserved to round-off.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from parakin.collision.coefficients import AXX, AZZ, DRAG, FIELD, PARTS, ROWS, SOURCES, Coefficients, W, add_drag
from parakin.collision.convolver import Convolver
from parakin.collision.equilibrium import Equilibrium
from parakin.kernels.landau import Landau
from parakin.parallel.domain import Domain
from parakin.parallel.transfer import transfer
from parakin.plasma.box import Box
from parakin.plasma.composition import Composition
from parakin.plasma.fluids import Fluids
from parakin.species.backgrounds import Background
from parakin.species.carrying import Interpolation, carrying, interpolating, lagrange
from parakin.species.lattices import Convolution, Lattice, convolutions_of, pairs_apart
from parakin.species.meeting import meeting_of
from parakin.species.potential_loops import add_coefficients, sum_forces
from parakin.support import splines
from parakin.support.arrays import Array

_ENERGY = 3  # the last column of a table of gains, after the momentum


@dataclass(frozen=True)
class _Maxwellian:
    """The mean flow and temperature of a lattice's species.

    Only what departs from this Maxwellian is convolved for the drag. Its own drag is A grad log M, which balances the
    diffusion at every node of any grid, so species of one temperature and flow stay exactly as they are.
    """

    flow: Array
    temperature: float

    def slopes(self, domain: Domain) -> tuple[Array, ...]:
        """grad log M over the particle's mass, with each component on the nodes of its own axis."""
        return tuple((centre - nodes) / self.temperature for nodes, centre in zip(domain.nodes, self.flow, strict=True))

    def departure(self, sources: Array, mass: float, domain: Domain) -> Array:
        """The sources with F over the particle's mass, less what that would be in this Maxwellian."""
        result = sources.copy()
        for axis, slope in enumerate(np.ix_(*self.slopes(domain))):
            result[axis] /= mass
            result[axis] -= sources[W] * slope
        return result


# It takes nothing away. Species that lie far apart are near no common Maxwellian, and one's own would add errors.
_NO_MAXWELLIAN = _Maxwellian(np.zeros(3), np.inf)


class Potentials:
    """Finds the coefficients of all species in a cell. Each lattice has its `Convolver`."""

    FIELDS = 2 * len(PARTS)  # on each lattice
    KEPT_FIELDS = len(PARTS) + 3  # for each convolution of fixed species
    FIELDS_IN_PASSING = 2 * len(PARTS)  # while the potentials of one convolution go to another lattice

    def __init__(self, plasma: Composition, lattices: Sequence[Lattice], convolvers: Sequence[Convolver]) -> None:
        self._plasma = plasma
        self._lattices = lattices
        self._convolvers = list(convolvers)  # of the lattices, and then of the meeting boxes
        self._far: set[int] = set()
        for n, m in pairs_apart(lattices):
            self._add_meeting(convolvers[n], convolvers[m].domain.box)
        self._domains = [own.domain for own in self._convolvers]
        self._buffers = [Coefficients(domain.shape) for domain in self._domains]
        self._results = [domain.zeros(len(PARTS)) for domain in self._domains]
        self._convolutions = convolutions_of(plasma, lattices)

    def _add_meeting(self, larger: Convolver, smaller: Box) -> None:
        own = larger.domain
        box, is_far = meeting_of(own.box, smaller, max(own.layout.ranks))
        domain = Domain(box, own.comm, decomposition=own.decomposition)
        domain.share_tools_of(own)
        own.on_close(domain.close)
        if is_far:
            self._far.add(len(self._convolvers))
        coarsening = 1 if is_far else larger.coarsening
        self._convolvers.append(Convolver(domain, Landau(1.0).exact(), larger.weighs_nearest_pairs, coarsening))

    def _interpolation_on(self, site: int) -> Interpolation:
        return lagrange if self._convolvers[site].coarsening == 1 else splines.interpolation

    def find(
        self, sources: Sequence[Array], fluids: Fluids, out: Mapping[int, Coefficients], background: Background
    ) -> Array:
        """Set the coefficients of the species in `out`. Returns the momentum and energy that each species gains.

        The potentials of fixed species are kept in the `background`.
        """
        plasma = self._plasma
        for coefficients in out.values():
            coefficients.memory[...] = 0
        gains = np.zeros((len(sources), 4))
        given_away = np.zeros_like(gains)  # by each lattice to the smaller boxes
        estimated_parts = np.zeros_like(gains)  # of each species in what its lattice gives away

        for number, convolution in enumerate(self._convolutions):
            members = self._lattices[convolution.lattice].members
            maxwellian = _NO_MAXWELLIAN if convolution.site in self._far else self._mean_maxwellian(members, fluids)
            diffusion_times_v = None
            if convolution.is_constant:
                potentials, diffusion_times_v = self._recall(number, sources, maxwellian, background)
            else:
                potentials = self._convolve(convolution, sources, maxwellian)
            # Within a lattice, the member with the most mass takes the opposite of the others' gains. So the round-off
            # of its collisions with itself never reaches a trace species.
            bulk = max(members, key=lambda b: fluids.densities[b] * plasma.masses[b] * plasma.collides[b])
            for n, lattice in enumerate(self._lattices):
                targets = [a for a in lattice.members if convolution.targets[a]]
                if not targets:
                    continue
                local = self._on_lattice(potentials, convolution.site, n)
                domain = self._domains[n]
                slopes = maxwellian.slopes(domain)
                for a in targets:
                    strength = convolution.targets[a]
                    mass = plasma.masses[a]
                    if a in out:
                        add_coefficients(out[a].memory, local, slopes, strength / mass, strength / mass**2)
                    if convolution.is_inward or a == bulk:
                        continue
                    forces = sum_forces(local, slopes, np.ascontiguousarray(sources[a]), mass, domain.nodes)
                    gain = strength * domain.cell_volume * np.array(forces)
                    gains[a] += gain
                    if a in members:
                        gains[bulk] -= gain
                    else:
                        given_away[convolution.lattice] += gain
            if convolution.divides:
                if diffusion_times_v is None:
                    diffusion_times_v = self._diffusion_times_v(convolution, sources)
                found = (potentials, diffusion_times_v)
                potentials, diffusion_times_v = (
                    self._on_lattice(own, convolution.site, convolution.lattice) for own in found
                )
                parts = self._estimate_parts(convolution, potentials, diffusion_times_v, sources, maxwellian)
                estimated_parts[members] += parts

        gains, given_away, estimated_parts = self._domains[0].sum(np.array([gains, given_away, estimated_parts]))
        for lattice, total in zip(self._lattices, given_away, strict=False):
            gains[lattice.members] += _adjusted_to_sum(estimated_parts[lattice.members], -total)
        return np.asarray(gains)

    def _mean_maxwellian(self, members: list[int], fluids: Fluids) -> _Maxwellian:
        densities = fluids.densities[members]
        masses = self._plasma.masses[members]
        flow = (densities * masses) @ fluids.flows[members] / (densities @ masses)
        temperature = densities @ (masses * fluids.variances[members]) / densities.sum()
        return _Maxwellian(flow, float(temperature))

    def _convolve(self, convolution: Convolution, sources: Sequence[Array], maxwellian: _Maxwellian) -> Array:
        """The potentials on the convolution's site, without the Maxwellian's drag."""
        masses = self._plasma.masses
        total = self._weighted_sum(convolution, lambda b, domain: maxwellian.departure(sources[b], masses[b], domain))
        convolver = self._convolvers[convolution.site]
        buffer = self._buffers[convolution.site]
        buffer.values[: len(SOURCES)] = total
        convolver.find(_any_plasma(convolver.domain), buffer)
        potentials = self._results[convolution.site]
        potentials[...] = buffer.values
        # The convolution leaves out the pair u = 0, which cancels within one species, but not between two.
        total *= convolver.coulomb_origin
        potentials[DRAG] += total[FIELD]
        potentials[AXX : AZZ + 1] += total[W]
        return potentials

    def _recall(
        self, number: int, sources: Sequence[Array], maxwellian: _Maxwellian, background: Background
    ) -> tuple[Array, Array]:
        """As `_convolve` and `_diffusion_times_v`, for fixed sources. The two give the drag of any Maxwellian."""
        if number not in background.potentials:
            convolution = self._convolutions[number]
            whole = self._convolve(convolution, sources, _NO_MAXWELLIAN)
            found = np.concatenate([whole, self._diffusion_times_v(convolution, sources)])
            background.potentials[number] = found / background.factor
        kept, diffusion_times_v = np.split(background.potentials[number], [len(PARTS)])
        potentials = np.multiply(kept, background.factor, out=self._results[self._convolutions[number].site])
        diffusion_times_v = background.factor * diffusion_times_v
        potentials[DRAG] += diffusion_times_v / maxwellian.temperature
        add_drag(potentials, list(-maxwellian.flow / maxwellian.temperature))
        return potentials, diffusion_times_v

    def _diffusion_times_v(self, convolution: Convolution, sources: Sequence[Array]) -> Array:
        """A v, which is the convolution of v w since U u = 0.

        Taken from A itself, it would see cold species only on the nodes of this lattice, and could be wrong by its own
        size.
        """
        convolver = self._convolvers[convolution.site]
        buffer = self._buffers[convolution.site]
        currents = self._weighted_sum(
            convolution, lambda b, own: np.array([v * sources[b][W] for v in own.velocities()])
        )
        buffer.values[FIELD] = currents
        convolver.find_drag(_any_plasma(convolver.domain), buffer)
        return np.asarray(buffer.drag + convolver.coulomb_origin * currents)

    def _weighted_sum(self, convolution: Convolution, fields_of: Callable[[int, Domain], Array]) -> Array:
        """The sum of some fields of each source species, carried to the convolution's site."""
        destination = self._domains[convolution.site]
        total: Array = np.zeros(())
        for lattice, domain in zip(self._lattices, self._domains, strict=False):
            weighted = [
                convolution.sources[b] * fields_of(b, domain) for b in lattice.members if convolution.sources[b]
            ]
            if not weighted:
                continue
            fields = sum(weighted[1:], weighted[0])
            if domain is not destination:
                layers = destination.layout.margin
                matrices = carrying(domain.box, destination.box, layers, self._interpolation_on(convolution.site))
                fields = transfer(fields, matrices, domain)
            total = total + fields
        return total

    def _on_lattice(self, potentials: Array, source: int, target: int) -> Array:
        """The potentials at the nodes of the lattice `target`."""
        old = self._domains[source]
        new = self._domains[target]
        if old is new:
            return potentials
        matrices = interpolating(old.box, new.box, self._interpolation_on(source))
        return np.ascontiguousarray(transfer(potentials, matrices, old))

    def _estimate_parts(
        self,
        inward: Convolution,
        potentials: Array,
        diffusion_times_v: Array,
        sources: Sequence[Array],
        maxwellian: _Maxwellian,
    ) -> Array:
        """This rank's share of what each member of a lattice gains from the smaller boxes."""
        domain = self._domains[inward.lattice]
        members = self._lattices[inward.lattice].members
        parts = np.zeros((len(members), 4))
        for part, a in zip(parts, members, strict=True):
            departure = maxwellian.departure(sources[a], self._plasma.masses[a], domain)
            for axis, v in enumerate(domain.velocities()):
                drag_force = departure[W] * potentials[axis]
                part[axis] = drag_force.sum() - _row_times(potentials, axis, departure).sum()
                part[_ENERGY] += (drag_force * v).sum()
            part[_ENERGY] -= (diffusion_times_v * departure[FIELD]).sum()
        return np.asarray(parts * inward.targets[members, None] * domain.cell_volume)


def _any_plasma(domain: Domain) -> Equilibrium:
    """Landau's kernel is the same for every density, flow and temperature."""
    return Equilibrium(domain.box, 1.0, np.zeros(3), 0.0)


def _row_times(potentials: Array, axis: int, field: Array) -> Array:
    """One component of A F."""
    xx, xy, xz = (potentials[component] for component in ROWS[axis])
    return np.asarray(xx * field[0] + xy * field[1] + xz * field[2])


def _adjusted_to_sum(parts: Array, total: Array) -> Array:
    """The parts, made to add up to the total. Each changes in proportion to its size, which spares a trace species."""
    sizes = np.where(abs(parts).sum(axis=0) > 0, abs(parts), 1.0)
    return np.asarray(parts + (total - parts.sum(axis=0)) * (sizes / sizes.sum(axis=0)))
