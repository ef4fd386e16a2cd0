"""What a convolution holds and sends, from arithmetic alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parakin.convolution.bundles import Bundles
from parakin.convolution.plane_stage import batched_planes, plane_size
from parakin.convolution.vectors import CACHE_BYTES, TILE
from parakin.parallel.layout import COMPLEX_BYTES, RESULTS_OF, SOURCES, Layout, block_sizes
from parakin.support.arrays import Array


def memory(
    layout: Layout, functions: int, terms: Sequence[tuple[int, int]], sources: int = SOURCES, threads: int = 1
) -> int:
    """The bytes that one rank touches in FreeSpace(domain, functions), with spectra for `terms`.

    Each term is (radial functions, profiles), and `sources` is the most that any convolution is given.
    """
    slots = functions * RESULTS_OF[sources]
    bundles = Bundles(layout, functions, sources)
    spectra = sum(math.prod(layout.spectrum_shape(profiles)) for _, profiles in terms)
    # Pencils hold a batch of planes both before and after its transfer.
    buffers = 2 if layout.ranks[0] > 1 else layout.planes_at_once(threads)
    planes = buffers * min(len(layout.planes), batched_planes(layout, slots)) * slots * plane_size(layout)
    columns = max(CACHE_BYTES, COMPLEX_BYTES * (functions * sources + slots) * layout.periods[0] * TILE)
    return 8 * spectra + COMPLEX_BYTES * (bundles.stored + threads * bundles.staged + planes) + threads * columns


@dataclass(frozen=True)
class Transfer:
    """One direction of an all-to-all exchange within each communicator `Domain.along[axis]`, over a whole convolution.

    The rank at place i along `axis` and place k on the other axis sends each peer j, other than itself,
    across[k] * senders[i] * receivers[j] bytes in calls[k] messages.
    """

    axis: int
    across: Array
    senders: Array
    receivers: Array
    calls: Array


def transfers(layout: Layout, functions: int, sources: int = SOURCES) -> list[Transfer]:
    """The traffic of all ranks in one convolution of a term with `functions` radial functions and 1, 3 or 4 sources.

    In order: the lines out and back along vy, then the planes out and back along vx. `layout` may be any rank's.
    """
    along_x, along_y = layout.ranks
    source_slots = functions * sources
    result_slots = functions * RESULTS_OF[sources]
    depths = block_sizes(layout.counts[0], along_x)
    bundles = Bundles(layout, functions, sources)
    alike = np.ones(along_y, int)  # every block sends room for the widest
    planes = block_sizes(layout.half, along_y)
    columns = 2 * block_sizes(layout.rows, along_x)
    plane_calls = -(-planes // batched_planes(layout, result_slots))

    def along_vy(fields: int, senders: Array, receivers: Array) -> Transfer:
        lines = {depth: bundles.lines(fields, depth) for depth in set(depths)}
        sent = np.array([lines[depth].sum() for depth in depths])
        return Transfer(1, COMPLEX_BYTES * sent, senders, receivers, np.full(along_x, lines[depths[0]].size))

    return [
        along_vy(sources, alike, planes),
        along_vy(RESULTS_OF[sources], planes, alike),
        Transfer(0, COMPLEX_BYTES * source_slots * planes, depths, columns, plane_calls),
        Transfer(0, COMPLEX_BYTES * result_slots * planes, columns, depths, plane_calls),
    ]
