"""Transport coefficients of several species under Landau's operator, by the method of Chapman and Enskog.

Each species is linearised about a Maxwellian of its own temperature. A gradient or a field drives a perturbation
g(v) Y, where Y is a spherical harmonic, and collisions balance the drive. Galerkin's method finds g.

The perturbation of a cold species spreads until it is as warm as those that it collides with, so no series about its
own Maxwellian converges. Here g is a spline times a Maxwellian of the highest temperature, which holds both scales.

Across a magnetic field Y is (x + i y) / r, which the gyration only multiplies by i times the gyrofrequency.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.interpolate import BSpline
from scipy.linalg import block_diag
from scipy.special import gammainc

from parakin.plasma.composition import Composition
from parakin.support.arrays import Array
from parakin.support.errors import InputError

_SLOWEST = 1e-3  # of the speeds that are integrated over, in the lowest thermal speed
_FASTEST = 9.0  # in a species' thermal speed at the highest temperature
_LOG_SPACING = 2e-3  # of those speeds
_DEGREE = 5  # of the splines
_KNOT_SPACING = 0.1  # over the thermal speed in a species' core, and over the speed itself in its tail
_SETTLED = 0.01  # the most by which a coefficient may differ on knots that are half as far apart again
_UNSETTLED = "the transport coefficients do not converge for temperatures and masses so far apart; bring them closer"
_MEAN_SQUARES = {1: 1 / 3, 2: 1 / 15}  # over a sphere, of the harmonics z / r and x y / r^2


class Coefficients(NamedTuple):
    """In SI. The first three are diffusivities, of the species that are not fixed."""

    diffusion: dict[str, float]
    viscosity: float
    heat_conductivity: float
    electrical_conductivity: float | None  # None if a field would move all alike

    def values(self) -> Array:
        conductivity = [self.electrical_conductivity] if self.electrical_conductivity is not None else []
        return np.array([*self.diffusion.values(), self.viscosity, self.heat_conductivity, *conductivity])


class Across(NamedTuple):
    """The coefficients across a magnetic field, in SI. Each is its perpendicular part plus i times its wedge part.

    The signs are Braginskii's, for the lightest species that moves: where that carries all, both parts are positive.
    """

    heat_conductivity: complex  # over n k
    resistivity: complex | None  # without the Hall term; None for a lone species


def mixture_transport(plasma: Composition, variances: Array) -> Coefficients:
    """The coefficients of Maxwellians at rest, whose velocities have these variances."""
    best = _coefficients(plasma, variances, _KNOT_SPACING)
    rough = _coefficients(plasma, variances, 1.5 * _KNOT_SPACING)
    if not (abs(rough.values() - best.values()) < _SETTLED * best.values()).all():
        raise InputError(_UNSETTLED)
    return best


def transport_across(plasma: Composition, variances: Array, fields: Sequence[float]) -> list[Across]:
    """The same across magnetic fields of these strengths, in tesla."""
    fine, coarse = (_Linearised(plasma, variances, 1, factor * _KNOT_SPACING) for factor in (1, 1.5))
    results = []
    for field in fields:
        best, rough = (_across(plasma, variances, vector, field) for vector in (fine, coarse))
        for value, other in zip(best, rough, strict=True):
            # A wedge part may be next to nothing, so its error is judged against the whole.
            if value and other and max(abs(other.real / value.real - 1), abs(other / value - 1)) > _SETTLED:
                raise InputError(f"across a magnetic field of {field:.3g} T, {_UNSETTLED}, or lower the field")
        results.append(best)
    return results


def _across(plasma: Composition, variances: Array, vector: "_Linearised", field: float) -> Across:
    """As in Braginskii's theory, the electrons carry the current, and all other species are at rest."""
    lightest = min(vector.moving, key=lambda a: plasma.masses[a])
    gyrofrequencies = math.copysign(field, plasma.charges[lightest]) * plasma.charges / plasma.masses
    heat = _heat_conductivity(plasma, variances, vector, gyrofrequencies).conjugate()
    if len(plasma.names) == 1:
        return Across(heat, None)
    carrier = plasma.most_responsive
    charge = plasma.charges[carrier]
    current = np.zeros((len(plasma.names), len(vector.speeds)))
    current[carrier] = charge * vector.speeds
    drive = current / (plasma.masses[carrier] * variances[carrier])
    conductivity = vector.response(drive, current, [a for a in vector.moving if a != carrier], gyrofrequencies)
    hall_term = plasma.masses[carrier] * gyrofrequencies[carrier] / (plasma.densities[carrier] * charge**2)
    return Across(heat, complex(1 / conductivity - 1j * hall_term))


