"""The plasma's own field as an unknown of one cell: it accelerates the particles, and their current changes it.

    df/dt = -(q / m) E df/dvx,    dE/dt = outside current - current of the cell

Currents are over the permittivity. Only the long steps in space use this, since the splitting has its own kicks.
"""

from collections.abc import Mapping

import numpy as np

from parakin.plasma.composition import Composition
from parakin.plasma.fluids import Fluids
from parakin.support.arrays import Array
from parakin.terms.applied_field import accelerate
from parakin.terms.block import Block
from parakin.terms.cell import Cell


class OwnField:
    def __init__(self, plasma: Composition, cell: Cell, blocks: Mapping[int, Block]) -> None:
        self.outside_current = 0.0  # that of the whole line, which keeps the mean field at zero
        self._plasma = plasma
        self._cell = cell
        self._blocks = blocks

    def add_rate(self, f: Array, fluids: Fluids, rate: Array) -> None:
        """`fluids` are those of the vector f."""
        plasma = self._plasma
        cell = self._cell
        strength = cell.field(f).strength
        rates = cell.split(rate)
        supplied = np.zeros(2)
        for a, part in cell.split(f).items():
            acceleration = plasma.charges[a] / plasma.masses[a] * strength
            supplied += plasma.masses[a] * accelerate(self._blocks[a], acceleration, part, rates[a])
        current = (plasma.charges * fluids.densities * fluids.flows[:, 0])[plasma.moving].sum() / plasma.permittivity
        cell.field(rate).strength = self.outside_current - current
        cell.field(rate).impulse_and_work[:] = cell.group.sum(supplied)
