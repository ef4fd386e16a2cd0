"""Compilation, moved into the set-up so that it is never timed as solving.

A job rehearses its steps on a tiny grid, which compiles the loops that it will use, and few others.
"""

from dataclasses import dataclass
from functools import cache
from typing import Literal, Self

import numpy as np
from mpi4py import MPI

from parakin.collision.scheme import Discretisation
from parakin.kernels.base import Expansion, KernelTerm
from parakin.parallel.collective import together
from parakin.parallel.domain import Domain
from parakin.plasma.box import Box
from parakin.plasma.composition import Composition
from parakin.stepping.cell_solver import CellSolver, Integration
from parakin.support.arrays import Array
from parakin.terms.collisions import Combination
from parakin.terms.equation import Effort
from parakin.terms.physics import Physics


@dataclass(frozen=True)
class Loops:
    """All that decides which compiled loops the collisions of a job take."""

    scheme: Discretisation
    method: str
    kernel_terms: tuple[Literal["sigma", "tau"], ...]
    depends_on_u_alone: bool
    is_coarse: bool
    brief: bool  # as for `Machinery`

    @classmethod
    def of(cls, physics: Physics, method: str, brief: bool) -> Self:
        kernel = physics.kernel
        return cls(
            scheme=physics.scheme,
            method=method,
            kernel_terms=tuple(term.name for term in kernel.terms) if kernel else ("sigma",),
            depends_on_u_alone=kernel.depends_on_u_alone if kernel else True,
            is_coarse=physics.coarsening > 1,
            brief=brief or not physics.is_isolated,
        )

    def stand_in(self) -> Physics:
        """A plasma that takes these loops, and costs next to nothing."""
        radial = None if self.depends_on_u_alone else _one_function
        terms = tuple(KernelTerm(name, np.ones((1, 1, 1)), _one_function, radial) for name in self.kernel_terms)
        plasma = Composition.in_reduced_units(1.0, (0.0, 0.0, 0.0))
        coarsening = 2 if self.is_coarse else 1  # all ratios share their loops
        return Physics(plasma, self.scheme, True, Expansion(terms), terms=[()], coarsening=coarsening)


def _one_function(speeds: Array) -> Array:
    return np.ones((1, *speeds.shape))


def compile_together(comm: MPI.Intracomm, physics: Physics, method: str, brief: bool = False) -> None:
    """All ranks read the cache of compiled code at once. Where it lacks a piece, the first to need it compiles it."""
    with together(comm):
        rehearse(Loops.of(physics, method, brief), stencils_first=comm.rank % 2 == 1)


@cache
def rehearse(loops: Loops, stencils_first: bool) -> None:
    """Take two steps on a tiny grid.

    The stencils take about as long to compile as all the rest. So two ranks that begin with different halves of the
    work are done in nearly half the time.
    """
    with Domain(Box.cube(20, 20.0), MPI.COMM_SELF, loops.scheme.layers) as domain:
        solver = CellSolver(loops.stand_in(), [domain], Integration(loops.method, 0.1, None), Effort(), loops.brief)
        solver.enter([domain.evaluate(lambda x, y, z: np.exp(-(x**2 + 1.1 * y**2 + z**2) / 2))], peak=1.0)
        equation = solver.equation
        convolved = equation.new_convolved()
        rate = solver.cell.zeros()
        if stencils_first:
            convolved.coefficients[0].diffusion[:3] = 1  # without diffusion, there would be no correction to compile
            equation.apply(solver.f, Combination.of_one(convolved), rate)
        equation.find(solver.f, convolved)
        equation.stiffness(Combination.of_one(convolved), rate, 1e-9)
        for _ in range(2):
            solver.step(1e-9)
