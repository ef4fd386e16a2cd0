"""All the warnings of a running simulation."""

from parakin.case.problem import Problem
from parakin.parallel.collective import say
from parakin.parallel.moments import mean_fluids
from parakin.plasma.fluids import Fluids
from parakin.simulation.accounts import Origin, Tallies
from parakin.simulation.grid_watch import Warnings, check_grids
from parakin.simulation.measuring import Measurement
from parakin.simulation.splitting_watch import SplittingWatch
from parakin.simulation.wave_watch import WaveWatch
from parakin.stepping.time_scheme import Step
from parakin.support.errors import InputError
from parakin.terms.physics import Physics

_ENTROPY_FALL = 1e-11  # per particle
_FIRST_ORDER_CHANGE = 0.1  # in a step; the rate of that change is then 5% off
_NOTEWORTHY_FILTERING = 0.1  # of the wave's free energy


class Watch:
    """Looks at each state and each step, and gives each warning once."""

    def __init__(
        self, problem: Problem, physics: Physics, origin: Origin, tallies: Tallies, warnings: Warnings
    ) -> None:
        self._problem = problem
        self._physics = physics
        self._tallies = tallies
        self._warnings = warnings
        self._splitting = SplittingWatch(problem, origin, tallies, warnings)
        self._wave = WaveWatch(problem, origin.waves, warnings.comm)

    def check_state(self, now: Measurement, before: Measurement | None = None) -> None:
        """Warn of what is wrong with a state. `before` is from the start of the step that led to it."""
        check_grids(self._warnings, now, before or now)
        self._check_kernel(now)
        if self._problem.case.space:
            self._splitting.check_state(now)
            self._wave(now.time)

    def check_coming_step(self, now: Measurement, span: float) -> None:
        """Judge the case's step, if it must end within this span."""
        time = self._problem.case.time
        if not time.step:
            return
        if self._problem.case.space:
            self._splitting.check_coming_step(now, span)
        if self._physics.is_driven and not time.chooses_steps:
            self._check_first_order(mean_fluids(now.moments), min(time.step, span))

    def _check_first_order(self, fluids: Fluids, step: float) -> None:
        """Both Euler methods take the terms beside collisions at the rates that a step begins with."""
        rate = self._physics.rate_beside_the_field(fluids)
        if step * rate >= 1:  # a loss would take more than there is
            shown = self._problem.units.shown_time(_FIRST_ORDER_CHANGE / rate, 2)
            raise InputError(
                f"time.step is too long for a method of first order, since a loss changes f by {step * rate:.0%} in a "
                f'step; set time.step to {shown} or less, or use time.method = "adaptive"'
            )
        change = step * self._physics.driving_rate(fluids)
        if change > _FIRST_ORDER_CHANGE:
            self._warnings.give(
                "time.step is too long for a method of first order,",
                f"since an applied field or a loss changes f by {change:.0%} in a step; lower it, or use "
                'time.method = "adaptive"',
            )

    def check_step(self, before: Measurement, now: Measurement, step: Step, entropy_fall: float) -> None:
        """Warn of what is wrong with a step, and with the state that it has led to."""
        self.check_state(now, before)
        if entropy_fall > _ENTROPY_FALL:
            when = f"at t = {self._problem.units.shown_time(now.time)}"
            self._warnings.give("the entropy fell", f"{when}; lower time.step or time.tolerance")
        if self._problem.case.space:
            self._splitting.check_step(now, step)
        if step.filtered:
            self._note_filtering(step)

    def _check_kernel(self, now: Measurement) -> None:
        """A uniform plasma that nothing drives has been judged at its start."""
        problem = self._problem
        if not (problem.kernel and (problem.case.space or now.supplied.values.any())):
            return
        moments = now.moments[0].resolved_by(now.species[0].box)
        message = problem.kernel.outside_range(moments.density, moments.temperature)
        if message:
            subject = "in some cells" if problem.case.space else "in this plasma"
            self._warnings.give(subject, f"at t = {problem.units.shown_time(now.time)}, {message}")

    def _note_filtering(self, step: Step) -> None:
        share = self._tallies.filtered_share
        share_before = share - step.filtered / self._tallies.strongest_wave**2
        if share_before < _NOTEWORTHY_FILTERING <= share:
            say(
                self._warnings.comm,
                "the filter in vx is removing filaments of the wave that have mixed away. That prevents recurrence, "
                "but weakens plasma echoes; to study those, set space.filter = false",
            )
