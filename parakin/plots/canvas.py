"""Figures that need no display, and leave a user's pyplot state alone."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from parakin.support.files import atomic

DPI = 110


def panels(rows: int, columns: int, size: tuple[float, float] = (3.6, 3.0), **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def save(figure: Figure, path: Path) -> Path:
    with atomic(path) as partial:
        figure.savefig(partial, format="png", dpi=DPI)
    return path
