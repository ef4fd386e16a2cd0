"""Reading the table of a study, which a user may have edited, or saved again from a spreadsheet.

A study writes its tables whole. So, unlike in a run's diagnostics, a last line without its end is a row.
"""

import codecs
import csv
import io
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from parakin.parallel.stopwatch import PARTS
from parakin.storage.study import KEYS, NORMS, TASKS
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.support.files import read_failure

Row = dict[str, Any]
_TIMING_COLUMNS = ("seconds", *PARTS, "steps", "convolutions", "local_evaluations", "coarsening", "efficiency")
# Any other column is text, such as a user's remarks.
_NUMBER_COLUMNS = {
    *(*KEYS, "spacing", "time", *NORMS, "reference_spacing", "step_error", "coarsening_error"),
    *("ranks", "threads", "host_count", "transform_count", "memory_per_rank", "oversubscribed", *_TIMING_COLUMNS),
    *(f"{task}_{name}" for task in TASKS for name in _TIMING_COLUMNS),
}
_SEPARATORS = ",;\t"


def read_study_rows(path: Path, needed: Collection[str]) -> list[Row]:
    """The rows of errors.csv or scaling.csv, which must have these columns."""
    (_, heading), *lines = _filled_lines(path)
    names = [name.lower().replace(" ", "_") for name in heading]
    if missing := [name for name in needed if name not in names]:
        raise InputError(f"{path} is not the table of such a study: its first line lacks {', '.join(missing)}")
    return [_row(names, cells, f"{path}, line {number}") for number, cells in lines]


def read_study_columns(path: Path, needed: Collection[str]) -> dict[str, Array]:
    """The same, by column."""
    rows = read_study_rows(path, needed)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _filled_lines(path: Path) -> list[tuple[int, list[str]]]:
    """The number and the cells of each line that is not blank."""
    text = _text(path)
    separator = max(_SEPARATORS, key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    try:
        lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}: damaged: {error}") from None
    filled = [(number, cells) for number, cells in lines if any(cells)]
    if len(filled) < 2:
        raise InputError(f"{path}: damaged: it has no rows")
    return filled


def _text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise read_failure(path, error.errno or 0) from None
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")


def _row(names: Sequence[str], cells: Sequence[str], place: str) -> Row:
    if len(cells) != len(names):
        raise InputError(f"{place}: damaged: it has {len(cells)} cells, and the first line has {len(names)}")
    return {name: _value(name, cell, place) for name, cell in zip(names, cells, strict=True) if name}


def _value(name: str, cell: str, place: str) -> str | float:
    if name not in _NUMBER_COLUMNS:
        return cell.removeprefix("'")  # which keeps a spreadsheet from taking text for a number
    with suppress(ValueError):
        return int(cell)
    with suppress(ValueError):
        return float(cell)
    raise InputError(f"{place}: {name} is '{cell}'; it should be a plain number, such as 1234.5")
