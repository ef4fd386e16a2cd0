"""What every rank sends in an evaluation, within its node and beyond it. A node holds consecutive ranks."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from parakin.collision.convolver import takes_two_passes
from parakin.collision.scheme import Discretisation
from parakin.collision.workspace import ghosted_fields
from parakin.convolution import cost
from parakin.kernels.base import Expansion
from parakin.parallel.halo import halo_routes
from parakin.parallel.layout import SOURCES, Layout, block_sizes
from parakin.support.arrays import Array

_REAL = 8


@dataclass(frozen=True)
class Sent:
    """Bytes and messages, summed over the ranks, and the most that any one rank or node has to send."""

    within_nodes: int = 0
    between_nodes: int = 0
    messages: int = 0
    rank_within: int = 0
    node_between: int = 0
    rank_messages: int = 0

    @property
    def bytes(self) -> int:
        return self.within_nodes + self.between_nodes

    def with_ranks(self, count: int) -> "Sent":
        """If each sender was really a group of this many ranks."""
        return replace(self, rank_within=self.rank_within // count, rank_messages=self.rank_messages // count)

    def repeated(self, times: int) -> "Sent":
        return Sent(*(times * amount for amount in vars(self).values()))

    def __add__(self, other: "Sent") -> "Sent":
        """One exchange after another, so each waits for its own busiest rank."""
        return Sent(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))


def local_traffic(layout: Layout, ranks_per_node: int, scheme: Discretisation, only_sources: bool = False) -> Sent:
    """Of an evaluation with known coefficients: the ghosts of the scalars, then those of the vectors."""
    counts = ghosted_fields(scheme)[: 1 if only_sources else 2]
    return sum((halo_traffic(layout, ranks_per_node, scheme.halo_width, n) for n in counts), Sent())


def passage_traffic(source: Layout, points: int, ranks_per_node: int, fields: int) -> Sent:
    """Of taking some fields to a grid of these points, as `species.transfer` does."""
    nodes, (p, q) = source.world_ranks() // ranks_per_node, source.ranks
    old_x, old_y, new_x, new_y = (block_sizes(n, parts) for n in (source.points, points) for parts in (p, q))
    sent = Sent()
    for axis, shares, rows in (
        (1, new_y, (old_x, old_y)),
        (1, new_y, (old_x, new_y)),
        (0, new_x, (old_x, new_y)),
        (0, new_x, (new_x, new_y)),
    ):
        if len(shares) > 1:  # each rank gives each other one along the axis its rows, times that one's share
            each, own = _REAL * fields * np.outer(*rows), np.broadcast_to(np.expand_dims(shares, 1 - axis), nodes.shape)
            mates = np.unique(nodes * max(p, q) + np.indices(nodes.shape)[1 - axis], return_inverse=True)[1].reshape(
                p, q
            )
            near = np.bincount(mates.ravel(), own.ravel()).astype(np.int64)[mates]
            sent += summary(nodes, each * (points - own), each * (points - near), np.full((p, q), len(shares) - 1))
    return sent


def convolution_traffic(
    layout: Layout, ranks_per_node: int, scheme: Discretisation, expansion: Expansion, sources: int
) -> Sent:
    """Of finding the coefficients from some sources, without applying them."""
    sent, nodes = Sent(), layout.world_ranks() // ranks_per_node
    passes = (SOURCES - 1, 1) if sources == SOURCES and takes_two_passes(expansion, layout) else (sources,)
    for term, given in itertools.product(expansion.terms, passes):
        for move in cost.transfers(layout, term.rank, given):
            sent += summary(nodes, move.bytes(), move.bytes(ranks_per_node), move.messages())
    if sources == 1:  # B is then the divergence of the three rows of A
        sent += halo_traffic(layout, ranks_per_node, scheme.halo_width, 3)
    return sent


def halo_traffic(layout: Layout, ranks_per_node: int, width: int, fields: int) -> Sent:
    """Of one exchange of ghost layers."""
    nodes = layout.world_ranks() // ranks_per_node
    everything = np.zeros((3, *layout.ranks), np.int64)
    for axis in (0, 1):
        layer = _REAL * fields * layout.points * block_sizes(layout.points, layout.ranks[1 - axis])
        node, (sent, beyond, messages) = np.moveaxis(nodes, axis, 0), np.moveaxis(everything, 1 + axis, 1)
        for place, own in enumerate(layouts_along(layout, axis)):
            for neighbour, layers, _ in halo_routes(own, axis, width):
                sent[place] += len(layers) * layer
                beyond[place] += len(layers) * layer * (node[place] != node[neighbour])
                messages[place] += 1
    return summary(nodes, *everything)


def layouts_along(layout: Layout, axis: int) -> list[Layout]:
    """Those of the first row or column of ranks."""
    positions = ((0, place) if axis else (place, 0) for place in range(layout.ranks[axis]))
    return [Layout(layout.points, layout.ranks, position, layout.margin) for position in positions]


def summary(nodes: Array, sent: Array, beyond: Array, messages: Array) -> Sent:
    """From arrays over all positions."""
    within, of_nodes = sent - beyond, np.bincount(nodes.ravel(), beyond.ravel())
    return Sent(*map(int, (within.sum(), beyond.sum(), messages.sum(), within.max(), of_nodes.max(), messages.max())))
