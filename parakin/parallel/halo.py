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
    """Fields with `width` ghost layers on every side. Ghosts outside the box stay zero."""

    def __init__(self, domain: Domain, width: int) -> None:
        self._domain, self.width = domain, width
        self.inside = (slice(width, -width),) * 3
        self._routes: list[list[tuple[int, Any, Array, Any, Array]]] = [[], [], []]
        for axis in (0, 1):
            for neighbour, *parts in halo_routes(domain.layout, axis, width):
                send, receive = (self._layers(axis, part) for part in parts)
                self._routes[axis].append((neighbour, *send, *receive))

    def zeros(self, *leading: int) -> Array:
        return np.zeros((*leading, *(size + 2 * self.width for size in self._domain.shape)))

    def exchange(self, along_x: Array, along_y: Array) -> None:
        """Fill the vx ghosts of one field and the vy ghosts of another, or the same. No stencil reads corners."""
        with self._domain.stopwatch("halos"):
            requests = []
            for field, routes, comm in zip((along_x, along_y), self._routes, self._domain.along, strict=False):
                for neighbour, sent, outgoing, _, incoming in routes:
                    outgoing[...] = field[sent]
                    requests += [comm.Irecv(incoming, neighbour), comm.Isend(outgoing, neighbour)]
                    self._domain.traffic.add(outgoing.nbytes)
            MPI.Request.Waitall(requests)
            for field, routes in zip((along_x, along_y), self._routes, strict=False):
                for *_, received, incoming in routes:
                    field[received] = incoming

    def _layers(self, axis: int, part: range) -> tuple[tuple[slice, ...], Array]:
        shift = self.width - self._domain.start[axis]
        index, shape = list(self.inside), list(self._domain.shape)
        index[axis], shape[axis] = slice(part.start + shift, part.stop + shift), len(part)
        return tuple(index), np.zeros(shape)
