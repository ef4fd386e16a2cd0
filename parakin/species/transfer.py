"""Values from one velocity grid to another, by a matrix along each axis. No rank holds more than about its share."""

import numpy as np
from mpi4py import MPI

from parakin.parallel.domain import Domain
from parakin.parallel.layout import block
from parakin.plasma.grid import Grid
from parakin.support.arrays import Array

STENCIL = 8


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


def carrying(source: Grid, target: Grid, layers: int = 0) -> Array:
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
    values = values @ matrix.T
    for axis, comm in ((2, source.along[1]), (1, source.along[0])):
        lines = _turned(values, 3, axis, comm, source)
        values = _turned(np.moveaxis(np.tensordot(matrix, lines, (1, axis)), 0, axis), axis, 3, comm, source)
    return values


def _turned(values: Array, cut: int, joined: int, comm: MPI.Intracomm, domain: Domain) -> Array:
    """Share out one axis, and make another whole."""
    if comm.size == 1:
        return values
    with domain.stopwatch("transfers"):
        ends = [block(values.shape[cut], comm.size, rank).stop for rank in range(comm.size - 1)]
        pieces = np.split(values, ends, axis=cut)
        domain.traffic.add(values.nbytes - pieces[comm.rank].nbytes, comm.size - 1)
        return np.concatenate(comm.alltoall(pieces), axis=joined)
