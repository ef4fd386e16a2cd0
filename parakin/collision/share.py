"""A rank's share of a box and of its coarse lattice. This is arithmetic alone, for the memory and for a plan."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from parakin.collision.coefficients import PARTS, SOURCES
from parakin.parallel.cut import coarse_cut
from parakin.parallel.layout import Layout
from parakin.plasma.box import Box
from parakin.support.splines import TAPS

_SETS_IN_PASSING = 3  # of coefficients on the lattice, as they are turned into control values


@dataclass(frozen=True)
class Share:
    fine: Layout
    convolved: Layout  # on which the convolutions run; of a coarse lattice, the largest share
    patch: tuple[int, ...]  # the most control values that the rank holds along each axis; none without a coarse lattice

    @classmethod
    def of_each(cls, boxes: Sequence[Box], layouts: Sequence[Layout], ratio: int) -> list[Self]:
        if ratio == 1:
            return [cls(layout, layout, ()) for layout in layouts]
        coarse = coarse_cut(boxes, math.prod(layouts[0].ranks), ratio).layouts()
        patches = [tuple(math.ceil((nodes - 1) / ratio) + TAPS for nodes in own.shape) for own in layouts]
        return [cls(*own) for own in zip(layouts, coarse, patches, strict=True)]

    @property
    def coefficient_bytes(self) -> int:
        """Of one set."""
        return 8 * len(PARTS) * math.prod(self.patch or self.fine.shape)

    @property
    def restriction_bytes(self) -> int:
        """The sources on f's own grid, and what passes on the way to the lattice and back."""
        if not self.patch:
            return 0
        along_x = 8 * self.patch[0] * self.fine.shape[1] * self.fine.shape[2]
        return len(SOURCES) * (self.fine.bytes + along_x) + _SETS_IN_PASSING * len(PARTS) * self.convolved.bytes

    @property
    def interpolation_bytes(self) -> int:
        """The planes that lines are interpolated from."""
        return 8 * len(PARTS) * self.fine.shape[0] * math.prod(self.patch[1:]) if self.patch else 0
