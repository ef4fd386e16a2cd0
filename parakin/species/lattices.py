"""Which convolutions a plasma needs. Species on one grid, a *lattice*, add up their sources and share them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parakin.plasma.coulomb import Composition
from parakin.plasma.grid import Grid
from parakin.support.arrays import Array

_LOGARITHM_ERROR = 1e-3  # that may be made to share a convolution. A Coulomb logarithm is itself good to about 10%.


@dataclass(frozen=True)
class Lattice:
    grid: Grid
    members: list[int]


@dataclass(frozen=True)
class Convolution:
    """On one lattice. Its share of G_ab is targets[a] * sources[b]."""

    lattice: int
    sources: Array
    targets: Array
    partner: int | None = None  # if it acts on smaller boxes too: its one source, which loses what they gain
    is_inward: bool = False  # from the smaller boxes, whose side of the exchange is the one that counts


def lattices_of(grids: Sequence[Grid]) -> list[Lattice]:
    """From the smallest box to the largest."""
    keys = [(grid.length, grid.points) for grid in grids]
    return [Lattice(grids[keys.index(k)], [n for n, own in enumerate(keys) if own == k]) for k in sorted(set(keys))]


def convolutions_of(plasma: Composition, lattices: Sequence[Lattice]) -> list[Convolution]:
    found, inner, unit = [], list[int](), np.eye(len(plasma.names))
    for n, lattice in enumerate(lattices):
        own = lattice.members
        if inner:
            acted_on = unit[own + inner].sum(axis=0)
            found += [Convolution(n, unit[b], plasma.strengths[b] * acted_on, partner=b) for b in own]
            if moving := [a for a in own if not plasma.fixed[a]]:
                found += [Convolution(n, *pair, is_inward=True) for pair in _factors(plasma, inner, moving)]
        else:
            found += [Convolution(n, *pair) for pair in _factors(plasma, own, own)]
        inner = inner + own
    return found


def _factors(plasma: Composition, sources: list[int], targets: list[int]) -> list[tuple[Array, Array]]:
    """The fewest products that make up a block of G. One does, if all pairs have the same logarithm."""
    logarithms, unit = plasma.logarithms[np.ix_(sources, targets)], np.eye(len(plasma.names))
    left, sizes, right = np.linalg.svd(logarithms, full_matrices=False)
    errors = (abs((left * sizes)[:, :rank] @ right[:rank] / logarithms - 1).max() for rank in range(1, len(sizes) + 1))
    rank = 1 + next(n for n, error in enumerate(errors) if error <= _LOGARITHM_ERROR)
    scale = np.sqrt(plasma.strengths.diagonal() / plasma.logarithms.diagonal())
    return [(scale * (left[:, k] @ unit[sources]), scale * (sizes[k] * right[k] @ unit[targets])) for k in range(rank)]
