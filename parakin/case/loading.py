"""Cases from TOML files, built-in names and overrides, with one clear message for each fault."""

import codecs
import copy
import os
import re
import tomllib
import typing
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI
from pydantic import ValidationError

from parakin.case.settings import Case, OnsetSettings
from parakin.parallel.collective import on_root
from parakin.support import shipped
from parakin.support.errors import InputError
from parakin.support.schema import Settings, fold_case, short_number, suggest

MAX_CASE_BYTES = 1 << 20
_BEFORE_COMMENT = re.compile(r"""^(?:[^#"']|"[^"]*"|'[^']*')*""")
_ALTERNATIVES = {"coefficient": "coulomb_log", "coulomb_log": "coefficient"}

Tables = dict[str, Any]
CaseSource = Case | str | os.PathLike[str] | Mapping[str, Any]
Overrides = Mapping[str, Any] | Iterable[str]


def load_case(source: CaseSource, overrides: Overrides = (), *, comm: MPI.Intracomm | None = None) -> Case:
    """Validate a case given as a built-in name, a TOML file, a dictionary of tables, or another case.

    `overrides` is a mapping such as {"grid.points": 48}, or strings such as "grid.points=48".
    Only rank 0 of `comm` reads files.
    """
    return on_root(comm, lambda: build_case(source, overrides))


def build_case(source: CaseSource, overrides: Overrides = ()) -> Case:
    """`load_case` on this rank alone."""
    if isinstance(source, Case):
        name, tables, folder = "case", source.as_tables(), Path()
        if "temperature" not in source.initial.model_fields_set:  # it follows the type and the coupling
            tables["initial"].pop("temperature", None)
    elif isinstance(source, Mapping):
        name, tables, folder = "case", copy.deepcopy(dict(source)), Path()
    else:
        path = _find(os.fspath(source))
        name, tables, folder = os.fspath(source), parse_toml(_read_text(path), os.fspath(source)), path.parent
    _normalise(tables, folder)
    changes = _parse_overrides(overrides)
    # A new type goes first, so that it discards only keys that came from the file.
    for key in sorted(changes, key=lambda key: not key.endswith(".type")):
        _override(tables, key, changes[key], keep=changes)
    _normalise(tables, Path())
    return _validate(tables, name)


def parse_toml(text: str, name: str) -> Tables:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = "; text needs straight quotes, decimals a point, and Windows paths 'single quotes'"
        raise InputError(f"{name}: not valid TOML: {error}{hint}") from None


def _find(name: str) -> Path:
    if os.path.isfile(name):
        return Path(name)
    if name.lower() in shipped.cases():
        return shipped.cases()[name.lower()]
    raise InputError(f"{name}: no such case file or built-in case; {suggest(name, shipped.cases())}")


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_CASE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(raw) > MAX_CASE_BYTES:
        raise InputError(f"{path}: a case file holds at most 1 MiB; is this the right file?")
    # A comment in some Windows code page does no harm; anywhere else, the meaning would be a guess.
    text = raw.decode(_encoding(raw), errors="replace")
    for number, line in enumerate(text.splitlines(), 1):
        if "\N{REPLACEMENT CHARACTER}" in _BEFORE_COMMENT.findall(line)[0]:
            raise InputError(f"{path}: line {number} is not UTF-8 or UTF-16 text; save the file as UTF-8")
    if not text.strip():
        raise InputError(f"{path}: the file is empty; see docs/cases.md for the keys")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def _variants(section: str) -> dict[str, type[Settings]]:
    """The model for each `type` that a table may have; empty if it has no type."""
    field = Case.model_fields.get(section)
    return {model.model_fields["type"].default: model for model in typing.get_args(field and field.annotation)}


def _normalise(tables: Tables, folder: Path) -> None:
    """Give each typed table its type in lower case, and make its path independent of the working folder."""
    for section in ("kernel", "initial"):
        table = tables.get(section)
        if not isinstance(table, dict):
            continue
        implied = "file" if section == "initial" and "file" in table else Case.model_fields[section].default.type
        table["type"] = fold_case(table.get("type", implied))
        file = table.get("file")
        if section == "kernel" and isinstance(file, str) and fold_case(file) in shipped.kernels():
            table["file"] = fold_case(file)
        elif isinstance(file, str | os.PathLike) and "\0" not in str(file):
            table["file"] = os.path.abspath(folder / os.path.expanduser(file))


