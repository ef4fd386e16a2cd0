"""Reductions of a snapshot for plotting, which hold one plane in memory."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from scipy.ndimage import map_coordinates

from parakin.runs.folder import Run, Snapshot
from parakin.support.arrays import Array

T = TypeVar("T")
_RADII, _DIRECTIONS = 100, 300


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most this many, evenly spaced, with the first and the last."""
    return [items[i] for i in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


def mean_and_reach(run: Run) -> tuple[Array, float]:
    """The mean velocity, and the distance from it that holds all but the far tails."""
    columns = run.diagnostics
    mean = np.array([columns[f"momentum_{axis}"][0] / columns["mass"][0] for axis in "xyz"])
    hottest = max(columns[f"temperature_{axis}"].max() for axis in "xyz")
    return mean, min(max(3.5 * math.sqrt(max(hottest, 0)), 2 * run.case.grid.spacing), run.case.grid.length / 2)


def radial_profile(snapshot: Snapshot, nodes: Array, mean: Array, reach: float) -> tuple[Array, Array]:
    """The mean of f over spheres about the mean velocity, by cubic interpolation at evenly spread directions."""
    speeds, turn = np.linspace(0, reach, _RADII), np.arange(_DIRECTIONS) * np.pi * (3 - math.sqrt(5))
    height = (2 * np.arange(_DIRECTIONS) + 1) / _DIRECTIONS - 1
    directions = np.array([np.sqrt(1 - height**2) * np.cos(turn), np.sqrt(1 - height**2) * np.sin(turn), height])
    points = mean[:, None, None] + directions[:, None] * speeds[:, None]
    index, values = (points - nodes[0]) / (nodes[1] - nodes[0]), np.zeros((_RADII, _DIRECTIONS))
    for i, plane in enumerate(snapshot.planes()):
        near = abs(index[0] - i) < 2
        if near.any():
            d = abs(index[0][near] - i)
            weight = np.where(d < 1, (d * d - 1) * (d - 2) / 2, (1 - d) * (d - 2) * (d - 3) / 6)
            values[near] += weight * map_coordinates(plane, index[1:, near], order=3)
    return speeds, values.mean(axis=1)


def over_vz(snapshot: Snapshot, nodes: Array) -> Array:
    """The integral of f over vz."""
    return np.array([plane.sum(axis=1) for plane in snapshot.planes()]) * (nodes[1] - nodes[0])
