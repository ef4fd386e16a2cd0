"""The inner stage of a free-space transform: transform a few kz planes along vy and vx, and come back.

Pencils need a second transfer between the two axes.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from parakin.convolution.along_x import ColumnBatch
from parakin.convolution.along_y import RowBatch, Rows
from parakin.convolution.bundles import Bundles
from parakin.convolution.multiply import Product
from parakin.convolution.plans import PrimeFactorTransform
from parakin.convolution.transfers import Transpose
from parakin.convolution.vectors import CACHE_BYTES, TILE, leading, whole_vectors
from parakin.parallel.domain import Domain
from parakin.parallel.layout import COMPLEX_BYTES, RESULTS, RESULTS_OF, TRANSFORMS_PER_FUNCTION, Layout, batches
from parakin.support.arrays import Array, aligned

# (work, count): have work(thread, first, stop) cover range(count), as `Team.share` does.
_Share = Callable[[Callable[[int, int, int], None], int], None]


def plane_width(layout: Layout) -> int:
    """The room for vx in a plane that is transformed along vy. Pencils transfer the plane, so they leave no gap."""
    if layout.ranks[0] > 1:
        return layout.shape[0]
    width = whole_vectors(layout.shape[0])
    # Rows that lie a large power of two apart would evict each other from the cache.
    return width + TILE if width % 64 == 0 else width


def plane_size(layout: Layout) -> int:
    """The complex numbers of one slot's plane in work. All ranks agree on it."""
    return layout.exchanged_plane if layout.ranks[0] > 1 else layout.periods[1] * plane_width(layout)


