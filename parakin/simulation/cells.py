"""Collisions in each of a rank's cells. They share one engine, and a group of ranks needs no other."""

from contextlib import AbstractContextManager, nullcontext

import numpy as np

from parakin.case.settings import Case
from parakin.collision.equilibrium import Equilibrium
from parakin.collision.operator import Effort
from parakin.kernels.base import Expansion
from parakin.kernels.pace import collision_rate
from parakin.parallel.domain import Portion
from parakin.parallel.line import Line
from parakin.parallel.stop_poll import StopCheck, StopPoll
from parakin.simulation.engine import Engine, clip_for_implicit
from parakin.stepping.base import Unstable
from parakin.support.arrays import Array
from parakin.support.errors import RunError
from parakin.vlasov.midpoint import Midpoint
from parakin.vlasov.moments import Moments

NEGLIGIBLE = 1e-12  # collision times in a step


def keeps_surplus(case: Case) -> bool:
    """The default method predicts each cell's step from its last, which takes a second array like f."""
    return case.time.method == "adaptive" and case.has_collisions


def poll_for_stops(owner: Portion, line: Line, effort: Effort, check: StopCheck) -> StopPoll:
    """A poll that the groups of the line look at after each evaluation, and that lasts as long as `owner`."""
    poll = StopPoll(line.comm, line.velocity.comm, check)
    owner.on_close(poll.close)
    effort.after_each = poll.look
    return poll


class Cells:
    """Each method is collective over the line."""

    def __init__(self, case: Case, expansion: Expansion, line: Line, peak: float) -> None:
        self._case, self._expansion, self._line, self._peak = case, expansion, line, peak
        with line.in_groups():
            self._engine = Engine(case, expansion, line.velocity, brief=True)
        self._midpoint = Midpoint(line.velocity, case.time.tolerance) if keeps_surplus(case) else None
        self.effort = self._engine.machinery.effort
        self.stop_poll: AbstractContextManager[object] = nullcontext()

    def fastest_rate(self, moments: Moments) -> float:
        rates = (collision_rate(self._expansion, one.mass, one.temperature) for one in self._equilibria(moments))
        return float(self._line.max([max(rates, default=0.0)])[0])

    def rate(self, f: Array, moments: Moments, out: Array) -> None:
        with self._line.in_groups():
            for cell, equilibrium, result in zip(f, self._equilibria(moments), out, strict=True):
                self._engine.take_up(equilibrium, self._peak)
                self._engine.stepper.rate(cell, result)

    def collide(self, f: Array, moments: Moments, span: float, surplus: Array, next_surplus: Array) -> None:
        """In place. `moments` are those of f."""
        with self._line.in_groups(), self.stop_poll:
            for n, equilibrium in enumerate(self._equilibria(moments)):
                try:
                    self._collide(f[n], equilibrium, span, surplus[n : n + 1], next_surplus[n : n + 1])
                except RunError as error:
                    raise Unstable(f"in cell {self._line.cells[n]}, {error}") from None

    def _collide(self, f: Array, equilibrium: Equilibrium, span: float, surplus: Array, next_surplus: Array) -> None:
        operator = self._engine.take_up(equilibrium, self._peak)
        if operator.collision_rate * span < NEGLIGIBLE:
            next_surplus[...] = 0
        elif self._midpoint:
            if not self._midpoint.attempt(operator, f, span, surplus[0]):
                self._engine.advance(f, span)
            self._midpoint.learn(f, next_surplus[0])
        else:
            if self._case.time.method == "implicit":
                clip_for_implicit(self._line.velocity, f, "after streaming")
            self._engine.advance(f, span)

    def _equilibria(self, moments: Moments) -> list[Equilibrium]:
        own = self._line.slices[0]
        each = zip(moments.density[own].tolist(), moments.flow[own], moments.temperature[own].tolist(), strict=True)
        return [Equilibrium(self._case.grid.box, mass, np.array(flow), temperature) for mass, flow, temperature in each]
