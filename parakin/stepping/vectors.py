"""Arithmetic on the vectors of a `Cell`, on all the threads of a rank."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parakin.parallel.domain import Domain
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat
from parakin.support.lanes import load_first, size, store_first, total
from parakin.support.simd import WIDTH, splat
from parakin.terms.cell import Cell
from parakin.terms.equation import CellEquation


def on_threads(group: Domain, entries: range, loop: Callable[..., Any], *arguments: Any) -> list[Any]:
    """Share some entries of the vectors among the threads. Returns each one's loop(first, stop, *arguments)."""
    team = group.team
    if team.size == 1:
        with group.stopwatch("local"):
            return [loop(entries.start, entries.stop, *arguments)]
    results: list[Any] = [None] * team.size

    def work(thread: int, own: Sequence[int]) -> None:
        results[thread] = loop(own[0], own[-1] + 1, *arguments) if own else loop(0, 0, *arguments)

    with group.stopwatch("local"):
        team.run(work, entries)
    return results


def copy(cell: Cell, out: Array, source: Array) -> None:
    on_threads(cell.group, range(cell.size), _copy, out, source)


def add_difference(
    cell: Cell, out: Array, start: Array, amount: float, a: Array, b: Array, entries: range | None = None
) -> None:
    """out = start + amount (a - b), in some entries or in all."""
    on_threads(cell.group, range(cell.size) if entries is None else entries, _add_difference, out, start, amount, a, b)


def add_multiple(cell: Cell, out: Array, start: Array, amount: float, a: Array, entries: range) -> None:
    """out = start + amount a, in some entries."""
    own = slice(entries.start, entries.stop)
    with cell.group.stopwatch("local"):
        np.multiply(a[own], amount, out=out[own])
        out[own] += start[own]


def combine(cell: Cell, out: Array, *terms: tuple[float, Array]) -> None:
    """out = the sum of amount * vector over the terms. Only the first three vectors may be `out` itself."""
    pending = list(terms)
    while pending:
        pending += [(0.0, pending[0][1])] * (3 - len(pending))
        amounts, vectors = zip(*pending[:3], strict=True)
        on_threads(cell.group, range(cell.size), _combine, out, tuple(map(float, amounts)), *vectors)
        pending = pending[3:] and [(1.0, out), *pending[3:]]


def relative_sizes(cell: Cell, f: Array, a: Array, less: Array | None = None) -> Array:
    """For each moving species, the L1 norm of a, or of a - less, over that of f. It is infinite if it is no number."""
    subtracted, amount = (a, 0.0) if less is None else (less, 1.0)
    own = [on_threads(cell.group, entries, _norms, a, amount, subtracted, f) for entries in cell.ranges.values()]
    norms = cell.group.sum(np.sum(own, axis=1))
    if not np.isfinite(norms).all():
        return np.full(len(norms), np.inf)
    return norms[:, 0] / norms[:, 1]


def distances_from_maxwellians(equation: CellEquation, f: Array, scratch: Array) -> Array:
    """For each moving species, the L1 distance from the Maxwellian that the equation now follows, over the mass."""
    equation.maxwellians(scratch)
    return relative_sizes(equation.cell, f, f, less=scratch)


@compiled_flat
def _copy(first: int, stop: int, out: Array, source: Array) -> None:
    for k in range(first, stop, WIDTH):
        store_first(out, k, stop - k, load_first(source, k, stop - k))


@compiled_flat
def _add_difference(first: int, stop: int, out: Array, start: Array, amount: float, a: Array, b: Array) -> None:
    for k in range(first, stop, WIDTH):
        left = stop - k
        difference = load_first(a, k, left) - load_first(b, k, left)
        store_first(out, k, left, load_first(start, k, left) + amount * difference)


@compiled_flat
def _combine(
    first: int, stop: int, out: Array, amounts: tuple[float, float, float], a: Array, b: Array, c: Array
) -> None:
    for k in range(first, stop, WIDTH):
        left = stop - k
        value = amounts[0] * load_first(a, k, left) + amounts[1] * load_first(b, k, left)
        store_first(out, k, left, value + amounts[2] * load_first(c, k, left))


@compiled_flat
def _norms(first: int, stop: int, a: Array, amount: float, b: Array, f: Array) -> tuple[float, float]:
    """Those of a - amount b, and of f."""
    of_difference = splat(0.0)
    of_f = splat(0.0)
    for k in range(first, stop, WIDTH):
        left = stop - k
        of_difference += size(load_first(a, k, left) - amount * load_first(b, k, left))
        of_f += size(load_first(f, k, left))
    return total(of_difference), total(of_f)
