"""Compilation, moved into the set-up so that it is never timed as solving."""

from functools import cache

import numpy as np
from mpi4py import MPI

from parakin.case.settings import Scheme
from parakin.collision.operator import FORMS
from parakin.kernels.base import Expansion, Term
from parakin.parallel.domain import Domain
from parakin.plasma.grid import Grid
from parakin.stepping import METHODS


@cache
def compile_step(scheme: Scheme, method: str) -> None:
    """Take one step on a tiny grid, with a kernel that has both terms."""
    terms = tuple(Term(name, np.ones((1, 1, 1)), lambda u: np.ones((1, len(u)))) for name in ("sigma", "tau"))
    with Domain(Grid(points=12, length=12), MPI.COMM_SELF) as domain:
        f = domain.evaluate(lambda x, y, z: np.exp(-(x**2 + 2 * y**2 + z**2) / 20))
        METHODS[method](FORMS[scheme.form](domain, Expansion(terms), scheme, np.zeros(3), 1.0), 0.1).advance(f, 1e-9)
