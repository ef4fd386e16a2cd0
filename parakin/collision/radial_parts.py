"""The diffusion along the velocity from the mean, and across it."""

from parakin.collision.coefficients import AXX, Blend, contract, diffusion
from parakin.collision.workspace import ThreadBlock, at_xy, at_z, line_starts, take_coefficients, vectors_of
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat
from parakin.support.lanes import larger, load_first, store_first
from parakin.support.simd import WIDTH, splat

_OFF_CENTRE = 1e-6  # in thermal speeds; it gives the centre itself a direction


@compiled_flat
def along_and_across(
    block: ThreadBlock, coefficients: Blend, c: Array, weight: Array, along: Array, across: Array
) -> None:
    """Write each of the two, times the weight, to a plain field. Neither is negative."""
    for i, j in block.lines:
        node, _ = line_starts(block, i, j)
        for k in range(0, block.nz, WIDTH):
            store_first(along, node + k, block.nz - k, splat(0.0))
            store_first(across, node + k, block.nz - k, splat(0.0))
        cx, cy = at_xy(c, i, j)
        for k in vectors_of(block, coefficients, i, j, AXX):
            take_coefficients(block, coefficients, i, j, k, AXX)
            a = diffusion(block.coefficients, k)
            cz = at_z(c, k) + _OFF_CENTRE
            x, y, z = contract(a, splat(cx), splat(cy), cz)
            radial = (cx * x + cy * y + cz * z) / (cz * cz + (cx * cx + cy * cy))
            w = load_first(weight, node + k, block.nz - k)
            store_first(along, node + k, block.nz - k, w * larger(radial, 0.0))
            store_first(across, node + k, block.nz - k, w * larger(0.5 * (a[0] + a[1] + a[2] - radial), 0.0))
