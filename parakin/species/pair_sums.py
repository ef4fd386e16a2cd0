"""The integral of f(v) g(v') K(|v - v'|) over both velocities, for two distributions in any two boxes.

Along each axis, K is a series of cosines of x - x', and cos k(x - x') = cos kx cos kx' + sin kx sin kx'. So the
integral is a sum over the products of two spectra, and each spectrum takes one matrix for each axis of its own box.

The series ends at the shortest wave of the coarser box. Its error is then the product of what is left there of the
spectra of f, of g and of K, so it is small if any one of the three is resolved.

For the fusion rates of Maxwellians on 32 points, the sum holds down to about 0.1 keV for D-T and D-D, and to 0.5 keV
for D-3He. The estimate of its error does not cover the error of the tails of f itself.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from parakin.parallel.domain import Domain
from parakin.parallel.layout import block
from parakin.parallel.transfer import times_along, transfer
from parakin.plasma.box import Axis
from parakin.support.arrays import Array

Radial = Callable[[Array], Array]  # a function of the relative speed

_MOST_WAVES = 48  # along an axis, which bounds the cost on fine grids
_MARGIN = 3  # in spacings of the series. K is mirrored this far beyond the farthest pair, since that makes a kink.


class _Series:
    """The waves along one axis. Its terms are the cosines, and then the sines but for that of no wavenumber."""

    def __init__(self, first: Axis, second: Axis) -> None:
        self.farthest = max(first.nodes[-1] - second.nodes[0], second.nodes[-1] - first.nodes[0])
        self._spacing = max(first.spacing, second.spacing, self.farthest / (_MOST_WAVES - _MARGIN))
        self._waves = round(self.farthest / self._spacing) + _MARGIN
        self._wavenumbers = np.linspace(0, math.pi / self._spacing, self._waves + 1)
        self.is_shortest = np.isin(np.arange(2 * self._waves + 1), [self._waves, 2 * self._waves])

    def terms_on(self, axis: Axis) -> Array:
        """The matrix [term, node] that integrates a distribution times each term."""
        phases = np.outer(self._wavenumbers, axis.nodes)
        return axis.spacing * np.concatenate([np.cos(phases), np.sin(phases[1:])])

    def analysis(self, widest_spacing: float, terms: range) -> tuple[Array, Array]:
        """The distances at which to sample an even function, and the matrix [term, sample] for some coefficients."""
        intervals = self._waves * math.ceil(self._spacing / widest_spacing)
        distances = np.linspace(0, self._waves * self._spacing, intervals + 1)
        matrix = 2 / intervals * np.cos(np.outer(self._wavenumbers, distances))
        matrix[[0, -1]] /= 2  # the trapezoidal rule, over the waves and over the samples
        matrix[:, [0, -1]] /= 2
        return distances, np.concatenate([matrix, matrix[1:]])[terms]


class Spectrum(NamedTuple):
    """That of a kernel."""

    coefficients: Array  # this rank's block
    size: float  # the sum of the sizes of all of them


class Integral(NamedTuple):
    value: float
    error: float  # an estimate, from the shortest waves and from round-off


class PairSum:
    """For two boxes that are cut over the same ranks. Each rank holds only its block of any spectrum.

    Its methods are collective.
    """

    def __init__(self, first: Domain, second: Domain) -> None:
        self._first = first
        self._second = second
        self._series = [_Series(*axes) for axes in zip(first.box.axes, second.box.axes, strict=True)]
        self._matrices = [self._terms_on(first), self._terms_on(second)]
        x, y, z = (len(series.is_shortest) for series in self._series)
        along_x, along_y = first.along
        self._own_terms = [block(x, along_x.size, along_x.rank), block(y, along_y.size, along_y.rank), range(z)]

    @property
    def highest_speed(self) -> float:
        """Of any node relative to one of the other box."""
        return math.hypot(*(series.farthest for series in self._series))

    def spectrum(self, kernel: Radial, resolving_speed: float) -> Spectrum:
        """From samples of the kernel that are at most `resolving_speed` apart."""
        (x, along_x), (y, along_y), (z, along_z) = (
            series.analysis(resolving_speed, own) for series, own in zip(self._series, self._own_terms, strict=True)
        )
        across = np.hypot(y[:, None], z)
        planes = np.array([along_y @ kernel(np.hypot(distance, across)) @ along_z.T for distance in x])
        coefficients = times_along(along_x, planes, axis=0)
        return Spectrum(coefficients, float(self._first.sum([abs(coefficients).sum()])[0]))

    def integrals(self, f: Array, g: Array, kernels: Sequence[Spectrum]) -> list[Integral]:
        """One for each kernel, from this rank's blocks of f and g."""
        product = transfer(f[None], self._matrices[0], self._first)[0]
        product *= product if g is f else transfer(g[None], self._matrices[1], self._second)[0]
        densities = self._first.sum([f.sum() * self._first.cell_volume, g.sum() * self._second.cell_volume])
        round_off = np.finfo(float).eps * abs(densities.prod())
        sums = self._first.sum(np.array([self._sums(product, kernel.coefficients) for kernel in kernels]))
        return [
            Integral(total, abs(of_shortest) + round_off * kernel.size)
            for (total, of_shortest), kernel in zip(sums.tolist(), kernels, strict=True)
        ]

    def _sums(self, product: Array, coefficients: Array) -> tuple[float, float]:
        """Over all of this rank's terms, and over those with the shortest wave of some axis."""
        of_shortest = 0.0
        for axis, (series, own) in enumerate(zip(self._series, self._own_terms, strict=True)):
            planes = (slice(None),) * axis + (series.is_shortest[own],)
            of_shortest += (product[planes] * coefficients[planes]).sum()
        return np.einsum("ijk,ijk->", product, coefficients), of_shortest

    def _terms_on(self, domain: Domain) -> tuple[Array, Array, Array]:
        x, y, z = (series.terms_on(axis) for series, axis in zip(self._series, domain.box.axes, strict=True))
        return x, y, z
