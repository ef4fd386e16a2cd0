"""The solver that a case asks for."""

from typing import Any

from mpi4py import MPI

from parakin.case.loading import CaseSource, load_case
from parakin.case.resolution import judge_start
from parakin.case.species import SpeciesCase, require_end
from parakin.parallel.collective import warn
from parakin.simulation.evolution import Evolution
from parakin.simulation.line_solver import LineSolver
from parakin.simulation.scaled_solver import ScaledSolver
from parakin.simulation.solver import Solver
from parakin.simulation.species_line_solver import SpeciesLineSolver
from parakin.simulation.species_solver import SpeciesSolver
from parakin.support.errors import InputError


def solver_for(case: CaseSource, comm: MPI.Intracomm, **options: Any) -> Evolution:
    loaded = load_case(case, comm=comm)
    require_end(loaded)
    if isinstance(loaded, SpeciesCase):
        if options.pop("start", None) is not None:
            raise InputError("start: a case with [species] takes each start from species.NAME.initial")
        if loaded.is_learned:
            return ScaledSolver(loaded, comm=comm, **options)
        return (SpeciesLineSolver if loaded.space else SpeciesSolver)(loaded, comm=comm, **options)
    if options.get("start") is None and not options.get("restart"):
        for subject, details in judge_start(loaded, {}).items():
            warn(comm, f"{subject} {details}")
    return (LineSolver if loaded.space else Solver)(loaded, comm=comm, **options)
