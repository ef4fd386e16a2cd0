"""What a run will need, from arithmetic alone."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial

from mpi4py import MPI

from parakin.case.kernel import case_expansion, case_kernel, compression_temperature, outside_range
from parakin.case.loading import CaseSource, load_case
from parakin.case.reduced import reduced
from parakin.case.resolution import judge_start
from parakin.case.settings import Case
from parakin.case.species import SpeciesCase, require_end
from parakin.case.species_account import account, doubts
from parakin.case.species_grids import grids_of, starting_lengths
from parakin.case.start import file_kind, start_files
from parakin.kernels.base import Expansion, Kernel
from parakin.parallel.collective import on_root
from parakin.parallel.launcher import read_only
from parakin.parallel.layout import RESULTS_OF, SOURCES, Layout, block_sizes, process_grid
from parakin.parallel.line import group_size, line_name
from parakin.plasma.distributions import PAPER_TEMPERATURE, Shape
from parakin.runs import species_counts
from parakin.runs.counts import counts_in_a_cell, expected_counts, forced_steps
from parakin.runs.line_costs import Motion, fastest_rate, first_step, project_line, steps_of_species, streaming_traffic
from parakin.runs.projection import Machine, Projection, Workload, project
from parakin.runs.species_costs import Costs
from parakin.runs.traffic import Sent, convolution_traffic, layouts_along, local_traffic
from parakin.simulation.cells import keeps_surplus
from parakin.simulation.engine import discretisation
from parakin.simulation.footprint import array_bytes, planned_sources
from parakin.simulation.species_footprint import Cut, species_bytes
from parakin.species import stepping
from parakin.stepping.multirate import HISTORY
from parakin.support.errors import InputError, log
from parakin.support.machine import format_bytes
from parakin.support.options import real_number, whole_number

MAX_RANKS = 2**21
_NETWORKS = 1e-6, 1e6  # GB/s; a larger number is probably in bytes or bits a second
_PROFILES = 10  # in moments.h5
_INTERPRETER_BYTES = 215 * 2**20  # Python with numpy, scipy, numba, h5py and MPI loaded


@dataclass(frozen=True)
class Plan:
    """Sizes are in bytes. Transforms, bytes and messages are for one evaluation, summed over the ranks."""

    points: int
    ranks: int
    decomposition: str
    block: tuple[int, ...]
    transforms: int
    compression_error: float
    memory_per_rank: int
    memory: int
    bytes_sent: int
    messages: int
    disk: int
    nodes: int
    ranks_per_node: int
    network: float
    convolution: Sent  # the evaluation of `bytes_sent`, which finds the coefficients and applies them
    local: Sent
    projection: Projection | None
    cells: int = 0  # in space. An evaluation is then one cell's.
    streaming: Sent = Sent()  # noqa: RUF009
    species: str = ""  # an account of them; the grid is then the largest of theirs

    def __str__(self) -> str:
        kernel = f"compressed, error {self.compression_error:.1e}" if self.compression_error else "exact"
        cells = f"{self.cells} cells of " if self.cells else ""
        return "\n".join(
            [
                *self.species.splitlines(),
                f"grid           {cells}{self.points}^3 on {_some(self.ranks, 'rank')}",
                f"decomposition  {self.decomposition}; largest block {' x '.join(map(str, self.block))}",
                f"transforms     {self.transforms} per evaluation (kernel {kernel})",
                f"peak memory    {format_bytes(self.memory)} in all, {format_bytes(self.memory_per_rank)} per rank",
                f"communication  {format_bytes(self.bytes_sent)} in {self.messages} messages per evaluation, all ranks",
                f"  convolution  {_split(self.convolution)}",
                f"  local        {_split(self.local)}",
                *[f"  streaming    {_split(self.streaming)}, in a step"] * bool(self.cells),
                f"disk           {format_bytes(self.disk)} for snapshots and checkpoints",
                f"machine        {_some(self.nodes, 'node')} of up to {_some(self.ranks_per_node, 'rank')}"
                + f", each sending {self.network:g} GB/s" * (self.nodes > 1),
                *self._projected(),
            ]
        )

    def _projected(self) -> list[str]:
        if not (run := self.projection):
            return ["projection     none for a start from a file; plan a built-in start of its mass and temperature"]
        local = f", {run.local_evaluations} local evaluations of {run.local_seconds:.2g} s"
        return [
            f"projection     {run.seconds:.3g} s for the run, at {run.efficiency:.0%} parallel efficiency"
            + f", in {_some(run.steps, 'step')}" * bool(run.steps),
            f"               {_some(run.convolutions, 'convolution')} of {run.convolution_seconds:.2g} s"
            + local * bool(run.local_evaluations),
            "               not a measurement: it assumes our benchmark's cores, no contention, and no time for files",
        ]


def _some(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _split(sent: Sent) -> str:
    return f"{format_bytes(sent.within_nodes)} within nodes, {format_bytes(sent.between_nodes)} between them"


@read_only()
def plan(
    case: CaseSource,
    ranks: int | None = None,
    *,
    ranks_per_node: int = Machine.ranks_per_node,
    network: float = Machine.network,
    comm: MPI.Intracomm | None = None,
) -> Plan:
    """Predict the memory, communication, disk and time of a run, with nothing large allocated.

    Args:
        case: a built-in name, the path of a TOML file, a dictionary of tables, or a loaded case.
        ranks: the count to plan for, at most 2,097,152; by default that of `comm`.
        ranks_per_node: how many consecutive ranks share a node.
        network: what one node can send to the others, in GB/s (10^9 bytes, not bits, a second).
        comm: the ranks that make this call together; MPI.COMM_WORLD by default.

    Returns:
        A plan that prints as a summary. Sizes are in bytes.
        `decomposition`, `block`, `nodes`: how the grid is cut, the largest block, and the nodes that the ranks fill.
        `memory`, `memory_per_rank`, `disk`: the peak of all ranks and of the largest; snapshots and checkpoints.
        `transforms`, `bytes_sent`, `messages`: of one evaluation with its convolution, on all ranks together.
        `compression_error`: of the kernel; 0 if it is exact.
        `convolution`, `local`: the bytes `within_nodes` and `between_nodes`, and the `messages`, of that evaluation,
            and of a local one, which uses earlier coefficients. These are exact.
        `cells`, `streaming`: in space, the cells, and the traffic between them in a step. An evaluation is then that
            of one cell, on the ranks that share it.
        `projection`: the `seconds` and the parallel `efficiency` of the whole run, its counts of `convolutions` and
            `local_evaluations`, and the `convolution_seconds` and `local_seconds` of each. They come from a model
            (docs/scaling.md), whose counts hold to about a factor of two. None for a start from a file.
        `species`: with [species], what the case was understood as. An evaluation then has a round of convolutions,
            and the memory is that of the largest rank for all.

    Raises:
        InputError: on every rank, if the case is wrong or the ranks cannot share its grid.
    """
    loaded, count = load_case(case, comm=comm), (comm or MPI.COMM_WORLD).size if ranks is None else ranks
    on_root(comm, lambda: _check_start(loaded))
    return on_root(comm, lambda: _plan(loaded, _count("--ranks", count), _machine(ranks_per_node, network)))


def _check_start(case: Case) -> None:
    """Refuse and warn as a run would."""
    require_end(case)
    for key, path in start_files(case).items():
        try:
            file_kind(path)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    lengths = starting_lengths(case) if isinstance(case, SpeciesCase) else {}
    for subject, details in judge_start(case, lengths).items():
        log.warning(f"{subject} {details}")


def _count(option: str, value: int) -> int:
    if not 1 <= whole_number(option, value) <= MAX_RANKS:
        raise InputError(f"{option} is {value}; it should be at least 1, at most {MAX_RANKS}, and a whole number")
    return int(value)


def _machine(ranks_per_node: int, network: float) -> Machine:
    if not _NETWORKS[0] <= real_number("--network", network) <= _NETWORKS[1]:
        limits = "from {:g} to {:g}".format(*_NETWORKS)
        raise InputError(f"--network is {network:g}; give GB/s for a node, {limits}, such as 25 for 200 Gbit/s")
    return Machine(_count("--ranks-per-node", ranks_per_node), float(network))


def _plan(case: Case, ranks: int, machine: Machine) -> Plan:
    if isinstance(case, SpeciesCase):
        return _with_species(case, ranks, machine)
    points, scheme, per_node = case.grid.points, discretisation(case), machine.ranks_per_node
    size = group_size(case.space.cells, case.grid, ranks) if case.space else ranks
    layout = Layout(points, process_grid(points, size, case.grid.decomposition), margin=scheme.layers)
    temperature, kernel = getattr(case.initial, "temperature", PAPER_TEMPERATURE), case_kernel(case)
    kernel = kernel.at(getattr(case.initial, "mass", 1.0), temperature)
    if isinstance(case.initial, Shape) and (message := outside_range(kernel, case.initial.mass, temperature)):
        log.warning(message)
    expansion = case_expansion(case, kernel, compression_temperature(temperature))
    local = local_traffic(layout, per_node, scheme)

    def evaluation(sources: int) -> tuple[int, Sent]:
        sent = convolution_traffic(layout, per_node, scheme, expansion, sources)
        return (sources + RESULTS_OF[sources]) * expansion.rank, sent + local

    transforms, sent = evaluation(planned_sources(case, expansion))
    projection = None
    if isinstance(case.initial, Shape) and not case.space:
        # Nearly all of the implicit method's convolutions leave out the mobility.
        usual = evaluation(SOURCES - 1) if case.time.method == "implicit" else (transforms, sent)
        counts = expected_counts(case, case.initial, kernel, expansion)
        projection = project(Workload(layout, scheme.form, *usual, local, counts), machine)
    memories = _memories(case, expansion, layout, ranks // size)
    found = _plan_on(layout, ranks, machine, sent, local)(
        transforms=transforms,
        compression_error=expansion.error,
        memory_per_rank=max(memories),
        memory=sum(size * count for size, count in memories.items()),
        disk=8 * points**3 * (len(case.output_times()) + 2) * (1 + HISTORY * (case.time.method == "adaptive")),
        projection=projection,
    )
    return _in_space(found, case, kernel, expansion, layout, machine) if case.space else found


def _plan_on(layout: Layout, ranks: int, machine: Machine, sent: Sent, local: Sent) -> partial[Plan]:
    """With the fields that follow from the cut, the machine and the traffic."""
    return partial(
        Plan,
        points=layout.points,
        ranks=ranks,
        decomposition=layout.name,
        block=layout.shape,
        bytes_sent=sent.bytes,
        messages=sent.messages,
        nodes=math.ceil(ranks / machine.ranks_per_node),
        ranks_per_node=machine.ranks_per_node,
        network=machine.network,
        convolution=sent,
        local=local,
    )


def _with_species(case: SpeciesCase, ranks: int, machine: Machine) -> Plan:
    lengths = starting_lengths(case)
    for doubt in doubts(case):
        log.warning(doubt)
    if case.is_learned:
        return replace(_plan(reduced(case, *lengths.values())[0], ranks, machine), species=account(case, lengths))
    costs = Costs.of(case, cut := Cut.of(case, lengths, ranks), machine)
    largest, local = max(cut.layouts, key=lambda own: own.points), costs.local()
    memory, nodes = _INTERPRETER_BYTES + species_bytes(case, cut), sum(n**3 for n in case.points.values())
    found = _plan_on(largest, ranks, machine, costs.finding() + local, local)(
        transforms=sum(own.transforms for own in costs.convolutions),
        compression_error=0.0,
        memory_per_rank=memory,
        memory=ranks * memory,
        disk=8 * nodes * (len(case.output_times()) + 2) * (1 + stepping.HISTORY),
        projection=None if case.space else costs.projection(species_counts.expected_counts(case, lengths)),
        species=account(case, lengths),
    )
    if not (space := case.space):
        return found
    longest, piece = steps_of_species(case)
    steps = max(forced_steps(case, longest), species_counts.steps_for_the_boxes(case) if case.has_collisions else 0)
    step = case.time.end / steps
    pieces, streaming = max(1, math.ceil(step / 2 / piece - 1e-6)) if space.field else 1, Sent()
    grids = [grid for name, grid in grids_of(case, lengths).items() if not case.species[name].fixed]
    for grid, layout in zip(grids, costs.moving, strict=True):
        stretch = partial(streaming_traffic, space, grid, layout, cut.groups, machine.ranks_per_node)
        streaming += stretch(step / 4 / pieces).repeated(4)  # at both ends of each half of the step
        if pieces > 1:
            streaming += stretch(step / 2 / pieces).repeated(2 * (pieces - 1))
    each = costs.projection(species_counts.counts_in_a_cell(case, lengths, steps))
    motion = Motion(costs.moving, 2 * pieces + 2, 2 * pieces * space.field + 1, case.has_collisions)
    projection = project_line(space, steps, each, motion, cut.groups, streaming, machine)
    return _on_cells(found, case, largest, steps, nodes, len(grids))(streaming=streaming, projection=projection)


def _in_space(cell: Plan, case: Case, kernel: Kernel, expansion: Expansion, layout: Layout, machine: Machine) -> Plan:
    """The plan of a line, from that of one of its cells."""
    assert case.space
    space, groups, start, projection = case.space, cell.ranks // math.prod(layout.ranks), case.initial, None
    steps = forced_steps(case, first_step(case, start, expansion) if isinstance(start, Shape) else math.inf)
    step = case.time.end / steps if isinstance(start, Shape) or case.time.step else 0.0
    half = streaming_traffic(space, case.grid, layout, groups, machine.ranks_per_node, step / 2)
    if isinstance(start, Shape):
        counts = counts_in_a_cell(case, start, kernel, steps, fastest_rate(case, start, expansion))
        each = project(
            Workload(layout, case.scheme.form, cell.transforms, cell.convolution, cell.local, counts), machine
        )
        motion = Motion([layout], 2, space.field, case.has_collisions)
        projection = project_line(space, steps, each, motion, groups, half + half, machine)
    on_cells = _on_cells(cell, case, layout, steps, case.grid.points**3 * (1 + keeps_surplus(case)))
    return on_cells(transforms=cell.transforms * case.has_collisions, streaming=half + half, projection=projection)


def _on_cells(cell: Plan, case: Case, layout: Layout, steps: int, stored: int, species: int = 1) -> partial[Plan]:
    """With the fields that follow from the cells, each of which has so many values in a snapshot."""
    assert case.space
    cells, groups = case.space.cells, cell.ranks // math.prod(layout.ranks)
    rows = case.time.end / case.output.moments_every if case.output.moments_every else steps
    return partial(
        replace,
        cell,
        cells=cells,
        decomposition=line_name(cells, groups, layout),
        block=(math.ceil(cells / groups), *layout.shape),
        disk=8 * cells * (stored * (len(case.output_times()) + 2) + species * _PROFILES * math.ceil(rows + 1)),
    )


def _memories(case: Case, expansion: Expansion, layout: Layout, groups: int) -> Counter[int]:
    """How many ranks need each number of bytes. However many they are, their shares come in only a few sizes."""
    memories, holdings = Counter[int](), Counter(block_sizes(case.space.cells if case.space else 0, groups).tolist())
    for rows, columns in itertools.product(_alike(layout, 0), _alike(layout, 1)):
        one = Layout(layout.points, layout.ranks, (rows[0], columns[0]), layout.margin)
        for cells, count in holdings.items():
            own = _INTERPRETER_BYTES + array_bytes(case, expansion, one, cells=cells)
            memories[own] += count * len(rows) * len(columns)
    return memories


def _alike(layout: Layout, axis: int) -> list[list[int]]:
    """The places along an axis, grouped by the size of their shares."""
    groups: dict[tuple[int, ...], list[int]] = {}
    for place, own in enumerate(layouts_along(layout, axis)):
        groups.setdefault((*own.shape, len(own.planes), len(own.columns), len(own.spectrum_rows)), []).append(place)
    return list(groups.values())
