"""The memory that a solver takes, as its own objects give it."""

import math

import numpy as np
from mpi4py import MPI

from parakin.case.problem import Problem
from parakin.case.settings import Case
from parakin.collision.drag import drag_follows_from_diffusion
from parakin.collision.equilibrium import Equilibrium
from parakin.kernels.base import Expansion
from parakin.kernels.landau import Landau
from parakin.parallel.collective import on_root, together
from parakin.parallel.cut import Cut
from parakin.parallel.layout import SOURCES
from parakin.plasma.distributions import Shape
from parakin.stepping.uniform import Uniform
from parakin.support.errors import InputError
from parakin.support.machine import address_space_left, available_memory, format_bytes
from parakin.support.wording import counted
from parakin.terms.physics import Physics
from parakin.vlasov.splitting import Splitting


def planned_sources(problem: Problem, physics: Physics, cut: Cut) -> int:
    """The fields that a convolution starts from. A start from a file is taken to need them all."""
    start = problem.members[0].start
    if cut.space or not (physics.is_isolated and physics.kernel and isinstance(start, Shape)):
        return SOURCES
    equilibrium = Equilibrium(cut.boxes[0], start.mass, np.array(start.drift), start.temperature)
    return 1 if drag_follows_from_diffusion(physics.kernel, physics.scheme, equilibrium) else SOURCES


def array_bytes(problem: Problem, physics: Physics, cut: Cut, rank: int = 0, threads: int = 1) -> int:
    """The arrays of one rank: its state, and those of its scheme."""
    state = len(cut.cells_of(rank)) * sum(layout.bytes for layout in cut.layouts(rank))
    sources = planned_sources(problem, physics, cut)
    return state + _scheme_of(cut).bytes(physics, problem.case.time.method, cut, rank, sources, threads)


def snapshot_bytes(cut: Cut) -> int:
    """The arrays of one whole snapshot."""
    return 8 * cut.cells * sum(math.prod(box.shape) for box in cut.boxes)


def history_bytes(problem: Problem, physics: Physics, cut: Cut) -> int:
    """The arrays that the scheme carries from step to step."""
    return _scheme_of(cut).carried_arrays(physics, problem.case.time.method) * snapshot_bytes(cut)


def _scheme_of(cut: Cut) -> type[Splitting | Uniform]:
    return Splitting if cut.space else Uniform


def check_case_fits(case: Case, comm: MPI.Intracomm) -> None:
    """`check_memory`, before any file is read. Automatic boxes are taken to be shared, which needs the least."""
    problem = on_root(comm, lambda: Problem.of(case))
    boxes = problem.boxes(dict.fromkeys(problem.plasma.names, 1.0))
    check_memory(problem, problem.cut(boxes, comm.size), comm)


def check_memory(
    problem: Problem, cut: Cut, comm: MPI.Intracomm, threads: int = 1, kernel: Expansion | None = None
) -> None:
    """Refuse a run that a node, or the limits on a process, cannot hold.

    Until a lone species' `kernel` is expanded, the cheapest one gives a lower bound.
    """
    physics = problem.physics(kernel or Landau(1.0).exact() if problem.kernel else None)
    own = array_bytes(problem, physics, cut, comm.rank, threads)
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    of_node = node.allreduce(own)
    ranks_on_node = node.size
    node.Free()

    points = max(box.points for box in cut.boxes)
    subject = f"grid.points = {points}"
    if problem.units.is_si:
        subject = f"a plasma of {len(cut.boxes)} species on up to {points} points"
    if cut.space:
        subject += f" in {cut.cells} cells"
    needs = f"{subject} needs" if kernel else f"{subject} needs at least"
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
