"""The result of a convergence study: the orders of its errors, its text, and its files."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from parakin.storage.outputs import begins_with, check_own, has_columns, is_figure
from parakin.storage.study import ERROR_FIGURES, ERRORS, KEYS, NORMS, ORDERS, PAIRWISE_ORDERS, REPORT
from parakin.storage.table import format_table, write_table
from parakin.storage.units import Units, check_units_file, record_units, unit_in_case
from parakin.studies.errors import Row
from parakin.support.arrays import Array
from parakin.support.files import write_text
from parakin.support.notebook import ShownAsText
from parakin.support.orders import FITTED_ERRORS, ROUND_OFF, fitted_order, plain_slope, reference_error

_HEADING = "relative errors against "
_NORM_NAMES = ("L1", "L2", "Linf")
_SPACING_NAMES = {"points": "h", "cells": "dx", "step": "dt"}
_SPACING_UNITS = {"points": "m s-1", "cells": "m", "step": "s"}
# Each table begins with the columns that every release has written.
_FIRST_ERROR_COLUMNS = ("spacing", "time", *NORMS)
_LATER_ERROR_COLUMNS = ("reference_spacing", "step_error", "coarsening_error")
_FIRST_ORDER_COLUMNS = ("time", *NORMS)
_LATER_ORDER_COLUMNS = tuple(f"{kind}_{norm}" for kind in ("slope", "reference") for norm in NORMS)
_PAIR_COLUMNS = ("time", "coarse", "fine", *NORMS)


@dataclass(frozen=True)
class Convergence(ShownAsText):
    """What `converge` measured. Each list of rows has a dictionary for each row of a CSV table in the study's folder.

    Attributes:
        path: the study's folder.
        finished: False if the study stopped early. The same call carries it on.
        reference: what the runs were compared with, in words.
        errors: for each run and output time, the relative errors `l1`, `l2` and `linf`. `reference_spacing` is 0 for
            an exact solution. `step_error` and `coarsening_error` estimate, in L1, the errors that were not refined.
        orders: for each output time, the orders in those norms, which allow for the reference's own error. `slope_l1`
            and so on are the plain slopes, and `reference_l1` and so on estimate that error.
        pairwise_orders: the orders between each `coarse` run and the next `fine` one, at each output time.
        steps_gained: the steps that this call took, in all runs.
        notes: remarks on the errors of the time steps and of coarsening.
    """

    path: Path
    finished: bool
    reference: str = ""
    errors: list[Row] = field(default_factory=list)
    orders: list[Row] = field(default_factory=list)
    steps_gained: int = 0
    pairwise_orders: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        if not self.finished:
            return f"the study in {self.path} stopped early; the same command carries it on"
        key = _key_of(self.errors)
        rows: list[Sequence[object]] = [
            ("time", key, _SPACING_NAMES[key], *_NORM_NAMES, "pairwise L1", *_NORM_NAMES[1:])
        ]
        for orders in self.orders:
            rows += self._lines_of_runs(orders["time"])
            rows += self._lines_of_fit(orders)
        table = [line.rstrip() for line in format_table(rows).splitlines()]
        return "\n".join([_HEADING + self.reference, *table, *self._legend(), *self.notes])

    @property
    def _is_against_a_run(self) -> bool:
        return self.errors[0]["reference_spacing"] > 0

    @property
    def _has_unfitted_runs(self) -> bool:
        return len(self.errors) > FITTED_ERRORS * len(self.orders)

    def _lines_of_runs(self, time: float) -> list[Sequence[object]]:
        key = _key_of(self.errors)
        pairs = {pair["fine"]: pair for pair in _at(self.pairwise_orders, time)}
        lines: list[Sequence[object]] = []
        for row in _at(self.errors, time):
            orders = _shown(pairs[row[key]], ".2f") if row[key] in pairs else [""] * len(NORMS)
            lines.append((f"{time:g}", f"{row[key]:g}", f"{row['spacing']:.4g}", *_shown(row, ".2e"), *orders))
        return lines

    def _lines_of_fit(self, orders: Row) -> list[Sequence[object]]:
        cells = {"order": _shown(orders, ".2f")}
        if self._is_against_a_run or self._has_unfitted_runs:
            cells["slope"] = _shown(orders, ".2f", "slope_")
        if self._is_against_a_run:
            cells["reference"] = _shown(orders, ".1e", "reference_")
        return [("", name, "", *values, *[""] * len(NORMS)) for name, values in cells.items()]

    def _legend(self) -> list[str]:
        lines = []
        if self._is_against_a_run:
            lines += [
                "order: p in error = C (h^p - H^p), which allows for the error of the reference, at spacing H",
                "slope: that of log error against log h, which takes the reference for exact, and overstates the order",
                "reference: an estimate of its own error",
            ]
        if self._has_unfitted_runs:
            lines.append(f"the order is fitted to the {FITTED_ERRORS} finest errors, and the slope to all")
        if any(row[norm] <= ROUND_OFF for row in self.errors for norm in NORMS):
            lines.append(f"errors below {ROUND_OFF:g} are round-off, and no order is fitted to them")
        return lines


def _shown(row: Row, style: str, prefix: str = "") -> list[str]:
    values = [row[prefix + norm] for norm in NORMS]
    return ["-" if math.isnan(value) else format(value, style) for value in values]


def _key_of(errors: Sequence[Row]) -> str:
    return next(key for key in KEYS if key in errors[0])


def _at(rows: Sequence[Row], time: float) -> list[Row]:
    return [row for row in rows if row["time"] == time]


def _times(errors: Sequence[Row]) -> list[float]:
    return sorted({row["time"] for row in errors})


def _column(rows: Sequence[Row], name: str) -> Array:
    return np.array([row[name] for row in rows])


def _fitted_orders(rows: Sequence[Row]) -> Row:
    spacings = _column(rows, "spacing")
    return {norm: fitted_order(spacings, _column(rows, norm), rows[0]["reference_spacing"]) for norm in NORMS}


def orders_of(errors: Sequence[Row]) -> list[Row]:
    """The rows of orders.csv, from those of errors.csv."""
    table = []
    for time in _times(errors):
        rows = _at(errors, time)
        spacings = _column(rows, "spacing")
        finest = rows[0]["reference_spacing"]
        slopes = {f"slope_{norm}": plain_slope(spacings, _column(rows, norm)) for norm in NORMS}
        own_errors = {f"reference_{norm}": reference_error(spacings, _column(rows, norm), finest) for norm in NORMS}
        table.append({"time": time} | _fitted_orders(rows) | slopes | own_errors)
    return table


def pairwise_orders_of(errors: Sequence[Row]) -> list[Row]:
    """The rows of pairwise-orders.csv: the same fit, to each two neighbouring runs."""
    key = _key_of(errors)
    return [
        {"time": time, "coarse": coarse[key], "fine": fine[key]} | _fitted_orders([coarse, fine])
        for time in _times(errors)
        for coarse, fine in pairwise(_at(errors, time))
    ]


def check_results(folder: Path) -> None:
    """Refuse to replace any file but this command's own."""
    released = [(key, *_FIRST_ERROR_COLUMNS) for key in KEYS]
    check_own(folder / ERRORS, has_columns(*released, *(columns + _LATER_ERROR_COLUMNS for columns in released)))
    check_own(folder / ORDERS, has_columns(_FIRST_ORDER_COLUMNS, _FIRST_ORDER_COLUMNS + _LATER_ORDER_COLUMNS))
    check_own(folder / PAIRWISE_ORDERS, has_columns(_PAIR_COLUMNS))
    check_own(folder / REPORT, begins_with(_HEADING))
    check_units_file(folder)
    for name in ERROR_FIGURES:
        check_own(folder / name, is_figure)


