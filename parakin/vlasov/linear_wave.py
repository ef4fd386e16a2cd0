"""Linear theory of one wave on a grid in vx, cheap enough to try a grid before a run relies on it.

The model is exact in x and in time. It has the solver's own shift and filter in vx, and a simple diffusion for the
collisions. Comparing it on two grids shows the error that the coarser grid causes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import block_diag, expm, toeplitz

from parakin.support.arrays import Array
from parakin.vlasov.acceleration import shift_matrix
from parakin.vlasov.filaments import Damping, weight_of
from parakin.vlasov.gaussian import gaussian_like, held_variance

_SAMPLES = 64  # of a history, each time that its length doubles
_FIRST_STRETCH = 4.0  # in times for the fastest species to mix the wave away
_SPLINE_DEGREE = 5  # of the interpolation to a finer grid
_SMALL_SHIFT = 1e-5  # in spacings; the shift's derivative is a central difference over this
# Beyond this many times the rate of phase mixing, stronger collisions leave no filament either, and only add round-off.
_STRONGEST_COLLISIONS = 1e3


@dataclass(frozen=True)
class Population:
    """A species that moves, as a small wave sees it."""

    name: str
    nodes: Array
    marginal: Array  # the mean distribution in vx, which sums to 1
    plasma_frequency: float  # with the sign of the charge; 0 with no field
    collision_rate: float
    # The wave's complex amplitudes in the density, flow and temperature along x. They are scaled so that their squares
    # add up to twice the free energy.
    ripples: Array

    @property
    def spacing(self) -> float:
        return float(self.nodes[1] - self.nodes[0])

    @property
    def flow(self) -> float:
        return float(self.marginal @ self.nodes)

    @property
    def thermal_speed(self) -> float:
        variance = float(self.marginal @ (self.nodes - self.flow) ** 2)
        return math.sqrt(held_variance(self.nodes, self.flow, variance))

    @property
    def weight(self) -> Array:
        return weight_of(self.marginal, gaussian_like(self.marginal, self.nodes))

    def on_points(self, points: int) -> Self:
        """The same distribution on another grid in the same box. A Maxwellian is interpolated exactly."""
        spacing = len(self.nodes) * self.spacing / points
        middle = self.nodes[len(self.nodes) // 2]
        nodes = middle + (np.arange(points) - points // 2) * spacing
        envelope = abs(self.marginal) + gaussian_like(self.marginal, self.nodes) + np.finfo(float).tiny
        parts = np.column_stack([np.log(envelope), self.marginal / envelope])
        spline = make_interp_spline(self.nodes, parts, min(_SPLINE_DEGREE, len(self.nodes) - 1))
        logarithm, share = spline(nodes, extrapolate=False).T
        marginal = np.nan_to_num(share * np.exp(logarithm))
        return replace(self, nodes=nodes, marginal=marginal / marginal.sum())


class History(NamedTuple):
    """A wave after its start. The intervals grow with the time, so that a long run does not miss a short life."""

    times: Array
    sizes: Array  # the root of the free energy in the field and the ripples, over its first value
    frequency: float  # the r.m.s. rate at which the field and the ripples change


@dataclass(frozen=True)
class LinearWave:
    """One Fourier mode of all the species that move, and of the field."""

    wavenumber: float
    populations: Sequence[Population]
    field: complex  # the amplitude of the electric field, scaled as the ripples are
    filter_wavenumber: float  # that the filter is set for; 0 with no filter

    def as_record(self) -> dict[str, Any]:
        """Describe the wave in the types of JSON, for a snapshot."""
        populations = [
            vars(own) | {"nodes": own.nodes.tolist(), "marginal": own.marginal.tolist(), "ripples": _pairs(own.ripples)}
            for own in self.populations
        ]
        return vars(self) | {"populations": populations, "field": _pairs(self.field)}

    @classmethod
    def of_record(cls, record: dict[str, Any]) -> Self:
        """Rebuild a wave from the result of `as_record`."""
        populations = []
        for own in record["populations"]:
            arrays = {
                "nodes": np.array(own["nodes"]),
                "marginal": np.array(own["marginal"]),
                "ripples": np.array(own["ripples"]) @ [1, 1j],
            }
            populations.append(Population(**own | arrays))
        return cls(record["wavenumber"], populations, complex(*record["field"]), record["filter_wavenumber"])

    def doublings(self, end: float) -> int:
        """How often a history's length must double to get from the wave's first mixing to `end`."""
        mixing_rate = self.wavenumber * max(own.thermal_speed for own in self.populations)
        return max(0, math.ceil(math.log2(end * mixing_rate / _FIRST_STRETCH)))

    def history(self, end: float, doublings: int) -> History:
        """Evolve the wave up to the time `end`, by samples whose interval doubles this many times."""
        generator, observed, state = self._system()
        interval = end / 2**doublings / (2 * _SAMPLES)
        propagator = expm(generator * interval)
        times = [0.0]
        states = [state]
        for count in [2 * _SAMPLES] + [_SAMPLES] * doublings:
            for _ in range(count):
                times.append(times[-1] + interval)
                states.append(propagator @ states[-1])
            interval *= 2
            propagator = propagator @ propagator
        sizes = np.linalg.norm(observed @ np.transpose(states), axis=0)
        speeds = np.linalg.norm(observed @ generator @ np.transpose(states), axis=0)
        return History(np.array(times[1:]), sizes[1:] / sizes[0], float(np.linalg.norm(speeds) / np.linalg.norm(sizes)))

    def _system(self) -> tuple[Array, Array, Array]:
        """The matrix of the equation, the rows that give the ripples and the field, and the start.

        The state holds df / sqrt(weight) of each population, and then the field.
        """
        populations = self.populations
        generator = block_diag(*map(self._without_field, populations), [[0j]])
        generator[:-1, -1] = np.concatenate([_response_to_field(own) for own in populations])
        generator[-1, :-1] = -np.concatenate([_current(own) for own in populations])
        moments = [_moments(own) for own in populations]
        starts = [np.linalg.pinv(rows) @ own.ripples for rows, own in zip(moments, populations, strict=True)]
        return generator, block_diag(*moments, [[1.0]]), np.concatenate([*starts, [self.field]])

    def _without_field(self, own: Population) -> Array:
        """The matrix of one species' streaming, filter and collisions."""
        rates = np.diag(-1j * self.wavenumber * own.nodes)
        if self.filter_wavenumber:
            rates += Damping(own.weight, own.spacing, self.filter_wavenumber).generator() @ _without_gaussian(own)
        if own.collision_rate:
            rate = min(own.collision_rate, _STRONGEST_COLLISIONS * self.wavenumber * own.thermal_speed)
            rates += rate * _collisions(own)
        return rates


