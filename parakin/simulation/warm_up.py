"""Compilation, moved into the set-up so that it is never timed as solving."""

from functools import cache

import numpy as np
from mpi4py import MPI

from parakin.collision.scheme import Discretisation
from parakin.kernels.base import Expansion, KernelTerm
from parakin.parallel.collective import together
from parakin.parallel.domain import Domain
from parakin.plasma.box import Box
from parakin.plasma.composition import Composition
from parakin.stepping.cell_solver import CellSolver, Integration
from parakin.terms.equation import Effort
from parakin.terms.physics import Physics


def compile_together(comm: MPI.Intracomm, physics: Physics, method: str) -> None:
    """All ranks read the cache of compiled code at once. Where it lacks a piece, one of them compiles that."""
    coarsening = min(physics.coarsening, 2)  # all ratios share their loops
    with together(comm):
        compile_step(physics.scheme, method, coarsening)


@cache
def compile_step(scheme: Discretisation, method: str, coarsening: int = 1) -> None:
    """Take two steps on a tiny grid, with a kernel of one term and with one of both."""
    terms = tuple(KernelTerm(name, np.ones((1, 1, 1)), lambda u: np.ones((1, len(u)))) for name in ("sigma", "tau"))
    plasma = Composition.in_reduced_units(1.0, (0.0, 0.0, 0.0))
    for kernel in (Expansion(terms[:1]), Expansion(terms)):
        physics = Physics(plasma, scheme, has_collisions=True, kernel=kernel, terms=[()], coarsening=coarsening)
        with Domain(Box.cube(20, 20.0), MPI.COMM_SELF, scheme.layers) as domain:
            solver = CellSolver(physics, [domain], Integration(method, 0.1, None), Effort(), brief=False)
            solver.enter([domain.evaluate(lambda x, y, z: np.exp(-(x**2 + 1.1 * y**2 + z**2) / 2))], peak=1.0)
            for _ in range(2):
                solver.step(1e-9)
