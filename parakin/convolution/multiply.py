"""The product in Fourier space: drag_p = sum over q of K_pq F_q, and diffusion_p = sum over q of K_pq w_q.

A symmetric tensor is stored as xx, yy, zz, xy, xz, yz, in blocks of two |kx| by two |ky|. Frequencies outside the
stored octant are mirrored into it; that flips the vector components along the mirrored axes. A vector holds ky and -ky
for both |ky| of a block, and kx and -kx are taken together. Arrays are addressed as flat memory, in reals.
"""

from typing import Any, NamedTuple

import numpy as np

from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat, inlined_flat
from parakin.support.simd import WIDTH, fma, load, load_one, loader, prefetch, splat, store, times

_TENSOR = 6 * 2  # the reals of a tensor at one |kx|
BLOCK = 2 * _TENSOR
PAIRS_AT_ONCE = 3  # enough independent sums to keep the multipliers busy
_SIGNS_OF_KY = np.array([1.0, 1.0, -1.0, -1.0] * 2)
_load_component = loader([0, 0, 0, 0, 1, 1, 1, 1])


class Product(NamedTuple):
    """A kernel's weights, and a thread's scratch."""

    weights: Array  # [pair, profile], with zeros up to a multiple of PAIRS_AT_ONCE
    pair_of: Array  # [p, q]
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
def _components(tensors: Array, at: int) -> tuple[Any, Any, Any]:
    """Three consecutive components of a tensor."""
    return _load_component(tensors, at), _load_component(tensors, at + 2), _load_component(tensors, at + 4)


@inlined_flat
def _put(batch: Array, to: int, step: int, values: tuple[Any, Any, Any], signs: tuple[Any, Any, Any]) -> None:
    """Store three consecutive fields, times their signs."""
    store(batch, to, times(signs[0], values[0]))
    store(batch, to + step, times(signs[1], values[1]))
    store(batch, to + 2 * step, times(signs[2], values[2]))


@inlined_flat
def _drag(batch: Array, plus: int, minus: int, pair_of: Array, tensors: Array, side: int, near: Array) -> None:
    """Write K F into the first three fields, at the places of kx and of -kx."""
    step = batch.strides[0] // 8
    one = splat(1.0)
    sy = load(_SIGNS_OF_KY, 0)
    for p in range(len(pair_of)):
        at_plus = at_minus = _zeros()
        for q in range(len(pair_of)):
            tensor = pair_of[p, q] * BLOCK + side * _TENSOR
            xx, yy, zz = _components(tensors, tensor)
            xy, xz, yz = _components(tensors, tensor + 6)
            at = q * 8 * WIDTH
            at_plus = _add_scaled(at_plus, load(near, at), (xx, xy, xz))
            at_minus = _add_scaled(at_minus, load(near, at + WIDTH), (xx, xy, xz))
            at_plus = _add_scaled(at_plus, load(near, at + 2 * WIDTH), (xy, yy, yz))
            at_minus = _add_scaled(at_minus, load(near, at + 3 * WIDTH), (xy, yy, yz))
            at_plus = _add_scaled(at_plus, load(near, at + 4 * WIDTH), (xz, yz, zz))
            at_minus = _add_scaled(at_minus, load(near, at + 5 * WIDTH), (xz, yz, zz))
        _put(batch, minus + p * WIDTH, step, at_minus, (splat(-1.0), sy, one))
        _put(batch, plus + p * WIDTH, step, at_plus, (one, sy, one))


@inlined_flat
def _diffusion(batch: Array, plus: int, minus: int, pair_of: Array, tensors: Array, side: int, near: Array) -> None:
    """Write K w into the last six fields, at the places of kx and of -kx."""
    step = batch.strides[0] // 8
    diagonal = (len(batch) - 6) * step
    mixed = diagonal + 3 * step
    one = splat(1.0)
    minus_one = splat(-1.0)
    sy = load(_SIGNS_OF_KY, 0)
    for p in range(len(pair_of)):
        diagonal_plus = diagonal_minus = mixed_plus = mixed_minus = _zeros()
        for q in range(len(pair_of)):
            tensor = pair_of[p, q] * BLOCK + side * _TENSOR
            w_plus = load(near, (q * 8 + 6) * WIDTH)
            w_minus = load(near, (q * 8 + 7) * WIDTH)
            components = _components(tensors, tensor)
            diagonal_plus = _add_scaled(diagonal_plus, w_plus, components)
            diagonal_minus = _add_scaled(diagonal_minus, w_minus, components)
            components = _components(tensors, tensor + 6)
            mixed_plus = _add_scaled(mixed_plus, w_plus, components)
            mixed_minus = _add_scaled(mixed_minus, w_minus, components)
        _put(batch, diagonal + minus + p * WIDTH, step, diagonal_minus, (one, one, one))
        _put(batch, diagonal + plus + p * WIDTH, step, diagonal_plus, (one, one, one))
        _put(batch, mixed + minus + p * WIDTH, step, mixed_minus, (times(minus_one, sy), minus_one, sy))
        _put(batch, mixed + plus + p * WIDTH, step, mixed_plus, (sy, one, sy))


@inlined_flat
def _mirror_sources(near: Array, batch: Array, sources: int, plus: int, minus: int) -> None:
    """Take the sources at kx and at -kx out of the way of the results, with F mirrored into the stored octant."""
    step = batch.strides[0] // 8
    sy = load(_SIGNS_OF_KY, 0)
    for q in range(len(near)):
        to = q * 8 * WIDTH
        if sources > 1:
            store(near, to, load(batch, plus))
            store(near, to + WIDTH, times(splat(-1.0), load(batch, minus)))
            store(near, to + 2 * WIDTH, times(sy, load(batch, plus + step)))
            store(near, to + 3 * WIDTH, times(sy, load(batch, minus + step)))
            store(near, to + 4 * WIDTH, load(batch, plus + 2 * step))
            store(near, to + 5 * WIDTH, load(batch, minus + 2 * step))
        store(near, to + 6 * WIDTH, load(batch, plus + (sources - 1) * step))
        store(near, to + 7 * WIDTH, load(batch, minus + (sources - 1) * step))
        plus += WIDTH
        minus += WIDTH


@compiled_flat
def multiply(
    batch: Array,
    sources: int,
    mirrored_places: Array,
    spectra: Array,
    weights: Array,
    pair_of: Array,
    tensors: Array,
    near: Array,
) -> None:
    """Replace F, or w, or both by their results, in a batch [field, place of kx, group, radial function, lane]."""
    _, _, groups, functions, _ = batch.shape
    block_size = weights.shape[1] * BLOCK
    at = 0
    for group in range(groups):
        for k in range(len(mirrored_places)):
            side = k % 2
            if side == 0:
                _combine_profiles(tensors, weights, spectra, at)
                at += block_size
                for i in range(0, block_size, WIDTH):
                    prefetch(spectra, at + block_size + i)
            plus = (mirrored_places[k, 0] * groups + group) * functions * WIDTH
            minus = (mirrored_places[k, 1] * groups + group) * functions * WIDTH
            _mirror_sources(near, batch, sources, plus, minus)
            if sources != 1:
                _drag(batch, plus, minus, pair_of, tensors, side, near)
            if sources != 3:
                _diffusion(batch, plus, minus, pair_of, tensors, side, near)
