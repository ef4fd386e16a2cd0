"""Runge-Kutta-Chebyshev steps of the whole operator, with a convolution at every stage."""

import math

from parakin.collision.coefficients import PARTS
from parakin.parallel.domain import Domain
from parakin.stepping.base import Memory, Stepper, piece_of
from parakin.stepping.control import Ladder, collapse, has_collapsed
from parakin.stepping.equation import Equation
from parakin.stepping.fields import copy
from parakin.stepping.stages import Stages
from parakin.support.arrays import Array

MAX_STAGES = 24
_PATIENCE = 100  # steps. A start with exact zeros may need some tiny ones, until its empty nodes fill.


class Chebyshev(Stepper):
    fields = len(PARTS) + Stages.FIELDS

    def __init__(self, domain: Domain, tolerance: float) -> None:
        super().__init__(domain, tolerance)
        self._stages = Stages(domain, MAX_STAGES, tolerance)

    def begin(self, equation: Equation, memory: Memory = Memory()) -> None:  # noqa: B008
        super().begin(equation, Memory(memory.proposal))
        self._knows_rate = False  # of f, from the last stage of the step before
        self._crawled = 0

    def advance(self, f: Array, span: float) -> float:
        equation, stages, proposal = self.equation, self._stages, self.memory.proposal
        if not self._knows_rate:
            copy(self.domain, stages.state, f)
            self.rate(f, stages.rate)
        self._knows_rate = False
        if proposal == math.inf:
            proposal = stages.first_proposal(self.tolerance, Ladder(equation.collision_rate))
        stiffness = equation.stiffness(self.coefficients.alone, stages.rate, piece_of(span, proposal))
        step, proposal = stages.step(
            self, lambda _, *fields: self.rate(*fields), stiffness, span, proposal, self.tolerance
        )
        self._crawled = self._crawled + 1 if has_collapsed(step, span, equation.collision_rate) else 0
        if self._crawled > _PATIENCE:
            raise collapse(step, self.remedy)
        self.refuse_nonsense(equation.survey(f), equation.survey(stages.state))
        settled = equation.settle(f, stages.state, step)
        if settled.error > self.tolerance:
            self.memory = Memory(Ladder(equation.collision_rate)(step / 2))
            return self.advance(f, span)
        self._knows_rate = not settled.changed
        copy(self.domain, f, stages.state)
        self.memory = Memory(proposal)
        return step
