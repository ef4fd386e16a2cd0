"""Transforms along vx, a few columns at a time, around the product.

A vector holds a group of four columns: ky and -ky, for two consecutive |ky|. The compiled loops address arrays as flat
memory, in reals.
"""

from typing import Any

from parakin.convolution.multiply import Product, multiply
from parakin.convolution.plans import PrimeFactorTransform
from parakin.convolution.twists import merged, split, twist_of, twist_tables
from parakin.convolution.vectors import TILE, leading, transposed
from parakin.parallel.layout import RESULTS_OF
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat, inlined_flat
from parakin.support.lanes import load_first, store_first
from parakin.support.simd import WIDTH, load, store


class ColumnBatch:
    """The plans for some groups of columns of a plane.

    The methods take `columns` as reals [slot, column, plane, vx and a gap], and `places` as [group, lane]: the column
    of each lane of the batch.
    """

    def __init__(
        self, transform: PrimeFactorTransform, buffer: Array, points: int, functions: int, sources: int, groups: int
    ) -> None:
        halves = groups, functions, 2, transform.length
        given = leading(buffer, *halves, sources, TILE)
        found = leading(buffer[given.size :], *halves, RESULTS_OF[sources], TILE)
        self._forward = transform.plan(given.reshape(-1, *given.shape[3:]))
        self._inverse = transform.plan(found.reshape(-1, *found.shape[3:]), inverse=True)
        self._sources = given.view(float)
        self._results = found.view(float)
        twists, places = twist_tables(transform.length, points)
        self._source_nodes = twists, places * sources * WIDTH, points
        self._result_nodes = twists, places * RESULTS_OF[sources] * WIDTH, points

    def convolve(self, columns: Array, plane: int, places: Array, product: Product, spectra: Array) -> None:
        """Replace the sources in these columns by their results. `spectra` is that of the same plane and groups."""
        _fill(self._sources, *self._source_nodes, columns, plane, places)
        self._forward()
        multiply(self._sources, self._results, spectra, *product)
        self._inverse()
        _empty(self._results, *self._result_nodes, columns, plane, places)

    def spectrum(self, columns: Array, plane: int, places: Array, parity: Array, target: Array) -> None:
        """Write the real transform of octants whose parity is [field, axis], laid out as one profile's spectra."""
        _fill(self._sources, *self._source_nodes, columns, plane, places)
        self._forward()
        _add_mirror_images(self._sources, parity, target)


@compiled_flat
def _fill(batch: Array, twists: Array, rows: Array, points: int, columns: Array, plane: int, places: Array) -> None:
    """Fill a batch [group, radial function, sign of kx, |kx|, field, lane]. `rows` are the starts of each vx in it."""
    groups, functions, _, length, fields, _ = batch.shape
    _, count, planes, width = columns.shape
    step = planes * width
    for group in range(groups):
        for function in range(functions):
            for field in range(fields):
                slot = (field * functions + function) * count * step + plane * width
                to = ((group * functions + function) * 2 * length * fields + field) * WIDTH
                a = slot + places[group, 0] * step
                b = slot + places[group, 1] * step
                c = slot + places[group, 2] * step
                d = slot + places[group, 3] * step
                for x in range(0, length, TILE):  # the sources are zero from `length` on
                    left = 2 * (points - x)
                    values = transposed(
                        load_first(columns, a + 2 * x, left),
                        load_first(columns, b + 2 * x, left),
                        load_first(columns, c + 2 * x, left),
                        load_first(columns, d + 2 * x, left),
                    )
                    for i in range(TILE):
                        if x + i < length:
                            plus, minus = split(values[i], twist_of(twists, x + i))
                            store(batch, to + rows[x + i, 0], plus)
                            store(batch, to + rows[x + i, 1], minus)


@inlined_flat
def _node(batch: Array, at: int, twists: Array, rows: Array, x: int) -> Any:
    return merged(load(batch, at + rows[x, 0]), load(batch, at + rows[x, 1]), twist_of(twists, x))


@compiled_flat
def _empty(batch: Array, twists: Array, rows: Array, points: int, columns: Array, plane: int, places: Array) -> None:
    """The reverse of `_fill`."""
    groups, functions, _, length, fields, _ = batch.shape
    _, count, planes, width = columns.shape
    step = planes * width
    for group in range(groups):
        for function in range(functions):
            for field in range(fields):
                slot = (field * functions + function) * count * step + plane * width
                at = ((group * functions + function) * 2 * length * fields + field) * WIDTH
                a = slot + places[group, 0] * step
                b = slot + places[group, 1] * step
                c = slot + places[group, 2] * step
                d = slot + places[group, 3] * step
                for x in range(0, points, TILE):
                    left = 2 * (points - x)
                    values = transposed(
                        _node(batch, at, twists, rows, x),
                        _node(batch, at, twists, rows, x + 1),
                        _node(batch, at, twists, rows, x + 2),
                        _node(batch, at, twists, rows, x + 3),
                    )
                    store_first(columns, a + 2 * x, left, values[0])
                    store_first(columns, b + 2 * x, left, values[1])
                    store_first(columns, c + 2 * x, left, values[2])
                    store_first(columns, d + 2 * x, left, values[3])


@compiled_flat
def _add_mirror_images(batch: Array, parity: Array, target: Array) -> None:
    """Sum the transforms of an octant's eight mirror images. Opposite images have conjugate transforms."""
    groups, _, _, length, fields, _ = batch.shape
    for group in range(groups):
        for k in range(length):
            for field in range(fields):
                for row in range(2):
                    total = 0.0
                    for side in range(2):
                        positive = batch[group, 0, side, k, field, 4 * row]
                        negative = batch[group, 0, side, k, field, 4 * row + 2]
                        sign = parity[field, 0] if side else 1.0
                        total += sign * (positive + parity[field, 1] * negative)
                    target[group, k // 2, k % 2, field, row] = 2 * total
