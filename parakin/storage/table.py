"""CSV tables: numbers at full precision, and text that stays text."""

import csv
import io
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from parakin.support.arrays import Array
from parakin.support.errors import DamagedError, InputError
from parakin.support.files import read_failure, write_failure, write_text


def _as_text(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from taking a name for a formula or a number."""
    if not isinstance(cell, str):
        return cell
    cell = cell.encode(errors="backslashreplace").decode()  # a file's name need not be UTF-8
    return f"'{cell}" if re.match(r"[\s=+\-@']", cell) or not isinstance(_parse(cell), str) else cell


def _lines(rows: Sequence[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_as_text, row) for row in rows)
    return text.getvalue()


def table_text(rows: Sequence[Mapping[str, Any]]) -> str:
    return _lines([list(rows[0]), *(list(row.values()) for row in rows)])


def write_table(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    write_text(path, table_text(rows))


def append_row(path: Path, row: Mapping[str, Any]) -> None:
    try:
        with path.open("ab", buffering=0) as file:
            size = file.tell()
            line = _lines([list(row.values())]).encode()
            try:
                while line:
                    line = line[file.write(line) :]
            except OSError:
                file.truncate(size)  # a full disk must not leave half a row
                raise
    except OSError as error:
        raise write_failure(path, error) from None


def sync(path: Path) -> None:
    try:
        with path.open("ab") as file:
            os.fsync(file.fileno())
    except OSError as error:
        raise write_failure(path, error) from None


def read_rows(path: Path) -> list[dict[str, Any]]:
    """The whole rows; a last line without its end was cut short."""
    try:
        text = path.read_text(encoding="utf-8-sig", errors="replace")
        rows = list(csv.DictReader(io.StringIO(text[: text.rfind("\n") + 1])))
    except OSError as error:
        raise read_failure(path, error.errno or 0) from None
    except csv.Error as error:
        raise DamagedError(f"{path}: damaged: {error}") from None
    return [{name and name.removeprefix("'"): _parse(value) for name, value in row.items()} for row in rows]


def read_columns(path: Path) -> dict[str, Array]:
    rows = read_rows(path)
    if not rows or any(None in row or None in row.values() for row in rows):
        raise InputError(f"{path}: damaged: it is empty, or its rows differ in length")
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _parse(text: Any) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except (ValueError, TypeError):
            continue
    return text.removeprefix("'") if isinstance(text, str) else text


def format_table(rows: Sequence[Sequence[Any]]) -> str:
    """Aligned text for a terminal; the first row is the heading."""
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(str(cell).rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows)
