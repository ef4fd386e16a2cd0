"""The [grid] table of a case."""

from typing import Annotated, Literal

from pydantic import Field

from parakin.plasma.box import Box
from parakin.plasma.fitting import FittingKeys
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.support.schema import AnyCase, Positive, Whole

MOST_POINTS = 16384  # along an axis
Points = Annotated[Whole, Field(ge=4, le=MOST_POINTS)]


class FittedLength(float):
    """A length that was given as "auto", and so follows the start."""


class Grid(FittingKeys):
    """A cube of points^3 nodes; node i of each axis is at (i - points // 2) * length / points. Or a fitted box."""

    points: Points = 64
    length: Positive = 8.0
    decomposition: Annotated[Literal["auto", "slab", "pencil"], AnyCase] = "auto"

    @property
    def box(self) -> Box:
        if self.fitting:
            raise InputError("this case has a fitted box, and no cube; each snapshot has its own `velocities`")
        return Box.cube(self.points, self.length)

    @property
    def spacing(self) -> float:
        return self.box.spacing

    @property
    def nodes(self) -> Array:
        return self.box.nodes
