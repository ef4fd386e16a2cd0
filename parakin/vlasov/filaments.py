"""The filter in vx, which damps filaments before the grid can bring them back.

A wave winds up as exp(-i k vx t), and is in phase on every node again at the recurrence time 2 pi / (k h).

A small wave df on a Maxwellian M keeps its free energy: the sum of df^2 / M, plus the energy of its field. A filter
is sure to damp the wave only if it lowers that sum, so it must be symmetric in the weight 1 / M. Plain differences of
df are not. They move a little of df from the bulk into the tails, where 1 / M is huge, and so feed the wave. This
filter damps the sixth differences of df / M instead. That keeps each cell's moments in vx up to the fifth.

A stable wave then cannot grow while the thermal speed is above half a spacing. For any other distribution, M is
replaced by `weight_of`. That carries no proof, and a start with a sharp edge can grow on a coarse grid, with or without
the filter.
"""

import math
from collections.abc import Sequence

import numpy as np

from parakin.parallel.line import Line
from parakin.parallel.phase_space import PhaseSpace
from parakin.plasma.composition import Composition
from parakin.support.arrays import Array
from parakin.vlasov.acceleration import Acceleration
from parakin.vlasov.gaussian import gaussian_like, held_variance
from parakin.vlasov.marginals import mean_over_cells, transverse_profiles

_DIFFERENCES = 6  # both four and eight give worse damping rates on coarse grids
_E_FOLDINGS = 16.0  # of the start's strongest wave, in its recurrence time; its second harmonic gets half as many
_LEAST_WEIGHT = 1e-10  # of the peak; further out f is mostly the ringing of other terms, which 1 / M would magnify
_ROUND_OFF = 1e-15  # the least eigenvalue of the stencils' products; they have rows of unit length


def weight_of(marginal: Array, gaussian: Array) -> Array:
    """What takes the place of M for any distribution in vx. It is M for a Maxwellian, and also covers a fat tail."""
    weight = (abs(marginal) + gaussian) / 2
    return weight + _LEAST_WEIGHT * weight.max()


def _rate_of(wavenumber: float, spacing: float) -> float:
    recurrence_time = 2 * math.pi / (wavenumber * spacing)
    return _E_FOLDINGS / recurrence_time


class Damping:
    """The filter as matrices that act on a vx line, for a wave of this wavenumber."""

    def __init__(self, weight: Array, spacing: float, wavenumber: float) -> None:
        self._root = np.sqrt(weight)
        stencils = np.diff(np.diag(1 / self._root), _DIFFERENCES, axis=0)
        # Rows of unit length keep the rates in the tails no higher than those in the bulk.
        self._stencils = stencils / np.linalg.norm(stencils, axis=1, keepdims=True)
        self._rate = _rate_of(wavenumber, spacing)

    def generator(self) -> Array:
        """The rate of change of df / sqrt(weight). It is symmetric, and none of its eigenvalues is positive."""
        return np.asarray(-self._rate * self._stencils.T @ self._stencils)

    def change(self, duration: float) -> Array:
        """The exact change of df in this time. Written as a sum of differences, it keeps the moments to round-off."""
        strengths, modes = np.linalg.eigh(self._stencils @ self._stencils.T)
        strengths = np.maximum(strengths, _ROUND_OFF)
        decays = np.expm1(-duration * self._rate * strengths) / strengths
        amounts = (modes * decays) @ modes.T @ (self._stencils / self._root)
        return np.asarray((self._stencils * self._root).T @ amounts)


