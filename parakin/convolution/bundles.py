"""How the vz lines of a convolution are bundled and stored. Arithmetic only, so `parakin plan` can use it too."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from parakin.convolution.vectors import CACHE_BYTES, TILE
from parakin.parallel.layout import COMPLEX_BYTES, RESULTS_OF, Layout, batches, block_sizes
from parakin.support.arrays import Array

_CROWDED = 8 * TILE  # planes that lie a multiple of this apart would evict each other from the cache


class Bundle(NamedTuple):
    """The lines that take one call of a plan, and one transfer. They are those of all radial functions and all vx."""

    fields: slice
    ys: slice  # of a rank's block. If the block is not one of the widest, its last vy is missing.
    lines: int  # with any gap
    start: int  # in the store


class Bundles:
    """The bundles of a convolution. The store holds each as [rank along vy, kz, (field, radial function, vy, vx)].

    So what one rank sends to another is contiguous at both ends, which MPI moves several times as fast. The sources
    have bundles of their own, which their results take over.
    """

    def __init__(self, layout: Layout, functions: int, sources: int) -> None:
        self._layout = layout
        self._functions = functions
        nx, ny = (math.ceil(layout.counts[axis] / layout.ranks[axis]) for axis in (0, 1))  # so that all ranks agree
        size = layout.message_bytes if layout.ranks[1] > 1 else CACHE_BYTES
        rows = max(1, size // (COMPLEX_BYTES * layout.half * functions * nx))
        fields = max(1, rows // ny)
        others = [
            slice(sources + part.start, sources + part.stop) for part in batches(RESULTS_OF[sources] - sources, fields)
        ]
        self._fields = batches(sources, fields) + others
        self._ys = batches(ny, rows)
        self._stored_planes = layout.ranks[1] * len(layout.planes)

    def lines(self, fields: int, nx: int) -> Array:
        """[part of vy, part of the fields]: the lines in each bundle of the first fields, on a block this deep."""
        heights = [part.stop - part.start for part in self._ys]
        counts = [part.stop - part.start for part in self._fields if part.stop <= fields]
        lines = self._functions * nx * np.outer(heights, counts)
        return np.where(lines % _CROWDED == 0, lines + TILE, lines)

    @property
    def _own_lines(self) -> Array:
        return self.lines(self._fields[-1].stop, self._layout.shape[0])

    @property
    def stored(self) -> int:
        """The complex numbers in this rank's store."""
        return self._stored_planes * int(self._own_lines.sum())

    @property
    def staged(self) -> int:
        """The complex numbers in the largest bundle before its transfer; none if vy is not cut."""
        return self._layout.half * int(self._own_lines.max()) if self._layout.ranks[1] > 1 else 0

    def all(self) -> list[Bundle]:
        """In the order of the store."""
        bundles = []
        start = 0
        for (ys, fields), lines in zip(itertools.product(self._ys, self._fields), self._own_lines.flat, strict=True):
            bundles.append(Bundle(fields, ys, int(lines), start))
            start += self._stored_planes * int(lines)
        return bundles

    def rows(self) -> Array:
        """[slot, vy, 2]: where a row along vx starts in the store, and the step to the next kz.

        A slot is a field times a radial function, and the slots of one field are consecutive.
        """
        layout = self._layout
        widths = block_sizes(layout.counts[1], layout.ranks[1])
        table = np.empty((self._fields[-1].stop, self._functions, len(widths), widths[0], 2), np.int64)
        for bundle in self.all():
            part = table[bundle.fields, :, :, bundle.ys]
            fields, functions, ranks, height, _ = part.shape
            in_plane = layout.shape[0] * np.arange(fields * functions * height).reshape(fields, functions, 1, height)
            of_rank = len(layout.planes) * bundle.lines * np.arange(ranks)[:, None]
            part[..., 0] = bundle.start + of_rank + in_plane
            part[..., 1] = bundle.lines
        is_present = np.arange(widths[0]) < widths[:, None]
        return np.ascontiguousarray(table[:, :, is_present]).reshape(-1, layout.counts[1], 2)
