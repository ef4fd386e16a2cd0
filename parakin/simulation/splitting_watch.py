"""Warnings that the steps of a run in space get its field or its transport wrong."""

import math

import numpy as np

from parakin.case.problem import Problem
from parakin.parallel.collective import say
from parakin.parallel.moments import mean_fluids
from parakin.plasma.fluids import Fluids
from parakin.simulation.accounts import Origin, Tallies
from parakin.simulation.grid_watch import Warnings
from parakin.simulation.measuring import Measurement
from parakin.stepping.time_scheme import Step
from parakin.support.errors import InputError
from parakin.vlasov import fluxes
from parakin.vlasov.field import field_of, shielded
from parakin.vlasov.step_choice import ACCURATE_RADIANS, FOLLOWED_RADIANS, VISCOUS_STEP, is_viscous

_FIELD_ERROR = 0.05  # of the wave's size
_SHEATH_CELL = 0.3  # in Debye lengths: the cells on which a jump keeps to Gauss's law
_SAFE_RADIANS = 0.5
_EXCITED = 0.3  # of the wave's size
_RINGING = 3.0  # a field that starts from zero swings to twice its mean by right
_FALSE_DAMPING = 0.02  # of the rate of diffusion
_MANY_STEPS = 1e6
_ABSURD_RADIANS = 1e4


def judge_given_step(problem: Problem, fluids: Fluids, wavenumber: float, span: float) -> str:
    """Judge a time.step in which even the slowest species crosses the wave. Only free streaming is then right.

    Such a step is refused where it is likely to be a slip of units. Otherwise this returns a warning, or nothing.
    No step will outlast the `span`.
    """
    case = problem.case
    assert case.space
    step = min(case.time.step or 0, span)
    slowest = math.sqrt(fluids.variances[problem.plasma.moving].min())
    crossings = step * slowest * wavenumber / (2 * math.pi)
    if crossings <= 1 or not (case.has_collisions or case.space.field):
        return ""
    shown_step = problem.units.shown_time(step, 2)
    fault = f"even the slowest species crosses the wave {crossings:.2g} times in a step of {shown_step}"
    if problem.units.is_si:
        raise InputError(f"{fault}; check that time.step is in seconds, and space.length in metres")
    radians = step * math.sqrt(problem.plasma.responses @ fluids.densities)
    if case.space.field and radians > _ABSURD_RADIANS:
        raise InputError(f"time.step is {radians:.2g} / omega_p, and {fault}; check its units")
    return fault


