"""What a run says of itself as it begins."""

from parakin.case.species import SpeciesCase
from parakin.case.species_account import account
from parakin.kernels.coupled import Coupled
from parakin.kernels.coupling import coupling_of
from parakin.parallel.cut import coarse_box
from parakin.simulation.solver import Solver
from parakin.support.wording import counted


def description(solver: Solver, has_own_start: bool = False) -> str:
    """`has_own_start` tells that a Python caller has replaced the start of the case."""
    case = solver.case
    cut = solver.phase_space.cut
    ranks = f"{counted(cut.ranks, 'rank')} ({cut.name})"
    scheme = f"{case.scheme.form} form of order {case.scheme.order}, {case.time.method} steps"
    end = f"to t = {solver.problem.units.shown_time(case.time.end, 6)}"
    if isinstance(case, SpeciesCase):
        transforms = f"{solver.time_scheme.transforms} transforms"
        lines = [account(case, cut.whole.boxes), f"{scheme} {end}; {ranks}; {transforms}"]
    else:
        cells = f"{cut.cells} cells of " if case.space else ""
        box = cut.whole.boxes[0]
        points = box.in_words() if case.grid.fitting else f"{case.grid.points}^3 points"
        start = f"{'your own' if has_own_start else case.initial.type} start on {cells}{points}"
        lines = [f"{start}, {scheme} {end}", f"{ranks}; {_kernel(solver)}"]
    return "\n".join([*lines, *_savings(solver)])


def _savings(solver: Solver) -> list[str]:
    """A line on how much of the grid is worked on, unless that is all of it."""
    cut = solver.phase_space.cut
    parts = []
    if cut.is_narrowed:
        parts.append(f"f reaches the middle {', '.join(f'{box.points}^3' for box in cut.boxes)} points")
    if (ratio := solver.physics.coarsening) > 1:
        lattices = ", ".join(coarse_box(box, ratio).size_in_words for box in cut.boxes)
        parts.append(f"coarsening {ratio}, so the coefficients are found on {lattices} points")
    return ["; ".join(parts)] if parts else []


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
