"""What every rank sends, within its node and beyond it. A node holds consecutive ranks."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from parakin.collision.convolver import takes_two_passes
from parakin.collision.interpolation import control_count, patch_range
from parakin.collision.workspace import ghosted_fields
from parakin.convolution import cost
from parakin.parallel.cut import Cut, axis_ratios, coarse_cut, coarse_ranks, needs_coarse_lattices
from parakin.parallel.halo import halo_routes
from parakin.parallel.layout import RESULTS, SOURCES, Layout, block, block_sizes
from parakin.plasma.box import Box
from parakin.species.meeting import meeting_layouts
from parakin.support.arrays import Array
from parakin.terms.block import Block
from parakin.terms.collisions import Finding
from parakin.terms.physics import Physics
from parakin.vlasov import fluxes, imex, neutrality
from parakin.vlasov.windows import UPWIND, Course, courses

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
        exchanges = [1 for term in physics.terms[a] if Block.needs_messages(term.stencil_axes())]
        if physics.has_collisions:
            exchanges += ghosted_fields(physics.scheme)
        for fields in exchanges:
            sent += halo_traffic(layouts[a], ranks_per_node, physics.scheme.halo_width, fields)
    return sent


def convolved_layouts(finding: Finding, physics: Physics, cut: Cut) -> list[Layout]:
    """The largest share of each grid on which convolutions run, by the numbers that a finding gives them."""
    is_coarse = needs_coarse_lattices(cut.boxes, physics.coarsening)
    layouts = (coarse_cut(cut.boxes, cut.group_size, physics.coarsening) if is_coarse else cut).layouts()
    return layouts + meeting_layouts(finding.meetings, cut.boxes, physics.coarsening, layouts[0])


def finding_traffic(finding: Finding, physics: Physics, cut: Cut, ranks_per_node: int) -> Sent:
    """What one cell sends to find its coefficients, without applying them."""
    layouts = cut.layouts()
    convolved = convolved_layouts(finding, physics, cut)
    width = physics.scheme.halo_width
    ranks = coarse_ranks(layouts[0], convolved[0])
    nodes = ranks // ranks_per_node
    scalars, _ = ghosted_fields(physics.scheme)
    sent = Sent()
    for a in finding.loaded:
        sent += halo_traffic(layouts[a], ranks_per_node, width, scalars)
    for a, kernel, sources in finding.passes:
        parts = (SOURCES - 1, 1) if sources == SOURCES and takes_two_passes(kernel, convolved[a]) else (sources,)
        for term, fields in itertools.product(kernel.terms, parts):
            for transfer in cost.transfers(convolved[a], term.rank, fields):
                sent += transfer_traffic(transfer, nodes)
        if sources == 1:  # B is then the divergence of the three rows of A
            sent += halo_traffic(layouts[a], ranks_per_node, width, 3)
    for fields, source, target in finding.passages:
        sent += _passage_traffic(convolved[source].counts, convolved[target].counts, nodes, fields)
    for a in sorted({*finding.restricted, *finding.interpolated}):
        counts = convolved[a].counts
        patches = _Patches(cut.boxes[a], physics.coarsening, layouts[a], ranks, ranks_per_node)
        if a in finding.restricted:
            sent += patches.to_the_lattice(SOURCES) + _passage_traffic(
                patches.counts, counts, nodes, SOURCES, patches.coarse_axes
            )
        if a in finding.interpolated:
            sent += _passage_traffic(
                counts, patches.counts, nodes, RESULTS, patches.coarse_axes
            ) + patches.from_the_lattice(RESULTS)
    return sent


def transfer_traffic(transfer: cost.Transfer, nodes: Array) -> Sent:
    """What one transfer of a convolution sends. `nodes` gives each rank's node, as [vx, vy]."""
    each = _over_ranks(transfer.senders, transfer.across, transfer.axis)
    calls = np.expand_dims(transfer.calls, transfer.axis)
    return _all_to_all(nodes, transfer.axis, each, transfer.receivers, calls)


