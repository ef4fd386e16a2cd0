"""Figures of a convergence study: its errors, or how far its grids have come."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from parakin.plots.canvas import panels, spread
from parakin.plots.history import draw_curve
from parakin.plots.view import Columns
from parakin.runs.folder import DIAGNOSTICS
from parakin.simulation.diagnostics import drifts
from parakin.storage.study import ERROR_FIGURES, ERRORS, KEYS, NORMS, run_folders
from parakin.storage.study_table import read_study_columns
from parakin.storage.table import read_columns
from parakin.support.arrays import Array
from parakin.support.errors import InputError, log
from parakin.support.orders import ROUND_OFF, fitted_order, plain_slope

_NORM_NAMES = ("$L_1$", "$L_2$", r"$L_\infty$")
_SPACING_NAMES = {"points": "h", "cells": "dx", "step": "time step"}
_LOWEST_ERROR = 1e-17  # a logarithmic axis cannot show an error of zero


def _errors(study: Path) -> Columns:
    return read_study_columns(study / ERRORS, ("spacing", "time", *NORMS))


def _size_title(size: float, key: str) -> str:
    return {"points": f"${size}^3$", "cells": f"{size} cells", "step": f"step {size:g}"}[key]


def _fit_label(spacings: Array, errors: Array, reference_spacing: float | None) -> str:
    """Older tables do not give the reference's spacing, so only their slope is known."""
    slope = plain_slope(spacings, errors)
    if math.isnan(slope):
        return ": round-off" if errors.min() <= ROUND_OFF else ""
    order = math.nan if reference_spacing is None else fitted_order(spacings, errors, reference_spacing)
    if reference_spacing == 0:
        return f": order {order:.2f}"
    return f": slope {slope:.2f}" if math.isnan(order) else f": order {order:.2f} (slope {slope:.2f})"


def _draw_against_spacing(axes: Any, table: Columns, errors: Array) -> None:
    reference_spacing = table["reference_spacing"][0] if "reference_spacing" in table else None
    for time in spread(np.unique(table["time"]).tolist(), 4):
        rows = table["time"] == time
        label = f"t = {time:g}" + _fit_label(table["spacing"][rows], errors[rows], reference_spacing)
        axes.loglog(table["spacing"][rows], errors[rows], "o-", label=label)
    ticks = spread(np.unique(table["spacing"]).tolist(), 4)
    axes.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.margins(y=0.25)  # room for the legend


def error_figures(study: Path) -> dict[str, Figure]:
    """Draw the error in each norm against the spacing, and against time."""
    table = _errors(study)
    key = next((key for key in KEYS if key in table), None)
    if not key:
        raise InputError(f"{study / ERRORS} is not the table of a convergence study")
    by_spacing, (spacing_row,) = panels(1, 3, (4, 3.4))
    by_time, (time_row,) = panels(1, 3, (4, 3.4))
    for norm, name, against_h, against_time in zip(NORMS, _NORM_NAMES, spacing_row, time_row, strict=True):
        errors = np.maximum(table[norm], _LOWEST_ERROR)
        _draw_against_spacing(against_h, table, errors)
        for size in np.unique(table[key]):
            rows = table[key] == size
            against_time.semilogy(table["time"][rows], errors[rows], "o-", label=_size_title(size, key))
        for axes, label in ((against_h, _SPACING_NAMES[key]), (against_time, "t")):
            axes.set(xlabel=label, ylabel=f"relative {name} error")
            axes.legend(fontsize="small")
    return dict(zip(ERROR_FIGURES, (by_spacing, by_time), strict=True))


def _grids_figure(grids: Mapping[str, Columns]) -> Figure:
    """Show how far each grid of a study has come, and how well the grids agree so far."""
    figure, (row,) = panels(1, 3, (4, 3.4))
    for size, columns in grids.items():
        curves = {
            "entropy gained, per particle": (columns["entropy"] - columns["entropy"][0]) / columns["mass"][0],
            "largest f": columns["max_f"],
            "largest relative conservation error": np.max(list(drifts(columns).values()), axis=0),
        }
        for axes, (name, values) in zip(row, curves.items(), strict=True):
            draw_curve(axes, columns, values, label=f"{size}, to t = {columns['time'][-1]:.4g}")
            axes.set(xlabel="t", ylabel=name)
    row[0].legend(fontsize="small")
    return figure


def study_figures(study: Path) -> dict[str, Figure]:
    """Draw the errors, once they are measured; and the grids themselves, while one of them has work left."""
    begun = {
        _size_title(size, key): path / DIAGNOSTICS for key in KEYS for size, path in run_folders(study, key).items()
    }
    grids = {size: read_columns(table) for size, table in begun.items() if table.is_file()}
    figures = error_figures(study) if (study / ERRORS).is_file() else {}
    if not figures and not grids:
        raise InputError(f"{study} has no result yet: no grid has written its {DIAGNOSTICS}")
    measured_until = _errors(study)["time"].max() if figures else None
    if any(columns["time"][-1] != measured_until for columns in grids.values()):
        log.warning(f"{study} has grids that no table covers yet; `parakin converge` carries on, and measures them")
        figures["grids.png"] = _grids_figure(grids)
    return figures
