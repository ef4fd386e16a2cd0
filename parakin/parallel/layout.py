"""How a grid and its transforms are cut over ranks. Arithmetic only, so `parakin plan` can use it too."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parakin.parallel.lengths import fast_length, shortest_length
from parakin.support.arrays import Array
from parakin.support.errors import InputError

# A convolution takes F and w, and gives the drag vector and the six components of the diffusion tensor.
SOURCES = 4
RESULTS = 9
TRANSFORMS_PER_FUNCTION = SOURCES + RESULTS
RESULTS_OF = {1: 6, 3: 3, SOURCES: RESULTS}  # w alone gives the tensor, and F alone the vector
COMPLEX_BYTES = 16
MESSAGE_BYTES = 1 << 21  # what a rank puts into one transfer, if it can choose: enough to hide the latency
_THINNEST_SLAB = 4  # in vy planes; in a thinner one, halos and imbalance cost more than a pencil's second transfer
_RANKS_ALWAYS_IN_SLABS = 4  # so few never gain from pencils
_PLANES_PER_THREAD = 8  # the fewest kz planes with which threads that take whole planes end at about the same time


def block(size: int, parts: int, index: int) -> range:
    """Part `index` of range(size), cut as mpi4py-fft cuts it."""
    share, extra = divmod(size, parts)
    start = index * share + min(index, extra)
    length = share + 1 if index < extra else share
    return range(start, start + length)


def block_sizes(size: int, parts: int) -> Array:
    """The length of every `block`."""
    share, extra = divmod(size, parts)
    return np.where(np.arange(parts) < extra, share + 1, share)


def batches(size: int, most: int) -> list[slice]:
    """Cut range(size) into the fewest parts of at most this length, as evenly as possible."""
    parts = math.ceil(size / most)
    blocks = (block(size, parts, index) for index in range(parts))
    return [slice(part.start, part.stop) for part in blocks]


def process_grid(points: int, ranks: int, decomposition: str) -> tuple[int, int]:
    """Choose the ranks along vx and along vy, which have at least this many points. Slabs cut vy alone."""
    # These run from the nearest to a slab to the nearest to a square.
    fitting = [(p, ranks // p) for p in range(1, math.isqrt(ranks) + 1) if ranks % p == 0 and ranks // p <= points]
    if decomposition == "slab" and ranks > points:
        raise InputError(
            f"grid.decomposition: {points} points make at most {points} slabs, but there are {ranks} ranks; "
            'use "pencil", or fewer ranks'
        )
    if not fitting:
        raise InputError(
            f"grid.points: {ranks} ranks cannot be arranged as p x q with both at most {points}; "
            f"use another rank count, at most {points**2}, or more points"
        )
    # A slab moves a third of a pencil's bytes, so it wins until it is so thin that halos and imbalance dominate.
    slabs_win = ranks <= _RANKS_ALWAYS_IN_SLABS or ranks * _THINNEST_SLAB <= points
    if decomposition == "slab" or (decomposition == "auto" and slabs_win):
        return fitting[0]
    return fitting[-1]


@dataclass(frozen=True)
class Layout:
    """The share of the rank at `position` in a `ranks[0]` x `ranks[1]` process grid. Position (0, 0) has the most."""

    counts: tuple[int, int, int]  # of the box's nodes
    ranks: tuple[int, int]
    position: tuple[int, int] = (0, 0)
    margin: int = 0  # outer layers on which the sources of a convolution are zero

    @classmethod
    def of_rank(cls, counts: tuple[int, int, int], ranks: tuple[int, int], rank: int, margin: int = 0) -> "Layout":
        """The share of a rank of the whole communicator."""
        return cls(counts, ranks, (rank % ranks[0], rank // ranks[0]), margin)

    def world_rank(self, position: tuple[int, int]) -> int:
        """The transfer along vx has twice the bytes of that along vy, so it runs between consecutive ranks."""
        return position[0] + self.ranks[0] * position[1]

    def world_ranks(self) -> Array:
        """The `world_rank` of every position, as an array [along vx, along vy]."""
        return np.arange(math.prod(self.ranks)).reshape(self.ranks, order="F")

    @property
    def name(self) -> str:
        return f"slab, {self.ranks[1]} along vy" if self.ranks[0] == 1 else "pencil, {} x {}".format(*self.ranks)

    @cached_property
    def ranges(self) -> tuple[range, range, range]:
        """This rank's indices along vx, vy and vz."""
        x, y = map(block, self.counts, self.ranks, self.position)
        return x, y, range(self.counts[2])

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        x, y, z = self.ranges
        return len(x), len(y), len(z)

    @property
    def bytes(self) -> int:
        """The memory of one real field on this rank's block."""
        return 8 * math.prod(self.shape)

    @cached_property
    def reaches(self) -> tuple[int, ...]:
        """Offsets between a source and a node are below these, along each axis."""
        return tuple(count - self.margin for count in self.counts)

    @cached_property
    def depth(self) -> int:
        """The count of |kx|, which is the length of the transforms along vx."""
        return fast_length(max(self.reaches[0], self.ranks[0]))

    @cached_property
    def rows(self) -> int:
        """The count of |ky|, which is the length of the transforms along vy. Every rank needs one."""
        return fast_length(max(self.reaches[1], self.ranks[0]))

    @property
    def periods(self) -> tuple[int, int, int]:
        """Those of the convolution, along each axis."""
        return 2 * self.depth, 2 * self.rows, 2 * self.half

    @cached_property
    def half(self) -> int:
        """The count of kz planes, which is half the padded length of a real vz line. Every rank needs one."""
        return shortest_length(max(self.reaches[2], self.ranks[1]))

    @cached_property
    def planes(self) -> range:
        """The kz planes that this rank convolves."""
        return block(self.half, self.ranks[1], self.position[1])

    @cached_property
    def spectrum_rows(self) -> range:
        """The |ky| that this rank convolves in each plane."""
        return block(self.rows, self.ranks[0], self.position[0])

    @cached_property
    def columns(self) -> range:
        """The columns ky and -ky of those rows."""
        return range(2 * self.spectrum_rows.start, 2 * self.spectrum_rows.stop)

    @cached_property
    def exchanged_plane(self) -> int:
        """The most numbers that any rank holds of one field's plane, before or after the pencils' transfer."""
        before = self.rows * math.ceil(self.counts[0] / self.ranks[0])
        after = math.ceil(self.rows / self.ranks[0]) * self.counts[0]
        return 2 * max(before, after)

    @property
    def message_bytes(self) -> int:
        """What a rank puts into one transfer, if it can choose."""
        return MESSAGE_BYTES

    def planes_at_once(self, threads: int) -> int:
        """Threads take whole planes if there are plenty, and no transfer is needed within one. Else they share each."""
        return threads if self.ranks[0] == 1 and len(self.planes) >= _PLANES_PER_THREAD * threads else 1

    def spectrum_shape(self, profiles: int) -> tuple[int, ...]:
        """[kz, |ky| // 2, |kx| // 2, profile, |kx| % 2, component, |ky| % 2]: by symmetry, one octant is enough."""
        groups = math.ceil(len(self.spectrum_rows) / 2)
        return len(self.planes), groups, math.ceil(self.depth / 2), profiles, 2, 6, 2
