"""The solver that a case asks for."""

from typing import Any

from mpi4py import MPI

from parakin.case.loading import CaseSource, load_case
from parakin.case.species import SpeciesCase
from parakin.simulation.evolution import Evolution
from parakin.simulation.line_solver import LineSolver
from parakin.simulation.solver import Solver
from parakin.simulation.species_solver import SpeciesSolver


def solver_for(case: CaseSource, comm: MPI.Intracomm, **options: Any) -> Evolution:
    loaded = load_case(case, comm=comm)
    if isinstance(loaded, SpeciesCase):
        return SpeciesSolver(loaded, comm=comm, **options)
    return (LineSolver if loaded.space else Solver)(loaded, comm=comm, **options)
