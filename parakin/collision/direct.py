"""The O(N^2) reference: the paper's scheme summed pair by pair, on one rank, for small grids.

It shares no code with the fast path but the kernel's g0, g1 and g2.
"""

import numpy as np

from parakin.kernels.base import Kernel
from parakin.plasma.grid import Grid
from parakin.support.arrays import Array

_CENTRAL = {2: [1 / 2], 4: [2 / 3, -1 / 12], 6: [3 / 4, -3 / 20, 1 / 60], 8: [4 / 5, -1 / 5, 4 / 105, -1 / 280]}


def omega(kernel: Kernel, v: Array, others: Array) -> Array:
    """g0^2 P + g1^2 |Pr|^2 P + (g2^2 - g1^2) P r r^T P, for v paired with each row of `others`."""
    u, r = v - others, v + others
    distance = np.linalg.norm(u, axis=1)
    projector = np.eye(3) - u[:, :, None] * u[:, None, :] / distance[:, None, None] ** 2
    pr = np.einsum("nab,nb->na", projector, r)
    g0, g1, g2 = kernel.squares(distance, np.linalg.norm(v, axis=-1), np.linalg.norm(others, axis=1))
    along_r = pr[:, :, None] * pr[:, None, :]
    return (g0 + g1 * (pr**2).sum(axis=1))[:, None, None] * projector + (g2 - g1)[:, None, None] * along_r


def _derivative(values: Array, axis: int, order: int, spacing: float) -> Array:
    points = len(values)
    matrix = sum(c * (np.eye(points, k=s) - np.eye(points, k=-s)) for s, c in enumerate(_CENTRAL[order], 1))
    return _along(np.divide(matrix, spacing), values, axis)


def _along(matrix: Array, values: Array, axis: int) -> Array:
    return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)


def direct_rate(f: Array, grid: Grid, kernel: Kernel, *, form: str = "log", order: int = 2, floor: float = 0) -> Array:
    """df/dt for a global array f, with no cap on the mobility."""
    h, layers = grid.spacing, order // 2
    interior = np.pad(np.ones((grid.points - order,) * 3), layers)
    w = interior * (np.maximum(f, 0) if form == "log" else f)
    scalar, factor = (np.log(np.maximum(f, 0) + floor), w) if form == "log" else (f, interior)
    field = np.stack([factor * _derivative(scalar, axis, order, h) for axis in range(3)], axis=-1).reshape(-1, 3)

    v = np.stack(np.meshgrid(*[grid.nodes] * 3, indexing="ij"), axis=-1).reshape(-1, 3)
    v -= f.ravel() @ v / f.sum()
    w, flux, diffusion = w.ravel(), np.zeros_like(v), np.zeros_like(v)
    partners = np.flatnonzero(interior)
    for i in range(len(v)):
        j = partners[partners != i]
        pairs = h**3 * omega(kernel, v[i], v[j])
        flux[i] = np.einsum("nab,nb->a", pairs, w[j, None] * field[i] - w[i] * field[j])
        diffusion[i] = np.einsum("naa,n->a", pairs, w[j])

    rate = np.sum([_derivative(flux[:, axis].reshape(f.shape), axis, order, h) for axis in range(3)], axis=0)
    if order > 2:
        m = layers + 1
        difference, starts = np.diff(np.eye(grid.points), m, axis=0), np.arange(grid.points - m)
        for axis in range(3):
            nodal = diffusion[:, axis].reshape(f.shape)
            centred = (nodal.take(starts + m // 2, axis) + nodal.take(starts + (m + 1) // 2, axis)) / 2
            rate -= 3 / (4**m * h**2) * _along(difference.T, np.maximum(centred, 0) * _along(difference, f, axis), axis)
    return rate
