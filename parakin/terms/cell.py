"""The unknowns of one cell, as the single vector that an integrator steps."""

import math
from collections.abc import Sequence

import numpy as np

from parakin.collision.invariants import local_invariants
from parakin.parallel.domain import Domain
from parakin.support.arrays import Array
from parakin.terms.state import CellField, Supplies


class Cell:
    """Lays out a vector: this rank's block of each moving species, and then the cell's `Supplies` and `CellField`.

    Stepping the supplies along with f makes the two agree to round-off, whatever the integrator.
    """

    def __init__(self, domains: Sequence[Domain], moving: Sequence[int]) -> None:
        self.domains = domains  # of all species, fixed ones too
        self.moving = moving
        self.group = domains[0]  # for reductions, threads and the stopwatch, which all species share
        self.ranges: dict[int, range] = {}
        self.nodes = 0
        for a in moving:
            self.ranges[a] = range(self.nodes, self.nodes + math.prod(domains[a].shape))
            self.nodes = self.ranges[a].stop
        self.size = self.nodes + Supplies.size(len(domains)) + CellField.SIZE

    def zeros(self) -> Array:
        return np.zeros(self.size)

    def split(self, vector: Array) -> dict[int, Array]:
        """Views of the f[vx, vy, vz] of each moving species, by its number."""
        return {a: vector[own.start : own.stop].reshape(self.domains[a].shape) for a, own in self.ranges.items()}

    def numbers(self, vector: Array) -> Array:
        """A view of all that follows the species. Every rank has the same."""
        return vector[self.nodes :]

    def supplies(self, vector: Array) -> Supplies:
        """A view of the supplies."""
        return Supplies(vector[self.nodes : -CellField.SIZE])

    def field(self, vector: Array) -> CellField:
        """A view of the cell's own field, which is zero unless the equation has one."""
        return CellField(vector[-CellField.SIZE :])

    def invariants(self, vector: Array) -> Array:
        """[moving species, integral of 1, v and |v|^2 / 2], over all ranks."""
        own = [local_invariants(self.domains[a], part) for a, part in self.split(vector).items()]
        return self.group.sum(np.array(own))

    def load(self, f: Sequence[Array], vector: Array) -> None:
        """Fill a vector from the f of all species. Its other numbers begin at zero."""
        with self.group.stopwatch("local"):
            for a, part in self.split(vector).items():
                part[...] = f[a]
            vector[self.nodes :] = 0

    def store(self, vector: Array, f: Sequence[Array]) -> None:
        """Copy the moving species from a vector into the f of all species."""
        with self.group.stopwatch("local"):
            for a, part in self.split(vector).items():
                f[a][...] = part
