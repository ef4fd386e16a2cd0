"""Figures that need no display, and leave a user's pyplot state alone."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

from parakin.storage.outputs import FIGURE_MARK, check_own, is_figure
from parakin.support.files import atomic

DPI, MOST_FRAMES = 110, 60
_ANIMATION_DPI, _FRAME_MILLISECONDS = 80, 250

Drawing = Figure | Sequence[Image.Image]  # a figure, or the frames of an animation


def panels(rows: int, columns: int, size: tuple[float, float] = (3.6, 3.0), **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def as_frame(figure: Figure) -> Image.Image:
    """The figure as it is now, for an animation."""
    figure.savefig(picture := io.BytesIO(), format="png", dpi=_ANIMATION_DPI)
    return Image.open(picture).convert("RGB")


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
    """Nothing is written if a user's file has one of the names."""
    for name in drawings:
        check_own(folder / name, is_figure)
    return [save(drawing, folder / name) for name, drawing in drawings.items()]
