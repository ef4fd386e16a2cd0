"""The fidelity error: how far a smoothed distribution's change is from that of molecular dynamics.

The distribution is smoothed by taking the mean of each Gaussian of the `Lattice`, less its value at t = 0. The error is
the L2 norm of the model's values less those of the particles, over the norm of the latter, at all shared times.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from parakin.plasma.distributions import PAPER_TEMPERATURE
from parakin.storage.trajectory import Trajectory, temperature_of
from parakin.support.arrays import Array
from parakin.support.errors import InputError

_CHUNK = 1 << 14
_NOISE_GROUPS = 8


class Lattice:
    """Gaussians of width 0.15 on a 13^3 lattice over [-1.2, 1.2]^3 at the paper's temperature; else stretched."""

    def __init__(self, mean: Array, temperature: float) -> None:
        stretch = math.sqrt(temperature / PAPER_TEMPERATURE)
        drifts = np.linalg.norm(mean) > 0.1 * math.sqrt(temperature)
        self.centres = stretch * np.linspace(-1.2, 1.2, 13) + drifts * mean[:, None]
        self.width = 0.15 * stretch

    def _factors(self, v: Array, axis: int) -> Array:
        return np.exp(-np.minimum((v[:, None] - self.centres[axis]) ** 2 / (2 * self.width**2), 200))

    def of_particles(self, velocities: Array) -> Array:
        total = np.zeros((13, 13 * 13))
        for start in range(0, len(velocities), _CHUNK):
            x, y, z = (self._factors(velocities[start : start + _CHUNK, axis], axis) for axis in range(3))
            total += x.T @ (y[:, :, None] * z[:, None, :]).reshape(len(x), -1)
        return total.ravel() / len(velocities)

    def of_planes(self, planes: Iterable[Array], velocities: Sequence[Array]) -> Array:
        """The means over an f that is given by its planes of constant vx, and the nodes of its three axes."""
        x, y, z = (self._factors(nodes, axis) for axis, nodes in enumerate(velocities))
        projected, masses = zip(*(((y.T @ plane @ z).ravel(), plane.sum()) for plane in planes), strict=True)
        return (x.T @ np.array(projected)).ravel() / sum(masses)


def noise_groups(particles: int) -> list[Array]:
    """Independent groups of the particles scatter about the whole as the whole does about the truth."""
    return np.array_split(np.random.default_rng(0).permutation(particles), min(_NOISE_GROUPS, particles))


@dataclass(frozen=True)
class Smoothed:
    """A trajectory's means over a lattice, as [frame, Gaussian]."""

    lattice: Lattice
    values: Array
    noise: float  # the fidelity error of a perfect model
    start_noise: float  # the L2 norm that sampling gives the first frame

    def starts_like(self, model: Array) -> bool:
        return is_same_start(model[0], self.values[0], self.start_noise)


def is_same_start(model: Array, md: Array, noise: float = 0.0) -> bool:
    return bool(np.linalg.norm(model - md) <= 0.05 * np.linalg.norm(md) + 3 * noise)


def fidelity_error(model: Array, md: Array) -> float:
    return float(np.linalg.norm((model - model[0]) - (md - md[0])) / np.linalg.norm(md - md[0]))


def smooth(trajectory: Trajectory, frames: Sequence[int]) -> Smoothed:
    first = trajectory.velocities(0)
    temperature = temperature_of(first) or temperature_of(trajectory.velocities(max(frames)))
    if not temperature:
        raise InputError(f"{trajectory.path}: all particles have one velocity, so there is nothing to compare")
    lattice = Lattice(first.mean(axis=0), temperature)
    groups = noise_groups(trajectory.particles)
    by_group = np.array(
        [[lattice.of_particles(v[group]) for group in groups] for v in map(trajectory.velocities, frames)]
    )
    values = np.average(by_group, axis=1, weights=[len(group) for group in groups])
    if not (signal := float(np.linalg.norm(values - values[0]))):
        raise InputError(f"{trajectory.path}: the velocities never change, so there is nothing to compare")
    noise = math.sqrt((by_group - by_group[0]).var(axis=1, ddof=1).sum() / len(groups)) / signal
    return Smoothed(lattice, values, noise, math.sqrt(by_group[0].var(axis=0, ddof=1).sum() / len(groups)))
