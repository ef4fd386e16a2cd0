"""One clear message for a case that does not validate."""

from collections.abc import Iterable
from typing import Any, get_args

from pydantic import ValidationError

from parakin.case.quantities import example_for
from parakin.case.settings import Applied, Case, OnsetSettings, variants_of
from parakin.case.species import SpeciesTable
from parakin.case.spelling import as_quantity, number_advice
from parakin.plasma.space import Jump, Space, Wave
from parakin.support.schema import Settings, keys_of, short_number, suggest
from parakin.terms.keys import TermKeys

_TERMS: dict[str, type[Settings]] = {key: get_args(field.annotation)[0] for key, field in TermKeys.model_fields.items()}
# The tables that a case may lack.
_OPTIONAL: dict[str, type[Settings]] = {
    "space": Space,
    "applied": Applied,
    "initial.wave": Wave,
    "initial.step": Jump,
    **_TERMS,
}
# Where a misplaced key is looked for, in this order.
_REDUCED_TABLES = ("grid", "kernel", "initial", "scheme", "time", "output", "md", "space", "applied", *_TERMS)
_SI_TABLES = ("grid", "scheme", "time", "output", "space", "applied")
_VECTORS = ("electric_field", "magnetic_field", "drift")
_ABSENT: dict[str, str] = {}


def explain(error: ValidationError, whole: type[Case] = Case) -> str:
    # A misspelt key often causes the other faults, and a fault inside an onset table beats "not a boolean".
    fault: Any = min(error.errors(), key=lambda e: (e["type"] != "extra_forbidden", -len(e["loc"])))
    place = [str(part)[:60] for part in fault["loc"]]
    model: Any = whole if len(place) < 2 else whole.model_fields[place[0]].annotation
    variants = variants_of(place[0], whole) if place else {}
    tagged = 1
    if place[:1] == ["species"] and len(place) > 2:
        model = SpeciesTable
        variants = variants_of("initial") if place[2] == "initial" else {}
        tagged = 3
    if len(place) > tagged and place[tagged] in variants:
        model = variants[place.pop(tagged)]
    if place[1:2] == ["onset"] and len(place) > 2:
        model = OnsetSettings
        place = place[:2] + place[3:]
    within_a_species = place[2:] if place[:1] == ["species"] else place
    model = _OPTIONAL.get(".".join(within_a_species[:-1]), model)
    key = ".".join(place)
    given = _shown(fault["input"])

    is_no_triple = fault["type"] in ("missing", "too_long", "tuple_type")
    if is_no_triple and _last_name(place) in _VECTORS:
        vector = key.rstrip("0123456789.")
        units = "" if whole is Case else "; each may have its own unit, in quotes"
        return f"{vector} should be three numbers, such as [0, 0, 0.5]{units}"
    is_no_number = fault["type"] in ("float_parsing", "int_parsing")
    if whole is Case and (is_no_number or fault["type"] == "value_error") and _has_a_unit(fault["input"]):
        return f"{key} is {given}, but a case with no [species] is in reduced units; write the number alone"
    if is_no_number and _has_a_unit(fault["input"]):
        return f"{key} is {given}, but it takes no unit; write the number alone"
    match fault["type"]:
        case "extra_forbidden":
            home = _home_in_reduced_units(place, variants) if whole is Case else _home_with_species(place)
            remedy = f"it belongs {home}" if home else suggest(place[-1], keys_of(model))
            return f"unknown key '{key}'; {_ABSENT.get(key, remedy)}"
        case "union_tag_invalid":
            tag = fault["ctx"]["tag"][:60]
            return f"{key}.type is '{tag}'; {suggest(tag, variants)}"
        case "float_parsing" | "int_parsing" if advice := number_advice(str(fault["input"])):
            return f"{key} is {given}; {advice}"
        case "float_parsing" if key == "grid.length":
            return f'{key} is {given}; it should be a number, or "auto"'
        case "float_parsing" if whole is not Case and (example := example_for(key.rstrip("0123456789."))):
            return f"{key} is {given}; it should be a number, or {example}"
        case "missing":
            return f"{key} is missing; add it"
        case "model_type" if place[-1] in _TERMS:
            keys = ", ".join(_TERMS[place[-1]].model_fields)
            return f"{key} is {given}; it should be a table, [{key}], with the keys {keys}"
        case "model_type" | "model_attributes_type":
            return f"{key} is {given}; it should be a table, [{key}]"
        case "value_error":
            return (f"{key}: " if key else "") + str(fault["ctx"]["error"])
        case "greater_than" | "greater_than_equal" | "less_than" | "less_than_equal" as relation:
            (limit,) = fault["ctx"].values()
            words = relation.replace("_equal", " or equal to").replace("_", " ")
            return f"{key} is {given}; it should be {words} {short_number(limit)}"
    return f"{key} is {given}; {fault['msg'].replace('Input should', 'it should')}"


def _has_a_unit(value: Any) -> bool:
    if isinstance(value, list):
        return any(map(_has_a_unit, value))
    return isinstance(value, str) and as_quantity(value) is not None


def _last_name(place: list[str]) -> str:
    """The key of a value, or of the list that holds it."""
    return next((name for name in reversed(place) if not name.isdecimal()), "")


def _types_with(key: str, variants: dict[str, Any]) -> list[str]:
    return [f'type = "{tag}"' for tag, other in variants.items() if key in other.model_fields]


def _home_in_reduced_units(place: list[str], variants: dict[str, Any]) -> str:
    """Where a misplaced key belongs; or nothing, if no table has it. `variants` are the types of its present table."""
    if len(place) > 2:
        return ""
    types = _types_with(place[-1], variants)
    if place[0] == "initial" and len(types) == len(variants) - 1:
        return "with a start from a formula"
    if types:
        return f"with {types[0]}"
    return _table_with(place[-1], _REDUCED_TABLES)


def _home_with_species(place: list[str]) -> str:
    """The same for a case with [species]."""
    types = _types_with(place[-1], variants_of("initial"))
    terms = [term for term, model in _TERMS.items() if place[-1] in model.model_fields]
    match place:
        case ["species", _, "initial", _] if types:
            return f"with {types[0]}"
        case ["species", name, key] if types and key != "type":
            return f"in species.{name}.initial"
        case ["species", name, _] if terms:
            return f"in species.{name}.{terms[0]}"
        case [key] | [_, key] if key in keys_of(SpeciesTable):
            return "with a table [species.NAME]"
        case [key] | [_, key] | ["species", _, key]:
            return _table_with(key, _SI_TABLES)
    return ""


def _table_with(key: str, tables: Iterable[str]) -> str:
    for table in tables:
        model = _OPTIONAL.get(table) or type(Case.model_fields[table].default)
        if key in keys_of(model):
            return f"with [{table}]"
    return ""


def _shown(value: Any) -> str:
    try:
        return repr(value)[:60]
    except ValueError:  # Python prints no integer of thousands of digits
        return "a huge number"
