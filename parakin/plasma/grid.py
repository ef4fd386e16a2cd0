"""The velocity nodes."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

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
    def spacing(self) -> float:
        return self.length / self.points

    @property
    def nodes(self) -> Array:
        return (np.arange(self.points) - self.points // 2) * self.spacing
