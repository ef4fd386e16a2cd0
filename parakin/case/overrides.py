"""Changes to a case, from --set or from a mapping."""

import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from parakin.case.settings import variants_of
from parakin.case.spelling import value_advice
from parakin.case.text import MAX_DEPTH, Tables, check_limits, copy_nested
from parakin.plasma.fitting import CUBE_KEYS, FITTING_KEYS
from parakin.support.errors import InputError
from parakin.support.schema import fold_case

_ALTERNATIVES = {"coefficient": "coulomb_log", "coulomb_log": "coefficient"}
_WHOLE_ITEMS = "put a space between two changes, and quotes around one that has spaces in it"

Overrides = Mapping[str, Any] | Iterable[str]


def parse_overrides(overrides: Overrides) -> Tables:
    """The new value of each dotted key."""
    if isinstance(overrides, Mapping):
        pairs = list(overrides.items())
    else:
        pairs = [_parse_item(item) for item in ([overrides] if isinstance(overrides, str) else overrides)]
    for key, _ in pairs:
        if not isinstance(key, str) or "." not in key:
            raise _malformed(key)
        if key.count(".") >= MAX_DEPTH:
            raise InputError(f"--set {key[:60]}: a key has at most {MAX_DEPTH} dotted parts")
    return {key: copy_nested(value, f"--set {key[:60]}") for key, value in pairs}


def apply_overrides(tables: Tables, changes: Tables) -> None:
    # A new type goes first, so that it discards only keys that came from the file.
    for key in sorted(changes, key=lambda key: not key.endswith(".type")):
        _override(tables, key, copy_nested(changes[key], key), keep=changes)


def _malformed(item: Any) -> InputError:
    examples = "such as grid.points=48 or time.end=30ps"
    return InputError(f"--set {str(item)[:60]}: write section.key=value, {examples}, with no space")


def _parse_item(item: Any) -> tuple[str, Any]:
    if not isinstance(item, str) or "=" not in item:
        raise _malformed(item)
    key, _, text = (part.strip() for part in item.partition("="))
    # A file may be called 1.5 or true; other text is TOML if it parses, and a bare word if not.
    if key.endswith(".file") and not text.startswith(("'", '"')):
        return key, text
    check_limits(text, f"--set {key[:60]}")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text.startswith(("[", "{", "(")) or "," in text or not text:  # no bare word
            advice = value_advice(key.rpartition(".")[2], text) or _WHOLE_ITEMS
            raise InputError(f"--set {item[:100]}: {advice}") from None
        return key, text


def _override(tables: Tables, key: str, value: Any, keep: Tables) -> None:
    *parents, leaf = key.split(".")
    table = tables
    for parent in parents:
        if not isinstance(table.get(parent), dict):
            table[parent] = {}
        table = table[parent]
    if leaf == "type" and isinstance(value, str) and fold_case(value) != table.get("type"):
        model = variants_of(parents[-1] if parents[0] == "species" else parents[0]).get(fold_case(value))
        for stale in [name for name in table if name == "onset" or (model and name not in model.model_fields)]:
            del table[stale]
    if leaf in _ALTERNATIVES and f"kernel.{_ALTERNATIVES[leaf]}" not in keep:
        table.pop(_ALTERNATIVES[leaf], None)
    if parents == ["kernel", "coulomb_logs"]:  # the same pair in the other order
        table.pop("-".join(reversed(leaf.split("-"))), None)
    if parents == ["grid"] or (len(parents) == 2 and parents[0] == "species"):
        _drop_the_other_kind_of_box(table, leaf, {own.removeprefix(key.removesuffix(leaf)) for own in keep})
    table[leaf] = value


def _drop_the_other_kind_of_box(table: Tables, leaf: str, keep: set[str]) -> None:
    """A spacing takes the place of a cube's points and length, and those take its place."""
    for own, others in ((FITTING_KEYS, CUBE_KEYS), (CUBE_KEYS, FITTING_KEYS)):
        for other in set(others) - keep if leaf in own else ():
            table.pop(other, None)
