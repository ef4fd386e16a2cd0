"""What drifting Maxwellians give each other: exact for any slip, and so a forecast of flows and temperatures."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import gammainc

from parakin.plasma.coulomb import Composition
from parakin.support.arrays import Array

_NO_SLIP = 1e-60  # squared, in thermal speeds
_FAR = 1e3  # in thermal speeds, or in the longest collision time


class Fluids(NamedTuple):
    """Of each species."""

    flows: Array
    variances: Array


def maxwellian_exchange(plasma: Composition, fluids: Fluids) -> Array:
    """[species, 4]: the momentum and the energy that each gains, per volume and time. They add up to nothing."""
    (flows, variances), masses = fluids, plasma.masses
    square, slip = variances[:, None] + variances, flows - flows[:, None]
    x = np.maximum((slip**2).sum(axis=2) / (2 * square), _NO_SLIP)
    inverse_mass, speed = 1 / masses[:, None] + 1 / masses, np.sqrt(2 * x * square)
    pairs = 2 * plasma.strengths * np.outer(plasma.densities, plasma.densities)
    force = (pairs * inverse_mass * gammainc(1.5, x) / speed**3)[..., None] * slip
    cooling = inverse_mass * variances[:, None] * math.sqrt(2 / math.pi) * np.exp(-x) / square**1.5
    power = (force * flows[:, None]).sum(axis=2) + pairs * (gammainc(0.5, x) / (speed * masses[:, None]) - cooling)
    # The terms of the lighter one nearly cancel, so each pair is taken from the heavier.
    place = masses.argsort(kind="stable").argsort()
    gains = np.dstack([force, power]) * (place[:, None] > place)[..., None]
    return gains.sum(axis=1) - gains.sum(axis=0)


def field_gains(plasma: Composition, flows: Array) -> Array:
    return np.column_stack([plasma.forces, (plasma.forces * flows).sum(axis=1)])


def forecast(plasma: Composition, start: Fluids, span: float) -> Callable[[float], Fluids]:
    """The fluids at any time within `span`, if all stayed Maxwellian."""
    if not plasma.field.any():  # all has settled by then
        span = min(span, _FAR / plasma.slowing_rates(start.variances, start.flows).min())
    speeds, inertia = np.sqrt(start.variances)[:, None], (plasma.masses * plasma.densities)[:, None]

    def fluids_of(scaled: Array) -> Fluids:
        values = scaled.reshape(-1, 4)
        return Fluids(values[:, :3] * speeds, start.variances * np.exp(np.clip(values[:, 3], -200, 200)))

    def rate(_: float, scaled: Array) -> Array:
        now = fluids_of(scaled)
        gains = (maxwellian_exchange(plasma, now) + field_gains(plasma, now.flows)) / inertia * ~plasma.fixed[:, None]
        heating = (gains[:, 3] - (gains[:, :3] * now.flows).sum(axis=1)) / (1.5 * now.variances)
        return span * np.column_stack([gains[:, :3] / speeds, heating]).ravel()

    def has_run_away(_: float, scaled: Array) -> float:
        return float(_FAR - abs(scaled).max())

    has_run_away.terminal = True  # type: ignore[attr-defined]
    first = np.column_stack([start.flows / speeds, 0 * speeds]).ravel()
    solution = solve_ivp(rate, (0, 1), first, "BDF", dense_output=True, events=has_run_away, rtol=1e-5, atol=1e-7)
    return lambda time: fluids_of(solution.sol(min(time / span, solution.t[-1])))
