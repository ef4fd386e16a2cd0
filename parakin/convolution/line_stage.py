"""The outer stage of a free-space transform: transform vz, then transfer while vx and vy are unpadded."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from parakin.convolution.along_z import Fields, LineBatch
from parakin.convolution.plans import PrimeFactorTransform
from parakin.convolution.transfers import Transpose
from parakin.convolution.vectors import CACHE_BYTES, leading, whole_vectors
from parakin.parallel.domain import Domain
from parakin.parallel.layout import COMPLEX_BYTES, RESULTS, batches
from parakin.support.arrays import Array, aligned


class _Task(NamedTuple):
    """The lines of one batch."""

    batches: list[LineBatch]  # one for each thread
    planes: Array  # their part of a message
    first_slot: int
    first_y: int


class _Message(NamedTuple):
    """Work that needs no other rank, and the transfer that goes with it."""

    tasks: list[list[_Task]]  # those of an inner list add to the same results, so one thread takes them in order
    transpose: Transpose | None
    staged: Array
    stored: Array


class LineStage:
    """Fills and empties `store`, which holds this rank's kz planes as [slot, kz, vy, vx].

    A slot is a field times a radial function, and the slots of one field are consecutive.
    """

    def __init__(self, domain: Domain, functions: int) -> None:
        self._domain = domain
        self._team = domain.team
        self._layout = domain.layout
        layout = domain.layout
        nx, ny, _ = layout.shape
        slots = RESULTS * functions
        slot_shape = (len(layout.planes), layout.points, nx)
        spare_start = (slots - RESULTS) * math.prod(slot_shape)
        spare_stop = spare_start + math.ceil(RESULTS * layout.bytes / COMPLEX_BYTES)
        memory = aligned(max(slots * math.prod(slot_shape), spare_stop))
        self.store = leading(memory, slots, *slot_shape)
        self.spare = leading(memory[spare_start:].view(float), RESULTS, *layout.shape)
        self._staging = aligned(layout.staged_slots(slots), layout.half, ny, nx)
        self._transform = PrimeFactorTransform(layout.half)
        # A row is the lines of one slot at one vy.
        self._rows_at_once = max(1, CACHE_BYTES // (COMPLEX_BYTES * layout.half * whole_vectors(nx)))
        size = (layout.half + 1) * LineBatch.row_size(self._rows_at_once * whole_vectors(nx))
        self._buffers = [aligned(size) for _ in range(self._team.size)]
        self._batches: dict[tuple[int, int], list[LineBatch]] = {}
        self._transposes: dict[int, Transpose] = {}
        self._messages: dict[int, list[_Message]] = {}
        self._one = Fields.of(np.empty((0, *layout.shape)), writeable=False)

    def forward(self, sources: Array, radial: Array | None) -> None:
        """Transform each source times each radial function."""
        fields = Fields.of(sources, writeable=False)
        factors, functions = self._radial(radial)

        def transform(batch: LineBatch, task: _Task) -> None:
            batch.forward(fields, factors, functions, task.first_slot, task.first_y)
            np.copyto(task.planes, batch.planes)

        for message in self._schedule(len(sources) * functions):
            self._share(transform, message.tasks)
            if message.transpose:
                message.transpose.forward(message.staged, message.stored)

    def backward(self, results: Array, radial: Array | None) -> None:
        """Transform back, and sum over the radial functions times their fields."""
        fields = Fields.of(results, writeable=True)
        factors, functions = self._radial(radial)

        def invert(batch: LineBatch, task: _Task) -> None:
            np.copyto(batch.planes, task.planes)
            batch.backward(fields, factors, functions, task.first_slot, task.first_y)

        for message in self._schedule(len(results) * functions):
            if message.transpose:
                message.transpose.backward(message.stored, message.staged)
            self._share(invert, message.tasks)

    def _share(self, work: Callable[[LineBatch, _Task], None], tasks: list[list[_Task]]) -> None:
        def run_tasks(thread: int, first: int, stop: int) -> None:
            for in_order in tasks[first:stop]:
                for task in in_order:
                    work(task.batches[thread], task)

        self._team.share(run_tasks, len(tasks))

    def _radial(self, radial: Array | None) -> tuple[Fields, int]:
        """The radial functions, and their count."""
        if radial is None:
            return self._one, 1
        return Fields.of(radial, writeable=False), len(radial)

    def _schedule(self, slots: int) -> list[_Message]:
        """The messages that carry this many slots, in order. They are worked out once."""
        if slots not in self._messages:
            parts = batches(slots, self._layout.staged_slots(slots) or slots)
            self._messages[slots] = [self._message(part) for part in parts]
        return self._messages[slots]

    def _message(self, slots: slice) -> _Message:
        stored = self.store[slots]
        transpose = self._transpose(len(stored)) if self._layout.ranks[1] > 1 else None
        staged = self._staging[: len(stored)] if transpose else stored
        ny = self._layout.shape[1]
        slot_parts = batches(len(staged), max(1, self._rows_at_once // ny))
        tasks = [
            [self._task(staged[part, :, ys], slots.start + part.start, ys.start) for part in slot_parts]
            for ys in batches(ny, self._rows_at_once)
        ]
        return _Message(tasks, transpose, staged, stored)

    def _task(self, planes: Array, first_slot: int, first_y: int) -> _Task:
        slots, _, ny, nx = planes.shape
        if (slots, ny) not in self._batches:
            shape = (nx, ny, self._layout.shape[2])
            self._batches[slots, ny] = [LineBatch(self._transform, buffer, slots, shape) for buffer in self._buffers]
        return _Task(self._batches[slots, ny], planes, first_slot, first_y)

    def _transpose(self, slots: int) -> Transpose:
        if slots not in self._transposes:
            shape = (slots, self._layout.half, *self.store.shape[2:])
            self._transposes[slots] = Transpose(self._domain, self._domain.along[1], shape, gathered=2, scattered=1)
        return self._transposes[slots]
