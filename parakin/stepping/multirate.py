"""The default method, which convolves once a step.

A species' coefficients change on its collision time or more slowly, and all the stiffness is in the local stencils.
So a step

1. forecasts the coefficients from the last three convolutions,
2. integrates the local equation by as many steps of `Stages` as it needs,
3. convolves at its end, and
4. adds the *defect*: the rate with the true coefficients, less that with the forecast. Its size controls the step.

In space, a cell takes these steps only if its `Predictor` fails. That one calls `integrate_with`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parakin.collision.survey import Survey
from parakin.stepping.base import Memory, Stepper, Unstable, piece_of, refuse_negative
from parakin.stepping.control import MAX_REJECTIONS, Ladder, collapse, has_collapsed
from parakin.stepping.forecast import Forecast
from parakin.stepping.stages import SHORTEST_IMPLICIT, Stages
from parakin.stepping.vectors import add_difference, add_multiple, copy, relative_sizes
from parakin.support.arrays import Array
from parakin.terms.collisions import Combination, Convolved
from parakin.terms.conserving import conserve
from parakin.terms.equation import CellEquation

HISTORY = 3
MAX_STAGES = 600
# A step ends early after this many local evaluations, so that a struggling run still reports, and can be saved.
MAX_EVALUATIONS = 2000
INNER_SHARE = 0.7  # of the tolerance, for each step of the local equation
ENTROPY_ROUND_OFF = 1e-14
_DEFECT_LEFT = 1 / 8  # the share of a defect that is still an error once it has been added
_LOOSEST = 1e-2  # beyond this tolerance the estimates of the error no longer hold
# Filling a dip lowers the entropy of max(f, 0), so a loose tolerance must not allow deep ones.
_LOOSEST_FOR_DIPS = 1e-5
# On fewer nodes, f gains less entropy than its stiff tails lose to any usable step. A fall then only gets a warning.
_FEWEST_NODES = 4
# Of the step. Between nearer convolutions the slope is noise. No round steps have just this ratio.
_NEAREST = 0.047


@dataclass(eq=False)
class _Known:
    """A time at which the coefficients are known, or can be found again."""

    time: float  # from the start of the step
    state: Array | None  # that was convolved; None at the end of a rejected step
    convolved: Convolved | None = None  # None once its buffer has gone to another


class Multirate(Stepper):
    vectors = HISTORY + Stages.VECTORS
    coefficient_sets = HISTORY
    remembered_states = HISTORY

    def __init__(self, equation: CellEquation, tolerance: float) -> None:
        super().__init__(equation, min(tolerance, _LOOSEST))
        self._stages = Stages(equation, MAX_STAGES, self.tolerance, may_solve=True)
        buffers = [self.convolved, *(equation.new_convolved() for _ in range(HISTORY - 1))]
        self._holders: dict[Convolved, _Known | None] = dict.fromkeys(buffers)
        self._past_states = [self.cell.zeros() for _ in range(HISTORY)]
        self._history: list[_Known] = []

    def recall(self, memory: Memory) -> None:
        super().recall(memory)
        self._past_states[: len(memory.states)] = memory.states
        self._history = [_Known(time, state) for time, state in zip(memory.times, memory.states, strict=True)]

    def rate(self, f: Array, out: Array) -> None:
        self._convolve(_Known(0.0, None), f, out, keep=self._history)

    def advance(self, f: Array, span: float) -> float:
        equation = self.equation
        stages = self._stages
        proposal = self.memory.proposal
        inner_proposal = self.memory.inner_proposal
        known = self._useful_history(piece_of(span, proposal)) or [_Known(0.0, f)]
        before = equation.survey(f)
        self._limit_dips(self._is_spread(before))
        unphysical_tries = 0
        for rejections in range(MAX_REJECTIONS):
            self._start_from(f, known)
            if inner_proposal == math.inf:
                inner_proposal = stages.first_proposal(INNER_SHARE * self.tolerance)
            if proposal == math.inf:
                proposal = self._first_proposal()
            step = piece_of(span, proposal)
            step, next_inner_proposal = self._integrate(known, step, self._first_inner_step(step, inner_proposal))

            times = [past.time for past in known]
            order = len(times) + 1
            known = [past for past in known if past.state is not None][: HISTORY - 1]
            end = _Known(step, None)
            self._convolve(end, stages.state, stages.spare, keep=known)
            new, error = self._add_defect(f, times, step)
            error = max(error, equation.settle(f, new, step).error / self.tolerance, equation.departure(new) ** order)
            after = equation.survey(new)
            if error <= 1 and self._is_unphysical(before, after):
                error = 2.0**order  # which halves the step
                unphysical_tries += 1

            most_growth = 1.0 if rejections else self._most_growth(step)
            proposal = Ladder(equation.pace).after(step, proposal, error, order, most_growth)
            if error <= 1:
                refuse_negative(before, after)
                self._remember(f, end, known, proposal, next_inner_proposal)
                copy(self.cell, f, new)
                return step
            if has_collapsed(proposal, span, equation.pace):
                break
            if unphysical_tries == 2:
                # The newest coefficients are those of f before its defect was added, and no short step mends that.
                known = [_Known(0.0, f)]
                unphysical_tries += 1
            if math.isfinite(error) and Forecast(equation.pace).tells_apart(piece_of(span, proposal), step):
                known.append(end)  # the next try then interpolates
        raise collapse(step)

    def integrate_with(self, middle: Array, f: Array, span: float, first_step: float) -> Array | None:
        """Take f through the whole span under the coefficients of a prediction for its middle, with no check of that.

        Returns the new state, in a buffer that the next call overwrites; or None if the integration fails.
        """
        equation = self.equation
        stages = self._stages
        tolerance = INNER_SHARE * self.tolerance
        known = _Known(0.0, None)
        equation.find(middle, self._buffer_for(known, keep=[]))

        # If even the stiffest mode hardly changes, the rate at the middle is all that the step needs.
        mild_rate = math.sqrt(2 * tolerance) / span
        if equation.pace <= mild_rate:
            combination = self._combination([known], 0.0)
            equation.apply(middle, combination, stages.rate)
            if equation.stiffness(combination, stages.rate, span) <= mild_rate:
                add_multiple(self.cell, stages.state, f, span, stages.rate, range(self.cell.size))
                return stages.state

        self._limit_dips(is_spread=True)
        self._start_from(f, [known])
        try:
            covered, _ = self._integrate([known], span, min(stages.first_proposal(tolerance), first_step))
        except Unstable:  # the coefficients may be at fault
            return None
        return stages.state if covered == span else None

    def _useful_history(self, step: float) -> list[_Known]:
        """The history, less what all species have forgotten, or is too near a later time."""
        slowest = Forecast(min(self.equation.collision_rates.values()))
        useful = self._history[:1]
        for past in self._history[1:]:
            if slowest.remembers(past.time) and useful[-1].time - past.time > _NEAREST * step:
                useful.append(past)
        return useful

    def _start_from(self, f: Array, known: list[_Known]) -> None:
        stages = self._stages
        for past in known:
            if past.convolved is None:
                assert past.state is not None
                self._convolve(past, past.state, stages.rate, keep=known)
        copy(self.cell, stages.state, f)
        self.equation.apply(f, self._combination(known, 0.0), stages.rate)

    def _first_proposal(self) -> float:
        """With one convolution the defect goes as step^2, times the rates of change of f and of the coefficients."""
        change = relative_sizes(self.cell, self._stages.state, self._stages.rate).max()
        pace = max(change * math.sqrt(_DEFECT_LEFT / self.tolerance), self.equation.pace)
        return Ladder(self.equation.pace)(1 / pace) if pace else math.inf

    def _first_inner_step(self, span: float, proposal: float) -> float:
        """Particles that stream from a source to a loss keep Chebyshev steps short, however steady f is.

        So a span that is long enough for an implicit step begins by trying one.
        """
        equation = self.equation
        if equation.feeding_rate and span * equation.pace > SHORTEST_IMPLICIT:
            return max(proposal, 2 * SHORTEST_IMPLICIT / equation.pace)
        return self._stages.leap(span, proposal)

    def _most_growth(self, step: float) -> float:
        return 3.0 if step * self.equation.pace < 1 else 1.5

    def _integrate(self, known: list[_Known], span: float, proposal: float) -> tuple[float, float]:
        """Take the stages' state through `span` under the forecast. Returns the time covered, and the next proposal."""
        stages = self._stages
        left = span
        evaluations = 0
        is_frozen = len(self._combination(known, 0.0).convolved) == 1
        keeps_its_stiffness = is_frozen and not self.equation.stiffness_depends_on_f
        stiffness = None

        def rate(time: float, f: Array, out: Array) -> None:
            nonlocal evaluations
            evaluations += 1
            self.equation.apply(f, self._combination(known, span - left + time), out)

        while left > 0 and evaluations < MAX_EVALUATIONS:
            now = self._combination(known, span - left)
            if stiffness is None or not keeps_its_stiffness:
                stiffness = stages.stiffness(now, left, proposal)
            step, proposal = stages.step(rate, now, stiffness, left, proposal, INNER_SHARE * self.tolerance)
            left -= step
        if has_collapsed(span - left, span, self.equation.pace):
            raise collapse(step)
        return span - left, proposal

    def _combination(self, known: list[_Known], time: float) -> Combination:
        """The forecast of the coefficients for a time within the step."""
        convolved = [past.convolved for past in known if past.convolved]
        if len(convolved) == 1:
            return Combination.of_one(convolved[0])
        times = [past.time for past in known]
        rates = self.equation.collision_rates
        return Combination(convolved, {a: Forecast(rate).weights(times, time).tolist() for a, rate in rates.items()})

    def _add_defect(self, f: Array, times: Sequence[float], step: float) -> tuple[Array, float]:
        """From the true rate at the end, in the stages' spare. Returns the new state, and its error over the tolerance.

        To conserve, all species must take the defect with one weight, and to be stable that must be the least of
        theirs. What a slower species would have needed beyond that counts as error in full.
        """
        equation = self.equation
        stages = self._stages
        weight = Forecast(max(equation.collision_rates.values())).defect_weight(times, step, equation.pace)
        needed = [
            Forecast(rate).defect_weight(times, step, equation.relaxation_rates[a])
            for a, rate in equation.collision_rates.items()
        ]
        left_over = _DEFECT_LEFT * abs(weight) + abs(np.subtract(needed, weight))
        defects = relative_sizes(self.cell, f, stages.spare, less=stages.rate)
        add_difference(self.cell, stages.spare, stages.state, weight, stages.spare, stages.rate)
        if step * equation.pace > SHORTEST_IMPLICIT:
            # At equilibrium the defect is the convolution's round-off, whose energy would move the entropy at random.
            conserve(equation, stages.state, stages.spare, scratch=stages.rate)
        return stages.spare, float((left_over * defects).max()) / self.tolerance

    def _is_unphysical(self, before: Sequence[Survey], after: Sequence[Survey]) -> bool:
        """Has the step deepened a dip, or lowered the entropy, where the equation does not?"""
        allowance = self.equation.dip_allowance * self._stages.dip_tolerance
        for old, new in zip(before, after, strict=True):
            if max(new.dip, 0) - max(old.dip, 0) > allowance * old.peak:
                return True
        return self._is_spread(before) and self.equation.entropy_fall(before, after) > ENTROPY_ROUND_OFF

    def _is_spread(self, surveys: Sequence[Survey]) -> bool:
        """Is f on enough nodes for steps to be held to a rising entropy?"""
        return surveys[0].mass > _FEWEST_NODES * surveys[0].peak * self.cell.group.cell_volume

    def _limit_dips(self, is_spread: bool) -> None:
        self._stages.dip_tolerance = min(self.tolerance, _LOOSEST_FOR_DIPS) if is_spread else self.tolerance

    def _convolve(self, known: _Known, f: Array, rate: Array, keep: list[_Known]) -> None:
        buffer = self._buffer_for(known, keep)
        known.convolved = None  # until it is whole, since a job may stop here
        self.equation.evaluate(f, buffer, rate)
        known.convolved = buffer

    def _buffer_for(self, known: _Known, keep: list[_Known]) -> Convolved:
        """One that none of `keep` holds; or failing that the oldest's, which must then be found again."""

        def time_of_holder(buffer: Convolved) -> float:
            holder = self._holders[buffer]
            return holder.time if holder in keep and holder.convolved is buffer else -math.inf

        buffer = min(self._holders, key=time_of_holder)
        holder = self._holders[buffer]
        if holder and holder.convolved is buffer:
            holder.convolved = None
        self._holders[buffer] = known
        known.convolved = buffer
        return buffer

    def _remember(self, f: Array, end: _Known, known: list[_Known], proposal: float, inner_proposal: float) -> None:
        """Make the end of the step the newest of the history, and count the times from it."""
        free = [buffer for buffer in self._past_states if not any(buffer is past.state for past in known)]
        step = end.time
        end.state = self._stages.state
        self._history = [end, *known]
        states = []
        for past in self._history:
            assert past.state is not None
            if past is end or past.state is f:
                copy(self.cell, free[-1], past.state)
                past.state = free.pop()
            past.time -= step
            states.append(past.state)
        self.memory = Memory(proposal, inner_proposal, tuple(past.time for past in self._history), tuple(states))
