"""The correction that keeps the invariants exact for any coefficients, be they from another time or another grid.

It replaces B by B + A (a + lambda c), with c the velocity from the mean in thermal units, and chooses the four
numbers so that the flux carries no momentum and no energy. A is that of the newest convolution; or from a coarse
lattice, the blend itself.
"""

import numpy as np
from scipy.linalg import lapack

from parakin.collision.coefficients import AXX, Blend, blend_of_one, contract, diffusion, newest_diffusion_line
from parakin.collision.workspace import (
    ThreadBlock,
    Workspace,
    at_xy,
    at_z,
    fetch_next_line,
    line_starts,
    span_of,
    take_coefficients,
    vectors_of,
)
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat, inlined_flat
from parakin.support.lanes import total
from parakin.support.simd import WIDTH, load, splat, store

# What `measure_line` sums: p and c . p; then w A, w A c and w c . A c, which make a symmetric matrix.
SUMS = 14
CARRIED = slice(0, 4)
_MATRIX = np.array([[4, 7, 8, 10], [7, 5, 9, 11], [8, 9, 6, 12], [10, 11, 12, 13]])
_DIAGONAL = _MATRIX.diagonal()
# A distribution on a node or two makes the matrix singular, along directions in which the correction does nothing.
_RIDGE = 1e-15 * np.eye(4)


@inlined_flat
def measure_line(
    block: ThreadBlock, i: int, j: int, c: Array, coefficients: Blend, flux: Array, mobility: Array
) -> None:
    """Add a line to the sums, right after `flux_line`. Only vz varies along it, so few need a vector."""
    span = span_of(block, i, j)
    if span.low >= span.high:
        return
    if coefficients.has_older:
        newest_diffusion_line(coefficients, i, j, span, block.coefficients)
    _, at = line_starts(block, i, j)
    cx, cy = at_xy(c, i, j)

    # The sums along the line of p and of w A. Each suffix _z is one more factor cz.
    px = py = pz = pz_z = splat(0.0)
    xx = yy = zz = xy = xz = yz = xz_z = yz_z = zz_z = zz_zz = splat(0.0)
    for k in range(span.low, span.high, WIDTH):
        cz = at_z(c, k)
        flux_z = load(flux, 2 * block.field_size + at + k)
        px += load(flux, at + k)
        py += load(flux, block.field_size + at + k)
        pz += flux_z
        pz_z += flux_z * cz

        w = load(mobility, at + k)
        axx, ayy, azz, axy, axz, ayz = diffusion(block.coefficients, k)
        xx += w * axx
        yy += w * ayy
        zz += w * azz
        xy += w * axy
        xz += w * axz
        yz += w * ayz
        w_z = w * cz
        xz_z += w_z * axz
        yz_z += w_z * ayz
        zz_z += w_z * azz
        zz_zz += w_z * cz * azz

    c_dot_p = cx * px + cy * py + pz_z
    x = cx * xx + cy * xy + xz_z  # w A c
    y = cx * xy + cy * yy + yz_z
    z = cx * xz + cy * yz + zz_z
    c_a_c = cx * (x + xz_z) + cy * (y + yz_z) + zz_zz
    for n, value in enumerate((px, py, pz, c_dot_p, xx, yy, zz, xy, xz, yz, x, y, z, c_a_c)):
        block.totals[n] += total(value)


@compiled_flat
def _subtract_drag(
    block: ThreadBlock, c: Array, coefficients: Blend, amounts: Array, mobility: Array, flux: Array
) -> None:
    """p -= w A (a + lambda c), where `amounts` holds a and then lambda."""
    for i, j in block.lines:
        _, at = line_starts(block, i, j)
        cx, cy = at_xy(c, i, j)
        x = amounts[0] + amounts[3] * cx
        y = amounts[1] + amounts[3] * cy
        for k in vectors_of(block, coefficients, i, j, AXX):
            fetch_next_line(block, flux, mobility, at + k)
            take_coefficients(block, coefficients, i, j, k, AXX)
            z = amounts[2] + amounts[3] * at_z(c, k)
            w = load(mobility, at + k)
            change = contract(diffusion(block.coefficients, k), w * x, w * y, w * z)
            for axis in range(3):
                to = axis * block.field_size + at + k
                store(flux, to, load(flux, to) - change[axis])


def correct(work: Workspace, c: Array, coefficients: Blend, sums: Array, wanted: Array) -> None:
    """Correct the flux in the workspace, given this rank's sums over it, so that it carries what is `wanted`."""
    sums = work.domain.sum(sums)
    scale = abs(sum(sums[_DIAGONAL].tolist()))
    if 0 < scale < np.inf:
        sums /= scale
        # LAPACK's own routine takes a tenth of the time of numpy's wrapper, which matters for small cells.
        _, _, amounts, _ = lapack.dgesv(sums[_MATRIX] + _RIDGE, sums[CARRIED] - wanted / scale)
        newest = blend_of_one(coefficients.memories[0], coefficients.slope, coefficients.ratio)
        work.sweep(_subtract_drag, c, newest, amounts, work.mobility, work.flux)
