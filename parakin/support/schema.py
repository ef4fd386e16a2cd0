"""Validated, immutable settings, and messages that say what to type instead."""

import difflib
import re
from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


def _refuse_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


def fold_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Number = Annotated[float, BeforeValidator(_refuse_boolean)]
Whole = Annotated[int, BeforeValidator(_refuse_boolean)]
# The bounds admit any system of units, and keep a product of three settings inside float64.
Positive = Annotated[Number, Field(ge=1e-100, le=1e100)]
NotNegative = Annotated[Number, Field(ge=0, le=1e100)]
Signed = Annotated[Number, Field(ge=-1e100, le=1e100)]
AnyCase = BeforeValidator(fold_case)


class Settings(BaseModel):
    """One table of a case file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def keys_of(model: type[Settings]) -> list[str]:
    """As a case file spells them."""
    return [field.alias or name for name, field in model.model_fields.items()]


def short_number(value: float) -> str:
    """Such as 0.25, 1048576 or 1e100. No digit is lost, so that a limit can be typed as it is printed."""
    rounded = f"{value:g}"
    text = rounded if float(rounded) == value else repr(value).removesuffix(".0")
    return re.sub(r"e\+?(-?)0*", r"e\1", text)


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for a word that is not among the choices."""
    known = list(choices)
    nearest = difflib.get_close_matches(word.lower(), known, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(known)}"
