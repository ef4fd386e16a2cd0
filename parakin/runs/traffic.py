"""What every rank sends, within its node and beyond it. A node holds consecutive ranks."""

import itertools
from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace

import numpy as np

from parakin.collision.convolver import takes_two_passes
from parakin.collision.workspace import ghosted_fields
from parakin.convolution import cost
from parakin.parallel.cut import Cut
from parakin.parallel.halo import halo_routes
from parakin.parallel.layout import SOURCES, Layout, block, block_sizes
from parakin.support.arrays import Array
from parakin.terms.collisions import Finding
from parakin.terms.physics import Physics
from parakin.vlasov.windows import DOWNWIND, UPWIND, Course, courses

_REAL = 8  # bytes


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

    def __add__(self, other: "Sent") -> "Sent":
        """One exchange follows another, so each waits for its own busiest rank."""
        return Sent(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


def local_traffic(physics: Physics, cut: Cut, ranks_per_node: int) -> Sent:
    """The ghosts that one cell exchanges in an evaluation with known coefficients."""
    layouts = cut.layouts()
    sent = Sent()
    for a in physics.plasma.moving:
        exchanges = [1 for term in physics.terms[a] if term.uses_ghosts()]
        if physics.has_collisions:
            exchanges += ghosted_fields(physics.scheme)
        for fields in exchanges:
            sent += halo_traffic(layouts[a], ranks_per_node, physics.scheme.halo_width, fields)
    return sent


def finding_traffic(finding: Finding, physics: Physics, cut: Cut, ranks_per_node: int) -> Sent:
    """What one cell sends to find its coefficients, without applying them."""
    layouts = cut.layouts()
    width = physics.scheme.halo_width
    nodes = layouts[0].world_ranks() // ranks_per_node
    scalars, _ = ghosted_fields(physics.scheme)
    sent = Sent()
    for a in finding.loaded:
        sent += halo_traffic(layouts[a], ranks_per_node, width, scalars)
    for a, kernel, sources in finding.passes:
        parts = (SOURCES - 1, 1) if sources == SOURCES and takes_two_passes(kernel, layouts[a]) else (sources,)
        for term, fields in itertools.product(kernel.terms, parts):
            for move in cost.transfers(layouts[a], term.rank, fields):
                sent += _summary(nodes, move.bytes(), move.bytes(ranks_per_node), move.messages())
        if sources == 1:  # B is then the divergence of the three rows of A
            sent += halo_traffic(layouts[a], ranks_per_node, width, 3)
    for fields, source, target in finding.passages:
        sent += _passage_traffic(layouts[source], layouts[target].points, nodes, fields)
    return sent


def halo_traffic(layout: Layout, ranks_per_node: int, width: int, fields: int) -> Sent:
    """What one exchange of ghost layers sends."""
    nodes = layout.world_ranks() // ranks_per_node
    totals = np.zeros((3, *layout.ranks), np.int64)
    for axis in (0, 1):
        layer = _REAL * fields * layout.points * block_sizes(layout.points, layout.ranks[1 - axis])
        node = np.moveaxis(nodes, axis, 0)
        sent, beyond, messages = np.moveaxis(totals, 1 + axis, 1)
        for place, own in enumerate(layouts_along(layout, axis)):
            for neighbour, layers, _ in halo_routes(own, axis, width):
                sent[place] += len(layers) * layer
                beyond[place] += len(layers) * layer * (node[place] != node[neighbour])
                messages[place] += 1
    return _summary(nodes, *totals)


def streaming_traffic(cut: Cut, species: int, ranks_per_node: int, span: float) -> Sent:
    """What one species sends in a stretch of streaming. Groups are taken to lie on the node of their first rank."""
    assert cut.space
    box = cut.boxes[species]
    along_vx, along_vy = cut.process_grid
    ring = _Ring(cut.cells, min(cut.groups, cut.cells))
    nodes = ring.groups * cut.group_size // ranks_per_node
    sent, beyond, messages = np.zeros((3, len(nodes)), np.int64)
    for place in range(along_vx):
        shifts = box.nodes[block(box.points, along_vx, place)] * span / cut.space.spacing
        for planes, course in courses(shifts, cut.cells):
            cell_bytes = _REAL * (planes.stop - planes.start) * box.points**2
            for turn, (receivers, cells) in enumerate(ring.requests(course)):
                amounts = cell_bytes * cells * (receivers != ring.groups)
                sent += amounts
                beyond += amounts * (nodes[receivers] != nodes)
                if turn < len(nodes):  # on a short line the receivers come round again, but get just one message
                    messages += along_vy * (amounts > 0)
    of_groups = _summary(nodes, sent, beyond, messages)
    return replace(
        of_groups,
        rank_within=of_groups.rank_within // cut.group_size,
        rank_messages=of_groups.rank_messages // cut.group_size,
    )


def layouts_along(layout: Layout, axis: int) -> list[Layout]:
    """The layouts of the first row or column of ranks."""
    positions = ((0, place) if axis else (place, 0) for place in range(layout.ranks[axis]))
    return [replace(layout, position=position) for position in positions]


def _passage_traffic(source: Layout, points: int, nodes: Array, fields: int) -> Sent:
    """What `parallel.transfer` sends to take some fields to a box of these points."""
    old_x, old_y = (block_sizes(source.points, parts) for parts in source.ranks)
    new_x, new_y = (block_sizes(points, parts) for parts in source.ranks)
    exchanges = (
        (1, new_y, np.outer(old_x, old_y)),
        (1, new_y, np.outer(old_x, new_y)),
        (0, new_x, np.outer(old_x, new_y)),
        (0, new_x, np.outer(new_x, new_y)),
    )
    sent = Sent()
    # Each rank gives each other one along the axis its lines, times that one's share of the points.
    for axis, shares, lines in exchanges:
        own = np.broadcast_to(np.expand_dims(shares, 1 - axis), nodes.shape)
        node_and_row = nodes * max(source.ranks) + np.indices(nodes.shape)[1 - axis]
        _, mates = np.unique(node_and_row.ravel(), return_inverse=True)
        on_node = np.bincount(mates, own.ravel()).astype(np.int64)[mates].reshape(nodes.shape)
        each = _REAL * fields * lines
        sent += _summary(nodes, each * (points - own), each * (points - on_node), np.full(nodes.shape, len(shares) - 1))
    return sent


class _Ring:
    """The groups' blocks of cells, repeated on either side so that no window has to wrap around the line."""

    def __init__(self, cells: int, groups: int) -> None:
        laps = 3 + (UPWIND + DOWNWIND) // cells
        sizes = block_sizes(cells, groups)
        self.groups = np.arange(groups)
        self._stops = np.cumsum(sizes)
        self._firsts = self._stops - sizes
        self._owners = np.tile(self.groups, 2 * laps + 1)
        self._edges = np.concatenate([[0], np.cumsum(sizes[self._owners])]) - laps * cells

    def requests(self, course: Course) -> Iterator[tuple[Array, Array]]:
        """For every group at once: each group in turn whose window overlaps its block, and by how many cells."""
        if course.forwards:
            below = -UPWIND - course.whole_cells
            above = DOWNWIND - course.whole_cells
        else:
            below = course.whole_cells - DOWNWIND
            above = course.whole_cells + UPWIND
        blocks = np.searchsorted(self._edges, self._firsts - above, side="right") - 1
        while True:
            first = np.maximum(self._edges[blocks] + below, self._firsts)
            stop = np.minimum(self._edges[blocks + 1] + above, self._stops)
            overlaps = np.maximum(stop - first, 0)
            if not overlaps.any():
                return
            yield self._owners[blocks], overlaps
            blocks += overlaps > 0


def _summary(nodes: Array, sent: Array, beyond: Array, messages: Array) -> Sent:
    """Sum up arrays over the senders: their nodes, all their bytes, those that leave the node, and their messages."""
    within = sent - beyond
    return Sent(
        within_nodes=int(within.sum()),
        between_nodes=int(beyond.sum()),
        messages=int(messages.sum()),
        rank_within=int(within.max()),
        node_between=int(np.bincount(nodes.ravel(), beyond.ravel()).max()),
        rank_messages=int(messages.max()),
    )
