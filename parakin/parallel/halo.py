"""Ghost layers around a rank's block, for the stencils."""

from typing import Any

import numpy as np
from mpi4py import MPI

from parakin.parallel.domain import Domain
from parakin.parallel.layout import Layout, block
from parakin.support.arrays import Array


def halo_routes(layout: Layout, axis: int, width: int) -> list[tuple[int, range, range]]:
    """(neighbour, indices to send, indices to receive). Thin blocks have neighbours beyond the nearest."""
    own, routes = layout.ranges[axis], []
    here = layout.position[axis]
    for neighbour in range(max(0, here - width), min(layout.ranks[axis], here + width + 1)):
        other = block(layout.points, layout.ranks[axis], neighbour)
        send = range(max(own.start, other.start - width), min(own.stop, other.stop + width))
        receive = range(max(other.start, own.start - width), min(other.stop, own.stop + width))
        if neighbour != here and send:
            routes.append((neighbour, send, receive))
    return routes


class Halo:
    """For up to `fields` fields [field, vx, vy, vz], with `width` ghost layers along vx and vy and `margin` before vz.

    Ghosts outside the box are left alone.
    """

    def __init__(self, domain: Domain, width: int, margin: int, fields: int) -> None:
        self._domain, self._width, self._fields = domain, width, fields
        self._inside = slice(width, -width), slice(width, -width), slice(margin, margin + domain.box.points)
        self._routes: list[tuple[int, int, Any, Array, Any, Array]] = [
            (axis, neighbour, *self._layers(axis, send), *self._layers(axis, receive))
            for axis in (0, 1)
            for neighbour, send, receive in halo_routes(domain.layout, axis, width)
        ]

    def exchange(self, along_x: Array, along_y: Array) -> None:
        """Fill the vx ghosts of some fields and the vy ghosts of as many. No stencil reads corners."""
        if not self._routes:
            return
        with self._domain.stopwatch("halos"):
            requests, fields, count = [], (along_x, along_y), len(along_x)
            for axis, neighbour, sent, outgoing, _, incoming in self._routes:
                outgoing[:count] = fields[axis][sent]
                comm = self._domain.along[axis]
                requests += [comm.Irecv(incoming[:count], neighbour), comm.Isend(outgoing[:count], neighbour)]
                self._domain.traffic.add(outgoing[:count].nbytes)
            MPI.Request.Waitall(requests)
            for axis, *_, received, incoming in self._routes:
                fields[axis][received] = incoming[:count]

    def _layers(self, axis: int, part: range) -> tuple[tuple[slice, ...], Array]:
        shift = self._width - self._domain.start[axis]
        index, shape = list(self._inside), list(self._domain.shape)
        index[axis], shape[axis] = slice(part.start + shift, part.stop + shift), len(part)
        return (slice(None), *index), np.zeros((self._fields, *shape))
