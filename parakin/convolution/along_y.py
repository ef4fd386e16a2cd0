"""Transforms along vy, between the rows of a stored plane and its columns. Arrays are flat memory, in reals."""

from typing import NamedTuple

from parakin.convolution.plans import Transform, execute, execute_reflected
from parakin.convolution.vectors import (
    TILE,
    copy_run,
    fetch_run,
    finish_streams,
    load_some,
    store_some,
    stream,
    tile_of,
    transposed,
)
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat, inlined
from parakin.support.simd import WIDTH, load, store

BURST = 16  # rows that visit the columns together; shorter runs made the visits seven times slower


class Rows(NamedTuple):
    """A thread's view of the rows (radial function, field, vx) of the sources, or of the results."""

    transform: Transform
    reach: int
    store: Array
    streamed: bool  # whether to write it past the cache
    starts: Array  # [row, sending rank]: where each piece of a row lies in plane 0
    steps: Array  # [row]: from plane to plane
    widths: Array  # [sending rank]
    columns: Array  # [column, row]
    runs: Array  # [ky]: where its column starts
    padded: Array  # one line, zero beyond the points
    lines: Array  # a burst of lines, and one more


@inlined
def _fetch_ahead(rows: Rows, plane: int, row: int) -> None:
    """Ask for the row of the store that is needed two transforms from now."""
    later = min(row + 2, len(rows.steps) - 1)
    for rank in range(len(rows.widths)):
        fetch_run(rows.store, rows.starts[later, rank] + plane * rows.steps[later], rows.widths[rank])


@compiled_flat
def transform_rows(rows: Rows, plane: int, first: int, stop: int, parity: Array) -> None:
    """Join, pad and transform a range of rows. A parity for each row extends it to negative vy."""
    columns = rows.columns
    runs = rows.runs
    lines = rows.lines
    gap = rows.lines.shape[1]
    for group in range(first, stop, BURST):
        for row in range(group, min(group + BURST, stop)):
            to = 0
            for rank in range(len(rows.widths)):
                width = rows.widths[rank]
                copy_run(rows.padded, to, rows.store, rows.starts[row, rank] + plane * rows.steps[row], width)
                to += width
            _fetch_ahead(rows, plane, row)
            if parity.size:
                execute_reflected(rows.transform, lines, (row - group) * gap, rows.padded, rows.reach, parity[row])
            else:
                execute(rows.transform, lines, (row - group) * gap, rows.padded, 0)
        for k in range(0, len(runs), TILE):
            w, x, y, z = tile_of(runs, k)
            for row in range(group, min(group + BURST, stop), TILE):
                at = (row - group) * gap + 2 * k
                left = 2 * (stop - row)
                a, b, c, d = transposed(
                    load(lines, at), load(lines, at + gap), load(lines, at + 2 * gap), load(lines, at + 3 * gap)
                )
                store_some(columns, w + 2 * row, left, a)
                store_some(columns, x + 2 * row, left, b)
                store_some(columns, y + 2 * row, left, c)
                store_some(columns, z + 2 * row, left, d)


@compiled_flat
def invert_rows(rows: Rows, plane: int, first: int, stop: int) -> None:
    """The reverse of `transform_rows`, which drops the padding."""
    columns = rows.columns
    runs = rows.runs
    lines = rows.lines
    gap = rows.lines.shape[1]
    for group in range(first, stop, BURST):
        for k in range(0, len(runs), TILE):
            w, x, y, z = tile_of(runs, k)
            for row in range(group, min(group + BURST, stop), TILE):
                to = (row - group) * gap + 2 * k
                left = 2 * (stop - row)
                a, b, c, d = transposed(
                    load_some(columns, w + 2 * row, left),
                    load_some(columns, x + 2 * row, left),
                    load_some(columns, y + 2 * row, left),
                    load_some(columns, z + 2 * row, left),
                )
                store(lines, to, a)
                store(lines, to + gap, b)
                store(lines, to + 2 * gap, c)
                store(lines, to + 3 * gap, d)
        for row in range(group, min(group + BURST, stop)):
            if not rows.streamed:
                _fetch_ahead(rows, plane, row)
            execute(rows.transform, lines, BURST * gap, lines, (row - group) * gap)
            at = BURST * gap
            for rank in range(len(rows.widths)):
                to = rows.starts[row, rank] + plane * rows.steps[row]
                width = rows.widths[rank]
                if rows.streamed:
                    for i in range(0, width, WIDTH):
                        stream(rows.store, to + i, load(lines, at + i))
                else:
                    copy_run(rows.store, to, lines, at, width)
                at += width
    finish_streams()
