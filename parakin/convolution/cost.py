"""What a convolution holds and sends, from arithmetic alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parakin.parallel.layout import RESULTS, RESULTS_OF, SOURCES, Layout, block_sizes, bundles
from parakin.support.arrays import Array

_COMPLEX = 16  # bytes


def memory(
    layout: Layout, functions: int, terms: Sequence[tuple[int, int]], sources: int = SOURCES, threads: int = 1
) -> int:
    """The bytes that one rank touches in FreeSpace(domain, functions), with spectra for `terms`.

    Each term is (radial functions, profiles), and `sources` is the most that any convolution is given.
    """
    results = RESULTS_OF[sources]
    used = sum(rank for rank, _ in terms)
    spectra = sum(math.prod(layout.spectrum_shape(profiles)) for _, profiles in terms)
    store = results * layout.chunks * layout.ranks[1] * len(layout.planes) * layout.chunk_lines
    plane = layout.planes_at_once(threads) * results * layout.points * len(layout.columns)
    if layout.ranks[0] > 1:
        plane += sources * layout.points * len(layout.columns) + results * layout.shape[0] * layout.padded
    staging = (RESULTS - SOURCES) * layout.half * layout.chunk_lines if layout.ranks[1] > 1 else 0
    # The tables of where each row lies, and the lines in cache.
    small = used * (sources + results) * (layout.shape[0] * layout.ranks[1] // 2 + threads * layout.padded)
    return 8 * spectra + _COMPLEX * (functions * (store + plane) + staging + small)


@dataclass(frozen=True)
class Transfer:
    """One direction of an all-to-all exchange within each communicator `Domain.along[axis]`, over a whole convolution.

    The rank at place i along `axis` and place k on the other axis sends each peer j, other than itself,
    across[k] * senders[i] * receivers[j] bytes in calls[k] messages. Results are arrays over all positions [vx, vy].
    """

    layout: Layout
    axis: int
    across: Array
    senders: Array
    receivers: Array
    calls: Array

    def bytes(self, ranks_per_node: int = 1) -> Array:
        """What each rank sends to other nodes, if each node holds consecutive ranks. By default, all that it sends."""
        first, stop = self._peers_on_node(ranks_per_node)
        below = np.concatenate([[0], np.cumsum(self.receivers)])
        sent = self._spread(self.across, 1 - self.axis) * self._spread(self.senders, self.axis)
        return sent * (below[-1] - below[stop] + below[first])

    def messages(self, ranks_per_node: int = 1) -> Array:
        """The count of the messages that carry `bytes`."""
        first, stop = self._peers_on_node(ranks_per_node)
        return self._spread(self.calls, 1 - self.axis) * (len(self.receivers) - (stop - first))

    def _peers_on_node(self, ranks_per_node: int) -> tuple[Array, Array]:
        """The world rank rises evenly along an axis, so the peers on a rank's node are a range of places."""
        world = self.layout.world_ranks()
        peers = len(self.receivers)
        stride = self.layout.world_rank((1 - self.axis, self.axis))
        lowest = world.take([0], self.axis)
        node = world - world % ranks_per_node
        first, stop = (np.clip(-((lowest - edge) // stride), 0, peers) for edge in (node, node + ranks_per_node))
        return first, stop

    @staticmethod
    def _spread(values: Array, axis: int) -> Array:
        return np.expand_dims(values, 1 - axis)


def transfers(layout: Layout, functions: int, sources: int = SOURCES) -> list[Transfer]:
    """The traffic of all ranks in one convolution of a term with `functions` radial functions and 1, 3 or 4 sources.

    In order: the lines out and back along vy, then the planes out and back along vx. `layout` may be any rank's.
    """
    results = RESULTS_OF[sources]
    along_x, along_y = layout.ranks
    rows = [Layout(layout.points, layout.ranks, (i, 0), layout.margin) for i in range(along_x)]
    chunks = functions * np.array([row.chunks for row in rows])
    lines = _COMPLEX * chunks * np.array([row.chunk_lines for row in rows])
    planes = block_sizes(layout.half, along_y)
    each = np.ones(along_y, np.int64)
    depths = block_sizes(layout.points, along_x)
    columns = block_sizes(layout.padded, along_x)
    return [
        Transfer(layout, 1, sources * lines, each, planes, chunks),
        Transfer(layout, 1, results * lines, planes, each, len(bundles(sources)) * chunks),
        Transfer(layout, 0, _COMPLEX * functions * sources * planes, depths, columns, planes),
        Transfer(layout, 0, _COMPLEX * functions * results * planes, columns, depths, planes),
    ]
