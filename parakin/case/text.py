"""The text of a case: its encodings, and the limits that keep parsing it quick."""

import codecs
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from parakin.case.spelling import explain_syntax
from parakin.support.errors import InputError

MAX_CASE_BYTES = 1 << 20
MAX_DEPTH = 16  # the time to parse a dotted key grows as the square of its parts
_BEFORE_COMMENT = re.compile(r"""^(?:[^#"']|"[^"]*"|'[^']*')*""")
_STRING_OR_COMMENT = re.compile(r"""#.*|'[^'\n]*'|"(?:[^"\\\n]|\\.)*+"?""")
_LONG_KEY = re.compile(rf"(?:\.[^.=,\n]*+){{{MAX_DEPTH}}}")

Tables = dict[str, Any]


def parse_toml(text: str, name: str) -> Tables:
    check_limits(text, name)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: not valid TOML: {explain_syntax(text, str(error))}") from None


def check_limits(text: str, name: str) -> None:
    if len(text) > MAX_CASE_BYTES:
        raise InputError(f"{name}: a case holds at most 1 MiB of text")
    bare = _STRING_OR_COMMENT.sub("", text)
    depth = 0
    if _LONG_KEY.search(bare):
        raise InputError(f"{name}: a key has at most {MAX_DEPTH} dotted parts; see docs/reference/keys.md for the keys")
    for bracket in re.findall(r"[][{}]", bare):
        depth += 1 if bracket in "[{" else -1
        if depth > MAX_DEPTH:
            raise _too_deep(name)


def copy_nested(value: Any, name: str, depth: int = 0) -> Any:
    """A copy in plain dictionaries and lists, so that the caller's own are never changed."""
    if depth > MAX_DEPTH:
        raise _too_deep(name)
    if isinstance(value, Mapping):
        return {key: copy_nested(item, name, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [copy_nested(item, name, depth + 1) for item in value]
    return value


def _too_deep(name: str) -> InputError:
    return InputError(f"{name}: tables and lists nest at most {MAX_DEPTH} deep; see docs/reference/keys.md")


def read_text(path: Path) -> str:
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
        raise InputError(f"{path}: the file is empty; see docs/reference/keys.md for the keys")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8-sig"
