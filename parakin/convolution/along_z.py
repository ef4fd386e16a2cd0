"""Transforms along vz, between real fields and the kz planes of a message.

FFTW transforms one complex line much faster than two real ones, so lines go in pairs, a + ib. Two pairs fill one
cache line of each plane. Arrays are flat memory, addressed in reals.
"""

from typing import Any, NamedTuple

from parakin.convolution.plans import Transform, execute, execute_reflected
from parakin.convolution.vectors import (
    TILE,
    fetch_run,
    finish_streams,
    imaginary_parts,
    load_some,
    real_parts,
    store_some,
    stream,
    tile_of,
    transposed,
    zip_first,
    zip_second,
)
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat, inlined
from parakin.support.simd import (
    WIDTH,
    conjugate,
    fma,
    load,
    reverse_first,
    splat,
    store,
    swap_parts,
    times,
)

GROUP = 32  # lines that visit the planes together; memory is slow to deliver shorter runs


class Fields(NamedTuple):
    """Real fields that lie `stride` apart. As radial functions, empty values stand for the single function 1."""

    values: Array
    stride: int
    line: int  # from one vz line of a field to the next
    streamed: bool = False  # whether to write them past the cache


class Lines(NamedTuple):
    """A thread's view of the stage."""

    forward: Transform
    inverse: Transform
    points: int
    reach: int
    own: tuple[int, int]  # the kz planes that go straight to the store; the others are staged for a transfer
    streamed: bool  # whether to write those past the cache
    memory: Array  # the store and the staging area
    function_stride: int  # in the store
    padded: Array  # one line, zero beyond the points
    pairs: Array  # a line for each pair of a group, and one more
    runs: Array  # where the task at hand starts in each plane


@inlined
def _find_runs(lines: Lines, stored: int, staged: int, step: int) -> None:
    """Note where a task starts in each kz plane: in the store for this rank's planes, and else in the staging area."""
    for k in range(len(lines.runs)):
        lines.runs[k] = (stored if lines.own[0] <= k < lines.own[1] else staged) + k * step


