"""The energy that each species gains from each other one.

Species share convolutions, so those give only the whole gain of each. It is divided here. With f = M + g for each
species, where M is its Maxwellian, the exchange of a pair has four parts. That of the two Maxwellians has a closed
form, and that of either g with the other M is one sum over nodes. The part of g with g is what is then missing from a
species' gain, and goes to its pairs in proportion to the sizes of both g.

So the division is exact for two species, and for any number if at most two of them are far from their Maxwellians.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import erf, gammainc

from parakin.collision.equilibrium import Equilibrium
from parakin.parallel.domain import Domain
from parakin.plasma.composition import Composition
from parakin.plasma.fluids import Fluids
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat

_LEAST_DEPARTURE = 1e-2  # in L1; the grid's own error in a gain is shared out as if each g had this size too
_NARROWEST = 0.8  # in spacings; a colder Maxwellian is widened to this, since it would fall between the nodes
_ROUND_OFF = 1e-13  # of the peak
# The potential of a Maxwellian, its density and its force over the distance, against that distance in thermal speeds.
_ROWS_PER_SPEED = 256
_DISTANCES = np.maximum(np.arange(8 * _ROWS_PER_SPEED + 1) / _ROWS_PER_SPEED, 1e-9)
_TABLE = np.column_stack(
    [
        erf(_DISTANCES / math.sqrt(2)) / _DISTANCES,
        math.sqrt(2 / math.pi) * np.exp(-(_DISTANCES**2) / 2),
        gammainc(1.5, _DISTANCES**2 / 2) / _DISTANCES**3,
    ]
)


class Division(NamedTuple):
    """What one state says of its pairs, as [a, b]."""

    beyond_maxwellians: Array  # the energy that a gains from b, but for the part of g with g
    shares: Array  # of what is still missing from the gain of a, if b comes later in the order


class PairEnergies:
    """The moving species are settled in order: those with the fewest partners first, and then the least dense.

    So each has a partner left to settle with, and the round-off of a bulk never reaches a trace.
    """

    def __init__(self, plasma: Composition, domains: Sequence[Domain]) -> None:
        self._plasma = plasma
        self._domains = domains
        are_partners = (plasma.logarithms > 0) & ~np.eye(len(domains), dtype=bool)
        self._order = sorted(plasma.moving, key=lambda a: (are_partners[a].sum(), plasma.densities[a]))
        places = np.full(len(domains), len(domains))
        places[self._order] = range(len(self._order))
        self._is_later = (places[:, None] < places) & are_partners

    def division(self, f: Mapping[int, Array], equilibria: Mapping[int, Equilibrium], fluids: Fluids) -> Division:
        """Collective. Any species that has no `f` here is a Maxwellian."""
        count = len(self._domains)
        own = np.zeros((count, count + 1))
        if count > 2:
            for a, part in f.items():
                own[a] = self._sums(a, part, equilibria[a], fluids)
            own = self._domains[0].sum(own)
        gains = own[:, :-1]
        departures = own[:, -1] / fluids.densities + _LEAST_DEPARTURE
        return Division(gains - gains.T, self._shares(fluids, departures))

    def among_moving(self, gains: Array, fluids: Fluids) -> Array:
        """[a, b]: the energy that a gains from b, if the moving species have these `gains` from each other."""
        plasma = self._plasma
        nothing = np.zeros(self._is_later.shape)
        of_all = np.zeros(len(nothing))
        of_all[plasma.moving] = gains
        division = Division(nothing, self._shares(fluids, 1.0 * ~plasma.fixed))
        return self.rates(nothing, [division], dict.fromkeys(plasma.moving, (1.0,)), of_all)

    def _shares(self, fluids: Fluids, of_partners: Array) -> Array:
        """Those of a `Division`, if each partner has this further weight."""
        weights = self._is_later * self._sizes(fluids) * of_partners
        totals = weights.sum(axis=1, keepdims=True)
        return np.asarray(np.divide(weights, totals, out=weights, where=totals > 0))

    def rates(
        self, of_maxwellians: Array, divisions: Sequence[Division], weights: Mapping[int, Sequence[float]], gains: Array
    ) -> Array:
        """[a, b]: the energy that a gains from b, under a weighted sum of divisions. The rows add up to the `gains`."""
        if len(gains) == 2:  # there is nothing to divide, and on small grids the loop would show in a run's time
            a = self._order[0]
            gain = gains[a] if a == 0 else -gains[a]
            return np.array([[0, gain], [-gain, 0]])
        rates = of_maxwellians * self._is_later
        for a in self._order:
            rates[a] += self._is_later[a] * np.dot(weights[a], [own.beyond_maxwellians[a] for own in divisions])
            rates[a] += divisions[0].shares[a] * (gains[a] - rates[a].sum() + rates[:, a].sum())
        return np.asarray(rates - rates.T)

    def departs(self, a: int, f: Array, equilibrium: Equilibrium) -> bool:
        """Is a species other than its Maxwellian? Collective."""
        domain = self._domains[a]
        x, y, z = _factors(domain, equilibrium)
        misfit, peak = domain.max([abs(f - np.outer(x, y)[..., None] * z).max(), f.max()])
        return bool(misfit > math.sqrt(_ROUND_OFF) * peak)

    def _sums(self, a: int, f: Array, equilibrium: Equilibrium, fluids: Fluids) -> Array:
        """This rank's share of the energy that the g of a species gains from each Maxwellian, and then of its size."""
        plasma = self._plasma
        domain = self._domains[a]
        result = np.zeros(len(self._domains) + 1)
        if not equilibrium.maxwellian.factors.any():  # it is too cold for its grid to tell g from M
            return result
        others = np.array([b for b in range(len(self._domains)) if b != a])
        speeds = np.maximum(np.sqrt(fluids.variances[others]), _NARROWEST * domain.box.widest_spacing)
        least = _ROUND_OFF * equilibrium.mass / equilibrium.thermal_speed**3
        sums = np.zeros((len(others), 3))
        values = np.ascontiguousarray(f)
        size = _sum_departure(
            values, _factors(domain, equilibrium), domain.nodes, least, fluids.flows[others], speeds, _TABLE, sums
        )
        potentials, densities, powers = sums.T
        friction = (
            plasma.inverse_reduced_masses[a, others] * (fluids.variances[others] * densities - powers) / speeds**3
        )
        strengths = 2 * plasma.strengths[a, others] * fluids.densities[others]
        result[others] = strengths * (friction - potentials / (plasma.masses[others] * speeds))
        result[-1] = size
        return domain.cell_volume * result

    def _sizes(self, fluids: Fluids) -> Array:
        """[a, b]: that of the energy which the two would exchange if their temperatures differed, over a's density."""
        plasma = self._plasma
        slips = fluids.flows[:, None] - fluids.flows
        spreads = (slips**2).sum(axis=2) / 3
        temperatures = plasma.masses * fluids.variances
        energies = np.add.outer(temperatures, temperatures) + spreads / plasma.inverse_reduced_masses
        relative_variances = np.add.outer(fluids.variances, fluids.variances) + spreads
        return np.asarray(plasma.strengths * fluids.densities / plasma.masses * energies / relative_variances**1.5)


