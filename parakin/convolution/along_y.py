"""Transforms along vy, between the stored planes and their ky columns.

The compiled loops address arrays as flat memory, in reals.
"""

from typing import NamedTuple

from parakin.convolution.plans import PrimeFactorTransform
from parakin.convolution.twists import merged, split, twist_of, twist_tables
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat, inlined_flat
from parakin.support.lanes import load_first, store_first
from parakin.support.simd import WIDTH, prefetch, splat

_ROWS_AHEAD = 4  # the rows of a plane lie in several bundles, where the processor cannot foresee them


class Rows(NamedTuple):
    """The stored rows along vx of some slots, in reals."""

    values: Array
    table: Array  # [slot, vy, 2]: where a row starts, and the step to the next kz
    size: int


class RowBatch:
    """The plan for some slots of a few planes, in one direction."""

    def __init__(self, transform: PrimeFactorTransform, rows: Rows, batch: Array, *, inverse: bool) -> None:
        """`batch` is [slot, sign of ky, |ky|, plane, vx and a gap]."""
        self._arrays = batch.view(float), *rows, *twist_tables(transform.length, rows.table.shape[1])
        self._plan = transform.plan(batch.reshape(-1, *batch.shape[2:]), inverse=inverse)
        self._inverse = inverse

    def run(self, first_plane: int) -> None:
        """Transform the stored planes from this one on; or transform back into them."""
        if self._inverse:
            self._plan()
            _empty(*self._arrays, first_plane)
        else:
            _fill(*self._arrays, first_plane)
            self._plan()


@inlined_flat
def _start(table: Array, slot: int, y: int, plane: int) -> int:
    return table[slot, y, 0] + plane * table[slot, y, 1]


@compiled_flat
def _fill(batch: Array, store: Array, table: Array, size: int, twists: Array, places: Array, first_plane: int) -> None:
    slots, _, length, planes, width = batch.shape
    points = table.shape[1]
    for slot in range(slots):
        for y in range(length):  # the sources are zero from `length` on
            twist = twist_of(twists, y)
            present = size if y < points else 0
            for plane in range(planes):
                at = _start(table, slot, min(y, points - 1), first_plane + plane)
                ahead = _start(table, slot, min(y + _ROWS_AHEAD, points - 1), first_plane + plane)
                plus = ((slot * 2 * length + places[y, 0]) * planes + plane) * width
                minus = ((slot * 2 * length + places[y, 1]) * planes + plane) * width
                for i in range(0, width, WIDTH):
                    prefetch(store, ahead + i)
                    value = load_first(store, at + i, present - i) if i < present else splat(0.0)
                    halves = split(value, twist)
                    store_first(batch, plus + i, width - i, halves[0])
                    store_first(batch, minus + i, width - i, halves[1])


@compiled_flat
def _empty(batch: Array, store: Array, table: Array, size: int, twists: Array, places: Array, first_plane: int) -> None:
    slots, _, length, planes, width = batch.shape
    points = table.shape[1]
    for slot in range(slots):
        for y in range(points):
            twist = twist_of(twists, y)
            for plane in range(planes):
                to = _start(table, slot, y, first_plane + plane)
                ahead = _start(table, slot, min(y + _ROWS_AHEAD, points - 1), first_plane + plane)
                plus = ((slot * 2 * length + places[y, 0]) * planes + plane) * width
                minus = ((slot * 2 * length + places[y, 1]) * planes + plane) * width
                for i in range(0, size, WIDTH):
                    prefetch(store, ahead + i)
                    left = width - i
                    value = merged(load_first(batch, plus + i, left), load_first(batch, minus + i, left), twist)
                    store_first(store, to + i, size - i, value)