class SplittingWatch:
    def __init__(self, problem: Problem, origin: Origin, tallies: Tallies, warnings: Warnings) -> None:
        self._problem = problem
        self._origin = origin
        self._tallies = tallies
        self._warnings = warnings
        self._has_noted_division = False
        self._shown_time = problem.units.shown_time

    def check_coming_step(self, now: Measurement, span: float) -> None:
        if doubt := judge_given_step(self._problem, mean_fluids(now.moments), self._origin.wavenumber, span):
            self._warnings.give("time.step is too long:", doubt)

    def check_state(self, now: Measurement) -> None:
        if now.space.field:
            self._check_gauss(now)

    def check_step(self, now: Measurement, step: Step) -> None:
        """`now` is from the end of the step."""
        if step.is_imex:
            self._check_damping(now, step)
            self._note_division(step)
            return
        self._check_count(now, step)
        self._check_viscosity(step)
        self._check_gyration(step)
        if now.space.field:
            self._check_ringing(now, step)
        if now.space.field and self._problem.case.time.step:
            self._check_oscillation(now, step)

    def _check_damping(self, now: Measurement, step: Step) -> None:
        """A long wave decays so slowly that the upwind fluxes may rival the collisions. A jump is smeared anyway."""
        waves = now.waves
        wavenumber = self._origin.wavenumber
        if not step.collision_rate or waves.has_jump(self._origin.smearing_step):
            return
        of_cells = fluxes.damping_rate(wavenumber, waves.thermal_speed, now.space.spacing)
        of_collisions = (wavenumber * waves.thermal_speed) ** 2 / step.collision_rate
        if of_cells > _FALSE_DAMPING * of_collisions:
            self._warnings.give(
                "the cells damp the wave",
                f"about {of_cells / of_collisions:.2g} times as fast as the collisions do; "
                "to measure its decay, raise space.cells",
            )

    def _note_division(self, step: Step) -> None:
        given = self._problem.case.time.step
        if given and step.wanted_length < given and not self._has_noted_division:
            self._has_noted_division = True
            longest = self._shown_time(step.wanted_length, 3)
            say(self._warnings.comm, f"time.step is divided, since streaming allows steps of at most {longest}")

    def _check_gauss(self, now: Measurement) -> None:
        """A plasma shields a charge, so beyond a Debye length a false one matters as a false density.

        This judges the worst cell, since a long line would hide the error at a jump.
        """
        waves = now.waves
        misfit = shielded(now.field - field_of(now.charge, now.space), now.space, waves.debye_length)
        squares = (waves.ripples**2).sum(axis=1)
        crest_factor = math.sqrt(max(2, squares.max() / (squares.mean() or 1)))  # its square is 2 for a sine wave
        error = float(abs(misfit).max()) / (crest_factor * self._tallies.strongest_wave)
        if not error > _FIELD_ERROR:
            return
        debye_lengths = now.space.spacing / waves.debye_length
        remedy = "raise space.cells, or lower time.step"
        if debye_lengths > _SHEATH_CELL and len(now.moments) > 1:
            remedy = (
                f"the plasma is no longer neutral, since cells of {debye_lengths:.3g} Debye lengths keep it so only "
                f"where it varies smoothly. Spread any jump over 8 cells or more, or use cells of {_SHEATH_CELL} Debye "
                "lengths; if it is smooth already, lower time.step"
            )
        details = f"at t = {self._shown_time(now.time)} (by {error:.0%} of the wave's size); {remedy}"
        self._warnings.give("the field departs from Gauss's law", details)

    def _check_count(self, now: Measurement, step: Step) -> None:
        left = (self._problem.case.time.end - now.time) / step.wanted_length
        if left > _MANY_STEPS:
            self._warnings.give(
                "the automatic step is very short",
                f"({self._shown_time(step.wanted_length, 2)}, so {left:.0e} are left); "
                "set time.step to pass over the plasma oscillation",
            )

    def _check_viscosity(self, step: Step) -> None:
        collision_times = step.length * step.collision_rate
        if self._origin.wavenumber and is_viscous(step.length, step.collision_rate, self._origin.smearing_step):
            factor = collision_times / 2 / math.tanh(collision_times / 2)
            self._warnings.give(
                "the step adds viscosity and heat conduction of its own",
                f"({factor:.3g} times the true ones, at {collision_times:.3g} collision times); "
                f"a time.step of {self._shown_time(VISCOUS_STEP / step.collision_rate, 2)} or less avoids that",
            )

    def _check_gyration(self, step: Step) -> None:
        """The turn itself is exact, but the streaming and the other terms see it only once or twice in a step."""
        plasma = self._problem.plasma
        frequency = 0.0 if self._origin.is_symmetric else abs(plasma.gyrofrequencies[plasma.moving]).max()
        if frequency * step.length > ACCURATE_RADIANS:
            self._warnings.give(
                "the step is too long for the gyration,",
                f"at {frequency * step.length:.3g} radians a step; "
                f"set time.step to {self._shown_time(_SAFE_RADIANS / frequency, 2)} or less",
            )

    def _check_oscillation(self, now: Measurement, step: Step) -> None:
        """The midpoint rule may pass over the plasma oscillation only if little of the wave is in it.

        It keeps Gauss's law even when it gets that oscillation wrong, so that check would not notice.
        """
        plasma = self._problem.plasma
        frequency = now.waves.plasma_frequency
        radians = frequency * step.length
        current = plasma.charges / plasma.permittivity @ [own.particle_flux for own in now.moments]
        if radians > ACCURATE_RADIANS and np.std(current) / frequency > _EXCITED * self._tallies.strongest_wave:
            self._warnings.give(
                "the step is too long for the plasma oscillation,",
                f"which holds much of the wave's energy: at {radians:.3g} radians a step, its frequency and its "
                f"damping are off; set time.step to {self._shown_time(_SAFE_RADIANS / frequency, 2)} or less",
            )

    def _check_ringing(self, now: Measurement, step: Step) -> None:
        """A kick that spans many plasma periods reverses the current, where a true field would hold it at zero.

        That does no harm until something drives a current, as collisions with ions do in a temperature gradient. The
        field then swings ever further about its mean, and the collisions act on a false current.
        """
        waves = now.waves
        wavenumber = self._origin.wavenumber
        if not (wavenumber and waves.plasma_frequency * step.kick_length > FOLLOWED_RADIANS):
            return
        assert step.mean_field is not None
        ambipolar = self._tallies.strongest_wave * min(1, wavenumber * waves.debye_length)
        ratio = float(np.std(now.field)) / max(float(np.std(step.mean_field)), ambipolar)
        if not ratio > _RINGING:
            return
        periods = waves.plasma_frequency * 2 * step.kick_length / (2 * math.pi)
        when = f"at t = {self._shown_time(now.time)}"
        fault = f"{when}, at {ratio:.2g} times its mean, since a step spans {periods:.3g} plasma periods"
        remedy = f"Set time.step to {self._shown_time(FOLLOWED_RADIANS / waves.plasma_frequency, 2)} or less"
        if self._problem.case.has_collisions and len(now.moments) > 1:
            fault += "; the flow of heat is then wrong too"
            if self._problem.case.time.method != "adaptive":
                remedy += ', or use time.method = "adaptive"'
        self._warnings.give("the field rings", f"{fault}. {remedy}")
