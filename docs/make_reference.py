"""Writes the manual's tables of keys and of commands from the code. Usage: python docs/make_reference.py

Each table replaces what stands between two marks in its page. tests/test_reference.py fails if one is stale.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic.fields import FieldInfo

from parakin.case.keys import KEYS
from parakin.case.settings import Case
from parakin.case.species import SpeciesCase
from parakin.cli.arguments import build_parser
from parakin.support.schema import Settings, short_number

PAGES = Path(__file__).parent / "reference"
BEGIN = "<!-- Written by docs/make_reference.py. -->"
END = "<!-- End of what it wrote. -->"
# A species has these tables too, and their keys are listed once.
_SHARED_TABLES = ("species.initial", "species.source", "species.loss")


def _tables_in(annotation: Any) -> list[type[Settings]]:
    """The models that a field may hold, through any unions and dictionaries."""
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        return [annotation]
    return [model for part in get_args(annotation) for model in _tables_in(part)]


def _fields(model: type[Settings], prefix: str = "") -> Iterator[tuple[str, str, FieldInfo]]:
    """Each dotted key below a table, with the `type` of the table that has it, and its field."""
    variant = model.model_fields["type"].default if "type" in model.model_fields else ""
    for name, field in model.model_fields.items():
        key = prefix + (field.alias or name)
        if prefix:
            yield key, variant, field
        if key not in _SHARED_TABLES:
            for table in _tables_in(field.annotation):
                yield from _fields(table, f"{key}.")


def all_keys() -> set[str]:
    """Those that the settings accept, in either kind of units."""
    return {key for case in (Case, SpeciesCase) for key, _, _ in _fields(case)}


def _shown(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, tuple):
        return f"[{', '.join(map(_shown, value))}]"
    return short_number(value) if isinstance(value, float) or type(value) is int else f"`{json.dumps(value)}`"


def _default_in(case: type[Case], key: str) -> str:
    section, _, name = key.partition(".")
    usual_table = case.model_fields[section].default if section in case.model_fields else None
    by_variant = {
        variant: "needed" if field.is_required() else _shown(field.default)
        for found, variant, field in _fields(case)
        if found == key and not isinstance(field.default, Settings)
    }
    if len(set(by_variant.values())) > 1 and name != "type":
        return ", ".join(f"{value} for {variant}" for variant, value in by_variant.items())
    if isinstance(usual_table, Settings) and name in type(usual_table).model_fields:
        return _shown(getattr(usual_table, name))
    return next(iter(by_variant.values()), "")


def _table(heading: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    lines = [heading, ("---",) * len(heading), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def table_of_keys() -> str:
    rows = []
    for name, key in KEYS.items():
        with_species = _default_in(SpeciesCase, name)
        default = key.default.format(_default_in(Case, name) or with_species, si=with_species)
        meaning = key.meaning + (f". In space: {key.in_space}" if key.in_space else "")
        rows.append((f"`{name.replace('species.', 'species.NAME.')}`", default, key.unit, meaning))
    return _table(("key", "default", "unit", "meaning"), rows)


def table_of_commands() -> str:
    # argparse has no public way to list what a parser holds.
    (commands,) = [action for action in build_parser()._actions if isinstance(action.choices, dict)]
    rows = []
    for name, parser in commands.choices.items():
        needed = [_usage(action) for action in parser._actions if action.required or not action.option_strings]
        optional = [action for action in parser._actions if action.option_strings and not action.required]
        flags = ", ".join(f"`{action.option_strings[0]}`" for action in optional if action.dest != "help")
        rows.append((f"`{' '.join([name, *needed])}`", parser.description, flags))
    return _table(("command", "what it does", "options"), rows)


def _usage(action: argparse.Action) -> str:
    value = str(action.metavar or action.dest.upper())
    value = {"+": f"{value}...", "?": f"[{value}]"}.get(action.nargs, value)
    return " ".join([*action.option_strings[:1], value])


def fresh_pages() -> dict[Path, str]:
    pages = {}
    for name, table in (("keys.md", table_of_keys()), ("commands.md", table_of_commands())):
        text = (PAGES / name).read_text(encoding="utf-8")
        pages[PAGES / name] = f"{text[: text.index(BEGIN)]}{BEGIN}\n\n{table}\n\n{text[text.index(END) :]}"
    return pages


if __name__ == "__main__":
    for path, text in fresh_pages().items():
        path.write_text(text, encoding="utf-8")
