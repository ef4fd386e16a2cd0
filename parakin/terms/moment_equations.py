"""How the density, momentum and energy of a cell's species respond to each other, and to the cell's own field.

Under frozen coefficients those few numbers obey equations of their own, since the correction gives each species just
the exchange of Maxwellians and a constant. So an implicit step can solve for them first, and exactly.

A species' *moments* here are its integrals of 1, c and |c|^2 / 2 over its density, with c in its thermal units.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from parakin.plasma.composition import Composition
from parakin.plasma.fluids import Fluids
from parakin.species.exchange import energies_from_each, maxwellian_pairs, whole_gains
from parakin.support.arrays import Array
from parakin.terms.physics import Physics
from parakin.terms.state import Supplies

_OF_A_MAXWELLIAN = np.array([1, 0, 0, 0, 1.5])
_NUDGE = 1e-5  # of a moment, to differentiate the exchange; a smaller one would pass on more round-off


class Response(NamedTuple):
    """A solution of the linearised equations."""

    moments: Array  # [moving species, moment]
    field: float
    pushes: Array  # the gain of each moving species' flow from that field, in thermal speeds
    from_fixed: Array  # the momentum and energy that fixed species and a magnetic field supply
    from_field: Array  # the momentum along x, and the energy, that the field supplies
    energy_from: Array  # [a, b], that a gains from b
    lost: Array  # [moving species, integral of 1, v and |v|^2 / 2], that the losses take

    def add_to(self, supplies: Supplies, plasma: Composition) -> None:
        supplies.momentum_and_energy += self.from_fixed
        supplies.energy_from += self.energy_from
        for a, lost in zip(plasma.moving, self.lost, strict=True):
            supplies.add(a, plasma.masses[a], -lost, is_a_loss=True)


class MomentEquations:
    """Backward Euler's equations for the moments, linearised about some fluids."""

    def __init__(
        self, physics: Physics, fluids: Fluids, step: float, has_own_field: bool, loss_rates: Array | float = 0.0
    ) -> None:
        """A loss is taken to remove the same share of all moments of a moving species, at its one of `loss_rates`."""
        plasma = self._plasma = physics.plasma
        moving = plasma.moving
        self._fluids = fluids
        self._densities = densities = fluids.densities[moving]
        self._flows = flows = fluids.flows[moving]
        self._speeds = speeds = np.sqrt(fluids.variances[moving])
        count = 5 * len(moving)

        # These take the integrals of 1, v and |v|^2 / 2 to the moments, and back.
        self._to_integrals = np.zeros((len(moving), 5, 5))
        for matrix, density, flow, speed in zip(self._to_integrals, densities, flows, speeds, strict=True):
            matrix[:, 0] = [1, *flow, flow @ flow / 2]
            matrix[1:4, 1:4] = speed * np.eye(3)
            matrix[4, 1:] = [*(speed * flow), speed**2]
            matrix *= density
        self._to_moments = np.linalg.inv(self._to_integrals)

        self._exchanged = np.zeros((count, count))  # in the step, for a unit change of each moment
        self._energy_from = np.zeros((*plasma.logarithms.shape, count))  # likewise
        if physics.has_collisions and len(plasma.masses) > 1:
            unchanged = self._pairs(np.zeros(count))
            unchanged_rates = self._rates_of_moments(unchanged)
            for n, pairs in enumerate(map(self._pairs, _NUDGE * np.eye(count))):
                self._exchanged[:, n] = step / _NUDGE * (self._rates_of_moments(pairs) - unchanged_rates)
                self._energy_from[..., n] = step / _NUDGE * energies_from_each(pairs - unchanged)

        if physics.gyrations:
            turning = [
                physics.gyrations[a].on_integrals if a in physics.gyrations else np.zeros((5, 5)) for a in moving
            ]
            self._exchanged += step * block_diag(*(self._to_moments @ turning @ self._to_integrals))
        self._is_open = bool(plasma.fixed.any() or physics.gyrations)

        charges = plasma.charges[moving] * has_own_field
        self._pushes = step * charges / (plasma.masses[moving] * speeds)
        self._impulses = step * charges * densities
        currents = (charges[:, None] * self._to_integrals[:, 1]).ravel() / plasma.permittivity
        matrix = np.eye(count + 1)
        self._lost_shares = step * loss_rates * np.ones(len(moving))
        matrix[:count, :count] += np.diag(np.repeat(self._lost_shares, 5)) - self._exchanged
        matrix[1:count:5, count] = -self._pushes
        matrix[count, :count] = step * currents
        # The field is counted by its push, and its equation is scaled, since the plasma frequency may be huge.
        columns = np.append(np.ones(count), 1 / (abs(self._pushes).max() or 1))
        rows = 1 / abs(matrix * columns).max(axis=1)
        self._inverse = columns[:, None] * np.linalg.inv(rows[:, None] * matrix * columns) * rows
        self.field_of_a_current = step * float(
            self._inverse[count, count]
        )  # a current that comes from outside the cell

    def solve(self, integrals: Array, of_field: float) -> Response:
        """For a residual with these integrals of 1, v and |v|^2 / 2, as [moving species, integral]."""
        residuals = np.einsum("aij,aj->ai", self._to_moments, integrals)
        solution = self._inverse @ np.append(residuals, of_field)
        moments = solution[:-1]
        field = float(solution[-1])
        from_fixed = np.zeros(4)
        if self._is_open:
            exchanged = (self._exchanged @ moments).reshape(-1, 5)
            masses = self._plasma.masses[self._plasma.moving]
            from_fixed = np.einsum("a,aij,aj->i", masses, self._to_integrals[:, 1:], exchanged)
        from_field = field * np.array([self._impulses.sum(), self._impulses @ self._flows[:, 0]])
        lost = np.einsum("a,aij,aj->ai", self._lost_shares, self._to_integrals, moments.reshape(-1, 5))
        energy_from = self._energy_from @ moments
        return Response(moments.reshape(-1, 5), field, field * self._pushes, from_fixed, from_field, energy_from, lost)

    def _pairs(self, changes: Array) -> Array:
        """The exchange within each pair, when the moments differ by these changes from those of the fluids."""
        plasma = self._plasma
        moving = plasma.moving
        moments = _OF_A_MAXWELLIAN + changes.reshape(-1, 5)
        drifts = moments[:, 1:4] / moments[:, :1]
        changed = Fluids(self._fluids.densities.copy(), self._fluids.flows.copy(), self._fluids.variances.copy())
        changed.densities[moving] *= moments[:, 0]
        changed.flows[moving] += self._speeds[:, None] * drifts
        changed.variances[moving] *= (2 * moments[:, 4] / moments[:, 0] - (drifts**2).sum(axis=1)) / 3
        return maxwellian_pairs(plasma, changed)

    def _rates_of_moments(self, pairs: Array) -> Array:
        moving = self._plasma.moving
        gains = whole_gains(pairs)[moving] / self._plasma.masses[moving, None]
        return np.einsum("aij,aj->ai", self._to_moments[:, :, 1:], gains).ravel()
