"""How fast collisions and the applied field carry particles from one speed to another, roughly."""

import numpy as np

from parakin.kernels.pace import collision_rate
from parakin.plasma.fluids import Fluids
from parakin.species.exchange import speed_changes
from parakin.terms.physics import Physics


class Crossings:
    """Answers for the Maxwellians that it last followed."""

    def __init__(self, physics: Physics) -> None:
        self._physics = physics
        self._found: dict[tuple[int, float], tuple[float, float]] = {}  # by species and speed

    def follow(self, fluids: Fluids) -> None:
        self._fluids = fluids
        self._found.clear()

    def drift_and_diffusion(self, a: int, speed: float) -> tuple[float, float]:
        """Those of the speed of a particle of species `a`. The drift is the most that any direction has."""
        if (a, speed) not in self._found:
            friction, diffusion = self._friction_and_diffusion(a, speed)
            self._found[a, speed] = friction + float(np.linalg.norm(self._physics.plasma.accelerations[a])), diffusion
        return self._found[a, speed]

    def _friction_and_diffusion(self, a: int, speed: float) -> tuple[float, float]:
        physics = self._physics
        fluids = self._fluids
        if not physics.has_collisions:
            return 0.0, 0.0
        if not physics.kernel:
            frictions, diffusions = speed_changes(physics.plasma, fluids, a, speed)
            return frictions.sum(), diffusions.sum()
        # The pairs of a Maxwellian of this variance meet as fast as the particle meets the plasma.
        variance = fluids.variances[a] + speed**2 / 6
        rate = collision_rate(physics.kernel, fluids.densities[a], variance) / 2
        return rate * speed, rate * fluids.variances[a]
