"""The inner stage of a free-space transform: one kz plane at a time, pad and transform vy and vx, and come back.

Pencils need a second transfer between the two axes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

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
    cache_lines = math.ceil(values / TILE)
    return TILE * (cache_lines if cache_lines % 2 else cache_lines + 1)


class PlaneBuffers:
    """The memory for the planes in work, which all kernel terms share."""

    def __init__(self, domain: Domain, functions: int) -> None:
        layout = domain.layout
        count = len(domain.layout.columns)
        size = count * _column_size(RESULTS * functions * layout.points)
        self.planes = [aligned(size) for _ in range(layout.planes_at_once(domain.team.size))]
        # Only pencils transfer within a plane.
        in_pencils = layout.ranks[0] > 1
        self.received = aligned(count * SOURCES * functions * layout.points if in_pencils else 0)
        self.staging = aligned(layout.padded * RESULTS * functions * layout.shape[0] if in_pencils else 0)


class _Views(NamedTuple):
    """A thread's views of a plane, in the order in which a convolution uses them."""

    sources: Rows
    columns: Columns
    results: Rows


class PlaneStage:
    """Convolves the stored planes of `sources` fields for each of `functions` radial functions."""

    def __init__(self, domain: Domain, lines: LineStage, buffers: PlaneBuffers, functions: int, sources: int) -> None:
        self._team = domain.team
        self._layout = domain.layout
        self._lines = lines
        layout = domain.layout
        fields = (sources, RESULTS_OF[sources])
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

    def _make_thread(self, buffer: Array, tables: list[list[Array]]) -> _Views:
        layout = self._layout
        size = self._layout.padded
        if self._transfers:
            (_, staged_sources, sources), (_, staged_results, results) = self._transfers
        else:
            plane = _table(buffer, size, _column_size(self._counts[1] * layout.points))
            staged_sources = sources = staged_results = results = plane
        forward = line_transform(size)
        inverse = line_transform(size, inverse=True)
        padded = scratch_lines(1, size)[0]
        lines = scratch_lines(BURST + 1, size)
        # Columns ky and -ky lie side by side, because they share a row of the spectra.
        ky = np.fft.fftfreq(size, 1 / size).round().astype(int)
        place = np.minimum(2 * abs(ky) - (ky > 0), size - 1)
        own = np.array(layout.columns)
        store = self._lines.store.reshape(-1).view(float)
        widths = 2 * self._lines.widths
        streamed = self._lines.streamed

        def rows(transform: Transform, table: list[Array], staged: Array) -> Rows:
            starts, steps = table
            flat = staged.view(float)
            runs = 2 * place * staged.shape[1]
            return Rows(transform, layout.reach, store, streamed, starts, steps, widths, flat, runs, padded, lines)

        columns = Columns(
            forward,
            inverse,
            layout.points,
            layout.reach,
            sources.view(float),
            results.view(float),
            rows=(own + 1) // 2 - layout.spectrum_rows.start,
            signs=np.where((own % 2 == 1) | (own == 0), 1.0, -1.0),
            padded=padded,
            inputs=scratch_lines(self._counts[0], size),
            outputs=scratch_lines(self._counts[1], size),
            values=lines[BURST],
        )
        return _Views(rows(forward, tables[0], staged_sources), columns, rows(inverse, tables[1], staged_results))

    def convolve(self, products: Sequence[Product]) -> None:
        """Replace the sources in the store by their results. There is a product for each thread."""
        planes = len(self._layout.planes)

        def take_planes(thread: int, first: int, stop: int) -> None:
            _convolve_planes(*self._threads[thread], products[thread], first, stop, NO_PARITY)

        if self._whole_planes:
            self._team.share(take_planes, planes)
        else:
            for plane in range(planes):
                self._convolve_together(plane, products)

    def _convolve_together(self, plane: int, products: Sequence[Product]) -> None:
        """Convolve one plane, with all threads sharing each of its three steps."""

        def forward_along_y(thread: int, first: int, stop: int) -> None:
            transform_rows(self._threads[thread].sources, plane, first, stop, NO_PARITY)

        def convolve_along_x(thread: int, first: int, stop: int) -> None:
            convolve_columns(self._threads[thread].columns, products[thread], plane, first, stop)

        def back_along_y(thread: int, first: int, stop: int) -> None:
            invert_rows(self._threads[thread].results, plane, first, stop)

        source_rows, result_rows = (count * self._layout.shape[0] for count in self._counts)
        self._team.share(forward_along_y, source_rows, BURST)
        self._send_sources()
        self._team.share(convolve_along_x, len(self._layout.columns), 2)  # ky and -ky stay together
        if self._transfers:
            transpose, staged, found = self._transfers[1]
            transpose.backward(found, staged)
        self._team.share(back_along_y, result_rows, BURST)

    def spectrum(self, parity: Array, target: Array) -> None:
        """The real transform of a stored octant whose parity is [field, axis], laid out as one profile's spectra."""
        rows, columns, _ = self._threads[0]
        signs = np.repeat(parity[:, 1], self._layout.shape[0])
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
    """Convolve a range of whole planes, which need no transfer."""
    start = first - first  # a variable: numba would compile the callees once more for a literal 0
    for plane in range(first, stop):
        transform_rows(sources, plane, start, len(sources.steps), parity)
        convolve_columns(columns, product, plane, start, len(columns.rows))
        invert_rows(results, plane, start, len(results.steps))
