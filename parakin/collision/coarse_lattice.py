"""The coarse lattice on which the coefficients are found, and the way from f's own grid to it and back.

A and B are far smoother than f. So the sources are *restricted* to a lattice whose spacing is a whole multiple of f's,
and convolved there. Splines interpolate the results, and the restriction is the adjoint of that interpolation.

The lattice has one spacing on all axes. So at a ratio of 1 it serves a box with a finer axis, and is coarse along that
alone. The coefficients are then kept on f's own nodes, since interpolating them at every use would save little memory.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from mpi4py import MPI

from parakin.collision.coefficients import (
    BX,
    FIELD,
    PARTS,
    SOURCES,
    Coefficients,
    Fields,
    Slope,
    W,
    contract,
    diffusion,
    place,
)
from parakin.collision.interpolation import control_count, control_matrix, patch_of, patch_ranges
from parakin.parallel.cut import axis_ratios, coarse_cut, coarse_ranks
from parakin.parallel.domain import Domain
from parakin.parallel.layout import block
from parakin.parallel.overlaps import Overlaps
from parakin.parallel.transfer import times_along, transfer
from parakin.support.arrays import Array
from parakin.support.compiling import compiled, compiled_flat
from parakin.support.lanes import load_first
from parakin.support.simd import WIDTH, load, splat, store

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
        on_patch = sources.memory
        for axis in (0, 1):
            if self._axis_ratios[axis] > 1:
                on_patch = _band_times(self._patch[axis].basis.T / self._axis_ratios[axis], on_patch, axis)
        if self._axis_ratios[2] > 1:
            along_z = self._patch[2].basis.T / self._axis_ratios[2]
            on_patch = times_along(np.pad(along_z, ((0, 0), (0, on_patch.shape[3] - along_z.shape[1]))), on_patch, 3)

        summed = np.zeros((len(SOURCES), *self._control_shape))
        self._overlaps.add_to_second(np.moveaxis(on_patch[..., : self._patch_shape[2]], 2, 0), summed)
        adjoints = [None if matrix is None else matrix.T for matrix in self._control_values]
        return transfer(summed, adjoints, self.domain) if self.domain else summed

    def interpolate(self, on_lattice: Array | None, slope: Slope, out: Coefficients) -> None:
        """Set the coefficients from this rank's block of B - A grad log M and of A, if it has a block."""
        if self.domain and on_lattice is not None:
            control_values = transfer(on_lattice, self._control_values, self.domain)
        else:
            control_values = np.zeros((len(PARTS), *self._control_shape))
        patch = self._own_patch if self.ratio == 1 else out
        patch.memory[...] = 0
        self._overlaps.add_to_first(patch.values, control_values)
        if self.ratio == 1:
            self._evaluate(patch, out)
            _add_drag_of_slope(out.memory, *slope.at(self.fine.nodes))
        else:
            out.slope = slope

    @cached_property
    def _own_patch(self) -> Coefficients:
        return Coefficients(self._patch_shape)

    def _evaluate(self, patch: Coefficients, out: Coefficients) -> None:
        """Write the splines' values on f's own nodes."""
        along_x, along_y, along_z = (own.basis for own in self._patch)
        values = patch.memory
        if self._axis_ratios[2] > 1:
            padding = (0, out.memory.shape[3] - len(along_z)), (0, values.shape[3] - along_z.shape[1])
            values = times_along(np.pad(along_z, padding), values, 3)
        if self._axis_ratios[1] > 1:
            values = _band_times(along_y, values, 1)
        _band_times(along_x, values, 0, out.memory)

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
        counts = list(map(control_count, self.fine.box.axes, self._axis_ratios))
        return [*map(block, counts, layout.ranks, layout.position), range(counts[2])]


def _band_times(matrix: Array, values: Array, axis: int, out: Array | None = None) -> Array:
    """As `times_along`, for any axis but the last, without most of the zeros of a banded matrix."""
    lines = values.reshape(math.prod(values.shape[:axis]), values.shape[axis], -1)
    shape = (len(lines), len(matrix), lines.shape[2])
    product = np.empty(shape) if out is None else out.reshape(shape)
    for first in range(0, len(matrix), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        if len(used := np.flatnonzero(matrix[rows].any(axis=0))):
            band = slice(used[0], used[-1] + 1)
            np.matmul(np.ascontiguousarray(matrix[rows, band]), lines[:, band], out=product[:, rows])
        else:
            product[:, rows] = 0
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


@compiled_flat
def _add_drag_of_slope(memory: Array, along_x: Array, along_y: Array, along_z: Array) -> None:
    """B += A grad log M"""
    pitch = memory.shape[3]
    for i, x in enumerate(along_x):
        for j, y in enumerate(along_y):
            for k in range(0, len(along_z), WIDTH):
                z = load_first(along_z, k, len(along_z) - k)
                drag = contract(diffusion(memory[i, j], k), splat(x), splat(y), z)
                for axis in range(3):
                    to = place(memory, i, j, BX) + axis * pitch + k
                    store(memory, to, load(memory, to) + drag[axis])