def _heat_conductivity(
    plasma: Composition, variances: Array, vector: "_Linearised", gyrofrequencies: Array | None = None
) -> complex:
    v = vector.speeds
    temperatures = (plasma.masses * variances)[:, None]
    heat_flux = v * (v**2 / (2 * variances[:, None]) - 2.5)  # over the temperature
    heat = vector.response(heat_flux / temperatures, heat_flux * temperatures, vector.moving, gyrofrequencies)
    return heat / float(plasma.densities[vector.moving].sum())


def _coefficients(plasma: Composition, variances: Array, knot_spacing: float) -> Coefficients:
    vector = _Linearised(plasma, variances, 1, knot_spacing)
    tensor = _Linearised(plasma, variances, 2, knot_spacing)
    moving = vector.moving
    v = vector.speeds
    masses = plasma.masses[:, None]
    temperatures = masses * variances[:, None]
    mass_densities = plasma.masses * plasma.densities

    diffusion = {plasma.names[a]: vector.tagged_diffusion(a) for a in moving}

    stress = masses * v**2
    viscosity = tensor.response(stress / temperatures, stress).real / mass_densities[moving].sum()

    heat = _heat_conductivity(plasma, variances, vector).real

    charges = plasma.charges
    at_rest = []
    if not plasma.fixed.any():  # the current is that in the frame of the centre of mass, which a net charge accelerates
        charges = charges - plasma.masses * (charges @ plasma.densities) / mass_densities.sum()
        at_rest = [int(mass_densities.argmax())]
    conductivity = None
    if abs(charges * plasma.densities)[moving].max() > 1e-12 * abs(plasma.charges * plasma.densities)[moving].max():
        current = charges[:, None] * v
        conductivity = vector.response(current / temperatures, current, at_rest).real
    return Coefficients(diffusion, viscosity, heat, conductivity)


@dataclass(frozen=True)
class _Basis:
    """One species' radial functions and their slopes, as [function, speed]."""

    tests: Array  # v^l times a spline
    test_slopes: Array
    trials: Array  # the same, times a Maxwellian of the highest temperature
    trial_slopes: Array


def _basis(v: Array, harmonic: int, thermal_speed: float, hottest_speed: float, knot_spacing: float) -> _Basis:
    position = np.arcsinh(v / thermal_speed)
    last = math.asinh(_FASTEST * hottest_speed / thermal_speed)
    knots = np.pad(np.linspace(0, last, math.ceil(last / knot_spacing) + 1), _DEGREE, mode="edge")
    splines = BSpline(knots, np.eye(len(knots) - _DEGREE - 1), _DEGREE, extrapolate=False)
    values = np.nan_to_num(splines(position)).T
    slopes = np.nan_to_num(splines(position, nu=1)).T / np.hypot(v, thermal_speed)
    power = (v / thermal_speed) ** harmonic
    tests = power * values
    test_slopes = power * (slopes + harmonic * values / v)
    envelope = np.exp(-((v / hottest_speed) ** 2) / 2)
    return _Basis(tests, test_slopes, envelope * tests, envelope * (test_slopes - v / hottest_speed**2 * tests))


