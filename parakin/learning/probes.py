"""Test functions for the weak form. Each is psi(v) = phi(|v - centre|^2)."""

import math

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from parakin.plasma.distributions import PAPER_TEMPERATURE
from parakin.support.arrays import Array


class Probes:
    def __init__(self, temperature: float) -> None:
        self.temperature = temperature

    @property
    def centres(self) -> Array:
        raise NotImplementedError

    def __call__(self, velocities: Array) -> tuple[Array, Array, Array]:
        """phi, phi' and phi'' as float32 [particle, test function]."""
        raise NotImplementedError

    def combined(self, means: Array) -> Array:
        """The quantities to fit, from the test functions' means. Both lie along the second axis."""
        return means

    def diffused(self, variance: float) -> Array:
        """The matrix that takes the means of the test functions to their values once diffusion has added `variance`."""
        return np.eye(len(self.centres))


class Gaussians(Probes):
    """Narrow Gaussians spread through the bulk. Being off centre, they constrain g1, which radial ones cannot see."""

    _COUNT = 192
    _WIDTH, _RADIUS, _CORRELATION = 0.4, 3.0, 0.6  # in thermal speeds

    def __init__(self, temperature: float) -> None:
        super().__init__(temperature)
        cube = 2 * qmc.Halton(3, scramble=False).random(3 * self._COUNT) - 1
        ball = cube[np.linalg.norm(cube, axis=1) < 1][: self._COUNT]
        self._centres = (self._RADIUS * math.sqrt(temperature) * ball).astype(np.float32)
        self._rate = np.float32(-0.5 / (self._WIDTH**2 * temperature))
        squares = (self._centres**2).sum(axis=1)
        self._exponent = self._rate * np.vstack([-2 * self._centres.T, squares, np.ones_like(squares)])

    @property
    def centres(self) -> Array:
        return self._centres

    def __call__(self, velocities: Array) -> tuple[Array, Array, Array]:
        features = np.column_stack([velocities, np.ones(len(velocities)), (velocities**2).sum(axis=1)])
        # The lower bound keeps the products that follow away from slow subnormal numbers.
        values = np.exp(np.maximum(features.astype(np.float32) @ self._exponent, np.float32(-30)))
        return values, self._rate * values, self._rate**2 * values

    def diffused(self, variance: float) -> Array:
        """The means sample a smooth field. Interpolate it by Gaussians, for which diffusion is a formula."""
        squares = cdist(self._centres, self._centres, "sqeuclidean")
        width = self._CORRELATION**2 * self.temperature
        before = np.exp(-squares / (2 * width)) + 1e-3 * np.eye(len(squares))
        after = np.exp(-squares / (2 * (width + variance))) * (width / (width + variance)) ** 1.5
        return np.linalg.solve(before, after).T


class GaussiansAndStress(Gaussians):
    """Also the anisotropy of the temperature, which outlasts all else, and whose decay is the viscosity.

    |v - c|^4 + |v + c|^4 is 8 (v . c)^2 plus a function of |v|, and six axes c span the five traceless tensors.
    """

    AXES = 6

    def __init__(self, temperature: float) -> None:
        super().__init__(temperature)
        corners = [np.roll([0, sign, (1 + math.sqrt(5)) / 2], turn) for sign in (1, -1) for turn in range(3)]
        axes = math.sqrt(temperature) * np.array(corners) / np.linalg.norm(corners[0])
        self._quartic_centres = np.vstack([axes, -axes]).astype(np.float32)

    @property
    def centres(self) -> Array:
        return np.vstack([self._centres, self._quartic_centres])

    def __call__(self, velocities: Array) -> tuple[Array, Array, Array]:
        x = cdist(velocities, self._quartic_centres, "sqeuclidean").astype(np.float32)
        quartics = (part / np.float32(8 * self.temperature**2) for part in (x**2, 2 * x, np.full_like(x, 2)))
        phi, first, second = map(np.hstack, zip(super().__call__(velocities), quartics, strict=True))
        return phi, first, second

    def combined(self, means: Array) -> Array:
        """The Gaussians, then the temperature along each axis less the mean one, in units of that."""
        gaussians, plus, minus = np.split(means, [self._COUNT, self._COUNT + self.AXES], axis=1)
        return np.concatenate([gaussians, plus + minus - (plus + minus).mean(axis=1, keepdims=True)], axis=1)

    def relaxed(self, age: float) -> Array:
        """Like `diffused`, but with drag too, as long times need: Brownian motion for `age` of its own times."""
        shrink = math.exp(-age)
        width = self._CORRELATION**2 * self.temperature
        # A Gaussian of the smoothed field drifts to the centre, and widens towards the smoothed Maxwellian.
        later = shrink**2 * width + (1 - shrink**2) * (1 + self._WIDTH**2) * self.temperature
        before = np.exp(-cdist(self._centres, self._centres, "sqeuclidean") / (2 * width)) + 1e-3 * np.eye(self._COUNT)
        after = np.exp(-cdist(shrink * self._centres, self._centres, "sqeuclidean") / (2 * later))
        # What has reached the Maxwellian is a change of mass, which only the interpolation can have made.
        last = np.exp(-(self._centres**2).sum(axis=1) / (2 * (1 + self._WIDTH**2) * self.temperature))
        lost = (1 - shrink**2) * last * (width / ((1 + self._WIDTH**2) * self.temperature)) ** 1.5
        gaussians = np.linalg.solve(before, after * (width / later) ** 1.5 - lost).T
        # Brownian motion would erase a stress at twice this rate, but in a plasma its last part lasts longer.
        return block_diag(gaussians, shrink * np.eye(self.AXES))


class PaperFive(Probes):
    """The paper's five radial functions, stretched from its temperature to this one."""

    @property
    def centres(self) -> Array:
        return np.zeros((5, 3), np.float32)

    def __call__(self, velocities: Array) -> tuple[Array, Array, Array]:
        stretch = PAPER_TEMPERATURE / self.temperature
        x = np.maximum(stretch * (velocities**2).sum(axis=1), 1e-12)
        speed = np.sqrt(x)
        one = np.ones_like(x)
        # log phi, and its first two derivatives in x
        logs = [
            (-6 * x, -6 * one, 0 * one),
            (np.log(6 * x) - 1.2 * x, 1 / x - 1.2, -1 / x**2),
            (-((6 * x - 1) ** 2), -12 * (6 * x - 1), -72 * one),
            *((-((2.5 * speed - c) ** 2), 2.5 * c / speed - 6.25, -1.25 * c / speed**3) for c in (0.2, 0.5)),
        ]
        log, slope, bend = np.transpose(logs, (1, 2, 0))
        values = np.exp(log)
        results = values, stretch * slope * values, stretch**2 * (bend + slope**2) * values
        phi, first, second = (np.ascontiguousarray(result, np.float32) for result in results)
        return phi, first, second


PROBES: dict[str, type[Probes]] = {"gaussians": Gaussians, "paper": PaperFive}
