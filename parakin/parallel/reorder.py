"""The copies between one-dimensional transforms: pad, crop and transpose, in pieces that fit in cache.

Arrays are addressed as flat memory, in elements.
"""

from parakin.grid import Array
from parakin.parallel.simd import compiled, copy_complex, move_complex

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
def lines_to_planes(lines: Array, count: int, planes: Array, starts: Array, offset: int) -> None:
    """planes[starts[kz] + offset + i] = lines[i, kz]"""
    half = lines.shape[1]
    for kz in range(half):
        to = starts[kz] + offset
        for i in range(count):
            move_complex(planes, to + i, lines, i * half + kz)


@compiled
def planes_to_lines(lines: Array, count: int, planes: Array, starts: Array, offset: int) -> None:
    """lines[i, kz] = planes[starts[kz] + offset + i]"""
    half = lines.shape[1]
    for kz in range(half):
        at = starts[kz] + offset
        for i in range(count):
            move_complex(lines, i * half + kz, planes, at + i)


@compiled
def gather_rows(rows: Array, store: Array, starts: Array, steps: Array, plane: int, widths: Array) -> None:
    """Join each vy row of a plane from its pieces: piece r of row i is at starts[i, r] + plane * steps[i]."""
    for i in range(len(starts)):
        to = i * rows.shape[1]
        for r in range(len(widths)):
            copy_complex(rows, to, store, starts[i, r] + plane * steps[i], widths[r])
            to += widths[r]


@compiled
def scatter_rows(rows: Array, store: Array, starts: Array, steps: Array, plane: int, widths: Array) -> None:
    """The reverse of `gather_rows`, which drops the padding."""
    for i in range(len(starts)):
        at = i * rows.shape[1]
        for r in range(len(widths)):
            copy_complex(store, starts[i, r] + plane * steps[i], rows, at, widths[r])
            at += widths[r]


@compiled
def gather_columns(block: Array, plane: Array, columns: Array) -> None:
    """block[j, field, x] = plane[field, x, columns[j]]"""
    _, fields, padded = block.shape
    _, points, width = plane.shape
    for field in range(fields):
        for first in range(0, points, _TILE):
            count = min(_TILE, points - first)
            for j in range(len(columns)):
                to, at = (j * fields + field) * padded + first, (field * points + first) * width + columns[j]
                for x in range(count):
                    move_complex(block, to + x, plane, at + x * width)


@compiled
def scatter_columns(block: Array, plane: Array, columns: Array) -> None:
    """plane[field, x, columns[j]] = block[j, field, x]"""
    _, fields, padded = block.shape
    _, points, width = plane.shape
    for field in range(fields):
        for first in range(0, points, _TILE):
            count = min(_TILE, points - first)
            for j in range(len(columns)):
                at, to = (j * fields + field) * padded + first, (field * points + first) * width + columns[j]
                for x in range(count):
                    move_complex(plane, to + x * width, block, at + x)