class _Potentials(NamedTuple):
    """The radial parts of phi and psi, the convolutions of a perturbation with 1 / |u| and |u|."""

    phi: Array
    phi_slope: Array
    psi_curvature: Array
    psi_shear: Array  # the slope of psi / v


def _rosenbluth_potentials(g: Array, v: Array, harmonic: int) -> _Potentials:
    """Each potential is a sum of powers of v times integrals of g, and only the powers count in these derivatives."""
    n = harmonic

    def below(power: int) -> Array:
        return np.asarray(cumulative_simpson(g * v ** (power + 1), dx=_LOG_SPACING, initial=0))

    def above(power: int) -> Array:
        return np.asarray(cumulative_simpson((g * v ** (power + 1))[:, ::-1], dx=_LOG_SPACING, initial=0))[:, ::-1]

    g = 4 * math.pi / (2 * n + 1) * g
    phi = [(-n - 1, below(n + 2)), (n, above(1 - n))]
    psi = [
        (-n - 1, below(n + 4) / (2 * n + 3)),
        (n + 2, above(1 - n) / (2 * n + 3)),
        (1 - n, -below(n + 2) / (2 * n - 1)),
        (n, -above(3 - n) / (2 * n - 1)),
    ]
    return _Potentials(
        phi=np.sum([v**p * integral for p, integral in phi], axis=0),
        phi_slope=np.sum([p * v ** (p - 1) * integral for p, integral in phi], axis=0),
        psi_curvature=np.sum([p * (p - 1) * v ** (p - 2) * integral for p, integral in psi], axis=0),
        psi_shear=np.sum([(p - 1) * v ** (p - 2) * integral for p, integral in psi], axis=0),
    )


