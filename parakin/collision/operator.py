"""The collision operator

    df/dt = D . p,    p = A F - w B,    A = h^3 sum of omega w',    B = h^3 sum of omega F'

It conserves mass, momentum and energy for any mobility w and field F. The two forms differ in how they choose them.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from parakin.case.settings import Scheme
from parakin.collision import stencils
from parakin.collision.coefficients import Coefficients
from parakin.kernels.base import Expansion
from parakin.parallel.domain import Domain
from parakin.parallel.halo import Halo
from parakin.parallel.layout import RESULTS, SOURCES
from parakin.support.arrays import Array

_DAMPING = 3.0
# The cap fades out above this share of the peak. Applied in the bulk, it would freeze a start with exact zeros.
_CAP_BELOW = 1e-4


def halo_width(order: int) -> int:
    return 1 if order == 2 else order // 2 + 1


class Operator:
    """`mean` is the mean velocity, from which a learned kernel measures speeds, and `peak` is max f at the start."""

    def __init__(self, domain: Domain, expansion: Expansion, scheme: Scheme, mean: Array, peak: float) -> None:
        self.domain, self.scheme, self.peak, self.floor = domain, scheme, peak, scheme.floor * peak
        self.evaluations = 0
        self.between_evaluations: Callable[[], None] = lambda: None
        self.convolve = Coefficients(domain, expansion, mean)
        self._derivative = stencils.central_weights(scheme.order) / domain.grid.spacing
        self._halo = Halo(domain, halo_width(scheme.order))
        self._scalar, self._vector = self._halo.zeros(), self._halo.zeros(3)
        self._sources, self._coefficients = domain.zeros(SOURCES), domain.zeros(RESULTS)
        self._field, self._mobility = self._sources[:3], self._sources[3]

    def __call__(self, f: Array, out: Array) -> None:
        """out = df/dt"""
        self._set_sources(f)
        self.convolve(self._sources, self._coefficients)
        self._flux_divergence(out)

    def stiffness(self, f: Array, rate: Array, horizon: float) -> float:
        """A bound on the fastest decay rate near f, which must be the state last evaluated, over the next `horizon`."""
        raise NotImplementedError

    def _set_sources(self, f: Array) -> None:
        raise NotImplementedError

    def _flux_divergence(self, out: Array) -> None:
        stencils.flux(self._vector, self._sources, self._coefficients)
        self._halo.exchange(self._vector[0], self._vector[1])
        stencils.divergence(out, self._vector, self._derivative)
        self.evaluations += 1
        self.between_evaluations()

    def _with_ghosts(self, values: Array) -> Array:
        self._scalar[self._halo.inside] = values
        self._halo.exchange(self._scalar, self._scalar)
        return self._scalar

    def _close_box(self, values: Array) -> None:
        """Zero the outer order/2 layers. That makes the divergence the exact adjoint of the gradient."""
        layers, points = self.scheme.order // 2, self.domain.grid.points
        for axis, start in enumerate(self.domain.start):
            along = np.moveaxis(values, axis, 0)
            along[: max(0, layers - start)] = along[max(0, points - layers - start) :] = 0


class LogForm(Operator):
    """The paper's scheme: w = f and F = w D log f, which has an H-theorem."""

    def _set_sources(self, f: Array) -> None:
        ghosted = self._with_ghosts(f)
        if cap := self.scheme.mobility_cap:
            stencils.capped_mobility(self._mobility, ghosted, self.floor, cap, _CAP_BELOW * self.peak)
        else:
            np.maximum(f, 0, out=self._mobility)
        self._close_box(self._mobility)
        np.maximum(ghosted, 0, out=ghosted)
        ghosted += self.floor
        np.log(ghosted, out=ghosted)
        stencils.weighted_gradient(self._field, ghosted, self._mobility, self._derivative)

    def stiffness(self, f: Array, rate: Array, horizon: float) -> float:
        # Linearised, node i relaxes at (w A) of its neighbours over h^2 (f + floor): the tails are the stiffest.
        conductance, content = self._field[0], self._field[1]
        stencils.row_sums(self._vector, self._coefficients, self._mobility)
        self._halo.exchange(self._vector[0], self._vector[1])
        stencils.neighbour_sum(conductance, self._vector)
        # A nearly empty node between full ones is stiff for an instant only, so count what it is about to receive.
        np.abs(rate, out=content)
        content *= horizon
        content += np.abs(f, out=self._field[2])
        content += self.floor
        conductance /= content
        return 2 * self.domain.max([conductance.max()])[0] * self._derivative[0] ** 2

    def freeze(self, f: Array, diagonal: Array) -> None:
        """Fix w = max(f, 0), which makes the operator -M g in g = log(f + floor). Gives M's diagonal, nearly."""
        np.maximum(f, 0, out=self._mobility)
        self._close_box(self._mobility)
        self._field[...] = 0
        self.convolve(self._sources, self._coefficients)
        self.evaluations += 1
        for weighted, diffusion in zip(self._vector, self._coefficients[3:6], strict=True):
            np.multiply(np.abs(diffusion, out=diagonal), self._mobility, out=weighted[self._halo.inside])
        self._halo.exchange(self._vector[0], self._vector[1])
        stencils.neighbour_sum(diagonal, self._vector)
        diagonal *= self._derivative[0] ** 2

    def frozen(self, g: Array, out: Array) -> None:
        """out = -M g. The diffusion tensor is fixed with w, so this takes 6 of the 13 transforms."""
        stencils.weighted_gradient(self._field, self._with_ghosts(g), self._mobility, self._derivative)
        self.convolve(self._field, self._coefficients[:3])
        self._flux_divergence(out)


