"""The product in Fourier space: drag_p = sum over q of K_pq F_q, and diffusion_p = sum over q of K_pq w_q.

A symmetric tensor is stored as xx, yy, zz, xy, xz, yz. Complex arrays are addressed as flat memory, in reals.
"""

from typing import Any, NamedTuple

from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat, inlined
from parakin.support.simd import (
    WIDTH,
    fma,
    load,
    load_doubled,
    load_one,
    reverse_first,
    splat,
    store,
    times,
)

_ROWS_OF_TENSOR = ((0, 3, 4), (3, 1, 5), (4, 5, 2))


class Product(NamedTuple):
    """A thread's view of a kernel's spectra."""

    spectra: Array  # see Layout.spectrum_shape
    weights: Array  # [pair, profile]
    pair_of: Array  # [p, q]
    tensors: Array  # [pair, component, |kx|], for the row at hand
    near: Array


@compiled_flat
def combine_profiles(product: Product, at: int) -> None:
    """tensors[pair] = sum over k of weights[pair, k] spectra[at][k], for one row of the octant."""
    tensors, weights, spectra = product.tensors, product.weights, product.spectra
    pairs, profiles = weights.shape
    size = tensors.size // pairs  # six components of a multiple of four: three vectors at a time divide it
    for i in range(0, size, 3 * WIDTH):
        for pair in range(pairs):
            a = b = c = splat(0.0)
            for k in range(profiles):
                weight, source = load_one(weights, pair * profiles + k), at + k * size + i
                a = fma(weight, load(spectra, source), a)
                b = fma(weight, load(spectra, source + WIDTH), b)
                c = fma(weight, load(spectra, source + 2 * WIDTH), c)
            store(tensors, pair * size + i, a)
            store(tensors, pair * size + i + WIDTH, b)
            store(tensors, pair * size + i + 2 * WIDTH, c)


@inlined
def _stage(near: Array, to: int, sources: Array, at: int, mirrored: bool, sign: Any) -> None:
    value = times(sign, load(sources, at))
    store(near, to * WIDTH, reverse_first(value, value) if mirrored else value)


@inlined
def _put(results: Array, to: int, mirrored: bool, value: Any) -> None:
    store(results, to, reverse_first(value, value) if mirrored else value)


@inlined
def _tensor(tensors: Array, at: int, width: int) -> tuple[Any, ...]:
    xx, yy, zz = load_doubled(tensors, at), load_doubled(tensors, at + width), load_doubled(tensors, at + 2 * width)
    at += 3 * width
    return (
        xx,
        yy,
        zz,
        load_doubled(tensors, at),
        load_doubled(tensors, at + width),
        load_doubled(tensors, at + 2 * width),
    )


@inlined
def _octant(i: int, line: int) -> tuple[bool, int, Any]:
    """For the vector at place i of a line: is its kx negative, its least |kx|, and the sign of kx."""
    mirrored = 2 * i >= line
    return mirrored, (line - i) // 2 - 3 if mirrored else i // 2, splat(-1.0 if mirrored else 1.0)


@compiled_flat
def _drag(results: Array, sources: Array, sign: float, tensors: Array, pair_of: Array, near: Array) -> None:
    rank, line, width, sy, one = len(pair_of), sources.shape[1], tensors.shape[2], splat(sign), splat(1.0)
    inputs, outputs = len(sources) // rank, len(results) // rank
    for i in range(0, line - WIDTH, WIDTH):
        mirrored, kx, sx = _octant(i, line - WIDTH)
        for q in range(rank):
            at = q * inputs * line + i
            _stage(near, 3 * q, sources, at, mirrored, sx)
            _stage(near, 3 * q + 1, sources, at + line, mirrored, sy)
            _stage(near, 3 * q + 2, sources, at + 2 * line, mirrored, one)
        for p in range(rank):
            bx = by = bz = splat(0.0)
            for q in range(rank):
                xx, yy, zz, xy, xz, yz = _tensor(tensors, pair_of[p, q] * 6 * width + kx, width)
                fx, fy, fz = load(near, 3 * q * WIDTH), load(near, (3 * q + 1) * WIDTH), load(near, (3 * q + 2) * WIDTH)
                bx = fma(xx, fx, fma(xy, fy, fma(xz, fz, bx)))
                by = fma(xy, fx, fma(yy, fy, fma(yz, fz, by)))
                bz = fma(xz, fx, fma(yz, fy, fma(zz, fz, bz)))
            to = p * outputs * line + i
            _put(results, to, mirrored, times(sx, bx))
            _put(results, to + line, mirrored, times(sy, by))
            _put(results, to + 2 * line, mirrored, bz)


