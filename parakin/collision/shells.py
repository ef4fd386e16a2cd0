"""A rough inverse of 1 - step * collisions, for one species. It preconditions the implicit steps.

Fine ripples of f decay at about the rate of a single node, so a division by that rate serves them (Jacobi's method).
The slow modes are smooth, and vary little with direction. They lie near a small *coarse space*: a weight, such as the
Maxwellian, times a spline of the speed, times a spherical harmonic of degree 0, 1 or 2. There the equation is solved by
Galerkin's method, with A replaced by its means over *shells* of one speed. The inverse is the sum of the two parts.

Velocities are in thermal units, from the mean. *Moments* are the sums of 1, c and |c|^2 / 2.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from parakin.collision.invariants import in_thermal_units, invariants
from parakin.collision.sublattices import match_sublattices
from parakin.parallel.domain import Domain
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat, inlined_flat

_SHELLS_PER_NODE = 4
_NODES_BETWEEN_KNOTS = 3  # the stencils damp finer splines more than the means over shells can know
_MOST_PIECES = 40  # of a spline
# Of the splines, in thermal speeds. Further out the weight falls so fast that they would amplify errors in the tails.
_REACH = 4.0
_LAST_SHELL = 8.0
_SMOOTH_SHARE = 0.4  # of a node's rate of decay: about that of the harmonics which gyration turns in the tails
_RIDGE = 1e-12  # there are splines that no node tells apart, near the centre and in the corners
_HARMONICS = 9
_OF_DEGREE = (slice(0, 1), slice(1, 4), slice(4, 9))
_MEAN_SQUARES = (1, 1 / 3, 1 / 15)  # of the harmonics of each degree, on the unit sphere
_MOMENTS = 5
# The harmonics of degree 2 are c . Q c, for these Q.
_QUADRATIC_FORMS = 0.5 * np.array(
    [
        [[0, 1, 0], [1, 0, 0], [0, 0, 0]],
        [[0, 0, 1], [0, 0, 0], [1, 0, 0]],
        [[0, 0, 0], [0, 0, 1], [0, 1, 0]],
        np.diag([1, -1, 0]),
        np.diag([-1, -1, 2]) / math.sqrt(3),
    ]
)


class Profiles(NamedTuple):
    """What the inverse rests on, as arrays like f."""

    weight: Array  # of the coarse space; f itself, or something like it that is never negative
    node_rates: Array  # at which each node would decay by itself
    along: Array  # the weight times the diffusion along c
    across: Array  # and times that in each direction across it


class _Geometry(NamedTuple):
    x: Array  # c on this rank's nodes
    y: Array
    z: Array
    places: Array  # of each node among the shells: a shell's number, and the share of the way to the next in |c|^2


class ShellInverse:
    """It takes over the arrays of the `Profiles`, and overwrites them. Each method is collective over the cell."""

    def __init__(
        self,
        domain: Domain,
        mean: Array,
        speed: float,
        profiles: Profiles,
        step: float,
        has_sublattices: bool,
        turning: Array | None = None,
    ) -> None:
        """Collisions with sublattices never damp a checkerboard, so the inverse must not make one.

        In a magnetic field, `turning` is the step times the matrix from a velocity to its rate. The caller then
        applies the inverse of 1 - step / `tail_diagonal` * gyration to each residual first. That serves the tails,
        where collisions are weakest, and the coarse space makes up the difference for its own harmonics.
        """
        self._domain = domain
        self._has_sublattices = has_sublattices
        self._mean = mean
        self._speed = speed
        self._weight = profiles.weight

        width = domain.box.widest_spacing / speed / _SHELLS_PER_NODE
        on_shells, slopes = _splines(math.ceil(_REACH / width), math.ceil(_LAST_SHELL / width))
        radii = width * np.arange(len(on_shells))
        x, y, z = ((nodes - centre) / speed for nodes, centre in zip(domain.nodes, mean, strict=True))
        sums = np.zeros((len(radii), 4))
        _sum_and_replace(x, y, z, width, step, profiles, sums)
        self._jacobi = profiles.node_rates
        self._geometry = _Geometry(x, y, z, places=profiles.along)
        weights, diagonals, along, across = domain.sum(sums).T
        is_held = weights > 0
        at_the_reach = np.interp(_REACH, radii[is_held], diagonals[is_held] / weights[is_held])
        self.tail_diagonal = float(1 + _SMOOTH_SHARE * (at_the_reach - 1))
        needed = 1 - weights.sum() / diagonals.sum()  # in a short step, Jacobi's part alone is all but exact

        self._inverses = []  # for each degree, from the sums over shells to the values on them
        self._turned = []  # what a field adds to those, for each of their combinations that goes as exp(i m phi)
        restoring = []
        for degree, mean_square in enumerate(_MEAN_SQUARES):
            values = on_shells * radii[:, None] ** degree
            across_slopes = on_shells * radii[:, None] ** max(degree - 1, 0) * (degree > 0)
            along_slopes = slopes / width * radii[:, None] ** degree + degree * across_slopes
            mass = (values.T * weights) @ values
            stiffness = (along_slopes.T * along) @ along_slopes
            stiffness += degree * (degree + 1) * (across_slopes.T * across) @ across_slopes
            matrix = mass + step / speed**2 * stiffness
            inverse = _inverse(matrix)
            self._inverses.append(needed / mean_square * on_shells @ inverse @ on_shells.T)
            for radians, projector in _turning_harmonics(turning, degree):
                turned = _inverse(matrix - 1j * radians * mass) * (1 - 1j * radians / self.tail_diagonal)
                addition = needed / mean_square * on_shells @ (turned - inverse) @ on_shells.T
                self._turned.append((_OF_DEGREE[degree], addition, projector))
            # The correction's flux, w A grad(moment), is what gives f its right momentum and energy.
            slope_of_moment = radii if degree == 0 else np.ones_like(radii)
            driven = along_slopes.T @ (along * slope_of_moment) + 2 * across_slopes.T @ across
            restoring.append(on_shells @ inverse @ driven)
        self._moments = _as_moments(weights, weights * radii**2 / 3, weights * radii**2 / 2)
        directions = _as_moments(np.ones_like(radii), restoring[1], restoring[0])
        own_moments = np.einsum("ms,ms->m", directions, self._moments)[:, None]
        directions = np.divide(directions, own_moments, out=np.zeros_like(directions), where=own_moments != 0)
        self._directions = np.linalg.pinv(directions @ self._moments.T) @ directions

    def moments_of(self, f: Array) -> Array:
        return in_thermal_units(invariants(self._domain, f), self._mean, self._speed)

    def apply(self, residual: Array, push: float, moments: Array, out: Array) -> None:
        """Solve roughly for the residual plus `push` times the weight times cx. The result has these moments."""
        domain = self._domain
        sums = np.zeros((len(self._inverses[0]) + 1, _HARMONICS))
        _restrict(self._geometry, residual, push, self._weight, self._jacobi, out, sums)
        sums = domain.sum(sums)
        table = np.hstack([inverse @ sums[:-1, own] for inverse, own in zip(self._inverses, _OF_DEGREE, strict=True)])
        for own, addition, projector in self._turned:
            table[:, own] += 2 * (addition @ sums[:-1, own] @ projector.T).real  # with its conjugate, of -m
        missing = moments / domain.cell_volume - sums[-1, :_MOMENTS] - self._moments @ table.ravel()
        table += (missing @ self._directions).reshape(table.shape)
        _add_coarse_part(self._geometry, table, self._weight, out)
        if self._has_sublattices:
            match_sublattices(domain, out, residual, self._weight)


@cache
def _splines(reach: int, last: int) -> tuple[Array, Array]:
    """Cubic B-splines and their slopes, as [shell, spline]. From the shell `reach`, they go on as a + b |c|^2."""
    pieces = min(math.ceil(reach / (_NODES_BETWEEN_KNOTS * _SHELLS_PER_NODE)), _MOST_PIECES)
    knots = reach / pieces * np.arange(-3, pieces + 4)
    splines = BSpline(knots, np.eye(pieces + 3), 3)
    shells = np.arange(last + 1)
    within = np.minimum(shells, reach)
    slopes = splines(within, nu=1)
    values = splines(within) + slopes * ((shells**2 - within**2) / (2 * reach))[:, None]
    return values, slopes * np.maximum(shells / reach, 1)[:, None]


def _inverse(matrix: Array) -> Array:
    """Of a symmetric matrix whose diagonal spans many decades, or even has zeros."""
    diagonal = matrix.diagonal().real + abs(matrix.diagonal().imag)
    scales = np.divide(1, np.sqrt(abs(diagonal)), out=np.zeros(len(matrix)), where=diagonal > 0)
    scaling = np.outer(scales, scales)
    return np.asarray(np.linalg.inv(matrix * scaling + _RIDGE * np.eye(len(matrix))) * scaling)


def _turning_harmonics(turning: Array | None, degree: int) -> list[tuple[float, Array]]:
    """For each m > 0 among the harmonics of a degree: the radians that it turns by, and the projector on it."""
    if turning is None or not degree:
        return []
    generator = turning
    if degree == 2:
        rates = turning @ _QUADRATIC_FORMS - _QUADRATIC_FORMS @ turning
        generator = 2 * np.einsum("jab,kab->jk", _QUADRATIC_FORMS, rates)
    radians, vectors = np.linalg.eigh(-1j * generator)
    return [(float(radians[n]), np.outer(vectors[:, n], vectors[:, n].conj())) for n in range(-degree, 0)]


def _as_moments(of_particles: Array, of_momentum: Array, of_energy: Array) -> Array:
    """Put a profile on the shells into the harmonic that each moment belongs to. Gives [moment, shell and harmonic]."""
    tables = np.zeros((_MOMENTS, len(of_particles), _HARMONICS))
    tables[0, :, 0] = of_particles
    tables[[1, 2, 3], :, [1, 2, 3]] = of_momentum
    tables[4, :, 0] = of_energy
    return tables.reshape(_MOMENTS, -1)


@inlined_flat
def _harmonics(x: float, y: float, z: float) -> tuple[float, ...]:
    return 1.0, x, y, z, x * y, x * z, y * z, (x * x - y * y) / 2, (2 * z * z - x * x - y * y) * 12**-0.5


@compiled_flat
def _sum_and_replace(x: Array, y: Array, z: Array, width: float, step: float, profiles: Profiles, sums: Array) -> None:
    """Sum over the shells: the weight, that times the diagonal of the equation, and the two diffusions.

    Then replace the node rates by one over that diagonal, and `along` by the nodes' places among the shells.
    """
    weight, node_rates, along, across = profiles
    last = len(sums) - 1
    for i in range(len(x)):
        for j in range(len(y)):
            for k in range(len(z)):
                square = min((x[i] ** 2 + y[j] ** 2 + z[k] ** 2) / width**2, last**2 - 1e-6)
                shell = int(math.sqrt(square))
                share = (square - shell**2) / (2 * shell + 1)
                diagonal = 1 + step * node_rates[i, j, k]
                values = (weight[i, j, k], weight[i, j, k] * diagonal, along[i, j, k], across[i, j, k])
                for n, value in enumerate(values):
                    sums[shell, n] += (1 - share) * value
                    sums[shell + 1, n] += share * value
                node_rates[i, j, k] = 1 / diagonal
                along[i, j, k] = shell + share


@compiled_flat
def _restrict(
    geometry: _Geometry, residual: Array, push: float, weight: Array, jacobi: Array, out: Array, sums: Array
) -> None:
    """Sum the residual times each harmonic over the shells. `out` gets Jacobi's part, and the last row its moments."""
    particles = along_x = along_y = along_z = energy = 0.0
    for i, x in enumerate(geometry.x):
        for j, y in enumerate(geometry.y):
            for k, z in enumerate(geometry.z):
                value = residual[i, j, k] + push * x * weight[i, j, k]
                shell = np.uintp(geometry.places[i, j, k])
                outer = value * (geometry.places[i, j, k] - shell)
                inner = value - outer
                for n, harmonic in enumerate(_harmonics(x, y, z)):
                    sums[shell, n] += inner * harmonic
                    sums[shell + np.uintp(1), n] += outer * harmonic
                value *= jacobi[i, j, k]
                out[i, j, k] = value
                particles += value
                along_x += value * x
                along_y += value * y
                along_z += value * z
                energy += value * (x * x + y * y + z * z)
    for n, moment in enumerate((particles, along_x, along_y, along_z, energy / 2)):
        sums[-1, n] = moment


@compiled_flat
def _add_coarse_part(geometry: _Geometry, table: Array, weight: Array, out: Array) -> None:
    """`table` has its factor of each harmonic on each shell."""
    for i, x in enumerate(geometry.x):
        for j, y in enumerate(geometry.y):
            for k, z in enumerate(geometry.z):
                shell = np.uintp(geometry.places[i, j, k])
                share = geometry.places[i, j, k] - shell
                inner = outer = 0.0
                for n, harmonic in enumerate(_harmonics(x, y, z)):
                    inner += table[shell, n] * harmonic
                    outer += table[shell + np.uintp(1), n] * harmonic
                out[i, j, k] += weight[i, j, k] * (inner + share * (outer - inner))
