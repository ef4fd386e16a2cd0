"""The names of the files and the folders of studies."""

import re
from pathlib import Path

ERRORS = "errors.csv"
ORDERS = "orders.csv"
PAIRWISE_ORDERS = "pairwise-orders.csv"
REPORT = "convergence.txt"
ERROR_FIGURES = ("error-against-h.png", "error-against-time.png")
KEYS = ("points", "cells", "step")  # that a convergence study may refine
NORMS = ("l1", "l2", "linf")

SCALING_TABLE = "scaling.csv"
SCALING_FIGURE = "scaling.png"
TASKS = ("evaluation", "step")  # that a scaling study times; each is the prefix of its columns


def run_folder(study: Path, size: float, key: str) -> Path:
    """That of the run whose `key` has the value `size`."""
    return study / f"{key}-{size}"


def check_folder(study: Path, points: float) -> Path:
    """That of the run which repeats a grid with shorter steps."""
    return study / f"check-{points}"


def lattice_folder(study: Path, points: float) -> Path:
    """That of the run which repeats a grid with a wider lattice."""
    return study / f"lattice-{points}"


def run_folders(study: Path, key: str) -> dict[float, Path]:
    """The runs that have been begun, by their value of `key`, coarsest first."""
    is_step = key == "step"
    number = r"[0-9]+(\.[0-9]+)?(e[-+][0-9]+)?" if is_step else "[0-9]+"
    found: dict[float, Path] = {}
    for path in study.glob(f"{key}-*"):
        text = path.name.removeprefix(f"{key}-")
        if re.fullmatch(number, text) and path.is_dir():
            found[float(text) if is_step else int(text)] = path
    return dict(sorted(found.items(), reverse=is_step))
