"""Whether a plasma in space takes implicit-explicit steps or the splitting's, and how long the first kind may be.

Only the default method takes them, and it chooses again before each step. With an automatic step, it takes whichever
kind costs less. With a given step, it takes them where the splitting would be wrong, unless they would damp an
oscillation or a gyration that is excited.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from parakin.plasma.box import Box
from parakin.stepping.cell_solver import Integration
from parakin.stepping.control import Ladder
from parakin.terms.physics import Physics
from parakin.vlasov.step_length import CALM, USUAL_TOLERANCE, Pace, Tuning, wanted_steps

# Beyond these, the splitting is wrong.
VISCOUS_STEP = 0.5  # collision times; such a step adds 2% to the viscosity
ACCURATE_RADIANS = 0.6  # of the plasma oscillation in a step; Landau damping is then about 3% too fast
FOLLOWED_RADIANS = 1.0  # of the plasma oscillation in one kick; the midpoint rule then slows it by 7%

_COURANT = 0.8  # the cells that the fastest node of any box passes in a step; 0.9 is the limit of stability
_RADIANS = 0.15  # of the waves that a step follows, at the usual tolerance
_COST = 8.0  # of an implicit-explicit step, in steps of the splitting
_FIRST_SHARE = 1 / 8  # of a full step
_SHARE_OF_THE_AGE = 0.5  # the longest step while a start relaxes, over the time so far


@dataclass(frozen=True)
class StepChoice:
    physics: Physics
    integration: Integration
    tuning: Tuning
    boxes: Sequence[Box]

    def takes_imex(self, pace: Pace, oscillation: float) -> bool:
        """`oscillation` is the share of the wave's size that is in its charge and its current."""
        given = self.integration.given_step
        if self.integration.method != "adaptive":
            return False
        if not given:
            of_splitting = wanted_steps(pace, self.tuning.smearing_step, self.tuning.tolerance).whole
            return self.imex_step(pace, oscillation) > _COST * of_splitting
        if not self.tuning.wavenumber:  # a uniform plasma has no error of splitting
            return False
        is_too_viscous = is_viscous(given, pace.collision_rate, self.tuning.smearing_step)
        skips_gyration = given * pace.gyrofrequencies.highest > ACCURATE_RADIANS
        # A step that skips an oscillation would damp it, which the splitting at least does not.
        if given * pace.gyrofrequencies.excited > ACCURATE_RADIANS:
            return False
        if oscillation > CALM:
            return (is_too_viscous or skips_gyration) and given * pace.waves.plasma_frequency <= ACCURATE_RADIANS
        return is_too_viscous or skips_gyration or self._would_ring(pace, given) or self._would_part(pace)

    def imex_step(self, pace: Pace, oscillation: float) -> float:
        """The longest that is stable and accurate."""
        waves = pace.waves
        fastest = max(abs(self.boxes[a].axes[0].nodes).max() for a in self.physics.plasma.moving)
        stable = _COURANT * waves.space.spacing / fastest
        if self.integration.given_step:
            return float(min(stable, self.integration.given_step))
        followed = waves.plasma_frequency if oscillation > CALM else 0.0
        # A jump is smeared over cells, which a stable step follows.
        sound_frequency = min(waves.mean_wavenumber(), self.tuning.wavenumber) * waves.sound_speed
        frequency = math.hypot(sound_frequency, followed, pace.driving_rate, pace.gyrofrequencies.excited)
        return Ladder(1 / stable)(min(stable, self._scale * _RADIANS / frequency if frequency else math.inf))

    def while_the_start_relaxes(self, step: float, pace: Pace, time: float, distance: float) -> float:
        """As much of a step as follows collisions to their balance. f is this far from its Maxwellians, in L1.

        Even Maxwellians begin with short steps, since a long first one would miss a quarter of its transport.
        """
        if self.integration.given_step or not pace.collision_rate:
            return step
        distance += min(1, pace.driving_rate / pace.collision_rate)
        first = _FIRST_SHARE * step
        if distance > self.tuning.tolerance:
            first = min(first, (self.tuning.tolerance / distance) ** (1 / 4) / pace.collision_rate)
        return min(step, Ladder(1 / step)(max(first, self._scale * _SHARE_OF_THE_AGE * time)))

    @property
    def _scale(self) -> float:
        return math.cbrt(self.tuning.tolerance / USUAL_TOLERANCE)

    def _would_ring(self, pace: Pace, step: float) -> bool:
        """Collisions between species drive a current, which a kick of many radians reverses and never damps."""
        is_mixture = self.physics.has_collisions and len(self.boxes) > 1
        return is_mixture and pace.waves.plasma_frequency * step / 2 > FOLLOWED_RADIANS

    def _would_part(self, pace: Pace) -> bool:
        """At a jump the splitting smears the electrons more than their ions, and wide cells keep them apart."""
        waves = pace.waves
        if len(self.boxes) == 1 or not waves.plasma_frequency:
            return False
        return waves.space.spacing > waves.debye_length and waves.has_jump(self.tuning.smearing_step)


def is_viscous(step: float, collision_rate: float, smearing_step: float) -> bool:
    """Does a step of the splitting add a viscosity that counts, beside the true one and the smearing of any jump?"""
    return step * collision_rate > VISCOUS_STEP and step > 3 * smearing_step
