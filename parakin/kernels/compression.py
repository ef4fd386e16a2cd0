"""Low-rank expansions of sigma and tau, which need far fewer transforms than the exact ones.

A Tucker decomposition of |u|^2 sigma and of tau gives the radial functions and the profiles. Most of its cube
(|u|, |v|, |v'|) is reached by no pair of velocities, so the weights are then fitted again on real pairs only.
Nothing here depends on a grid: a convergence study keeps one kernel as it refines.
"""

import itertools
import math
from functools import cache
from typing import Literal

import numpy as np
import scipy.linalg

from parakin.kernels.base import Expansion, Kernel, KernelTerm, projected_square
from parakin.kernels.separable import Spline
from parakin.support.arrays import Array
from parakin.support.errors import log

# An exact expansion this small is cheap already, and keeps the kernel exactly positive semi-definite.
_NEVER_COMPRESSED_RANK = 6
_MAX_RANK = 20  # the most radial functions and profiles that the search tries for a term
_MAX_PROFILES = 20
_SPARE_PROFILES = 6  # the search gives a term this many more profiles than radial functions, and trims them later
# More weights need more pairs to fit them on: (highest rank, nodes in |u|, speed and angle).
_QUADRATURES = ((10, (64, 24, 10)), (_MAX_RANK, (96, 44, 20)))
# The operator differentiates omega, so its relative error can exceed omega's.
_MARGIN = 0.7
# The samples of the radial functions and of the profiles, in thermal speeds.
_SPEED_NODES = 2 * np.sinh(np.linspace(0, 3.7, 128))
_U_NODES = np.sinh(np.linspace(0, 5.1, 128))
_ROWS_IN_CACHE = 1024  # a tall matrix is factored in blocks of this many

Sizes = dict[Literal["sigma", "tau"], tuple[int, int]]  # radial functions and profiles of each term


def _occupancy(speed: Array) -> Array:
    """A Maxwellian with heavy tails: the tails hold no mass, but they set the stable step."""
    return (1 + speed**2 / 16) ** -8


class _Pairs:
    """A quadrature over pairs of velocities, as [|u|, pair]; `weight` is the square root of the measure."""

    def __init__(self, thermal: float, distances: int, speeds: int, angles: int) -> None:
        def stretched(count: int, top: float) -> tuple[Array, Array]:
            """Gauss's nodes and weights from 0 to `top`, with the nodes closer at low speeds."""
            x, weight = np.polynomial.legendre.leggauss(count)
            x = (x + 1) / 2 * math.asinh(top / 2)
            return 2 * np.sinh(x), weight * np.cosh(x)

        u, du = stretched(distances, 24)
        b, db = stretched(speeds, 9)
        cosines, dcosine = np.polynomial.legendre.leggauss(angles)
        u, b, cosine = np.meshgrid(u, b, cosines, indexing="ij")
        a = np.sqrt(u**2 + b**2 + 2 * u * b * cosine)
        # The kernel is symmetric, so let v' be mostly the slower one: that is where its nodes are dense.
        share = _occupancy(b) / (_occupancy(a) + _occupancy(b))
        measure = np.einsum("i,j,k->ijk", du, db, dcosine) * (u * b) ** 2 * _occupancy(a) * _occupancy(b) * share
        self.u, self.a, self.b = (thermal * x.reshape(distances, -1) for x in (u, a, b))
        self.weight = np.sqrt(measure).reshape(distances, -1)
        self.thermal = thermal
        self.pr2 = projected_square(self.u, self.a, self.b)

    def values(self, term: KernelTerm) -> Array:
        """The term at each pair."""
        assert term.radial
        tensors = np.einsum("pqk,ki->ipq", term.weights, term.profiles(self.u[:, 0]))
        left, right = (np.moveaxis(term.radial(x), 0, 2) for x in (self.a, self.b))
        return ((left @ tensors) * right).sum(axis=2)

    def eigenvalues(self, sigma: Array, tau: Array) -> Array:
        """The eigenvalues of omega, along Pr and along s, times the weight."""
        return self.weight * np.array([sigma, sigma + tau * self.pr2])


