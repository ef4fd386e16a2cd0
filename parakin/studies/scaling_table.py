"""The table of a scaling study: its columns, its text, and the rows that an earlier job left."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from parakin.case.problem import Problem
from parakin.case.settings import Case
from parakin.parallel.stopwatch import PARTS
from parakin.storage.outputs import begins_with, check_own, is_figure
from parakin.storage.study import SCALING_FIGURE, SCALING_TABLE, TASKS
from parakin.storage.study_table import Row, read_study_rows
from parakin.storage.table import format_table, write_table
from parakin.storage.units import check_units_file, record_units
from parakin.studies.efficiency import efficiency
from parakin.studies.timing import Timing
from parakin.support.errors import InputError
from parakin.support.machine import format_bytes
from parakin.support.notebook import ShownAsText
from parakin.support.wording import counted

# Released columns keep their places, for programs that read columns by number. Only a study in space has cells.
_RELEASED_COLUMNS = (
    *("ranks", "points", "decomposition", "seconds", "transforms", "transfers", "halos", "reductions", "rest"),
    *("memory_per_rank", "oversubscribed", "efficiency", "cells", "local", "steps"),
    *("convolutions", "local_evaluations"),
)
_TIMING_COLUMNS = ("seconds", *PARTS, "steps", "convolutions", "local_evaluations", "coarsening")
_COLUMNS_TO_CARRY_ON = (
    *("ranks", "points", "memory_per_rank", "oversubscribed", "threads", "transform_count"),
    *("hosts", "host_count", "mpi", *_TIMING_COLUMNS),
    *(f"{task}_{name}" for task in TASKS for name in _TIMING_COLUMNS),
)
_TITLES = {"evaluation": "one convolution", "step": "whole steps"}
_MOST_HOSTS_SHOWN = 4


@dataclass(frozen=True)
class Scaling(ShownAsText):
    """What `scale` measured. Wall times are in seconds.

    Attributes:
        path: where the study is stored.
        rows: a dictionary for each count of ranks, with the columns of scaling.csv, which `scale` describes.
    """

    path: Path
    rows: list[Row]

    def __str__(self) -> str:
        lines = [self._machine()]
        for task in TASKS:
            lines += [_TITLES[task], self._table(task)]
        if any(row["oversubscribed"] for row in self.rows):
            lines.append("* more ranks than cores: this says nothing of speed")
        return "\n".join(lines)

    def _machine(self) -> str:
        libraries = sorted({row["mpi"] for row in self.rows})
        hosts = sorted({host for row in self.rows for host in row["hosts"].split()})
        where = ", ".join(hosts) if len(hosts) <= _MOST_HOSTS_SHOWN else counted(len(hosts), "host")
        return f"{' and '.join(libraries)} on {where}"

    def _table(self, task: str) -> str:
        sizes = [key for key in ("points", "cells") if key in self.rows[0]]
        seconds = "seconds/step" if task == "step" else "seconds"
        table: list[Sequence[object]] = [("ranks", *sizes, seconds, "efficiency", *PARTS, "memory/rank")]
        for row in self.rows:
            own = _of_task(row, task)
            ranks = f"{row['ranks']}*" if row["oversubscribed"] else row["ranks"]
            shares = [_shown(own[part] / own["seconds"], ".0%") for part in PARTS]
            timing = (_shown(own["seconds"], ".4g"), _shown(own["efficiency"], ".0%"), *shares)
            table.append((ranks, *map(row.get, sizes), *timing, format_bytes(row["memory_per_rank"])))
        return format_table(table)


def _shown(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)


def _of_task(row: Mapping[str, Any], task: str) -> Row:
    """The row, with the timing of this task in the columns that have no prefix."""
    prefix = f"{task}_"
    return dict(row) | {name.removeprefix(prefix): value for name, value in row.items() if name.startswith(prefix)}


def completed(rows: Sequence[Row]) -> list[Row]:
    """The rows by their count of ranks, with their efficiencies, and with their columns in order."""
    ordered = sorted(rows, key=lambda row: row["ranks"])
    first = ordered[0]
    table: list[Row] = []
    for row in ordered:
        efficiencies = {f"{task}_efficiency": efficiency(_of_task(row, task), _of_task(first, task)) for task in TASKS}
        whole = row | {"efficiency": efficiency(row, first)} | efficiencies
        table.append(whole)
    # Earlier rows may have a column of the user's own, which a new row lacks.
    found = [name for row in table for name in row]
    columns = dict.fromkeys([name for name in _RELEASED_COLUMNS if name in found] + found)
    return [{name: row.get(name, "") for name in columns} for row in table]


def write_scaling_table(folder: Path, rows: Sequence[Row]) -> None:
    """Store the rows, and the units of the columns that are numbers."""
    counts = ("ranks", "points", "cells", "threads", "host_count", "transform_count", "oversubscribed")
    timing = dict.fromkeys((*_TIMING_COLUMNS, "efficiency"), "1") | dict.fromkeys(("seconds", *PARTS), "s")
    of_tasks = {f"{task}_{name}": unit for task in TASKS for name, unit in timing.items()}
    units = dict.fromkeys(counts, "1") | timing | of_tasks | {"memory_per_rank": "byte"}
    record_units(folder, {SCALING_TABLE: {name: units[name] for name in rows[0] if name in units}})
    write_table(folder / SCALING_TABLE, rows)


def fingerprint(case: Case, timing: Timing, weak_from: int | None) -> str:
    """A digest of all that rows must share to be of one study. `weak_from` is the count that has the case's grid."""
    settings = [case.filled_tables(), Problem.of(case).kernel_checksum, asdict(timing), weak_from]
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:16]


def earlier_rows(folder: Path, study: str, overwrite: bool) -> list[Row]:
    """The rows to carry on from, given the `fingerprint` of this study. Another study's are refused."""
    path = folder / SCALING_TABLE
    check_own(path, begins_with("ranks,points,"))
    check_own(folder / SCALING_FIGURE, is_figure)
    check_units_file(folder)
    if overwrite or not path.exists():
        return []
    try:
        if all(row.get("study") == study for row in read_study_rows(path, ())):
            return read_study_rows(path, _COLUMNS_TO_CARRY_ON)
    except InputError as error:
        raise InputError(f"{error}; mend it, or pass --overwrite to start again") from None
    raise InputError(
        f"{path} is of a study with another case or other options; choose another folder, or pass --overwrite"
    )
