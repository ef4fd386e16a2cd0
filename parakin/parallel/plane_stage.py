"""The inner stage of a free-space transform: one kz plane at a time, pad and transform vy and vx, and come back.

Pencils need a second transfer between the two axes; with slabs it is a no-op.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from parakin.grid import Array
from parakin.parallel import reorder
from parakin.parallel.domain import Domain
from parakin.parallel.layout import RESULTS
from parakin.parallel.line_stage import LineStage
from parakin.parallel.transfers import Transpose
from parakin.parallel.workers import Team, aligned, plan, reflect

_ROW_BATCH_BYTES = 1 << 17
_COLUMN_BLOCK_BYTES = 1 << 19


class Columns(NamedTuple):
    """A block of ky columns that is transformed along vx together."""

    local: Array  # their indices on this rank
    rows: Array  # the row of the spectra that each one uses
    signs: Array  # of ky


class PlaneStage:
    """The buffers that all kernel terms share."""

    def __init__(self, domain: Domain, team: Team, lines: LineStage) -> None:
        self.domain, self.team, self.lines = domain, team, lines
        layout, fields = domain.layout, RESULTS * len(lines.store)
        self.batch = max(1, _ROW_BATCH_BYTES // (16 * layout.padded))
        self.rows = aligned(fields * layout.shape[0] + self.batch, layout.padded)
        self.columns = self.rows if layout.ranks[0] == 1 else aligned(fields * layout.points, len(layout.columns))
        self.scratch = [self._make_scratch() for _ in range(team.size)]

    def _make_scratch(self) -> tuple:
        padded, values = (aligned(self.batch, self.rows.shape[1]) for _ in range(2))
        return (
            padded,
            values,
            plan(padded, self.rows[: self.batch]),
            plan(self.rows[: self.batch], values, inverse=True),
        )


class PlaneFields:
    """One side of the product: `fields` fields for each of `functions` radial functions, in or out."""

    def __init__(self, stage: PlaneStage, functions: int, fields: int) -> None:
        self._stage, layout, count = stage, stage.domain.layout, functions * fields
        starts, steps = stage.lines.row_table(functions, fields)
        self._store = stage.lines.store.reshape(-1)
        self._batches = [
            (stage.rows[i : i + stage.batch], starts[i : i + stage.batch], steps[i : i + stage.batch], i)
            for i in range(0, len(starts), stage.batch)
        ]
        self._rows = stage.rows[: len(starts)]
        self.plane = stage.columns[: count * layout.points].reshape(count, layout.points, -1)
        self._transpose = None
        if layout.ranks[0] > 1:
            shape = (count, layout.points, layout.padded)
            self._transpose = Transpose(stage.domain, stage.domain.along[0], shape, 1, 2)

    def forward(self, plane: int, parity: Array | None = None) -> None:
        """From the store to self.plane[field, vx, ky]. A parity for each field extends it to negative vy."""
        self._stage.team.run(partial(self._transform, plane, parity), self._batches)
        if self._transpose:
            self._transpose.forward(self._rows, self.plane)

    def backward(self, plane: int) -> None:
        if self._transpose:
            self._transpose.backward(self.plane, self._rows)
        self._stage.team.run(partial(self._invert, plane), self._batches)

    def _transform(self, plane: int, parity: Array | None, thread: int, batches: Sequence[tuple]) -> None:
        padded, _, transform, _ = self._stage.scratch[thread]
        for rows, starts, steps, first in batches:
            reorder.gather_rows(padded, self._store, starts, steps, plane, self._stage.lines.widths)
            if parity is not None:
                layout = self._stage.domain.layout
                field = np.arange(first, first + len(starts)) // layout.shape[0]
                reflect(padded[: len(starts)], layout.points, parity[field, None])
            transform(padded, rows)
        if parity is not None:
            padded[...] = 0

    def _invert(self, plane: int, thread: int, batches: Sequence[tuple]) -> None:
        _, values, _, invert = self._stage.scratch[thread]
        for rows, starts, steps, _ in batches:
            invert(rows, values)
            reorder.scatter_rows(values, self._store, starts, steps, plane, self._stage.lines.widths)


class ColumnPass:
    """Transforms the columns of a plane along vx in blocks, and hands each block to a function of spectra."""

    def __init__(self, stage: PlaneStage, functions: int, inputs: int, outputs: int) -> None:
        self._team, layout = stage.team, stage.domain.layout
        self._points = layout.points
        self._sources, self._results = PlaneFields(stage, functions, inputs), PlaneFields(stage, functions, outputs)
        # Columns ky and -ky go side by side, because they share a row of the spectra.
        ky = np.array(layout.columns)
        rows = np.searchsorted(layout.spectrum_rows, np.minimum(ky, layout.padded - ky))
        signs, order = np.where(2 * ky > layout.padded, -1.0, 1.0), np.argsort(rows, kind="stable")
        size = 2 ** int(np.clip(math.log2(_COLUMN_BLOCK_BYTES / (16 * layout.padded * functions * outputs)), 2, 4))
        parts = [order[i : i + size] for i in range(0, len(order), size)]
        self._blocks = [Columns(part, rows[part], signs[part]) for part in parts]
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
                reorder.gather_columns(padded, self._sources.plane, columns.local)
                transform()
                product(thread, columns, sources, results)
                invert()
                reorder.scatter_columns(values, self._results.plane, columns.local)

        self._sources.forward(plane)
        self._team.run(work, self._blocks)
        self._results.backward(plane)

    def spectrum(self, plane: int, parity: Array, target: Array) -> None:
        """target[row, field, |kx|]: the real transform of a stored octant whose parity is [field, axis]."""
        self._sources.forward(plane, parity[:, 1])
        padded, sources, _, _, transform, _ = self._scratch[0]
        half = padded.shape[2] // 2 + 1
        for columns in self._blocks:
            reorder.gather_columns(padded, self._sources.plane, columns.local)
            reflect(padded, self._points, parity[:, :1])
            transform()
            values = sources[: len(columns.rows), :, :half].real
            target[columns.rows, :, :half] = values * np.where(parity[:, 1:2] < 0, columns.signs[:, None, None], 1.0)
        padded[...] = 0
