"""The memory that a solver takes, as its own objects give it."""

import math
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from parakin.case.problem import Problem
from parakin.case.settings import Case
from parakin.collision.drag import drag_follows_from_diffusion
from parakin.collision.equilibrium import Equilibrium
from parakin.parallel.collective import on_root, together
from parakin.parallel.cut import Cut, needs_coarse_lattices
from parakin.parallel.layout import SOURCES
from parakin.plasma.distributions import Shape
from parakin.simulation.first_steps import expects_implicit_steps
from parakin.simulation.time_schemes import kind_of_scheme
from parakin.stepping.base import Unstable
from parakin.stepping.long_steps import LongSteps
from parakin.support.errors import InputError
from parakin.support.machine import address_space_left, available_memory, format_bytes
from parakin.support.wording import counted
from parakin.terms.physics import Physics

_COPIES_OF_A_START = 3  # while it is made


class Form(NamedTuple):
    """What may change during a run, and with it the memory."""

    physics: Physics
    cut: Cut
    is_imex: bool


def planned_sources(problem: Problem, physics: Physics, cut: Cut) -> int:
    """The fields that a convolution starts from. A start from a file is taken to need them all."""
    start = problem.members[0].start
    is_coarse = needs_coarse_lattices(cut.boxes, physics.coarsening)
    if cut.space or is_coarse or not (physics.is_isolated and physics.kernel and isinstance(start, Shape)):
        return SOURCES
    equilibrium = Equilibrium(cut.boxes[0], start.mass, np.array(start.drift), start.temperature)
    return 1 if drag_follows_from_diffusion(physics.kernel, physics.scheme, equilibrium) else SOURCES


def array_bytes(
    problem: Problem, physics: Physics, cut: Cut, rank: int = 0, threads: int = 1, is_imex: bool = False
) -> int:
    """The arrays of one rank: its state, and those of its scheme."""
    sources = planned_sources(problem, physics, cut)
    of_scheme = kind_of_scheme(cut, is_imex).bytes(physics, problem.case.time.method, cut, rank, sources, threads)
    if not is_imex and expects_implicit_steps(problem, physics):
        of_scheme += LongSteps.VECTORS * sum(cut.layouts(rank)[a].bytes for a in problem.plasma.moving)
    return _state_bytes(cut, rank) + of_scheme


def starting_bytes(problem: Problem, physics: Physics, cut: Cut, rank: int = 0, is_imex: bool = False) -> int:
    """The most that the checks ask of one rank before its first step. Until then it keeps the start on whole boxes."""
    whole = _state_bytes(cut.whole, rank)
    kept = whole if cut.is_narrowed else 0
    return max(_COPIES_OF_A_START * whole, kept + array_bytes(problem, physics, cut, rank, is_imex=is_imex))


def _state_bytes(cut: Cut, rank: int) -> int:
    return len(cut.cells_of(rank)) * sum(layout.bytes for layout in cut.layouts(rank))


def snapshot_bytes(cut: Cut) -> int:
    """The arrays of one whole snapshot."""
    return _distribution_bytes(cut.whole)


def _distribution_bytes(cut: Cut) -> int:
    return 8 * cut.cells * sum(math.prod(box.shape) for box in cut.boxes)


def history_bytes(problem: Problem, physics: Physics, cut: Cut, is_imex: bool) -> int:
    """The arrays that the scheme carries from step to step."""
    return kind_of_scheme(cut, is_imex).carried_arrays(physics, problem.case.time.method) * _distribution_bytes(cut)


def check_case_fits(case: Case, comm: MPI.Intracomm) -> None:
    """`check_state_fits`, before any file is read."""
    problem = on_root(comm, lambda: Problem.of(case))
    if not problem.has_fitted_boxes:  # whose sizes the case does not give
        boxes = problem.boxes(dict.fromkeys(problem.plasma.names, 1.0))
        check_state_fits(problem, problem.cut(boxes, comm.size), comm)


def check_state_fits(problem: Problem, cut: Cut, comm: MPI.Intracomm) -> None:
    """Refuse a run with no room to make its state. What else it needs depends on that state, and on the kernel."""
    _check_room(_COPIES_OF_A_START * _state_bytes(cut, comm.rank), f"{_subject(problem, cut)} needs at least", comm)


def check_memory(
    problem: Problem, physics: Physics, cut: Cut, comm: MPI.Intracomm, threads: int, is_imex: bool = False
) -> None:
    """Refuse a run that a node, or the limits on a process, cannot hold."""
    own = array_bytes(problem, physics, cut, comm.rank, threads, is_imex)
    _check_room(own, f"{_subject(problem, cut)} needs", comm)


def check_growth(problem: Problem, old: Form, new: Form, comm: MPI.Intracomm, threads: int) -> None:
    """Stop a run that cannot hold the wider cubes, the finer lattice or the other steps that it has come to need."""
    before, after = (array_bytes(problem, own.physics, own.cut, comm.rank, threads, own.is_imex) for own in (old, new))
    cause = "f has spread or sharpened" if old.is_imex == new.is_imex else "the kind of step has changed"
    try:
        _check_room(after - before, f"{cause}, and the run needs a further", comm)
    except InputError as error:
        raise Unstable(str(error)) from None


def _subject(problem: Problem, cut: Cut) -> str:
    box, name = max(zip(cut.whole.boxes, problem.names, strict=True), key=lambda pair: math.prod(pair[0].shape))
    if name.is_fitted:
        subject = f"with {box.size_in_words} points for {name.subject}, which {name.spacing_key} sets, the run"
    elif problem.units.is_si:
        subject = f"a plasma of {len(cut.boxes)} species on up to {box.points} points"
    else:
        subject = f"grid.points = {box.points}"
    return f"{subject} in {cut.cells} cells" if cut.space else subject


def _check_room(own: int, needs: str, comm: MPI.Intracomm) -> None:
    """`own` is this rank's bytes, and `needs` begins the message."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    of_node = node.allreduce(own)
    ranks_on_node = node.size
    node.Free()
    with together(comm):
        left, limit = address_space_left()
        if own > left:
            raise InputError(
                f"{needs} {format_bytes(own)} on a rank, but `{limit}` leaves it {format_bytes(left)}; raise that "
                "limit, use fewer points or more ranks (see `parakin plan`), or pass --ignore-memory"
            )
        available = available_memory()
        if of_node > available:
            raise InputError(
                f"{needs} {format_bytes(of_node)} on a node with {counted(ranks_on_node, 'rank')}, but "
                f"{format_bytes(available)} is available; use fewer points, more nodes or a cheaper kernel "
                "(see `parakin plan`), or pass --ignore-memory"
            )
