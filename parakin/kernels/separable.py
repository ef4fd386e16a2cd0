"""The separable family: each g is the sum over modes of L(|u|) (M(|v|) N(|v'|) + N(|v|) M(|v'|))."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import scipy.linalg
from scipy.interpolate import CubicSpline

from parakin.kernels.base import Expansion, Kernel, KernelTerm
from parakin.support.arrays import Array

NAMES = ("g0", "g1", "g2")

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

    def __init__(self, samples: Array, values: Array, power: int = 0) -> None:
        self.samples = samples
        self.values = values
        self._power = power
        self._spline = CubicSpline(samples, values, axis=1)

    def __call__(self, x: Array) -> Array:
        return self._spline(np.minimum(x, self.samples[-1])) * x**self._power


@dataclass(frozen=True)
class Encoder:
    """One of g0, g1, g2."""

    L: Spline
    M: Spline
    N: Spline

    def __call__(self, u: Array, a: Array, b: Array) -> Array:
        of_speeds = self.M(a) * self.N(b) + self.N(a) * self.M(b)
        return np.einsum("m...,m...->...", self.L(u), of_speeds)


class _Products:
    """Numbers the distinct functions x^power * first(x) * second(x), so that equal ones share a transform."""

    def __init__(self) -> None:
        self._rows: dict[bytes, tuple[Spline, int]] = {}
        self._products: dict[tuple[bytes, bytes, int], int] = {}

    def __len__(self) -> int:
        return len(self._products)

    def row(self, spline: Spline, mode: int) -> bytes:
        key = spline.values[mode].tobytes()
        self._rows.setdefault(key, (spline, mode))
        return key

    def index(self, first: bytes, second: bytes, power: int) -> int:
        return self._products.setdefault((min(first, second), max(first, second), power), len(self._products))

    def __call__(self, x: Array) -> Array:
        tables = {spline: spline(x) for spline in {spline for spline, _ in self._rows.values()}}
        rows = {key: tables[spline][mode] for key, (spline, mode) in self._rows.items()}
        return np.array([rows[first] * rows[second] * x**power for first, second, power in self._products])


@dataclass(frozen=True)
class Separable(Kernel):
    """A kernel of the paper's form, with an encoder for each of g0, g1 and g2. An absent one is zero."""

    encoders: Mapping[str, Encoder]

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
        return Expansion(tuple(term for term in terms if term.rank))

    def _multiply_out(self, name: Literal["sigma", "tau"], factors: Mapping[str, Polynomial]) -> KernelTerm:
        """The sum of g^2 times its polynomial."""
        profiles = _Products()
        radial = _Products()
        entries: defaultdict[tuple[int, int, int], float] = defaultdict(float)
        for g, polynomial in ((self.encoders[n], factors[n]) for n in factors if n in self.encoders):
            pieces = [
                (profiles.row(g.L, mode), radial.row(left, mode), radial.row(right, mode))
                for mode in range(len(g.L.values))
                for left, right in ((g.M, g.N), (g.N, g.M))
            ]
            for (l1, m1, n1), (l2, m2, n2), (factor, *powers) in itertools.product(pieces, pieces, polynomial):
                p = radial.index(m1, m2, powers[1])
                q = radial.index(n1, n2, powers[2])
                entries[p, q, profiles.index(l1, l2, powers[0])] += factor
        weights = np.zeros((len(radial), len(radial), len(profiles)))
        for index, value in entries.items():
            weights[index] = value
        return _with_fewest_profiles(KernelTerm(name, weights, profiles, radial))


def _with_fewest_profiles(term: KernelTerm) -> KernelTerm:
    """Profiles that always occur in the same combination need only one set of spectra."""
    if not term.rank:
        return term
    rows = term.weights.reshape(term.rank**2, -1)
    needed = np.linalg.matrix_rank(rows)
    if needed == rows.shape[1]:
        return term
    basis = rows[scipy.linalg.qr(rows.T, mode="r", pivoting=True)[1][:needed]]
    weights = np.linalg.lstsq(basis.T, rows.T)[0].T.reshape(term.rank, term.rank, needed)
    return replace(term, weights=weights, profiles=partial(_mix, basis, term.profiles))


def _mix(matrix: Array, functions: Callable[[Array], Array], x: Array) -> Array:
    return np.tensordot(matrix, functions(x), 1)