def batched_planes(layout: Layout, slots: int) -> int:
    """The most planes of this many slots that are convolved together, and share the pencils' transfers."""
    return max(1, _batch_size(layout) // (slots * plane_size(layout)))


def _batch_size(layout: Layout) -> int:
    """The complex numbers in a batch of small planes."""
    return (layout.message_bytes if layout.ranks[0] > 1 else CACHE_BYTES) // COMPLEX_BYTES


class PlaneBuffers:
    """The memory for the planes in work, which all kernel terms share. Only the part in use is ever touched."""

    def __init__(self, domain: Domain, functions: int) -> None:
        layout = domain.layout
        threads = domain.team.size
        size = max(RESULTS * functions * plane_size(layout), _batch_size(layout))
        self.planes = [aligned(size) for _ in range(layout.planes_at_once(threads))]
        self.received = aligned(size if layout.ranks[0] > 1 else 0)
        size = max(TRANSFORMS_PER_FUNCTION * functions * layout.periods[0] * TILE, CACHE_BYTES // COMPLEX_BYTES)
        self.columns = [aligned(size) for _ in range(threads)]


class _Exchange:
    """The pencils' transfer of some slots, from all columns of this rank's vx to all vx of this rank's columns."""

    def __init__(self, domain: Domain, rows: Array, columns: Array) -> None:
        """Both are [slot, sign of ky, |ky|, plane, vx]."""
        slots, signs, length, planes, _ = rows.shape
        shape = (slots * signs, length, planes, domain.layout.counts[0])
        self._transpose = Transpose(domain, domain.along[0], shape, gathered=3, scattered=1)
        self._rows = rows
        self._columns = columns

    def forward(self) -> None:
        self._transpose.forward(self._rows, self._columns)

    def backward(self) -> None:
        self._transpose.backward(self._columns, self._rows)


def _as_columns(planes: Array) -> Array:
    """[slot, sign of ky, |ky|, plane, vx], as the reals that `ColumnBatch` takes."""
    return planes.reshape(len(planes), -1, *planes.shape[3:]).view(float)


class _Planes(NamedTuple):
    """The steps for a batch of planes in one buffer, in the order in which a convolution takes them."""

    forward: list[RowBatch]
    send: _Exchange | None
    columns: Array  # reals [slot, column, plane, vx and a gap]
    send_back: _Exchange | None
    inverse: list[RowBatch]


class _Groups(NamedTuple):
    """The columns of one batch along vx."""

    batches: list[ColumnBatch]  # one for each thread
    groups: slice
    places: Array


# (thread, columns, plane of the batch, groups, plane of the store): the work along vx on one batch of columns.
_AlongX = Callable[[int, Array, int, _Groups, int], None]


class PlaneStage:
    """Convolves the stored planes of `sources` fields for each of `functions` radial functions."""

    def __init__(self, domain: Domain, store: Array, buffers: PlaneBuffers, functions: int, sources: int) -> None:
        self._domain = domain
        self._team = domain.team
        self._layout = domain.layout
        rows = Bundles(domain.layout, functions, sources).rows()
        self._stored = Rows(store.view(float), 2 * rows, 2 * domain.shape[0])
        self._functions = functions
        self._sources = sources
        self._slots = functions * RESULTS_OF[sources]
        self._along_x = PrimeFactorTransform(self._layout.depth)
        self._along_y = PrimeFactorTransform(self._layout.rows)
        self._batches = batches(len(self._layout.planes), batched_planes(self._layout, self._slots))
        self._planes = {
            count: [self._make_planes(buffer, buffers.received, count) for buffer in buffers.planes]
            for count in {batch.stop - batch.start for batch in self._batches}
        }
        self._whole_planes = len(buffers.planes) > 1
        self._groups = self._make_groups(buffers.columns)

    def _make_planes(self, buffer: Array, received: Array, count: int) -> _Planes:
        layout = self._layout
        source_slots = self._functions * self._sources
        rows = leading(buffer, self._slots, 2, layout.rows, count, plane_width(layout))
        forward = self._row_batches(rows[:source_slots], inverse=False)
        inverse = self._row_batches(rows, inverse=True)
        if layout.ranks[0] == 1:
            return _Planes(forward, None, _as_columns(rows), None, inverse)
        columns = leading(received, self._slots, 2, len(layout.spectrum_rows), count, layout.counts[0])
        send = _Exchange(self._domain, rows[:source_slots], columns[:source_slots])
        send_back = _Exchange(self._domain, rows, columns)
        return _Planes(forward, send, _as_columns(columns), send_back, inverse)

    def _row_batches(self, rows: Array, inverse: bool) -> list[RowBatch]:
        parts = batches(len(rows), max(1, CACHE_BYTES // rows[0].nbytes))
        values, table, size = self._stored
        return [RowBatch(self._along_y, Rows(values, table[part], size), rows[part], inverse=inverse) for part in parts]

    def _make_groups(self, buffers: list[Array]) -> list[_Groups]:
        layout = self._layout
        places = np.arange(2 * len(layout.spectrum_rows)).reshape(2, -1).T
        # A last |ky| with no partner in its group is taken twice, and its two results must agree.
        places = np.pad(places, [(0, len(places) % 2), (0, 0)], mode="edge").reshape(-1, TILE).copy()
        slots = self._functions * self._sources + self._slots
        group_bytes = COMPLEX_BYTES * slots * layout.periods[0] * TILE
        parts = batches(len(places), max(1, CACHE_BYTES // group_bytes))
        sizes = (layout.counts[0], self._functions, self._sources)
        plans = {
            count: [ColumnBatch(self._along_x, buffer, *sizes, count) for buffer in buffers]
            for count in {part.stop - part.start for part in parts}
        }
        return [_Groups(plans[part.stop - part.start], part, places[part]) for part in parts]

    def convolve(self, spectra: Array, products: Sequence[Product]) -> None:
        """Replace the sources in the store by their results. There is a product for each thread."""

        def multiply(thread: int, columns: Array, plane: int, part: _Groups, kz: int) -> None:
            part.batches[thread].convolve(columns, plane, part.places, products[thread], spectra[kz, part.groups])

        self._for_all_planes(multiply, come_back=True)

    def spectrum(self, parity: Array, target: Array) -> None:
        """The real transform of a stored octant whose parity is [field, axis], laid out as one profile's spectra."""

        def write(thread: int, columns: Array, plane: int, part: _Groups, kz: int) -> None:
            part.batches[thread].spectrum(columns, plane, part.places, parity, target[kz, part.groups])

        self._for_all_planes(write, come_back=False)

    def _for_all_planes(self, along_x: _AlongX, come_back: bool) -> None:
        """Threads take whole batches of planes, each in a buffer of its own; or else they share each step of one."""

        def take_planes(thread: int, first: int, stop: int) -> None:
            def alone(work: Callable[[int, int, int], None], count: int) -> None:
                work(thread, 0, count)

            for batch in self._batches[first:stop]:
                self._run(batch, thread, alone, along_x, come_back)

        if self._whole_planes:
            self._team.share(take_planes, len(self._batches))
        else:
            for batch in self._batches:
                self._run(batch, 0, self._team.share, along_x, come_back)

    def _run(self, batch: slice, buffer: int, share: _Share, along_x: _AlongX, come_back: bool) -> None:
        """Take one batch of planes through its steps."""
        count = batch.stop - batch.start
        planes = self._planes[count][buffer]

        def take_rows(row_batches: list[RowBatch], _: int, first: int, stop: int) -> None:
            for rows in row_batches[first:stop]:
                rows.run(batch.start)

        def take_columns(thread: int, first: int, stop: int) -> None:
            for part in self._groups[first:stop]:
                for plane in range(count):
                    along_x(thread, planes.columns, plane, part, batch.start + plane)

        share(partial(take_rows, planes.forward), len(planes.forward))
        if planes.send:
            planes.send.forward()
        share(take_columns, len(self._groups))
        if come_back:
            if planes.send_back:
                planes.send_back.backward()
            share(partial(take_rows, planes.inverse), len(planes.inverse))
