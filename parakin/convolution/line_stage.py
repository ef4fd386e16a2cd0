"""The outer stage of a free-space transform: pad and transform vz, then transfer while vx and vy are unpadded."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from parakin.convolution import reorder
from parakin.convolution.plans import plan, reflect
from parakin.convolution.transfers import Transpose
from parakin.parallel.domain import Domain
from parakin.parallel.layout import RESULTS, RESULTS_OF, SOURCES, block, bundles
from parakin.support.arrays import Array, aligned
from parakin.support.team import Team

_BATCH_BYTES = 1 << 17
_UNIT_WEIGHT = np.empty((0, 0))


class LineStage:
    """Fills and empties `store`, which holds this rank's kz planes of every field.

    The store is [radial function, chunk, bundle][sending rank, kz, field, line], so each message is contiguous.
    """

    def __init__(self, domain: Domain, team: Team, functions: int) -> None:
        self._domain, self._team, self._layout = domain, team, domain.layout
        layout = self._layout
        self._lines = layout.chunk_lines
        self._field_size = layout.ranks[1] * len(layout.planes) * self._lines
        stored = functions * layout.chunks * RESULTS * self._field_size
        self._alone = layout.ranks[1] == 1
        # One allocation, so that a table of offsets can send each kz plane to the store or to the staging area.
        self._memory = aligned(stored + (not self._alone) * layout.half * (RESULTS - SOURCES) * self._lines)
        self.store, self._staging = self._memory[:stored].reshape(functions, layout.chunks, -1), self._memory[stored:]
        sizes = {len(part) for sources in RESULTS_OF for part in bundles(sources)}
        self._transposes = {
            size: Transpose(domain, domain.along[1], (layout.ranks[1], layout.half, size * self._lines), 0, 1)
            for size in sorted(sizes)
        }
        for transpose in self._transposes.values():
            transpose.leave_own_part()
        self._batch = math.ceil(self._lines / math.ceil(self._lines * layout.padded * 8 / _BATCH_BYTES))
        self._scratch = [self._make_scratch() for _ in range(team.size)]
        self.widths = np.array([len(block(layout.points, layout.ranks[1], r)) for r in range(layout.ranks[1])])

    def _make_scratch(self) -> tuple:
        count = math.ceil(self._batch / 2)
        padded, paired, values = (aligned(count, self._layout.padded) for _ in range(3))
        spectral = aligned(2 * count, self._layout.half)
        return padded, paired, spectral, values, plan(padded, paired), plan(paired, values, inverse=True)

    def row_table(self, functions: int, sources: int, fields: int) -> tuple[Array, Array]:
        """Where the pieces of each vy row (function, field, vx) lie in the store, and how far apart its planes are."""
        layout = self._layout
        p, field, x, rank = np.ix_(range(functions), range(fields), range(layout.shape[0]), range(layout.ranks[1]))
        first = np.where(field < sources, 0, sources)
        step = np.where(field < sources, sources, fields - sources) * self._lines
        chunk, depth = np.divmod(x, layout.chunk_depth)
        bundle = (p * layout.chunks * RESULTS + chunk * RESULTS_OF[sources] + first) * self._field_size
        starts = bundle + rank * len(layout.planes) * step + (field - first) * self._lines + depth * self.widths[rank]
        return starts.reshape(-1, layout.ranks[1]), np.broadcast_to(step, starts.shape)[..., 0].flatten()

    def forward(self, sources: Array, radial: Array | None, parity: Array | None = None) -> None:
        """Transform each source times each radial function. A parity for each source extends it to negative vz."""
        lines, weights = self._as_lines(sources), self._weights(radial)
        fields = range(len(sources))
        for chunk in range(self._layout.chunks):
            tasks = self._tasks(chunk, fields)
            for p, weight in enumerate(weights):
                stored, staged, planes = self._buffers(chunk, p, len(sources), fields)
                self._team.run(partial(self._transform, lines, weight, planes, parity), tasks)
                if not self._alone:
                    self._transposes[len(fields)].forward(staged, stored)

    def backward(self, results: Array, radial: Array | None, sources: int) -> None:
        """Transform back, and sum over the radial functions times their fields."""
        lines, weights = self._as_lines(results), self._weights(radial)
        for chunk in range(self._layout.chunks):
            for fields in bundles(sources):
                tasks = self._tasks(chunk, fields)
                for p, weight in enumerate(weights):
                    stored, staged, planes = self._buffers(chunk, p, sources, fields)
                    if not self._alone:
                        self._transposes[len(fields)].backward(stored, staged)
                    self._team.run(partial(self._invert, lines, weight, planes, p > 0), tasks)

    def _as_lines(self, fields: Array) -> Array:
        return fields.reshape(len(fields), -1, self._layout.points)

    def _weights(self, radial: Array | None) -> Sequence[Array]:
        return [_UNIT_WEIGHT] if radial is None else list(self._as_lines(radial))

    def _buffers(self, chunk: int, p: int, sources: int, fields: range) -> tuple[Array, Array, Array]:
        """A message in the store and in the staging area, and where each kz plane of this rank's lines lies."""
        layout, step = self._layout, len(fields) * self._lines
        first = (p * layout.chunks * RESULTS + chunk * RESULTS_OF[sources] + fields.start) * self._field_size
        own = layout.planes
        planes = self.store.size + np.arange(layout.half) * step
        planes[own.start : own.stop] = first + (layout.position[1] * len(own) + np.arange(len(own))) * step
        return self._memory[first : first + len(fields) * self._field_size], self._staging[: layout.half * step], planes

    def _tasks(self, chunk: int, fields: range) -> list[tuple]:
        """(field, first line, lines, offset within each plane of the message)"""
        depth, (nx, ny, _) = self._layout.chunk_depth, self._layout.shape
        start, stop = chunk * depth * ny, min((chunk + 1) * depth, nx) * ny
        return [
            (field, first, min(self._batch, stop - first), (field - fields.start) * self._lines + first - start)
            for field in fields
            for first in range(start, stop, self._batch)
        ]

    def _transform(
        self, sources: Array, weight: Array, planes: Array, parity: Array | None, thread: int, tasks: Sequence[tuple]
    ) -> None:
        padded, paired, spectral, _, transform, _ = self._scratch[thread]
        for field, first, count, offset in tasks:
            reorder.pad_lines(padded, sources[field], weight, first, count)
            if parity is not None:
                reflect(padded, self._layout.reach, parity[field])
            transform()
            reorder.separate(spectral, paired, count)
            reorder.spread_lines(spectral, count, self._memory, planes, offset)
        if parity is not None:
            padded[...] = 0

    def _invert(
        self, results: Array, weight: Array, planes: Array, add: bool, thread: int, tasks: Sequence[tuple]
    ) -> None:
        _, paired, spectral, values, _, invert = self._scratch[thread]
        for field, first, count, offset in tasks:
            reorder.collect_lines(spectral, count, self._memory, planes, offset)
            reorder.combine(paired, spectral, count)
            invert()
            reorder.crop_lines(values, results[field], weight, first, count, add)
