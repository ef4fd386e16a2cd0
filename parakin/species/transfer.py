"""Values from one velocity grid to another, by a matrix along each axis. No rank holds more than about its share."""

import math

import numpy as np
from mpi4py import MPI

from parakin.parallel.domain import Domain
from parakin.parallel.layout import block_sizes
from parakin.plasma.box import Box
from parakin.support.arrays import Array
from parakin.support.lagrange import interpolation_matrix

_STENCIL = 8  # in nodes, as the order of the best scheme
_VX = 1  # the axes of values[field, vx, vy, vz]
_VY = 2
_VZ = 3


def lagrange(source: Array, target: Array) -> Array:
    """The matrix [target, source] that interpolates a coefficient, which does not decay towards the ends."""
    return interpolation_matrix(source, target, _STENCIL, ends="one-sided")


def carrying(source: Box, target: Box, layers: int = 0, axis: int = 0) -> Array:
    """The matrix [target, source] that takes a density along one axis to another box, and keeps its low moments.

    Towards a finer grid it interpolates. Towards a coarser one it deposits, by the transpose of the interpolation
    back. It gives nothing to the target's outer `layers`.
    """
    old = source.axes[axis]
    new = target.axes[axis]
    inner = slice(layers, new.count - layers)
    inner_nodes = new.nodes[inner]
    matrix = np.zeros((new.count, old.count))
    if old.spacing < new.spacing:
        deposit = lagrange(inner_nodes, old.nodes).T
        matrix[inner] = deposit * _within(old.nodes, inner_nodes) * (old.spacing / new.spacing)
    else:
        matrix[inner] = lagrange(old.nodes, inner_nodes) * _within(inner_nodes, old.nodes)[:, None]
    return matrix


def _within(values: Array, nodes: Array) -> Array:
    """Which of the values lie in the cell of some node."""
    half_spacing = (nodes[1] - nodes[0]) / 2
    return (values >= nodes[0] - half_spacing) & (values <= nodes[-1] + half_spacing)


def transfer(values: Array, matrix: Array | tuple[Array, Array, Array], source: Domain) -> Array:
    """Take this rank's block of values[field, vx, vy, vz] to its block of another box that is cut alike.

    There is a `matrix` [target, source] for each axis, or one that serves for all three.
    """
    along_x, along_y, along_z = matrix if isinstance(matrix, tuple) else (matrix,) * 3
    values = values @ along_z.T
    for axis, weights, comm in ((_VY, along_y, source.along[1]), (_VX, along_x, source.along[0])):
        lines = _transposed(values, _VZ, axis, weights.shape[1], comm, source)
        lines = np.moveaxis(np.tensordot(weights, lines, (1, axis)), 0, axis)
        values = _transposed(lines, axis, _VZ, len(along_z), comm, source)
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
