"""What is measured at every step, and the warnings that follow from it."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
from mpi4py import MPI

from parakin.collision.invariants import local_moments
from parakin.collision.survey import Survey
from parakin.parallel.collective import warn
from parakin.parallel.domain import Domain
from parakin.support.arrays import Array

Row = dict[str, float]
EDGE_SHARE, _SUBLATTICE_IMBALANCE, _NEGATIVE_SHARE, _ENTROPY_FALL = 1e-5, 0.02, 1e-3, 1e-11


def measure(domain: Domain, f: Array, found: Survey, layers: int) -> Row:
    """Global quantities, the same on every rank. The edge is the outer `layers` of the box."""
    with domain.stopwatch("reductions"):
        sums, (edge,) = domain.sum(local_moments(domain, f)), domain.max([edge_maximum(domain, f, layers)])
    mass, momentum, squares = sums[0], sums[1:4], sums[4:7]
    row = {
        "mass": mass,
        **{f"momentum_{axis}": p for axis, p in zip("xyz", momentum, strict=True)},
        "energy": squares.sum() / 2,
        "entropy": found.entropy,
        "min_f": -found.dip,
        "max_f": found.peak,
        "edge_f": edge,
        "negative_mass": abs(found.negative_mass),
        **{f"temperature_{axis}": t for axis, t in zip("xyz", squares / mass - (momentum / mass) ** 2, strict=True)},
    }
    return {name: float(value) for name, value in row.items()}


def edge_maximum(domain: Domain, f: Array, layers: int) -> float:
    faces = []
    for axis, start in enumerate(domain.start):
        along = np.moveaxis(f, axis, 0)
        faces += [along[: max(0, layers - start)], along[max(0, domain.box.points - layers - start) :]]
    return float(max(face.max(initial=0) for face in faces))


def drifts(columns: Mapping[str, Array]) -> dict[str, Array]:
    """The change of each invariant since the first row, over the mass, mass * r.m.s. speed, and the total energy.

    With species it is that of the worst one's density, and leaves out what a field or a background has supplied.
    """

    def change(name: str) -> Array:
        values = (
            columns[name] - columns.get(f"supplied_{name}", 0) + (name == "energy") * columns.get("field_energy", 0)
        )
        return np.asarray(abs(values - values[0]))

    counted = [name for name in columns if name.endswith(".density")] or ["mass"]
    momentum = np.max([change(f"momentum_{axis}") for axis in "xyz"], axis=0)
    return {
        "mass": np.max([change(name) / columns[name][0] for name in counted], axis=0),
        "momentum": momentum / momentum_scale(columns),
        "energy": change("energy") / _energy_scale(columns),
    }


def _energy_scale(columns: Mapping[str, Array]) -> float:
    energy = columns["energy"] + columns.get("field_energy", 0)
    return float(abs(energy).max() if "supplied_energy" in columns else abs(energy[0])) or 1.0


def momentum_scale(columns: Mapping[str, Array]) -> float:
    """The mass times the r.m.s. speed."""
    return math.sqrt(2 * columns["mass"][0]) * math.sqrt(_energy_scale(columns))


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


def shown_time(time: float, second: float, digits: int) -> str:
    """`second` is one second in the units of `time`, or 0 if the user's case is in reduced units."""
    return f"{time / second:.{digits}g} s" if second else f"{time:.{digits}g}"


class Watch:
    """Gives each warning about a running simulation once."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm, self._given = comm, set[str]()

    def __call__(self, row: Row, before: Survey, entropy_fall: float = 0.0) -> None:
        """`before` is from the start of the step that led to `row`, and the fall is per particle."""
        when, edge, negative = f"at t = {row['time']:.4g}", row["edge_f"] / row["max_f"], row["negative_mass"]
        if edge > EDGE_SHARE:
            self.warn("f reaches the edge of the box", f"{when} ({edge:.0e} of its peak); raise grid.length")
        if negative > max(_NEGATIVE_SHARE * row["mass"], 1.001 * before.negative_mass):
            share = f"{negative / row['mass']:.1%} of the mass"
            self.warn("the negative mass is growing", f"{when} ({share}); raise grid.points")
        if entropy_fall > _ENTROPY_FALL:
            self.warn("the entropy fell", f"{when}; lower time.step or time.tolerance")

    def warn(self, kind: str, detail: str) -> None:
        if kind not in self._given:
            self._given.add(kind)
            warn(self._comm, f"{kind} {detail}")
