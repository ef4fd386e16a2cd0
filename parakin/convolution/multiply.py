"""The product in Fourier space: drag_p = sum over q of K_pq F_q, and diffusion_p = sum over q of K_pq w_q.

A symmetric tensor is stored as xx, yy, zz, xy, xz, yz. Complex arrays are addressed as flat memory, in reals.
"""

from typing import Any

from parakin.support.arrays import Array
from parakin.support.simd import (
    WIDTH,
    compiled,
    fma,
    inlined,
    load,
    load_doubled,
    load_one,
    prefetch,
    reverse_first,
    splat,
    store,
    times,
)


@compiled
def _combine(tensors: Array, weights: Array, spectra: Array, at: int) -> None:
    """tensors[pair] = sum over k of weights[pair, k] spectra[at][k], for one row of the octant."""
    pairs, profiles = weights.shape
    size = tensors.size // pairs  # six components of a multiple of four: three vectors at a time divide it
    for i in range(0, size, 3 * WIDTH):
        for k in range(profiles):
            for line in range(3):
                prefetch(spectra, at + (profiles + k) * size + i + line * WIDTH)  # the next row
        for pair in range(pairs):
            a = b = c = splat(0.0)
            for k in range(profiles):
                weight, source = load_one(weights, pair * profiles + k), at + k * size + i
                a = fma(weight, load(spectra, source), a)
                b = fma(weight, load(spectra, source + WIDTH), b)
                c = fma(weight, load(spectra, source + 2 * WIDTH), c)
            store(tensors, pair * size + i, a)
            store(tensors, pair * size + i + WIDTH, b)
            store(tensors, pair * size + i + 2 * WIDTH, c)


@inlined
def _stage(near: Array, to: int, sources: Array, at: int, mirrored: bool, sign: Any) -> None:
    value = times(sign, load(sources, at))
    store(near, to * WIDTH, reverse_first(value, value) if mirrored else value)


@inlined
def _put(results: Array, to: int, mirrored: bool, value: Any) -> None:
    store(results, to, reverse_first(value, value) if mirrored else value)


@inlined
def _tensor(tensors: Array, at: int, width: int) -> tuple[Any, ...]:
    xx, yy, zz = load_doubled(tensors, at), load_doubled(tensors, at + width), load_doubled(tensors, at + 2 * width)
    at += 3 * width
    return (
        xx,
        yy,
        zz,
        load_doubled(tensors, at),
        load_doubled(tensors, at + width),
        load_doubled(tensors, at + 2 * width),
    )


@inlined
def _octant(i: int, line: int) -> tuple[bool, int, Any]:
    """For the vector at place i of a line: is its kx negative, its least |kx|, and the sign of kx."""
    mirrored = 2 * i >= line
    return mirrored, (line - i) // 2 - 3 if mirrored else i // 2, splat(-1.0 if mirrored else 1.0)


@compiled
def _drag(results: Array, sources: Array, j: int, sign: float, tensors: Array, pair_of: Array, near: Array) -> None:
    rank, line, width, sy, one = len(pair_of), 2 * sources.shape[2], tensors.shape[2], splat(sign), splat(1.0)
    inputs, outputs = sources.shape[1] // rank, results.shape[1] // rank
    for i in range(0, line, WIDTH):
        mirrored, kx, sx = _octant(i, line)
        for q in range(rank):
            at = (j * rank + q) * inputs * line + i
            _stage(near, 3 * q, sources, at, mirrored, sx)
            _stage(near, 3 * q + 1, sources, at + line, mirrored, sy)
            _stage(near, 3 * q + 2, sources, at + 2 * line, mirrored, one)
        for p in range(rank):
            bx = by = bz = splat(0.0)
            for q in range(rank):
                xx, yy, zz, xy, xz, yz = _tensor(tensors, pair_of[p, q] * 6 * width + kx, width)
                fx, fy, fz = load(near, 3 * q * WIDTH), load(near, (3 * q + 1) * WIDTH), load(near, (3 * q + 2) * WIDTH)
                bx = fma(xx, fx, fma(xy, fy, fma(xz, fz, bx)))
                by = fma(xy, fx, fma(yy, fy, fma(yz, fz, by)))
                bz = fma(xz, fx, fma(yz, fy, fma(zz, fz, bz)))
            to = (j * rank + p) * outputs * line + i
            _put(results, to, mirrored, times(sx, bx))
            _put(results, to + line, mirrored, times(sy, by))
            _put(results, to + 2 * line, mirrored, bz)


@compiled
def _diffusion(
    results: Array, sources: Array, j: int, sign: float, tensors: Array, pair_of: Array, near: Array
) -> None:
    rank, line, width, sy = len(pair_of), 2 * sources.shape[2], tensors.shape[2], splat(sign)
    inputs, outputs = sources.shape[1] // rank, results.shape[1] // rank
    for i in range(0, line, WIDTH):
        mirrored, kx, sx = _octant(i, line)
        for q in range(rank):
            _stage(near, q, sources, ((j * rank + q + 1) * inputs - 1) * line + i, mirrored, splat(1.0))
        for p in range(rank):
            axx = ayy = azz = axy = axz = ayz = splat(0.0)
            for q in range(rank):
                xx, yy, zz, xy, xz, yz = _tensor(tensors, pair_of[p, q] * 6 * width + kx, width)
                w = load(near, q * WIDTH)
                axx, ayy, azz = fma(xx, w, axx), fma(yy, w, ayy), fma(zz, w, azz)
                axy, axz, ayz = fma(xy, w, axy), fma(xz, w, axz), fma(yz, w, ayz)
            to = ((j * rank + p + 1) * outputs - 6) * line + i
            _put(results, to, mirrored, axx)
            _put(results, to + line, mirrored, ayy)
            _put(results, to + 2 * line, mirrored, azz)
            _put(results, to + 3 * line, mirrored, times(sx, times(sy, axy)))
            _put(results, to + 4 * line, mirrored, times(sx, axz))
            _put(results, to + 5 * line, mirrored, times(sy, ayz))


@compiled
def multiply(
    results: Array,
    sources: Array,
    spectra: Array,
    rows: Array,
    signs: Array,
    weights: Array,
    pair_of: Array,
    tensors: Array,
    near: Array,
) -> None:
    """Multiply a block [column, (p, field), kx] of one plane. The fields of each p are F, or w, or both.

    Column j uses row rows[j] of the plane's spectra, and has a ky of sign signs[j]. Frequencies outside
    the stored octant are mirrored into it; that flips the vector components along the mirrored axes.

    Lines lie a power of two apart and evict each other from the cache. So drag and diffusion take separate
    passes, and what a sum reuses is first copied to the scratch `near`.
    """
    for j in range(len(rows)):
        if j == 0 or rows[j] != rows[j - 1]:
            _combine(tensors, weights, spectra, rows[j] * (spectra.size // len(spectra)))
        if sources.shape[1] != len(pair_of):
            _drag(results, sources, j, signs[j], tensors, pair_of, near)
        if sources.shape[1] != 3 * len(pair_of):
            _diffusion(results, sources, j, signs[j], tensors, pair_of, near)