class GradientForm(Operator):
    """w = f and F = D f, at any even order. From order 4 it damps the odd/even modes that D cannot see."""

    @cached_property
    def _scratch(self) -> Array:
        return self._halo.zeros()

    def __call__(self, f: Array, out: Array) -> None:
        super().__call__(f, out)
        if self.scheme.order > 2:
            self._damp(out)

    def _set_sources(self, f: Array) -> None:
        self._set_interior(self._mobility)
        stencils.weighted_gradient(self._field, self._with_ghosts(f), self._mobility, self._derivative)
        self._mobility *= f

    def _set_interior(self, mask: Array) -> None:
        mask[...] = 1
        self._close_box(mask)

    def _damp(self, out: Array) -> None:
        m = halo_width(self.scheme.order)
        # The difference is applied twice, so each application carries the square root of the strength.
        weights = stencils.difference_weights(m) * np.sqrt(_DAMPING / 4**m) / self.domain.grid.spacing
        diffusion = self._vector
        diffusion[(slice(None), *self._halo.inside)] = self._coefficients[3:6]
        self._halo.exchange(diffusion[0], diffusion[1])
        for axis in range(3):
            stencils.damp(out, self._scalar, diffusion[axis], axis, self.domain.start[axis], weights, self._scratch)

    def stiffness(self, f: Array, rate: Array, horizon: float) -> float:
        angles, total = np.linspace(0, np.pi, 200), self._field[0]
        symbol = (2 * np.sin(np.outer(angles, 1 + np.arange(len(self._derivative)))) @ self._derivative) ** 2
        if self.scheme.order > 2:
            symbol += _DAMPING * np.sin(angles / 2) ** (self.scheme.order + 2) / self.domain.grid.spacing**2
        self._set_interior(total)
        stencils.row_sums(self._vector, self._coefficients, total)
        np.sum(self._vector[(slice(None), *self._halo.inside)], axis=0, out=total)
        return self.domain.max([total.max()])[0] * symbol.max()


FORMS: dict[str, type[Operator]] = {"log": LogForm, "gradient": GradientForm}
