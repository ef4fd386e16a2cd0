"""Whether a kernel can serve a run: is it positive, do its tables go far enough, and does it act at every velocity?"""

import math
from typing import NamedTuple

import numpy as np

from parakin.kernels.base import Kernel, projected_square
from parakin.kernels.separable import LOWEST_POWER, NAMES, Separable, sum_of_modes
from parakin.support.arrays import Array
from parakin.support.errors import InputError

# The share of omega that may rest on how a table goes on past its end. It is the default tolerance of compression.
_UNTABULATED = 1e-3
_THERMAL_REACH = 8.0  # in thermal speeds; there a Maxwellian has fallen to round-off
_NODES = 24  # along each axis of a quadrature


class Span(NamedTuple):
    """The largest |u| and |v| of the pairs that a kernel must serve. The names are those of its tables."""

    u: float
    speed: float

    @classmethod
    def of_maxwellian(cls, temperature: float) -> "Span":
        speed = _THERMAL_REACH * math.sqrt(temperature)
        return cls(2 * speed, speed)


def check_positive(kernel: Kernel) -> None:
    """Each g enters omega as its square, so a table can only be too singular, or zero."""
    if not isinstance(kernel, Separable):
        return
    for name, g in kernel.encoders.items():
        if g.L.power <= LOWEST_POWER:
            raise InputError(f"the kernel's diffusion is not finite; {name}_power must be above {LOWEST_POWER:g}")
    if not (_parts(kernel) and any(term.weights.any() for term in kernel.exact().terms)):
        raise InputError("the kernel is zero everywhere, so nothing would collide; make it positive at some speeds")


def keeps_speeds(kernel: Kernel) -> bool:
    """Is g1 its only part? That deflects along s, which lies across both velocities."""
    return isinstance(kernel, Separable) and _parts(kernel) == {"g1"}


def _parts(kernel: Separable) -> set[str]:
    """The names of the g that have a mode with no factor zero."""
    return {
        name
        for name, g in kernel.encoders.items()
        if (g.L.values.any(axis=1) & g.M.values.any(axis=1) & g.N.values.any(axis=1)).any()
    }


class ShortTable(NamedTuple):
    name: str  # "u" or "speed"
    end: float
    needed: float
    doubt: float  # the share of omega that rests on how it goes on


def short_table(kernel: Kernel, span: Span) -> ShortTable | None:
    """A table that ends within this span, while it still matters and is still changing; or None.

    A table stays constant past its end. That is right if it has levelled off or died away, and then it makes no
    difference to continue it along its last slope instead. So that difference, over all pairs, estimates the error.
    A kernel that was trained at one coupling claims to hold for that plasma alone, so only its pairs count.
    """
    if not isinstance(kernel, Separable):
        return None
    if kernel.coupling:
        span = Span(*map(min, span, Span.of_maxwellian(1 / (3 * kernel.coupling))))
    g = next(iter(kernel.encoders.values()))
    for name, end, needed in zip(Span._fields, (g.L.samples[-1], g.M.samples[-1]), span, strict=True):
        if end < needed and (doubt := _doubt(kernel, name, span)) > _UNTABULATED:
            return ShortTable(name, float(end), needed, doubt)
    return None


def _doubt(kernel: Separable, table: str, span: Span) -> float:
    """The mean change in the trace of omega if this table is continued, over the mean of the larger trace."""
    u, a, b, weight = _even_pairs(span)
    squares = np.zeros((len(NAMES), *u.shape))
    for name, g in kernel.encoders.items():
        L, M, N = (g.L.continued, g.M, g.N) if table == "u" else (g.L, g.M.continued, g.N.continued)
        squares[NAMES.index(name)] = sum_of_modes(L, M, N, u, a, b) ** 2
    pr2 = projected_square(u, a, b)
    held = _trace(*kernel.squares(u, a, b), pr2)
    continued = _trace(squares[0], squares[1], squares[2], pr2)
    return float((weight * abs(continued - held)).sum() / ((weight * np.maximum(held, continued)).sum() or 1.0))


def _even_pairs(span: Span) -> tuple[Array, Array, Array, Array]:
    """|u|, |v|, |v'| and the weights of a quadrature over pairs that fill the span evenly."""
    x, on_x = _gauss(1.0)
    a, b, way = np.meshgrid(span.speed * x, span.speed * x, x, indexing="ij")
    nearest = abs(a - b)
    width = np.minimum(a + b, span.u) - nearest
    u = nearest + way * width
    return u, a, b, np.einsum("i,j,k->ijk", on_x, on_x, on_x) * width * u * a * b


def central_diffusion(kernel: Kernel, temperature: float) -> float:
    """The diffusion at the centre of a Maxwellian, over that at one thermal speed.

    s and Pr vanish for a particle at the mean velocity, so only g0 moves it.
    """
    thermal_speed = math.sqrt(temperature)
    distances, on_distances = _gauss(_THERMAL_REACH)
    cosines, on_cosines = np.polynomial.legendre.leggauss(_NODES)
    a, u, cosine = np.meshgrid([0.0, 1.0], distances, cosines, indexing="ij")
    b = np.sqrt(a**2 + u**2 + 2 * a * u * cosine)
    weight = np.outer(on_distances, on_cosines) * u**2 * np.exp(-(b**2) / 2)
    pairs = [thermal_speed * speed for speed in (u, a, b)]
    at_centre, further_out = (weight * _trace(*kernel.squares(*pairs), projected_square(*pairs))).sum(axis=(1, 2))
    return max(float(at_centre / further_out), 0.0) if further_out > 0 else 1.0


def _trace(g0: Array, g1: Array, g2: Array, pr2: Array) -> Array:
    """That of omega, from the squares of the g."""
    return 2 * g0 + (g1 + g2) * pr2


def _gauss(top: float) -> tuple[Array, Array]:
    """Gauss's nodes and weights from 0 to `top`."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    return top * (nodes + 1) / 2, top * weights / 2
