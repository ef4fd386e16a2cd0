"""What evolves."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from parakin.support.arrays import Array


class Supplies:
    """What has come from outside the moving species, and the energy that has passed between any two; or the rates.

    The attributes are views of the flat array `values`. All are per volume. Particles are counted for each
    species, and `energy_from[a, b]` is what a has gained from b. Its diagonal is from the species' own terms.
    """

    def __init__(self, values: Array) -> None:
        self.values = values
        self.momentum_and_energy = values[:4]
        species = math.isqrt(len(values) - 3) - 1  # the inverse of `size`
        self.from_outside = values[: 4 + 2 * species]  # all but `energy_from`
        self.gained = self.from_outside[4::2]
        self.lost = self.from_outside[5::2]
        self.energy_from = values[4 + 2 * species :].reshape(species, species, *values.shape[1:])

    def add(self, a: int, mass: float, integrals: Array, is_a_loss: bool) -> None:
        """Count what a term has added to species `a`, given its integrals times 1, v and |v|^2 / 2."""
        if is_a_loss:
            self.lost[a] -= integrals[0]
        else:
            self.gained[a] += integrals[0]
        self.momentum_and_energy += mass * integrals[1:]
        self.energy_from[a, a] += mass * integrals[4]

    @staticmethod
    def size(species: int) -> int:
        return 4 + 2 * species + species**2

    @classmethod
    def nothing(cls, species: int) -> Self:
        return cls(np.zeros(cls.size(species)))


class CellField:
    """The plasma's own field in one cell, and what it has given the particles there; or the rates of those.

    The attributes are views of the flat array `values`.
    """

    SIZE = 3

    def __init__(self, values: Array) -> None:
        self.values = values
        self.impulse_and_work = values[1:]  # momentum along x, and energy

    @property
    def strength(self) -> float:
        return float(self.values[0])

    @strength.setter
    def strength(self, value: float) -> None:
        self.values[0] = value


@dataclass
class State:
    """The plasma at one time."""

    time: float
    f: list[Array]  # this rank's block [cell, vx, vy, vz] of each species
    field: Array  # the plasma's own electric field along x, in every cell
    supplied: Supplies  # since the start, as a mean over the cells
