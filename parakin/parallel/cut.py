"""How ranks divide species x cells x velocities. This is arithmetic alone, so a plan can ask it of any rank count."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from parakin.parallel.layout import Layout, block, process_grid
from parakin.plasma.box import Box
from parakin.plasma.space import Space
from parakin.support.errors import InputError

_COST_OF_SHARING = 1.25  # a shared velocity grid needs transfers, and a whole one none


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

    @property
    def cells(self) -> int:
        return self.space.cells if self.space else 1

    @cached_property
    def group_size(self) -> int:
        """The size that leaves the least work on any rank. If there are more groups than cells, the last hold none."""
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
        return process_grid(self._fewest_points, self.group_size, self.preference)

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
        return [Layout.of_rank(box.points, self.process_grid, place, self.margin) for box in self.boxes]

    def cells_of(self, rank: int = 0) -> range:
        return block(self.cells, self.groups, rank // self.group_size)

    @property
    def _fewest_points(self) -> int:
        return min(box.points for box in self.boxes)

    def _largest_share(self, group_size: int) -> float:
        points = self._fewest_points
        layout = Layout(points, process_grid(points, group_size, self.preference))
        cells = math.ceil(self.cells / (self.ranks // group_size))
        return cells * math.prod(layout.shape) * (_COST_OF_SHARING if group_size > 1 else 1)
