"""Arithmetic on whole fields, on all the threads of a rank."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parakin.parallel.domain import Portion
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat
from parakin.support.lanes import larger, largest, load_first, size, store_first, total
from parakin.support.simd import WIDTH, splat


def over_nodes(domain: Portion, loop: Callable[..., Any], *arguments: Any) -> list[Any]:
    """Each thread's result of loop(first node, last node, *arguments)."""
    results: list[Any] = [None] * domain.team.size

    def work(thread: int, nodes: Sequence[int]) -> None:
        results[thread] = loop(nodes[0], nodes[-1] + 1, *arguments) if nodes else loop(0, 0, *arguments)

    with domain.stopwatch("local"):
        domain.team.run(work, range(domain.shape[0] * domain.shape[1] * domain.shape[2]))
    return results


@compiled_flat
def _combine(first: int, last: int, out: Array, start: Array, amount: float, a: Array, b: Array) -> None:
    for k in range(first, last, WIDTH):
        n = last - k
        store_first(out, k, n, load_first(start, k, n) + amount * (load_first(a, k, n) - load_first(b, k, n)))


def add_difference(domain: Portion, out: Array, start: Array, amount: float, a: Array, b: Array) -> None:
    """out = start + amount (a - b)"""
    over_nodes(domain, _combine, out, start, amount, a, b)


@compiled_flat
def _copy(first: int, last: int, out: Array, source: Array) -> None:
    for k in range(first, last, WIDTH):
        store_first(out, k, last - k, load_first(source, k, last - k))


def copy(domain: Portion, out: Array, source: Array) -> None:
    over_nodes(domain, _copy, out, source)


@compiled_flat
def _distance(first: int, last: int, a: Array, b: Array, amount: float, f: Array) -> tuple[float, float]:
    distance = whole = splat(0.0)
    for k in range(first, last, WIDTH):
        n = last - k
        distance += size(load_first(a, k, n) - amount * load_first(b, k, n))
        whole += size(load_first(f, k, n))
    return total(distance), total(whole)


def relative_size(domain: Portion, f: Array, a: Array, less: Array | None = None) -> float:
    """The L1 norm of a, or of a - less, over that of f. Infinite if it is no number."""
    parts = over_nodes(domain, _distance, a, a if less is None else less, float(less is not None), f)
    distance, whole = domain.sum(np.sum(parts, axis=0))
    return float(distance / whole) if np.isfinite(distance + whole) else np.inf


@compiled_flat
def chebyshev_stage(
    first: int,
    last: int,
    out: Array,
    previous: Array,
    older: Array,
    start: Array,
    rate: Array,
    first_rate: Array,
    weights: tuple[float, float, float, float],
) -> None:
    """Written in increments, so that round-off cannot drain the mass."""
    for k in range(first, last, WIDTH):
        n = last - k
        origin = load_first(start, k, n)
        moved = weights[0] * (load_first(previous, k, n) - origin) + weights[1] * (load_first(older, k, n) - origin)
        pushed = weights[2] * load_first(rate, k, n) + weights[3] * load_first(first_rate, k, n)
        store_first(out, k, n, origin + (moved + pushed))


@compiled_flat
def chebyshev_error(
    first: int, last: int, new: Array, old: Array, rate: Array, first_rate: Array, step: float
) -> tuple[float, float, float, float, float]:
    """The L1 norms of the error estimate and of f; how far the new and the old f go below zero; and max f."""
    error = whole = dip = old_dip = peak = splat(0.0)
    for k in range(first, last, WIDTH):
        n = last - k
        a, b = load_first(old, k, n), load_first(new, k, n)
        error += size(0.8 * (a - b) + 0.4 * step * (load_first(rate, k, n) + load_first(first_rate, k, n)))
        whole, dip, old_dip, peak = whole + size(a), larger(dip, b * -1.0), larger(old_dip, a * -1.0), larger(peak, a)
    return total(error), total(whole), largest(dip), largest(old_dip), largest(peak)
