"""The Vlasov equation: each species streams along x, and all are accelerated by the field that they share.

The two take turns. In a *kick* the field accelerates the particles, while they stay in their cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parakin.parallel.moments import Moments
from parakin.parallel.phase_space import PhaseSpace
from parakin.plasma.composition import Composition
from parakin.plasma.naming import Naming
from parakin.stepping.base import Unstable
from parakin.support.arrays import Array
from parakin.terms.state import State
from parakin.vlasov.acceleration import Acceleration
from parakin.vlasov.field import midpoint_field
from parakin.vlasov.streaming import Streaming


@dataclass(frozen=True)
class Kicks:
    """What the field did over some stretch of motion."""

    mean_field: Array  # that acted on the particles in the last kick
    momentum_correction: float = 0.0  # the sum of the sizes of all that were made, per volume


def stretches(duration: float, kicks: int) -> list[float]:
    """The spans of streaming before, between and after some kicks at equal intervals."""
    if not kicks:
        return [duration]
    interval = duration / kicks
    return [interval / 2, *[interval] * (kicks - 1), interval / 2]


class Motion:
    """Fixed species add to the field, and do not move. Each method is collective, and changes the state in place."""

    def __init__(
        self,
        plasma: Composition,
        names: Sequence[Naming],
        phase_space: PhaseSpace,
        moments: Sequence[Moments],
        keeps_signs: bool,
    ) -> None:
        self._plasma = plasma
        self._names = names
        self._space = phase_space.space
        self._lines = {a: phase_space.lines[a] for a in plasma.moving}
        self._streams = {a: Streaming(line, keeps_signs) for a, line in self._lines.items()}
        self._accelerations = {a: Acceleration(line.velocity) for a, line in self._lines.items()}
        self._fixed_charge = np.where(plasma.fixed, plasma.charges, 0.0) @ [own.density for own in moments]

    def advance(self, state: State, duration: float, kicks: int) -> Kicks:
        """Stream, with some kicks by the field at equal intervals. That is Strang's splitting."""
        if not self._space.field:
            self.stream(state.f, duration)
            return Kicks(state.field)
        first, *later = stretches(duration, kicks)
        correction = 0.0
        self.stream(state.f, first)
        for stretch in later:
            last = self._kick(state, duration / kicks)
            correction += last.momentum_correction
            self.stream(state.f, stretch)
        return Kicks(last.mean_field, correction)

    def stream(self, f: Sequence[Array], duration: float) -> None:
        """f(x) becomes f(x - vx duration)."""
        for a, stream in self._streams.items():
            stream(f[a], duration, f[a])

    def _kick(self, state: State, duration: float) -> Kicks:
        """Let the field and the currents drive each other, with the particles held in their cells."""
        plasma = self._plasma
        moments = [Moments.of(line, state.f[a]) for a, line in self._lines.items()]
        for a, own in zip(plasma.moving, moments, strict=True):
            own.refuse_empty(Unstable, self._names[a].solution, "use more space.cells or grid.points")
        charges = plasma.charges[plasma.moving]
        masses = plasma.masses[plasma.moving]
        densities = np.array([own.density for own in moments])

        current = charges / plasma.permittivity @ [own.particle_flux for own in moments]
        squared_plasma_frequency = plasma.responses[plasma.moving] @ densities
        mean_field = midpoint_field(state.field, squared_plasma_frequency, current, duration)
        state.field = 2 * mean_field - state.field  # the mean lies half way between the old field and the new
        impulse = duration * mean_field  # on a unit charge

        # The field pushes on fixed species too. They stay put, so the moving ones gain the opposite momentum.
        state.supplied.momentum_and_energy[0] -= (self._fixed_charge * impulse).mean()

        # A plasma's own field gives it no net momentum. What this one would give is the error in Gauss's law.
        false_momentum = float(((charges @ densities + self._fixed_charge) * impulse).mean())
        boosts = np.outer(charges / masses, impulse)  # [species, cell]: the gain in vx
        boosts, heating = _without_momentum(false_momentum, boosts, masses, moments)
        for a, own, boost in zip(plasma.moving, moments, boosts, strict=True):
            self._shift(a, state.f[a], own, boost, heating)
        return Kicks(mean_field, abs(false_momentum))

    def _shift(self, a: int, f: Array, moments: Moments, boost: Array, heating: float) -> None:
        """Raise the flow of one species by the `boost` of each cell, and its temperature along x by a share."""
        line = self._lines[a]
        nodes = line.box.axes[0].nodes
        flows = moments.flow[:, 0] + boost
        if not nodes[0] < flows.min() <= flows.max() < nodes[-1]:
            name = self._names[a]
            raise Unstable(
                f"the field drives {name.subject} in cell {abs(flows).argmax()} to a flow of "
                f"{abs(flows).max():.3g}{name.speed_unit}, out of the box; check that the start is nearly neutral, or "
                f"lower time.step, or start again with {name.a_wider_box}"
            )
        for cell, n in zip(f, line.cells, strict=True):
            temperature = moments.temperatures[n, 0]
            self._accelerations[a](cell, moments.flow[n, 0], temperature, boost[n], heating * temperature)


def _without_momentum(momentum: float, boosts: Array, masses: Array, moments: Sequence[Moments]) -> tuple[Array, float]:
    """Slow all particles alike, so that the boosts [species, cell] give this much less momentum per volume.

    Returns the new boosts, and the relative rise of the temperatures along x that then keeps the energy.
    """
    mass_densities = masses[:, None] * [own.density for own in moments]
    slowing = momentum / mass_densities.mean(axis=1).sum()
    flows = boosts + [own.flow[:, 0] for own in moments]
    lost_energy = slowing * (mass_densities * (flows - slowing / 2)).sum()
    thermal_energy = (mass_densities * [own.temperatures[:, 0] for own in moments]).sum() / 2
    return boosts - slowing, float(lost_energy / thermal_energy)
