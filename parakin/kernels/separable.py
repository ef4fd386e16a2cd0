"""The separable family: each g is the sum over modes of L(|u|) (M(|v|) N(|v'|) + N(|v|) M(|v'|))."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import scipy.linalg
from scipy.interpolate import CubicSpline

from parakin.kernels.base import Expansion, Kernel, KernelTerm
from parakin.support.arrays import Array

NAMES = ("g0", "g1", "g2")
# The limits on the power of |u| in a g. The diffusion is infinite from the lowest down, and the highest is Landau's.
LOWEST_POWER = -1.5
HIGHEST_POWER = 1.5
_UNITY = b""  # the key of the function 1

Functions = Callable[[Array], Array]  # the result has a leading axis, with an entry for each
# Polynomials as (coefficient, power of |u|, power of |v|, power of |v'|).
Polynomial = list[tuple[int, int, int, int]]
_ONE: Polynomial = [(1, 0, 0, 0)]
_MINUS_ONE: Polynomial = [(-1, 0, 0, 0)]
PROJECTED_SQUARE: Polynomial = [  # |Pr|^2
    (2, 0, 2, 0),
    (2, 0, 0, 2),
    (-1, 2, 0, 0),
    (-1, -2, 4, 0),
    (2, -2, 2, 2),
    (-1, -2, 0, 4),
]


class Spline:
    """Cubic splines through values[function, sample], constant past the last sample, times x^power."""

    def __init__(self, samples: Array, values: Array, power: float = 0) -> None:
        self.samples = samples
        self.values = values
        self.power = power
        self._spline = CubicSpline(samples, values, axis=1)

    def __call__(self, x: Array) -> Array:
        return self._spline(np.minimum(x, self.samples[-1])) * x**self.power

    def continued(self, x: Array) -> Array:
        """The same, but going on past the last sample with the slope in log x that it has there."""
        end = self.samples[-1]
        past_the_end = np.multiply.outer(end * self._spline(end, 1), np.log(np.maximum(x / end, 1)))
        return np.asarray(self(x) + past_the_end * x**self.power)

    def constant(self, function: int) -> float | None:
        """The value of a function that is the same everywhere."""
        values = self.values[function]
        return None if self.power or np.ptp(values) else float(values[0])


@dataclass(frozen=True)
class Encoder:
    """One of g0, g1, g2."""

    L: Spline
    M: Spline
    N: Spline

    def __call__(self, u: Array, a: Array, b: Array) -> Array:
        return sum_of_modes(self.L, self.M, self.N, u, a, b)


def sum_of_modes(L: Functions, M: Functions, N: Functions, u: Array, a: Array, b: Array) -> Array:
    """A g at |u|, |v| and |v'|."""
    of_speeds = M(a) * N(b) + N(a) * M(b)
    return np.einsum("m...,m...->...", L(u), of_speeds)


class _Products:
    """Numbers the distinct functions x^power * first(x) * second(x), so that equal ones share a transform."""

    def __init__(self) -> None:
        self._rows: dict[bytes, tuple[Spline, int]] = {}
        self._products: dict[tuple[bytes, bytes, int], int] = {}

    def __len__(self) -> int:
        return len(self._products)

    @property
    def is_unity(self) -> bool:
        """Is 1 the only function?"""
        return list(self._products) == [(_UNITY, _UNITY, 0)]

    def row(self, spline: Spline, mode: int) -> tuple[float, bytes]:
        """One function of a spline, as a factor and the key of what that multiplies. All constants share one key."""
        if constant := spline.constant(mode):
            return constant, _UNITY
        key = np.append(spline.values[mode], spline.power).tobytes()
        self._rows.setdefault(key, (spline, mode))
        return 1.0, key

    def index(self, first: bytes, second: bytes, power: int) -> int:
        return self._products.setdefault((min(first, second), max(first, second), power), len(self._products))

    def __call__(self, x: Array) -> Array:
        tables = {spline: spline(x) for spline in {spline for spline, _ in self._rows.values()}}
        rows = {key: tables[spline][mode] for key, (spline, mode) in self._rows.items()}
        rows[_UNITY] = np.ones(np.shape(x))
        return np.array([rows[first] * rows[second] * x**power for first, second, power in self._products])


