"""Finite differences on a rank's block. A `ghosted` field has equal halo layers on every side."""

import math

import numpy as np

from parakin.support.arrays import Array
from parakin.support.simd import compiled


def central_weights(order: int) -> Array:
    """c[s - 1] in h f' = sum over s of c (f[i + s] - f[i - s])."""
    r = order // 2
    return np.array([(-1) ** (s + 1) * math.comb(2 * r, r + s) / (s * math.comb(2 * r, r)) for s in range(1, r + 1)])


def difference_weights(m: int) -> Array:
    """The forward difference, m times."""
    return np.array([(-1.0) ** (m - s) * math.comb(m, s) for s in range(m + 1)])


@compiled
def _line(ghosted: Array, width: int, i: int, j: int, axis: int, shift: int) -> Array:
    """The vz line at (i, j), moved by `shift` nodes along an axis."""
    k = width + shift * (axis == 2)
    return ghosted[
        width + i + shift * (axis == 0), width + j + shift * (axis == 1), k : k + ghosted.shape[2] - 2 * width
    ]


@compiled
def _add_derivative(out: Array, ghosted: Array, width: int, i: int, j: int, axis: int, weights: Array) -> None:
    for s in range(len(weights)):
        ahead, behind = _line(ghosted, width, i, j, axis, s + 1), _line(ghosted, width, i, j, axis, -s - 1)
        weight = weights[s]
        for k in range(out.size):
            out[k] += weight * (ahead[k] - behind[k])


@compiled
def weighted_gradient(out: Array, ghosted: Array, factor: Array, weights: Array) -> None:
    """out = factor * D ghosted"""
    width = (ghosted.shape[2] - out.shape[3]) // 2
    for i in range(out.shape[1]):
        for j in range(out.shape[2]):
            scale = factor[i, j]
            for axis in range(3):
                line = out[axis, i, j]
                line[:] = 0.0
                _add_derivative(line, ghosted, width, i, j, axis, weights)
                for k in range(line.size):
                    line[k] *= scale[k]


@compiled
def divergence(out: Array, ghosted: Array, weights: Array) -> None:
    width = (ghosted.shape[3] - out.shape[2]) // 2
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = 0.0
            for axis in range(3):
                _add_derivative(out[i, j], ghosted[axis], width, i, j, axis, weights)


@compiled
def flux(ghosted: Array, sources: Array, coefficients: Array) -> None:
    """A F - w B"""
    width = (ghosted.shape[3] - sources.shape[3]) // 2
    for i in range(sources.shape[1]):
        for j in range(sources.shape[2]):
            fx, fy, fz, w = sources[0, i, j], sources[1, i, j], sources[2, i, j], sources[3, i, j]
            for axis, (x, y, z) in enumerate(((3, 6, 7), (6, 4, 8), (7, 8, 5))):
                ax, ay, az = coefficients[x, i, j], coefficients[y, i, j], coefficients[z, i, j]
                out, drag = _line(ghosted[axis], width, i, j, 0, 0), coefficients[axis, i, j]
                for k in range(out.size):
                    out[k] = ax[k] * fx[k] + ay[k] * fy[k] + az[k] * fz[k] - w[k] * drag[k]


@compiled
def capped_mobility(w: Array, ghosted: Array, floor: float, cap: float, exempt: float) -> None:
    """max(f, 0), but at most cap * (the smallest neighbour + floor) unless f^2 / exempt allows more."""
    width = (ghosted.shape[2] - w.shape[2]) // 2
    for i in range(w.shape[0]):
        for j in range(w.shape[1]):
            out, f = w[i, j], _line(ghosted, width, i, j, 0, 0)
            out[:] = np.inf
            for axis in range(3):
                ahead, behind = _line(ghosted, width, i, j, axis, 1), _line(ghosted, width, i, j, axis, -1)
                for k in range(out.size):
                    out[k] = min(out[k], abs(ahead[k]), abs(behind[k]))
            for k in range(out.size):
                out[k] = min(max(f[k], 0.0), max(cap * (out[k] + floor), f[k] * f[k] / exempt))


@compiled
def neighbour_sum(out: Array, ghosted: Array) -> None:
    """The sum over axes of ghosted[axis] at the two neighbours along that axis."""
    width = (ghosted.shape[3] - out.shape[2]) // 2
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            line = out[i, j]
            line[:] = 0.0
            for axis in range(3):
                ahead, behind = _line(ghosted[axis], width, i, j, axis, 1), _line(ghosted[axis], width, i, j, axis, -1)
                for k in range(line.size):
                    line[k] += ahead[k] + behind[k]


@compiled
def row_sums(ghosted: Array, coefficients: Array, factor: Array) -> None:
    """ghosted[a] = factor * the sum over b of |A_ab|: a diagonal tensor that is at least A."""
    width = (ghosted.shape[3] - factor.shape[2]) // 2
    for i in range(factor.shape[0]):
        for j in range(factor.shape[1]):
            for axis, (x, y, z) in enumerate(((3, 6, 7), (6, 4, 8), (7, 8, 5))):
                ax, ay, az = coefficients[x, i, j], coefficients[y, i, j], coefficients[z, i, j]
                out, scale = _line(ghosted[axis], width, i, j, 0, 0), factor[i, j]
                for k in range(out.size):
                    out[k] = scale[k] * (abs(ax[k]) + abs(ay[k]) + abs(az[k]))


@compiled
def damp(out: Array, f: Array, diffusion: Array, axis: int, start: int, weights: Array, scratch: Array) -> None:
    """out -= Delta^T max(A, 0) Delta f along an axis, over the differences that lie wholly in the box.

    f, the diffusion A and scratch are ghosted; `start` is the block's first index on that axis.
    Scratch holds each difference at its first node.
    """
    m, width, points = len(weights) - 1, (f.shape[2] - out.shape[2]) // 2, out.shape[2]
    for i in range(-m * (axis == 0), out.shape[0]):
        for j in range(-m * (axis == 1), out.shape[1]):
            line = _line(scratch, width, i, j, 0, 0)
            line[:] = 0.0
            if axis < 2 and not 0 <= start + (j if axis else i) < points - m:
                continue
            for s in range(m + 1):
                values, weight = _line(f, width, i, j, axis, s), weights[s]
                for k in range(points):
                    line[k] += weight * values[k]
            low, high = _line(diffusion, width, i, j, axis, m // 2), _line(diffusion, width, i, j, axis, (m + 1) // 2)
            for k in range(points):
                line[k] *= max(0.5 * (low[k] + high[k]), 0.0)
            if axis == 2:
                line[points - m :] = 0.0
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            line = out[i, j]
            for s in range(m + 1):
                values, weight = _line(scratch, width, i, j, axis, -s), weights[s]
                for k in range(points):
                    line[k] -= weight * values[k]
