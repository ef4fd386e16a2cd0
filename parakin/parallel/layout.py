"""How a grid and its transforms are cut over ranks. Arithmetic only, so `parakin plan` can use it too."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parakin.support.arrays import Array
from parakin.support.errors import InputError

# A convolution takes F and w, and gives the drag vector and the six components of the diffusion tensor.
SOURCES = 4
RESULTS = 9
TRANSFORMS_PER_FUNCTION = SOURCES + RESULTS
RESULTS_OF = {1: 6, 3: 3, SOURCES: RESULTS}  # w alone gives the tensor, and F alone the vector
_THINNEST_SLAB = 4  # in vy planes; in a thinner one, halos and imbalance cost more than a pencil's second transfer
_RANKS_ALWAYS_IN_SLABS = 4  # so few never gain from pencils
_CHUNK_LINES = 512  # the vz lines of a transfer: enough to batch, and few enough to stay in the cache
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


def bundles(sources: int) -> list[range]:
    """The results that travel in one message. They overwrite the sources, which travel as the first bundle."""
    return [part for part in (range(sources), range(sources, RESULTS_OF[sources])) if part]


def padded_size(points: int) -> int:
    """The shortest fast transform that holds an aperiodic convolution; a multiple of 8, for the vector loops."""
    size = 8 * math.ceil((2 * points - 1) / 8)
    while not _has_only_small_factors(size):
        size += 8
    return size


def _has_only_small_factors(size: int) -> bool:
    """Whether a length is a product of the primes for which FFTW has its fastest code."""
    for prime in (2, 3, 5, 7):
        while size % prime == 0:
            size //= prime
    return size == 1


def process_grid(points: int, ranks: int, decomposition: str) -> tuple[int, int]:
    """Choose the ranks along vx and along vy. Slabs cut vy alone."""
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

    points: int
    ranks: tuple[int, int]
    position: tuple[int, int] = (0, 0)
    margin: int = 0  # outer layers on which the sources of a convolution are zero

    @classmethod
    def of_rank(cls, points: int, ranks: tuple[int, int], rank: int, margin: int = 0) -> "Layout":
        """The share of a rank of the whole communicator."""
        return cls(points, ranks, (rank % ranks[0], rank // ranks[0]), margin)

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
        x, y = (block(self.points, parts, index) for parts, index in zip(self.ranks, self.position, strict=True))
        return x, y, range(self.points)

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        x, y, z = self.ranges
        return len(x), len(y), len(z)

    @property
    def bytes(self) -> int:
        """The memory of one real field on this rank's block."""
        return 8 * math.prod(self.shape)

    @cached_property
    def reach(self) -> int:
        """Offsets between a source and a node are below this."""
        return self.points - self.margin

    @cached_property
    def padded(self) -> int:
        """The length of the transforms."""
        # A line must hold the points, however wide the margin, and every rank needs a kz plane.
        return padded_size(max(self.reach, math.ceil(self.points / 2), self.ranks[1]))

    @cached_property
    def half(self) -> int:
        """The count of non-negative frequencies on an axis."""
        return self.padded // 2 + 1

    @cached_property
    def planes(self) -> range:
        """The kz planes that this rank convolves."""
        return block(self.half, self.ranks[1], self.position[1])

    @cached_property
    def columns(self) -> range:
        """The ky columns of each plane that this rank convolves, counted in the order 0, 1, -1, 2, -2, ..."""
        return block(self.padded, self.ranks[0], self.position[0])

    @cached_property
    def chunk_depth(self) -> int:
        """The vx planes that go into one transfer, which is called a chunk."""
        depth = max(1, _CHUNK_LINES // math.ceil(self.points / self.ranks[1]))
        return math.ceil(self.shape[0] / math.ceil(self.shape[0] / depth))

    @cached_property
    def chunks(self) -> int:
        return math.ceil(self.shape[0] / self.chunk_depth)

    @cached_property
    def chunk_lines(self) -> int:
        """The vz lines that a chunk has room for; the same on all ranks of a transfer."""
        lines = self.chunk_depth * math.ceil(self.points / self.ranks[1])
        if lines % 512 == 0:  # planes a power of two apart would evict each other from the cache
            lines += 4
        return lines

    @cached_property
    def spectrum_rows(self) -> range:
        """The |ky| of this rank's columns."""
        return range((self.columns.start + 1) // 2, self.columns.stop // 2 + 1)

    def planes_at_once(self, threads: int) -> int:
        """Threads take whole planes if there are plenty, and no transfer is needed within one. Else they share each."""
        return threads if self.ranks[0] == 1 and len(self.planes) >= _PLANES_PER_THREAD * threads else 1

    def spectrum_shape(self, profiles: int) -> tuple[int, ...]:
        """[kz, |ky|, |kx| // 4, profile, component, |kx| % 4]: spectra are even or odd, so one octant is enough."""
        return len(self.planes), len(self.spectrum_rows), math.ceil(self.half / 4), profiles, 6, 4
