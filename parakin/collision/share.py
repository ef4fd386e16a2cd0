"""A rank's share of a box and of its coarse lattice. This is arithmetic alone, for the memory and for a plan."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from parakin.collision.coefficients import PARTS, SOURCES
from parakin.parallel.cut import axis_ratios, coarse_cut, needs_coarse_lattices
from parakin.parallel.layout import Layout
from parakin.plasma.box import Box
from parakin.support.splines import TAPS

_SETS_IN_PASSING = 3  # of coefficients on the lattice, as they are turned into control values


@dataclass(frozen=True)
class Share:
    fine: Layout
    convolved: Layout  # on which the convolutions run; of a coarse lattice, the largest share
    patch: tuple[int, ...]  # the most control values that the rank holds along each axis; none without a coarse lattice
    keeps_splines: bool = False  # and not the coefficients on f's own nodes

    @classmethod
    def of_each(cls, boxes: Sequence[Box], layouts: Sequence[Layout], ratio: int) -> list[Self]:
        if not needs_coarse_lattices(boxes, ratio):
            return [cls(layout, layout, ()) for layout in layouts]
        coarse = coarse_cut(boxes, math.prod(layouts[0].ranks), ratio).layouts()
        return [
            cls(fine, convolved, tuple(map(_patch_length, fine.shape, axis_ratios(box, ratio))), ratio > 1)
            for box, fine, convolved in zip(boxes, layouts, coarse, strict=True)
        ]

    @property
    def coefficient_bytes(self) -> int:
        """Of one set."""
        return 8 * len(PARTS) * math.prod(self.patch if self.keeps_splines else self.fine.shape)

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
        return 8 * len(PARTS) * self.fine.shape[0] * math.prod(self.patch[1:]) if self.keeps_splines else 0


def _patch_length(nodes: int, ratio: int) -> int:
    return nodes if ratio == 1 else math.ceil((nodes - 1) / ratio) + TAPS
