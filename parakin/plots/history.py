"""Figures of the diagnostics against time: of one run, or of the grids of a study."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from parakin.plots.canvas import panels
from parakin.simulation.diagnostics import drifts
from parakin.support.arrays import Array

Columns = Mapping[str, Array]


def _line(axes: Any, columns: Columns, values: Array, style: str = "-", **options: Any) -> None:
    """A run that has just begun has one row, which a line alone would not show."""
    axes.plot(columns["time"], values, style, marker="o" if len(values) == 1 else "", **options)
    axes.set_xlabel("t")


def conservation(axes: Any, columns: Columns) -> None:
    for name, drift in drifts(columns).items():
        _line(axes, columns, drift, label=name)
    if np.any(columns.get("gauss_error", 0)):  # far above round-off, so it would flatten the curves
        axes.set_title(f"Gauss's law holds to {columns['gauss_error'].max():.1e}", fontsize="small", loc="right")
    axes.set_ylabel("relative conservation error")
    axes.legend(fontsize="small")


def entropy(axes: Any, columns: Columns) -> None:
    _line(axes, columns, columns["entropy"])
    axes.set_ylabel("entropy")


def temperatures(axes: Any, columns: Columns) -> None:
    along = [columns[f"temperature_{axis}"] for axis in "xyz"]
    for axis, values, style in zip("xyz", along, ("-", "--", ":"), strict=True):
        _line(axes, columns, values, style, label=f"$T_{axis}$")
    axes.set(ylabel="temperature", ylim=(0, 1.15 * np.max(along)))
    axes.legend(fontsize="small")


def history_figures(columns: Columns) -> dict[str, Figure]:
    figures = {}
    for draw in (conservation, entropy, temperatures)[: 2 + ("temperature_x" in columns)]:
        figures[f"{draw.__name__}.png"], ((axes,),) = panels(1, 1, (5, 3.4))
        draw(axes, columns)
    return figures


def size_title(size: int, key: str) -> str:
    return f"{size} cells" if key == "cells" else f"${size}^3$"


def grids_figure(grids: Mapping[str, Columns]) -> Figure:
    """How far each grid of a study has come, and how well the grids agree so far."""
    figure, (row,) = panels(1, 3, (4, 3.4))
    for size, columns in grids.items():
        curves = {
            "entropy gained, per particle": (columns["entropy"] - columns["entropy"][0]) / columns["mass"][0],
            "largest f": columns["max_f"],
            "largest relative conservation error": np.max(list(drifts(columns).values()), axis=0),
        }
        for axes, (name, values) in zip(row, curves.items(), strict=True):
            _line(axes, columns, values, label=f"{size}, to t = {columns['time'][-1]:.4g}")
            axes.set_ylabel(name)
    row[0].legend(fontsize="small")
    return figure
