"""Test particles among Maxwellians at rest, in speed and pitch. This is the theory that figures show beside a run.

f is a sum of Legendre polynomials in the cosine of the pitch, which is the angle from the acceleration. Their factors
are held on cells of speed, with the fluxes of Scharfetter and Gummel between those. They vanish at an absorber.

The particles' own species counts as a fixed Maxwellian too. Unless that species is a trace, its collisions with itself
keep its momentum, which this theory leaves out.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import exprel, gammainc

from parakin.plasma.composition import Composition
from parakin.plasma.fluids import Fluids
from parakin.species.exchange import speed_changes
from parakin.support.arrays import Array

_CELLS = 400
_DEGREES = 32
_ITERATIONS = 30  # of the inverse, for the slowest mode


class SpeedAndPitch:
    """Particles of species `a` between two speeds. Both of those absorb, unless the lower is zero."""

    def __init__(self, plasma: Composition, fluids: Fluids, a: int, lowest: float, highest: float) -> None:
        self._faces, self._width = np.linspace(lowest, highest, _CELLS + 1, retstep=True)
        self.speeds = self._faces[1:] - self._width / 2
        self.volumes = 4 * np.pi / 3 * np.diff(self._faces**3)
        self._areas = 4 * np.pi * self._faces**2
        on_faces = np.maximum(self._faces, 1e-3 * self._width)  # at v = 0 there is no area, and so no flux
        self._frictions, self._diffusions = speed_changes(plasma, fluids, a, on_faces[:, None])
        self._mass = plasma.masses[a]

        x = self.speeds[:, None] ** 2 / (2 * fluids.variances)
        across = (gammainc(0.5, x) - gammainc(1.5, x) / (2 * x)) @ (plasma.strengths[a] * fluids.densities)
        self._deflection = across / (self._mass**2 * self.speeds**3)

    def steady(self, source: Array, loss_rates: Array) -> Array:
        """The mean of f over angles, given those of the source and of a loss. Without a field, angles do not matter."""
        return np.asarray(splu(sparse.csc_array(sparse.diags_array(loss_rates) - self._in_speed())).solve(source))

    def powers(self, f: Array) -> Array:
        """The energy that each species gains from particles with this mean of f over angles, in a unit of time."""
        with_ends = np.pad(f, 1)
        on_faces = (with_ends[1:] + with_ends[:-1]) / 2
        inward = self._frictions * on_faces[:, None] + self._diffusions * np.diff(with_ends)[:, None] / self._width
        return np.asarray(self._mass * self._width * (self._areas * self._faces) @ inward)

    def slowest_mode(self, acceleration: float) -> tuple[float, Array]:
        """The share of the particles that is absorbed in a unit of time, and their f[degree, speed] at density 1."""
        factors = splu(sparse.csc_array(-self._with_angles(acceleration)))
        f = np.zeros((_DEGREES, _CELLS))
        f[0] = 1 / self.volumes.sum()
        for _ in range(_ITERATIONS):
            f = factors.solve(f.ravel()).reshape(f.shape)
            lifetime = f[0] @ self.volumes
            f /= lifetime
        return float(1 / lifetime), f

    def _divergence(self, of_lower: Array, of_upper: Array) -> sparse.sparray:
        """That of a flux which is these multiples of f in the two cells beside each face."""
        lower = self._areas * of_lower
        upper = self._areas * of_upper
        bands = sparse.diags_array([-lower[1:-1], lower[1:] - upper[:-1], upper[1:-1]], offsets=[-1, 0, 1])
        return sparse.diags_array(1 / self.volumes) @ bands

    def _in_speed(self) -> sparse.sparray:
        distances = np.full(_CELLS + 1, self._width)
        distances[[0, -1]] /= 2
        conductances = self._diffusions.sum(axis=1) / distances
        peclet = self._frictions.sum(axis=1) / conductances
        return self._divergence(-conductances / exprel(peclet), conductances / exprel(-peclet))

    def _with_angles(self, acceleration: float) -> sparse.sparray:
        degrees = np.arange(_DEGREES)
        halves = np.pad(np.full(_CELLS - 1, 0.5), 1)
        divergence = self._divergence(halves, halves)
        curvature = sparse.diags_array(1 / self.speeds)
        from_below = sparse.diags_array(degrees[1:] / (2 * degrees[1:] - 1), offsets=-1)
        from_above = sparse.diags_array((degrees[:-1] + 1) / (2 * degrees[:-1] + 3), offsets=1)
        turning = sparse.diags_array(1.0 * degrees) @ from_above - sparse.diags_array(degrees + 1.0) @ from_below
        along_the_field = sparse.kron(from_below + from_above, divergence) + sparse.kron(turning, curvature)
        deflection = sparse.diags_array(np.outer(degrees * (degrees + 1), self._deflection).ravel())
        return sparse.kron(sparse.eye_array(_DEGREES), self._in_speed()) - deflection - acceleration * along_the_field
