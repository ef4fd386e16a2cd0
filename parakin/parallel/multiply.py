"""The product in Fourier space: drag_p = sum over q of K_pq F_q, and diffusion_p = sum over q of K_pq w_q.

A symmetric tensor is stored as xx, yy, zz, xy, xz, yz. Complex arrays are addressed as flat memory, in reals.
"""

from typing import Any

from parakin.grid import Array
from parakin.parallel.simd import (
    WIDTH,
    compiled,
    fma,
    load,
    load_doubled,
    load_one,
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


@compiled
def _put(results: Array, to: int, line: int, mirrored: bool, a: Any, b: Any, c: Any) -> None:
    if mirrored:
        a, b, c = reverse_first(a, a), reverse_first(b, b), reverse_first(c, c)
    store(results, to, a)
    store(results, to + line, b)
    store(results, to + 2 * line, c)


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
    """Multiply a block [column, (p, field), kx] of one plane. With three fields for each p, find the drag alone.

    Column j uses row rows[j] of the plane's spectra, and has a ky of sign signs[j]. Frequencies outside
    the stored octant are mirrored into it; that flips the vector components along the mirrored axes.
    `tensors` and `near` are scratch.
    """
    rank, line = len(pair_of), 2 * sources.shape[2]
    inputs, outputs = sources.shape[1] // rank, results.shape[1] // rank
    width = spectra.shape[3]
    for j in range(len(rows)):
        if j == 0 or rows[j] != rows[j - 1]:
            _combine(tensors, weights, spectra, rows[j] * spectra.size // len(spectra))
        sy = splat(signs[j])
        for i in range(0, line, WIDTH):
            mirrored = 2 * i >= line
            kx = (line - i) // 2 - 3 if mirrored else i // 2
            sx = splat(-1.0 if mirrored else 1.0)
            # Lines lie a power of two apart and would evict each other, so copy what the sum reuses.
            for n in range(rank * inputs):
                value = load(sources, (j * rank * inputs + n) * line + i)
                store(near, n * WIDTH, reverse_first(value, value) if mirrored else value)
            for p in range(rank):
                bx = by = bz = axx = ayy = azz = axy = axz = ayz = splat(0.0)
                for q in range(rank):
                    at, n = pair_of[p, q] * 6 * width + kx, q * inputs * WIDTH
                    kxx, kyy = load_doubled(tensors, at), load_doubled(tensors, at + width)
                    kzz, kxy = load_doubled(tensors, at + 2 * width), load_doubled(tensors, at + 3 * width)
                    kxz, kyz = load_doubled(tensors, at + 4 * width), load_doubled(tensors, at + 5 * width)
                    fx, fy, fz = times(sx, load(near, n)), times(sy, load(near, n + WIDTH)), load(near, n + 2 * WIDTH)
                    bx = fma(kxx, fx, fma(kxy, fy, fma(kxz, fz, bx)))
                    by = fma(kxy, fx, fma(kyy, fy, fma(kyz, fz, by)))
                    bz = fma(kxz, fx, fma(kyz, fy, fma(kzz, fz, bz)))
                    if inputs > 3:
                        w = load(near, n + 3 * WIDTH)
                        axx, ayy, azz = fma(kxx, w, axx), fma(kyy, w, ayy), fma(kzz, w, azz)
                        axy, axz, ayz = fma(kxy, w, axy), fma(kxz, w, axz), fma(kyz, w, ayz)
                to = (j * rank + p) * outputs * line + i
                _put(results, to, line, mirrored, times(sx, bx), times(sy, by), bz)
                if inputs > 3:
                    _put(results, to + 3 * line, line, mirrored, axx, ayy, azz)
                    _put(
                        results,
                        to + 6 * line,
                        line,
                        mirrored,
                        times(sx, times(sy, axy)),
                        times(sx, axz),
                        times(sy, ayz),
                    )
