"""Moving values between two ways of cutting one grid into blocks, which may overlap and need not cover it."""

import math
from collections.abc import Sequence
from types import EllipsisType

import numpy as np
from mpi4py import MPI

from parakin.parallel.domain import Domain
from parakin.support.arrays import Array

_Part = tuple[EllipsisType | slice, ...]


def add_overlaps(domain: Domain, values: Array, start: Sequence[int], out: Array, out_start: Sequence[int]) -> None:
    """Add every rank's `values` to the `out` of each rank that has the same nodes. It is collective over the domain.

    Both are blocks [..., vx, vy, vz] with the same leading axes, and begin at these indices of the grid.
    """
    comm = domain.comm
    own = np.array([_corners(values, start), _corners(out, out_start)])
    with domain.stopwatch("transfers"):
        blocks = np.empty((comm.size, *own.shape), own.dtype)
        comm.Allgather(own, blocks)
        outgoing = _shared_parts(own[0], blocks[:, 1])
        incoming = _shared_parts(own[1], blocks[:, 0])
        if comm.rank in outgoing:
            out[incoming.pop(comm.rank)] += values[outgoing.pop(comm.rank)]
        if comm.size == 1:
            return

        sent = np.concatenate([np.empty(0), *(values[part].ravel() for part in outgoing.values())])
        sizes = _sizes(out, incoming, comm.size)
        received = np.empty(sizes.sum())
        comm.Alltoallv([sent, _sizes(values, outgoing, comm.size), MPI.DOUBLE], [received, sizes, MPI.DOUBLE])
        domain.traffic.add(sent.nbytes, len(outgoing))
        ends = sizes.cumsum()
        for rank, part in incoming.items():
            out[part] += received[ends[rank] - sizes[rank] : ends[rank]].reshape(out[part].shape)


def _corners(block: Array, start: Sequence[int]) -> Array:
    """The first indices of a block, and those past its last."""
    return np.array([start, np.add(start, block.shape[-3:])], np.int64)


def _shared_parts(own: Array, others: Array) -> dict[int, _Part]:
    """For each rank whose block overlaps this one, the index of that overlap in this block."""
    firsts = np.maximum(others[:, 0], own[0]) - own[0]
    stops = np.minimum(others[:, 1], own[1]) - own[0]
    ranks = np.flatnonzero((stops > firsts).all(axis=1)).tolist()
    return {rank: (..., *map(slice, firsts[rank], stops[rank])) for rank in ranks}


def _sizes(block: Array, parts: dict[int, _Part], ranks: int) -> Array:
    sizes = np.zeros(ranks, np.int64)
    for rank, part in parts.items():
        sizes[rank] = math.prod(block[part].shape)
    return sizes
