"""What drifting Maxwellians give each other: exact for any slip, and so a forecast of flows and temperatures.

A table of *gains* has a row for each species: the three components of momentum and the energy, per volume and time.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import root
from scipy.special import gammainc

from parakin.plasma.composition import Composition
from parakin.plasma.fluids import Fluids
from parakin.support.arrays import Array
from parakin.support.errors import RunError

_NO_SLIP = 1e-60  # squared, in thermal speeds; the formulas have finite limits at zero
_SOLVED = 1e-6  # in thermal units, for a step of backward Euler
_FAR = 1e3  # a forecast ends after this many of the longest collision times, or at this many thermal speeds


def maxwellian_exchange(plasma: Composition, fluids: Fluids) -> Array:
    """The gains of Maxwellians from their collisions with each other. They add up to nothing."""
    return whole_gains(maxwellian_pairs(plasma, fluids))


def whole_gains(pairs: Array) -> Array:
    """The gains of each species, from those of `maxwellian_pairs`."""
    return np.asarray(pairs.sum(axis=1) - pairs.sum(axis=0))


def energies_from_each(pairs: Array) -> Array:
    """[a, b]: the energy that a gains from b, from `maxwellian_pairs`."""
    return np.asarray(pairs[..., 3] - pairs[..., 3].T)


def maxwellian_pairs(plasma: Composition, fluids: Fluids) -> Array:
    """[a, b]: the gains of a from b if a is the heavier, and otherwise zero."""
    masses = plasma.masses
    slips = fluids.flows - fluids.flows[:, None]
    relative_variances = fluids.variances + fluids.variances[:, None]
    x = np.maximum((slips**2).sum(axis=2) / (2 * relative_variances), _NO_SLIP)
    speeds = np.sqrt(2 * x * relative_variances)
    strengths = 2 * plasma.strengths * fluids.densities * fluids.densities[:, None]

    friction = strengths * plasma.inverse_reduced_masses * gammainc(1.5, x) / speeds**3
    heating = gammainc(0.5, x) / (speeds * masses[:, None])
    overlap = math.sqrt(2 / math.pi) * np.exp(-x) / relative_variances**1.5
    cooling = plasma.inverse_reduced_masses * fluids.variances[:, None] * overlap

    gains = np.empty((len(masses), len(masses), 4))
    gains[..., :3] = friction[..., None] * slips
    gains[..., 3] = (gains[..., :3] * fluids.flows[:, None]).sum(axis=2) + strengths * (heating - cooling)
    # The terms of the lighter one nearly cancel, so each pair is taken from the heavier.
    gains *= plasma.is_heavier[..., None]
    return gains


def speed_changes(plasma: Composition, fluids: Fluids, a: int, speed: Array | float) -> tuple[Array, Array]:
    """The friction on a particle of species `a`, and the diffusion of its speed, by each Maxwellian at rest."""
    slower = fluids.densities * gammainc(1.5, speed**2 / (2 * fluids.variances))
    pulls = 2 * plasma.strengths[a] * slower / (plasma.masses[a] * speed**2)
    return pulls / plasma.masses, pulls * fluids.variances / (plasma.masses[a] * speed)


def balanced(gains: Array, plasma: Composition, fluids: Fluids) -> Array:
    """Gains that add up to nothing. Any excess is taken back as one slowing and one cooling of all that collide."""
    excess = gains.sum(axis=0)
    densities = fluids.densities * plasma.collides
    mass_densities = plasma.masses * densities
    result = gains.copy()
    result[:, :3] -= np.outer(mass_densities / mass_densities.sum(), excess[:3])
    result[:, 3] -= densities / densities.sum() * excess[3]
    return result


def rates_of_change(plasma: Composition, fluids: Fluids) -> tuple[Array, Array]:
    """The rates at which collisions and the applied field change the flows, and the logarithms of the temperatures."""
    per_mass = maxwellian_exchange(plasma, fluids) / (plasma.masses * fluids.densities)[:, None]
    accelerations = per_mass[:, :3] + plasma.accelerations
    heating = (per_mass[:, 3] - (per_mass[:, :3] * fluids.flows).sum(axis=1)) / (1.5 * fluids.variances)
    accelerations[plasma.fixed] = 0
    heating[plasma.fixed] = 0
    return accelerations, heating


def forecast(plasma: Composition, start: Fluids, span: float) -> Callable[[float], Fluids]:
    """The fluids at any time within `span`, if all stayed Maxwellian."""
    rates = plasma.slowing_rates(start)
    if (rates > 0).any() and not plasma.applied_field.any():  # all has settled by then
        span = min(span, _FAR / rates[rates > 0].min())
    thermal_speeds = np.sqrt(start.variances)[:, None]

    def rate(_: float, scaled: Array) -> Array:
        accelerations, heating = rates_of_change(plasma, _unscaled(scaled, start))
        return span * np.column_stack([accelerations / thermal_speeds, heating]).ravel()

    def has_run_away(_: float, scaled: Array) -> float:
        return float(_FAR - abs(scaled).max())

    has_run_away.terminal = True  # type: ignore[attr-defined]
    with np.errstate(invalid="ignore"):  # its first step subtracts entries that it has not yet set, and never uses
        solution = solve_ivp(
            rate, (0, 1), _scaled(start), "BDF", dense_output=True, events=has_run_away, rtol=1e-5, atol=1e-7
        )
    return lambda time: _unscaled(solution.sol(min(time / span, solution.t[-1])), start)


def span_within(plasma: Composition, start: Fluids, span: float, distance: float) -> float:
    """The span, or as much of it as takes the Maxwellians no further than this `Fluids.distance`."""
    accelerations, heating = rates_of_change(plasma, start)
    speeding = np.linalg.norm(accelerations, axis=1) / (2 * np.sqrt(start.variances))
    fastest = max(abs(heating).max(), speeding.max())
    if not fastest * span > distance:
        return span
    # Few values can come out, so that round-off does not change a step with the rank count.
    halvings = math.log2(fastest * span / distance)
    candidates = span / 2 ** (np.arange(math.ceil(2 * halvings), -1, -1) / 2)
    fluids_at = forecast(plasma, start, span)
    for shorter, longer in pairwise(candidates):
        if fluids_at(longer).distance(start) > distance:
            return float(shorter)
    return span


def exchange_at_the_end(plasma: Composition, start: Fluids, gains: Array, step: float) -> Array:
    """How much `maxwellian_pairs` changes over a step of backward Euler, which begins with these gains in all."""
    exchange_at_the_start = maxwellian_exchange(plasma, start)
    mass_densities = (plasma.masses * start.densities)[:, None]
    scales = np.column_stack([np.outer(np.sqrt(start.variances), np.ones(3)), 1.5 * start.variances])

    def contents(fluids: Fluids) -> Array:
        """The momentum and the energy for each unit of mass."""
        return np.column_stack([fluids.flows, 1.5 * fluids.variances + (fluids.flows**2).sum(axis=1) / 2])

    def change_of_exchange(scaled: Array) -> Array:
        return maxwellian_exchange(plasma, _unscaled(scaled, start)) - exchange_at_the_start

    def residual(scaled: Array) -> Array:
        gained = step * (gains + change_of_exchange(scaled)) / mass_densities
        gained[plasma.fixed] = 0
        return ((contents(_unscaled(scaled, start)) - contents(start) - gained) / scales).ravel()

    # The solver's differences are in proportion to its unknowns, so these must not be near zero.
    offset = _scaled(start) - 1
    solution = root(lambda unknowns: residual(unknowns + offset), np.ones(offset.size), tol=1e-15)
    if not abs(solution.fun).max() < _SOLVED:
        raise RunError("the exchange between the species has no solution")
    return maxwellian_pairs(plasma, _unscaled(solution.x + offset, start)) - maxwellian_pairs(plasma, start)


def _scaled(start: Fluids) -> Array:
    """Unknowns of order one: the flows in the first thermal speeds, and the logarithms of the growth in temperature."""
    flows = start.flows / np.sqrt(start.variances)[:, None]
    return np.column_stack([flows, np.zeros(len(flows))]).ravel()


def _unscaled(scaled: Array, start: Fluids) -> Fluids:
    values = scaled.reshape(-1, 4)
    flows = values[:, :3] * np.sqrt(start.variances)[:, None]
    growth = np.exp(np.clip(values[:, 3], -200, 200))  # a solver's trial values must not overflow
    return Fluids(start.densities, flows, growth * start.variances)
