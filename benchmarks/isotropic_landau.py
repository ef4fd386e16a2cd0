"""Landau's equation for isotropic species of unit charge, in the speed alone. It shares no code with parakin.

With e = m v^2 / 2 and D = d(ln f)/de, the particles of species a that pass the speed v in unit time and volume are

    -(4 pi / 3) q^4 / eps0^2 sum_b ln(Lambda_ab) f_a(v) / (m_a m_b) int min(v, u)^3 f_b(u) (D_a(v) - D_b(u)) de_b(u).

The finite volumes keep this symmetric form. So they conserve energy exactly and leave a Maxwellian at rest, without
which their error would pile up over the thousand collision times that electrons need to heat ions.
"""

from typing import NamedTuple

import numpy as np
from scipy import constants
from scipy.integrate import solve_ivp

REACH = 7.0  # in thermal speeds at the highest temperature, where f is 2e-11 of its peak


class Species(NamedTuple):
    mass: float  # kg
    density: float  # per m^3
    temperature: float  # eV, at the start


class Shells:
    """One species' cells in speed: even below `scale`, and in geometric progression above it."""

    def __init__(self, species: Species, scale: float, hottest: float, spacing: float) -> None:
        self.species = species
        top = REACH * np.sqrt(hottest * constants.e / species.mass)
        count = int(np.ceil(np.arcsinh(top / scale) / spacing))
        edges = scale * np.sinh(spacing * np.arange(count + 1))
        centres = scale * np.sinh(spacing * (np.arange(count) + 0.5))
        self.faces = edges[1:-1]
        self.volumes = 4 * np.pi / 3 * np.diff(edges**3)
        self.energies = species.mass * centres**2 / 2

    def maxwellian(self) -> np.ndarray:
        """ln f at the start."""
        exponent = -self.energies / (self.species.temperature * constants.e)
        return exponent + np.log(self.species.density / (self.volumes @ np.exp(exponent)))

    def temperature(self, log_f: np.ndarray) -> np.ndarray:
        return 2 / 3 * (self.volumes * self.energies) @ np.exp(log_f) / (self.species.density * constants.e)


def temperatures(plasma: list[Species], coulomb_logs: np.ndarray, times: np.ndarray, spacing: float) -> np.ndarray:
    """The temperatures in eV, as [species, time], from Maxwellians at t = 0.

    `coulomb_logs` is a symmetric matrix over the species. The error is of order spacing^2.
    """
    slowest = min(np.sqrt(species.temperature * constants.e / species.mass) for species in plasma)
    hottest = max(species.temperature for species in plasma)
    grids = [Shells(species, slowest, hottest, spacing) for species in plasma]
    cuts = np.cumsum([len(grid.volumes) for grid in grids])[:-1]

    # The faces of all species, end to end.
    speeds = np.concatenate([grid.faces for grid in grids])
    owners = np.repeat(range(len(grids)), [len(grid.faces) for grid in grids])
    masses = np.array([species.mass for species in plasma])[owners]
    energy_steps = np.concatenate([np.diff(grid.energies) for grid in grids])[:, None]
    face_cuts = np.cumsum([len(grid.faces) for grid in grids])[:-1]
    strength = 4 * np.pi / 3 * constants.e**4 * coulomb_logs[np.ix_(owners, owners)] / constants.epsilon_0**2
    kernel = strength * np.minimum.outer(speeds, speeds) ** 3 / np.outer(masses, masses)
    volumes = np.concatenate([grid.volumes for grid in grids])[:, None]

    def rate(_: float, log_f: np.ndarray) -> np.ndarray:
        """d(ln f)/dt, for each column of ln f."""
        parts = np.split(log_f, cuts)
        f = np.exp(np.concatenate([(part[1:] + part[:-1]) / 2 for part in parts]))
        slope = np.concatenate([np.diff(part, axis=0) for part in parts]) / energy_steps
        diffusion = kernel @ (f * energy_steps)
        drag = kernel @ (f * slope * energy_steps)
        flux = f * (drag - diffusion * slope)
        gains = [-np.diff(part, axis=0, prepend=0, append=0) for part in np.split(flux, face_cuts)]
        return np.concatenate(gains) / (volumes * np.exp(log_f))

    start = np.concatenate([grid.maxwellian() for grid in grids])
    solution = solve_ivp(rate, (0, times[-1]), start, "BDF", t_eval=times, vectorized=True, rtol=1e-10, atol=1e-9)
    if not solution.success:
        raise RuntimeError(f"the equation in the speed alone was not solved: {solution.message}")
    return np.array([grid.temperature(part) for grid, part in zip(grids, np.split(solution.y, cuts), strict=True)])