def _cube(thermal: float) -> tuple[Array, ...]:
    """The samples of |u|, |v| and |v'|, each along an axis of its own."""
    return np.ix_(thermal * np.maximum(_U_NODES, 1e-7), thermal * _SPEED_NODES, thermal * _SPEED_NODES)


def _true_terms(kernel: Kernel, *where: Array) -> dict[str, Array]:
    return dict(zip(("sigma", "tau"), kernel.sigma_and_tau(*where), strict=True))


class _Tucker:
    """Approximations of sigma or tau, of any rank."""

    def __init__(self, name: Literal["sigma", "tau"], pairs: _Pairs, on_cube: Array, on_pairs: Array) -> None:
        """The arrays hold the term's true values, at the nodes of `_cube` and at the pairs."""
        self._name = name
        self._pairs = pairs
        self._power = 2 if name == "sigma" else 0  # of |u|, which takes the singularity out of the term
        thermal = pairs.thermal
        self._u = thermal * _U_NODES
        self._speed = thermal * _SPEED_NODES
        u, _, _ = _cube(thermal)
        cube = u**self._power * on_cube
        # The decomposition is weighted by how often each |u| and each speed occurs.
        on_speed = (0.3 + _SPEED_NODES) * np.sqrt(_occupancy(_SPEED_NODES) * np.gradient(_SPEED_NODES))
        on_u = np.sqrt(_occupancy(_U_NODES / 1.5) * np.gradient(_U_NODES))
        cube *= on_u[:, None, None] * on_speed[:, None] * on_speed
        radial = _leading_vectors(cube.reshape(-1, len(on_speed)), _MAX_RANK)
        core = radial @ cube @ radial.T
        profiles = _leading_vectors(core.reshape(len(on_u), -1).T, _MAX_PROFILES)
        self._core = np.einsum("ki,ipq->pqk", profiles, core)
        self._radial = radial / on_speed
        self._profiles = profiles / on_u
        self._weight = pairs.weight * (1 if name == "sigma" else pairs.pr2)
        self._target = on_pairs

    def term(self, rank: int, profiles: int) -> KernelTerm:
        """The term with this many radial functions and profiles, with its weights fitted again on the pairs."""
        radial = Spline(self._speed, self._radial[:rank])
        along = Spline(self._u, self._profiles[:profiles], -self._power)
        first = KernelTerm(self._name, self._core[:rank, :rank, :profiles], along, radial)

        # The normal equations of the least-squares change in the weights with p <= q.
        p, q = np.triu_indices(rank)
        left, right = (np.moveaxis(radial(x), 0, 2) for x in (self._pairs.a, self._pairs.b))
        design = self._weight[..., None] * (left[..., p] * right[..., q] + left[..., q] * right[..., p])
        residual = self._weight * (self._target - self._pairs.values(first))
        along_u = first.profiles(self._pairs.u[:, 0])
        gram = np.tensordot(design.transpose(0, 2, 1) @ design, along_u[:, None] * along_u, (0, 2))
        gram = gram.transpose(0, 2, 1, 3).reshape(len(p) * profiles, -1)
        # The ridge holds the combinations that vanish on real pairs at their Tucker values.
        gram[np.diag_indices_from(gram)] = gram.diagonal() * (1 + 1e-9) + 1e-300
        moment = np.einsum("inj,in->ji", design, residual) @ along_u.T
        change = np.zeros_like(first.weights)
        change[p, q] = scipy.linalg.cho_solve(scipy.linalg.cho_factor(gram), moment.ravel()).reshape(len(p), -1)
        weights = first.weights + 2 * change
        return KernelTerm(self._name, (weights + weights.transpose(1, 0, 2)) / 2, first.profiles, radial)


