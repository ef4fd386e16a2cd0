"""Values from one velocity grid to another, by a matrix along each axis. No rank holds more than about its share."""

import math
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from parakin.parallel.domain import Domain
from parakin.parallel.layout import block, block_sizes
from parakin.support.arrays import Array

_VX = 1  # the axes of values[field, vx, vy, vz]
_VY = 2
_VZ = 3


def transfer(values: Array, matrices: Sequence[Array | None], source: Domain) -> Array:
    """Take this rank's block of values[field, vx, vy, vz] to its block of another box that is cut alike.

    There is a matrix [target, source] for each axis, or None for one that stays as it is.
    """
    along_x, along_y, along_z = matrices
    if source.comm.size == 1:  # a far smaller box reads only a few nodes, so the others can go at once
        along_x, values = _cropped(along_x, values, _VX)
        along_y, values = _cropped(along_y, values, _VY)
    values = times_along(along_z, values, _VZ)
    count_z = values.shape[_VZ]
    for axis, weights, comm in ((_VY, along_y, source.along[1]), (_VX, along_x, source.along[0])):
        if weights is not None:
            lines = _transposed(values, _VZ, axis, weights.shape[1], comm, source)
            values = _transposed(times_along(weights, lines, axis), axis, _VZ, count_z, comm, source)
    return values


def _cropped(matrix: Array | None, values: Array, axis: int) -> tuple[Array | None, Array]:
    """Both without the nodes at either end of the axis that the matrix does not read."""
    if matrix is None:
        return None, values
    read = np.flatnonzero(matrix.any(axis=0))
    kept = slice(read[0], read[-1] + 1) if read.size else slice(None)
    return matrix[:, kept], values[(slice(None),) * axis + (kept,)]


def times_along(matrix: Array | None, values: Array, axis: int) -> Array:
    """A matrix [new, old] times each line of the values along an axis. None stands for the identity."""
    if matrix is None:
        return values
    before = values.shape[:axis]
    after = values.shape[axis + 1 :]
    if after:
        product = matrix @ values.reshape(math.prod(before), matrix.shape[1], math.prod(after))
    else:
        product = values.reshape(-1, matrix.shape[1]) @ matrix.T
    return product.reshape(*before, len(matrix), *after)


def whole_lines(f: Array, axis: int, domain: Domain) -> Array:
    """This rank's share of the lines of f[vx, vy, vz] along an axis, with each of them whole."""
    if axis == 2:
        return f
    return _transposed(f[None], _VZ, 1 + axis, domain.whole[axis], domain.along[axis], domain)[0]


def whole_planes(f: Array, axis: int, domain: Domain) -> Array:
    """This rank's share of the planes of f[vx, vy, vz] across an axis, with each of them whole. It may have none."""
    values = f[None]
    for joined in _cut_across(axis):
        values = _transposed(values, 1 + axis, 1 + joined, domain.whole[joined], domain.along[joined], domain)
    return values[0]


def from_whole_planes(planes: Array, axis: int, domain: Domain) -> Array:
    """The inverse of `whole_planes`."""
    values = planes[None]
    counts = [domain.shape[axis]]  # of the planes that this rank had before each exchange
    exchanges = _cut_across(axis)
    for joined in exchanges[:-1]:
        comm = domain.along[joined]
        counts.append(len(block(counts[-1], comm.size, comm.rank)))
    for cut, count in zip(exchanges[::-1], counts[::-1], strict=True):
        values = _transposed(values, 1 + cut, 1 + axis, count, domain.along[cut], domain)
    return values[0]


def _cut_across(axis: int) -> list[int]:
    """The axes of a plane across this one that the ranks cut."""
    return [other for other in (1, 0) if other != axis]


def _transposed(values: Array, cut: int, joined: int, points: int, comm: MPI.Intracomm, domain: Domain) -> Array:
    """Share out the axis `cut` among the ranks, and make the axis `joined` whole, with all its `points`."""
    if comm.size == 1:
        return values
    with domain.stopwatch("transfers"):
        outgoing = np.ascontiguousarray(np.moveaxis(values, (cut, joined), (0, 1)))
        other_axes = outgoing.shape[2:]
        cut_sizes = block_sizes(values.shape[cut], comm.size)
        joined_sizes = block_sizes(points, comm.size)
        sent = cut_sizes * joined_sizes[comm.rank]
        received = cut_sizes[comm.rank] * joined_sizes
        incoming = np.empty((received.sum(), *other_axes))
        # MPI's counts have 32 bits, so they are of whole rows over the other two axes.
        row = MPI.DOUBLE.Create_contiguous(math.prod(other_axes)).Commit()
        try:
            comm.Alltoallv([outgoing, sent, row], [incoming, received, row])
            domain.traffic.add(outgoing.nbytes - int(sent[comm.rank]) * row.size, comm.size - 1)
        finally:
            row.Free()
        del outgoing
        pieces = zip(np.split(incoming, received.cumsum()[:-1]), joined_sizes, strict=True)
        blocks = [piece.reshape(cut_sizes[comm.rank], size, *other_axes) for piece, size in pieces]
        return np.concatenate([np.moveaxis(own, (0, 1), (cut, joined)) for own in blocks], axis=joined)