@inlined
def _fetch_next_group(memory: Array, runs: Array, line: int, skipped: tuple[int, int]) -> None:
    """Each pair of lines asks for its share of the planes, except a range of them."""
    for k in range(line % GROUP // 2, len(runs), GROUP // 2):
        if not skipped[0] <= k < skipped[1]:
            fetch_run(memory, runs[k] + 2 * (line - line % GROUP + GROUP), 2 * GROUP)


@inlined
def _separate(pairs: Array, at: int, size: int, k: int) -> tuple[Any, Any]:
    """From the spectrum Z of a + ib to A = (Z[k] + conj Z[-k]) / 2 and B = (Z[k] - conj Z[-k]) / 2i."""
    z = times(splat(0.5), load(pairs, at + 2 * k))
    mirror = load(pairs, at + 2 * (size - k - 3))
    mirror = conjugate(reverse_first(mirror, mirror))
    return fma(splat(0.5), mirror, z), conjugate(swap_parts(fma(splat(-0.5), mirror, z)))


@inlined
def _combine(pairs: Array, to: int, size: int, k: int, a: Any, b: Any) -> None:
    """The reverse of `_separate`: Z[k] = A + iB and Z[-k] = conj(A - iB)."""
    ib = swap_parts(conjugate(b))
    mirror = conjugate(fma(splat(-1.0), ib, a))
    store(pairs, to + 2 * k, fma(splat(1.0), ib, a))
    store(pairs, to + 2 * (size - k - 3), reverse_first(mirror, mirror))


@inlined
def _spread(
    memory: Array, runs: Array, pairs: Array, size: int, first: int, stop: int, streamed: tuple[int, int]
) -> None:
    """From the spectra of a group's pairs to its lines' places in each plane."""
    gap = pairs.shape[1]
    for i in range(stop - first):  # at kz = 0 the two spectra are the real and the imaginary part
        memory[runs[0] + 2 * (first + i)] = pairs[i // 2, i % 2]
        memory[runs[0] + 2 * (first + i) + 1] = 0.0
    for k in range(1, len(runs), TILE):
        w, x, y, z = tile_of(runs, k)
        for line in range(first, stop, TILE):
            at = (line - first) // 2 * gap
            left = 2 * (stop - line)
            a, b = _separate(pairs, at, size, k)
            c, d = _separate(pairs, at + gap, size, k)
            a, b, c, d = transposed(a, b, c, d)
            if streamed[0] <= k and k + TILE <= streamed[1]:
                stream(memory, w + 2 * line, a)
                stream(memory, x + 2 * line, b)
                stream(memory, y + 2 * line, c)
                stream(memory, z + 2 * line, d)
            else:
                store_some(memory, w + 2 * line, left, a)
                store_some(memory, x + 2 * line, left, b)
                store_some(memory, y + 2 * line, left, c)
                store_some(memory, z + 2 * line, left, d)


@inlined
def _collect(memory: Array, runs: Array, pairs: Array, size: int, first: int, stop: int) -> None:
    """The reverse of `_spread`. An odd line is paired with zero."""
    gap = pairs.shape[1]
    for i in range(GROUP):
        pairs[i // 2, i % 2] = memory[runs[0] + 2 * (first + i)] if first + i < stop else 0.0
    for k in range(1, len(runs), TILE):
        w, x, y, z = tile_of(runs, k)
        for line in range(first, stop, TILE):
            to = (line - first) // 2 * gap
            left = 2 * (stop - line)
            a, b, c, d = transposed(
                load_some(memory, w + 2 * line, left),
                load_some(memory, x + 2 * line, left),
                load_some(memory, y + 2 * line, left),
                load_some(memory, z + 2 * line, left),
            )
            _combine(pairs, to, size, k, a, b)
            _combine(pairs, to + gap, size, k, c, d)


@inlined
def _fetch_next_pair(fields: Fields, at: int, points: int) -> None:
    """Ask for the two lines of a field that follow the pair at `at`."""
    fetch_run(fields.values, at + 2 * fields.line, points)
    fetch_run(fields.values, at + 3 * fields.line, points)


@compiled_flat
def transform_lines(
    lines: Lines, tasks: Array, functions: tuple[int, int], sources: Fields, radial: Fields, parity: Array
) -> None:
    """Transform sources times each radial function in a range. A parity for each source extends it to negative vz.

    A task is (field, first line, lines, start of plane 0 in the store, the same if staged, step between planes).
    """
    n = lines.points
    size = lines.forward.size
    gap = lines.pairs.shape[1]
    memory = lines.memory
    padded = lines.padded
    pairs = lines.pairs
    runs = lines.runs
    streamed = lines.own if lines.streamed else (0, 0)
    for task in range(len(tasks)):
        field = tasks[task, 0]
        first = tasks[task, 1]
        count = tasks[task, 2]
        for p in range(functions[0], functions[1]):
            _find_runs(lines, tasks[task, 3] + p * lines.function_stride, tasks[task, 4], tasks[task, 5])
            for group in range(0, count, GROUP):
                stop = min(group + GROUP, count)
                for line in range(group, stop, 2):
                    source = field * sources.stride + (first + line) * sources.line
                    other = 1 if line + 1 < count else 0  # a last, odd line is paired with itself
                    weight = p * radial.stride + (first + line) * radial.line
                    for i in range(0, n, WIDTH):
                        a = load_some(sources.values, source + i, n - i)
                        b = load_some(sources.values, source + other * sources.line + i, n - i)
                        if radial.values.size:
                            a = times(a, load_some(radial.values, weight + i, n - i))
                            b = times(b, load_some(radial.values, weight + other * radial.line + i, n - i))
                        store(padded, 2 * i, zip_first(a, b))
                        store(padded, 2 * i + WIDTH, zip_second(a, b))
                    _fetch_next_pair(sources, source, n)
                    _fetch_next_group(memory, runs, line, streamed)
                    to = (line - group) // 2 * gap
                    if parity.size:
                        execute_reflected(lines.forward, pairs, to, padded, lines.reach, parity[field])
                    else:
                        execute(lines.forward, pairs, to, padded, 0)
                _spread(memory, runs, pairs, size, group, stop, streamed)
    finish_streams()


@compiled_flat
def invert_lines(lines: Lines, tasks: Array, functions: tuple[int, int], results: Fields, radial: Fields) -> None:
    """The reverse of `transform_lines`. Radial function 0 sets the results, and the others add to them."""
    n = lines.points
    size = lines.inverse.size
    gap = lines.pairs.shape[1]
    memory = lines.memory
    pairs = lines.pairs
    runs = lines.runs
    values = GROUP // 2 * gap  # the spare line after the pairs, which takes each inverse transform
    for task in range(len(tasks)):
        field = tasks[task, 0]
        first = tasks[task, 1]
        count = tasks[task, 2]
        for p in range(functions[0], functions[1]):
            _find_runs(lines, tasks[task, 3] + p * lines.function_stride, tasks[task, 4], tasks[task, 5])
            for group in range(0, count, GROUP):
                stop = min(group + GROUP, count)
                _collect(memory, runs, pairs, size, group, stop)
                for line in range(group, stop, 2):
                    result = field * results.stride + (first + line) * results.line
                    weight = p * radial.stride + (first + line) * radial.line
                    _fetch_next_group(memory, runs, line, (0, 0))
                    if not results.streamed:
                        _fetch_next_pair(results, result, n)
                    execute(lines.inverse, pairs, values, pairs, (line - group) // 2 * gap)
                    for part in range(min(2, count - line)):
                        for i in range(0, n, WIDTH):
                            a = load(pairs, values + 2 * i)
                            b = load(pairs, values + 2 * i + WIDTH)
                            value = imaginary_parts(a, b) if part else real_parts(a, b)
                            to = part * results.line + i
                            if radial.values.size:
                                so_far = load_some(results.values, result + to, n - i) if p else splat(0.0)
                                factor = load_some(radial.values, weight + part * radial.line + i, n - i)
                                value = fma(value, factor, so_far)
                            if results.streamed:
                                stream(results.values, result + to, value)
                            else:
                                store_some(results.values, result + to, n - i, value)
    finish_streams()
