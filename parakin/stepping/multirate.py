"""The default method, which convolves once a step.

The coefficients change on the collision time, and all the stiffness is in the local stencils. So a step

1. forecasts the coefficients from the last three convolutions,
2. integrates the local equation by as many Chebyshev steps as it needs,
3. convolves at its end, and
4. adds the defect: the rate with the true coefficients less that with the forecast. Its size controls the step.
"""

import math
from dataclasses import dataclass

from parakin.collision.coefficients import PARTS, Blend, Coefficients, blend
from parakin.parallel.domain import Domain
from parakin.stepping.base import Memory, Stepper, piece_of
from parakin.stepping.control import MAX_REJECTIONS, Ladder, collapse, has_collapsed
from parakin.stepping.equation import Equation
from parakin.stepping.fields import add_difference, copy, relative_size
from parakin.stepping.forecast import Forecast
from parakin.stepping.stages import Stages
from parakin.support.arrays import Array

HISTORY, MAX_STAGES = 3, 120
# A step ends early after this many local evaluations, so that a struggling run still reports, and can be saved.
MAX_EVALUATIONS = 2000
# Shares of time.tolerance. The defect may be larger than it, because adding it removes most of the error.
INNER_SHARE, _DEFECT_SHARE = 0.7, 8.0
# Filling a dip lowers the entropy of max(f, 0), so a loose tolerance must not allow deep ones.
_LOOSEST, LOOSEST_FOR_DIPS = 1e-2, 1e-4
ENTROPY_ROUND_OFF = 1e-14
# On fewer nodes, f gains less entropy than its stiff tails lose to any usable step. A fall then only gets a warning.
_FEWEST_NODES = 4
NEAREST = 0.047  # of the step; no ratio of round steps


@dataclass(eq=False)
class _Convolution:
    time: float  # from the start of the step
    state: Array | None  # that was convolved; None at the end of a rejected step
    coefficients: Coefficients | None = None  # None if another has taken their room


