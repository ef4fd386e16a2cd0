"""What drifting Maxwellians give each other: exact for any slip, and so a forecast of flows and temperatures."""

import math
from collections.abc import Callable
from itertools import pairwise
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

    def distance(self, before: "Fluids") -> float:
        """The largest relative change of a temperature, or change of a flow in two thermal speeds."""
        heated = abs(np.log(self.variances / before.variances))
        moved = np.linalg.norm(self.flows - before.flows, axis=1) / (2 * np.sqrt(self.variances))
        return float(np.maximum(heated, moved).max())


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


def rates_of_change(plasma: Composition, now: Fluids) -> tuple[Array, Array]:
    """Of the Maxwellians' flows, and of the logarithms of their temperatures."""
    gains = maxwellian_exchange(plasma, now) + field_gains(plasma, now.flows)
    gains *= (~plasma.fixed / (plasma.masses * plasma.densities))[:, None]
    return gains[:, :3], (gains[:, 3] - (gains[:, :3] * now.flows).sum(axis=1)) / (1.5 * now.variances)


def span_within(plasma: Composition, start: Fluids, span: float, distance: float) -> float:
    """The span, or as much of it as takes the Maxwellians no further than this."""
    pull, heating = rates_of_change(plasma, start)
    fastest = max(abs(heating).max(), (np.linalg.norm(pull, axis=1) / (2 * np.sqrt(start.variances))).max())
    if not fastest * span > distance:
        return span
    # Few values can come out, so that round-off does not change a step with the rank count.
    at, halvings = forecast(plasma, start, span), math.log2(fastest * span / distance)
    spans = span / 2 ** (np.arange(math.ceil(2 * halvings), -1, -1) / 2)
    return float(next((last for last, time in pairwise(spans) if at(time).distance(start) > distance), span))


def forecast(plasma: Composition, start: Fluids, span: float) -> Callable[[float], Fluids]:
    """The fluids at any time within `span`, if all stayed Maxwellian."""
    if not plasma.field.any():  # all has settled by then
        span = min(span, _FAR / plasma.slowing_rates(start.variances, start.flows).min())
    speeds = np.sqrt(start.variances)[:, None]

    def fluids_of(scaled: Array) -> Fluids:
        values = scaled.reshape(-1, 4)
        return Fluids(values[:, :3] * speeds, start.variances * np.exp(np.clip(values[:, 3], -200, 200)))

    def rate(_: float, scaled: Array) -> Array:
        pull, heating = rates_of_change(plasma, fluids_of(scaled))
        return span * np.column_stack([pull / speeds, heating]).ravel()

    def has_run_away(_: float, scaled: Array) -> float:
        return float(_FAR - abs(scaled).max())

    has_run_away.terminal = True  # type: ignore[attr-defined]
    first = np.column_stack([start.flows / speeds, 0 * speeds]).ravel()
    solution = solve_ivp(rate, (0, 1), first, "BDF", dense_output=True, events=has_run_away, rtol=1e-5, atol=1e-7)
    return lambda time: fluids_of(solution.sol(min(time / span, solution.t[-1])))