def spectrum_traffic(cut: Cut, ranks_per_node: int) -> Sent:
    """What one cell sends for the `power_spectra` of every species, which needs whole lines along vx and along vy."""
    sent = Sent()
    for layout in cut.layouts():
        lines = np.outer(*map(block_sizes, layout.counts, layout.ranks))
        for axis in (0, 1):
            shares = block_sizes(layout.counts[2], layout.ranks[axis])
            sent += _all_to_all(layout.world_ranks() // ranks_per_node, axis, _REAL * lines, shares)
    return sent


def halo_traffic(layout: Layout, ranks_per_node: int, width: int, fields: int) -> Sent:
    """What one exchange of ghost layers sends."""
    nodes = layout.world_ranks() // ranks_per_node
    totals = np.zeros((3, *layout.ranks), np.int64)
    for axis in (0, 1):
        layer = _REAL * fields * layout.counts[2] * block_sizes(layout.counts[1 - axis], layout.ranks[1 - axis])
        node = np.moveaxis(nodes, axis, 0)
        sent, beyond, messages = np.moveaxis(totals, 1 + axis, 1)
        for place, own in enumerate(layouts_along(layout, axis)):
            for neighbour, layers, _ in halo_routes(own, axis, width):
                sent[place] += len(layers) * layer
                beyond[place] += len(layers) * layer * (node[place] != node[neighbour])
                messages[place] += 1
    return _summary(nodes, *totals)


def streaming_traffic(cut: Cut, species: int, ranks_per_node: int, span: float, reach: int = UPWIND) -> Sent:
    """What one species sends in a stretch of streaming. Groups are taken to lie on the node of their first rank."""
    assert cut.space
    box = cut.boxes[species]
    along_vx, along_vy = cut.process_grid
    ring = _Ring(cut.cells, min(cut.groups, cut.cells), reach)
    nodes = ring.groups * cut.group_size // ranks_per_node
    sent, beyond, messages = np.zeros((3, len(nodes)), np.int64)
    for place in range(along_vx):
        shifts = box.axes[0].nodes[block(box.shape[0], along_vx, place)] * span / cut.space.spacing
        for planes, course in courses(shifts, cut.cells):
            cell_bytes = _REAL * (planes.stop - planes.start) * box.shape[1] * box.shape[2]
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


def imex_traffic(physics: Physics, cut: Cut, ranks_per_node: int, step: float) -> Sent:
    """What an implicit-explicit step sends between the cells. No particle passes a whole cell in it."""
    assert cut.space
    plasma = physics.plasma
    exchanges = [(a, fluxes.REACH) for a in plasma.moving] * imex.STAGES
    if cut.space.field:
        exchanges += [(plasma.most_responsive, neutrality.REACH)] * (imex.STAGES + 1)
    each = {(a, reach): streaming_traffic(cut, a, ranks_per_node, step, reach) for a, reach in set(exchanges)}
    return sum((each[exchange] for exchange in exchanges), Sent())


def layouts_along(layout: Layout, axis: int) -> list[Layout]:
    """The layouts of the first row or column of ranks."""
    positions = ((0, place) if axis else (place, 0) for place in range(layout.ranks[axis]))
    return [replace(layout, position=position) for position in positions]


def _passage_traffic(
    old_counts: Sequence[int], new_counts: Sequence[int], nodes: Array, fields: int, axes: Sequence[int] = (0, 1)
) -> Sent:
    """What `parallel.transfer` sends to take some fields from one box to another, if it has matrices for these axes."""
    old_x, old_y = map(block_sizes, old_counts, nodes.shape)
    new_x, new_y = map(block_sizes, new_counts, nodes.shape)
    z_for_x, z_for_y = (block_sizes(new_counts[2], parts) for parts in nodes.shape)  # while that axis is whole
    exchanges = (
        (1, z_for_y, np.outer(old_x, old_y)),
        (1, new_y, np.outer(old_x, z_for_y)),
        (0, z_for_x, np.outer(old_x, new_y)),
        (0, new_x, np.outer(z_for_x, new_y)),
    )
    made = [(axis, shares, _REAL * fields * lines) for axis, shares, lines in exchanges if axis in axes]
    return sum((_all_to_all(nodes, axis, each, shares) for axis, shares, each in made), Sent())


def _all_to_all(nodes: Array, axis: int, each: Array, shares: Array, calls: Array | int = 1) -> Sent:
    """Every rank gives every other one along the axis `each` bytes, times that one's share. Arrays are [vx, vy]."""
    own = _over_ranks(shares, np.ones(nodes.shape[1 - axis], np.int64), axis)
    # The nodes rise along each row, so the ranks that a row has on one node follow each other.
    in_rows = np.moveaxis(nodes, axis, -1)
    mates = np.cumsum(np.diff(in_rows, prepend=-1) != 0).reshape(in_rows.shape)
    mates = np.moveaxis(mates, -1, axis)
    on_node = np.bincount(mates.ravel(), own.ravel()).astype(np.int64)[mates]
    messages = np.broadcast_to(calls * (len(shares) - 1), nodes.shape)
    return _summary(nodes, each * (shares.sum() - own), each * (shares.sum() - on_node), messages)


def _over_ranks(along: Array, across: Array, axis: int) -> Array:
    """[vx, vy]: the products of a number for each place along an axis, and one for each place on the other."""
    return np.outer(across, along) if axis else np.outer(along, across)


class _Patches:
    """What `Overlaps` sends between the patches of all ranks, and the control values of those that have the lattice."""

    def __init__(self, box: Box, ratio: int, fine: Layout, coarse_ranks: Array, ranks_per_node: int) -> None:
        self._axes = box.axes
        self._ratios = axis_ratios(box, ratio)
        self.counts = list(map(control_count, self._axes, self._ratios))
        self.coarse_axes = [axis for axis in (0, 1) if self._ratios[axis] > 1]
        self._along_z = len(patch_range(self._axes[2], self._ratios[2], range(box.shape[2])))
        self._fine = fine.world_ranks()
        self._coarse = coarse_ranks
        self._ranks_per_node = ranks_per_node
        # For each axis, as [place in f's process grid, place in the lattice's]
        self._along_x = self._along(0, fine.ranks[0], coarse_ranks.shape[0])
        self._along_y = self._along(1, fine.ranks[1], coarse_ranks.shape[1])

    def to_the_lattice(self, fields: int) -> Sent:
        return self._traffic(self._fine, self._coarse, self._along_x, self._along_y, fields)

    def from_the_lattice(self, fields: int) -> Sent:
        return self._traffic(self._coarse, self._fine, self._along_x.T, self._along_y.T, fields)

    def _along(self, axis: int, fine_parts: int, coarse_parts: int) -> Array:
        blocks = (block(self._axes[axis].count, fine_parts, place) for place in range(fine_parts))
        patches = [patch_range(self._axes[axis], self._ratios[axis], own) for own in blocks]
        edges = np.concatenate([[0], block_sizes(self.counts[axis], coarse_parts).cumsum()])
        firsts = np.maximum.outer([patch.start for patch in patches], edges[:-1])
        stops = np.minimum.outer([patch.stop for patch in patches], edges[1:])
        return np.asarray(np.maximum(stops - firsts, 0))

    def _traffic(self, senders: Array, receivers: Array, along_x: Array, along_y: Array, fields: int) -> Sent:
        """`along_x` and `along_y` are the control values that places share, as [sender's, receiver's]."""
        nodes = senders // self._ranks_per_node
        receiving_nodes = receivers // self._ranks_per_node
        lines = np.outer(along_x.sum(axis=1), along_y.sum(axis=1))
        messages = np.outer(np.count_nonzero(along_x, axis=1), np.count_nonzero(along_y, axis=1))
        on_node = np.zeros_like(lines)
        kept = np.zeros_like(lines)
        from_x, to_x = np.nonzero(along_x)
        # Of the pairs of rows, only a few have any node in common.
        meet = (nodes[0][:, None] <= receiving_nodes[-1]) & (nodes[-1][:, None] >= receiving_nodes[0])
        for from_y, to_y in zip(*np.nonzero(along_y * meet), strict=True):
            shared = along_x[from_x, to_x] * along_y[from_y, to_y]
            np.add.at(on_node[:, from_y], from_x, shared * (nodes[from_x, from_y] == receiving_nodes[to_x, to_y]))
            np.add.at(kept[:, from_y], from_x, shared * (senders[from_x, from_y] == receivers[to_x, to_y]))
        line = _REAL * fields * self._along_z
        return _summary(nodes, line * (lines - kept), line * (lines - on_node), messages - (kept > 0))


class _Ring:
    """The groups' blocks of cells, repeated on either side so that no window has to wrap around the line."""

    def __init__(self, cells: int, groups: int, reach: int) -> None:
        self._reach = reach
        laps = 3 + (2 * reach - 1) // cells
        sizes = block_sizes(cells, groups)
        self.groups = np.arange(groups)
        self._stops = np.cumsum(sizes)
        self._firsts = self._stops - sizes
        self._owners = np.tile(self.groups, 2 * laps + 1)
        self._edges = np.concatenate([[0], np.cumsum(sizes[self._owners])]) - laps * cells

    def requests(self, course: Course) -> Iterator[tuple[Array, Array]]:
        """For every group at once: each group in turn whose window overlaps its block, and by how many cells."""
        if course.forwards:
            below = -self._reach - course.whole_cells
            above = self._reach - 1 - course.whole_cells
        else:
            below = course.whole_cells - self._reach + 1
            above = course.whole_cells + self._reach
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
