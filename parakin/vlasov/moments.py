"""Density, flow, temperature and heat flux, in every cell of a line."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from parakin.parallel.line import Line
from parakin.plasma.distributions import Shape
from parakin.plasma.space import Space
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat
from parakin.support.errors import ParakinError
from parakin.support.lanes import load_first, total
from parakin.support.simd import WIDTH, splat

# What `_plane_sums` gives: the sums of f times 1; v; the squares of v; vx vy and vx vz; and vx |v|^2.
_FIRST, _SQUARES, _SHEARS, _THIRD, _SUMS = slice(1, 4), slice(4, 7), slice(7, 9), 9, 10


@dataclass(frozen=True)
class Moments:
    """Arrays [cell] or [cell, axis], for all cells, and the same on every rank."""

    density: Array
    flow: Array
    temperatures: Array
    heat_flux: Array  # along x

    @classmethod
    def of(cls, line: Line, f: Array) -> Self:
        domain, (vx, vy, vz) = line.velocity, line.velocity.nodes
        planes = f.reshape(-1, *f.shape[2:])
        sums = np.empty((len(planes), _SUMS))
        with line.stopwatch("local"):
            domain.team.share(lambda _, a, b: _plane_sums(planes, a, b, vx, vy, vz, sums), len(planes))
        sums = line.gather(domain.sum(sums.reshape(*f.shape[:2], _SUMS).sum(axis=1)))
        with np.errstate(all="ignore"):  # an empty cell is for the caller to name
            means = sums / sums[:, :1]
            density, flow, squares = sums[:, 0] * domain.cell_volume, means[:, _FIRST], means[:, _SQUARES]
            along_x = np.column_stack([squares[:, 0], means[:, _SHEARS]])
            carried = flow[:, 0] * (squares.sum(axis=1) - 2 * (flow**2).sum(axis=1)) + 2 * (flow * along_x).sum(axis=1)
            return cls(density, flow, squares - flow**2, density * (means[:, _THIRD] - carried) / 2)

    @classmethod
    def expected(cls, start: Shape, space: Space) -> Self:
        """Of a formula, as if it were isotropic."""
        density, temperature, drifts = start.along(space)
        return cls(density, drifts, np.outer(temperature, np.ones(3)), 0 * density)

    @property
    def temperature(self) -> Array:
        return self.temperatures.mean(axis=1)

    @property
    def current(self) -> Array:
        return self.density * self.flow[:, 0]

    @property
    def energy(self) -> Array:
        return self.density * (self.temperatures + self.flow**2).sum(axis=1) / 2

    def by_name(self) -> dict[str, Array]:
        return {
            "density": self.density,
            **{f"flow_{axis}": values for axis, values in zip("xyz", self.flow.T, strict=True)},
            "temperature": self.temperature,
            **{f"temperature_{axis}": values for axis, values in zip("xyz", self.temperatures.T, strict=True)},
            "heat_flux": self.heat_flux,
        }

    @property
    def bulk(self) -> tuple[float, float]:
        """The mean density, and the mean temperature of the particles."""
        return float(self.density.mean()), float(np.average(self.temperature, weights=self.density))

    def refuse_empty(self, kind: type[ParakinError], subject: str, remedy: str) -> None:
        for name, values in (("density", self.density), ("temperature", self.temperatures.min(axis=1))):
            if (bad := np.flatnonzero(~((values > 0) & (values < np.inf)))).size:
                raise kind(f"{subject} has a {name} of {values[bad[0]]:.3g} in cell {bad[0]}; {remedy}")

    def ripples(self) -> Array:
        """[cell, moment]: how each differs from its mean along the line, in thermal units."""
        density, temperature = self.density.mean(), self.temperature.mean()
        speed = np.sqrt(temperature)
        heat = self.heat_flux / density / temperature / speed
        values = np.column_stack([self.density / density, self.flow / speed, self.temperatures / temperature, heat])
        return values - values.mean(axis=0)


@compiled_flat
def _plane_sums(planes: Array, first: int, stop: int, vx: Array, vy: Array, vz: Array, out: Array) -> None:
    for plane in range(first, stop):
        x = vx[plane % len(vx)]
        one = y1 = z1 = y2 = z2 = splat(0.0)
        for j in range(len(vy)):
            at, line = (plane * len(vy) + j) * len(vz), splat(0.0)
            for k in range(0, len(vz), WIDTH):
                value, z = load_first(planes, at + k, len(vz) - k), load_first(vz, k, len(vz) - k)
                line, z1, z2 = line + value, z1 + value * z, z2 + value * z * z
            one, y1, y2 = one + line, y1 + vy[j] * line, y2 + vy[j] * vy[j] * line
        n, py, pz, yy, zz = total(one), total(y1), total(z1), total(y2), total(z2)
        for column, found in enumerate(
            (n, x * n, py, pz, x * x * n, yy, zz, x * py, x * pz, x * (x * x * n + yy + zz))
        ):
            out[plane, column] = found
