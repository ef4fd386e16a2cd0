"""Release 0.1.0 did not mark its figures. Only a name, a size in pixels and the data beside it tell one."""

from collections.abc import Container
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from parakin.support.errors import InputError
from parakin.support.files import format_of

DPI = 110
_KERNEL_SIZE = (880, 748)


class _Layout(NamedTuple):
    data: str
    widths: Container[int]
    heights: Container[int]


def _panels(pixels: int, fewest: int, most: int) -> range:
    return range(fewest * pixels, most * pixels + 1, pixels)


_RUN = "diagnostics.csv"
_COMPARISON = "comparison.csv"
_MOST_RUNS = 200
_LAYOUTS = {
    "overview.png": _Layout(_RUN, [1188], [660]),
    "slices.png": _Layout(_RUN, _panels(341, 1, 5), [594]),
    "radial.png": _Layout(_RUN, [990], [374]),
    **dict.fromkeys(("conservation.png", "entropy.png", "temperatures.png"), _Layout(_RUN, [550], [374])),
    "animation.gif": _Layout(_RUN, [368], [304]),
    "comparison-planes.png": _Layout(_COMPARISON, _panels(330, 2, _MOST_RUNS + 1), _panels(286, 1, 3)),
    "comparison-errors.png": _Layout(_COMPARISON, _panels(352, 1, _MOST_RUNS), _panels(286, 1, 3)),
    "comparison-radial.png": _Layout(_COMPARISON, _panels(396, 1, 3), [660]),
    **dict.fromkeys(("error-against-h.png", "error-against-time.png"), _Layout("errors.csv", [1320], [374])),
    "scaling.png": _Layout("scaling.csv", [1100], [396]),
}


def fits_first_release(path: Path, size: tuple[int, int]) -> bool:
    if layout := _LAYOUTS.get(path.name):
        return size[0] in layout.widths and size[1] in layout.heights and path.with_name(layout.data).is_file()
    if size == _KERNEL_SIZE and (kernel := path.with_suffix(".h5")).is_file():
        with suppress(InputError):
            return format_of(kernel) == "kernel"
    return False
