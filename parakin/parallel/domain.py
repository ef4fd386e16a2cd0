"""A rank's block of the grid, and the communication that fields on it need: reductions and halos."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from mpi4py import MPI
from mpi4py_fft.pencil import Pencil, Subcomm

from parakin.grid import Array, Grid
from parakin.parallel.layout import Layout, block, process_grid
from parakin.parallel.stopwatch import Stopwatch


@dataclass
class Traffic:
    """What this rank has sent to others."""

    bytes: int = 0
    messages: int = 0

    def add(self, size: int, messages: int = 1) -> None:
        self.bytes += size
        self.messages += messages


class Domain:
    """Owns the communicators of one grid; close it, or a sweep over grids runs out of them."""

    def __init__(self, grid: Grid, comm: MPI.Intracomm, margin: int = 0) -> None:
        self.grid, self.comm = grid, comm
        ranks = process_grid(grid.points, comm.size, grid.decomposition)
        self._subcomm = Subcomm(comm, [*ranks, 1], reorder=False)
        self.along: tuple[MPI.Intracomm, MPI.Intracomm] = self._subcomm[0], self._subcomm[1]
        self.layout = Layout(grid.points, ranks, (self.along[0].rank, self.along[1].rank), margin)
        pencil = Pencil(self._subcomm, (grid.points,) * 3, axis=2)
        self.shape: tuple[int, int, int] = pencil.subshape
        self.start: tuple[int, int, int] = pencil.substart
        self.slices = tuple(slice(start, start + size) for start, size in zip(self.start, self.shape, strict=True))
        self.nodes = tuple(grid.nodes[part] for part in self.slices)
        self.cell_volume = grid.spacing**3
        self.stopwatch, self.traffic = Stopwatch(), Traffic()
        self._cleanup = ExitStack()
        self.on_close(self._subcomm.destroy)

    def on_close(self, release: Callable[[], Any]) -> None:
        self._cleanup.callback(release)

    def close(self) -> None:
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def zeros(self, *leading: int) -> Array:
        return np.zeros((*leading, *self.shape))

    def evaluate(self, function: Callable[[Array, Array, Array], Array], out: Array | None = None) -> Array:
        """function(vx, vy, vz) on this block; a plane at a time, to keep its temporaries small."""
        values, (vx, vy, vz) = self.zeros() if out is None else out, self.nodes
        for i in range(len(vx)):
            values[i : i + 1] = function(vx[i : i + 1, None, None], vy[None, :, None], vz[None, None, :])
        return values

    def sum(self, local: Sequence[float] | Array) -> Array:
        return self._reduce(local, MPI.SUM)

    def max(self, local: Sequence[float] | Array) -> Array:
        """NaN counts as infinity, because MPI's maximum may drop it."""
        return self._reduce(np.nan_to_num(local, nan=np.inf, posinf=np.inf, neginf=-np.inf), MPI.MAX)

    def dot(self, a: Array, b: Array) -> float:
        return float(self.sum([float(np.vdot(a, b))])[0])

    def _reduce(self, local: Sequence[float] | Array, operation: MPI.Op) -> Array:
        values = np.array(local, dtype=float)
        with self.stopwatch("reductions"):
            self.comm.Allreduce(MPI.IN_PLACE, values, operation)
        return values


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
