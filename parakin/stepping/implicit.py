"""Backward Euler with the mobility lagged. For an isolated species it has an H-theorem at any step.

With g = log(f + floor), each species solves

    exp(g) = f_old + floor + dt rate(f_old) - dt M (g - g_old)

That is the minimum of a convex function, found by Newton's method with the solver of all implicit steps.
docs/method/time.md has the proof.
"""

import math

import numpy as np

from parakin.collision.invariants import invariants, tilt
from parakin.collision.shells import Profiles, ShellInverse
from parakin.parallel.collective import warn
from parakin.parallel.domain import Domain
from parakin.stepping.anderson import Anderson
from parakin.stepping.backward import DEPTH, NoSolution
from parakin.stepping.base import Memory, Stepper, Unstable, piece_of
from parakin.support.arrays import Array
from parakin.support.compiling import compiled
from parakin.support.errors import ParakinError, RunError
from parakin.terms.equation import CellEquation, Diffusion

_RESIDUAL = 1e-13  # solving to round-off keeps the result independent of the rank count
_MAX_NEWTON_STEPS = 60
_MAX_PRODUCTS = 800
_MAX_RETRIES = 20
_ENTROPY_ROUND_OFF = 1e-14
_MOST_CLIPPED = 1e-6  # of the mass. The other methods leave far less than this below zero in the log form.
_SCRATCH_VECTORS = 4 + len(Profiles._fields)


class Implicit(Stepper):
    vectors = 3 + _SCRATCH_VECTORS + Anderson.vectors(DEPTH)

    def __init__(self, equation: CellEquation, tolerance: float) -> None:
        super().__init__(equation, tolerance)
        self._new = self.cell.zeros()
        self._increment = self.cell.zeros()
        self._diagonal = self.cell.zeros()
        self._scratch = [self.cell.split(self.cell.zeros()) for _ in range(_SCRATCH_VECTORS)]
        self._andersons = {a: Anderson(self.cell.group, len(own), DEPTH) for a, own in self.cell.ranges.items()}

    def advance(self, f: Array, span: float) -> float:
        if not self.equation.physics.is_isolated:  # its floor has moved with its peak since the last step
            for a, part in self.cell.split(f).items():
                clip_negative_values(self.cell.domains[a], part, 0.0, "the solution", Unstable)
        proposal = self.memory.proposal
        for _ in range(_MAX_RETRIES):
            step = piece_of(span, proposal)
            try:
                with np.errstate(over="ignore", invalid="ignore"):
                    self._solve(f, step)
            except NoSolution as cause:
                proposal = step / 2
                warn(self.cell.group.comm, f"an implicit step of {step:.3g} failed ({cause}); retrying with half of it")
            else:
                self.equation.settle(f, self._new, step)
                f[...] = self._new
                self.memory = Memory(math.inf if step == span else 2 * proposal)
                return step
        raise Unstable("no implicit step succeeds; lower kernel.tolerance, so that the kernel is nearer to definite")

    def _solve(self, f: Array, step: float) -> None:
        """Leave the new state in `_new`."""
        cell = self.cell
        equation = self.equation
        try:
            diffusions = equation.freeze(f, step, self.convolved, self._increment, self._diagonal)
        except RunError as error:
            raise NoSolution(error) from None
        self._increment *= step
        cell.supplies(self._new).values[:] = cell.supplies(f).values + cell.supplies(self._increment).values
        old, increments, new = (cell.split(vector) for vector in (f, self._increment, self._new))
        for a, diffusion in diffusions.items():
            scratch = [parts[a] for parts in self._scratch]
            _Newton(diffusion, step, old[a], increments[a], new[a], scratch, self._andersons[a]).solve()
        equation.absorb(self._new, step)
        if equation.entropy_fall(equation.survey(f), equation.survey(self._new)) > _ENTROPY_ROUND_OFF:
            raise NoSolution("the entropy fell")


