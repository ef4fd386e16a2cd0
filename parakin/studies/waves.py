"""The amplitude of a wave, defined alike for particles and for a distribution on a line of cells.

It is twice the mean over all particles of (q - mean q) cos kx. For a wave in a drift, q is that component of the
velocity. For one in the temperature it is |v - mean v|^2 / 3.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from parakin.md.fidelity import Lattice, noise_groups
from parakin.plasma.space import Space, Wave
from parakin.storage.trajectory import Trajectory, temperature_of
from parakin.support.arrays import Array


def of_particles(trajectory: Trajectory, frames: Sequence[int], space: Space, wave: Wave) -> tuple[Array, float]:
    """The amplitude in each frame, and the r.m.s. of its sampling noise."""
    groups = noise_groups(trajectory.particles)
    by_group = []
    for frame in frames:
        v = trajectory.velocities(frame)
        v -= v.mean(axis=0)
        q = (v**2).mean(axis=1) if wave.of == "temperature" else v[:, "xyz".index(wave.of[-1])]
        shares = 2 * (q - q.mean()) * np.cos(space.wavenumber(wave.mode) * trajectory.positions(frame))
        by_group.append([shares[group].mean() for group in groups])
    noise = np.sqrt(np.var(by_group, axis=1, ddof=1).mean() / len(groups))
    return np.average(by_group, axis=1, weights=[len(group) for group in groups]), float(noise)


def of_cells(cells: Iterable[Array], nodes: Array, space: Space, wave: Wave) -> float:
    # As [cell, axis, node].
    marginals = np.array([[f.sum(axis=others) for others in ((1, 2), (0, 2), (0, 1))] for f in cells])
    marginals /= marginals[:, 0].sum()
    c = nodes - (marginals @ nodes).sum(axis=0)[:, None]
    if wave.of == "temperature":
        q = (marginals * c**2).sum(axis=(1, 2)) / 3
    else:
        q = (marginals * c).sum(axis=2)[:, "xyz".index(wave.of[-1])]
    excess = q - q.sum() * marginals[:, 0].sum(axis=1)
    return float(2 * excess @ np.cos(space.wavenumber(wave.mode) * space.positions))


def same_plasma(velocities: Array, cells: Iterable[Array], nodes: Array, space: Space) -> bool:
    """Have the cells, all together, the particles' density of 1 and their distribution?"""
    f = sum(cells, np.zeros(())) / space.cells
    # Grids in space are coarse, so the Gaussians are twice as wide as those of the fidelity error.
    lattice = Lattice(velocities.mean(axis=0), 4 * temperature_of(velocities))
    seen = lattice.of_particles(velocities)
    gap = np.linalg.norm(lattice.of_planes(f, [nodes] * 3) * f.sum() * (nodes[1] - nodes[0]) ** 3 - seen)
    return bool(gap <= (0.04 + 5 / np.sqrt(len(velocities))) * np.linalg.norm(seen))
