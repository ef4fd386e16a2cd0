"""What is measured at every step, and the warnings that follow from it."""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from parakin.collision.entropy import local_entropy
from parakin.collision.invariants import local_moments
from parakin.parallel.collective import warn
from parakin.parallel.domain import Domain
from parakin.support.arrays import Array

Row = dict[str, float]
_EDGE_SHARE, _SUBLATTICE_IMBALANCE = 1e-5, 0.02


def measure(domain: Domain, f: Array, floor: float, layers: int) -> Row:
    """Global quantities, the same on every rank. The edge is the outer `layers` of the box."""
    with domain.stopwatch("reductions"):
        negative = -domain.cell_volume * sum(np.minimum(plane, 0).sum() for plane in f)
        sums = domain.sum([*local_moments(domain, f), local_entropy(domain, f, floor), negative])
        dip, peak, edge = domain.max([-f.min(), f.max(), _edge_maximum(domain, f, layers)])
    mass, momentum, squares = sums[0], sums[1:4], sums[4:7]
    row = {
        "mass": mass,
        **{f"momentum_{axis}": p for axis, p in zip("xyz", momentum, strict=True)},
        "energy": squares.sum() / 2,
        "entropy": sums[7],
        "min_f": -dip,
        "max_f": peak,
        "edge_f": edge,
        "negative_mass": abs(sums[8]),
        **{f"temperature_{axis}": t for axis, t in zip("xyz", squares / mass - (momentum / mass) ** 2, strict=True)},
    }
    return {name: float(value) for name, value in row.items()}


def _edge_maximum(domain: Domain, f: Array, layers: int) -> float:
    faces = []
    for axis, start in enumerate(domain.start):
        along = np.moveaxis(f, axis, 0)
        faces += [along[: max(0, layers - start)], along[max(0, domain.grid.points - layers - start) :]]
    return float(max(face.max(initial=0) for face in faces))


def drifts(columns: Mapping[str, Array]) -> dict[str, Array]:
    """The change of each invariant since the first row, over the mass, mass * r.m.s. speed, and the energy."""
    mass, energy = columns["mass"], columns["energy"]
    momentum = np.max([abs(columns[f"momentum_{axis}"] - columns[f"momentum_{axis}"][0]) for axis in "xyz"], axis=0)
    energy_scale = abs(energy[0]) or 1.0
    return {
        "mass": abs(mass - mass[0]) / mass[0],
        "momentum": momentum / math.sqrt(2 * mass[0] * energy_scale),
        "energy": abs(energy - energy[0]) / energy_scale,
    }


def check_resolution(domain: Domain, f: Array) -> None:
    """Central differences conserve the mass of each odd/even sublattice, so an imbalance never goes away."""
    corners = itertools.product((0, 1), repeat=3)
    parts = [
        tuple(slice((c - start) % 2, None, 2) for c, start in zip(corner, domain.start, strict=True))
        for corner in corners
    ]
    masses = domain.sum([f[part].sum() for part in parts])
    if (imbalance := abs(masses / masses.mean() - 1).max()) > _SUBLATTICE_IMBALANCE:
        warn(
            domain.comm,
            f"the grid does not resolve the start: its odd and even nodes differ in mass by {imbalance:.0%}; "
            "raise grid.points or lower grid.length",
        )


class Watch:
    """Gives each warning about a running simulation once."""

    def __init__(self, domain: Domain, has_h_theorem: bool) -> None:
        self._domain, self._watch_edge, self._watch_entropy = domain, True, has_h_theorem
        self._entropy = -math.inf

    def __call__(self, row: Row) -> None:
        if self._watch_edge and row["edge_f"] > _EDGE_SHARE * row["max_f"]:
            self._watch_edge = False
            share = row["edge_f"] / row["max_f"]
            message = f"f reaches the edge of the box at t = {row['time']:.4g} ({share:.0e} of its peak)"
            warn(self._domain.comm, f"{message}; raise grid.length")
        if self._watch_entropy and row["entropy"] < self._entropy - 1e-11 * max(row["mass"], abs(self._entropy)):
            self._watch_entropy = False
            warn(self._domain.comm, f"the entropy fell at t = {row['time']:.4g}; lower time.step or time.tolerance")
        self._entropy = row["entropy"]
