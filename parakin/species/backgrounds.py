"""What has been found for the fixed species of a cell, so that it need not be found again.

One result serves all cells whose fixed species differ by a common factor. Only a few results are kept, so a background
whose temperature varies smoothly along the line is convolved again in most cells.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from parakin.parallel.domain import Domain
from parakin.support.arrays import Array

MOST_KEPT = 4
_ROUND_OFF = 1e-13  # of the peak


@dataclass(eq=False)
class Background:
    """The fixed species of some cell. All else is filled in when it is first needed."""

    f: dict[int, Array]
    sources: dict[int, Array] = field(default_factory=dict)
    potentials: dict[int, Array] = field(default_factory=dict)  # by the number of a convolution
    factor: float = 1.0  # the cell in hand has this multiple of them


class Backgrounds:
    """Keeps the first few that differ by more than a factor. Any further ones take turns in the last place."""

    def __init__(self, group: Domain) -> None:
        self._group = group
        self._kept: list[Background] = []

    def of(self, f: Mapping[int, Array]) -> Background:
        """Collective."""
        for background in self._kept:
            if self._fits(background, f):
                return background
        self._kept[MOST_KEPT - 1 :] = [Background({a: part.copy() for a, part in f.items()})]
        return self._kept[-1]

    def _fits(self, background: Background, f: Mapping[int, Array]) -> bool:
        """Is f a multiple of the background's? If so, that becomes its factor."""
        first = min(f)
        total, of_background = self._group.sum([f[first].sum(), background.f[first].sum()])
        background.factor = float(total / of_background)
        own = [[abs(part - background.factor * background.f[a]).max(), part.max()] for a, part in f.items()]
        misfits, peaks = self._group.max(np.array(own)).T
        return bool((misfits <= _ROUND_OFF * peaks).all())
