"""Numbers that are typed with a unit, such as "5 keV". Pint knows the units, and is loaded only if a case has one."""

import math
import re
from functools import cache
from typing import Any, NamedTuple

from scipy import constants

from parakin.case.spelling import Quantity, as_quantity
from parakin.case.text import Tables
from parakin.support.errors import InputError
from parakin.support.schema import fold_case


class _Kind(NamedTuple):
    description: str
    example: str
    units: dict[str, float]  # each unit that a quantity may convert to, with its size in the case's own


_TIME = _Kind("a time", "30 ps", {"second": 1})
_SPEED = _Kind("a speed", "300 km/s", {"meter / second": 1})
_TEMPERATURE = _Kind("an energy or a temperature", "5 keV", {"electron_volt": 1, "kelvin": constants.k / constants.e})
# By their keys, in which * is the name of any species. A list takes a unit for each of its numbers.
_IN_ANY_CASE = {"output.checkpoint_seconds": _Kind("a time", "15 min", _TIME.units)}
_IN_SI = _IN_ANY_CASE | {
    "species.*.mass": _Kind("a mass", "12 u", {"unified_atomic_mass_unit": 1}),
    "species.*.charge": _Kind("a charge", "6 e", {"elementary_charge": 1}),
    "species.*.density": _Kind("a number for each volume", "1e14 cm^-3", {"meter ** -3": 1}),
    "species.*.temperature": _TEMPERATURE,
    "species.*.initial.drift": _SPEED,
    "species.*.length": _SPEED,
    "species.*.spacing": _SPEED,
    "species.*.box": _SPEED,
    "species.*.source.rate": _Kind("a number for each volume and time", "1e13 cm^-3/s", {"meter ** -3 / second": 1}),
    "species.*.source.temperature": _TEMPERATURE,
    "species.*.source.drift": _SPEED,
    "species.*.loss.rate": _Kind("a number for each time", "2 /ms", {"1 / second": 1}),
    "species.*.loss.above": _SPEED,
    "species.*.loss.below": _SPEED,
    "grid.spacing": _SPEED,
    "grid.box": _SPEED,
    "space.length": _Kind("a length", "50 um", {"meter": 1}),
    "applied.electric_field": _Kind("an electric field", "2 kV/cm", {"volt / meter": 1}),
    "applied.magnetic_field": _Kind("a magnetic field", "5 T", {"tesla": 1, "gauss": 1e-4}),
    "kernel.onset.time": _TIME,
    "time.end": _TIME,
    "time.step": _TIME,
    "output.every": _TIME,
    "output.moments_every": _TIME,
}


def without_units(tables: Tables) -> Tables:
    """The tables, with a number in the case's own units in place of each text with a unit that its key can take.

    Any other text stays, for the validation to judge.
    """
    return dict(_converted(tables, (), _IN_SI if "species" in tables else _IN_ANY_CASE))


def example_for(key: str) -> str:
    """What a key of a case in SI may be, with a unit; or nothing, if it has none."""
    kind = _IN_SI.get(_pattern(tuple(key.split("."))))
    return f'{kind.description} with its unit, such as "{kind.example}"' if kind else ""


def _converted(value: Any, place: tuple[str, ...], kinds: dict[str, _Kind]) -> Any:
    if isinstance(value, dict):
        if place[-1:] == ("wave",) and kinds is _IN_SI and str(fold_case(value.get("of"))).startswith("drift"):
            kinds = {_pattern((*place, "amplitude")): _SPEED}
        return {key: _converted(item, (*place, str(key)), kinds) for key, item in value.items()}
    if isinstance(value, list):
        return [_converted(item, place, kinds) for item in value]
    if isinstance(value, str) and (kind := kinds.get(_pattern(place))) and (quantity := as_quantity(value)):
        try:
            return _in_own_unit(quantity, kind)
        except InputError as cause:
            remedy = f'it should be {kind.description}, such as "{kind.example}"'
            raise InputError(f"{'.'.join(place)[:100]} is {value[:60]!r}, but {cause}; {remedy}") from None
    return value


def _pattern(place: tuple[str, ...]) -> str:
    return ".".join(("species", "*", *place[2:]) if place[:1] == ("species",) else place)


def _in_own_unit(quantity: Quantity, kind: _Kind) -> float:
    import pint

    # Pint would read the 3 of cm-3 as a subtraction, and that of m3 as part of a name.
    unit = re.sub(r"(?<=[^\W\d_])(-?\d)", r"^\1", quantity.unit)
    unit = re.sub(r"^(/|per )", r"1 \1", unit)
    try:
        given = _registry().Quantity(quantity.number, _registry().parse_units(unit))
        numbers = [size * given.m_as(own) for own, size in kind.units.items() if given.is_compatible_with(own)]
    except pint.UndefinedUnitError as error:
        raise InputError(f"'{error.unit_names[0]}' is no known unit (capitals matter, as in keV and MeV)") from None
    except Exception:  # its parser raises errors of many kinds
        raise InputError(f"'{quantity.unit}' cannot be read as a unit") from None
    if not numbers:
        raise InputError(f"{given.units} has the wrong dimension")
    if not math.isfinite(numbers[0]):
        raise InputError("that is too large")
    return float(f"{numbers[0]:.15g}")  # so that "0.2 keV" is the very same case as 200


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
