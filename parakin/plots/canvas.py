"""Figures that need no display, and leave a user's pyplot state alone."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from parakin.storage.outputs import FIGURE_MARK, check_own, is_figure
from parakin.support.files import atomic

DPI = 110
_ANIMATION_DPI = 80
_FRAME_MILLISECONDS = 250
_MOST_CURVES = 5  # in one panel, each at another time; more cannot be told apart

Drawing = Figure | Iterable[Image.Image]  # a figure, or the frames of an animation
Draw = Callable[[Any], None]  # fills the axes that it is given
Item = TypeVar("Item")


def panels(rows: int, columns: int, size: tuple[float, float] = (3.6, 3.0)) -> tuple[Figure, Any]:
    """Make a figure, and its axes as [row, column]. `size` is that of one panel, in inches."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def panel_rows(counts: Sequence[int], size: tuple[float, float]) -> tuple[Figure, list[Any]]:
    """Make a figure with these numbers of axes in its rows. Each row makes room for its own colour bars."""
    figure = Figure(figsize=(size[0] * max(counts), size[1] * len(counts)), layout="constrained")
    strips = figure.subfigures(len(counts), squeeze=False)[:, 0]
    return figure, [strip.subplots(1, count, squeeze=False)[0] for strip, count in zip(strips, counts, strict=True)]


def spread(items: Sequence[Item], most: int) -> list[Item]:
    """Choose at most this many items, evenly spaced, with the first and the last."""
    return [items[i] for i in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


def coloured_by_time(items: Sequence[Item]) -> list[tuple[Item, Any]]:
    """Choose the items to draw as the curves of one panel, each with a colour that is lighter the later it is."""
    chosen = spread(items, _MOST_CURVES)
    return list(zip(chosen, colormaps["viridis"](np.linspace(0, 0.9, len(chosen))), strict=True))


def shorten_ticks(axes: Any, axis: str = "both") -> None:
    """Take a power of ten out of long tick labels, which would run into each other."""
    axes.ticklabel_format(axis=axis, scilimits=(-2, 3))


def as_frame(figure: Figure) -> Image.Image:
    """Take a picture of the figure as it is now, for an animation. The first picture fixes the layout."""
    figure.set_dpi(_ANIMATION_DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    figure.set_layout_engine("none")  # or the panels would jitter, and each frame would take twice as long
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def save(drawing: Drawing, path: Path) -> Path:
    """Mark the file as parakin's, and replace only one that is."""
    check_own(path, is_figure)
    with atomic(path) as partial:
        if isinstance(drawing, Figure):
            drawing.savefig(partial, format="png", dpi=DPI, metadata={"Software": FIGURE_MARK})
        else:
            first, *rest = drawing
            options = {"duration": _FRAME_MILLISECONDS, "loop": 0, "comment": FIGURE_MARK}
            first.save(partial, "GIF", save_all=True, append_images=rest, **options)
    return path


def save_all(drawings: Mapping[str, Drawing], folder: Path) -> list[Path]:
    """Save the drawings under their names. Nothing is written if a user's file has one of the names."""
    for name in drawings:
        check_own(folder / name, is_figure)
    return [save(drawing, folder / name) for name, drawing in drawings.items()]
