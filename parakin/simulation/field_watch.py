"""Warnings that the electric field of a run in space is wrong."""

import math

import numpy as np

from parakin.case.settings import Case
from parakin.plasma.space import Space
from parakin.simulation.diagnostics import Watch
from parakin.storage.snapshot import State
from parakin.support.arrays import Array
from parakin.vlasov.field import field_of, shielded
from parakin.vlasov.step_length import Waves

_FIELD_ERROR = 0.05  # of the wave's size
_FINER = "raise space.cells, or lower time.step"
_SHEATH_CELL = 0.3  # in Debye lengths: the cells on which a jump keeps to Gauss's law
_ACCURATE_RADIANS = 0.6  # of the plasma oscillation in a step; Landau damping is then about 3% too fast
_SAFE_RADIANS = 0.5
_EXCITED = 0.3  # of the wave's size
_FOLLOWED_RADIANS = 1.0  # of the plasma oscillation in one kick; the midpoint rule then slows it by 7%
_RINGING = 3.0  # a field that starts from zero swings to twice its mean by right


def check_gauss(watch: Watch, when: str, state: State, charge: Array, space: Space) -> None:
    """For one species. Judge by the field, since its slope cannot converge at a jump."""
    misfit = np.array(state.electric_field) - field_of(charge, space)
    _warn_of_misfit(watch, when, float(np.std(misfit)) / state.strongest_wave, _FINER)


def check_neutrality(watch: Watch, when: str, state: State, charge: Array, space: Space, waves: Waves) -> None:
    """Gauss's law for species, which shield a charge: beyond a Debye length, a false one matters as a false density.

    It judges the worst cell, since a long line would hide the error at a jump.
    """
    misfit = shielded(np.array(state.electric_field) - field_of(charge, space), space, waves.debye_length)
    squares = (waves.ripples**2).sum(axis=1)
    crest_factor = math.sqrt(max(2, squares.max() / (squares.mean() or 1)))  # 2 for a sine wave
    error = float(abs(misfit).max()) / (crest_factor * state.strongest_wave)
    debye_lengths = space.spacing / waves.debye_length
    remedy = _FINER
    if debye_lengths > _SHEATH_CELL:
        remedy = (
            f"the plasma is no longer neutral, since cells of {debye_lengths:.3g} Debye lengths keep it so only where "
            f"it varies smoothly. Spread any jump over 8 cells or more, or use cells of {_SHEATH_CELL} Debye lengths; "
            "if it is smooth already, lower time.step"
        )
    _warn_of_misfit(watch, when, error, remedy)


def _warn_of_misfit(watch: Watch, when: str, error: float, remedy: str) -> None:
    if error > _FIELD_ERROR:
        watch.warn("the field departs from Gauss's law", f"{when} (by {error:.0%} of the wave's size); {remedy}")


def check_oscillation(watch: Watch, state: State, current: Array, plasma_frequency: float, step: float) -> None:
    """The midpoint rule may pass over the plasma oscillation only if little of the wave is in it.

    It keeps Gauss's law even when it gets that oscillation wrong. `current` is that of each cell over epsilon_0.
    """
    radians = plasma_frequency * step
    if radians > _ACCURATE_RADIANS and np.std(current) / plasma_frequency > _EXCITED * state.strongest_wave:
        watch.warn(
            "the step is too long for the plasma oscillation,",
            f"which holds much of the wave's energy: at {radians:.3g} radians a step, its frequency and its damping "
            f"are off; set time.step to {_SAFE_RADIANS / plasma_frequency:.2g} s or less",
        )


def check_ringing(watch: Watch, case: Case, state: State, waves: Waves, mean_field: Array, kick: float) -> None:
    """A kick that spans many plasma periods reverses the current, where a true field would hold it at zero.

    That does no harm until something drives a current, as collisions with ions do in a temperature gradient. The field
    then swings ever further about its mean, and the collisions act on a false current.
    """
    if not (state.wavenumber and waves.plasma_frequency * kick > _FOLLOWED_RADIANS):
        return
    ambipolar = state.strongest_wave * min(1, state.wavenumber * waves.debye_length)
    ratio = float(np.std(state.electric_field)) / max(float(np.std(mean_field)), ambipolar)
    if not ratio > _RINGING:
        return
    periods = waves.plasma_frequency * 2 * kick / (2 * math.pi)
    fault = f"at t = {state.time:.4g} s, at {ratio:.2g} times its mean, since a step spans {periods:.3g} plasma periods"
    remedy = f"Set time.step to {_FOLLOWED_RADIANS / waves.plasma_frequency:.2g} s or less"
    if case.has_collisions:
        fault += "; the flow of heat is then wrong too"
        remedy += (
            ". If the wave is thousands of Debye lengths long, you can instead divide all densities by a factor, and "
            "multiply kernel.coulomb_log by it: that keeps the collision rates, and lengthens that step by its root"
        )
    watch.warn("the field rings", f"{fault}. {remedy}")
