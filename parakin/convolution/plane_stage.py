"""The inner stage of a free-space transform: one kz plane at a time, pad and transform vy and vx, and come back.

Pencils need a second transfer between the two axes.
"""

from collections.abc import Sequence

import numpy as np

from parakin.convolution.along_x import Columns, convolve_columns, transform_octant
from parakin.convolution.along_y import BURST, Rows, invert_rows, transform_rows
from parakin.convolution.line_stage import NO_PARITY, LineStage
from parakin.convolution.multiply import Product
from parakin.convolution.plans import Transform, line_transform, scratch_lines
from parakin.convolution.transfers import Transpose
from parakin.convolution.vectors import TILE
from parakin.parallel.domain import Domain
from parakin.parallel.layout import RESULTS, RESULTS_OF, SOURCES
from parakin.support.arrays import Array, aligned
from parakin.support.compiling import compiled_flat


def _column_size(values: int) -> int:
    """An odd number of cache lines, so that the same row of all columns does not crowd into a few cache sets."""
    return TILE * (-(-values // TILE) | 1)


class PlaneBuffers:
    """Room for the planes in work, which all kernel terms share."""

    def __init__(self, domain: Domain, functions: int) -> None:
        layout, count = domain.layout, len(domain.layout.columns)
        size = count * _column_size(RESULTS * functions * layout.points)
        self.planes = [aligned(size) for _ in range(layout.planes_at_once(domain.team.size))]
        pencils = layout.ranks[0] > 1
        self.received = aligned(pencils * count * SOURCES * functions * layout.points)
        self.staging = aligned(pencils * layout.padded * RESULTS * functions * layout.shape[0])


class PlaneStage:
    """Convolves the stored planes of `sources` fields for each of `functions` radial functions."""

    def __init__(self, domain: Domain, lines: LineStage, buffers: PlaneBuffers, functions: int, sources: int) -> None:
        self._team, self._layout, self._lines = domain.team, domain.layout, lines
        layout, fields = domain.layout, (sources, RESULTS_OF[sources])
        self._counts = [functions * count for count in fields]
        self._whole_planes = len(buffers.planes) == self._team.size and layout.ranks[0] == 1
        self._transfers: list[tuple[Transpose, Array, Array]] = []
        if layout.ranks[0] > 1:
            for count, buffer in zip(self._counts, (buffers.received, buffers.planes[0]), strict=True):
                transpose = Transpose(domain, domain.along[0], (layout.padded, count, layout.points), 2, 0)
                staged = _table(buffers.staging, layout.padded, count * layout.shape[0])
                self._transfers.append((transpose, staged, _table(buffer, len(layout.columns), count * layout.points)))
        tables = [[2 * part for part in lines.row_table(functions, sources, count)] for count in fields]
        self._threads = [
            self._make_thread(buffers.planes[thread % len(buffers.planes)], tables) for thread in range(self._team.size)
        ]

    def _make_thread(self, buffer: Array, tables: list[list[Array]]) -> tuple[Rows, Columns, Rows]:
        layout, size = self._layout, self._layout.padded
        if self._transfers:
            (_, staged_sources, sources), (_, staged_results, results) = self._transfers
        else:
            plane = _table(buffer, size, _column_size(self._counts[1] * layout.points))
            staged_sources = sources = staged_results = results = plane
        forward, inverse = line_transform(size), line_transform(size, inverse=True)
        padded, lines = scratch_lines(1, size)[0], scratch_lines(BURST + 1, size)
        # Columns ky and -ky lie side by side, because they share a row of the spectra.
        ky = np.fft.fftfreq(size, 1 / size).round().astype(int)
        place, own = np.minimum(2 * abs(ky) - (ky > 0), size - 1), np.array(layout.columns)
        store, widths = self._lines.store.reshape(-1).view(float), 2 * self._lines.widths
        streamed = self._lines.streamed

        def rows(transform: Transform, table: list[Array], staged: Array) -> Rows:
            (starts, steps), flat, runs = table, staged.view(float), 2 * place * staged.shape[1]
            return Rows(transform, layout.reach, store, streamed, starts, steps, widths, flat, runs, padded, lines)

        columns = Columns(
            forward,
            inverse,
            layout.points,
            layout.reach,
            sources.view(float),
            results.view(float),
            rows=(own + 1) // 2 - layout.spectrum_rows.start,
            signs=np.where(own % 2 | (own == 0), 1.0, -1.0),
            padded=padded,
            inputs=scratch_lines(self._counts[0], size),
            outputs=scratch_lines(self._counts[1], size),
            values=lines[BURST],
        )
        return rows(forward, tables[0], staged_sources), columns, rows(inverse, tables[1], staged_results)

    def convolve(self, products: Sequence[Product]) -> None:
        """Replace the sources in the store by their results. There is a product for each thread."""
        planes = len(self._layout.planes)
        if self._whole_planes:
            self._team.share(lambda t, a, b: _convolve_planes(*self._threads[t], products[t], a, b, NO_PARITY), planes)
        else:
            for plane in range(planes):
                self._convolve_together(plane, products)

    def _convolve_together(self, plane: int, products: Sequence[Product]) -> None:
        threads, (sources, results) = self._threads, (count * self._layout.shape[0] for count in self._counts)
        self._team.share(lambda t, a, b: transform_rows(threads[t][0], plane, a, b, NO_PARITY), sources, BURST)
        self._send_sources()
        columns = len(self._layout.columns)
        self._team.share(lambda t, a, b: convolve_columns(threads[t][1], products[t], plane, a, b), columns, 2)
        if self._transfers:
            transpose, staged, found = self._transfers[1]
            transpose.backward(found, staged)
        self._team.share(lambda t, a, b: invert_rows(threads[t][2], plane, a, b), results, BURST)

    def spectrum(self, parity: Array, target: Array) -> None:
        """The real transform of a stored octant whose parity is [field, axis], laid out as one profile's spectra."""
        (rows, columns, _), signs = self._threads[0], np.repeat(parity[:, 1], self._layout.shape[0])
        for plane, values in enumerate(target):
            transform_rows(rows, plane, 0, len(signs), signs)
            self._send_sources()
            transform_octant(columns, parity, values)

    def _send_sources(self) -> None:
        if self._transfers:
            transpose, staged, received = self._transfers[0]
            transpose.forward(staged, received)


def _table(buffer: Array, rows: int, size: int) -> Array:
    return buffer[: rows * size].reshape(rows, size)


@compiled_flat
def _convolve_planes(
    sources: Rows, columns: Columns, results: Rows, product: Product, first: int, stop: int, parity: Array
) -> None:
    start = first - first  # a variable: numba would compile the callees once more for a literal 0
    for plane in range(first, stop):
        transform_rows(sources, plane, start, len(sources.steps), parity)
        convolve_columns(columns, product, plane, start, len(columns.rows))
        invert_rows(results, plane, start, len(results.steps))
