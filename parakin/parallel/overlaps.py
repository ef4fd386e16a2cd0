"""Moving values between two ways of cutting one grid into blocks, which may overlap and need not cover it."""

from collections.abc import Sequence
from types import EllipsisType

import numpy as np
from mpi4py import MPI

from parakin.parallel.domain import Domain
from parakin.support.arrays import Array

_Parts = dict[int, tuple[EllipsisType | slice, ...]]  # for some ranks, an index of a block


class Overlaps:
    """Each rank has a first and a second block, given by their indices along vx, vy and vz.

    The ranks learn of each other's blocks once. After that each sends only to those that it shares nodes with. All
    methods are collective over the domain, and take arrays [..., vx, vy, vz] with the same leading axes.
    """

    def __init__(self, domain: Domain, first: Sequence[range], second: Sequence[range]) -> None:
        self._domain = domain
        own = np.array([_corners(first), _corners(second)])
        blocks = np.empty((domain.comm.size, *own.shape), own.dtype)
        with domain.stopwatch("transfers"):
            self._comm = domain.comm.Dup()  # so that no message can be taken for one of a host program's
            self._comm.Allgather(own, blocks)
        self._in_first = _shared_parts(own[0], blocks[:, 1])
        self._in_second = _shared_parts(own[1], blocks[:, 0])

    def add_to_second(self, first: Array, second: Array) -> None:
        """Add every rank's first block to the second of each rank that has the same nodes."""
        self._add(first, self._in_first, second, self._in_second)

    def add_to_first(self, first: Array, second: Array) -> None:
        self._add(second, self._in_second, first, self._in_first)

    def close(self) -> None:
        self._comm.Free()

    def _add(self, values: Array, outgoing: _Parts, out: Array, incoming: _Parts) -> None:
        comm = self._comm
        own = comm.rank
        with self._domain.stopwatch("transfers"):
            received = {rank: np.empty(out[part].shape) for rank, part in incoming.items() if rank != own}
            requests = [comm.Irecv(piece, rank) for rank, piece in received.items()]
            sent = {rank: np.ascontiguousarray(values[part]) for rank, part in outgoing.items() if rank != own}
            requests += [comm.Isend(piece, rank) for rank, piece in sent.items()]
            if own in outgoing:
                out[incoming[own]] += values[outgoing[own]]
            MPI.Request.Waitall(requests)
            self._domain.traffic.add(sum(piece.nbytes for piece in sent.values()), len(sent))
            for rank, piece in received.items():  # in the order of the ranks, so that round-off is always the same
                out[incoming[rank]] += piece


def _corners(block: Sequence[range]) -> Array:
    """The first indices of a block, and those past its last."""
    return np.array([[own.start for own in block], [own.stop for own in block]], np.int64)


def _shared_parts(own: Array, others: Array) -> _Parts:
    """For each rank whose block overlaps this one, the index of that overlap in this block."""
    firsts = np.maximum(others[:, 0], own[0]) - own[0]
    stops = np.minimum(others[:, 1], own[1]) - own[0]
    ranks = np.flatnonzero((stops > firsts).all(axis=1)).tolist()
    return {rank: (..., *map(slice, firsts[rank].tolist(), stops[rank].tolist())) for rank in ranks}
