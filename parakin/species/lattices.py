"""Which convolutions a plasma needs. Species in one box, a *lattice*, add up their sources and share them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parakin.parallel.layout import RESULTS, RESULTS_OF, SOURCES
from parakin.plasma.box import Box
from parakin.plasma.composition import Composition
from parakin.support.arrays import Array

_LOGARITHM_ERROR = 1e-3  # that may be made to share a convolution. A Coulomb logarithm is itself good to about 10%.
_ROUND_OFF = 1e-14  # of the largest logarithm; it is all that a pair which is off may keep


@dataclass(frozen=True)
class Lattice:
    box: Box
    members: list[int]  # the species that live in it


@dataclass(frozen=True)
class Convolution:
    """One convolution on one lattice. Its share of the strength G_ab is targets[a] * sources[b]."""

    lattice: int
    sources: Array
    targets: Array
    is_inward: bool = False  # its sources are in smaller boxes, whose side of the exchange is the one that counts
    divides: bool = False  # it also finds each target's part in that exchange, by a convolution of three more fields
    is_constant: bool = False  # all its sources are fixed, so it is made only once

    @property
    def passes(self) -> tuple[int, ...]:
        """The count of source fields in each pass through the transforms, after the first time."""
        if self.is_constant:
            return ()
        return (SOURCES, SOURCES - 1) if self.divides else (SOURCES,)

    @property
    def transforms(self) -> int:
        return sum(count + RESULTS_OF[count] for count in self.passes)

    def passages(self, lattices: Sequence[Lattice]) -> list[tuple[int, int, int]]:
        """For each transfer between lattices: how many fields go, from which lattice, and to which."""
        passages = []
        for n, lattice in enumerate(lattices):
            if n != self.lattice and self.sources[lattice.members].any():
                passages += [(count, n, self.lattice) for count in self.passes]
            if n != self.lattice and self.targets[lattice.members].any():
                passages.append((RESULTS, self.lattice, n))
        return passages


def lattices_of(boxes: Sequence[Box]) -> list[Lattice]:
    """The lattices of species in these boxes, from the smallest to the largest."""
    distinct = sorted(set(boxes), key=lambda box: (box.length, box.points))
    return [Lattice(box, [a for a, own in enumerate(boxes) if own == box]) for box in distinct]


def convolutions_of(plasma: Composition, lattices: Sequence[Lattice]) -> list[Convolution]:
    """For each lattice: that of its own species, and that of the smaller boxes; but none that acts on nothing."""
    convolutions = []
    smaller: list[int] = []
    for n, lattice in enumerate(lattices):
        members = lattice.members
        if not plasma.fixed[members + smaller].all():
            for sources, targets, is_constant in _products(plasma, members, members + smaller):
                convolutions.append(Convolution(n, sources, targets, is_constant=is_constant))
        if smaller and not plasma.fixed[members].all():
            for sources, targets, is_constant in _products(plasma, smaller, members):
                convolutions.append(Convolution(n, sources, targets, True, len(members) > 1, is_constant))
        smaller = smaller + members
    return convolutions


def _products(plasma: Composition, sources: list[int], targets: list[int]) -> list[tuple[Array, Array, bool]]:
    """The products that make up a block of G, and whether the sources of each are all fixed.

    A pair that is off would cost one more convolution at every step. So the fixed sources then have their own.
    """
    groups = [sources]
    if not plasma.logarithms[np.ix_(sources, targets)].all():
        groups = [[b for b in sources if plasma.fixed[b] == is_fixed] for is_fixed in (False, True)]
    return [
        (of_sources, of_targets, bool(plasma.fixed[group].all()))
        for group in groups
        for of_sources, of_targets in _factors(plasma, group, targets)
    ]


def _factors(plasma: Composition, sources: list[int], targets: list[int]) -> list[tuple[Array, Array]]:
    """The fewest products that make up a block of G. One does, if all pairs have the same logarithm."""
    sources = [b for b in sources if plasma.logarithms[b, targets].any()]
    targets = [a for a in targets if plasma.logarithms[sources, a].any()]
    if not sources:
        return []
    logarithms = plasma.logarithms[np.ix_(sources, targets)]
    allowed = np.where(logarithms > 0, _LOGARITHM_ERROR * logarithms, _ROUND_OFF * logarithms.max())
    left, singular_values, right = np.linalg.svd(logarithms, full_matrices=False)
    # G_ab is the logarithm times a factor for each of the pair.
    factors = np.diag(plasma.charges**2 / (math.sqrt(8 * math.pi) * plasma.permittivity))
    products = []
    approximation = np.zeros_like(logarithms)
    for of_sources, of_targets in zip(left.T, singular_values[:, None] * right, strict=True):
        products.append((of_sources @ factors[sources], of_targets @ factors[targets]))
        approximation += np.outer(of_sources, of_targets)
        if (abs(approximation - logarithms) <= allowed).all():
            break
    return products
