"""What takes a whole plasma from one time to the next: `Uniform` for one cell, and `Splitting` or `Imex` in space."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from parakin.collision.survey import Survey
from parakin.parallel.moments import Moments
from parakin.parallel.phase_space import PhaseSpace
from parakin.parallel.stop_poll import StopCheck
from parakin.plasma.naming import Naming
from parakin.stepping.cell_solver import Integration
from parakin.stepping.clock import CollisionClock
from parakin.support.arrays import Array
from parakin.terms.equation import Effort
from parakin.terms.physics import Physics
from parakin.terms.state import State


@dataclass(frozen=True)
class Setup:
    """All that a scheme is made from."""

    physics: Physics
    phase_space: PhaseSpace
    names: Sequence[Naming]
    integration: Integration
    clock: CollisionClock
    effort: Effort
    peak: float  # the max f of the start, which sets an isolated species' floor


@dataclass(frozen=True)
class Carryover:
    """What a scheme carries from one step to the next, and so what a resumed run needs besides its state."""

    proposal: float = math.inf
    inner_proposal: float = math.inf
    times: tuple[float, ...] = ()  # one for each of the arrays; 0 for one that is no earlier state
    arrays: tuple[list[Array], ...] = ()  # each is shaped like the state's f


@dataclass(frozen=True)
class Step:
    """A step that has been tried. Its state lives in the scheme's buffers, until the next step."""

    state: State
    # The rest is only in space.
    length: float = 0.0
    is_imex: bool = False
    wanted_length: float = math.inf  # by the scheme; a split step that the case gives has none
    collision_rate: float = 0.0  # the highest of any cell
    kick_length: float = 0.0
    mean_field: Array | None = None  # in the last kick
    filtered: float = 0.0  # see `Filters`
    momentum_correction: float = 0.0


class TimeScheme(Protocol):
    """Each method is collective."""

    @property
    def transforms(self) -> int:
        """The count in one round of convolutions."""

    @property
    def carryover(self) -> Carryover:
        """Its arrays are the scheme's own, and change at the next step."""

    def attempt(self, state: State, moments: Sequence[Moments], until: float) -> Step:
        """Try one step from a state with these moments, to no later than `until`. The state stays as it is."""

    def accept(self) -> None:
        """The last attempt has become the state."""

    def reject(self) -> None:
        """The last attempt is to be forgotten."""

    def rate(self, state: State, out: Sequence[Array]) -> None:
        """Set df/dt from the terms in each cell, without any onset."""

    def entropy_fall(self, before: Sequence[Survey], after: Sequence[Survey]) -> float:
        """The fall per particle over a step, where the scheme promises that there is none; otherwise zero."""

    def interrupt_with(self, check: StopCheck) -> None:
        """Consult `check` after every evaluation. If it raises, the step is abandoned."""
