"""How ranks divide species x cells x velocities. This is arithmetic alone, so a plan can ask it of any rank count."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parakin.parallel.layout import Layout, block, process_grid
from parakin.plasma.box import Axis, Box
from parakin.plasma.space import Space
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.support.splines import TAPS

_COST_OF_SHARING = 1.25  # a shared velocity grid needs transfers, and a whole one none
_THINNEST_COARSE_BLOCK = 2  # in nodes; more ranks on a coarse lattice would only send more messages


@dataclass(frozen=True)
class Cut:
    """*Groups* of consecutive ranks divide the cells, and the ranks of a group share the velocity grids of its cells.

    A uniform plasma has no `space`, and all ranks share its one cell. Every species is cut by the same process grid,
    so that values can pass between their boxes along each axis.
    """

    boxes: Sequence[Box]
    space: Space | None
    ranks: int
    preference: str = "auto"  # "slab" or "pencil", if the case asks for one
    margin: int = 0  # the outer layers of a box, which no convolution reads
    within: Sequence[Box] = ()  # the whole boxes, if `boxes` are only the parts of them that f reaches
    kept_group_size: int = 0  # that of earlier boxes, if these have taken their place

    @property
    def is_narrowed(self) -> bool:
        return bool(self.within)

    @cached_property
    def whole(self) -> "Cut":
        """That of the whole boxes."""
        return replace(self, boxes=self.within, within=()) if self.within else self

    def reaching(self, points: Sequence[int]) -> "Cut":
        """That of the middle of each whole box, with this many points along an axis. Each rank keeps its cells."""
        whole = self.whole
        boxes = tuple(box.middle(count) for box, count in zip(whole.boxes, points, strict=True))
        return whole if boxes == whole.boxes else replace(whole, boxes=boxes, within=whole.boxes)

    def moved_to(self, boxes: Sequence[Box]) -> "Cut":
        """That of other boxes, on which each rank keeps its cells and its place in the process grid."""
        return replace(self, boxes=tuple(boxes), preference=self.decomposition, kept_group_size=self.group_size)

    @property
    def cells(self) -> int:
        return self.space.cells if self.space else 1

    @cached_property
    def group_size(self) -> int:
        """The size that leaves the least work on any rank. If there are more groups than cells, the last hold none."""
        if self.within:
            return self.whole.group_size
        if self.kept_group_size:
            return self.kept_group_size
        if not self.space:
            return self.ranks
        if self.ranks <= self.cells:
            return 1
        work = {}
        for size in range(1, min(self.ranks, self._fewest_points**2) + 1):
            if self.ranks % size == 0:
                with suppress(InputError):  # this many cannot share a grid
                    work[size] = self._largest_share(size)
        return min(work, key=work.__getitem__)

    @property
    def groups(self) -> int:
        return self.ranks // self.group_size

    @cached_property
    def process_grid(self) -> tuple[int, int]:
        """The ranks of a group along vx and along vy."""
        return self.process_grid_for(self._fewest_points)

    def process_grid_for(self, points: int) -> tuple[int, int]:
        return process_grid(points, self.group_size, self.preference)

    @property
    def decomposition(self) -> str:
        return "slab" if self.process_grid[0] == 1 else "pencil"

    @property
    def name(self) -> str:
        within_a_group = self.layouts()[0].name
        if not self.space:
            return within_a_group
        name = f"{min(self.cells, self.groups)} along x"
        if self.group_size > 1:
            name += f", each a {within_a_group}"
        if self.groups > self.cells:
            name += f"; {(self.groups - self.cells) * self.group_size} idle"
        return name

    def layouts(self, rank: int = 0) -> list[Layout]:
        """A rank's share of each species' box. Rank 0 has the largest."""
        place = rank % self.group_size
        return [Layout.of_rank(box.shape, self.process_grid, place, self.margin) for box in self.boxes]

    def cells_of(self, rank: int = 0) -> range:
        return block(self.cells, self.groups, rank // self.group_size)

    @property
    def _fewest_points(self) -> int:
        return _fewest_points(self.boxes)

    def _largest_share(self, group_size: int) -> float:
        points = self._fewest_points
        layout = Layout((points, points, points), process_grid(points, group_size, self.preference))
        cells = math.ceil(self.cells / (self.ranks // group_size))
        return cells * math.prod(layout.shape) * (_COST_OF_SHARING if group_size > 1 else 1)


def _fewest_points(boxes: Sequence[Box]) -> int:
    """Along the axes that ranks cut."""
    return min(min(box.shape[:2]) for box in boxes)


def needs_coarse_lattices(boxes: Sequence[Box], ratio: int) -> bool:
    """A convolution needs one spacing on all axes, so a box with a finer axis has a lattice even at a ratio of 1."""
    return ratio > 1 or any(max(box.refinements) > 1 for box in boxes)


def axis_ratios(box: Box, ratio: int) -> list[int]:
    """The spacing of a coarse lattice over that of each axis. `ratio` is that for the widest."""
    return [ratio * refinement for refinement in box.refinements]


def coarse_axis(axis: Axis, ratio: int) -> Axis:
    """Every so many of the nodes, enough of them to cover the axis and to carry a spline."""
    if ratio == 1:
        return axis
    first = axis.first // ratio
    last = math.ceil((axis.first + axis.count // 2 * 2) / ratio)  # symmetric, even for a cube's even count
    more = max(0, math.ceil((TAPS - (last - first)) / 2))
    return Axis(ratio * axis.spacing, first - more, last - first + 1 + 2 * more)


def coarse_box(box: Box, ratio: int) -> Box:
    """The nodes of a box's coarse lattice."""
    spacing = ratio * box.widest_spacing  # the same on all axes, to the last bit
    x, y, z = (replace(axis, spacing=spacing) for axis in map(coarse_axis, box.axes, axis_ratios(box, ratio)))
    return Box((x, y, z))


def coarse_cut(boxes: Sequence[Box], ranks: int, ratio: int) -> Cut:
    """How some of a group's ranks share the coarse lattices of its boxes. Any others have no part in those."""
    coarse = tuple(coarse_box(box, ratio) for box in boxes)
    most_along_an_axis = _fewest_points(coarse) // _THINNEST_COARSE_BLOCK
    if ranks > most_along_an_axis:
        along_x = min(math.isqrt(ranks), most_along_an_axis)
        ranks = along_x * min(ranks // along_x, most_along_an_axis)
    return Cut(coarse, None, ranks)


def coarse_ranks(fine: Layout, coarse: Layout) -> Array:
    """The rank in the group that takes each position [vx, vy] of a `coarse_cut`. They rise as the lattice's own do.

    They are spread evenly, so that the links of all nodes carry the transfers. Where the process grids allow it, the
    ranks of a row along vx, which send each other the most, stay within one row of f's, and so on one node if that is.
    """
    if all(np.less_equal(coarse.ranks, fine.ranks)):
        places = (np.arange(few) * many // few for few, many in zip(coarse.ranks, fine.ranks, strict=True))
        return np.asarray(fine.world_ranks()[np.ix_(*places)])
    return coarse.world_ranks() * math.prod(fine.ranks) // math.prod(coarse.ranks)
