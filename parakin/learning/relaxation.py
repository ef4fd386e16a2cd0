"""What a trajectory that relaxes fully says about the kernel at its coupling."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parakin.learning.probes import GaussiansAndStress
from parakin.learning.two_times import Autocorrelation, autocorrelation
from parakin.learning.weak_form import Bins, Observations, observe
from parakin.storage.trajectory import Trajectory, temperature_of
from parakin.support.arrays import Array
from parakin.support.errors import InputError, log

_NEARLY_RELAXED = 0.3  # of the whole change
_STEADY = 0.1


@dataclass(frozen=True)
class Relaxation:
    particles: int
    temperature: float
    weak: Observations
    stress: float  # the start's, in the norm of the test functions
    correlation: Autocorrelation  # once it has nearly relaxed
    memory: float  # the correlation's integral: self-diffusion over the temperature


def spread_frames(available: int, wanted: int) -> Array:
    """Every frame at first, when things change fastest, and ever fewer later."""
    place = np.arange(min(available, wanted))
    return np.round(place + (available - len(place)) * (place / place[-1]) ** 3).astype(int)


def observe_relaxation(
    trajectory: Trajectory, frames: Array, pairs: int, rng: np.random.Generator, done: Callable[[], None]
) -> Relaxation:
    first = trajectory.velocities(0)
    temperature = temperature_of(first)
    probes = GaussiansAndStress(temperature)
    weak = observe(trajectory, frames, probes, Bins(temperature), pairs, rng, done)
    left = np.linalg.norm((weak.changes - weak.changes[-1])[:, : -probes.AXES], axis=1)
    origin = min(int(frames[np.argmax(left <= _NEARLY_RELAXED * left[0])]), len(trajectory.times) // 3)
    correlation = autocorrelation(trajectory, origin)
    if correlation.fault:
        raise InputError(f"{trajectory.path}: {correlation.fault}")
    if not math.isclose(last := temperature_of(trajectory.velocities(-1)), temperature, rel_tol=_STEADY):
        log.warning(
            f"{trajectory.path}: the temperature goes from {temperature:.3g} to {last:.3g}, but collisions keep it; "
            "equilibrate the positions first, and use no thermostat"
        )
    anisotropy = np.cov(first.T) / temperature - np.eye(3)
    # Over six such axes, the squares of a traceless tensor's components add up to 4/5 of its own square.
    stress = float(np.sqrt(0.8) * np.linalg.norm(anisotropy))
    return Relaxation(len(first), temperature, weak, stress, correlation, correlation.integral())