def _leading_vectors(rows: Array, count: int) -> Array:
    """The first right singular vectors of a tall matrix."""
    blocks = np.array_split(rows, math.ceil(len(rows) / _ROWS_IN_CACHE))
    triangles = np.concatenate([np.linalg.qr(block, mode="r") for block in blocks])
    return np.linalg.svd(triangles, full_matrices=False)[2][:count]


def is_exact(kernel: Kernel, tolerance: float) -> bool:
    """Is the expansion the exact one, at any temperature? Compression would lose a power law at u = 0."""
    if tolerance == 0:
        return True
    exact = kernel.exact()
    return exact.rank <= _NEVER_COMPRESSED_RANK or any(term.exponent is not None for term in exact.terms)


def expand(kernel: Kernel, tolerance: float, temperature: float) -> Expansion:
    """The cheapest expansion found whose error, over pairs at about this temperature, is within the tolerance."""
    exact = kernel.exact()
    if is_exact(kernel, tolerance):
        return exact
    names = [term.name for term in exact.terms]
    thermal = math.sqrt(temperature)
    for max_rank, nodes in _QUADRATURES:
        compressed = _compress(kernel, names, _MARGIN * tolerance, max_rank, _Pairs(thermal, *nodes))
        if compressed:
            return compressed if compressed.rank < exact.rank else exact
    log.warning(f"no compression reaches kernel.tolerance = {tolerance:g}; using the exact kernel, which is slower")
    return exact


def _compress(
    kernel: Kernel, names: list[Literal["sigma", "tau"]], target: float, max_rank: int, fitting: _Pairs
) -> Expansion | None:
    """Raise the ranks until the error is below `target`, then trim them. Returns None if `max_rank` is too low."""
    # The error is judged on other pairs than the fit has seen.
    checking = _Pairs(fitting.thermal, 49, 21, 9)
    truth = _true_terms(kernel, checking.u, checking.a, checking.b)
    scale = np.linalg.norm(checking.eigenvalues(**truth)) or 1.0
    on_cube = _true_terms(kernel, *_cube(fitting.thermal))
    on_pairs = _true_terms(kernel, fitting.u, fitting.a, fitting.b)
    tuckers = {name: _Tucker(name, fitting, on_cube.pop(name), on_pairs[name]) for name in names}

    @cache
    def candidate(name: Literal["sigma", "tau"], size: tuple[int, int]) -> tuple[KernelTerm, Array]:
        term = tuckers[name].term(*size)
        return term, checking.values(term)

    def eigenvalues(sizes: Sizes) -> Array:
        return checking.eigenvalues(**truth | {name: candidate(name, size)[1] for name, size in sizes.items()}) / scale

    def error(sizes: Sizes) -> float:
        return float(np.linalg.norm(eigenvalues(sizes) - eigenvalues({})))

    sizes: Sizes = dict.fromkeys(names, (1, 1 + _SPARE_PROFILES))
    while error(sizes) > target:
        worst = max(names, key=lambda name: error({name: sizes[name]}))
        rank = sizes[worst][0] + 1
        if rank > max_rank:
            return None
        sizes[worst] = rank, min(rank + _SPARE_PROFILES, _MAX_PROFILES)
    # Spend what is left of the tolerance: on fewer transforms first, then on fewer stored spectra.
    for (fewer_functions, fewer_profiles), name in itertools.product(((1, 0), (0, 1)), names):
        while True:
            rank, profiles = sizes[name]
            smaller = (rank - fewer_functions, profiles - fewer_profiles)
            if min(smaller) == 0 or error(sizes | {name: smaller}) > target:
                break
            sizes[name] = smaller
    terms = tuple(candidate(name, size)[0] for name, size in sizes.items())
    return Expansion(terms, error(sizes), float(np.linalg.norm(np.minimum(eigenvalues(sizes), 0))))
