"""The keys `spacing` and `box`, which ask for a box that is fitted to f in place of a cube."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    TypeAdapter,
    ValidationError,
    model_serializer,
    model_validator,
)

from parakin.plasma.box import Axis, Box
from parakin.support.arrays import Array
from parakin.support.schema import Positive, Settings, Signed, fold_case

MOST_REFINEMENT = 16  # the widest spacing of a box, over its finest
CUBE_KEYS = ("points", "length")
FITTING_KEYS = ("spacing", "box")
_WHOLE = 1e-3  # a ratio of spacings may be this far from a whole number, as that of 1 and 0.3333 is
_FAINT = 1e-3  # of f, in the root of the mean square
_ON_A_NODE = 1e-9  # in spacings

Spacings = tuple[Positive, Positive, Positive]
Limits = tuple[tuple[Signed, Signed], tuple[Signed, Signed], tuple[Signed, Signed]]
_ONE_SPACING: TypeAdapter[float] = TypeAdapter(Positive)
_SPACINGS: TypeAdapter[Spacings] = TypeAdapter(Spacings)
_LIMITS: TypeAdapter[Limits] = TypeAdapter(Limits)


def _checked_spacing(value: Any) -> Any:
    if fold_case(value) == "auto":
        return "auto"
    try:
        if not isinstance(value, list | tuple):
            return _ONE_SPACING.validate_python(value)
        spacings = _SPACINGS.validate_python(value)
    except ValidationError:
        raise ValueError(
            f'it is {repr(value)[:60]}; give "auto", a positive speed, or a list of one for each of vx, vy and vz'
        ) from None
    ratios = max(spacings) / np.array(spacings)
    if not np.allclose(ratios, ratios.round(), rtol=_WHOLE, atol=0) or ratios.round().max() > MOST_REFINEMENT:
        raise ValueError(
            f"the widest of the three is {', '.join(f'{ratio:.4g}' for ratio in ratios)} times each; these must be "
            f"whole numbers, of at most {MOST_REFINEMENT}"
        )
    return spacings


def _checked_limits(value: Any) -> Any:
    try:
        limits = _LIMITS.validate_python(value)
    except ValidationError:
        raise ValueError(
            "give the lowest and the highest velocity on each of the three axes, such as [[-4, 4], [-4, 4], [-2, 6]]"
        ) from None
    for name, (lowest, highest) in zip(("vx", "vy", "vz"), limits, strict=True):
        if not lowest < highest:
            raise ValueError(f"{name} runs from {lowest:g} to {highest:g}; give the lower limit first")
    return limits


@dataclass(frozen=True)
class Fitting:
    """What a case gives of a fitted box. Whatever it leaves out is fitted to f."""

    spacings: tuple[float, ...] | None = None
    limits: Limits | None = None  # if given, the box stays
    is_fallback: bool = False  # the case asked for a cube, but none on its points holds the start


class FittingKeys(Settings):
    """The attributes have other names than the keys, since `spacing` and `box` are those of a cube."""

    given_spacing: Annotated[Literal["auto"] | float | Spacings, BeforeValidator(_checked_spacing)] | None = Field(
        default=None, alias="spacing"
    )
    given_box: Annotated[Limits, BeforeValidator(_checked_limits)] | None = Field(default=None, alias="box")

    @model_validator(mode="before")
    @classmethod
    def _check_one_kind_of_box(cls, table: Any) -> Any:
        given = [key for key in table if table[key] is not None] if isinstance(table, dict) else []
        of_a_cube = [key for key in CUBE_KEYS if key in given]
        fitted = [key for key in FITTING_KEYS if key in given]
        if of_a_cube and fitted:
            raise ValueError(f"{fitted[0]} asks for a fitted box, and {of_a_cube[0]} for a cube; leave out one of them")
        return table

    @model_serializer(mode="wrap")
    def _as_keys(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        table = {key.removeprefix("given_"): value for key, value in serialize(self).items()}
        unused = CUBE_KEYS if self.fitting else FITTING_KEYS
        return {key: value for key, value in table.items() if key not in unused}

    @property
    def fitting(self) -> Fitting | None:
        """None if the table asks for no fitted box."""
        spacing = self.given_spacing
        if spacing is None and self.given_box is None:
            return None
        if spacing is None or spacing == "auto":
            return Fitting(None, self.given_box)
        given = spacing if isinstance(spacing, tuple) else (spacing,) * 3
        widest = max(given)
        return Fitting(tuple(widest / round(widest / own) for own in given), self.given_box)


def box_around(limits: Array | Limits, spacings: Sequence[float], more: int = 0) -> Box:
    """The smallest box whose nodes reach the limits [axis, end], with this many `more` nodes at each end."""
    axes = []
    for (lowest, highest), spacing in zip(limits, spacings, strict=True):
        first = math.floor(lowest / spacing + _ON_A_NODE) - more
        last = math.ceil(highest / spacing - _ON_A_NODE) + more
        axes.append(Axis(float(spacing), first, last - first + 1))
    x, y, z = axes
    return Box((x, y, z))


def joined(*limits: Array) -> Array:
    """The limits [axis, end] that hold all of these."""
    return np.column_stack([np.min(limits, axis=0)[:, 0], np.max(limits, axis=0)[:, 1]])


def width_from_spectrum(power: Array, length: float, order: int) -> float:
    """The standard deviation of a Gaussian that is as sharp as f, given f's power at each wavenumber along an axis.

    The two have the same mean square of their derivative of this order, which is what a stencil's error goes as.
    The faint end of the spectrum is left out, since a cusp would look sharper on every finer grid.
    """
    beyond = (power / power.sum())[::-1].cumsum()[::-1]
    shares = -np.diff(np.maximum(beyond - _FAINT**2, 0), append=0)
    mean_power_of_k = shares @ np.arange(len(power), dtype=float) ** (2 * order)
    of_a_unit_gaussian = math.gamma(order + 0.5) / math.sqrt(math.pi)
    return float(length / (2 * math.pi) * (of_a_unit_gaussian / mean_power_of_k) ** (0.5 / order))
