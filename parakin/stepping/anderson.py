"""Anderson's acceleration of an iteration x <- x - change(x), on a vector that ranks share.

Each new x is the combination of the last few whose change is least. For a linear problem that is GMRES (Walker and Ni,
2011). It needs no Jacobian, and follows a mild nonlinearity without a restart.
"""

import numpy as np

from parakin.parallel.domain import Domain
from parakin.stepping.vectors import on_threads
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat
from parakin.support.lanes import load_first, store_first, total
from parakin.support.simd import WIDTH, splat

_RIDGE = 1e-6  # keeps nearly parallel differences from amplifying round-off


class Anderson:
    """It remembers how the change, and the plain iteration's next x, differed from one iteration to the next."""

    def __init__(self, group: Domain, size: int, depth: int) -> None:
        """It remembers `depth` iterations."""
        self._group = group
        self._depth = depth
        # A ring of rows. The row in hand holds the last values themselves, until the next turn them into differences.
        self._of_changes = np.zeros((depth + 1, size))
        self._of_targets = np.zeros((depth + 1, size))
        self._products = np.zeros((depth + 1, depth + 1))
        self._count = 0

    @staticmethod
    def vectors(depth: int) -> int:
        return 2 * (depth + 1)

    def restart(self) -> None:
        self._count = 0

    def advance(self, x: Array, change: Array, weights: Array) -> None:
        """Replace x by the next iterate. The `weights` are those of the entries in the square of a change's norm."""
        entries = range(len(x))
        ring = self._depth + 1
        rows = np.arange(max(0, self._count - self._depth), self._count) % ring
        rings = (self._of_changes, self._of_targets)
        amounts = np.zeros(len(rows))
        if self._count:
            on_threads(self._group, entries, _to_differences, x, change, *(own[rows[-1]] for own in rings))
            amounts = self._amounts(rows, change, weights)
        on_threads(self._group, entries, _keep, x, change, *(own[self._count % ring] for own in rings))
        on_threads(self._group, entries, _subtract_rows, x, self._of_targets, rows, amounts)
        self._count += 1

    def _amounts(self, rows: Array, change: Array, weights: Array) -> Array:
        """The multiples of the differences whose sum is nearest to the change."""
        newest = self._of_changes[rows[-1]]
        entries = range(len(change))
        own = [
            on_threads(self._group, entries, _products, self._of_changes[row], newest, change, weights) for row in rows
        ]
        with_newest, with_change = self._group.sum(np.sum(own, axis=1)).T
        self._products[rows[-1], rows] = self._products[rows, rows[-1]] = with_newest
        products = self._products[np.ix_(rows, rows)]
        sizes = np.sqrt(products.diagonal())
        if not (np.isfinite(products).all() and sizes.all()):
            return np.zeros(len(rows))
        scaled = products / np.outer(sizes, sizes) + _RIDGE * np.eye(len(rows))
        return np.asarray(np.linalg.solve(scaled, with_change / sizes) / sizes)


@compiled_flat
def _to_differences(first: int, stop: int, x: Array, change: Array, last_change: Array, last_target: Array) -> None:
    for k in range(first, stop, WIDTH):
        left = stop - k
        new = load_first(change, k, left)
        store_first(last_change, k, left, new - load_first(last_change, k, left))
        store_first(last_target, k, left, load_first(x, k, left) - new - load_first(last_target, k, left))


@compiled_flat
def _keep(first: int, stop: int, x: Array, change: Array, kept_change: Array, kept_target: Array) -> None:
    """Take the plain iteration's step, and keep both the change and its result."""
    for k in range(first, stop, WIDTH):
        left = stop - k
        new = load_first(change, k, left)
        target = load_first(x, k, left) - new
        store_first(kept_change, k, left, new)
        store_first(kept_target, k, left, target)
        store_first(x, k, left, target)


@compiled_flat
def _products(first: int, stop: int, row: Array, a: Array, b: Array, weights: Array) -> tuple[float, float]:
    with_a = with_b = splat(0.0)
    for k in range(first, stop, WIDTH):
        left = stop - k
        weighted = load_first(row, k, left) * load_first(weights, k, left)
        with_a += weighted * load_first(a, k, left)
        with_b += weighted * load_first(b, k, left)
    return total(with_a), total(with_b)


@compiled_flat
def _subtract_rows(first: int, stop: int, x: Array, ring: Array, rows: Array, amounts: Array) -> None:
    for k in range(first, stop, WIDTH):
        left = stop - k
        combined = splat(0.0)
        for n in range(len(rows)):
            combined += amounts[n] * load_first(ring, rows[n] * len(x) + k, left)
        store_first(x, k, left, load_first(x, k, left) - combined)
