"""The [grid] table of a case."""

from typing import Annotated, Literal

from pydantic import Field

from parakin.plasma.box import Box
from parakin.support.arrays import Array
from parakin.support.schema import AnyCase, Positive, Settings, Whole

Points = Annotated[Whole, Field(ge=4, le=16384)]


class FittedLength(float):
    """A length that was given as "auto", and so follows the start."""


class Grid(Settings):
    """A cube of points^3 nodes; node i of each axis is at (i - points // 2) * length / points."""

    points: Points = 64
    length: Positive = 8.0
    decomposition: Annotated[Literal["auto", "slab", "pencil"], AnyCase] = "auto"

    @property
    def box(self) -> Box:
        return Box.cube(self.points, self.length)

    @property
    def spacing(self) -> float:
        return self.box.spacing

    @property
    def nodes(self) -> Array:
        return self.box.nodes
