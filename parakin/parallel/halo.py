"""Ghost layers around a rank's block, for the stencils."""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from parakin.parallel.domain import Domain
from parakin.parallel.layout import Layout, block
from parakin.support.arrays import Array


def halo_routes(layout: Layout, axis: int, width: int) -> list[tuple[int, range, range]]:
    """For each neighbour along an axis: its place, the indices to send to it, and those to receive from it.

    Thin blocks have neighbours beyond the nearest.
    """
    routes = []
    own = layout.ranges[axis]
    here = layout.position[axis]
    for neighbour in range(max(0, here - width), min(layout.ranks[axis], here + width + 1)):
        other = block(layout.counts[axis], layout.ranks[axis], neighbour)
        send = range(max(own.start, other.start - width), min(own.stop, other.stop + width))
        receive = range(max(other.start, own.start - width), min(other.stop, own.stop + width))
        if neighbour != here and send:
            routes.append((neighbour, send, receive))
    return routes


class _Layers(NamedTuple):
    """Some layers of the ghosted fields, and the contiguous buffer in which they travel."""

    index_in_fields: tuple[slice, ...]
    buffer: Array


class _Route(NamedTuple):
    axis: int
    neighbour: int
    outgoing: _Layers
    incoming: _Layers


class Halo:
    """Fills the ghost layers of up to `fields` fields [field, vx, vy, vz] from the neighbouring ranks.

    The fields have `width` such layers along vx and vy, and a `margin` before vz. Those outside the box are left alone.
    """

    def __init__(self, domain: Domain, width: int, margin: int, fields: int) -> None:
        self._domain = domain
        self._width = width
        self._fields = fields
        self._inside = slice(width, -width), slice(width, -width), slice(margin, margin + domain.shape[2])
        self._routes = [
            _Route(axis, neighbour, self._layers(axis, send), self._layers(axis, receive))
            for axis in (0, 1)
            for neighbour, send, receive in halo_routes(domain.layout, axis, width)
        ]

    def exchange(self, along_x: Array, along_y: Array) -> None:
        """Fill the vx ghosts of some fields and the vy ghosts of as many. No stencil reads corners."""
        if not self._routes:
            return
        fields = (along_x, along_y)
        count = len(along_x)
        with self._domain.stopwatch("halos"):
            requests = []
            for axis, neighbour, outgoing, incoming in self._routes:
                sent = outgoing.buffer[:count]
                sent[...] = fields[axis][outgoing.index_in_fields]
                comm = self._domain.along[axis]
                requests += [comm.Irecv(incoming.buffer[:count], neighbour), comm.Isend(sent, neighbour)]
                self._domain.traffic.add(sent.nbytes)
            MPI.Request.Waitall(requests)
            for axis, _, _, incoming in self._routes:
                fields[axis][incoming.index_in_fields] = incoming.buffer[:count]

    def _layers(self, axis: int, nodes: range) -> _Layers:
        """The layers at these indices of the box."""
        shift = self._width - self._domain.start[axis]
        index = list(self._inside)
        index[axis] = slice(nodes.start + shift, nodes.stop + shift)
        shape = list(self._domain.shape)
        shape[axis] = len(nodes)
        return _Layers((slice(None), *index), np.zeros((self._fields, *shape)))
