"""The coarse lattice on which the coefficients are found, and the way from f's own grid to it and back.

A and B are far smoother than f. So the sources are *restricted* to a lattice whose spacing is a whole multiple of f's,
and convolved there. Splines interpolate the results, and the restriction is the adjoint of that interpolation.

The lattice has one spacing on all axes. So at a ratio of 1 it serves a box with a finer axis, and is coarse along that
alone. The coefficients are then kept on f's own nodes, since interpolating them at every use would save little memory.
"""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from mpi4py import MPI

from parakin.collision.coefficients import (
    FIELD,
    PARTS,
    SOURCES,
    Coefficients,
    Fields,
    Slope,
    W,
    add_drag,
    whole_vectors,
)
from parakin.collision.interpolation import control_matrix, patch_of, patch_ranges
from parakin.parallel.cut import axis_ratios, coarse_cut, coarse_ranks
from parakin.parallel.domain import Domain
from parakin.parallel.layout import block
from parakin.parallel.overlaps import Overlaps
from parakin.parallel.transfer import times_along, transfer
from parakin.support.arrays import Array
from parakin.support.compiling import compiled

_ROWS_AT_ONCE = 8  # of a banded matrix; fewer would read the values more often, and more would multiply more zeros


class CoarseLattice:
    """Each method is collective over the ranks of `fine`.

    On the lattice, only some of them may have a `domain`, since it can have fewer lines than there are ranks. Between
    the two, each rank holds a *patch*: the control values of the splines that reach its block of f.
    """

    def __init__(self, fine: Domain, ratio: int, domain: Domain | None) -> None:
        self.fine = fine
        self.ratio = ratio
        self.domain = domain
        self._axis_ratios = axis_ratios(fine.box, ratio)
        self._control_values = list(map(control_matrix, fine.box.axes, self._axis_ratios))
        self._patch = patch_of(fine, ratio)
        own_control_values = self._own_control_values()
        self._control_shape = [len(own) for own in own_control_values]
        self._overlaps = Overlaps(fine, patch_ranges(fine.box, ratio, fine.layout), own_control_values)
        fine.on_close(self._overlaps.close)

    @classmethod
    def of_each(cls, domains: Sequence[Domain], ratio: int) -> list[Self]:
        """The lattices of some boxes that the same ranks share. All are cut alike, and close with their boxes."""
        group = domains[0]
        cut = coarse_cut([domain.box for domain in domains], group.comm.size, ratio)
        takes_part = bool(group.comm.rank in coarse_ranks(group.layout, cut.layouts()[0]))
        comm = MPI.Intracomm(group.comm.Split(takes_part, group.comm.rank))
        group.on_close(comm.Free)
        lattices = []
        for fine, box in zip(domains, cut.boxes, strict=True):
            domain = None
            if takes_part:
                domain = Domain(box, comm, decomposition=cut.decomposition)
                domain.share_tools_of(fine)
                fine.on_close(domain.close)
            lattices.append(cls(fine, ratio, domain))
        return lattices

    def new_coefficients(self) -> Coefficients:
        return Coefficients(self.fine.shape if self.ratio == 1 else self._patch_shape)

    @property
    def _patch_shape(self) -> tuple[int, int, int]:
        x, y, z = (own.basis.shape[1] for own in self._patch)
        return x, y, z

    def restrict(self, sources: Fields, slope: Slope) -> Array:
        """This rank's block of F - w grad log M and of w on the lattice. It overwrites F."""
        _take_away_slope(sources.memory, *slope.at(self.fine.nodes))
        along_x, along_y, along_z = (
            own.basis.T / ratio for own, ratio in zip(self._patch, self._axis_ratios, strict=True)
        )
        along_z = np.pad(along_z, ((0, 0), (0, whole_vectors(self.fine.shape[2]) - self.fine.shape[2])))
        on_patch = times_along(along_z, _band_times(along_y, _band_times(along_x, sources.memory, 0), 1), 3)

        summed = np.zeros((len(SOURCES), *self._control_shape))
        self._overlaps.add_to_second(np.moveaxis(on_patch, 2, 0), summed)
        return transfer(summed, [matrix.T for matrix in self._control_values], self.domain) if self.domain else summed

    def interpolate(self, on_lattice: Array | None, slope: Slope, out: Coefficients) -> None:
        """Set the coefficients from this rank's block of B - A grad log M and of A, if it has a block."""
        control_values = np.zeros((len(PARTS), *self._control_shape))
        if self.domain and on_lattice is not None:
            control_values = transfer(on_lattice, self._control_values, self.domain)
        if self.ratio == 1:
            self._set_on_nodes(control_values, slope, out)
        else:
            out.memory[...] = 0
            self._overlaps.add_to_first(out.values, control_values)
            out.slope = slope

    def _set_on_nodes(self, control_values: Array, slope: Slope, out: Coefficients) -> None:
        values = np.zeros((len(PARTS), *self._patch_shape))
        self._overlaps.add_to_first(values, control_values)
        for axis, (own, ratio) in enumerate(zip(self._patch, self._axis_ratios, strict=True)):
            if ratio > 1:
                values = times_along(own.basis, values, 1 + axis)
        add_drag(values, np.ix_(*slope.at(self.fine.nodes)))
        out.values[...] = values

    def with_slope(self, restricted: Array, slope: Slope) -> Array:
        """F and w on the lattice, from what `restrict` gave. It works in place."""
        if self.domain:
            for field, along in zip(restricted[FIELD], np.ix_(*slope.at(self.domain.nodes)), strict=True):
                field += restricted[W] * along
        return restricted

    def _own_control_values(self) -> list[range]:
        """Those that this rank holds while `transfer` works on them."""
        if not self.domain:
            return [range(0)] * 3
        layout = self.domain.layout
        counts = [len(matrix) for matrix in self._control_values]
        return [*map(block, counts, layout.ranks, layout.position), range(counts[2])]


def _band_times(matrix: Array, values: Array, axis: int) -> Array:
    """As `times_along`, for any axis but the last, without most of the zeros of a banded matrix."""
    lines = values.reshape(math.prod(values.shape[:axis]), values.shape[axis], -1)
    product = np.zeros((len(lines), len(matrix), lines.shape[2]))
    for first in range(0, len(matrix), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        if len(used := np.flatnonzero(matrix[rows].any(axis=0))):
            band = slice(used[0], used[-1] + 1)
            np.matmul(np.ascontiguousarray(matrix[rows, band]), lines[:, band], out=product[:, rows])
    return product.reshape(*values.shape[:axis], len(matrix), *values.shape[axis + 1 :])


@compiled
def _take_away_slope(sources: Array, along_x: Array, along_y: Array, along_z: Array) -> None:
    """F -= w grad log M"""
    for i, x in enumerate(along_x):
        for j, y in enumerate(along_y):
            fx, fy, fz, w = sources[i, j]
            for k in range(len(along_z)):
                fx[k] -= w[k] * x
                fy[k] -= w[k] * y
                fz[k] -= w[k] * along_z[k]
