"""Values from one velocity grid to another, by a matrix along each axis. No rank holds more than about its share."""

import math

import numpy as np
from mpi4py import MPI

from parakin.parallel.domain import Domain
from parakin.parallel.layout import block_sizes
from parakin.plasma.box import Box
from parakin.support.arrays import Array

STENCIL = 8
_VX = 1  # the axes of values[field, vx, vy, vz]
_VY = 2
_VZ = 3


def lagrange(source: Array, target: Array) -> Array:
    """[target, source]: interpolation between uniform nodes, whose stencils move inwards at the ends."""
    position, count = (target - source[0]) / (source[1] - source[0]), min(STENCIL, len(source))
    first = np.clip(np.floor(position).astype(int) + 1 - count // 2, 0, len(source) - count)
    matrix, offsets = np.zeros((len(target), len(source))), np.arange(count)
    for offset in offsets:
        others = offsets[offsets != offset]
        weights = (((position - first)[:, None] - others) / (offset - others)).prod(axis=1)
        matrix[np.arange(len(target)), first + offset] = weights
    return matrix


def carrying(source: Box, target: Box, layers: int = 0) -> Array:
    """[target, source], for a density: it keeps the low moments. It gives nothing to the target's outer `layers`."""
    matrix, inner = np.zeros((target.points, source.points)), slice(layers, target.points - layers)
    old, new = source.nodes, target.nodes[inner]
    if source.spacing < target.spacing:
        matrix[inner] = lagrange(new, old).T * _within(old, new) * (source.spacing / target.spacing)
    else:
        matrix[inner] = lagrange(old, new) * _within(new, old)[:, None]
    return matrix


def _within(values: Array, nodes: Array) -> Array:
    slack = (nodes[1] - nodes[0]) / 2
    return (values >= nodes[0] - slack) & (values <= nodes[-1] + slack)


def transfer(values: Array, matrix: Array, source: Domain) -> Array:
    """From this rank's block of values[field, vx, vy, vz] to its block of another grid that is cut alike."""
    new_points, old_points = matrix.shape
    values = values @ matrix.T
    for axis, comm in ((_VY, source.along[1]), (_VX, source.along[0])):
        lines = _transposed(values, _VZ, axis, old_points, comm, source)
        lines = np.moveaxis(np.tensordot(matrix, lines, (1, axis)), 0, axis)
        values = _transposed(lines, axis, _VZ, new_points, comm, source)
    return values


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
        return np.concatenate([np.moveaxis(block, (0, 1), (cut, joined)) for block in blocks], axis=joined)
