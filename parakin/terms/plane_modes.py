"""Functions of the rotation of a velocity plane about a centre, on a Cartesian grid.

A plane of f is expanded in products of two Hermite functions, times a Gaussian *envelope*. Those of one total degree
form a *shell*, which a rotation takes into itself. Within a shell it is diagonal in the *harmonics* exp(i m phi). So
the rate of turning, a turn by any angle and an implicit step are all the same few products of matrices, and none has an
error in time.

The grid holds the shells up to some degree, which fill a disc. What they leave of f is the *remainder*. It has no
particles, momentum or energy in any plane, so whatever is done to it changes none of those. Its *symmetric*
part is that which the lattice's own turns keep: quarter turns on a square lattice, and half turns on any other.

A box of N points across the field holds about 0.8 N shells. At a radius r in a disc of radius R, they hold detail up to
sqrt(1 - r^2 / R^2) of the grid's finest. So a cold beam across the field needs more points than one along it.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from parakin.parallel.domain import Domain
from parakin.parallel.transfer import from_whole_planes, whole_planes
from parakin.plasma.box import Axis, Box
from parakin.support.arrays import Array
from parakin.support.errors import RunError

Velocity = tuple[float, float, float]
ORIGIN = (0.0, 0.0, 0.0)
FEWEST_SHELLS = 3  # the energy lies in the third
_WITHIN = 1 - 1e-9  # of a radius, so that round-off does not decide on a node that lies on the rim
# The envelope's e-foldings. With fewer, a sharp core rings out to the rim, and carries a false heat flux there. With
# more, whatever lies at the rim would ring in the core.
_FALL_AT_THE_RIM = 4.5
_DENSER = 4  # than the grid, are the nodes of the exact sums
_TAIL = 9.0  # in widths beyond the rim, where all functions have fallen to round-off
_POWERS = 3  # the sums of 1, v and v^2 along an axis are exact


def axes_across(axis: int) -> tuple[int, int]:
    """The two other axes, in the order that is right-handed about this one."""
    return (axis + 1) % 3, (axis + 2) % 3


class Disc(NamedTuple):
    """The largest one across an axis that a box holds, around the node that is nearest to a centre."""

    axis: int
    centre: Velocity  # its component along the axis does not count
    radius: float  # out to the edges of the last cells; not positive if the box does not hold the centre
    spacing: float  # the coarser of the two

    @classmethod
    def of(cls, box: Box, axis: int, centre: Velocity = ORIGIN) -> "Disc":
        radius = math.inf
        for k in axes_across(axis):
            offsets = _from_the_nearest_node(box.axes[k], centre[k])
            radius = min(radius, float(min(-offsets[0], offsets[-1]) + box.axes[k].spacing / 2))
        return cls(axis, centre, radius, max(box.axes[k].spacing for k in axes_across(axis)))

    def holds(self, domain: Domain) -> Array:
        """Which nodes of a rank's block lie within it, shaped to broadcast against f."""
        first, second = (domain.velocities()[k] - self.centre[k] for k in axes_across(self.axis))
        return np.asarray(np.hypot(first, second) < _WITHIN * self.radius)

    def envelope(self, velocities: Array) -> Array:
        """The factor along one axis, from the centre. Its product over both axes does not turn."""
        return np.exp(-_FALL_AT_THE_RIM * (velocities / self.radius) ** 2)

    @property
    def width(self) -> float:
        """That of the Hermite functions which come to the rim just as they come to the grid's shortest wave."""
        return math.sqrt(self.radius * self.spacing / math.pi)

    @property
    def shells(self) -> int:
        """A function of degree n oscillates out to sqrt(2 n + 1) widths."""
        return math.floor((math.pi * self.radius / self.spacing + 1) / 2)


