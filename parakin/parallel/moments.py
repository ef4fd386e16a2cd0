"""Density, flow, temperature and heat flux of one species, in every cell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from parakin.parallel.domain import Domain
from parakin.parallel.line import Line
from parakin.plasma.box import Box
from parakin.plasma.distributions import Shape
from parakin.plasma.fluids import Fluids
from parakin.plasma.space import Space
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat
from parakin.support.errors import ParakinError
from parakin.support.lanes import load_first, total
from parakin.support.simd import WIDTH, splat


@dataclass(frozen=True)
class Moments:
    """Arrays [cell] or [cell, axis], for all cells, and the same on every rank.

    All are for a particle of unit mass, so a temperature is the variance of a velocity.
    """

    density: Array
    flow: Array
    temperatures: Array
    heat_flux: Array  # along x

    @classmethod
    def of(cls, line: Line, f: Array) -> Self:
        domain = line.velocity
        with line.stopwatch("local"):
            one, y, z, yy, zz = np.moveaxis(plane_moments(domain, f), -1, 0)
        x = domain.nodes[0]
        with np.errstate(all="ignore"):  # an empty cell is for the caller to name
            xx = x * x * one
            products = (one, x * one, y, z, xx, yy, zz, x * y, x * z, x * (xx + yy + zz))
            integrals = line.gather(domain.sum(np.stack(products, axis=1).sum(axis=2)))
            density = integrals[:, 0]
            means = integrals / density[:, None]
            flow = means[:, 1:4]
            squares = means[:, 4:7]
            momentum_flux = means[:, [4, 7, 8]]  # of vx times each component
            energy_flux = means[:, 9]  # of vx |v|^2
            # The same with c = v - flow in place of v is smaller by this.
            convected = flow[:, 0] * (squares - 2 * flow**2).sum(axis=1) + 2 * (flow * momentum_flux).sum(axis=1)
            return cls(density, flow, squares - flow**2, density * (energy_flux - convected) / 2)

    @classmethod
    def expected(cls, start: Shape, space: Space) -> Self:
        """The moments of a formula, as if it were isotropic."""
        density, temperature, drifts = start.along(space)
        return cls(density, drifts, np.outer(temperature, np.ones(3)), np.zeros_like(density))

    @property
    def temperature(self) -> Array:
        return self.temperatures.mean(axis=1)

    @property
    def particle_flux(self) -> Array:
        return self.density * self.flow[:, 0]

    @property
    def energy(self) -> Array:
        return self.density * (self.temperatures + self.flow**2).sum(axis=1) / 2

    @property
    def bulk(self) -> tuple[float, float]:
        """The mean density, and the mean temperature of the particles."""
        return float(self.density.mean()), float(np.average(self.temperature, weights=self.density))

    def resolved_by(self, box: Box) -> Self:
        """With no cell colder than the box can tell from zero. Couplings and rates divide by the temperature."""
        is_too_cold = self.temperature < box.least_temperature
        return replace(self, temperatures=np.where(is_too_cold[:, None], box.least_temperature, self.temperatures))

    def refuse_empty(self, kind: type[ParakinError], subject: str, remedy: str) -> None:
        """Raise unless every cell has a density and a temperature."""
        for name, values in (("density", self.density), ("temperature", self.temperatures.min(axis=1))):
            bad_cells = np.flatnonzero(~((values > 0) & (values < np.inf)))
            if bad_cells.size:
                raise kind(f"{subject} has a {name} of {values[bad_cells[0]]:.3g} in cell {bad_cells[0]}; {remedy}")

    def ripples(self) -> Array:
        """[cell, moment]: how each differs from its mean along the line, in thermal units."""
        density = self.density.mean()
        temperature = self.temperature.mean()
        speed = np.sqrt(temperature)
        heat = self.heat_flux / density / temperature / speed
        values = np.column_stack([self.density / density, self.flow / speed, self.temperatures / temperature, heat])
        return values - values.mean(axis=0)


def mode_powers(ripples: Array) -> Array:
    """The power of each Fourier mode along the line, summed over the columns of some `Moments.ripples`."""
    return np.asarray((abs(np.fft.rfft(ripples, axis=0)) ** 2).sum(axis=1))


def fluids_in(moments: Sequence[Moments], cell: int) -> Fluids:
    """The fluids of every species in one cell."""
    densities = np.array([own.density[cell] for own in moments])
    flows = np.array([own.flow[cell] for own in moments])
    return Fluids(densities, flows, np.array([own.temperatures[cell].sum() / 3 for own in moments]))


def mean_fluids(moments: Sequence[Moments]) -> Fluids:
    """The fluids of every species, as means over the cells."""
    densities, variances = np.transpose([own.bulk for own in moments])
    return Fluids(densities, np.array([own.flow.mean(axis=0) for own in moments]), variances)


def plane_moments(domain: Domain, f: Array) -> Array:
    """This rank's share of the integrals of f times 1, vy, vz, vy^2 and vz^2, on each of its vx planes.

    From f[..., vx, vy, vz] it gives [..., vx, moment], in one pass.
    """
    planes = np.ascontiguousarray(f, dtype=float).reshape(-1, *domain.shape[1:])
    _, vy, vz = domain.nodes
    sums = np.empty((len(planes), 5))
    domain.team.share(lambda _, first, stop: _sum_planes(planes, first, stop, vy, vz, sums), len(planes))
    return domain.cell_volume * sums.reshape(*f.shape[:-2], 5)


@compiled_flat
def _sum_planes(planes: Array, first: int, stop: int, vy: Array, vz: Array, out: Array) -> None:
    for plane in range(first, stop):
        mass = sum_y = sum_z = sum_yy = sum_zz = splat(0.0)
        for j in range(len(vy)):
            start = (plane * len(vy) + j) * len(vz)
            line = line_z = line_zz = splat(0.0)
            for k in range(0, len(vz), WIDTH):
                f = load_first(planes, start + k, len(vz) - k)
                z = load_first(vz, k, len(vz) - k)
                line += f
                line_z += f * z
                line_zz += f * z * z
            mass += line
            sum_y += vy[j] * line
            sum_z += line_z
            sum_yy += vy[j] * vy[j] * line
            sum_zz += line_zz
        for moment, lanes in enumerate((mass, sum_y, sum_z, sum_yy, sum_zz)):
            out[plane, moment] = total(lanes)
