"""The checksum of a stored array: the sum of (2 index + 1) * bits over its values, modulo 2^64.

Being a sum, it is the same for any decomposition, and zeros add nothing to it.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from parakin.support.arrays import Array

MODULUS = 2**64


def block_checksum(block: Array, start: Sequence[int], whole: Sequence[int]) -> int:
    """What a block adds to the checksum, if it begins at `start` in an array of the shape `whole`."""
    bits = block.view(f"u{block.itemsize}")
    # An index is that of its line's first value, plus its place in the line. So two plain sums of the bits will do.
    leading_axes = tuple(range(block.ndim - 1))
    line_sums = bits.sum(axis=-1, dtype=np.uint64)
    place_sums = bits.sum(axis=leading_axes, dtype=np.uint64)
    *lines, places = (np.arange(first, first + size) for first, size in zip(start, block.shape, strict=True))
    line_starts = whole[-1] * np.ravel_multi_index(np.ix_(*lines), whole[:-1])
    of_lines = (line_sums * (2 * line_starts).astype(np.uint64)).sum()
    of_places = (place_sums * (2 * places + 1).astype(np.uint64)).sum()
    return (int(of_lines) + int(of_places)) % MODULUS


def planes_checksum(dataset: Any, first: int = 0, step: int = 1) -> int:
    """What some of the (vy, vz) planes of a dataset add to its checksum. In space they run on from cell to cell."""
    *leading, rows, columns = dataset.shape
    whole = (math.prod(leading) * rows, columns)
    sums = (block_checksum(plane, (i * rows, 0), whole) for i, plane in _planes(dataset, first, step))
    return sum(sums) % MODULUS


def _planes(dataset: Any, first: int, step: int) -> Iterator[tuple[int, Array]]:
    leading = dataset.shape[:-2]
    precision = np.float32 if dataset.dtype == np.float32 else np.float64
    for i in range(first, math.prod(leading), step):
        yield i, np.asarray(dataset[np.unravel_index(i, leading)], dtype=precision)
