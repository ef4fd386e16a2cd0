"""Parallel efficiency: the work done for each rank and second, over that of a study's first count of ranks."""

import math
from collections.abc import Mapping
from typing import Any

from parakin.parallel.stopwatch import PARTS


def efficiency(row: Mapping[str, Any], first: Mapping[str, Any]) -> float:
    """Both have the `ranks`, the size and the `coarsening` of a row of scaling.csv, and the columns of one timing."""
    speed = first["ranks"] * first["seconds"] / (row["ranks"] * row["seconds"])
    return float(speed * _relative_work(row, first))


def _relative_work(row: Mapping[str, Any], first: Mapping[str, Any]) -> float:
    if "cells" in row:
        return float(row["cells"] / first["cells"])
    if row["points"] == first["points"]:
        return 1.0
    nodes = (row["points"] / first["points"]) ** 3
    if not first["convolutions"]:
        return float(nodes)
    is_coarsened = max(row["coarsening"], first["coarsening"]) > 1
    if is_coarsened:
        # The coarser lattice follows f and not the grid, so no law gives this work. Its own time stands for it.
        convolving = row["ranks"] * row["transforms"] / (first["ranks"] * first["transforms"])
    else:
        n_log_n = nodes * math.log(row["points"], first["points"])
        convolving = n_log_n * row["convolutions"] / first["convolutions"]
    if not (row["steps"] or is_coarsened):
        return float(convolving)
    # A finer grid takes more local evaluations in a step, each of work N. The first row says what they weigh.
    applying = nodes * _evaluations(row) / _evaluations(first)
    share = (first["transforms"] + first["transfers"]) / sum(first[part] for part in PARTS)
    return float(share * convolving + (1 - share) * applying)


def _evaluations(row: Mapping[str, Any]) -> int:
    """Those that apply the stencils. Each convolution ends with one."""
    return int(row["convolutions"] + row["local_evaluations"])
