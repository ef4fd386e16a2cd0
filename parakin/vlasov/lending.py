"""Evening out the work of the cells. A dense or disturbed cell takes several times the evaluations of a quiet one.

So for the collisions of one step, a busy group of ranks *lends* some cells to an idle one. A cell's result is the
same wherever it is found.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parakin.parallel.layout import block
from parakin.parallel.line import Line
from parakin.support.arrays import Array

_LARGEST_SHARE = 1 / 4  # of a group's cells, which bounds the memory that borrowing takes
_LEAST_GAIN = 0.03  # of the lender's work


class Loan(NamedTuple):
    lender: int
    borrower: int
    cells: list[int]


def most_lent(cells: int, groups: int) -> int:
    """The cells of one loan, on a line of so many."""
    return int(_LARGEST_SHARE * (cells // groups)) if groups > 1 else 0


def loans_for(costs: Array, groups: int) -> list[Loan]:
    """From the cost of every cell. The busiest group pairs with the idlest, and so on."""
    blocks = [block(len(costs), groups, group) for group in range(groups)]
    loads = np.array([costs[own.start : own.stop].sum() for own in blocks])
    order = np.argsort(loads, kind="stable").tolist()
    loans = []
    for borrower, lender in zip(order[: groups // 2], reversed(order), strict=False):
        cells: list[int] = []
        room = (loads[lender] - loads[borrower]) / 2
        for cell in sorted(blocks[lender], key=lambda cell: -costs[cell]):
            if 0 < costs[cell] <= room and len(cells) < most_lent(len(costs), groups):
                cells.append(cell)
                room -= costs[cell]
        if costs[cells].sum() > _LEAST_GAIN * loads[lender]:
            loans.append(Loan(lender, borrower, cells))
    return loans


class Lending:
    """This rank's part in the loans of one step. Its arrays have a row for each cell."""

    def __init__(self, line: Line, costs: Array) -> None:
        self._line = line
        own = line.across.rank
        loans = loans_for(costs, line.across.size)
        self._given = next((loan for loan in loans if loan.lender == own), None)
        self._taken = next((loan for loan in loans if loan.borrower == own), None)
        self.lent = self._given.cells if self._given else []
        self.borrowed = self._taken.cells if self._taken else []
        self._lent_rows = [cell - line.cells.start for cell in self.lent]

    def hand_over(self, arrays: Sequence[Array]) -> list[Array]:
        """From the arrays of this rank's own cells, make those of the borrowed ones."""
        line = self._line
        borrowed = [np.empty((len(self.borrowed), *own.shape[1:])) for own in arrays]
        with line.stopwatch("halos"):
            for own, theirs in zip(arrays, borrowed, strict=True):
                if self._given:
                    self._send(own[self._lent_rows], self._given.borrower)
                if self._taken:
                    line.across.Recv(theirs, self._taken.lender)
        return borrowed

    def hand_back(self, borrowed: Sequence[Array], arrays: Sequence[Array]) -> None:
        """Copy the arrays of the borrowed cells into those of their owner."""
        line = self._line
        with line.stopwatch("halos"):
            for own, theirs in zip(arrays, borrowed, strict=True):
                if self._taken:
                    self._send(theirs, self._taken.lender)
                if self._given:
                    returned = np.empty((len(self.lent), *own.shape[1:]))
                    line.across.Recv(returned, self._given.borrower)
                    own[self._lent_rows] = returned

    def _send(self, rows: Array, group: int) -> None:
        self._line.across.Send(np.ascontiguousarray(rows), group)
        self._line.traffic.add(rows.nbytes)
