"""A rough inverse of 1 - step * (the Jacobian of a cell's equation), whose quality hardly depends on the step.

It solves exactly for the moments of all species and for the cell's own field, and then roughly for the rest of each f.
It rests on the present state alone, so neither the rank count nor a resume changes it.
"""

from typing import NamedTuple

import numpy as np

from parakin.collision.shells import Profiles, ShellInverse
from parakin.parallel.domain import Domain
from parakin.support.arrays import Array
from parakin.terms.collisions import Combination
from parakin.terms.equation import CellEquation
from parakin.terms.moment_equations import MomentEquations
from parakin.terms.plane_modes import PlaneOperator

_FAINTEST = 1e-2  # of the peak. In the norm of an error, fainter nodes weigh no more than such a one.


class _WithoutCollisions(NamedTuple):
    """Serves as a `ShellInverse`. Only the field is then stiff."""

    weight: Array
    cx: Array
    tail_diagonal: float = 1.0

    def apply(self, residual: Array, push: float, moments: Array, out: Array) -> None:
        np.multiply(self.weight, push * self.cx[:, None, None], out=out)
        out += residual


class _WithGyration(NamedTuple):
    """Serves as a `ShellInverse`. It undoes the gyration first, whose part of a residual may be by far the largest."""

    domain: Domain
    of_gyration: PlaneOperator
    of_the_rest: ShellInverse | _WithoutCollisions
    weight: Array
    cx: Array

    def apply(self, residual: Array, push: float, moments: Array, out: Array) -> None:
        if push:
            _WithoutCollisions(self.weight, self.cx).apply(residual, push, moments, out)
            residual = out
        self.of_the_rest.apply(self.of_gyration(self.domain, residual), 0.0, moments, out)


_Inverse = ShellInverse | _WithoutCollisions | _WithGyration


class Preconditioner:
    """Each method is collective over the ranks that share the cell."""

    VECTORS = len(Profiles._fields)

    def __init__(self, equation: CellEquation) -> None:
        self._equation = equation
        self._cell = equation.cell
        self._vectors = Profiles(*(self._cell.zeros() for _ in Profiles._fields))
        self.norm = self._vectors.across  # the weights of the entries in the square of an error's norm

    def prepare(self, f: Array, combination: Combination, step: float) -> None:
        """`f` is the state that was last evaluated, under this combination."""
        equation = self._equation
        cell = self._cell
        fluids = equation.fluids
        has_own_field = equation.own_field is not None
        loss_rates = np.array([equation.loss_rate(a, part) for a, part in cell.split(f).items()])
        self.moment_equations = MomentEquations(equation.physics, fluids, step, has_own_field, loss_rates)
        # Dividing the equation by 1 + step * loss rate leaves one with no loss, and a shorter step.
        self._kept = dict(zip(cell.moving, 1 / (1 + step * loss_rates), strict=True))
        self._inverses: dict[int, _Inverse] = {}
        with cell.group.stopwatch("local"):
            for a, part in cell.split(f).items():
                profiles = Profiles(*(cell.split(vector)[a] for vector in self._vectors))
                equation.profiles(a, part, combination, profiles)
                speed = np.sqrt(fluids.variances[a])
                self._inverses[a] = self._inverse(a, fluids.flows[a], speed, profiles, self._kept[a] * step)
                # Collisions are symmetric in the norm that divides by the weight.
                peak = fluids.densities[a] / (2 * np.pi * fluids.variances[a]) ** 1.5
                norm = np.add(profiles.weight, _FAINTEST * peak, out=cell.split(self.norm)[a])
                np.divide(cell.domains[a].cell_volume / fluids.densities[a], norm, out=norm)

    def _inverse(self, a: int, flow: Array, speed: float, profiles: Profiles, step: float) -> _Inverse:
        physics = self._equation.physics
        domain = self._cell.domains[a]
        gyration = physics.gyrations.get(a)
        cx = (domain.nodes[0] - flow[0]) / speed
        inverse: ShellInverse | _WithoutCollisions = _WithoutCollisions(profiles.weight, cx)
        if physics.has_collisions:
            turning = step * gyration.on_integrals[1:4, 1:4] if gyration else None
            inverse = ShellInverse(domain, flow, speed, profiles, step, physics.scheme.has_sublattices, turning)
        if not gyration:
            return inverse
        of_gyration = gyration.backward_step(domain.box, step / inverse.tail_diagonal)
        return _WithGyration(domain, of_gyration, inverse, profiles.weight, cx)

    def apply(self, residual: Array, out: Array) -> None:
        cell = self._cell
        residuals = cell.split(residual)
        with cell.group.stopwatch("local"):
            response = self.moment_equations.solve(cell.invariants(residual), cell.field(residual).strength)
            for n, (a, part) in enumerate(cell.split(out).items()):
                moments = self._equation.fluids.densities[a] * response.moments[n]
                kept = self._kept[a]
                own = residuals[a] if kept == 1 else kept * residuals[a]
                self._inverses[a].apply(own, kept * response.pushes[n], moments, part)
        cell.numbers(out)[:] = cell.numbers(residual)
        response.add_to(cell.supplies(out), self._equation.physics.plasma)
        cell.field(out).strength = response.field
        cell.field(out).impulse_and_work += response.from_field
