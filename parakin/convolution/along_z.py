"""Transforms along vz, between real fields and their kz planes.

A real line, padded to 2 h points, is transformed at the odd multiples of pi / (2 h). Those serve an aperiodic
convolution as well as the usual even ones do, and half of them are the conjugates of the others. The h that remain are
the complex transform, of length h, of the line times the twist exp(-i pi j / (2 h)). So no zero is transformed.

The compiled loops address arrays as flat memory, in reals.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from parakin.convolution.plans import PrimeFactorTransform
from parakin.convolution.vectors import TILE, leading, transposed, whole_vectors
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat, inlined_flat
from parakin.support.lanes import load_first, store_first
from parakin.support.simd import WIDTH, load, loader, prefetch, shuffler, store

_load_complex = loader([0, 1] * TILE)
# These pick the first, or the second, real of each pair of a and of b, in turn.
_firsts = shuffler([0, 8, 2, 10, 4, 12, 6, 14])
_seconds = shuffler([1, 9, 3, 11, 5, 13, 7, 15])


class Fields(NamedTuple):
    """Real fields [field, vx, vy, vz] as flat memory. An empty set of radial functions stands for the function 1."""

    values: Array
    field_step: int
    x_step: int
    y_step: int

    @classmethod
    def of(cls, fields: Array, *, writeable: bool) -> "Fields":
        """This is one type for the compiled loops, with or without gaps between the lines."""
        steps = [stride // fields.itemsize for stride in fields.strides]
        last = sum((count - 1) * step for count, step in zip(fields.shape, steps, strict=True))
        size = last + 1 if fields.size else 0
        return cls(as_strided(fields, (size,), (fields.itemsize,), writeable=writeable), *steps[:3])


class LineBatch:
    """The plans for the lines of some slots and some vy. `planes` is their transform, as [slot, kz, vy, vx]."""

    def __init__(self, transform: PrimeFactorTransform, buffer: Array, slots: int, shape: tuple[int, int, int]) -> None:
        """`shape` is the lines' part of a field."""
        nx, ny, points = shape
        length = transform.length
        width = whole_vectors(nx)
        lines = slots * ny * width
        batch = leading(buffer, length + 1, self.row_size(lines))
        self.planes = batch[:length, :lines].reshape(length, slots, ny, width)[..., :nx].swapaxes(0, 1)
        self._forward = transform.plan(batch[None, :length])
        self._inverse = transform.plan(batch[None, :length], inverse=True)
        values = batch.view(float)
        nodes = np.arange(WIDTH * math.ceil(max(points, length) / WIDTH))
        twists = np.exp(-0.5j * np.pi * nodes / length).view(float)
        rows = values.shape[1] * transform.node_places[nodes % length]
        self._results = _Lines(values, rows, twists, slots, nx, ny, points)
        # The sources are zero from `length` on. Those nodes go to a spare row, which is not transformed.
        rows = np.where(nodes < length, rows, values.shape[1] * length)
        self._sources = _Lines(values, rows, twists, slots, nx, ny, points)

    @staticmethod
    def row_size(lines: int) -> int:
        """An odd number of cache lines, so that the rows of a batch do not crowd into a few sets of the cache."""
        return lines if lines // TILE % 2 else lines + TILE

    def forward(self, sources: Fields, radial: Fields, functions: int, first_slot: int, first_y: int) -> None:
        """Fill `planes` from the sources times the radial functions."""
        _twist(self._sources, sources, radial, functions, first_slot, first_y)
        self._forward()

    def backward(self, results: Fields, radial: Fields, functions: int, first_slot: int, first_y: int) -> None:
        """The reverse of `forward`. Radial function 0 sets the results, and the others add to them."""
        self._inverse()
        _untwist(self._results, results, radial, functions, first_slot, first_y)


class _Lines(NamedTuple):
    """A batch, as the compiled loops see it."""

    values: Array  # [place of vz or kz, (slot, vy, vx in whole vectors) and a gap]
    rows: Array  # [vz]: where its row starts
    twists: Array  # [vz]
    slots: int
    nx: int
    ny: int
    points: int


