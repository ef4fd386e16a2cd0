"""A rank's block of the grid, its threads, and reductions over all ranks."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from mpi4py import MPI
from mpi4py_fft.pencil import Pencil, Subcomm

from parakin.parallel.collective import together
from parakin.parallel.layout import Layout, process_grid
from parakin.parallel.stopwatch import Stopwatch
from parakin.plasma.box import Box
from parakin.support.arrays import Array
from parakin.support.errors import ParakinError
from parakin.support.team import Team


@dataclass
class Traffic:
    """What this rank has sent to others."""

    bytes: int = 0
    messages: int = 0

    def add(self, size: int, messages: int = 1) -> None:
        self.bytes += size
        self.messages += messages


class Portion:
    """A rank's block of a global array. It owns communicators; close it, or a sweep over grids runs out of them."""

    name: str  # of the decomposition
    team: Team

    def __init__(
        self, box: Box, comm: MPI.Intracomm, axes: dict[str, Array], start: tuple[int, ...], shape: tuple[int, ...]
    ) -> None:
        """`axes` has the coordinates of the global array, by name. The block is `shape` entries from `start` on."""
        self.box = box
        self.comm = comm
        self.axes = axes
        self.start = start
        self.shape = shape
        self.whole = tuple(len(nodes) for nodes in axes.values())
        self.slices = tuple(slice(first, first + size) for first, size in zip(start, shape, strict=True))
        self.stopwatch = Stopwatch()
        self.traffic = Traffic()
        self._cleanup = ExitStack()

    def on_close(self, release: Callable[[], Any]) -> None:
        """Have `close` call this, before all that were given earlier."""
        self._cleanup.callback(release)

    def close(self) -> None:
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def zeros(self, *leading: int) -> Array:
        """A new array for this block, with any further axes in front."""
        return np.zeros((*leading, *self.shape))

    def velocities(self) -> tuple[Array, Array, Array]:
        """Copies of this block's nodes, shaped to broadcast against it."""
        vx, vy, vz = np.ix_(*(axis.nodes[own] for axis, own in zip(self.box.axes, self.slices[-3:], strict=True)))
        return vx, vy, vz

    @contextmanager
    def in_groups(self) -> Iterator[None]:
        """Run a block in which groups of ranks work alone. If one group refuses or fails, raise on all ranks."""
        failure = None
        try:
            yield
        except ParakinError as error:
            failure = error
        if self.max([failure is not None])[0]:
            with together(self.comm):
                if failure:
                    raise failure

    def sum(self, local: Sequence[float] | Array) -> Array:
        """The sum of each entry over all ranks."""
        return self._reduce(np.array(local, dtype=float), MPI.SUM)

    def max(self, local: Sequence[float] | Array) -> Array:
        """The maximum of each entry over all ranks. NaN counts as infinity, because MPI's maximum may drop it."""
        return self._reduce(np.fmin(local, np.inf, dtype=float), MPI.MAX)

    def min(self, local: Sequence[float] | Array) -> Array:
        return -self.max(np.negative(local))

    def _reduce(self, values: Array, operation: MPI.Op) -> Array:
        if self.comm.size > 1:
            with self.stopwatch("reductions"):
                self.comm.Allreduce(MPI.IN_PLACE, values, operation)
        return values


class Domain(Portion):
    """A rank's block of one f[vx, vy, vz]. The ranks cut vy, and with pencils also vx; each has whole vz lines.

    `nodes` has this block's velocities on each axis, and `along` the communicators of the ranks that lie along vx and
    along vy from this one.
    """

    start: tuple[int, int, int]
    shape: tuple[int, int, int]

    def __init__(
        self, box: Box, comm: MPI.Intracomm, margin: int = 0, threads: int = 1, decomposition: str = "auto"
    ) -> None:
        """`margin` is the outer layers of the box on which the sources of a convolution are zero."""
        self.decomposition = decomposition
        ranks = process_grid(min(box.shape[:2]), comm.size, decomposition)
        plain = comm.Split(0, comm.rank)  # without any Cartesian grid of the host's, which mpi4py-fft would adopt
        self._subcomm = Subcomm(plain, [ranks[1], ranks[0], 1], reorder=False)  # in the order of Layout.world_rank
        plain.Free()
        self.along: tuple[MPI.Intracomm, MPI.Intracomm] = self._subcomm[1], self._subcomm[0]
        self.layout = Layout.of_rank(box.shape, ranks, comm.rank, margin)
        pencil = Pencil([*self.along, self._subcomm[2]], box.shape, axis=2)
        axes = {name: axis.nodes for name, axis in zip(("vx", "vy", "vz"), box.axes, strict=True)}
        super().__init__(box, comm, axes, pencil.substart, pencil.subshape)
        self.name = self.layout.name
        self.nodes = tuple(axis.nodes[own] for axis, own in zip(box.axes, self.slices, strict=True))
        self.cell_volume = box.cell_volume
        self.on_close(self._subcomm.destroy)
        self.team = Team(threads)
        self.on_close(self.team.close)

    def share_tools_of(self, other: "Domain") -> None:
        """Work with another's threads, and add to its counts of time and traffic."""
        self.team = other.team
        self.stopwatch = other.stopwatch
        self.traffic = other.traffic

    def evaluate(self, function: Callable[[Array, Array, Array], Array], out: Array | None = None) -> Array:
        """Evaluate function(vx, vy, vz) on this block, a plane at a time, to keep its temporaries small."""
        values = self.zeros() if out is None else out
        vx, vy, vz = self.nodes
        for i in range(len(vx)):
            values[i : i + 1] = function(vx[i : i + 1, None, None], vy[None, :, None], vz[None, None, :])
        return values

    def dot(self, a: Array, b: Array) -> float:
        """The sum of a * b over all ranks. BLAS would start a thread for each core on every rank, so it is not used."""
        return float(self.sum([np.einsum("ijk,ijk->i", a, b).sum()])[0])
