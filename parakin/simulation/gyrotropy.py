"""Is the start of a run symmetric about its magnetic field, even if it comes from a file or an array?

That is judged once, since the grid's own errors soon break the symmetry slightly.
"""

from collections.abc import Collection, Sequence

import numpy as np

from parakin.case.gyrotropy import is_symmetric_by_formulas
from parakin.case.problem import Problem
from parakin.parallel.line import Line
from parakin.support.arrays import Array
from parakin.terms.gyration import maxwellian_about
from parakin.terms.plane_modes import FEWEST_SHELLS, Disc, PlaneModes

_ROUND_OFF = 1e-12
# Of the departure from the Maxwellian: the asymmetry that stencils leave in a symmetric f, as in an earlier snapshot.
_OF_THE_STENCILS = 0.02


def is_symmetric(problem: Problem, lines: Sequence[Line], f: Sequence[Array], callers: Collection[int]) -> bool:
    """Judge the start f of a run. `callers` are the species whose starts replace the case's. It is collective."""
    axis = problem.plasma.magnetic_axis
    as_values = [a for a, member in enumerate(problem.members) if member.path or a in callers]
    if axis is None or not is_symmetric_by_formulas(problem, as_values):
        return False
    return all(_are_symmetric_values(lines[a], f[a], axis, problem.case.time.tolerance) for a in as_values)


def _are_symmetric_values(line: Line, f: Array, axis: int, tolerance: float) -> bool:
    """Is every cell symmetric, as far as its grid can tell?

    On a square lattice even a symmetric f shows the harmonics whose m is a multiple of 4, and on any other those of
    even m. They may be as large as the errors of the grid. The others may not.
    """
    domain = line.velocity
    disc = Disc.of(domain.box, axis)
    if disc.shells < FEWEST_SHELLS:
        return False
    modes = PlaneModes.of(domain.box, axis)
    turns = modes.lattice_turns
    of_the_lattice = modes.operator(lambda m: 1.0 * ((m % turns == 0) & (m != 0)), 0.0, 0.0)
    of_the_others = modes.operator(lambda m: 1.0 * (m % turns != 0), 0.0, 1.0)
    remainder = modes.operator(np.zeros_like, 1.0, 1.0)
    is_within = disc.holds(domain)
    sizes = np.zeros(5)
    for cell in f:
        departure = cell - maxwellian_about(disc, domain, cell)
        parts = (
            of_the_others(domain, cell * is_within),
            of_the_lattice(domain, departure),
            remainder(domain, departure),
        )
        sizes += [abs(values).sum() for values in (*parts, departure, cell)]
    others, lattice, unresolved, departure_size, mass = line.sum(sizes)
    are_others_absent = others <= tolerance * departure_size + _ROUND_OFF * mass
    return bool(are_others_absent and lattice <= 2 * unresolved + _OF_THE_STENCILS * departure_size + _ROUND_OFF * mass)