def _parse_overrides(overrides: Overrides) -> Tables:
    if isinstance(overrides, Mapping):
        return dict(overrides)
    changes = {}
    for item in [overrides] if isinstance(overrides, str) else overrides:
        key, equals, text = (part.strip() for part in item.partition("="))
        if not equals:
            raise InputError(f"--set {item}: write section.key=value, such as grid.points=48")
        try:
            # A file may be called 1.5 or true; other text is TOML if it parses, and a bare word if not.
            value = tomllib.loads(f"value = {text}")["value"]
            changes[key] = text if key.endswith(".file") and not isinstance(value, str) else value
        except (ValueError, RecursionError):
            changes[key] = text
    return changes


def _override(tables: Tables, key: str, value: Any, keep: Tables) -> None:
    *parents, leaf = key.split(".")
    if not parents:
        raise InputError(f"--set {key}: write section.key=value, such as grid.points=48")
    table = tables
    for parent in parents:
        if not isinstance(table.get(parent), dict):
            table[parent] = {}
        table = table[parent]
    if leaf == "type" and isinstance(value, str) and fold_case(value) != table.get("type"):
        model = _variants(parents[0]).get(fold_case(value))
        for stale in [name for name in table if name == "onset" or (model and name not in model.model_fields)]:
            del table[stale]
    if leaf in _ALTERNATIVES and f"kernel.{_ALTERNATIVES[leaf]}" not in keep:
        table.pop(_ALTERNATIVES[leaf], None)
    table[leaf] = value


def _validate(tables: Tables, name: str) -> Case:
    try:
        case = Case.model_validate(tables)
    except ValidationError as error:
        # A misspelt key often causes the other faults, and a fault inside an onset table beats "not a boolean".
        worst = min(error.errors(), key=lambda e: (e["type"] != "extra_forbidden", -len(e["loc"])))
        raise InputError(f"{name}: {_explain(worst)}") from None
    start = case.initial
    if case.md.coupling and start.type != "file" and "temperature" not in start.model_fields_set:
        start = start.model_copy(update={"temperature": 1 / (3 * case.md.coupling)})
        start.model_fields_set.discard("temperature")
    return case.model_copy(update={"initial": start})


def _explain(fault: Any) -> str:
    place = [str(part) for part in fault["loc"]]
    variants = _variants(place[0]) if place else {}
    model: Any = Case if len(place) < 2 else Case.model_fields[place[0]].annotation
    if len(place) > 1 and place[1] in variants:
        model = variants[place.pop(1)]
    if place[1:2] == ["onset"] and len(place) > 2:
        model, place = OnsetSettings, place[:2] + place[3:]
    key, given = ".".join(place), repr(fault["input"])[:60]

    match fault["type"]:
        case "extra_forbidden":
            owners = [f'type = "{tag}"' for tag, other in variants.items() if place[-1] in other.model_fields]
            owners += [f"[{name}]" for name, field in Case.model_fields.items() if _has_key(field.default, place[-1])]
            remedy = f"it belongs with {owners[0]}" if owners else suggest(place[-1], model.model_fields)
            return f"unknown key '{key}'; {remedy}"
        case "union_tag_invalid":
            return f"{key}.type is '{fault['ctx']['tag']}'; {suggest(fault['ctx']['tag'], variants)}"
        case "missing":
            return f"{key} is missing; add it"
        case "model_type" | "model_attributes_type":
            return f"{key} is {given}; it should be a table, [{key}]"
        case "value_error":
            return (f"{key}: " if key else "") + str(fault["ctx"]["error"])
        case "greater_than" | "greater_than_equal" | "less_than" | "less_than_equal" as relation:
            (limit,) = fault["ctx"].values()
            words = relation.replace("_equal", " or equal to").replace("_", " ")
            return f"{key} is {given}; it should be {words} {short_number(limit)}"
    return f"{key} is {given}; {fault['msg'].replace('Input should', 'it should')}"


def _has_key(table: Settings, key: str) -> bool:
    return key in type(table).model_fields
