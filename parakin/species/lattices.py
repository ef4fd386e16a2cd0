"""Which convolutions a plasma needs. Species in one box, a *lattice*, add up their sources and share them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from parakin.parallel.layout import RESULTS, RESULTS_OF, SOURCES
from parakin.plasma.box import Box
from parakin.plasma.composition import Composition
from parakin.species.meeting import holds
from parakin.support.arrays import Array

_LOGARITHM_ERROR = 1e-3  # that may be made to share a convolution. A Coulomb logarithm is itself good to about 10%.
_ROUND_OFF = 1e-14  # of the largest logarithm; it is all that a pair which is off may keep


@dataclass(frozen=True)
class Lattice:
    box: Box
    members: list[int]  # the species that live in it
    apart: tuple[int, ...] = ()  # the smaller lattices that it does not hold, and meets on a box of their own


@dataclass(frozen=True)
class Convolution:
    """One convolution, on a lattice or a meeting box. Its share of the strength G_ab is targets[a] * sources[b]."""

    lattice: int
    sources: Array
    targets: Array
    is_inward: bool = False  # its sources are in smaller boxes, whose side of the exchange is the one that counts
    divides: bool = False  # it also finds each target's part in that exchange, by a convolution of three more fields
    is_constant: bool = False  # all its sources are fixed, so it is made only once
    meeting: int | None = None  # the number of its meeting box; those follow the numbers of the lattices

    @property
    def site(self) -> int:
        """The number of the box that it is made on."""
        return self.lattice if self.meeting is None else self.meeting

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
            if n != self.site and self.sources[lattice.members].any():
                passages += [(count, n, self.site) for count in self.passes]
            if n != self.site and self.targets[lattice.members].any():
                passages.append((RESULTS, self.site, n))
        if self.divides and self.site != self.lattice:
            passages += [(RESULTS, self.site, self.lattice), (SOURCES - 1, self.site, self.lattice)]
        return passages


def lattices_of(boxes: Sequence[Box], layers: int) -> list[Lattice]:
    """The lattices of species in these boxes, from the smallest to the largest. `layers` are those of the scheme."""
    distinct = sorted(dict.fromkeys(boxes), key=lambda box: (box.longest, math.prod(box.shape)))
    lattices = []
    for n, box in enumerate(distinct):
        apart = tuple(m for m in range(n) if not holds(box, distinct[m], layers))
        lattices.append(Lattice(box, [a for a, own in enumerate(boxes) if own == box], apart))
    return lattices


def pairs_apart(lattices: Sequence[Lattice]) -> list[tuple[int, int]]:
    """The larger and the smaller lattice of each meeting box."""
    return [(n, m) for n, lattice in enumerate(lattices) for m in lattice.apart]


def convolutions_of(plasma: Composition, lattices: Sequence[Lattice]) -> list[Convolution]:
    """For each lattice: those with the smaller boxes that it holds, and with each that it does not."""
    convolutions: list[Convolution] = []
    for n, lattice in enumerate(lattices):
        held = [a for m in range(n) if m not in lattice.apart for a in lattices[m].members]
        convolutions += _both_ways(plasma, n, lattice.members, held, meeting=None)
    for meeting, (n, m) in enumerate(pairs_apart(lattices), start=len(lattices)):
        convolutions += _both_ways(plasma, n, lattices[n].members, lattices[m].members, meeting)
    return convolutions


def _both_ways(
    plasma: Composition, lattice: int, members: list[int], smaller: list[int], meeting: int | None
) -> Iterator[Convolution]:
    """Those of a lattice's members, and those of species in smaller boxes; but none that acts on nothing."""
    if not plasma.fixed[members + smaller].all():
        for sources, targets, is_constant in _products(
            plasma, members, members + smaller if meeting is None else smaller
        ):
            yield Convolution(lattice, sources, targets, is_constant=is_constant, meeting=meeting)
    if smaller and not plasma.fixed[members].all():
        for sources, targets, is_constant in _products(plasma, smaller, members):
            yield Convolution(
                lattice,
                sources,
                targets,
                is_inward=True,
                divides=len(members) > 1,
                is_constant=is_constant,
                meeting=meeting,
            )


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
