"""Transforms along vx, a few columns at a time, around the product.

A vector holds a group of four columns: ky and -ky, for two consecutive |ky|. The compiled loops address arrays as flat
memory, in reals.
"""

from parakin.convolution.multiply import Product, multiply
from parakin.convolution.plans import PrimeFactorTransform
from parakin.convolution.vectors import TILE, clear, leading, transposed
from parakin.parallel.layout import RESULTS_OF
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat
from parakin.support.lanes import load_first, store_first
from parakin.support.simd import WIDTH, load, store


class ColumnBatch:
    """The plans for some groups of columns of a plane. Their results overwrite their sources.

    The methods take `columns` as reals [slot, column, plane, vx and a gap], and `places` as [group, lane]: the column
    of each lane of the batch.
    """

    def __init__(
        self, transform: PrimeFactorTransform, buffer: Array, points: int, functions: int, sources: int, groups: int
    ) -> None:
        results = leading(buffer, RESULTS_OF[sources], transform.length, groups, functions, TILE)
        self._forward = transform.plan(results[:sources])
        self._inverse = transform.plan(results, inverse=True)
        self._results = results.view(float)
        self._sources = self._results[:sources]
        self._points = points
        self._rows = transform.node_places * groups * functions * WIDTH
        self._mirrored_places = transform.mirrored_places()

    def convolve(self, columns: Array, plane: int, places: Array, product: Product, spectra: Array) -> None:
        """Replace the sources in these columns by their results. `spectra` is that of the same plane and groups."""
        _pad(self._sources, self._rows, self._points, columns, plane, places)
        self._forward()
        multiply(self._results, len(self._sources), self._mirrored_places, spectra, *product)
        self._inverse()
        _crop(self._results, self._rows, self._points, columns, plane, places)

    def spectrum(self, columns: Array, plane: int, places: Array, parity: Array, target: Array) -> None:
        """Write the real transform of octants whose parity is [field, axis], laid out as one profile's spectra."""
        _pad(self._sources, self._rows, self._points, columns, plane, places)
        self._forward()
        _add_mirror_images(self._sources, self._mirrored_places, parity, target)


@compiled_flat
def _pad(batch: Array, rows: Array, points: int, columns: Array, plane: int, places: Array) -> None:
    """Fill a batch [field, place of vx, group, radial function, lane]. `rows` says where each vx starts in a field."""
    fields, length, groups, functions, _ = batch.shape
    _, count, planes, width = columns.shape
    row_size = groups * functions * WIDTH
    step = planes * width
    for field in range(fields):
        start = field * length * row_size
        for x in range(points, length):
            clear(batch, start + rows[x], row_size)
        for function in range(functions):
            slot = (field * functions + function) * count * step + plane * width
            for group in range(groups):
                to = start + (group * functions + function) * WIDTH
                a = slot + places[group, 0] * step
                b = slot + places[group, 1] * step
                c = slot + places[group, 2] * step
                d = slot + places[group, 3] * step
                for x in range(0, points, TILE):
                    left = 2 * (points - x)
                    values = transposed(
                        load_first(columns, a + 2 * x, left),
                        load_first(columns, b + 2 * x, left),
                        load_first(columns, c + 2 * x, left),
                        load_first(columns, d + 2 * x, left),
                    )
                    for i in range(TILE):
                        store(batch, to + rows[x + i], values[i])


@compiled_flat
def _crop(batch: Array, rows: Array, points: int, columns: Array, plane: int, places: Array) -> None:
    """The reverse of `_pad`."""
    fields, length, groups, functions, _ = batch.shape
    _, count, planes, width = columns.shape
    row_size = groups * functions * WIDTH
    step = planes * width
    for field in range(fields):
        for function in range(functions):
            slot = (field * functions + function) * count * step + plane * width
            for group in range(groups):
                at = field * length * row_size + (group * functions + function) * WIDTH
                a = slot + places[group, 0] * step
                b = slot + places[group, 1] * step
                c = slot + places[group, 2] * step
                d = slot + places[group, 3] * step
                for x in range(0, points, TILE):
                    left = 2 * (points - x)
                    values = transposed(
                        load(batch, at + rows[x]),
                        load(batch, at + rows[x + 1]),
                        load(batch, at + rows[x + 2]),
                        load(batch, at + rows[x + 3]),
                    )
                    store_first(columns, a + 2 * x, left, values[0])
                    store_first(columns, b + 2 * x, left, values[1])
                    store_first(columns, c + 2 * x, left, values[2])
                    store_first(columns, d + 2 * x, left, values[3])


@compiled_flat
def _add_mirror_images(batch: Array, mirrored_places: Array, parity: Array, target: Array) -> None:
    """Sum the transforms of an octant's eight mirror images. Opposite images have conjugate transforms."""
    for group in range(batch.shape[2]):
        for k in range(len(mirrored_places)):
            for field in range(len(batch)):
                for row in range(2):
                    total = 0.0
                    for side in range(2):
                        place = mirrored_places[k, side]
                        positive = batch[field, place, group, 0, 4 * row]
                        negative = batch[field, place, group, 0, 4 * row + 2]
                        sign = parity[field, 0] if side else 1.0
                        total += sign * (positive + parity[field, 1] * negative)
                    target[group, k // 2, k % 2, field, row] = 2 * total
