"""Images of f over two of its axes, at several times: side by side, or as an animation."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from PIL.Image import Image as Picture

from parakin.plots.canvas import as_frame, panel_rows, panels, shorten_ticks, spread
from parakin.plots.view import Frame, RunView, Species
from parakin.support.arrays import Array

_FAINTEST_PEAK = 0.1  # on a scale that images share; one with a lower peak would be all but black
_FRAME_MARGIN = 0.2  # in inches beside each panel of an animation, for ticks that grow after the first frame
_TITLE_PAD = 14  # in points, which clears the power of ten above an axis


@dataclass(frozen=True)
class Image:
    horizontal: Array
    vertical: Array
    values: Array  # [horizontal, vertical]
    label: str  # of its colour bar

    @property
    def peak(self) -> float:
        return float(abs(self.values).max())


@dataclass(frozen=True)
class Film:
    """One way to show the f of one species, at any of its times."""

    species: Species
    image_of: Callable[[Frame], Image]
    settings: dict[str, Any]  # of the axes: their labels and limits
    is_signed: bool = False  # as a wave is, whose images always share a scale, so that it is seen to fade

    def colour_tops(self, peaks: Sequence[float]) -> list[float]:
        """Choose the top of each image's colour scale, which is the same for all unless that would hide one."""
        if self.is_signed or min(peaks) >= _FAINTEST_PEAK * max(peaks):
            return [max(peaks)] * len(peaks)
        return list(peaks)


def _show(axes: Any, view: RunView, film: Film, frame: Frame, image: Image, top: float) -> Any:
    colours = {"vmin": -top, "cmap": "RdBu_r"} if film.is_signed else {"vmin": 0, "cmap": "magma"}
    mesh = axes.pcolormesh(image.horizontal, image.vertical, image.values.T, vmax=top, shading="gouraud", **colours)
    axes.set(facecolor=mesh.cmap(mesh.norm(0.0)), **film.settings)  # f is zero outside its box
    axes.set_title(", ".join(filter(None, (film.species.name, view.when(frame)))), pad=_TITLE_PAD)
    shorten_ticks(axes)
    return mesh


def draw_row(row: Any, view: RunView, film: Film) -> None:
    """Fill a row of axes with images from the first time to the last."""
    frames = spread(film.species.frames, len(row))
    images = [film.image_of(frame) for frame in frames]
    tops = film.colour_tops([image.peak for image in images])
    one_bar_serves = len({(top, image.label) for top, image in zip(tops, images, strict=True)}) == 1
    for axes, frame, image, top in zip(row, frames, images, tops, strict=True):
        mesh = _show(axes, view, film, frame, image, top)
        if not one_bar_serves or axes is row[-1]:
            bar = axes.figure.colorbar(mesh, ax=row if one_bar_serves else axes, label=image.label)
            shorten_ticks(bar.ax, "y")


def rows_figure(view: RunView, films: Sequence[Film], most: int) -> Figure:
    """Draw a row of at most this many images for each film."""
    count = min(most, view.frame_count)
    figure, rows = panel_rows([count] * len(films), (3.6 + 1.2 / count, 3.3))
    for row, film in zip(rows, films, strict=True):
        draw_row(row, view, film)
    return figure


def animation(view: RunView, films: Sequence[Film], columns: int) -> Iterator[Picture]:
    """Play the films side by side. An image is read twice, so that only one is ever in memory.

    The frames are drawn as they are saved, so the still figures need not wait for them.
    """
    figure, grid = panels(len(films) // columns, columns, (5.4, 3.8))
    figure.set_layout_engine("constrained", w_pad=_FRAME_MARGIN)
    tops = [film.colour_tops([film.image_of(frame).peak for frame in film.species.frames]) for film in films]
    bars = [figure.colorbar(ScalarMappable(), ax=axes) for axes in grid.flat]
    for n in range(view.frame_count):
        for axes, bar, film, own_tops in zip(grid.flat, bars, films, tops, strict=True):
            frame = film.species.frames[n]
            image = film.image_of(frame)
            bar.update_normal(_show(axes, view, film, frame, image, own_tops[n]))
            bar.set_label(image.label)
            shorten_ticks(bar.ax, "y")
        yield as_frame(figure)
        for axes in grid.flat:
            axes.collections[0].remove()