class Filters:
    """Those of all moving species. They are set for a wave of this wavenumber, and are off if that is 0."""

    def __init__(self, plasma: Composition, phase_space: PhaseSpace, wavenumber: float) -> None:
        self._plasma = plasma
        lines = {a: phase_space.lines[a] for a in plasma.moving if wavenumber}
        self._filters = {a: FilamentFilter(line, Acceleration(line.velocity), wavenumber) for a, line in lines.items()}

    def __call__(self, f: Sequence[Array], duration: float, collision_rates: Array | None = None) -> float:
        """Damp filaments in vx. Returns the square of the field that would hold the free energy that they lose.

        With `collision_rates`, it spares each species whose collisions damp filaments faster than it would.
        """
        plasma = self._plasma
        lost = 0.0
        for a, damp in self._filters.items():
            if collision_rates is None or collision_rates[a] < damp.rate:
                lost += plasma.masses[a] / plasma.permittivity * damp(f[a], duration)
        return float(lost)


class FilamentFilter:
    """Damps what is left of f once each cell's own Gaussian in vx, and the mean over x of the rest, are taken out.

    So it leaves alone a uniform plasma, and a fluid whose cells are Maxwellians.
    """

    def __init__(self, line: Line, along_vx: Acceleration, wavenumber: float) -> None:
        self._line = line
        self._along_vx = along_vx
        self._wavenumber = wavenumber
        self.rate = _rate_of(wavenumber, line.box.axes[0].spacing)

    def __call__(self, f: Array, duration: float) -> float:
        """Filter f in place. Returns twice the free energy that it loses, per volume and mass.

        That counts the filaments in vx of the density, and of the flow and the temperature across x.
        """
        line = self._line
        along_x, along_y, along_z = line.box.axes
        nodes = along_x.nodes
        with line.stopwatch("local"):
            profiles = transverse_profiles(line, f)
            marginals = profiles[:, 0]
            shapes = np.reshape([gaussian_like(marginal, nodes) for marginal in marginals], marginals.shape)
            gaussians = shapes[:, None] * profiles.sum(axis=2, keepdims=True)
            stacked = np.stack([profiles, abs(profiles), gaussians], axis=1)
            mean_profiles, mean_sizes, mean_gaussians = mean_over_cells(line, stacked)
            weight = weight_of(mean_sizes[0], mean_gaussians[0])
            change = Damping(weight, along_x.spacing, self._wavenumber).change(duration)
            self._apply(change, f, shapes[:, line.velocity.slices[0]])

            # The free energy is the sum of the squared Hermite moments of the filaments, over the weight.
            filaments = profiles - gaussians - (mean_profiles - mean_gaussians)
            before = _to_hermite(mean_profiles.sum(axis=1), along_y.nodes, along_z.nodes) @ filaments
            after = before + before @ change.T
            lost = mean_over_cells(line, (before**2 - after**2) / weight).sum()
        flow = np.average(nodes, weights=mean_profiles[0])
        variance = np.average((nodes - flow) ** 2, weights=mean_profiles[0])
        return float(variance * lost)

    def _apply(self, change: Array, f: Array, shapes: Array) -> None:
        """Add `change` times the filaments to f. `shapes` has this rank's part of each cell's Gaussian in vx."""
        line = self._line
        columns = line.summed(f.sum(axis=1), line.velocity.along[0])
        rest = f.sum(axis=0) - np.einsum("ci,cjk->ijk", shapes, columns)
        mean_rest = line.summed(rest, line.across) / line.space.cells
        for cell, shape, column in zip(f, shapes, columns, strict=True):
            spared = mean_rest + shape[:, None, None] * column
            cell -= spared
            self._along_vx.add(change, cell)
            cell += spared


def _to_hermite(sums: Array, vy: Array, vz: Array) -> Array:
    """The matrix from 1, vy, vz, vy^2 and vz^2, whose sums over f these are, to polynomials that are orthonormal."""
    matrix = np.eye(5)
    for nodes, first, second in ((vy, 1, 3), (vz, 2, 4)):
        flow = sums[first] / sums[0]
        variance = held_variance(nodes, flow, sums[second] / sums[0] - flow**2)
        matrix[first, [0, first]] = np.array([-flow, 1]) / math.sqrt(variance)
        matrix[second, [0, first, second]] = np.array([flow**2 - variance, -2 * flow, 1]) / (math.sqrt(2) * variance)
    return matrix
