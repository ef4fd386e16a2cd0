"""The integrator of several species, whose steps may span thousands of the fastest one's collision times.

A step goes through the local equation twice, with one round of convolutions between: first with the coefficients
extrapolated, and then with them interpolated. The difference controls the step. Unlike the defect of the multirate
method, it has been damped by each species' own collisions, so it needs no one time scale.

Once a step holds several of the longest Chebyshev steps, its length saves nothing. It is then kept so short that f
itself follows its extrapolation, and the second pass is left out.
"""

import math
from collections.abc import Sequence

import numpy as np

from parakin.parallel.stack import Stack
from parakin.species.mixture import Found, Mixture
from parakin.stepping.base import Memory, piece_of
from parakin.stepping.control import MAX_REJECTIONS, Ladder, collapse, has_collapsed
from parakin.stepping.fields import add_difference, copy, relative_size
from parakin.stepping.long_stages import DRAG_TIMES, LongStages
from parakin.stepping.multirate import LOOSEST_FOR_DIPS, NEAREST
from parakin.support.arrays import Array

HISTORY, MAX_STAGES = 2, 600
FIRST_STEP = 0.1  # collision times
_MAX_INNER_STEPS = 100  # a step ends early after these, so that a struggling run still reports, and can be saved
_PREDICTOR_SHARE = 4.0  # of the tolerance. Interpolation errs six times less than extrapolation.
# In drag times. Stages grow as the root of the step, so one pass pays from a quarter of the longest step on.
_ONE_PASS_ALLOWED, ONE_PASS_SOUGHT = DRAG_TIMES / 4, DRAG_TIMES / 3
FURTHEST = 0.15  # from the Maxwellians that a step began with, which its stencils and its boxes rest on


class Corrector:
    remedy = "use more points, or a smoother start"

    def __init__(self, stack: Stack, equation: Mixture, tolerance: float, memory: Memory) -> None:
        self._stack, self.equation, self.memory = stack, equation, memory
        self._tolerance, self._stages = tolerance, LongStages(stack, MAX_STAGES, min(tolerance, LOOSEST_FOR_DIPS))
        self._rooms = [equation.room() for _ in range(HISTORY + 1)]
        self._filled = 0  # of the rooms, which hold the convolutions of the memory's states in order

    def forget(self, proposal: float = math.inf, inner_proposal: float = math.inf) -> None:
        """Before another state."""
        self.memory, self._filled = Memory(proposal, inner_proposal), 0

    def rate(self, f: Array, out: Array) -> None:
        self.equation.begin(f)
        self.equation.find(f, self._rooms[-1])
        self.equation.apply(f, self._rooms[-1:], [1.0], out)

    def nudge(self, f: Array, span: float) -> bool:
        """After `forget`: take the span in one of Euler's steps, if even the stiffest mode then meets the tolerance."""
        equation, rate = self.equation, self._stages.rate
        equation.begin(f)
        equation.find(f, self._rooms[0])
        self._filled = 1
        if not (span * equation.stiffness(f, self._rooms[:1], [1.0], rate, span)) ** 2 / 2 <= self._tolerance:
            return False
        with self._stack.stopwatch("local"):
            f += np.multiply(rate, span, out=rate)
        return True

    def advance(self, f: Array, span: float) -> float:
        """As `Stepper.advance`."""
        equation, stages, memory, (*known, end) = self.equation, self._stages, self.memory, self._rooms
        times, states = (memory.times, memory.states) if memory.states else ((0.0,), (f.copy(),))
        equation.begin(f)
        for n in range(self._filled, len(states)):
            equation.find(states[n], known[n])
        self._filled = len(memory.states)
        ladder = Ladder(equation.collision_rate)
        proposal = memory.proposal if memory.proposal < math.inf else ladder(FIRST_STEP / equation.collision_rate)
        for rejections in range(MAX_REJECTIONS):
            step = piece_of(span, proposal)
            order = 3 if len(times) > 1 and -times[1] > NEAREST * step else 2
            line = (known, times[1]) if order == 3 else (known[:1], math.inf)
            step, inner = self._integrate(f, *line, step, _MAX_INNER_STEPS)
            equation.find(predicted := stages.state.copy(), end)
            is_long = order == 3 and step * equation.drag_rate > _ONE_PASS_ALLOWED
            bend = self._bend(states, step / -times[1]) if is_long else math.inf
            error, most = 0.0, 1.0 if rejections else 2.0
            if bend > 1:
                _, inner = self._integrate(f, [known[0], end], step, step, math.inf)
                error = self._distance(predicted)
            error = max(error, (equation.departure(stages.state) / FURTHEST) ** order)
            straight, proposal = (ladder.after(step, proposal, *x, most) for x in ((bend, 2), (error, order)))
            if bend <= 1 or (is_long and step / math.sqrt(bend) * equation.drag_rate > ONE_PASS_SOUGHT):
                proposal = min(proposal, straight)
            if error <= 1:
                equation.undo_round_off(stages.state)
                copy(self._stack, f, stages.state)
                self.memory = Memory(proposal, inner, (0.0, -step), (predicted, states[0]))
                self._rooms, self._filled = [end, *known], HISTORY
                return step
            if has_collapsed(proposal, span, equation.collision_rate):
                break
        raise collapse(step, self.remedy)

    def _bend(self, states: Sequence[Array], reach: float) -> float:
        """How far the new state is from the line through the last two. The coefficients miss by no more."""
        add_difference(self._stack, self._stages.spare, states[0], reach, states[0], states[1])
        return self._distance(self._stages.spare)

    def _distance(self, other: Array) -> float:
        """From the new state, over what the tolerance allows."""
        state = self._stages.state
        return relative_size(self._stack, state, state, less=other) / (_PREDICTOR_SHARE * self._tolerance)

    def _integrate(self, f: Array, found: list[Found], other: float, span: float, most: float) -> tuple[float, float]:
        """The first of `found` is at time 0, and any second at `other`. Gives the time covered and a proposal."""
        equation, stages, left, steps = self.equation, self._stages, span, 0

        def weights(time: float) -> list[float]:
            share = (span - left + time) / other
            return [1 - share, share][: len(found)]

        def rate(time: float, state: Array, out: Array) -> None:
            equation.apply(state, found, weights(time), out)

        copy(self._stack, stages.state, f)
        proposal, longest = self.memory.inner_proposal, DRAG_TIMES / equation.drag_rate
        while left > 0 and steps < most:
            stiffness = equation.stiffness(stages.state, found, weights(0), stages.rate, piece_of(left, proposal))
            if proposal == math.inf:
                proposal = stages.first_proposal(self._tolerance, Ladder(equation.collision_rate))
            step, proposal = stages.step(self, rate, stiffness, left, min(proposal, longest), self._tolerance)
            left, steps = left - step, steps + 1
        if has_collapsed(span - left, span, equation.collision_rate):
            raise collapse(step, self.remedy)
        return span - left, proposal