class PlaneModes:
    """The modes of the planes across one axis of a box."""

    def __init__(self, box: Box, axis: int, centre: Velocity = ORIGIN) -> None:
        self.axis = axis
        self.disc = disc = Disc.of(box, axis, centre)
        shells = disc.shells
        if shells < FEWEST_SHELLS:
            raise RunError("a box does not hold the centre of the gyration; start a new run with a wider one")
        exact_sums = _exact_sums(disc)
        lines = [_Line.of(box.axes[k], centre[k], disc, exact_sums) for k in axes_across(axis)]
        self._analysis = [np.vstack([line.analysis, line.powers]) for line in lines]
        self._functions = [line.functions for line in lines]
        self._square = (slice(None), *(line.within for line in lines))  # of some planes: the nodes around the disc
        first, second = (box.axes[k].spacing for k in axes_across(axis))
        self.lattice_turns = 4 if first == second else 2

        # The modes are stored as [shell, degree along the first axis], with zeros beyond the shell's own degree.
        self._shell, self._first_degree = np.tril_indices(shells)
        self._second_degree = self._shell - self._first_degree
        first_sums = exact_sums[:, None, self._first_degree]
        self._invariants = _invariants_of(first_sums * exact_sums[:, self._second_degree])
        # The lowest modes take up the invariants that the expansion misses. They are those of the first three
        # shells, less the two that turn twice in a turn.
        lowest = np.zeros((len(self._shell), 4))
        lowest[[0, 1, 2, 3, 5], [0, 1, 2, 3, 3]] = 1
        self._make_up = lowest @ np.linalg.inv(self._invariants @ lowest)
        self._harmonics, self._eigenvectors = _harmonics_of_shells(shells)

    @staticmethod
    @lru_cache(maxsize=16)
    def of(box: Box, axis: int, centre: Velocity = ORIGIN) -> "PlaneModes":
        return PlaneModes(box, axis, centre)

    def operator(self, on_harmonics: Callable[[Array], Array], on_symmetric: float, on_rest: float) -> "PlaneOperator":
        """The one that multiplies exp(i m phi) by on_harmonics(m), which must be conjugate at -m.

        The other two factors are those on the symmetric part of the remainder, and on the rest of it.
        """
        factors = on_harmonics(self._harmonics) - on_symmetric
        vectors = self._eigenvectors
        on_shells = (vectors * factors[:, None, :]) @ vectors.conj().swapaxes(1, 2)
        return PlaneOperator(self, np.ascontiguousarray(on_shells.real), on_symmetric, on_rest - on_symmetric)

    def asymmetric_part(self, planes: Array) -> Array:
        """The planes less their mean over the lattice's turns. It is zero on nodes that those take out of the box."""
        square = planes[self._square]
        mean = (square + square[:, ::-1, ::-1]) / 2
        if self.lattice_turns == 4:
            mean = (mean + np.rot90(mean, axes=(1, 2))) / 2
        part = np.zeros_like(planes)
        part[self._square] = square - mean
        return part

    def expand(self, planes: Array) -> Array:
        """From f[plane, first axis, second axis], its modes as [shell, degree along the first axis, plane]."""
        shells = self.disc.shells
        along_first, along_second = self._analysis
        products = np.moveaxis(along_first @ planes @ along_second.T, 0, -1)
        amounts = products[self._first_degree, self._second_degree]
        missed = _invariants_of(products[shells:, shells:]) - self._invariants @ amounts
        modes = np.zeros((shells, shells, len(planes)))
        modes[self._shell, self._first_degree] = amounts + self._make_up @ missed
        return modes

    def sum_up(self, modes: Array) -> Array:
        """The planes that have these modes, and no remainder."""
        along_first, along_second = self._functions
        by_degrees = np.zeros(modes.shape[::-1])
        by_degrees[:, self._first_degree, self._second_degree] = modes[self._shell, self._first_degree].T
        return np.asarray(along_first @ by_degrees @ along_second.T)


class PlaneOperator(NamedTuple):
    """A function of the rotation, as the sum of three parts."""

    modes: PlaneModes
    on_shells: Array  # a matrix for each
    on_all: float
    on_asymmetric_remainder: float

    def __call__(self, domain: Domain, f: Array) -> Array:
        """Its product with this rank's block of f, as a new array. It is collective over the cell."""
        axis = self.modes.axis
        order = (axis, *axes_across(axis))
        planes = self.on_planes(np.ascontiguousarray(whole_planes(f, axis, domain).transpose(order)))
        return np.ascontiguousarray(from_whole_planes(planes.transpose(np.argsort(order)), axis, domain))

    def on_planes(self, planes: Array) -> Array:
        modes = self.modes
        amounts = modes.expand(planes)
        # About v = 0 the modes have the lattice's symmetry, so they need not be taken out first.
        product = modes.asymmetric_part(planes - modes.sum_up(amounts) if any(modes.disc.centre) else planes)
        product *= self.on_asymmetric_remainder
        product += modes.sum_up(self.on_shells @ amounts - modes.expand(product))
        product += self.on_all * planes
        return product


