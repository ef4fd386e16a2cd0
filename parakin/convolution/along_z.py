"""Transforms along vz, between real fields and their kz planes.

A real line needs only the first of the two halves that `twists` describes. The compiled loops address arrays as flat
memory, in reals.
"""

from functools import cached_property
from typing import Any, NamedTuple

from numpy.lib.stride_tricks import as_strided

from parakin.convolution.bundles import Bundle
from parakin.convolution.plans import Plan, PrimeFactorTransform
from parakin.convolution.twists import phase_of, twist_tables
from parakin.convolution.vectors import TILE, transposed
from parakin.parallel.layout import Layout
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat, inlined_flat
from parakin.support.lanes import load_first, store_first
from parakin.support.simd import WIDTH, prefetch, shuffler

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


class _Lines(NamedTuple):
    """A batch, as the compiled loops see it."""

    values: Array  # [vz or kz, (field, radial function, vy, vx) and a gap]
    twists: Array
    places: Array
    first_field: int
    stop_field: int
    functions: int
    first_y: int
    stop_y: int
    height: int  # the room for vy
    nx: int
    points: int
    is_stored: bool  # then the next batch follows it in memory


class LineBatch:
    """The plans for the lines of a bundle, which are transformed in place."""

    def __init__(
        self, layout: Layout, transform: PrimeFactorTransform, batch: Array, bundle: Bundle, functions: int
    ) -> None:
        nx, ny, points = layout.shape
        self._transform = transform
        self._batch = batch[None]
        self._lines = _Lines(
            batch.view(float),
            *twist_tables(transform.length, points),
            first_field=bundle.fields.start,
            stop_field=bundle.fields.stop,
            functions=functions,
            first_y=bundle.ys.start,
            stop_y=min(ny, bundle.ys.stop),
            height=bundle.ys.stop - bundle.ys.start,
            nx=nx,
            points=points,
            is_stored=layout.ranks[1] == 1,
        )

    @cached_property
    def _forward(self) -> Plan:
        return self._transform.plan(self._batch)

    @cached_property
    def _inverse(self) -> Plan:
        return self._transform.plan(self._batch, inverse=True)

    def forward(self, sources: Fields, radial: Fields) -> None:
        """Fill the lines from the sources times the radial functions, and transform them."""
        _fill(self._lines, sources, radial)
        self._forward()

    def backward(self, results: Fields, radial: Fields) -> None:
        """The reverse of `forward`, which sums over the radial functions."""
        self._inverse()
        _empty(self._lines, results, radial)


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


@inlined_flat
def _row(lines: _Lines, field: int, function: int, y: int) -> int:
    """Where the lines of all vx start in a plane of the batch."""
    slot = (field - lines.first_field) * lines.functions + function
    return 2 * (slot * lines.height + y - lines.first_y) * lines.nx


@inlined_flat
def _put_node(lines: _Lines, row: int, x: int, z: int, doubled: Any) -> None:
    """Twist and store node z of four lines, whose values each come twice. The sources are zero past the batch's end."""
    length, width = lines.values.shape
    if z < length:
        to = row + lines.places[z, 0] * width + 2 * x
        store_first(lines.values, to, 2 * (lines.nx - x), doubled * phase_of(lines.twists, z))


@compiled_flat
def _fill(lines: _Lines, sources: Fields, radial: Fields) -> None:
    """Fill a batch, four lines at a time. The last line of a row stands in for any that are missing."""
    for field in range(lines.first_field, lines.stop_field):
        for y in range(lines.first_y, lines.stop_y):
            for function in range(lines.functions):
                row = _row(lines, field, function, y)
                for x in range(0, lines.nx, TILE):
                    at = _start(sources, field, x, y)
                    weight = _start(radial, function, x, y)
                    last = lines.nx - 1 - x
                    for z in range(0, len(lines.values), WIDTH):
                        count = lines.points - z
                        pairs = transposed(
                            _weighted(sources, at + z, radial, weight + z, min(0, last), count),
                            _weighted(sources, at + z, radial, weight + z, min(1, last), count),
                            _weighted(sources, at + z, radial, weight + z, min(2, last), count),
                            _weighted(sources, at + z, radial, weight + z, min(3, last), count),
                        )
                        for i in range(TILE):
                            _put_node(lines, row, x, z + 2 * i, _firsts(pairs[i], pairs[i]))
                            _put_node(lines, row, x, z + 2 * i + 1, _seconds(pairs[i], pairs[i]))


@inlined_flat
def _products(lines: _Lines, row: int, x: int, z: int) -> Any:
    """Node z of four lines times the twist, part by part. Each pair sums to the real part of the untwisted node."""
    at = row + lines.places[z, 0] * lines.values.shape[1] + 2 * x
    return load_first(lines.values, at, 2 * (lines.nx - x)) * phase_of(lines.twists, z)


@inlined_flat
def _real_pairs(lines: _Lines, row: int, x: int, z: int) -> Any:
    """The real nodes z and z + 1 of four lines."""
    first = _products(lines, row, x, z)
    second = _products(lines, row, x, z + 1)
    return _firsts(first, second) + _seconds(first, second)


@inlined_flat
def _accumulate(results: Fields, to: int, radial: Fields, function: int, weight: int, count: int, value: Any) -> None:
    """Radial function 0 sets a vector of the results, and the others add to it."""
    prefetch(results.values, to + TILE * results.x_step)
    if radial.values.size:
        prefetch(radial.values, weight + TILE * radial.x_step)
        value = value * load_first(radial.values, weight, count)
    if function:
        value = value + load_first(results.values, to, count)
    store_first(results.values, to, count, value)


@compiled_flat
def _empty(lines: _Lines, results: Fields, radial: Fields) -> None:
    """Empty a batch, four lines at a time. Meanwhile fetch the next, for which FFTW would otherwise wait."""
    ahead = lines.values.size
    for field in range(lines.first_field, lines.stop_field):
        for y in range(lines.first_y, lines.stop_y):
            for function in range(lines.functions):
                row = _row(lines, field, function, y)
                for x in range(0, lines.nx, TILE):
                    for z in range(0, lines.points, WIDTH):
                        if lines.is_stored:
                            for _ in range(WIDTH):
                                prefetch(lines.values, ahead)
                                ahead += WIDTH
                        values = transposed(
                            _real_pairs(lines, row, x, z),
                            _real_pairs(lines, row, x, z + 2),
                            _real_pairs(lines, row, x, z + 4),
                            _real_pairs(lines, row, x, z + 6),
                        )
                        for i in range(TILE):
                            if x + i < lines.nx:
                                to = _start(results, field, x + i, y) + z
                                weight = _start(radial, function, x + i, y) + z
                                _accumulate(results, to, radial, function, weight, lines.points - z, values[i])