class _Linearised:
    """The collision operator on one harmonic. Its matrices have a row for each test function, and give the loss."""

    def __init__(self, plasma: Composition, variances: Array, harmonic: int, knot_spacing: float) -> None:
        self._plasma = plasma
        self._variances = variances
        self._harmonic = harmonic
        self.moving = np.flatnonzero(~plasma.fixed).tolist()

        thermal_speeds = np.sqrt(variances)
        hottest_speeds = np.sqrt((plasma.masses * variances).max() / plasma.masses)
        slowest = _SLOWEST * thermal_speeds[self.moving].min()
        fastest = _FASTEST * hottest_speeds[self.moving].max()
        self.speeds = v = np.exp(np.arange(math.log(slowest), math.log(fastest), _LOG_SPACING))
        self._volumes = 4 * math.pi * _MEAN_SQUARES[harmonic] * v**3 * _LOG_SPACING
        peaks = plasma.densities / (2 * math.pi * variances) ** 1.5
        self._maxwellians = peaks[:, None] * np.exp(-(v**2) / (2 * variances[:, None]))
        self._bases = {a: _basis(v, harmonic, thermal_speeds[a], hottest_speeds[a], knot_spacing) for a in self.moving}

        self._tagged = {a: self._test_particle_part(a) for a in self.moving}
        potentials = {b: _rosenbluth_potentials(self._bases[b].trials, v, harmonic) for b in self.moving}
        blocks = [[self._field_particle_part(a, b, potentials[b]) for b in self.moving] for a in self.moving]
        self._matrix = np.block(blocks) + block_diag(*self._tagged.values())

    def tagged_diffusion(self, a: int) -> float:
        """The integral over time of the correlation of one component of a particle's velocity."""
        basis = self._bases[a]
        drive = basis.tests @ (self._volumes * self.speeds * self._maxwellians[a])
        flux = basis.trials @ (self._volumes * self.speeds)
        return float(flux @ _solve(self._tagged[a], drive) / self._plasma.densities[a])

    def response(
        self, drive: Array, moment: Array, at_rest: Sequence[int] = (), gyrofrequencies: Array | None = None
    ) -> complex:
        """The `moment` of the steady perturbation whose source is `drive` times the Maxwellians.

        Both are [species, speed]. A force holds each of the species `at_rest`, whatever it takes. The result
        is real unless the species have `gyrofrequencies`.
        """
        sources = [self._projected(drive)]
        moments = [self._moments(moment)]
        for a in at_rest:
            velocity = np.zeros_like(drive)
            velocity[a] = self.speeds
            sources.append(self._projected(velocity))
            moments.append(self._moments(velocity))
        matrix = self._matrix
        if gyrofrequencies is not None:
            matrix = matrix + 1j * block_diag(*(gyrofrequencies[a] * self._overlaps(a) for a in self.moving))
        return _constrained(matrix, np.array(sources), np.array(moments))

    def _overlaps(self, a: int) -> Array:
        """The integral of each test function times each trial function."""
        basis = self._bases[a]
        return np.asarray((self._volumes * basis.tests) @ basis.trials.T)

    def _projected(self, drive: Array) -> Array:
        source = self._volumes * drive * self._maxwellians
        return np.concatenate([self._bases[a].tests @ source[a] for a in self.moving])

    def _moments(self, moment: Array) -> Array:
        return np.concatenate([self._bases[a].trials @ (self._volumes * moment[a]) for a in self.moving])

    def _test_particle_part(self, a: int) -> Array:
        """The diffusion and the drag of a's perturbation among all the Maxwellians."""
        plasma = self._plasma
        basis = self._bases[a]
        v = self.speeds
        variances = self._variances[:, None]
        strengths = (plasma.strengths[a] * plasma.densities)[:, None] / plasma.masses[a]
        slower = gammainc(1.5, v**2 / (2 * variances))  # the share of each Maxwellian that is slower than v
        mean_nearness = gammainc(0.5, v**2 / (2 * variances)) / v  # the mean of 1 / |u|
        along = (2 * strengths * variances * slower / v**3).sum(axis=0) / plasma.masses[a]
        across = (strengths * mean_nearness).sum(axis=0) / plasma.masses[a] - along / 2
        drag = (2 * strengths / plasma.masses[:, None] * slower / v**2).sum(axis=0)
        radial = along * basis.trial_slopes + drag * basis.trials
        return self._weak_divergence(a, radial, across * basis.trials / v)

    def _field_particle_part(self, a: int, b: int, potentials: _Potentials) -> Array:
        """What b's perturbation does to a's Maxwellian."""
        plasma = self._plasma
        v = self.speeds
        strength = plasma.strengths[a, b] / plasma.masses[a] * self._maxwellians[a]
        diffusion = strength * v / (plasma.masses[a] * self._variances[a])
        drag = 2 * strength / plasma.masses[b]
        radial = -diffusion * potentials.psi_curvature - drag * potentials.phi_slope
        angular = -diffusion * potentials.psi_shear - drag * potentials.phi / v
        return self._weak_divergence(a, radial, angular)

    def _weak_divergence(self, a: int, radial: Array, angular: Array) -> Array:
        """The integral of each test function's gradient times each flux, given along v and along the gradient of Y."""
        basis = self._bases[a]
        turning = self._harmonic * (self._harmonic + 1) * basis.tests / self.speeds
        return np.asarray((self._volumes * basis.test_slopes) @ radial.T + (self._volumes * turning) @ angular.T)


def _solve(matrix: Array, right: Array) -> Array:
    """The entries span many orders of magnitude, so rows and columns are scaled first."""
    columns = 1 / np.sqrt(abs(matrix).max(axis=0))
    rows = 1 / abs(matrix * columns).max(axis=1)
    return columns * np.linalg.solve(rows[:, None] * matrix * columns, rows * right)


def _constrained(matrix: Array, sources: Array, moments: Array) -> complex:
    """The first moment under the first source, when the other sources are just what makes the other moments zero."""
    count = len(sources) - 1
    bordered = np.block([[matrix, sources[1:].T], [moments[1:], np.zeros((count, count))]])
    solution = _solve(bordered, np.pad(sources[0], (0, count)))
    return complex(moments[0] @ solution[: len(matrix)])
