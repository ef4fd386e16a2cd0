"""The product in Fourier space: drag_p = sum over q of K_pq F_q, and diffusion_p = sum over q of K_pq w_q.

A symmetric tensor is stored as xx, yy, zz, xy, xz, yz, in blocks of two |kx| by two |ky|. Frequencies outside the
stored octant are mirrored into it; that flips the vector components along the mirrored axes. A vector holds ky and -ky
for both |ky| of a block, and kx and -kx are taken together. Arrays are addressed as flat memory, in reals.
"""

from typing import Any, NamedTuple

import numpy as np

from parakin.parallel.layout import SOURCES
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat, inlined_flat
from parakin.support.simd import WIDTH, fma, load, load_one, loader, prefetch, splat, store, times

_XX, _YY, _ZZ, _XY, _XZ, _YZ = range(6)
_FX, _FY, _FZ, _W = range(SOURCES)
TENSOR = 6 * 2  # the reals of a tensor at one |kx|
BLOCK = 2 * TENSOR
PAIRS_AT_ONCE = 3  # enough independent sums to keep the multipliers busy
_BLOCKS_AHEAD = 3  # of the spectra, which come from memory
_SIGNS_OF_KY = np.array([1.0, 1.0, -1.0, -1.0] * 2)
_load_component = loader([0, 0, 0, 0, 1, 1, 1, 1])


class Product(NamedTuple):
    """A kernel's weights, and a thread's scratch."""

    weights: Array  # [pair, profile], with zeros up to a multiple of PAIRS_AT_ONCE
    starts: Array  # [|kx| % 2, p, q]: where K_pq starts in `tensors`
    tensors: Array  # [pair, BLOCK], for the block at hand
    near: Array  # [q, field, sign of kx, lane]: the mirrored sources at hand


@inlined_flat
def _load_block(array: Array, at: int) -> tuple[Any, Any, Any]:
    return load(array, at), load(array, at + WIDTH), load(array, at + 2 * WIDTH)


@inlined_flat
def _store_block(array: Array, to: int, block: tuple[Any, Any, Any]) -> None:
    store(array, to, block[0])
    store(array, to + WIDTH, block[1])
    store(array, to + 2 * WIDTH, block[2])