def _factors(domain: Domain, equilibrium: Equilibrium) -> tuple[Array, ...]:
    return tuple(row[own] for row, own in zip(equilibrium.maxwellian.factors, domain.slices, strict=True))


@compiled_flat
def _sum_departure(
    f: Array,
    factors: tuple[Array, ...],
    nodes: tuple[Array, ...],
    least: float,
    flows: Array,
    speeds: Array,
    table: Array,
    sums: Array,
) -> float:
    """For some Maxwellians, sum g times each column of the table; the last also times u . flow. Returns sum |g|."""
    size = 0.0
    for b in range(len(speeds)):
        ux, uy, uz = flows[b, 0], flows[b, 1], flows[b, 2]
        per_speed = 1 / speeds[b]
        size = potential = density = power = 0.0
        for i, vx in enumerate(nodes[0]):
            for j, vy in enumerate(nodes[1]):
                on_the_line = factors[0][i] * factors[1][j]
                for k, vz in enumerate(nodes[2]):
                    g = f[i, j, k] - on_the_line * factors[2][k]
                    if abs(g) < least:
                        continue
                    size += abs(g)
                    distance = math.sqrt((vx - ux) ** 2 + (vy - uy) ** 2 + (vz - uz) ** 2) * per_speed
                    along_flow = (vx - ux) * ux + (vy - uy) * uy + (vz - uz) * uz
                    place = distance * _ROWS_PER_SPEED
                    if not place < len(table) - 1:  # from here on the Maxwellian acts as a point
                        inverse = 1 / distance
                        potential += g * inverse
                        power += g * along_flow * inverse**3
                        continue
                    row = int(place)
                    above = g * (place - row)
                    below = g - above
                    potential += below * table[row, 0] + above * table[row + 1, 0]
                    density += below * table[row, 1] + above * table[row + 1, 1]
                    power += along_flow * (below * table[row, 2] + above * table[row + 1, 2])
        sums[b, 0] = potential
        sums[b, 1] = density
        sums[b, 2] = power
    return size
