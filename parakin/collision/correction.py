"""The correction that keeps the invariants exact for any coefficients, be they from another time or another grid.

It replaces B by B + A (a + lambda c), with c the velocity from the mean in thermal units, and chooses the four
numbers so that the flux carries no momentum and no energy. A is that of the newest convolution.
"""

import numpy as np

from parakin.collision.coefficients import Blend, contract, diffusion, newest_diffusion_line
from parakin.collision.workspace import Share, Workspace, across, along, places
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat, inlined_flat
from parakin.support.lanes import total
from parakin.support.simd import WIDTH, load, splat, store

# What `measure_line` sums: p and c . p; then w A, w A c and w c . A c, which make a symmetric matrix.
CARRIED, SUMS = slice(0, 4), 14
_MATRIX = np.array([[4, 7, 8, 10], [7, 5, 9, 11], [8, 9, 6, 12], [10, 11, 12, 13]])
# A distribution on a node or two makes the matrix singular, along directions in which the correction does nothing.
_RIDGE = 1e-15 * np.eye(4)


@inlined_flat
def measure_line(share: Share, i: int, j: int, c: Array, coefficients: Blend, flux: Array, mobility: Array) -> None:
    """Add a line to the sums, right after `flux_line`. Only vz varies along it, so few need a vector."""
    if len(coefficients.weights) > 1:
        newest_diffusion_line(coefficients, i, j, share.coefficients)
    at, (cx, cy), zero = places(share, i, j)[1], across(c, i, j), splat(0.0)
    px = py = pz = pz_z = xx = yy = zz = xy = xz = yz = xz_z = yz_z = zz_z = zz_zz = zero
    for k in range(0, share.points, WIDTH):
        cz, w, a = along(c, k), load(mobility, at + k), diffusion(share.coefficients, k)
        p = load(flux, 2 * share.volume + at + k)
        px, py, pz, pz_z = px + load(flux, at + k), py + load(flux, share.volume + at + k), pz + p, pz_z + p * cz
        xx, yy, zz, xy, xz, yz = (
            xx + w * a[0],
            yy + w * a[1],
            zz + w * a[2],
            xy + w * a[3],
            xz + w * a[4],
            yz + w * a[5],
        )
        w *= cz
        xz_z, yz_z, zz_z, zz_zz = xz_z + w * a[4], yz_z + w * a[5], zz_z + w * a[2], zz_zz + w * cz * a[2]
    x, y, z = cx * xx + cy * xy + xz_z, cx * xy + cy * yy + yz_z, cx * xz + cy * yz + zz_z
    square = cx * (x + xz_z) + cy * (y + yz_z) + zz_zz
    for n, value in enumerate((px, py, pz, cx * px + cy * py + pz_z, xx, yy, zz, xy, xz, yz, x, y, z, square)):
        share.totals[n] += total(value)


@compiled_flat
def _shift(share: Share, c: Array, coefficients: Blend, amounts: Array, mobility: Array, flux: Array) -> None:
    """p -= w A (a + lambda c)"""
    for i, j in share.visits:
        newest_diffusion_line(coefficients, i, j, share.coefficients)
        at, (cx, cy) = places(share, i, j)[1], across(c, i, j)
        x, y = amounts[0] + amounts[3] * cx, amounts[1] + amounts[3] * cy
        for k in range(0, share.points, WIDTH):
            w, z = load(mobility, at + k), amounts[2] + amounts[3] * along(c, k)
            change = contract(diffusion(share.coefficients, k), w * x, w * y, w * z)
            for axis in range(3):
                to = axis * share.volume + at + k
                store(flux, to, load(flux, to) - change[axis])


def correct(work: Workspace, c: Array, coefficients: Blend, sums: Array, wanted: Array) -> None:
    """Correct the flux in the workspace, given this rank's sums over it, so that it carries what is `wanted`."""
    sums = work.domain.sum(sums)
    matrix = sums[_MATRIX]
    if 0 < (scale := abs(matrix.trace())) < np.inf:
        amounts = np.linalg.solve(matrix / scale + _RIDGE, (sums[CARRIED] - wanted) / scale)
        work.sweep(_shift, c, Blend(coefficients.memories[:1], (1.0,)), amounts, work.mobility, work.flux)
