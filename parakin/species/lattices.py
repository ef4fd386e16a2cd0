"""Which convolutions a plasma needs. Species on one grid, a *lattice*, add up their sources and share them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parakin.parallel.layout import RESULTS, RESULTS_OF, SOURCES
from parakin.plasma.box import Box
from parakin.plasma.coulomb import Composition
from parakin.support.arrays import Array

_LOGARITHM_ERROR = 1e-3  # that may be made to share a convolution. A Coulomb logarithm is itself good to about 10%.


@dataclass(frozen=True)
class Lattice:
    box: Box
    members: list[int]


@dataclass(frozen=True)
class Convolution:
    """On one lattice. Its share of G_ab is targets[a] * sources[b]."""

    lattice: int
    sources: Array
    targets: Array
    is_inward: bool = False  # from the smaller boxes, whose side of the exchange is the one that counts
    divides: bool = False  # it also finds each target's part in that exchange, by a convolution of three more fields

    @property
    def passes(self) -> tuple[int, ...]:
        """The count of source fields in each."""
        return (SOURCES, SOURCES - 1)[: 1 + self.divides]

    @property
    def transforms(self) -> int:
        return sum(count + RESULTS_OF[count] for count in self.passes)

    def passages(self, lattices: Sequence[Lattice]) -> list[tuple[int, int, int]]:
        """How many fields go from one lattice to another, and those two."""
        others = [(n, own.members) for n, own in enumerate(lattices) if n != self.lattice]
        inward = [(count, n, self.lattice) for n, own in others if self.sources[own].any() for count in self.passes]
        return inward + [(RESULTS, self.lattice, n) for n, own in others if self.targets[own].any()]


def lattices_of(boxes: Sequence[Box]) -> list[Lattice]:
    """From the smallest box to the largest."""
    keys = [(box.length, box.points) for box in boxes]
    return [Lattice(boxes[keys.index(k)], [n for n, own in enumerate(keys) if own == k]) for k in sorted(set(keys))]


def convolutions_of(plasma: Composition, lattices: Sequence[Lattice]) -> list[Convolution]:
    """For each lattice: that of its own species, and that of all the smaller boxes if it has a species to act on."""
    found, inner = [], list[int]()
    for n, lattice in enumerate(lattices):
        own = lattice.members
        found += [Convolution(n, *pair) for pair in _factors(plasma, own, own + inner)]
        if inner and not plasma.fixed[own].all():
            found += [Convolution(n, *pair, True, len(own) > 1) for pair in _factors(plasma, inner, own)]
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
