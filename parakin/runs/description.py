"""What a run says of itself as it begins."""

from parakin.case.species import SpeciesCase
from parakin.case.species_account import account
from parakin.kernels.coupled import Coupled
from parakin.kernels.coupling import coupling_of
from parakin.simulation.solver import Solver
from parakin.support.wording import counted


def description(solver: Solver) -> str:
    case = solver.case
    cut = solver.phase_space.cut
    ranks = f"{counted(cut.ranks, 'rank')} ({cut.name})"
    scheme = f"{case.scheme.form} form of order {case.scheme.order}, {case.time.method} steps"
    end = f"to t = {solver.problem.units.shown_time(case.time.end, 6)}"
    if isinstance(case, SpeciesCase):
        return f"{account(case, cut.boxes)}\n{scheme} {end}; {ranks}; {solver.time_scheme.transforms} transforms"
    cells = f"{cut.cells} cells of " if case.space else ""
    return (
        f"{case.initial.type} start on {cells}{case.grid.points}^3 points, {scheme} {end}\n{ranks}; {_kernel(solver)}"
    )


def _kernel(solver: Solver) -> str:
    case = solver.case
    expansion = solver.physics.kernel
    if not (case.has_collisions and expansion and solver.kernel):
        return "no collisions"
    text = f"{getattr(case.kernel, 'file', 'Landau')} kernel, {solver.time_scheme.transforms} transforms"
    if expansion.error:
        return f"{text} (compression error {expansion.error:.1e}, indefinite part {expansion.indefiniteness:.0e})"
    kernel = solver.kernel.in_own_units
    if isinstance(kernel, Coupled):
        coupling = "a mean coupling" if case.space else "coupling"
        return f"{text}, at {coupling} {coupling_of(kernel.density, kernel.temperature):.4g}"
    return text
