"""Backward Euler with the mobility lagged, which has an H-theorem at any step (docs/method.md has the proof).

With g = log(f + floor) and b = f_old + floor, it solves exp(g) - b + dt M g = 0. That is the minimum of a
convex function, found by Newton's method with preconditioned conjugate gradients.
"""

import math

import numpy as np

from parakin.collision.entropy import local_entropy
from parakin.collision.invariants import invariants, tilt
from parakin.collision.operator import LogForm, Operator
from parakin.parallel.collective import warn
from parakin.stepping.base import Stepper, Unstable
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
    operator: LogForm

    def __init__(self, operator: Operator, tolerance: float) -> None:
        super().__init__(operator, tolerance)
        self._x, self._moved, self._diagonal, self._change = self.domain.zeros(4)
        self._residual, self._direction, self._product, self._scratch = self.domain.zeros(4)

    def advance(self, f: Array, span: float) -> float:
        if self.domain.max([-f.min()])[0] > self.operator.floor:
            raise Unstable('the implicit method needs f above minus the floor; use time.method = "adaptive"')
        self.operator.freeze(f, self._diagonal)
        for _ in range(_MAX_RETRIES):
            step = self._piece_of(span)
            try:
                with np.errstate(over="ignore", invalid="ignore"):
                    self._solve(f, step)
            except _Failed as cause:
                self.proposal = step / 2
                warn(self.domain.comm, f"an implicit step of {step:.3g} failed ({cause}); retrying with half of it")
            else:
                f[...] = self._x
                self.proposal = math.inf if step == span else 2 * self.proposal
                return step
        raise Unstable("no implicit step succeeds; lower kernel.tolerance, so that the kernel is nearer to definite")

    def _solve(self, f: Array, step: float) -> None:
        """Leave the new f in self._x."""
        domain, floor, x, moved, residual = self.domain, self.operator.floor, self._x, self._moved, self._residual
        np.maximum(f, 0, out=x)
        x += floor
        total = domain.sum([x.sum()])[0]
        self.operator.frozen(np.log(x, out=self._scratch), moved)
        moved *= step  # -dt M g, kept up to date as g changes
        budget = self.operator.evaluations + _MAX_PRODUCTS
        for _ in range(_MAX_NEWTON):
            np.subtract(f, x, out=residual)
            residual += moved
            residual += floor
            error = domain.sum([np.abs(residual, out=self._scratch).sum()])[0] / total
            if error <= _RESIDUAL:
                return self._finish(f)
            if not math.isfinite(error) or self.operator.evaluations > budget:
                break
            # Conjugate gradients weigh a residual by 1 / x, so specks in the empty tails would drown out the bulk.
            np.multiply(residual, self._scratch > 0.3 * _RESIDUAL * total / domain.grid.points**3, out=residual)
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
            self.operator.frozen(direction, product)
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
        self.operator.frozen(change, product)
        product *= step
        np.subtract(f, x, out=downhill)
        downhill += self._moved
        downhill += self.operator.floor
        slope, bend = -self.domain.dot(downhill, change), -self.domain.dot(change, product)
        for length in 0.5 ** np.arange(12):
            excess = self.domain.sum([_excess(x.ravel(), change.ravel(), length)])[0]
            # Near the solution the gain is lost in round-off, and a full step is right.
            if excess + length * slope + length**2 * bend / 2 <= _RESIDUAL * self.operator.peak:
                change *= length
                product *= length
                self._moved += product
                x += np.multiply(np.expm1(change, out=change), x, out=change)
                np.maximum(x, 1e-200 * self.operator.floor, out=x)  # against underflow only: x must stay exp(g)
                return
        raise _Failed("no descent")

    def _finish(self, f: Array) -> None:
        """Take the last residual out of the invariants, and check the entropy."""
        domain, floor, x = self.domain, self.operator.floor, self._x
        lost = np.subtract(f, x, out=self._residual)
        lost += floor
        tilt(domain, x, invariants(domain, lost), self._scratch)
        x -= floor
        old, new, mass = domain.sum([local_entropy(domain, f, floor), local_entropy(domain, x, floor), f.sum()])
        if new < old - _ENTROPY_ROUND_OFF * max(abs(old), mass * domain.cell_volume):
            raise _Failed("the entropy fell")