class _Newton:
    """The solve of one species, for x = exp(g). `increment` is the step times the rate, and follows g."""

    def __init__(
        self,
        diffusion: Diffusion,
        step: float,
        old: Array,
        increment: Array,
        x: Array,
        scratch: list[Array],
        anderson: Anderson,
    ) -> None:
        self._diffusion = diffusion
        self._domain = diffusion.operator.domain
        self._floor = diffusion.operator.floor
        self._step = step
        self._old = old
        self._increment = increment
        self._x = x
        self._change, self._residual, self._product, self._scratch, *profiles = scratch
        self._profiles = Profiles(*profiles)
        self._anderson = anderson
        self._products = 0

    def solve(self) -> None:
        """Leave the new f in x."""
        domain = self._domain
        x = self._x
        if domain.max([-self._old.min()])[0] > self._floor:
            raise Unstable('the implicit method needs f above minus the floor; use time.method = "adaptive"')
        supplied = invariants(domain, self._increment)
        np.maximum(self._old, 0, out=x)
        x += self._floor
        total = domain.sum([x.sum()])[0]
        for _ in range(_MAX_NEWTON_STEPS):
            residual = self._find_residual()
            sizes = np.abs(residual, out=self._scratch)
            error = domain.sum([sizes.sum()])[0] / total
            if error <= _RESIDUAL:
                return self._finish(supplied)
            if not math.isfinite(error) or self._products > _MAX_PRODUCTS:
                break
            # The linear solve weighs a residual by 1 / x, so specks in the empty tails would drown out the bulk.
            residual *= sizes > 0.3 * _RESIDUAL * total / math.prod(domain.whole)
            self._solve_linear(reduction=min(0.1, max(math.sqrt(error) / 3, 0.1 * _RESIDUAL / error)))
            self._line_search()
        raise NoSolution("Newton's method did not converge")

    def _find_residual(self) -> Array:
        np.subtract(self._old, self._x, out=self._residual)
        self._residual += self._increment
        self._residual += self._floor
        return self._residual

    def _times_minus_m(self, g: Array, out: Array) -> None:
        self._products += 1
        self._diffusion.product(g, out)

    def _solve_linear(self, reduction: float) -> None:
        """Solve (x + dt M) change = residual, as the adaptive method's implicit steps do."""
        domain = self._domain
        x = self._x
        change = self._change
        inverse = self._preconditioner()
        norm = np.multiply(self._diffusion.diagonal, self._step, out=self._profiles.across)
        norm += x
        left = self._product
        left[...] = self._residual
        change[...] = 0
        self._anderson.restart()
        first_size = 0.0
        while self._products < _MAX_PRODUCTS:
            correction = self._scratch
            inverse.apply(left, 0.0, inverse.moments_of(left), correction)
            correction /= x
            size = domain.dot(correction, np.multiply(norm, correction, out=left))
            if not math.isfinite(size):
                break
            first_size = first_size or size
            if size <= reduction**2 * first_size:
                return
            np.negative(correction, out=correction)
            self._anderson.advance(change.ravel(), correction.ravel(), norm.ravel())
            self._times_minus_m(change, left)
            left *= self._step
            left -= np.multiply(x, change, out=correction)
            if not domain.dot(change, left) < 0:
                raise NoSolution("negative curvature")
            left += self._residual
        raise NoSolution("the linear solve did not converge")

    def _preconditioner(self) -> ShellInverse:
        """For the change in x, which is x times that in g."""
        profiles = self._profiles
        self._diffusion.profiles(self._x, profiles)
        equilibrium = self._diffusion.operator.equilibrium
        return ShellInverse(self._domain, equilibrium.mean, equilibrium.thermal_speed, profiles, self._step, True)

    def _line_search(self) -> None:
        """Move g along its change, by a length that lowers the convex function."""
        domain = self._domain
        x = self._x
        change = self._change
        product = self._product
        _limit_rise(change.ravel(), x.ravel(), self._diffusion.diagonal.ravel(), self._step)
        self._times_minus_m(change, product)
        product *= self._step
        slope = -domain.dot(self._find_residual(), change)
        curvature = -domain.dot(change, product)
        for length in 0.5 ** np.arange(12):
            beyond_tangent = domain.sum([_beyond_tangent(x.ravel(), change.ravel(), length)])[0]
            rise = beyond_tangent + length * slope + length**2 * curvature / 2
            # Near the solution the gain is lost in round-off, and a full step is right.
            if rise <= _RESIDUAL * self._diffusion.operator.peak:
                change *= length
                product *= length
                self._increment += product
                np.expm1(change, out=change)
                x += np.multiply(change, x, out=change)
                np.maximum(x, max(1e-200 * self._floor, 1e-300), out=x)  # against underflow only: x must stay exp(g)
                return
        raise NoSolution("no descent")

    def _finish(self, supplied: Array) -> None:
        """Take the last residual out of the invariants, and turn x into f."""
        lost = np.subtract(self._old, self._x, out=self._residual)
        lost += self._floor
        missing = invariants(self._domain, lost)
        if not self._diffusion.is_whole_equation:  # else nothing is supplied, but for round-off times a long step
            missing += supplied
        tilt(self._domain, self._x, missing, self._scratch)
        self._x -= self._floor


def clip_negative_values(domain: Domain, f: Array, floor: float, subject: str, error: type[ParakinError]) -> None:
    """If f dips below minus the floor, raise its negative values to zero, and keep its invariants."""
    dip = domain.max([-f.min()])[0]
    if dip <= floor:
        return
    negative, whole = domain.sum([-sum(np.minimum(plane, 0).sum() for plane in f), f.sum()])
    if negative > _MOST_CLIPPED * whole:
        raise error(f'{subject}: min f is {-dip:.3g}, but time.method = "implicit" needs f >= 0; use another method')
    removed = np.minimum(f, 0)
    missing = invariants(domain, removed)
    f -= removed
    wanted = invariants(domain, f) + missing
    tilt(domain, f, missing, scratch=removed)
    tilt(domain, f, wanted - invariants(domain, f), scratch=removed)  # a tilt is exact only to first order


@compiled
def _limit_rise(change: Array, x: Array, diagonal: Array, step: float) -> None:
    """exp(g) outgrows its tangent, so raise g no further than the rise in x that the linear model asked for."""
    for i in range(change.size):
        if change[i] > 1e-3:
            change[i] = min(change[i], math.log1p(change[i] * (1 + step * diagonal[i] / x[i])))
        change[i] = max(change[i], -30.0)


@compiled
def _beyond_tangent(x: Array, change: Array, length: float) -> float:
    """The sum of exp(g) beyond its tangent."""
    total = 0.0
    for i in range(x.size):
        total += x[i] * (math.expm1(length * change[i]) - length * change[i])
    return total
