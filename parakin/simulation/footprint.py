"""The memory that a simulation takes."""

import math
from collections.abc import Mapping

import numpy as np
from mpi4py import MPI

from parakin.case.reduced import reduced
from parakin.case.settings import Case
from parakin.case.species import SpeciesCase
from parakin.collision.convolver import buffered_functions, takes_two_passes
from parakin.collision.drag import drag_follows_from_diffusion
from parakin.collision.equilibrium import Equilibrium
from parakin.collision.workspace import ghosted_fields, ghosted_shape
from parakin.convolution import cost
from parakin.kernels.base import Expansion
from parakin.kernels.landau import Landau
from parakin.parallel.collective import together
from parakin.parallel.layout import SOURCES, Layout, block, process_grid
from parakin.parallel.line import group_size
from parakin.plasma.distributions import Shape
from parakin.simulation.cells import keeps_surplus
from parakin.simulation.engine import discretisation
from parakin.simulation.species_footprint import Cut, species_bytes
from parakin.stepping import METHODS
from parakin.support.errors import InputError
from parakin.support.machine import address_space_left, available_memory, format_bytes
from parakin.vlasov.midpoint import Midpoint
from parakin.vlasov.windows import DOWNWIND, UPWIND


def planned_sources(case: Case, expansion: Expansion) -> int:
    """The fields that a convolution starts from. A start from a file is taken to need them all."""
    start = case.initial
    if case.space or not isinstance(start, Shape):
        return SOURCES
    equilibrium = Equilibrium(case.grid.box, start.mass, np.array(start.drift), start.temperature)
    return 1 if drag_follows_from_diffusion(expansion, discretisation(case), equilibrium) else SOURCES


def array_bytes(case: Case, expansion: Expansion, layout: Layout, threads: int = 1, cells: int = 0) -> int:
    """The arrays of one rank. In space, `layout` is within its group, which holds that many `cells`."""
    if not case.space:
        return _engine_bytes(case, expansion, layout, threads)
    # f and its surplus, each before and after a step; and about half of them again, for the windows and the messages.
    fields = (2.5 + 2 * keeps_surplus(case)) * cells + UPWIND + DOWNWIND + Midpoint.fields * keeps_surplus(case)
    return (
        int(8 * fields * math.prod(layout.shape))
        + _engine_bytes(case, expansion, layout, threads) * case.has_collisions
    )


def _engine_bytes(case: Case, expansion: Expansion, layout: Layout, threads: int) -> int:
    terms, scheme, sources = expansion.terms, discretisation(case), planned_sources(case, expansion)
    fields = 1 + METHODS[case.time.method].fields + sum(term.rank for term in terms if term.radial)
    fields += SOURCES * any(term.name == "tau" for term in terms) + 3 * (sources < SOURCES)
    scalars, vectors = ghosted_fields(scheme)
    ghosted = (1 + scalars + 3 * vectors) * math.prod(ghosted_shape(layout.shape, scheme.halo_width))
    sizes = [(term.rank, term.weights.shape[2]) for term in terms]
    widest = 1 if takes_two_passes(expansion, layout) else sources  # w gives more results than F does
    transform = cost.memory(layout, buffered_functions(expansion), sizes, widest, threads)
    return 8 * (fields * math.prod(layout.shape) + ghosted) + transform


def check_memory(
    case: Case,
    expansion: Expansion | None,
    comm: MPI.Intracomm,
    threads: int = 1,
    lengths: Mapping[str, float] | None = None,
) -> None:
    """Refuse a run that a node, or the limits on a process, cannot hold.

    Before the kernel is expanded, the cheapest one gives a lower bound; so does one shared box, before the species'
    `lengths` are known.
    """
    if isinstance(case, SpeciesCase) and case.is_learned:
        case = reduced(case)[0]
    if isinstance(case, SpeciesCase):
        cut = Cut.of(case, lengths or dict.fromkeys(case.species, 1.0), comm.size, comm.rank)
        own = species_bytes(case, cut, threads)
        subject = f"a plasma of {len(case.species)} species on up to {max(case.points.values())} points"
    else:
        size = group_size(case.space.cells, case.grid, comm.size) if case.space else comm.size
        cells = len(block(case.space.cells, comm.size // size, comm.rank // size)) if case.space else 0
        grid = process_grid(case.grid.points, size, case.grid.decomposition)
        layout = Layout.of_rank(case.grid.points, grid, comm.rank % size, case.scheme.order // 2)
        own = array_bytes(case, expansion or Landau(1.0).exact(), layout, threads, cells)
        subject = f"grid.points = {case.grid.points}"
    subject += f" in {case.space.cells} cells" if case.space else ""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    needed, sharing = node.allreduce(own), node.size
    node.Free()
    needs = f"{subject} needs" if expansion or lengths else f"{subject} needs at least"
    with together(comm):
        left, limit = address_space_left()
        if own > left:
            raise InputError(
                f"{needs} {format_bytes(own)} on a rank, but `{limit}` leaves it {format_bytes(left)}; raise that "
                "limit, use fewer points or more ranks (see `parakin plan`), or pass --ignore-memory"
            )
        if needed > (available := available_memory()):
            raise InputError(
                f"{needs} {format_bytes(needed)} on a "
                f"node with {sharing} rank{'s' * (sharing > 1)}, but {format_bytes(available)} is available; use fewer "
                "points, more nodes or a cheaper kernel (see `parakin plan`), or pass --ignore-memory"
            )
