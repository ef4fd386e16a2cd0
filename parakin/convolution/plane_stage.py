"""The inner stage of a free-space transform: one kz plane at a time, pad and transform vy and vx, and come back.

Pencils need a second transfer between the two axes; with slabs it is a no-op.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from parakin.convolution import reorder
from parakin.convolution.line_stage import LineStage
from parakin.convolution.plans import plan, reflect
from parakin.convolution.transfers import Transpose
from parakin.parallel.domain import Domain
from parakin.parallel.layout import RESULTS, SOURCES
from parakin.support.arrays import Array, aligned
from parakin.support.team import Team

_ROW_BATCH_BYTES = 1 << 18
_COLUMN_BLOCK_BYTES = 1 << 18


class Columns(NamedTuple):
    """A block of ky columns that is transformed along vx together."""

    sources: Array  # [column, field, vx], a view of the plane
    results: Array
    rows: Array  # the row of the spectra that each column uses
    signs: Array  # of ky


class PlaneStage:
    """The buffers that all kernel terms share."""

    def __init__(self, domain: Domain, team: Team, lines: LineStage) -> None:
        self.domain, self.team, self.lines = domain, team, lines
        layout, functions = domain.layout, len(lines.store)
        self.batch = 4 * max(2, _ROW_BATCH_BYTES // (64 * layout.padded))
        # Columns ky and -ky lie side by side, because they share a row of the spectra.
        ky = np.fft.fftfreq(layout.padded, 1 / layout.padded).round().astype(int)
        self.place = np.minimum(2 * abs(ky) - (ky > 0), layout.padded - 1)
        column_size = functions * len(layout.columns) * layout.points
        self.sources, self.results = aligned(SOURCES * column_size), aligned(RESULTS * column_size)
        self.staging = aligned(RESULTS * functions * layout.padded * layout.shape[0] * (layout.ranks[0] > 1))
        self.scratch = [self._make_scratch() for _ in range(team.size)]

    def _make_scratch(self) -> tuple:
        padded, spectral, values = (aligned(self.batch, self.domain.layout.padded) for _ in range(3))
        return padded, spectral, values, plan(padded, spectral), plan(spectral, values, inverse=True)


class PlaneFields:
    """One side of the product: `fields` fields for each of `functions` radial functions, held in `buffer`."""

    def __init__(self, stage: PlaneStage, buffer: Array, functions: int, sources: int, fields: int) -> None:
        self._stage, layout, count = stage, stage.domain.layout, functions * fields
        starts, steps = stage.lines.row_table(functions, sources, fields)
        self._store, self._runs = stage.lines.store.reshape(-1), stage.place * len(starts)
        self._batches = [
            (starts[i : i + stage.batch], steps[i : i + stage.batch], i) for i in range(0, len(starts), stage.batch)
        ]
        self.plane = buffer[: len(layout.columns) * count * layout.points].reshape(-1, count, layout.points)
        self._staged, self._transpose = self.plane.reshape(-1), None
        if layout.ranks[0] > 1:
            self._staged = stage.staging[: layout.padded * len(starts)]
            self._transpose = Transpose(
                stage.domain, stage.domain.along[0], (layout.padded, count, layout.points), 2, 0
            )

    def forward(self, plane: int, parity: Array | None = None) -> None:
        """From the store to self.plane[column, field, vx]. A parity for each field extends it to negative vy."""
        self._stage.team.run(partial(self._transform, plane, parity), self._batches)
        if self._transpose:
            self._transpose.forward(self._staged, self.plane)

    def backward(self, plane: int) -> None:
        if self._transpose:
            self._transpose.backward(self.plane, self._staged)
        self._stage.team.run(partial(self._invert, plane), self._batches)

    def _transform(self, plane: int, parity: Array | None, thread: int, batches: Sequence[tuple]) -> None:
        padded, spectral, _, transform, _ = self._stage.scratch[thread]
        for starts, steps, first in batches:
            reorder.gather_rows(padded, self._store, starts, steps, plane, self._stage.lines.widths)
            if parity is not None:
                layout = self._stage.domain.layout
                field = np.arange(first, first + len(starts)) // layout.shape[0]
                reflect(padded[: len(starts)], layout.reach, parity[field, None])
            transform()
            reorder.spread_lines(spectral, len(starts), self._staged, self._runs, first)
        if parity is not None:
            padded[...] = 0

    def _invert(self, plane: int, thread: int, batches: Sequence[tuple]) -> None:
        _, spectral, values, _, invert = self._stage.scratch[thread]
        for starts, steps, first in batches:
            reorder.collect_lines(spectral, len(starts), self._staged, self._runs, first)
            invert()
            reorder.scatter_rows(values, self._store, starts, steps, plane, self._stage.lines.widths)


class ColumnPass:
    """Transforms the columns of a plane along vx in blocks, and hands each block to a function of spectra."""

    def __init__(self, stage: PlaneStage, functions: int, inputs: int, outputs: int) -> None:
        self._team, layout = stage.team, stage.domain.layout
        self._reach = layout.reach
        self._sources = PlaneFields(stage, stage.sources, functions, inputs, inputs)
        self._results = PlaneFields(stage, stage.results, functions, inputs, outputs)
        places = np.array(layout.columns)
        rows, signs = (places + 1) // 2 - layout.spectrum_rows.start, np.where(places % 2 | (places == 0), 1.0, -1.0)
        size = 2 ** int(np.clip(math.log2(_COLUMN_BLOCK_BYTES / (16 * layout.padded * functions * outputs)), 1, 4))
        # Blocks begin at odd places, so that no pair of columns is split.
        cuts = sorted({0, *range(1 - places[0] % 2, len(places), size), len(places)})
        parts = itertools.starmap(slice, itertools.pairwise(cuts))
        self._blocks = [Columns(self._sources.plane[p], self._results.plane[p], rows[p], signs[p]) for p in parts]
        self._scratch = []
        for _ in range(self._team.size):
            padded, sources = (aligned(size, functions * inputs, layout.padded) for _ in range(2))
            results, values = (aligned(size, functions * outputs, layout.padded) for _ in range(2))
            plans = plan(padded, sources), plan(results, values, inverse=True)
            self._scratch.append((padded, sources, results, values, *plans))

    def convolve(self, plane: int, product: Callable[[int, Columns, Array, Array], None]) -> None:
        """Replace a stored plane's sources by its results; product(thread, columns, sources, results) relates them."""

        def work(thread: int, blocks: Sequence[Columns]) -> None:
            padded, sources, results, values, transform, invert = self._scratch[thread]
            for columns in blocks:
                reorder.copy_columns(padded, columns.sources)
                transform()
                product(thread, columns, sources, results)
                invert()
                reorder.copy_columns(columns.results, values)

        self._sources.forward(plane)
        self._team.run(work, self._blocks)
        self._results.backward(plane)

    def spectrum(self, plane: int, parity: Array, target: Array) -> None:
        """target[row, field, |kx|]: the real transform of a stored octant whose parity is [field, axis]."""
        self._sources.forward(plane, parity[:, 1])
        padded, sources, _, _, transform, _ = self._scratch[0]
        half = padded.shape[2] // 2 + 1
        for columns in self._blocks:
            reorder.copy_columns(padded, columns.sources)
            reflect(padded, self._reach, parity[:, :1])
            transform()
            values = sources[: len(columns.rows), :, :half].real
            target[columns.rows, :, :half] = values * np.where(parity[:, 1:2] < 0, columns.signs[:, None, None], 1.0)
        padded[...] = 0
