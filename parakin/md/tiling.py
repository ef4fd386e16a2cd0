"""The periodic box of a simulation, as copies of a cell that is small enough to equilibrate cheaply."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from parakin.support.arrays import Array
from parakin.support.errors import InputError

DENSITY = 3 / (4 * math.pi)
_LARGEST_CELL = 8000  # particles
_NARROWEST = 6.0  # a side of a box that holds a wave, in Wigner-Seitz radii


@dataclass(frozen=True)
class Tiling:
    cell_particles: int
    cell_sides: Array
    copies: tuple[int, int, int]

    @property
    def particles(self) -> int:
        return self.cell_particles * math.prod(self.copies)

    @property
    def sides(self) -> Array:
        return self.cell_sides * self.copies

    def repeat(self, positions: Array) -> Array:
        """The whole box's positions, from those of the cell."""
        corners = self.cell_sides * np.array(list(itertools.product(*map(range, self.copies))))
        return (corners[:, None] + positions % self.cell_sides).reshape(-1, 3)


def cube(particles: int) -> Tiling:
    copies = math.ceil((particles / _LARGEST_CELL) ** (1 / 3) - 1e-9)
    count = round(particles / copies**3)
    return Tiling(count, np.full(3, (count / DENSITY) ** (1 / 3)), (copies,) * 3)


def slab(particles: int, length: float) -> Tiling:
    """A box of this length along x, and as wide as the particles need."""
    if length < _NARROWEST:
        raise InputError(f"space.length is {length:g} Wigner-Seitz radii; molecular dynamics needs {_NARROWEST:g}")
    if particles < (fewest := math.ceil(DENSITY * length * _NARROWEST**2)):
        raise InputError(f"md.particles must be at least {fewest} to fill a box of space.length = {length:g}")
    along = math.ceil(length / (_LARGEST_CELL / DENSITY) ** (1 / 3))
    across = math.ceil(math.sqrt(particles / along / _LARGEST_CELL) - 1e-9)
    count = round(particles / (along * across**2))
    width = math.sqrt(count * along / (DENSITY * length))
    return Tiling(count, np.array([length / along, width, width]), (along, across, across))
