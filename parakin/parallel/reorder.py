"""The copies between one-dimensional transforms: pad, crop and transpose, in pieces that fit in cache.

Arrays are addressed as flat memory, in elements.
"""

from parakin.grid import Array
from parakin.parallel.simd import compiled, copy_complex, evens, load, move_complex, odds, store

_TILE = 4  # complex numbers in a cache line


@compiled
def pad_lines(lines: Array, source: Array, weight: Array, first: int, count: int) -> None:
    """lines[i, :n] = weight * source, for the vz lines from `first`. An empty weight is one."""
    for i in range(count):
        padded, values = lines[i], source[first + i]
        if weight.size:
            factors = weight[first + i]
            for k in range(values.size):
                padded[k] = values[k] * factors[k]
        else:
            for k in range(values.size):
                padded[k] = values[k]


@compiled
def crop_lines(lines: Array, result: Array, weight: Array, first: int, count: int, add: bool) -> None:
    """result = weight * lines[i, :n], or += if `add`. An empty weight is one, and never adds."""
    for i in range(count):
        padded, values = lines[i], result[first + i]
        if not weight.size:
            for k in range(values.size):
                values[k] = padded[k]
            continue
        factors = weight[first + i]
        if add:
            for k in range(values.size):
                values[k] += padded[k] * factors[k]
        else:
            for k in range(values.size):
                values[k] = padded[k] * factors[k]


@compiled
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
            _transpose_tile(lines, (to, to + width, to + 2 * width, to + 3 * width), runs, (a + i, b + i, c + i, d + i))
    for k in range(0 if tiled < count else width - width % _TILE, width):
        for i in range(tiled if k < width - width % _TILE else 0, count):
            move_complex(lines, i * width + k, runs, starts[k] + offset + i)


@compiled
def gather_rows(rows: Array, pieces: Array, starts: Array, steps: Array, plane: int, widths: Array) -> None:
    """Join each vy row of a plane from its pieces: piece r of row i is at starts[i, r] + plane * steps[i]."""
    for i in range(len(starts)):
        to = i * rows.shape[1]
        for r in range(len(widths)):
            copy_complex(rows, to, pieces, starts[i, r] + plane * steps[i], widths[r])
            to += widths[r]


@compiled
def scatter_rows(rows: Array, pieces: Array, starts: Array, steps: Array, plane: int, widths: Array) -> None:
    """The reverse of `gather_rows`, which drops the padding."""
    for i in range(len(starts)):
        at = i * rows.shape[1]
        for r in range(len(widths)):
            copy_complex(pieces, starts[i, r] + plane * steps[i], rows, at, widths[r])
            at += widths[r]


@compiled
def copy_columns(target: Array, source: Array) -> None:
    """target[:, :, :n] = source[:, :, :n], as far as both reach."""
    points = min(target.shape[2], source.shape[2])
    for line in range(min(len(target), len(source)) * source.shape[1]):
        copy_complex(target, line * target.shape[2], source, line * source.shape[2], points)
