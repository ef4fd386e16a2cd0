"""A kernel for a coarse lattice: that of a finer one, without the detail that the coarse one cannot hold.

Samples at the coarse offsets would get the singularity at u = 0 wrong, and could miss a narrow band in |u|.
"""

import numpy as np

from parakin.parallel.domain import Domain
from parakin.parallel.transfer import times_along
from parakin.support import splines
from parakin.support.arrays import Array

_NEGLIGIBLE_WEIGHT = 1e-17


class SmoothedKernel:
    """Gives the tensors U(|u|) (isotropic I + along_u u u^T / |u|^2) at the offsets that match a rank's node indices.

    Each U is a table over the whole numbers |u|^2, in spacings of the finer lattice. The smoothing is a matrix along
    each axis, and a line along vz depends on ux^2 + uy^2 alone, so few lines need be smoothed.
    """

    def __init__(self, domain: Domain, subdivisions: int, tables: Array, isotropic: float, along_u: float) -> None:
        self._tables = tables
        self._isotropic = isotropic
        self._along_u = along_u
        by_count = {count: _smoothing_by_power(count, subdivisions) for count in set(domain.box.shape)}

        self._matrices = []  # [axis][power, own offset, fine offset]
        squares = []
        for own, count in zip(domain.slices, domain.box.shape, strict=True):
            by_power = by_count[count]
            used = np.flatnonzero(by_power[:, own].any(axis=(0, 1)))
            self._matrices.append(by_power[:, own, used[0] : used[-1] + 1])
            squares.append(np.arange(used[0], used[-1] + 1) ** 2)
        across, line_of = np.unique(np.add.outer(squares[0], squares[1]), return_inverse=True)
        self._line_of = line_of.reshape(len(squares[0]), len(squares[1]))
        self._squares = np.add.outer(across, squares[2])
        self._profile = -1  # that is in hand

    def __call__(self, profile: int, component: tuple[int, int], out: Array) -> None:
        if profile != self._profile:
            self._take_up(profile)
        powers = np.bincount(component, minlength=3)
        out[...] = self._along_u * self._across(self._over_square[powers[2]], powers)
        if component[0] == component[1]:
            out += self._isotropic_part

    def _take_up(self, profile: int) -> None:
        """Smooth the lines along vz, which all components share."""
        table = self._tables[profile]
        over_square = (table / np.maximum(np.arange(len(table)), 1)).take(self._squares)
        along_z = self._matrices[2]
        self._over_square = [over_square @ matrix.T for matrix in along_z]
        self._isotropic_part: Array | float = 0.0
        if self._isotropic:
            lines = table.take(self._squares) @ along_z[0].T
            self._isotropic_part = self._isotropic * self._across(lines, np.zeros(2, int))
        self._profile = profile

    def _across(self, lines: Array, powers: Array) -> Array:
        """Smooth along vy and vx."""
        along_x, along_y = (self._matrices[axis][powers[axis]] for axis in (0, 1))
        planes = np.array([along_y @ lines[row] for row in self._line_of])
        return times_along(along_x, planes, 0)


def _smoothing_by_power(points: int, subdivisions: int) -> Array:
    """[power, coarse offset, fine offset]: each matrix smooths u^power times an even function."""
    even, odd = _folded_smoothing(points, subdivisions)
    offsets = np.arange(even.shape[1])
    return np.array([even, odd * offsets, even * offsets**2])


def _folded_smoothing(points: int, subdivisions: int) -> tuple[Array, Array]:
    """The matrices [coarse offset, fine offset] for an even and for an odd function, between offsets from 0 on."""
    matrix = splines.smoothing(2 * points - 1, subdivisions)[points - 1 :]
    matrix[abs(matrix) < _NEGLIGIBLE_WEIGHT] = 0
    centre = matrix.shape[1] // 2
    positive = matrix[:, centre:]
    negative = matrix[:, centre::-1].copy()
    negative[:, 0] = 0
    return positive + negative, positive - negative
