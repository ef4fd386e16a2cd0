"""Compilation, moved into the set-up so that it is never timed as solving."""

from functools import cache

import numpy as np
from mpi4py import MPI

from parakin.collision.equilibrium import Equilibrium
from parakin.collision.forms import operator_for
from parakin.collision.operator import Machinery
from parakin.collision.scheme import Discretisation
from parakin.kernels.base import Expansion, Term
from parakin.parallel.collective import on_root, together
from parakin.parallel.domain import Domain
from parakin.plasma.box import Box
from parakin.stepping import METHODS


def compile_together(comm: MPI.Intracomm, scheme: Discretisation, method: str) -> None:
    """Rank 0 fills the cache of compiled code, and the others then read it."""
    on_root(comm, lambda: compile_step(scheme, method))
    with together(comm):
        compile_step(scheme, method)


@cache
def compile_step(scheme: Discretisation, method: str) -> None:
    """Take two steps on a tiny grid, with a kernel of one term and with one of both."""
    terms = tuple(Term(name, np.ones((1, 1, 1)), lambda u: np.ones((1, len(u)))) for name in ("sigma", "tau"))
    for expansion in (Expansion(terms[:1]), Expansion(terms)):
        with Domain(Box.cube(20, 20), MPI.COMM_SELF, scheme.layers) as domain:
            f = domain.evaluate(lambda x, y, z: np.exp(-(x**2 + 1.1 * y**2 + z**2) / 2))
            stepper = METHODS[method](domain, 0.1)
            stepper.begin(operator_for(Machinery(domain, expansion, scheme), Equilibrium.of(domain, f), 1.0))
            for _ in range(2):
                stepper.advance(f, 1e-9)
