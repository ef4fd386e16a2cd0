"""Checks on the options of a Python call, which no command line has parsed."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

from parakin.support.errors import InputError


def real_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
        raise InputError(f"{name} is {value!r}; it should be a number")
    return float(value)


def whole_number(name: str, value: Any) -> int:
    if not real_number(name, value).is_integer():
        raise InputError(f"{name} is {value!r}; it should be a whole number")
    return int(value)


def whole_numbers(name: str, values: Any) -> list[int]:
    """Check a list of whole numbers, and return them in order, each once."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{name} is {values!r}; it should be a list of whole numbers")
    return sorted({whole_number(f"one of {name}", value) for value in values})
