"""What a snapshot keeps of an f when it holds planes alone: a few planes across each axis, and the marginals."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI

from parakin.parallel.domain import Portion
from parakin.storage.array_file import VELOCITIES, Distribution, add_scales
from parakin.storage.units import unit_in_case
from parakin.support.arrays import Array
from parakin.support.errors import DamagedError, InputError
from parakin.support.files import attach_axes, numeric_dataset

_MOST_PLANES = 2  # across one axis
_WELL_FILLED = 0.5  # of the particles in the fullest plane; one with fewer shows little of f


def planes_dataset(axis: str) -> str:
    """The path, within a species' group, of the planes on which this velocity is constant."""
    return f"planes_{axis}/f"


def telling_node(nodes: Array, marginal: Array, preferred: float) -> int:
    """The node nearest to the preferred velocity, or the fullest one if f has little there."""
    # Rounding breaks the ties of a symmetric start the same way for every rank count.
    filling = (marginal / marginal.max()).round(6)
    nearest = (abs(nodes - preferred) / (nodes[1] - nodes[0])).round(6).argmin()
    return int(nearest if filling[nearest] >= _WELL_FILLED else filling.argmax())


def most_values(shape: tuple[int, ...]) -> int:
    """How many numbers are kept, at most, of one cell whose box has this shape."""
    return sum(_MOST_PLANES * math.prod(shape) // count + count for count in shape)


# Writing


@dataclass(frozen=True)
class Excerpt:
    """The planes and the marginals of one f, by their axis. Every rank has the marginals whole."""

    source: Distribution
    planes: Mapping[str, Distribution]
    marginals: Mapping[str, Array]

    def describe(self, group: h5py.Group) -> None:
        """Add all but the planes to the species' group."""
        axes = self.source.axes
        add_scales(group, axes, self.source.is_in_si)
        for axis, values in self.marginals.items():
            dataset = group.create_dataset(f"marginal_{axis}", data=values, chunks=values.shape, fletcher32=True)
            attach_axes(dataset, ["x", axis] if "x" in axes else [axis], group.name.rstrip("/"))
            dataset.attrs["units"] = unit_in_case("s m-4", self.source.is_in_si)


def excerpt_of(f: Distribution) -> Excerpt:
    """Collective."""
    marginals = {axis: _marginal(f, axis) for axis in VELOCITIES}
    planes = {axis: _planes(f, axis, _nodes_to_keep(f.axes[axis], marginals[axis])) for axis in VELOCITIES}
    return Excerpt(f, planes, marginals)


def _marginal(f: Distribution, axis: str) -> Array:
    """The integral over the other two velocities, in each cell."""
    others = [VELOCITIES.index(other) - 3 for other in VELOCITIES if other != axis]
    remaining = [dimension for dimension, name in enumerate(f.axes) if name in ("x", axis)]
    placement = f.placement
    sums = np.zeros([placement.whole[dimension] for dimension in remaining])
    sums[tuple(placement.slices[dimension] for dimension in remaining)] = f.block.sum(axis=tuple(others))
    f.portion.comm.Allreduce(MPI.IN_PLACE, sums)
    return sums * math.prod(f.portion.box.axes[other].spacing for other in others)


def _nodes_to_keep(nodes: Array, marginal: Array) -> list[int]:
    """The one at zero, which a script can count on, and the one that shows the plasma, if that is another."""
    kept = {int(abs(nodes).argmin())}
    of_all_cells = marginal.reshape(-1, len(nodes)).sum(axis=0)
    if of_all_cells.sum() > 0:
        mean = of_all_cells @ nodes / of_all_cells.sum()
        kept.add(telling_node(nodes, of_all_cells, mean))
    return sorted(kept)


def _planes(f: Distribution, axis: str, kept: list[int]) -> Distribution:
    """The array with only these nodes on one axis. Each rank has what lies in its own block, which may be nothing."""
    dimension = list(f.axes).index(axis)
    own = f.placement.slices[dimension]
    block = f.block.take([node - own.start for node in kept if own.start <= node < own.stop], axis=dimension)
    start = list(f.portion.start)
    start[dimension] = sum(node < own.start for node in kept)
    nodes = {axis: f.axes[axis][kept]}
    portion = Portion(f.portion.box, f.portion.comm, f.portion.axes | nodes, tuple(start), block.shape)
    return Distribution(portion, block, f.axes | nodes, f.is_in_si)


# Reading


class StoredExcerpt:
    """The same in a species' group of an open file. `kept` has the indices of the planes, for each axis."""

    def __init__(self, group: h5py.Group) -> None:
        self._group = group
        self._axes = ("x", *VELOCITIES) if "x" in list(group) else VELOCITIES
        self._nodes = {axis: numeric_dataset(group, axis, 1)[:] for axis in self._axes}
        self.kept = {axis: self._kept_nodes(axis) for axis in VELOCITIES}

    def _kept_nodes(self, axis: str) -> list[int]:
        planes = numeric_dataset(self._group, planes_dataset(axis), len(self._axes))
        kept: list[int] = np.flatnonzero(np.isin(self._nodes[axis], planes.parent[axis])).tolist()
        if planes.shape != tuple(len(kept if name == axis else nodes) for name, nodes in self._nodes.items()):
            raise DamagedError(f"{planes.file.filename}: damaged: {planes.name} does not lie on its nodes")
        return kept

    def marginal(self, axis: str) -> Array:
        """The integral of f over the other two velocities, as [axis], or in space as [x, axis]."""
        return np.asarray(numeric_dataset(self._group, f"marginal_{axis}", len(self._axes) - 2))

    def __getitem__(self, index: Any) -> Array:
        """Index the f that was, within any one of its planes."""
        places = dict(zip(self._axes, _on_each_axis(index, len(self._axes)), strict=True))
        for axis, kept in self.kept.items():
            if isinstance(places[axis], Integral):
                node = range(len(self._nodes[axis]))[places[axis]]
                if node in kept:
                    within_planes = places | {axis: kept.index(node)}
                    return np.asarray(self._group[planes_dataset(axis)][tuple(within_planes.values())])
        raise self.refusal()

    def refusal(self) -> InputError:
        """The error for a request that needs more of f."""
        planes = [
            ", ".join(str(node) if name == axis else ":" for name in self._axes)
            for axis, kept in self.kept.items()
            for node in kept
        ]
        listed = ", ".join(f"[{plane}]" for plane in planes)
        return InputError(f"{self._group.file.filename} holds only these planes of f (output.between): {listed}")


def _on_each_axis(index: Any, dimensions: int) -> tuple[Any, ...]:
    """Spell out the axes that an index leaves out, at its ellipsis or else at its end."""
    parts = index if isinstance(index, tuple) else (index,)
    given = [part for part in parts if part is not Ellipsis]
    if len(given) > dimensions:
        raise IndexError(f"f has {dimensions} axes, but the index has {len(given)}")
    gap = next((n for n, part in enumerate(parts) if part is Ellipsis), len(parts))
    return (*given[:gap], *[slice(None)] * (dimensions - len(given)), *given[gap:])