class Multirate(Stepper):
    fields = HISTORY * (len(PARTS) + 1) + Stages.FIELDS

    def __init__(self, domain: Domain, tolerance: float) -> None:
        super().__init__(domain, min(tolerance, _LOOSEST))
        self._stages = Stages(domain, MAX_STAGES, min(tolerance, LOOSEST_FOR_DIPS))
        rooms = [self.coefficients, *(Coefficients(domain.shape) for _ in range(HISTORY - 1))]
        self._tenants: dict[Coefficients, _Convolution | None] = dict.fromkeys(rooms)
        self._buffers = [domain.zeros() for _ in range(HISTORY)]

    def begin(self, equation: Equation, memory: Memory = Memory()) -> None:  # noqa: B008
        """Takes over the memory's arrays."""
        super().begin(equation, memory)
        self._buffers[: len(memory.states)] = memory.states
        self._history = [_Convolution(time, state) for time, state in zip(memory.times, memory.states, strict=True)]
        self._forecast, self._ladder = Forecast(equation.collision_rate), Ladder(equation.collision_rate)

    def rate(self, f: Array, out: Array) -> None:
        self._convolve(_Convolution(0.0, None), f, out, keep=self._history)

    def advance(self, f: Array, span: float) -> float:
        equation, stages, forecast = self.equation, self._stages, self._forecast
        known = self._useful(piece_of(span, self.memory.proposal)) or [_Convolution(0.0, f)]
        proposal, inner, before, falls = self.memory.proposal, self.memory.inner_proposal, equation.survey(f), 0
        is_spread = before.mass > _FEWEST_NODES * before.peak * self.domain.cell_volume
        for rejections in range(MAX_REJECTIONS):
            self._start_from(f, known)
            if inner == math.inf:
                inner = stages.first_proposal(INNER_SHARE * self.tolerance, self._ladder)
            if proposal == math.inf:
                proposal = self._first_proposal()
            step, times = piece_of(span, proposal), [past.time for past in known]
            step, next_inner = self._integrate(known, step, inner)

            known = [past for past in known if past.state is not None][: HISTORY - 1]
            end, weight = _Convolution(step, None), forecast.defect_weight(times, step)
            self._convolve(end, stages.state, stages.spare, keep=known)
            error = abs(weight) * relative_size(self.domain, f, stages.spare, less=stages.rate)
            error /= _DEFECT_SHARE * self.tolerance
            add_difference(self.domain, stages.spare, stages.state, weight, stages.spare, stages.rate)
            error = max(error, equation.settle(f, stages.spare, step).error / self.tolerance)
            after = equation.survey(stages.spare)
            deepens = (
                max(after.dip, 0) - max(before.dip, 0) > equation.dip_allowance * stages.dip_tolerance * before.peak
            )
            lowers = is_spread and equation.entropy_fall(before, after) > ENTROPY_ROUND_OFF
            if error <= 1 and (deepens or lowers):
                error, falls = 2.0 ** (len(times) + 1), falls + 1
            proposal = self._ladder.after(
                step, proposal, error, len(times) + 1, 1.0 if rejections else self._growth(step)
            )
            if error <= 1:
                self.refuse_nonsense(before, after)
                self._accept(f, end, known, proposal, next_inner)
                return step
            if has_collapsed(proposal, span, equation.collision_rate):
                break
            if falls == 2:
                # The newest coefficients are those of f before its defect was added, and no short step mends that.
                known, falls = [_Convolution(0.0, f)], falls + 1
            if math.isfinite(error) and forecast.tells_apart(piece_of(span, proposal), step):
                known.append(end)  # the next try then interpolates
        raise collapse(step, self.remedy)

    def _useful(self, step: float) -> list[_Convolution]:
        """The history, less what is forgotten, or so near a later time that the slope between them is noise."""
        useful = self._history[:1]
        for past in self._history[1:]:
            if self._forecast.remembers(past.time) and useful[-1].time - past.time > NEAREST * step:
                useful.append(past)
        return useful

    def _growth(self, step: float) -> float:
        return 3.0 if step * self.equation.collision_rate < 1 else 1.5

    def _first_proposal(self) -> float:
        """With one convolution the defect goes as step^2, times the rates of change of f and of the coefficients."""
        change = relative_size(self.domain, self._stages.state, self._stages.rate)
        pace = max(
            math.sqrt(change / (_DEFECT_SHARE * self.tolerance)) * math.sqrt(change), self.equation.collision_rate
        )
        return self._ladder(1 / pace) if pace else math.inf

    def _start_from(self, f: Array, known: list[_Convolution]) -> None:
        stages = self._stages
        for past in known:
            if past.coefficients is None:
                assert past.state is not None
                self._convolve(past, past.state, stages.rate, keep=known)
        copy(self.domain, stages.state, f)
        self.equation.apply(f, self._blend(known, 0.0), stages.rate)

    def _integrate(self, known: list[_Convolution], span: float, proposal: float) -> tuple[float, float]:
        """Take the stages' state through `span` under the forecast. Gives the time covered, and their next proposal."""
        left, stages, tolerance, count = span, self._stages, INNER_SHARE * self.tolerance, 0

        def rate(time: float, f: Array, out: Array) -> None:
            nonlocal count
            count += 1
            self.equation.apply(f, self._blend(known, span - left + time), out)

        while left > 0 and count < MAX_EVALUATIONS:
            stiffness = self.equation.stiffness(self._blend(known, span - left), stages.rate, piece_of(left, proposal))
            step, proposal = stages.step(self, rate, stiffness, left, proposal, tolerance)
            left -= step
        if has_collapsed(span - left, span, self.equation.collision_rate):
            raise collapse(step, self.remedy)
        return span - left, proposal

    def _blend(self, known: list[_Convolution], time: float) -> Blend:
        parts = [past.coefficients for past in known if past.coefficients]
        return blend(parts, self._forecast.weights([past.time for past in known], time))

    def _convolve(self, new: _Convolution, f: Array, rate: Array, keep: list[_Convolution]) -> None:
        """There is room for three sets of coefficients. If `keep` fills it, its oldest must be found again later."""

        def worth(room: Coefficients) -> float:
            tenant = self._tenants[room]
            return tenant.time if tenant is not None and tenant in keep else -math.inf

        room = min(self._tenants, key=worth)
        if tenant := self._tenants[room]:
            tenant.coefficients = None
        self._tenants[room] = None
        self.equation.evaluate(f, room, rate)
        self._tenants[room], new.coefficients = new, room

    def _accept(self, f: Array, end: _Convolution, known: list[_Convolution], proposal: float, inner: float) -> None:
        stages, step = self._stages, end.time
        free = [buffer for buffer in self._buffers if not any(buffer is past.state for past in known)]
        end.state = stages.state
        self._history, states = [end, *known], []
        for past in self._history:
            assert past.state is not None
            if past is end or past.state is f:
                copy(self.domain, free[-1], past.state)
                past.state = free.pop()
            past.time -= step
            states.append(past.state)
        copy(self.domain, f, stages.spare)
        self.memory = Memory(proposal, inner, tuple(past.time for past in self._history), tuple(states))
