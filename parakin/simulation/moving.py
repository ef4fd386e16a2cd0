"""Taking species to other boxes. In each cell, each keeps its particles, its momentum and its energy."""

from collections.abc import Mapping

import numpy as np

from parakin.case.problem import Problem
from parakin.collision.equilibrium import Equilibrium
from parakin.collision.invariants import restore_bulk, top_up
from parakin.parallel.collective import say
from parakin.parallel.cut import Cut
from parakin.parallel.domain import Domain
from parakin.parallel.phase_space import PhaseSpace
from parakin.parallel.transfer import transfer
from parakin.plasma.box import Axis, Box
from parakin.plasma.naming import Naming
from parakin.plasma.outline import Bulk
from parakin.stepping.base import Unstable
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.support.lagrange import interpolation_matrix
from parakin.terms.state import State


def moved_cut(cut: Cut, boxes: Mapping[int, Box]) -> Cut:
    """With these species in other boxes."""
    moved = cut.moved_to([boxes.get(a, box) for a, box in enumerate(cut.boxes)])
    try:
        is_cut_alike = moved.process_grid == cut.process_grid
    except InputError:
        is_cut_alike = False
    if not is_cut_alike:
        sizes = " and ".join(box.size_in_words for box in boxes.values())
        raise Unstable(f"a box has shrunk to {sizes} points, too few for its ranks ({cut.name}); resume on fewer")
    return moved


def move(problem: Problem, phase_space: PhaseSpace, state: State, cut: Cut) -> None:
    """Take the state to the boxes of another cut, in place. A failure leaves it as it was."""
    moved = {}
    with phase_space.line.in_groups():
        for a, (old, box) in enumerate(zip(phase_space.domains, cut.boxes, strict=True)):
            if box != old.box:
                with phase_space.new_domain(box) as new:
                    moved[a] = new.zeros(len(state.f[a]))
                    for cell, before in zip(moved[a], state.f[a], strict=True):
                        cell[...] = _moved_cell(problem, problem.names[a], before, old, new)
    phase_space.move_to(cut)
    for a, values in moved.items():
        state.f[a] = values
    moves = [_in_words(problem.names[a], cut.boxes[a]) for a in moved]
    say(phase_space.comm, f"at t = {problem.units.shown_time(state.time)}, {', and '.join(moves)}")


def _in_words(name: Naming, box: Box) -> str:
    size = box.in_words(name.speed_unit) if name.is_fitted else f"{box.length:.3g}{name.speed_unit}"
    return f"{name.subject} {'move' if name.name else 'moves'} to a box of {size}"


def _moved_cell(problem: Problem, name: Naming, before: Array, old: Domain, new: Domain) -> Array:
    bulk = Equilibrium.of(old, before)
    matrices = list(map(_interpolation, old.box.axes, new.box.axes))
    if not name.is_fitted and old.box.points % 2 == 0:
        for matrix in matrices:  # the first node has no mirror image, so what passed through it would drive a flow
            matrix[0, :] = 0
            matrix[:, 0] = 0
    f = np.ascontiguousarray(transfer(before[None], matrices, old)[0])
    keeps_signs = problem.scheme.form == "log"
    if keeps_signs:
        np.maximum(f, 0, out=f)  # interpolation rings in the tails
    restore = top_up if problem.case.space and not keeps_signs else restore_bulk  # filaments ring
    if not restore(new, f, Bulk(bulk.mass, bulk.mean, bulk.variance)):
        drift = np.linalg.norm(bulk.mean) / bulk.thermal_speed
        raise Unstable(
            f"{name.subject}, which drift at {drift:.2g} thermal speeds, cannot be moved to a box that holds them; "
            f"start a new run with {name.a_finer_grid}"
        )
    return f


def _interpolation(old: Axis, new: Axis) -> Array:
    if old.spacing == new.spacing:
        return np.eye(new.count, old.count, new.first - old.first)
    # Stencils that moved inwards at the ends would carry the error of the bulk into the tails.
    return interpolation_matrix(old.nodes, new.nodes)