@inlined_flat
def _start(fields: Fields, field: int, x: int, y: int) -> int:
    return field * fields.field_step + x * fields.x_step + y * fields.y_step


@inlined_flat
def _weighted(sources: Fields, at: int, radial: Fields, weight: int, line: int, count: int) -> Any:
    """A vector of a source times a radial function, `line` steps along vx from the places `at` and `weight`."""
    at += line * sources.x_step
    prefetch(sources.values, at + TILE * sources.x_step)
    value = load_first(sources.values, at, count)
    if radial.values.size:
        weight += line * radial.x_step
        prefetch(radial.values, weight + TILE * radial.x_step)
        value = value * load_first(radial.values, weight, count)
    return value


@compiled_flat
def _twist(lines: _Lines, sources: Fields, radial: Fields, functions: int, first_slot: int, first_y: int) -> None:
    """Fill a batch, four lines at a time. The last line of a row stands in for any that are missing."""
    to = 0
    for slot in range(first_slot, first_slot + lines.slots):
        field, function = divmod(slot, functions)
        for y in range(first_y, first_y + lines.ny):
            for x in range(0, lines.nx, TILE):
                at = _start(sources, field, x, y)
                weight = _start(radial, function, x, y)
                last = lines.nx - 1 - x
                for z in range(0, len(lines.rows), WIDTH):
                    count = lines.points - z
                    pairs = transposed(
                        _weighted(sources, at + z, radial, weight + z, min(0, last), count),
                        _weighted(sources, at + z, radial, weight + z, min(1, last), count),
                        _weighted(sources, at + z, radial, weight + z, min(2, last), count),
                        _weighted(sources, at + z, radial, weight + z, min(3, last), count),
                    )
                    for i in range(TILE):
                        j = z + 2 * i
                        first = _firsts(pairs[i], pairs[i]) * _load_complex(lines.twists, 2 * j)
                        second = _seconds(pairs[i], pairs[i]) * _load_complex(lines.twists, 2 * j + 2)
                        store(lines.values, lines.rows[j] + to, first)
                        store(lines.values, lines.rows[j + 1] + to, second)
                to += WIDTH


@inlined_flat
def _real_pairs(lines: _Lines, at: int, j: int) -> Any:
    """Nodes j and j + 1 of four lines: the real parts of their values times the conjugate twist."""
    first = load(lines.values, lines.rows[j] + at) * _load_complex(lines.twists, 2 * j)
    second = load(lines.values, lines.rows[j + 1] + at) * _load_complex(lines.twists, 2 * j + 2)
    return _firsts(first, second) + _seconds(first, second)


@compiled_flat
def _untwist(lines: _Lines, results: Fields, radial: Fields, functions: int, first_slot: int, first_y: int) -> None:
    """Empty a batch, four lines at a time."""
    at = 0
    for slot in range(first_slot, first_slot + lines.slots):
        field, function = divmod(slot, functions)
        for y in range(first_y, first_y + lines.ny):
            for x in range(0, lines.nx, TILE):
                for z in range(0, lines.points, WIDTH):
                    count = lines.points - z
                    values = transposed(
                        _real_pairs(lines, at, z),
                        _real_pairs(lines, at, z + 2),
                        _real_pairs(lines, at, z + 4),
                        _real_pairs(lines, at, z + 6),
                    )
                    for i in range(TILE):
                        if x + i < lines.nx:
                            to = _start(results, field, x + i, y) + z
                            prefetch(results.values, to + TILE * results.x_step)
                            value = values[i]
                            if radial.values.size:
                                weight = _start(radial, function, x + i, y) + z
                                prefetch(radial.values, weight + TILE * radial.x_step)
                                value = value * load_first(radial.values, weight, count)
                            if function:
                                value = value + load_first(results.values, to, count)
                            store_first(results.values, to, count, value)
                at += WIDTH
