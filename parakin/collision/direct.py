"""The O(N^2) reference: each scheme summed pair by pair, on one rank, for small grids.

It shares no code with the fast path but the kernel's g0, g1 and g2.
"""

from collections.abc import Sequence

import numpy as np

from parakin.collision.scheme import Discretisation
from parakin.kernels.base import Kernel
from parakin.plasma.box import Box
from parakin.support.arrays import Array

_CENTRAL = {2: [1 / 2], 4: [2 / 3, -1 / 12], 6: [3 / 4, -3 / 20, 1 / 60], 8: [4 / 5, -1 / 5, 4 / 105, -1 / 280]}


def omega(kernel: Kernel, v: Array, others: Array) -> Array:
    """g0^2 P + g1^2 |Pr|^2 P + (g2^2 - g1^2) P r r^T P, for v paired with each row of `others`."""
    u = v - others
    r = v + others
    distance = np.linalg.norm(u, axis=1)
    projector = np.eye(3) - u[:, :, None] * u[:, None, :] / distance[:, None, None] ** 2
    pr = np.einsum("nab,nb->na", projector, r)
    g0, g1, g2 = kernel.squares(distance, np.linalg.norm(v, axis=-1), np.linalg.norm(others, axis=1))
    along_r = pr[:, :, None] * pr[:, None, :]
    return (g0 + g1 * (pr**2).sum(axis=1))[:, None, None] * projector + (g2 - g1)[:, None, None] * along_r


def _derivative(values: Array, axis: int, order: int, spacing: float) -> Array:
    points = values.shape[axis]
    matrix = sum(c * (np.eye(points, k=s) - np.eye(points, k=-s)) for s, c in enumerate(_CENTRAL[order], 1))
    return _along(np.divide(matrix, spacing), values, axis)


def _along(matrix: Array, values: Array, axis: int) -> Array:
    return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)


def _capped(f: Array, floor: float, cap: float) -> Array:
    """The log form's mobility under its cap."""
    padded = np.pad(abs(f), 1)
    neighbours = [np.roll(padded, shift, axis)[1:-1, 1:-1, 1:-1] for axis in range(3) for shift in (1, -1)]
    limit = np.maximum(cap * (np.min(neighbours, axis=0) + floor), f**2 / (1e-4 * f.max()))
    return np.minimum(np.maximum(f, 0), limit)


def _maxwellian(f: Array, v: Array) -> tuple[Array, Array]:
    """exp(a + b . v + c |v|^2) with the invariants of f, and the gradient of its logarithm."""
    basis = np.column_stack([np.ones(len(v)), v, (v**2).sum(axis=1)])
    c = np.array([np.log(f.mean()), 0, 0, 0, 0])
    for _ in range(100):
        values = np.exp(basis @ c)
        change = np.linalg.solve(basis.T @ (values[:, None] * basis), basis.T @ (f.ravel() - values))
        c += change / max(1, (basis @ change).max())
    return np.exp(basis @ c).reshape(f.shape), c[1:4] + 2 * c[4] * v


