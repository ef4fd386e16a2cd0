"""Reductions of a snapshot for plotting, which hold one plane in memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.ndimage import map_coordinates

from parakin.runs.folder import Snapshot
from parakin.support.arrays import Array
from parakin.support.errors import InputError

T = TypeVar("T")
_RADII, _DIRECTIONS = 100, 300


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most this many, evenly spaced, with the first and the last."""
    return [items[i] for i in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


@dataclass(frozen=True)
class View:
    """Where in velocity the plasma is."""

    nodes: Array
    mass: float
    mean: Array
    reach: float  # the distance from the mean that holds all but the far tails
    peak: float
    densest: list[int]  # the level on each axis that holds most of the start


def _marginals(snapshot: Snapshot) -> tuple[Array, float]:
    """Sums of f for each level of each axis, and its peak."""
    sums = [(plane.sum(axis=1), plane.sum(axis=0), plane.max()) for plane in snapshot.planes()]
    over_z, over_y, peaks = map(np.array, zip(*sums, strict=True))
    if not 0 < over_z.sum() < math.inf:
        raise InputError(f"{snapshot.path}: f has no positive, finite mass, so it cannot be drawn")
    return np.array([over_z.sum(axis=1), over_z.sum(axis=0), over_y.sum(axis=0)]), float(peaks.max())


def view_of(snapshots: Sequence[Snapshot], nodes: Array) -> View:
    """From the first snapshot and the last."""
    marginals, peaks = zip(*map(_marginals, spread(snapshots, 2)), strict=True)
    shares, spacing = np.array(marginals) / np.sum(marginals, axis=2, keepdims=True), nodes[1] - nodes[0]
    mean = shares[0] @ nodes
    hottest = (shares * (nodes - mean[:, None]) ** 2).sum(axis=2).max()
    reach = min(max(3.5 * math.sqrt(max(hottest, 0)), 2 * spacing), len(nodes) * spacing / 2)
    # Rounding breaks the ties of a symmetric start the same way for every rank count.
    densest = [int(np.argmax((share / share.max()).round(6))) for share in shares[0]]
    return View(nodes, float(marginals[0][0].sum() * spacing**3), mean, reach, max(peaks), densest)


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
