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
    contract,
    diffusion,
    part_at,
    place,
)
from parakin.collision.workspace import (
    ByAxis,
    Differences,
    ThreadBlock,
    derivative,
    fetch_next_line,
    line_starts,
    span_of,
    take_coefficients,
    vectors_of,
)
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat, inlined_flat
from parakin.support.lanes import Lanes, size, store_first
from parakin.support.simd import WIDTH, load, splat, store


@inlined_flat
def put_sources(block: ThreadBlock, k: int, fx: Lanes, fy: Lanes, fz: Lanes, w: Lanes) -> None:
    """Put F and w into the scratch lines, where `flux_line` and `copy_sources` look for them."""
    lines = block.scratch
    pitch = block.strides[1]
    store(lines, FX * pitch + k, fx)
    store(lines, FY * pitch + k, fy)
    store(lines, FZ * pitch + k, fz)
    store(lines, W * pitch + k, w)


@inlined_flat
def copy_sources(block: ThreadBlock, i: int, j: int, first: int, count: int, memory: Array) -> None:
    """Copy `count` of a line's sources, from the `first`, into the leading fields of `memory`."""
    span = span_of(block, i, j)
    for field in range(count):
        for k in range(0, block.nz, WIDTH):
            is_found = span.low <= k < span.high
            value = load(block.scratch, (first + field) * block.strides[1] + k) if is_found else splat(0.0)
            store(memory, place(memory, i, j, field) + k, value)


@inlined_flat
def flux_line(
    block: ThreadBlock, i: int, j: int, coefficients: Blend, vectors: Array, mobility: Array, upwind: ByAxis
) -> None:
    """Write p to vectors[0], and w to `mobility`, on the line (i, j), from the sources in the scratch lines.

    If there is a second vector, it gets the diagonal of A, plus `upwind` times |B|, for the damping.
    """
    sources = block.scratch
    pitch = block.strides[1]
    field_size = block.field_size
    line = block.coefficients
    _, at = line_starts(block, i, j)
    for k in vectors_of(block, coefficients, i, j, BX):
        fetch_next_line(block, vectors, mobility, at + k)
        take_coefficients(block, coefficients, i, j, k, BX)
        a = diffusion(line, k)
        w = load(sources, W * pitch + k)
        fx = load(sources, FX * pitch + k)
        fy = load(sources, FY * pitch + k)
        fz = load(sources, FZ * pitch + k)
        x, y, z = contract(a, fx, fy, fz)
        store(vectors, at + k, x - w * part_at(line, BX, k))
        store(vectors, field_size + at + k, y - w * part_at(line, BY, k))
        store(vectors, 2 * field_size + at + k, z - w * part_at(line, BZ, k))
        store(mobility, at + k, w)
        if len(vectors) > 1:
            for axis in range(3):
                diagonal = a[axis] + upwind[axis] * size(part_at(line, BX + axis, k))
                store(vectors, (3 + axis) * field_size + at + k, diagonal)


@inlined_flat
def divergence_at(block: ThreadBlock, vector: Array, at: int, weights: Differences) -> Lanes:
    """D . vector, at a place of the ghosted fields."""
    value = splat(0.0)
    for axis in range(3):
        value += derivative(vector, axis * block.field_size + at, block.strides[axis], weights[axis])
    return value


@compiled_flat
def divergence(block: ThreadBlock, vector: Array, weights: Differences, out: Array) -> None:
    """out = D . vector"""
    for i, j in block.lines:
        node, at = line_starts(block, i, j)
        for k in range(0, block.nz, WIDTH):
            store_first(out, node + k, block.nz - k, divergence_at(block, vector, at + k, weights))