@dataclass(frozen=True)
class Separable(Kernel):
    """A kernel of the paper's form, with an encoder for each of g0, g1 and g2. An absent one is zero."""

    encoders: Mapping[str, Encoder]
    states_powers: bool = False  # is the power of each L known to be its law at u = 0, even where that power is 0?

    @property
    def exponent(self) -> float | None:
        """That of the most singular g, as `KernelTerm` has it. Both terms take it, which keeps omega positive."""
        if not self.states_powers:
            return None
        power = min(g.L.power for g in self.encoders.values())
        return 2 * power - 2

    def squares(self, u: Array, a: Array, b: Array) -> tuple[Array, Array, Array]:
        ndim = max(map(np.ndim, (u, a, b)))
        u, a, b = (np.array(x, ndmin=ndim) for x in (u, a, b))
        zero = np.zeros(np.broadcast_shapes(u.shape, a.shape, b.shape))
        g0, g1, g2 = (self.encoders[name](u, a, b) ** 2 if name in self.encoders else zero for name in NAMES)
        return g0, g1, g2

    def exact(self) -> Expansion:
        terms = (
            self._multiply_out("sigma", {"g0": _ONE, "g2": PROJECTED_SQUARE}),
            self._multiply_out("tau", {"g1": _ONE, "g2": _MINUS_ONE}),
        )
        present = [term for term in terms if term.rank]
        # Equal g1 and g2 cancel in tau.
        return Expansion(tuple([term for term in present if term.weights.any()] or present))

    def _multiply_out(self, name: Literal["sigma", "tau"], factors: Mapping[str, Polynomial]) -> KernelTerm:
        """The sum of g^2 times its polynomial."""
        profiles = _Products()
        radial = _Products()
        entries: defaultdict[tuple[int, int, int], float] = defaultdict(float)
        for g, polynomial in ((self.encoders[n], factors[n]) for n in factors if n in self.encoders):
            pieces = [
                _piece(profiles.row(g.L, mode), radial.row(left, mode), radial.row(right, mode))
                for mode in range(len(g.L.values))
                for left, right in ((g.M, g.N), (g.N, g.M))
            ]
            for first, second, (factor, *powers) in itertools.product(pieces, pieces, polynomial):
                p = radial.index(first.of_v, second.of_v, powers[1])
                q = radial.index(first.of_partner, second.of_partner, powers[2])
                k = profiles.index(first.of_u, second.of_u, powers[0])
                entries[p, q, k] += factor * first.factor * second.factor
        weights = np.zeros((len(radial), len(radial), len(profiles)))
        for index, value in entries.items():
            weights[index] = value
        is_landau_like = name == "sigma" and radial.is_unity
        term = KernelTerm(name, weights, profiles, None if is_landau_like else radial, self.exponent)
        return _with_fewest_profiles(term)


class _Piece(NamedTuple):
    """A factor times three functions, by their keys: of |u|, of |v| and of |v'|."""

    factor: float
    of_u: bytes
    of_v: bytes
    of_partner: bytes


def _piece(*rows: tuple[float, bytes]) -> _Piece:
    factors, keys = zip(*rows, strict=True)
    return _Piece(math.prod(factors), *keys)


def _with_fewest_profiles(term: KernelTerm) -> KernelTerm:
    """Profiles that always occur in the same combination need only one set of spectra."""
    if not term.weights.any():
        return term
    rows = term.weights.reshape(term.rank**2, -1)
    needed = np.linalg.matrix_rank(rows)
    if needed == rows.shape[1]:
        return term
    basis = rows[scipy.linalg.qr(rows.T, mode="r", pivoting=True)[1][:needed]]
    weights = np.linalg.lstsq(basis.T, rows.T)[0].T.reshape(term.rank, term.rank, needed)
    return replace(term, weights=weights, profiles=partial(_mix, basis, term.profiles))


def _mix(matrix: Array, functions: Functions, x: Array) -> Array:
    return np.tensordot(matrix, functions(x), 1)
