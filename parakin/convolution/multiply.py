"""The product in Fourier space: drag_p = sum over q of K_pq F_q, and diffusion_p = sum over q of K_pq w_q.

A symmetric tensor is stored as xx, yy, zz, xy, xz, yz, in blocks of four |kx|. Frequencies outside the stored octant
are mirrored into it; that flips the vector components along the mirrored axes. Lines are complex, addressed in reals.

A block serves kx and -kx in turn. The first block's -0 falls in the gap after a line. The last block has only one
true frequency, so blocks run downwards, and the next one overwrites what the last spills.
"""

from typing import Any, NamedTuple

from parakin.convolution.vectors import TILE, join_parts, load_twice, split_parts
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat, inlined
from parakin.support.simd import WIDTH, fma, load, load_doubled, load_one, reverse_first, splat, store, times

_BLOCK = 6 * TILE  # the reals of one block of a tensor
_XY = 3  # the places of the components that are odd in two axes
_XZ = 4
_YZ = 5
_ROWS_OF_TENSOR = ((0, _XY, _XZ), (_XY, 1, _YZ), (_XZ, _YZ, 2))


class Product(NamedTuple):
    """A thread's view of a kernel's spectra."""

    spectra: Array  # see Layout.spectrum_shape
    weights: Array  # [pair, profile]
    pair_of: Array  # [p, q]
    tensors: Array  # [block, pair, component, |kx|], for the row at hand
    near: Array  # a vector for each source


@compiled_flat
def combine_profiles(product: Product, row: int) -> None:
    """tensors[block, pair] = sum over k of weights[pair, k] spectra[block, k], for the row that starts at `row`."""
    tensors = product.tensors
    weights = product.weights
    spectra = product.spectra
    pairs, profiles = weights.shape
    for block in range(len(tensors)):
        for pair in range(pairs):
            a = b = c = splat(0.0)
            for k in range(profiles):
                weight = load_one(weights, pair * profiles + k)
                at = row + (block * profiles + k) * _BLOCK
                a = fma(weight, load(spectra, at), a)
                b = fma(weight, load(spectra, at + WIDTH), b)
                c = fma(weight, load(spectra, at + 2 * WIDTH), c)
            to = (block * pairs + pair) * _BLOCK
            store(tensors, to, a)
            store(tensors, to + WIDTH, b)
            store(tensors, to + 2 * WIDTH, c)


@inlined
def _place_of_mirror(block: int, gap: int) -> int:
    """Where the negatives of a block's frequencies start, in reverse order, in lines that lie `gap` apart."""
    return gap - WIDTH - block * WIDTH - 2 * (TILE - 1)


@inlined
def _put(results: Array, to: int, mirrored: int, value: Any) -> None:
    """Store four complex numbers that were split into their parts, in reverse order at negative kx."""
    value = join_parts(value, value)
    store(results, to, reverse_first(value, value) if mirrored else value)


@inlined
def _tensor(tensors: Array, at: int) -> tuple[Any, ...]:
    """The six components of the block at `at`."""
    return (
        load_twice(tensors, at),
        load_twice(tensors, at + TILE),
        load_twice(tensors, at + 2 * TILE),
        load_twice(tensors, at + 3 * TILE),
        load_twice(tensors, at + 4 * TILE),
        load_twice(tensors, at + 5 * TILE),
    )


