"""The copies between one-dimensional transforms: pad, crop and transpose, in pieces that fit in cache.

Arrays are addressed as flat memory, in elements.
"""

import numpy as np

from parakin.support.arrays import Array
from parakin.support.simd import (
    compiled,
    conjugate,
    evens,
    fma,
    inlined,
    load,
    move_complex,
    odds,
    prefetch,
    reverse_first,
    splat,
    store,
    swap_parts,
    times,
)

_TILE = 4  # complex numbers in a cache line


@compiled
def pad_lines(pairs: Array, source: Array, weight: Array, first: int, count: int) -> None:
    """Put weight * source, for the vz lines from `first`, into the real and imaginary parts of pairs[:, :n].

    FFTW transforms one complex line much faster than two real ones. An empty weight is one.
    """
    for i in range(0, count, 2):
        one, other, padded = first + i, first + min(i + 1, count - 1), pairs[i // 2]
        a, b = source[one], source[other]
        if weight.size:
            wa, wb = weight[one], weight[other]
            for k in range(a.size):
                padded[k] = complex(a[k] * wa[k], b[k] * wb[k])
        else:
            for k in range(a.size):
                padded[k] = complex(a[k], b[k])


@compiled
def crop_lines(pairs: Array, result: Array, weight: Array, first: int, count: int, add: bool) -> None:
    """The reverse of `pad_lines`, which adds to the result if asked. An empty weight never adds."""
    for i in range(count):
        padded, values, part = pairs[i // 2].view(np.float64), result[first + i], i % 2
        if not weight.size:
            for k in range(values.size):
                values[k] = padded[2 * k + part]
            continue
        factors = weight[first + i]
        if add:
            for k in range(values.size):
                values[k] += padded[2 * k + part] * factors[k]
        else:
            for k in range(values.size):
                values[k] = padded[2 * k + part] * factors[k]


@compiled
def separate(halves: Array, pairs: Array, count: int) -> None:
    """From the spectrum Z of a + ib to half spectra A = (Z[k] + conj Z[-k]) / 2 and B = (Z[k] - conj Z[-k]) / 2i."""
    size, half, scale, minus = pairs.shape[1], halves.shape[1], splat(0.5), splat(-0.5)
    for i in range((count + 1) // 2):
        at, to = 2 * i * size, 4 * i * half
        halves[2 * i, 0], halves[2 * i + 1, 0] = pairs[i, 0].real, pairs[i, 0].imag
        for k in range(1, half, _TILE):
            z, mirror = times(scale, load(pairs, at + 2 * k)), load(pairs, at + 2 * (size - k - 3))
            mirror = conjugate(reverse_first(mirror, mirror))
            store(halves, to + 2 * k, fma(scale, mirror, z))
            store(halves, to + 2 * (half + k), conjugate(swap_parts(fma(minus, mirror, z))))


@compiled
def combine(pairs: Array, halves: Array, count: int) -> None:
    """The reverse of `separate`: Z[k] = A + iB and Z[-k] = conj(A - iB)."""
    size, half, plus, minus = pairs.shape[1], halves.shape[1], splat(1.0), splat(-1.0)
    if count % 2:
        halves[count] = 0
    for i in range((count + 1) // 2):
        to, at = 2 * i * size, 4 * i * half
        pairs[i, 0] = complex(halves[2 * i, 0].real, halves[2 * i + 1, 0].real)
        for k in range(1, half, _TILE):
            a, ib = load(halves, at + 2 * k), swap_parts(conjugate(load(halves, at + 2 * (half + k))))
            mirror = conjugate(fma(minus, ib, a))
            store(pairs, to + 2 * k, fma(plus, ib, a))
            store(pairs, to + 2 * (size - k - 3), reverse_first(mirror, mirror))


@inlined
def _transpose_tile(target: Array, to: tuple[int, int, int, int], source: Array, at: tuple[int, int, int, int]) -> None:
    a, b, c, d = load(source, 2 * at[0]), load(source, 2 * at[1]), load(source, 2 * at[2]), load(source, 2 * at[3])
    a, b, c, d = evens(a, b), odds(a, b), evens(c, d), odds(c, d)
    store(target, 2 * to[0], evens(a, c))
    store(target, 2 * to[1], evens(b, d))
    store(target, 2 * to[2], odds(a, c))
    store(target, 2 * to[3], odds(b, d))


@compiled
def spread_lines(lines: Array, count: int, runs: Array, starts: Array, offset: int) -> None:
    """runs[starts[k] + offset + i] = lines[i, k]"""
    width, tiled = lines.shape[1], count - count % _TILE
    for k in range(0, width - width % _TILE, _TILE):
        a, b, c, d = starts[k] + offset, starts[k + 1] + offset, starts[k + 2] + offset, starts[k + 3] + offset
        for i in range(0, tiled, _TILE):
            at = i * width + k
            for ahead in range(k + _TILE, min(k + 2 * _TILE, width)):
                prefetch(runs, 2 * (starts[ahead] + offset + i))
            _transpose_tile(runs, (a + i, b + i, c + i, d + i), lines, (at, at + width, at + 2 * width, at + 3 * width))
    for k in range(0 if tiled < count else width - width % _TILE, width):
        for i in range(tiled if k < width - width % _TILE else 0, count):
            move_complex(runs, starts[k] + offset + i, lines, i * width + k)


@compiled
def collect_lines(lines: Array, count: int, runs: Array, starts: Array, offset: int) -> None:
    """lines[i, k] = runs[starts[k] + offset + i]"""
    width, tiled = lines.shape[1], count - count % _TILE
    for k in range(0, width - width % _TILE, _TILE):
        a, b, c, d = starts[k] + offset, starts[k + 1] + offset, starts[k + 2] + offset, starts[k + 3] + offset
        for i in range(0, tiled, _TILE):
            to = i * width + k
            for ahead in range(k + _TILE, min(k + 2 * _TILE, width)):
                prefetch(runs, 2 * (starts[ahead] + offset + i))
            _transpose_tile(lines, (to, to + width, to + 2 * width, to + 3 * width), runs, (a + i, b + i, c + i, d + i))
    for k in range(0 if tiled < count else width - width % _TILE, width):
        for i in range(tiled if k < width - width % _TILE else 0, count):
            move_complex(lines, i * width + k, runs, starts[k] + offset + i)


@inlined
def _copy(target: Array, to: int, source: Array, at: int, count: int, next_to: int, next_at: int) -> None:
    """Copy a run, and meanwhile fetch a later one: the runs are too short for the processor to see them coming."""
    for i in range(0, count - count % _TILE, _TILE):
        prefetch(target, 2 * (next_to + i))
        prefetch(source, 2 * (next_at + i))
        store(target, 2 * (to + i), load(source, 2 * (at + i)))
    for i in range(count - count % _TILE, count):
        move_complex(target, to + i, source, at + i)


@compiled
def gather_rows(rows: Array, pieces: Array, starts: Array, steps: Array, plane: int, widths: Array) -> None:
    """Join each vy row of a plane from its pieces: piece r of row i is at starts[i, r] + plane * steps[i]."""
    for i in range(len(starts)):
        to, n = i * rows.shape[1], min(i + 2, len(starts) - 1)
        for r in range(len(widths)):
            _copy(rows, to, pieces, starts[i, r] + plane * steps[i], widths[r], to, starts[n, r] + plane * steps[n])
            to += widths[r]


@compiled
def scatter_rows(rows: Array, pieces: Array, starts: Array, steps: Array, plane: int, widths: Array) -> None:
    """The reverse of `gather_rows`, which drops the padding."""
    for i in range(len(starts)):
        at, n = i * rows.shape[1], min(i + 2, len(starts) - 1)
        for r in range(len(widths)):
            _copy(pieces, starts[i, r] + plane * steps[i], rows, at, widths[r], starts[n, r] + plane * steps[n], at)
            at += widths[r]


@compiled
def copy_columns(target: Array, source: Array) -> None:
    """target[:, :, :n] = source[:, :, :n], as far as both reach."""
    points = min(target.shape[2], source.shape[2])
    for line in range(min(len(target), len(source)) * source.shape[1]):
        to, at = line * target.shape[2], line * source.shape[2]
        _copy(target, to, source, at, points, to + 2 * target.shape[2], at + 2 * source.shape[2])
