"""The memory that a simulation takes."""

import math

from mpi4py import MPI

from parakin.case.settings import Case
from parakin.collision.coefficients import buffered_functions
from parakin.collision.operator import halo_width
from parakin.convolution import cost
from parakin.kernels.base import Expansion
from parakin.kernels.landau import Landau
from parakin.parallel.collective import together
from parakin.parallel.layout import RESULTS, SOURCES, TRANSFORMS_PER_FUNCTION, Layout, process_grid
from parakin.support.errors import InputError
from parakin.support.machine import available_memory, format_bytes

_STEPPER_FIELDS = {"euler": 1, "adaptive": 4, "chebyshev": 4, "implicit": 8}


def array_bytes(case: Case, expansion: Expansion, layout: Layout) -> int:
    """The arrays of one rank."""
    terms, widest = expansion.terms, buffered_functions(expansion)
    fields = 1 + SOURCES + RESULTS + _STEPPER_FIELDS[case.time.method]
    fields += sum(term.rank for term in terms if term.radial)
    ghosted = math.prod(size + 2 * halo_width(case.scheme.order) for size in layout.shape)
    reals = fields * math.prod(layout.shape) + (4 + (case.scheme.order > 2)) * ghosted
    return 8 * reals + cost.memory(layout, widest, [(term.rank, term.weights.shape[2]) for term in terms])


def check_memory(case: Case, expansion: Expansion | None, comm: MPI.Intracomm) -> None:
    """Refuse a run that a node cannot hold. Before the kernel is expanded, the cheapest one gives a lower bound."""
    grid = process_grid(case.grid.points, comm.size, case.grid.decomposition)
    layout = Layout.of_rank(case.grid.points, grid, comm.rank, case.scheme.order // 2)
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    needed, sharing = node.allreduce(array_bytes(case, expansion or Landau(1.0).exact(), layout)), node.size
    node.Free()
    with together(comm):
        if needed > (available := available_memory()):
            raise InputError(
                f"grid.points = {case.grid.points} needs {'' if expansion else 'at least '}{format_bytes(needed)} on a "
                f"node with {sharing} rank{'s' * (sharing > 1)}, but {format_bytes(available)} is available; use fewer "
                "points, more nodes or a cheaper kernel (see `parakin plan`), or pass --ignore-memory"
            )