@compiled_flat
def multiply(product: Product, results: Array, sources: Array, sign: float) -> None:
    """Multiply the lines [(p, field), kx] of a column whose ky has this sign. The fields are F, or w, or both."""
    tensors = product.tensors
    pair_of = product.pair_of
    near = product.near
    rank = len(pair_of)
    gap = sources.shape[1]
    sy = splat(sign)
    inputs = len(sources) // rank
    outputs = len(results) // rank
    for turn in range(2 * len(tensors) - 1, -1, -1):
        block = turn // 2
        mirrored = turn % 2
        i = _place_of_mirror(block, gap) if mirrored else block * WIDTH
        sx = splat(1.0 - 2 * mirrored)
        first = block * tensors.shape[1]
        for line in range(len(sources)):
            value = load(sources, line * gap + i)
            value = reverse_first(value, value) if mirrored else value
            store(near, line * WIDTH, split_parts(value, value))
        drags = rank if inputs > 1 else 0  # the sources have an F
        diffusions = rank if inputs != 3 else 0  # they have a w
        for q in range(drags):
            at = q * inputs * WIDTH
            store(near, at, times(sx, load(near, at)))
            store(near, at + WIDTH, times(sy, load(near, at + WIDTH)))
        for p in range(drags):
            bx = by = bz = splat(0.0)
            for q in range(rank):
                xx, yy, zz, xy, xz, yz = _tensor(tensors, (first + pair_of[p, q]) * _BLOCK)
                at = q * inputs * WIDTH
                fx = load(near, at)
                fy = load(near, at + WIDTH)
                fz = load(near, at + 2 * WIDTH)
                bx = fma(xx, fx, fma(xy, fy, fma(xz, fz, bx)))
                by = fma(xy, fx, fma(yy, fy, fma(yz, fz, by)))
                bz = fma(xz, fx, fma(yz, fy, fma(zz, fz, bz)))
            to = p * outputs * gap + i
            _put(results, to, mirrored, times(sx, bx))
            _put(results, to + gap, mirrored, times(sy, by))
            _put(results, to + 2 * gap, mirrored, bz)
        for p in range(diffusions):
            axx = ayy = azz = axy = axz = ayz = splat(0.0)
            for q in range(rank):
                xx, yy, zz, xy, xz, yz = _tensor(tensors, (first + pair_of[p, q]) * _BLOCK)
                w = load(near, ((q + 1) * inputs - 1) * WIDTH)
                axx = fma(xx, w, axx)
                ayy = fma(yy, w, ayy)
                azz = fma(zz, w, azz)
                axy = fma(xy, w, axy)
                axz = fma(xz, w, axz)
                ayz = fma(yz, w, ayz)
            to = ((p + 1) * outputs - 6) * gap + i
            _put(results, to, mirrored, axx)
            _put(results, to + gap, mirrored, ayy)
            _put(results, to + 2 * gap, mirrored, azz)
            _put(results, to + 3 * gap, mirrored, times(sx, times(sy, axy)))
            _put(results, to + 4 * gap, mirrored, times(sx, axz))
            _put(results, to + 5 * gap, mirrored, times(sy, ayz))


@inlined
def _signs(component: int, sign: float) -> tuple[Any, Any]:
    """The factors of a stored component at positive and at negative kx, for a ky of this sign."""
    along_y = sign if component in (_XY, _YZ) else 1.0
    return splat(along_y), splat(-along_y if component in (_XY, _XZ) else along_y)


@inlined
def _both_sides(tensors: Array, at: int, signs: tuple[Any, Any]) -> tuple[Any, Any]:
    """One component of a block, at its positive kx and at their negatives."""
    values = load_doubled(tensors, at)
    return times(signs[0], values), times(signs[1], reverse_first(values, values))


@compiled_flat
def multiply_line(tensors: Array, result: Array, sources: Array, field: int, sign: float) -> None:
    """One line of `multiply` for a single radial function. It can be transformed before it leaves the first cache."""
    gap = sources.shape[1]
    blocks = range(len(tensors) - 1, -1, -1)
    if len(sources) == 1 or field >= 3:  # a component of K w; the rest is for a component of K F
        c = field - (len(sources) - 1)
        w = (len(sources) - 1) * gap
        signs = _signs(c, sign)
        for block in blocks:
            i = block * WIDTH
            back = _place_of_mirror(block, gap)
            positive, negative = _both_sides(tensors, block * _BLOCK + c * TILE, signs)
            store(result, i, times(positive, load(sources, w + i)))
            store(result, back, times(negative, load(sources, w + back)))
        return
    a, b, c = _ROWS_OF_TENSOR[field]
    signs_x = _signs(a, sign)
    signs_y = _signs(b, sign)
    signs_z = _signs(c, sign)
    for block in blocks:
        px, nx = _both_sides(tensors, block * _BLOCK + a * TILE, signs_x)
        py, ny = _both_sides(tensors, block * _BLOCK + b * TILE, signs_y)
        pz, nz = _both_sides(tensors, block * _BLOCK + c * TILE, signs_z)
        store(result, block * WIDTH, _dot(px, py, pz, sources, block * WIDTH))
        store(result, _place_of_mirror(block, gap), _dot(nx, ny, nz, sources, _place_of_mirror(block, gap)))


@inlined
def _dot(x: Any, y: Any, z: Any, sources: Array, at: int) -> Any:
    """A row of the tensor times F."""
    gap = sources.shape[1]
    return fma(x, load(sources, at), fma(y, load(sources, at + gap), times(z, load(sources, at + 2 * gap))))
