"""The solver that a case asks for."""

from typing import Any

from mpi4py import MPI

from parakin.case.loading import CaseSource, load_case
from parakin.simulation.evolution import Evolution
from parakin.simulation.line_solver import LineSolver
from parakin.simulation.solver import Solver


def solver_for(case: CaseSource, comm: MPI.Intracomm, **options: Any) -> Evolution:
    loaded = load_case(case, comm=comm)
    return (LineSolver if loaded.space else Solver)(loaded, comm=comm, **options)
