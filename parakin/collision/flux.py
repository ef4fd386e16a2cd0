"""The flux p = A F - w B from any coefficients, and its divergence. The forms supply F and w, a line at a time."""

from parakin.collision.coefficients import (
    BX,
    BY,
    BZ,
    FX,
    FY,
    FZ,
    Blend,
    W,
    blend_line,
    contract,
    diffusion,
    part_at,
    place,
)
from parakin.collision.workspace import Share, derivative, places
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat, inlined_flat
from parakin.support.lanes import Lanes, size, store_first
from parakin.support.simd import WIDTH, load, splat, store


@inlined_flat
def put_sources(share: Share, k: int, fx: Lanes, fy: Lanes, fz: Lanes, w: Lanes) -> None:
    """Into the scratch lines, where `flux_line` and `copy_sources` look for them."""
    lines, pitch = share.scratch, share.strides[1]
    store(lines, FX * pitch + k, fx)
    store(lines, FY * pitch + k, fy)
    store(lines, FZ * pitch + k, fz)
    store(lines, W * pitch + k, w)


@inlined_flat
def copy_sources(share: Share, i: int, j: int, first: int, count: int, memory: Array) -> None:
    """`count` of a line's sources, from the `first`, into the leading fields of `memory`."""
    for field in range(count):
        for k in range(0, share.points, WIDTH):
            store(memory, place(memory, i, j, field) + k, load(share.scratch, (first + field) * share.strides[1] + k))


@inlined_flat
def flux_line(
    share: Share, i: int, j: int, coefficients: Blend, vectors: Array, mobility: Array, upwind: float
) -> None:
    """vectors[0] = p. If there is a second vector, it gets the diagonal of A, plus `upwind` times |B|."""
    lines, pitch, volume = share.scratch, share.strides[1], share.volume
    line, at = share.coefficients, places(share, i, j)[1]
    blend_line(coefficients, i, j, BX, line)
    for k in range(0, share.points, WIDTH):
        a, w = diffusion(line, k), load(lines, W * pitch + k)
        x, y, z = contract(a, load(lines, FX * pitch + k), load(lines, FY * pitch + k), load(lines, FZ * pitch + k))
        store(vectors, at + k, x - w * part_at(line, BX, k))
        store(vectors, volume + at + k, y - w * part_at(line, BY, k))
        store(vectors, 2 * volume + at + k, z - w * part_at(line, BZ, k))
        store(mobility, at + k, w)
        if len(vectors) > 1:
            for axis in range(3):
                store(vectors, (3 + axis) * volume + at + k, a[axis] + upwind * size(part_at(line, BX + axis, k)))


@inlined_flat
def divergence_at(share: Share, vector: Array, at: int, weights: tuple[float, ...]) -> Lanes:
    value = splat(0.0)
    for axis in range(3):
        value += derivative(vector, axis * share.volume + at, share.strides[axis], weights)
    return value


@compiled_flat
def divergence(share: Share, vector: Array, weights: tuple[float, ...], out: Array) -> None:
    for i, j in share.visits:
        node, at = places(share, i, j)
        for k in range(0, share.points, WIDTH):
            store_first(out, node + k, share.points - k, divergence_at(share, vector, at + k, weights))
