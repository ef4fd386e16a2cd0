"""The files of a convergence study, and the order that its errors show."""

import math
import re
from pathlib import Path

import numpy as np

from parakin.support.arrays import Array

ERRORS = "errors.csv"
ORDERS = "orders.csv"
REPORT = "convergence.txt"
ERROR_FIGURES = ("error-against-h.png", "error-against-time.png")
KEYS = ("points", "cells")  # that a study may refine
NORMS = ("l1", "l2", "linf")
# A relative error below this tells of the transforms' round-off, summed over the steps, and not of the grid.
ROUND_OFF = 1e-10


def grid_folder(study: Path, size: int, key: str = "points") -> Path:
    return study / f"{key}-{size}"


def grid_folders(study: Path, key: str) -> dict[int, Path]:
    """The grids that have been begun, coarsest first."""
    found = ((re.fullmatch(rf"{key}-([0-9]+)", path.name), path) for path in study.glob(f"{key}-*"))
    return dict(sorted((int(match[1]), path) for match, path in found if match and path.is_dir()))


def size_label(size: float, key: str) -> str:
    return f"{size} cells" if key == "cells" else f"{size}^3"


def fitted_order(spacings: Array, errors: Array) -> float:
    """The slope of log error against log spacing; NaN unless two errors are above round-off."""
    telling = errors > ROUND_OFF
    if telling.sum() < 2:
        return math.nan
    return float(np.polyfit(np.log(spacings[telling] / spacings[0]), np.log(errors[telling]), 1)[0])
