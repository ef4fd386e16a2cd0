"""The Vlasov equation of several species in SI: each streams, and all share one field."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.constants import epsilon_0

from parakin.parallel.stack import LineStack
from parakin.plasma.coulomb import Composition
from parakin.plasma.space import Space
from parakin.species.exchange import Fluids
from parakin.species.mixture import SUPPLY_SCALE
from parakin.stepping.base import Unstable
from parakin.support.arrays import Array
from parakin.vlasov.acceleration import Acceleration
from parakin.vlasov.field import midpoint_field, wave_size
from parakin.vlasov.filaments import FilamentFilter
from parakin.vlasov.moments import Moments
from parakin.vlasov.step_length import Waves
from parakin.vlasov.streaming import Streaming


def charge_of(plasma: Composition, every: Sequence[Moments]) -> Array:
    """In each cell, over epsilon_0."""
    return np.asarray(plasma.charges / epsilon_0 @ [own.density for own in every])


def waves_of(plasma: Composition, every: Sequence[Moments], space: Space) -> Waves:
    moving, fixed = ([own for own, stays in zip(every, plasma.fixed, strict=True) if stays == x] for x in (False, True))
    squares = plasma.responses @ [own.density for own in every]
    return Waves.of_several(moving, fixed, math.sqrt(squares.max()) * space.field)


def wave_size_of(plasma: Composition, every: Sequence[Moments], field: Array) -> float:
    """As `wave_size`, in V/m. The ripples of a fixed species are no part of the wave."""
    sizes = np.sqrt(plasma.masses / epsilon_0) * [wave_size(0 * field, own) for own in every]
    return math.hypot(field.std(), *sizes[~plasma.fixed])


def in_cells(plasma: Composition, every: Sequence[Moments], cells: Sequence[int]) -> list[tuple[Composition, Fluids]]:
    """The plasma of each of these."""
    return [
        (
            replace(plasma, densities=np.array([own.density[n] for own in every])),
            Fluids(np.array([own.flow[n] for own in every]), np.array([own.temperatures[n].mean() for own in every])),
        )
        for n in cells
    ]


def collision_rates(cells: Sequence[tuple[Composition, Fluids]]) -> Array:
    """In each, the highest of any species that is not fixed."""
    return np.array([own.collision_rates(variances, flows)[~own.fixed].max() for own, (flows, variances) in cells])


class Motion:
    """Fixed species add to the field, and do not move. Each method is collective, and works in place."""

    def __init__(
        self, plasma: Composition, stack: LineStack, every: Sequence[Moments], keeps_signs: bool, wavenumber: float
    ) -> None:
        """The filter in vx is set for the `wavenumber`, and is off if that is 0."""
        self._plasma, self._stack, self._lines = plasma, stack, list(stack.parts.values())
        self._moving = np.flatnonzero(~plasma.fixed).tolist()
        self._streams = {a: Streaming(self._lines[a], keeps_signs) for a in self._moving}
        self._shifts = {a: Acceleration(self._lines[a].velocity) for a in self._moving}
        self._filters = {
            a: FilamentFilter(self._lines[a], self._shifts[a], wavenumber) for a in self._moving if wavenumber
        }
        self.mean_field = np.zeros(stack.space.cells)  # that acted on the particles in the last piece
        self.momentum_correction = 0.0  # the sum of the sizes of those made since the caller last reset it
        self._fixed_charge = plasma.charges * plasma.fixed @ [own.density for own in every]

    def advance(self, f: Array, field: Array, duration: float, pieces: int) -> Array:
        """By Strang's splitting. Gives the new field."""
        pieces = pieces if self._stack.space.field else 1
        for piece in range(pieces):
            self.stream(f, duration / pieces / (1 if piece else 2))
            if self._stack.space.field:
                field = self._accelerate(f, field, duration / pieces)
        self.stream(f, duration / pieces / 2)
        return field

    def stream(self, f: Array, duration: float) -> None:
        parts = self._stack.split(f)
        for a, stream in self._streams.items():
            stream(parts[a], duration, parts[a])

    def filter(self, f: Array, duration: float) -> float:
        """Damp filaments in vx. Returns the square of the field that would hold the free energy that they lose."""
        parts = self._stack.split(f)
        masses = self._plasma.masses
        return float(sum(masses[a] / epsilon_0 * own(parts[a], duration) for a, own in self._filters.items()))

    def _accelerate(self, f: Array, field: Array, duration: float) -> Array:
        parts, charges, masses = self._stack.split(f), self._plasma.charges, self._plasma.masses
        moments = {a: Moments.of(self._lines[a], parts[a]) for a in self._moving}
        for a, own in moments.items():
            own.refuse_empty(Unstable, f"the f of {self._plasma.names[a]}", "use more space.cells or grid.points")
        charge = np.array([charges[a] * own.density for a, own in moments.items()])
        current = (charge * [own.flow[:, 0] for own in moments.values()]).sum(axis=0)
        mean = midpoint_field(
            field, (charges / masses)[self._moving] @ charge / epsilon_0, current / epsilon_0, duration
        )
        # A plasma's own field gives it no net momentum. What this one would give is the error in Gauss's law.
        impulse = duration * mean
        momentum = float((charge.sum(axis=0) + self._fixed_charge) @ impulse)
        self.momentum_correction += abs(momentum) / len(field)
        every_gain, heating = _without_momentum(
            momentum,
            np.outer((charges / masses)[self._moving], impulse),
            masses[self._moving],
            list(moments.values()),
        )
        for (a, own), gains in zip(moments.items(), every_gain, strict=True):
            line = self._lines[a]
            if not (flows := abs(own.flow[:, 0] + gains)).max() < line.box.nodes[-1]:
                name = self._plasma.names[a]
                raise Unstable(
                    f"the field drives {name} in cell {flows.argmax()} to {flows.max():.3g} m/s, out of their box; "
                    f"check that the start is nearly neutral, or lower time.step, or raise species.{name}.length"
                )
            for cell, n in zip(parts[a], line.cells, strict=True):
                self._shifts[a](cell, own.flow[n, 0], spread := own.temperatures[n, 0], gains[n], heating * spread)
        self._stack.extras(f)[0] -= SUPPLY_SCALE * (self._fixed_charge * impulse).mean()
        self.mean_field = mean
        return 2 * mean - field


def _without_momentum(momentum: float, gains: Array, masses: Array, every: Sequence[Moments]) -> tuple[Array, float]:
    """Slow all alike, to take this much out of the cells together. Gives the new gains in flow [species, cell], and
    the relative change of the temperatures along x that then keeps the energy."""
    inertia = masses[:, None] * [own.density for own in every]
    slowing, flows = momentum / inertia.sum(), gains + [own.flow[:, 0] for own in every]
    lost = slowing * (inertia * (2 * flows - slowing)).sum()
    return gains - slowing, float(lost / (inertia * [own.temperatures[:, 0] for own in every]).sum())
