"""Backward Euler with the mobility lagged, which has an H-theorem at any step (docs/method.md has the proof).

With g = log(f + floor) and b = f_old + floor, it solves exp(g) - b + dt M g = 0. That is the minimum of a
convex function, found by Newton's method with preconditioned conjugate gradients.
"""

import math

import numpy as np

from parakin.collision.coefficients import PARTS
from parakin.collision.invariants import invariants, tilt
from parakin.parallel.collective import warn
from parakin.parallel.domain import Domain
from parakin.stepping.base import Memory, Stepper, Unstable, piece_of
from parakin.stepping.equation import GradientFlow
from parakin.support.arrays import Array
from parakin.support.compiling import compiled

# Solving to round-off keeps the result independent of the rank count.
_RESIDUAL = 1e-13
_MAX_NEWTON, _MAX_PRODUCTS, _MAX_RETRIES = 60, 800, 20
_ENTROPY_ROUND_OFF = 1e-14


class _Failed(Exception):
    """This solve failed; a shorter step may not."""


@compiled
def _limit_rise(change: Array, x: Array, diagonal: Array, step: float) -> None:
    """exp(g) outgrows its tangent, so raise g no further than the rise in x that the linear model asked for."""
    for i in range(change.size):
        if change[i] > 1e-3:
            change[i] = min(change[i], math.log1p(change[i] * (1 + step * diagonal[i] / x[i])))
        change[i] = max(change[i], -30.0)


@compiled
def _excess(x: Array, change: Array, length: float) -> float:
    """The sum of exp(g) beyond its tangent."""
    total = 0.0
    for i in range(x.size):
        total += x[i] * (math.expm1(length * change[i]) - length * change[i])
    return total


@compiled
def _descend(solution: Array, residual: Array, direction: Array, product: Array, length: float) -> None:
    for i in range(solution.size):
        solution[i] += length * direction[i]
        residual[i] -= length * product[i]


class Implicit(Stepper):
    equation: GradientFlow
    fields = len(PARTS) + 8

    def __init__(self, domain: Domain, tolerance: float) -> None:
        super().__init__(domain, tolerance)
        self._x, self._moved, self._diagonal, self._change = domain.zeros(4)
        self._residual, self._direction, self._product, self._scratch = domain.zeros(4)

    def advance(self, f: Array, span: float) -> float:
        if self.domain.max([-f.min()])[0] > self.equation.floor:
            raise Unstable('the implicit method needs f above minus the floor; use time.method = "adaptive"')
        self.equation.freeze(f, self.coefficients, self._diagonal)
        proposal = self.memory.proposal
        for _ in range(_MAX_RETRIES):
            step = piece_of(span, proposal)
            try:
                with np.errstate(over="ignore", invalid="ignore"):
                    self._solve(f, step)
            except _Failed as cause:
                proposal = step / 2
                warn(self.domain.comm, f"an implicit step of {step:.3g} failed ({cause}); retrying with half of it")
            else:
                self.equation.settle(f, self._x, step)
                f[...] = self._x
                self.memory = Memory(math.inf if step == span else 2 * proposal)
                return step
        raise Unstable("no implicit step succeeds; lower kernel.tolerance, so that the kernel is nearer to definite")

    def _apply(self, g: Array, out: Array) -> None:
        """out = -M g"""
        self._products += 1
        self.equation.frozen(g, self.coefficients, out)

    def _solve(self, f: Array, step: float) -> None:
        """Leave the new f in self._x."""
        domain, floor, x, moved, residual = self.domain, self.equation.floor, self._x, self._moved, self._residual
        np.maximum(f, 0, out=x)
        x += floor
        total = domain.sum([x.sum()])[0]
        self._products = 0
        self._apply(np.log(np.divide(x, self.equation.peak, out=self._scratch), out=self._scratch), moved)
        moved *= step  # -dt M g, kept up to date as g changes
        for _ in range(_MAX_NEWTON):
            np.subtract(f, x, out=residual)
            residual += moved
            residual += floor
            error = domain.sum([np.abs(residual, out=self._scratch).sum()])[0] / total
            if error <= _RESIDUAL:
                return self._finish(f)
            if not math.isfinite(error) or self._products > _MAX_PRODUCTS:
                break
            # Conjugate gradients weigh a residual by 1 / x, so specks in the empty tails would drown out the bulk.
            np.multiply(residual, self._scratch > 0.3 * _RESIDUAL * total / domain.box.points**3, out=residual)
            self._conjugate_gradients(step, min(0.1, max(math.sqrt(error) / 3, 0.1 * _RESIDUAL / error)))
            self._line_search(f, step)
        raise _Failed("Newton's method did not converge")

    def _conjugate_gradients(self, step: float, reduction: float) -> None:
        """Solve (x + dt M) change = residual."""
        dot, residual, direction, product = self.domain.dot, self._residual, self._direction, self._product
        self._change[...] = direction[...] = 0
        first = previous = math.inf
        for iteration in range(_MAX_PRODUCTS):
            scaled = np.multiply(self._diagonal, step, out=self._scratch)
            scaled += self._x
            size = dot(residual, np.divide(residual, scaled, out=scaled))
            first = first if iteration else size
            if size <= reduction**2 * first:
                return
            direction *= size / previous
            direction += scaled
            self._apply(direction, product)
            product *= -step
            product += np.multiply(self._x, direction, out=self._scratch)
            curvature = dot(direction, product)
            if not curvature > 0:
                raise _Failed("negative curvature")
            _descend(self._change.ravel(), residual.ravel(), direction.ravel(), product.ravel(), size / curvature)
            previous = size
        raise _Failed("conjugate gradients did not converge")

    def _line_search(self, f: Array, step: float) -> None:
        x, change, product, downhill = self._x, self._change, self._product, self._residual
        _limit_rise(change.ravel(), x.ravel(), self._diagonal.ravel(), step)
        self._apply(change, product)
        product *= step
        np.subtract(f, x, out=downhill)
        downhill += self._moved
        downhill += self.equation.floor
        slope, bend = -self.domain.dot(downhill, change), -self.domain.dot(change, product)
        for length in 0.5 ** np.arange(12):
            excess = self.domain.sum([_excess(x.ravel(), change.ravel(), length)])[0]
            # Near the solution the gain is lost in round-off, and a full step is right.
            if excess + length * slope + length**2 * bend / 2 <= _RESIDUAL * self.equation.peak:
                change *= length
                product *= length
                self._moved += product
                x += np.multiply(np.expm1(change, out=change), x, out=change)
                # Against underflow only: x must stay exp(g).
                np.maximum(x, max(1e-200 * self.equation.floor, 1e-300), out=x)
                return
        raise _Failed("no descent")

    def _finish(self, f: Array) -> None:
        """Take the last residual out of the invariants, and check the entropy."""
        domain, floor, x = self.domain, self.equation.floor, self._x
        lost = np.subtract(f, x, out=self._residual)
        lost += floor
        tilt(domain, x, invariants(domain, lost), self._scratch)
        x -= floor
        if self.equation.entropy_fall(self.equation.survey(f), self.equation.survey(x)) > _ENTROPY_ROUND_OFF:
            raise _Failed("the entropy fell")