@inlined_flat
def _add_scaled(total: tuple[Any, Any, Any], factor: Any, terms: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
    return fma(factor, terms[0], total[0]), fma(factor, terms[1], total[1]), fma(factor, terms[2], total[2])


@inlined_flat
def _zeros() -> tuple[Any, Any, Any]:
    return splat(0.0), splat(0.0), splat(0.0)


@inlined_flat
def _combine_profiles(tensors: Array, weights: Array, spectra: Array, at: int) -> None:
    """tensors[pair] = sum over k of weights[pair, k] spectra[k], for the block that starts at `at`."""
    pairs, profiles = weights.shape
    for pair in range(0, pairs, PAIRS_AT_ONCE):
        first = second = third = _zeros()
        for k in range(profiles):
            block = _load_block(spectra, at + k * BLOCK)
            first = _add_scaled(first, load_one(weights, pair * profiles + k), block)
            second = _add_scaled(second, load_one(weights, (pair + 1) * profiles + k), block)
            third = _add_scaled(third, load_one(weights, (pair + 2) * profiles + k), block)
        _store_block(tensors, pair * BLOCK, first)
        _store_block(tensors, (pair + 1) * BLOCK, second)
        _store_block(tensors, (pair + 2) * BLOCK, third)


@inlined_flat
def _add_products(
    sums: tuple[Any, Any], tensors: Array, pairs: Array, components: tuple[int, int, int], near: Array, field: int
) -> tuple[Any, Any]:
    """Add the sum over q of three components of K_pq times one source, at kx and at -kx. More would spill registers."""
    at_plus, at_minus = sums
    for q in range(len(pairs)):
        tensor = pairs[q]
        values = (
            _load_component(tensors, tensor + 2 * components[0]),
            _load_component(tensors, tensor + 2 * components[1]),
            _load_component(tensors, tensor + 2 * components[2]),
        )
        at = (q * SOURCES + field) * 2 * WIDTH
        at_plus = _add_scaled(at_plus, load(near, at), values)
        at_minus = _add_scaled(at_minus, load(near, at + WIDTH), values)
    return at_plus, at_minus


@inlined_flat
def _put(results: Array, to: int, values: tuple[Any, Any, Any], signs: tuple[Any, Any, Any]) -> None:
    """Store three consecutive fields, times their signs."""
    _store_block(results, to, (times(signs[0], values[0]), times(signs[1], values[1]), times(signs[2], values[2])))


@inlined_flat
def _drag(results: Array, plus: int, minus: int, tensors: Array, pairs: Array, near: Array) -> None:
    """Write K F for one p as three fields, at the places of kx and of -kx."""
    one = splat(1.0)
    sy = load(_SIGNS_OF_KY, 0)
    sums = _add_products((_zeros(), _zeros()), tensors, pairs, (_XX, _XY, _XZ), near, _FX)
    sums = _add_products(sums, tensors, pairs, (_XY, _YY, _YZ), near, _FY)
    at_plus, at_minus = _add_products(sums, tensors, pairs, (_XZ, _YZ, _ZZ), near, _FZ)
    _put(results, plus, at_plus, (one, sy, one))
    _put(results, minus, at_minus, (splat(-1.0), sy, one))


@inlined_flat
def _diffusion(results: Array, plus: int, minus: int, tensors: Array, pairs: Array, near: Array) -> None:
    """Write K w for one p as six fields, at the places of kx and of -kx."""
    one = splat(1.0)
    minus_one = splat(-1.0)
    sy = load(_SIGNS_OF_KY, 0)
    at_plus, at_minus = _add_products((_zeros(), _zeros()), tensors, pairs, (_XX, _YY, _ZZ), near, _W)
    _store_block(results, plus, at_plus)
    _store_block(results, minus, at_minus)
    at_plus, at_minus = _add_products((_zeros(), _zeros()), tensors, pairs, (_XY, _XZ, _YZ), near, _W)
    _put(results, plus + _XY * WIDTH, at_plus, (sy, one, sy))
    _put(results, minus + _XY * WIDTH, at_minus, (times(minus_one, sy), minus_one, sy))


@inlined_flat
def _places(batch: Array, group: int, function: int, k: int) -> tuple[int, int]:
    """Where the fields at kx and at -kx start."""
    _, functions, _, length, fields, _ = batch.shape
    plus = ((group * functions + function) * 2 * length + k) * fields * WIDTH
    return plus, plus + length * fields * WIDTH


@inlined_flat
def _mirror_sources(near: Array, sources: Array, group: int, k: int) -> None:
    """Gather the sources at kx and at -kx, with F mirrored into the stored octant."""
    fields = sources.shape[4]
    sy = load(_SIGNS_OF_KY, 0)
    for q in range(len(near)):
        plus, minus = _places(sources, group, q, k)
        to = q * SOURCES * 2 * WIDTH
        if fields > 1:
            store(near, to, load(sources, plus))
            store(near, to + WIDTH, times(splat(-1.0), load(sources, minus)))
            store(near, to + 2 * WIDTH, times(sy, load(sources, plus + WIDTH)))
            store(near, to + 3 * WIDTH, times(sy, load(sources, minus + WIDTH)))
            store(near, to + 4 * WIDTH, load(sources, plus + 2 * WIDTH))
            store(near, to + 5 * WIDTH, load(sources, minus + 2 * WIDTH))
        store(near, to + 6 * WIDTH, load(sources, plus + (fields - 1) * WIDTH))
        store(near, to + 7 * WIDTH, load(sources, minus + (fields - 1) * WIDTH))


@compiled_flat
def multiply(
    sources: Array, results: Array, spectra: Array, weights: Array, starts: Array, tensors: Array, near: Array
) -> None:
    """The results of F, or w, or both. Both batches are [group, radial function, sign of kx, |kx|, field, lane]."""
    groups, functions, _, length, fields, _ = sources.shape
    diffusion = (results.shape[4] - 6) * WIDTH
    block_size = weights.shape[1] * BLOCK
    at = 0
    for group in range(groups):
        for k in range(length):
            side = k % 2
            if side == 0:
                _combine_profiles(tensors, weights, spectra, at)
                at += block_size
                for i in range(0, block_size, WIDTH):
                    prefetch(spectra, at + _BLOCKS_AHEAD * block_size + i)
            _mirror_sources(near, sources, group, k)
            for p in range(functions):
                pairs = starts[side, p]
                plus, minus = _places(results, group, p, k)
                if fields != 1:
                    _drag(results, plus, minus, tensors, pairs, near)
                if fields != 3:
                    _diffusion(results, plus + diffusion, minus + diffusion, tensors, pairs, near)
