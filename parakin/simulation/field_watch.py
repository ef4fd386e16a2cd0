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
_FOLLOWED_RADIANS = 1.0  # of the plasma oscillation in one kick; the midpoint rule then slows it by 7%
_RINGING = 3.0  # a field that starts from zero swings to twice its mean by right


def check_gauss(watch: Watch, when: str, state: State, charge: Array, space: Space, debye_length: float = 0.0) -> None:
    """Judge by the field, since its slope cannot converge at a jump.

    With species, give the Debye length. Over longer distances a false charge matters as a false density does.
    """
    misfit = np.array(state.electric_field) - field_of(charge, space)
    error = np.std(shielded(misfit, space, debye_length) if debye_length else misfit) / state.strongest_wave
    if not error > _FIELD_ERROR:
        return
    remedy = "raise space.cells, or lower time.step"
    if 0 < debye_length < space.spacing:
        remedy = (
            f"the plasma is no longer neutral, since cells of {space.spacing / debye_length:.3g} Debye lengths keep "
            "it so only where it varies smoothly. Spread any jump over 8 cells or more, or use cells of about one "
            "Debye length; if it is smooth already, lower time.step"
        )
    watch.warn("the field departs from Gauss's law", f"{when} (by {error:.0%} of the wave's size); {remedy}")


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
