"""Runge-Kutta-Chebyshev steps of the whole equation, with a convolution at every stage."""

import math

from parakin.stepping.base import Memory, Stepper, refuse_negative
from parakin.stepping.control import Ladder, collapse, has_collapsed
from parakin.stepping.stages import Stages
from parakin.stepping.vectors import copy
from parakin.support.arrays import Array
from parakin.terms.collisions import Combination
from parakin.terms.equation import CellEquation

MAX_STAGES = 24
_PATIENCE = 100  # steps. A start with exact zeros may need some tiny ones, until its empty nodes fill.


class Chebyshev(Stepper):
    vectors = Stages.VECTORS

    def __init__(self, equation: CellEquation, tolerance: float) -> None:
        super().__init__(equation, tolerance)
        self._stages = Stages(equation, MAX_STAGES, tolerance, may_solve=False)
        self.recall(Memory())

    def recall(self, memory: Memory) -> None:
        super().recall(Memory(memory.proposal))
        self._knows_rate = False  # of f, from the last stage of the step before
        self._tiny_steps = 0

    def advance(self, f: Array, span: float) -> float:
        equation = self.equation
        stages = self._stages
        if not self._knows_rate:
            copy(self.cell, stages.state, f)
            self.rate(f, stages.rate)
        self._knows_rate = False
        proposal = self.memory.proposal
        if proposal == math.inf:
            proposal = stages.first_proposal(self.tolerance)
        now = Combination.of_one(self.convolved)
        stiffness = stages.stiffness(now, span, proposal)
        step, proposal = stages.step(
            lambda _, state, out: self.rate(state, out), now, stiffness, span, proposal, self.tolerance
        )
        self._tiny_steps = self._tiny_steps + 1 if has_collapsed(step, span, equation.pace) else 0
        if self._tiny_steps > _PATIENCE:
            raise collapse(step)
        refuse_negative(equation.survey(f), equation.survey(stages.state))
        settled = equation.settle(f, stages.state, step)
        if settled.error > self.tolerance or equation.departure(stages.state) > 1:
            self.memory = Memory(Ladder(equation.pace)(step / 2))
            return self.advance(f, span)
        self._knows_rate = not settled.changed
        copy(self.cell, f, stages.state)
        self.memory = Memory(proposal)
        return step
