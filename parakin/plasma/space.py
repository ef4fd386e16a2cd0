"""A periodic line of cells along vx, and the ways in which a start may vary along it."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from parakin.support.arrays import Array
from parakin.support.schema import AnyCase, Positive, Settings, Signed, Whole

MAX_CELLS = 2**20


class Space(Settings):
    """Cell i is at x = i * length / cells."""

    cells: Annotated[Whole, Field(ge=1, le=MAX_CELLS)] = 32
    length: Positive = 4 * math.pi
    field: bool = True
    filter: bool | None = None  # `Case.has_filter` has the default

    @property
    def spacing(self) -> float:
        return self.length / self.cells

    @property
    def positions(self) -> Array:
        return np.arange(self.cells) * self.spacing

    def wavenumber(self, mode: int) -> float:
        return 2 * math.pi * mode / self.length


class Wave(Settings):
    """A factor 1 + amplitude cos(kx) on the density or the temperature, or amplitude cos(kx) added to a drift."""

    of: Annotated[Literal["density", "temperature", "drift_x", "drift_y", "drift_z"], AnyCase] = "density"
    amplitude: Signed = 1e-3
    mode: Annotated[Whole, Field(ge=1, le=MAX_CELLS)] = 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.of.startswith("drift") and not abs(self.amplitude) < 1:
            raise ValueError(
                f"an amplitude of {self.amplitude:g} makes the {self.of} zero or negative; keep it between -1 and 1"
            )
        return self


class Jump(Settings):
    """The right half's ratios to the left's."""

    density: Positive = 1.0
    temperature: Positive = 1.0


def variations(space: Space, wave: Wave | None, jump: Jump | None) -> tuple[Array, Array, Array]:
    """For each cell: a factor on the density, whose mean is 1; a factor on the temperature; and an added drift."""
    index = np.arange(space.cells)
    factors = {name: np.ones(space.cells) for name in Jump.model_fields}
    drifts = np.zeros((space.cells, 3))
    if jump:
        for name, values in factors.items():
            values[2 * index >= space.cells] = getattr(jump, name)
    if wave:
        swing = wave.amplitude * np.cos(2 * np.pi * (wave.mode * index % space.cells) / space.cells)
        if wave.of in factors:
            factors[wave.of] *= 1 + swing
        else:
            drifts[:, "xyz".index(wave.of[-1])] = swing
    return factors["density"] / factors["density"].mean(), factors["temperature"], drifts