def _units_of_tables(key: str, is_si: bool) -> dict[str, Units]:
    """The errors are relative, so only times and spacings have a unit."""
    time = unit_in_case("s", is_si)
    size = time if key == "step" else "1"
    spacing = unit_in_case(_SPACING_UNITS[key], is_si)
    units = {"time": time, key: size, "coarse": size, "fine": size, "spacing": spacing, "reference_spacing": spacing}
    columns = {
        ERRORS: (key, *_FIRST_ERROR_COLUMNS, *_LATER_ERROR_COLUMNS),
        ORDERS: _FIRST_ORDER_COLUMNS + _LATER_ORDER_COLUMNS,
        PAIRWISE_ORDERS: _PAIR_COLUMNS,
    }
    return {table: {name: units.get(name, "1") for name in names} for table, names in columns.items()}


def write_results(study: Convergence, is_si: bool) -> None:
    from parakin.plots.canvas import save_all
    from parakin.plots.convergence import error_figures

    check_results(study.path)  # the runs may have taken days
    record_units(study.path, _units_of_tables(_key_of(study.errors), is_si))
    write_table(study.path / ERRORS, study.errors)
    write_table(study.path / ORDERS, study.orders)
    if study.pairwise_orders:
        write_table(study.path / PAIRWISE_ORDERS, study.pairwise_orders)
    else:
        write_text(study.path / PAIRWISE_ORDERS, ",".join(_PAIR_COLUMNS) + "\n")
    write_text(study.path / REPORT, f"{study}\n")
    save_all(error_figures(study.path), study.path)