@compiled_flat
def _diffusion(results: Array, sources: Array, sign: float, tensors: Array, pair_of: Array, near: Array) -> None:
    rank, line, width, sy = len(pair_of), sources.shape[1], tensors.shape[2], splat(sign)
    inputs, outputs = len(sources) // rank, len(results) // rank
    for i in range(0, line - WIDTH, WIDTH):
        mirrored, kx, sx = _octant(i, line - WIDTH)
        for q in range(rank):
            _stage(near, q, sources, ((q + 1) * inputs - 1) * line + i, mirrored, splat(1.0))
        for p in range(rank):
            axx = ayy = azz = axy = axz = ayz = splat(0.0)
            for q in range(rank):
                xx, yy, zz, xy, xz, yz = _tensor(tensors, pair_of[p, q] * 6 * width + kx, width)
                w = load(near, q * WIDTH)
                axx, ayy, azz = fma(xx, w, axx), fma(yy, w, ayy), fma(zz, w, azz)
                axy, axz, ayz = fma(xy, w, axy), fma(xz, w, axz), fma(yz, w, ayz)
            to = ((p + 1) * outputs - 6) * line + i
            _put(results, to, mirrored, axx)
            _put(results, to + line, mirrored, ayy)
            _put(results, to + 2 * line, mirrored, azz)
            _put(results, to + 3 * line, mirrored, times(sx, times(sy, axy)))
            _put(results, to + 4 * line, mirrored, times(sx, axz))
            _put(results, to + 5 * line, mirrored, times(sy, ayz))


@inlined
def multiply(product: Product, results: Array, sources: Array, sign: float) -> None:
    """Multiply the lines [(p, field), kx] of a column whose ky has this sign. The fields are F, or w, or both.

    Frequencies outside the stored octant are mirrored into it; that flips the vector components along the
    mirrored axes. What a sum reuses is first copied, mirrored and flipped, to the scratch `near`.
    """
    if len(sources) != len(product.pair_of):
        _drag(results, sources, sign, product.tensors, product.pair_of, product.near)
    if len(sources) != 3 * len(product.pair_of):
        _diffusion(results, sources, sign, product.tensors, product.pair_of, product.near)


@inlined
def _signs(component: int, sign: float) -> tuple[Any, Any]:
    """The factors of a stored component at positive and at negative kx, for a ky of this sign."""
    along_y = sign if component == 3 or component == 5 else 1.0
    return splat(along_y), splat(-along_y if component == 3 or component == 4 else along_y)


@compiled_flat
def multiply_line(tensors: Array, result: Array, sources: Array, field: int, sign: float) -> None:
    """One line of `multiply` for a single radial function. It can be transformed before it leaves the first cache."""
    gap, width = sources.shape[1], tensors.shape[2]
    half = (gap - WIDTH) // 2
    if len(sources) == 1 or field >= 3:
        c, w = field - (len(sources) - 1), (len(sources) - 1) * gap
        positive, negative = _signs(c, sign)
        for i in range(0, half, WIDTH):
            at, back = c * width + i // 2, 2 * half - WIDTH - i
            store(result, i, times(times(positive, load_doubled(tensors, at)), load(sources, w + i)))
            store(result, back, times(times(negative, _load_mirrored(tensors, at)), load(sources, w + back)))
        return
    a, b, c = _ROWS_OF_TENSOR[field]
    (pa, na), (pb, nb), (pc, nc) = _signs(a, sign), _signs(b, sign), _signs(c, sign)
    for i in range(0, half, WIDTH):
        x, y, z, back = a * width + i // 2, b * width + i // 2, c * width + i // 2, 2 * half - WIDTH - i
        total = times(times(pa, load_doubled(tensors, x)), load(sources, i))
        total = fma(times(pb, load_doubled(tensors, y)), load(sources, gap + i), total)
        store(result, i, fma(times(pc, load_doubled(tensors, z)), load(sources, 2 * gap + i), total))
        total = times(times(na, _load_mirrored(tensors, x)), load(sources, back))
        total = fma(times(nb, _load_mirrored(tensors, y)), load(sources, gap + back), total)
        store(result, back, fma(times(nc, _load_mirrored(tensors, z)), load(sources, 2 * gap + back), total))


@inlined
def _load_mirrored(tensors: Array, at: int) -> Any:
    """The values at the four negative frequencies before -kx, if `at` is the place of kx."""
    values = load_doubled(tensors, at + 1)
    return reverse_first(values, values)