class _Line(NamedTuple):
    """The functions on the nodes of one axis. They are zero beyond the disc, so that they stay even or odd."""

    functions: Array  # [node, degree]
    analysis: Array  # [degree, node], which fits them by least squares
    powers: Array  # [power, node], the weights of the integrals of 1, x and x^2
    within: slice  # the nodes across the disc

    @classmethod
    def of(cls, axis: Axis, centre: float, disc: Disc, exact_sums: Array) -> "_Line":
        x = (axis.nodes - centre) / disc.width
        powers = axis.spacing / disc.width * np.vander(x, _POWERS, increasing=True).T
        is_within = abs(_from_the_nearest_node(axis, centre)) < _WITHIN * disc.radius
        envelope = disc.envelope(axis.nodes - centre) * is_within
        functions = _hermite_functions(x, disc.shells) * is_within[:, None]
        # The least change that makes these sums exact. A rotation then turns the momentum and keeps the energy.
        functions += np.linalg.pinv(powers * envelope) @ (exact_sums - (powers * envelope) @ functions)
        analysis = np.linalg.pinv(functions) * np.divide(1, envelope, out=np.zeros_like(x), where=is_within)
        within = np.flatnonzero(is_within)
        return cls(envelope[:, None] * functions, analysis, powers, slice(within[0], within[-1] + 1))


def _from_the_nearest_node(axis: Axis, centre: float) -> Array:
    return axis.nodes - axis.spacing * round(centre / axis.spacing)


def _hermite_functions(x: Array, count: int) -> Array:
    """The orthonormal ones, as [point, degree]."""
    functions = np.zeros((count, len(x)))
    functions[0] = np.exp(-(x**2) / 2) / math.pi**0.25
    functions[1] = math.sqrt(2) * x * functions[0]
    for n in range(2, count):
        functions[n] = math.sqrt(2 / n) * x * functions[n - 1] - math.sqrt(1 - 1 / n) * functions[n - 2]
    return functions.T


def _exact_sums(disc: Disc) -> Array:
    """The integrals of 1, x and x^2 times the envelope and each Hermite function, as [power, degree].

    For functions this smooth, a sum over evenly spaced nodes is exact.
    """
    spacing = disc.spacing / disc.width / _DENSER
    last = math.ceil((disc.radius / disc.width + _TAIL) / spacing)
    x = spacing * np.arange(-last, last + 1)
    weights = spacing * disc.envelope(disc.width * x) * np.vander(x, _POWERS, increasing=True).T
    return np.asarray(weights @ _hermite_functions(x, disc.shells))


def _invariants_of(sums: Array) -> Array:
    """From the sums of x^j y^k as [j, k, ...], those of 1, x, y and x^2 + y^2."""
    return np.array([sums[0, 0], sums[1, 0], sums[0, 1], sums[2, 0] + sums[0, 2]])


def _harmonics_of_shells(shells: int) -> tuple[Array, Array]:
    """Each m as [shell, harmonic], and the modes of each as [shell, degree along the first axis, harmonic]."""
    harmonics = np.zeros((shells, shells))
    eigenvectors = np.zeros((shells, shells, shells), complex)
    for shell in range(shells):
        # d/dphi = x d/dy - y d/dx moves one degree from the second axis to the first, or back.
        degrees = np.arange(shell)
        to_the_first = np.diag(np.sqrt((degrees + 1) * (shell - degrees)), k=-1)
        values, vectors = np.linalg.eigh(-1j * (to_the_first - to_the_first.T))
        harmonics[shell, : shell + 1] = np.rint(values)
        eigenvectors[shell, : shell + 1, : shell + 1] = vectors
    return harmonics, eigenvectors