def _pairs(values: Array | complex) -> Any:
    """Complex numbers as lists of their real and imaginary parts."""
    numbers = np.asarray(values)
    return np.stack([numbers.real, numbers.imag], axis=-1).tolist()


def _hermite(own: Population) -> Array:
    """[moment, node]: the polynomials that measure density, flow and temperature."""
    c = (own.nodes - own.flow) / own.thermal_speed
    return np.array([np.ones_like(c), c, (c**2 - 1) / math.sqrt(2)])


def _moments(own: Population) -> Array:
    """The rows that give the ripples from df / sqrt(weight)."""
    return np.asarray(_hermite(own) * np.sqrt(own.weight))


def _current(own: Population) -> Array:
    """The row that gives the current, in Ampere's law, from df / sqrt(weight)."""
    return np.asarray(own.plasma_frequency * own.nodes / own.thermal_speed * np.sqrt(own.weight))


def _response_to_field(own: Population) -> Array:
    """The rate of df / sqrt(weight) in a unit field, with the slope of f that the solver's own shift sees."""
    gain = _SMALL_SHIFT * own.spacing
    forwards, backwards = (shift_matrix(own.nodes, own.flow, own.thermal_speed**2, x) for x in (gain, -gain))
    minus_slope = (forwards - backwards) @ own.marginal / (2 * gain)
    return np.asarray(own.plasma_frequency * own.thermal_speed * minus_slope / np.sqrt(own.weight))


def _without_gaussian(own: Population) -> Array:
    """The projection that takes out the change of a cell's own Gaussian, which the filter spares."""
    changes = (_hermite(own) * gaussian_like(own.marginal, own.nodes) / np.sqrt(own.weight)).T
    moments = _moments(own)
    return np.asarray(np.eye(len(own.nodes)) - changes @ np.linalg.solve(moments @ changes, moments))


def _collisions(own: Population) -> Array:
    """Diffusion in vx at a collision rate of 1, which keeps the density, the flow and the temperature.

    The coefficient follows that of Landau's operator, averaged over vy and vz, at vx = 0 and for large vx.
    """
    c = (own.nodes - own.flow) / own.thermal_speed
    diffusion = 1.25 * own.thermal_speed**2 / (1 + c**2 / 4) ** 1.5
    offsets = np.arange(1, len(c))
    column = np.append(0, (-1.0) ** offsets / offsets) / own.spacing
    spectral_derivative = toeplitz(column, -column)
    gradient = spectral_derivative - np.diag(np.gradient(np.log(own.weight), own.spacing) / 2)
    moments = _moments(own)
    gradient = gradient @ (np.eye(len(c)) - np.linalg.pinv(moments) @ moments)
    return np.asarray(-gradient.T * diffusion @ gradient)
