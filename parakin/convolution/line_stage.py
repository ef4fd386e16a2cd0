"""The outer stage of a free-space transform: pad and transform vz, then transfer while vx and vy are unpadded."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from parakin.convolution.along_z import GROUP, Fields, Lines, invert_lines, transform_lines
from parakin.convolution.plans import line_transform, scratch_lines
from parakin.convolution.transfers import Transpose
from parakin.convolution.vectors import TILE
from parakin.parallel.domain import Domain
from parakin.parallel.layout import RESULTS, RESULTS_OF, SOURCES, block_sizes, bundles
from parakin.support.arrays import Array, aligned
from parakin.support.simd import WIDTH

_TASK_LINES = 128  # the vz lines that a thread takes at a time
CACHE_BYTES = 1 << 25  # a store larger than this is written past the cache, which could not keep it anyway
NO_PARITY = np.empty(0)


class _Message(NamedTuple):
    """Work that needs no other rank, and the transfer that goes with it."""

    tasks: Array
    functions: tuple[int, int]
    transfer: tuple[Transpose, Array, Array] | None  # with the message as it is staged, and as it is stored


class LineStage:
    """Fills and empties `store`, which holds this rank's kz planes of every field.

    The store is [radial function, chunk, bundle][sending rank, kz, field, line], so each message is contiguous.
    """

    def __init__(self, domain: Domain, functions: int) -> None:
        self._domain = domain
        self._team = domain.team
        self._layout = domain.layout
        layout = self._layout
        self._field_size = layout.ranks[1] * len(layout.planes) * layout.chunk_lines
        stored = functions * layout.chunks * RESULTS * self._field_size
        # One allocation, so that an offset can send each kz plane to the store or to the staging area.
        staged = layout.half * (RESULTS - SOURCES) * layout.chunk_lines if layout.ranks[1] > 1 else 0
        memory = aligned(stored + staged)
        self.store = memory[:stored].reshape(functions, -1)
        self._staging = memory[stored:]
        self.widths = block_sizes(layout.points, layout.ranks[1])
        self.streamed = self.store.nbytes > CACHE_BYTES and not np.any(self.widths % TILE)  # only whole vectors can be
        self._threads = [self._make_lines(memory.view(float)) for _ in range(self._team.size)]
        self._transposes: dict[int, Transpose] = {}
        self._messages: dict[tuple[int, int, bool], list[_Message]] = {}
        self._one = _flat(np.empty((0, *layout.shape)), writeable=False)

    def _make_lines(self, memory: Array) -> Lines:
        layout = self._layout
        size = self._layout.padded
        return Lines(
            line_transform(size),
            line_transform(size, inverse=True),
            layout.points,
            layout.reach,
            own=(layout.planes.start, layout.planes.stop),
            streamed=self.streamed,
            memory=memory,
            function_stride=2 * self.store.shape[1],
            padded=scratch_lines(1, size)[0],
            pairs=scratch_lines(GROUP // 2 + 1, size),
            runs=np.zeros(layout.half, np.int64),
        )

    def row_table(self, functions: int, sources: int, fields: int) -> tuple[Array, Array]:
        """Where the pieces of each vy row (function, field, vx) lie in the store, and how far apart its planes are."""
        layout = self._layout
        p, field, x, rank = np.ix_(range(functions), range(fields), range(layout.shape[0]), range(layout.ranks[1]))
        first = np.where(field < sources, 0, sources)
        step = np.where(field < sources, sources, fields - sources) * layout.chunk_lines
        chunk, depth = np.divmod(x, layout.chunk_depth)
        starts = p * self.store.shape[1] + (chunk * RESULTS_OF[sources] + first) * self._field_size
        starts = starts + rank * len(layout.planes) * step + (field - first) * layout.chunk_lines
        starts = starts + depth * self.widths[rank]
        return starts.reshape(-1, layout.ranks[1]), np.broadcast_to(step, starts.shape)[..., 0].flatten()

    def forward(self, sources: Array, radial: Array | None, parity: Array = NO_PARITY) -> None:
        """Transform each source times each radial function. A parity for each source extends it to negative vz."""
        given = _flat(sources, writeable=False), self._radial(radial), parity
        for message in self._schedule(radial, len(sources), forward=True):
            self._share(transform_lines, message, given)
            if message.transfer:
                transpose, staged, stored = message.transfer
                transpose.forward(staged, stored)

    def backward(self, results: Array, radial: Array | None, sources: int) -> None:
        """Transform back, and sum over the radial functions times their fields."""
        values, stride, line, _ = _flat(results, writeable=True)
        whole_vectors = self._layout.points % WIDTH == 0 and line % WIDTH == 0
        is_aligned = stride % 2 == 0 and values.ctypes.data % 16 == 0
        streamed = self.streamed and whole_vectors and is_aligned and radial is None  # a sum must read them again
        given = Fields(values, stride, line, streamed), self._radial(radial)
        for message in self._schedule(radial, sources, forward=False):
            if message.transfer:
                transpose, staged, stored = message.transfer
                transpose.backward(stored, staged)
            self._share(invert_lines, message, given)

    def _share(self, loop: Callable[..., None], message: _Message, given: tuple) -> None:
        tasks, functions, _ = message

        def run_tasks(thread: int, first: int, stop: int) -> None:
            loop(self._threads[thread], tasks[first:stop], functions, *given)

        self._team.share(run_tasks, len(tasks))

    def _radial(self, radial: Array | None) -> Fields:
        return self._one if radial is None else _flat(radial, writeable=False)

    def _schedule(self, radial: Array | None, sources: int, forward: bool) -> list[_Message]:
        """The messages of one direction of a convolution, in order. They are worked out once."""
        functions = 1 if radial is None else len(radial)
        key = (functions, sources, forward)
        if key not in self._messages:
            self._messages[key] = self._make_messages(*key)
        return self._messages[key]

    def _make_messages(self, functions: int, sources: int, forward: bool) -> list[_Message]:
        parts = itertools.product(range(self._layout.chunks), [range(sources)] if forward else bundles(sources))
        starts = [
            (chunk, fields, (chunk * RESULTS_OF[sources] + fields.start) * self._field_size) for chunk, fields in parts
        ]
        if self._layout.ranks[1] == 1:
            return [_Message(np.concatenate([self._tasks(*start) for start in starts]), (0, functions), None)]
        messages = []
        for chunk, fields, start in starts:
            tasks = self._tasks(chunk, fields, start)
            transpose = self._transpose(len(fields))
            staged = self._staging[: self._layout.half * len(fields) * self._layout.chunk_lines]
            for p, stored in enumerate(self.store[:functions, start : start + len(fields) * self._field_size]):
                messages.append(_Message(tasks, (p, p + 1), (transpose, staged, stored)))
        return messages

    def _transpose(self, fields: int) -> Transpose:
        if fields not in self._transposes:
            shape = self._layout.ranks[1], self._layout.half, fields * self._layout.chunk_lines
            self._transposes[fields] = Transpose(self._domain, self._domain.along[1], shape, 0, 1)
            self._transposes[fields].leave_own_part()
        return self._transposes[fields]

    def _tasks(self, chunk: int, fields: range, message: int) -> Array:
        """The tasks of `transform_lines` for the message that starts at this place of the store."""
        layout = self._layout
        nx, ny, _ = self._layout.shape
        start = chunk * layout.chunk_depth * ny
        stop = min((chunk + 1) * layout.chunk_depth, nx) * ny
        field, first = (part.ravel() for part in np.mgrid[fields.start : fields.stop, start:stop:_TASK_LINES])
        step = len(fields) * layout.chunk_lines
        offset = (field - fields.start) * layout.chunk_lines + first - start
        stored = message + (layout.position[1] * len(layout.planes) - layout.planes.start) * step + offset
        staged = self.store.size + offset
        count = np.minimum(_TASK_LINES, stop - first)
        # The loops address complex numbers in reals.
        return np.stack([field, first, count, 2 * stored, 2 * staged, np.full_like(field, 2 * step)], axis=1)


def _flat(fields: Array, writeable: bool) -> Fields:
    """View fields as flat memory. That is one type for the compiled loops, with or without gaps between lines."""
    count, nx, ny, points = fields.shape
    stride, plane, line, _ = (step // 8 for step in fields.strides)
    line = line if ny > 1 else plane
    size = (count - 1) * stride + (nx * ny - 1) * line + points if count else 0
    return Fields(as_strided(fields, (size,), (8,), writeable=writeable), stride, line)