def _window(c: Array, order: int) -> Array:
    """The gradient form's weights of an axis's nodes, which lie `c` thermal speeds from the mean."""
    weights = np.ones(len(c))
    if len(c) % 2 == 0 and len(c) - order > 3:
        offset = -c.mean() / (c[1] - c[0])
        end, inner = (0, order // 2) if offset > 0 else (-1, -1 - order // 2)
        weights[end] -= np.sin(np.pi * min(abs(offset), 0.5)) ** 2 / (1 + (np.exp(-(c[inner] ** 2) / 2) / 5e-4) ** 4)
    return weights


def _hops(g: Array, maxwellian: Array, interiors: Sequence[Array], rate: float) -> Array:
    """The gradient form's rate from the hops in the outer layers."""
    change = np.zeros_like(g)
    for axis in range(3):
        out, values, m = (np.moveaxis(x, axis, 0) for x in (change, g, maxwellian))
        for i in range(g.shape[axis] - 1):
            outside = 1 - interiors[axis][i] * interiors[axis][i + 1]
            flow = outside * rate * np.minimum(m[i], m[i + 1]) * (values[i] / m[i] - values[i + 1] / m[i + 1])
            out[i] -= flow
            out[i + 1] += flow
    return change


def _damping(g: Array, diffusion: Array, windows: Sequence[Array], m: int, h: float) -> Array:
    """The gradient form's rate from the damping of the m-th differences."""
    change = np.zeros_like(g)
    for axis, count in enumerate(g.shape):
        difference = np.diff(np.eye(count), m, axis=0)
        starts = np.arange(count - m)
        nodal = diffusion[:, axis, axis].reshape(g.shape)
        centred = (nodal.take(starts + m // 2, axis) + nodal.take(starts + (m + 1) // 2, axis)) / 2
        weighted = difference.T * windows[axis][starts] * windows[axis][starts + m]
        change -= 3 / (4**m * h**2) * _along(weighted, np.maximum(centred, 0) * _along(difference, g, axis), axis)
    return change


def direct_rate(
    f: Array,
    box: Box,
    kernel: Kernel,
    scheme: Discretisation = Discretisation(),  # noqa: B008
    *,
    shells: Sequence[float] = (),
    collision_rate: float = 0.0,
) -> Array:
    """df/dt of a global array. `shells` are factors on the nearest pairs; `collision_rate` sets the edge's hops."""
    (h,) = set(box.spacings)
    order = scheme.order
    floor = scheme.floor * f.max()
    v = np.stack(np.meshgrid(*(axis.nodes for axis in box.axes), indexing="ij"), axis=-1).reshape(-1, 3)
    mean = f.ravel() @ v / f.sum()
    v -= mean
    temperature = f.ravel() @ (v**2).mean(axis=1) / f.sum()
    windows = [np.ones(count) for count in box.shape]
    if scheme.form == "gradient":
        windows = [
            _window((axis.nodes - flow) / np.sqrt(temperature), order)
            for axis, flow in zip(box.axes, mean, strict=True)
        ]
    interiors = [np.pad(window[:-order] * window[order:], order // 2) for window in windows]
    interior = np.einsum("i,j,k->ijk", *interiors)

    def gradient(values: Array) -> Array:
        return np.stack([_derivative(values, axis, order, h) for axis in range(3)], axis=-1).reshape(-1, 3)

    def divergence(vector: Array) -> Array:
        return np.sum([_derivative(vector[:, axis].reshape(f.shape), axis, order, h) for axis in range(3)], axis=0)

    if scheme.form == "log":
        w = (interior * (_capped(f, floor, scheme.cap) if scheme.cap else np.maximum(f, 0))).ravel()
        field = w[:, None] * gradient(np.log(np.maximum(f, 0) + floor))
    else:
        w = (interior * f).ravel()
        maxwellian, slope = _maxwellian(f, v)
        field = interior.reshape(-1, 1) * (gradient(f - maxwellian) + maxwellian.reshape(-1, 1) * slope)

    flux = np.zeros_like(v)
    diffusion = np.zeros((len(v), 3, 3))
    partners = np.flatnonzero(interior)
    factors = np.concatenate([[0], shells, np.ones(3 * max(box.shape) ** 2)])
    for i in range(len(v)):
        j = partners[partners != i]
        pairs = h**3 * omega(kernel, v[i], v[j])
        pairs *= factors[np.rint(((v[i] - v[j]) ** 2).sum(axis=1) / h**2).astype(int), None, None]
        flux[i] = np.einsum("nab,nb->a", pairs, w[j, None] * field[i] - w[i] * field[j])
        diffusion[i] = np.einsum("nab,n->ab", pairs, w[j])
    rate = divergence(flux)
    if scheme.form == "log":
        return rate

    hop_rate = collision_rate * temperature / (2 * h**2)
    rate += _hops(f - maxwellian, maxwellian, interiors, hop_rate)
    rate += _damping(f - maxwellian, diffusion, windows, max(3, order // 2 + 1), h)
    # The correction: take away the mix of four drags that leaves no momentum and no energy.
    shifts = (*(np.broadcast_to(unit, v.shape) for unit in np.eye(3)), v)
    drags = np.array([divergence(np.einsum("n,nab,nb->na", w, diffusion, shift)).ravel() for shift in shifts])
    kept = np.array([*v.T, (v**2).sum(axis=1)])
    return rate - (np.linalg.solve(kept @ drags.T, kept @ rate.ravel()) @ drags).reshape(f.shape)
