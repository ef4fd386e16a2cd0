"""Particle velocities drawn from a starting state."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from parakin.case.settings import Case
from parakin.case.start import file_kind
from parakin.plasma.distributions import Shape
from parakin.storage.stored_field import open_field
from parakin.storage.trajectory import open_trajectory
from parakin.support.arrays import Array
from parakin.support.errors import InputError

# Cells this fine add less than 1e-3 to the temperature of any built-in shape.
_CELLS = 320


def sample_cells(plane: Callable[[int], Array], axes: Sequence[Array], count: int, rng: np.random.Generator) -> Array:
    """Draw from the density that is constant around each node; plane(i) gives its values at vx = axes[0][i]."""
    vx, vy, vz = axes
    masses = np.array([np.maximum(plane(i), 0).sum() for i in range(len(vx))])
    if not masses.any():
        raise InputError("initial: the start has no positive values to draw particles from")
    drawn = []
    for i, share in enumerate(rng.multinomial(count, masses / masses.sum())):
        if share:
            weights = np.maximum(plane(i), 0).ravel()
            j, k = np.divmod(rng.choice(weights.size, share, p=weights / weights.sum()), len(vz))
            drawn.append(np.column_stack([np.full(share, vx[i]), vy[j], vz[k]]))
    jitter = np.array([nodes[1] - nodes[0] for nodes in axes]) * rng.uniform(-0.5, 0.5, (count, 3))
    return rng.permutation(np.concatenate(drawn)) + jitter


def sample_shape(shape: Shape, count: int, rng: np.random.Generator) -> Array:
    nodes = shape.reach() * ((2 * np.arange(_CELLS) + 1) / _CELLS - 1)
    drawn = sample_cells(lambda i: shape.profile(nodes[i], nodes[:, None], nodes[None, :]), [nodes] * 3, count, rng)
    return drawn * shape.stretch + shape.drift


def sample_start(case: Case, count: int, rng: np.random.Generator) -> Array:
    if isinstance(case.initial, Shape):
        return sample_shape(case.initial, count, rng)
    path = Path(case.initial.file)
    if file_kind(path) == "trajectory":
        velocities = open_trajectory(path).velocities(0)
        return rng.choice(velocities, count, replace=count > len(velocities))
    with open_field(path, None if case.grid.fitting else case.grid.box) as field:
        return sample_cells(field.plane, field.velocities, count, rng)


def impose_wave(case: Case, x: Array, velocities: Array) -> Array:
    """Velocities from `sample_start`, changed by the case's wave at each particle's place."""
    start = case.initial
    if not (case.space and isinstance(start, Shape) and start.wave):
        return velocities
    swing = start.wave.amplitude * np.cos(case.space.wavenumber(start.wave.mode) * x)[:, None]
    if start.wave.of == "temperature":
        return start.drift + (velocities - start.drift) * np.sqrt(1 + swing)
    return velocities + swing * np.eye(3)["xyz".index(start.wave.of[-1])]
