"""What a run will need, from the sizes that the solver's own objects give. Nothing large is allocated."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from parakin.case.loading import CaseSource, load_case
from parakin.case.problem import Problem
from parakin.case.resolution import judge_start
from parakin.case.settings import Case
from parakin.case.species import SpeciesCase, require_end
from parakin.case.species_account import account, doubts
from parakin.case.start import file_kind, start_files
from parakin.case.starting_boxes import starting_boxes
from parakin.parallel.collective import on_root, or_world
from parakin.parallel.cut import Cut
from parakin.parallel.launcher import read_only
from parakin.parallel.layout import block_sizes
from parakin.runs.counts import Schedule, expected_counts, schedule_of
from parakin.runs.first_steps import expected_physics, expected_waves
from parakin.runs.projection import Machine, Projection, Workload
from parakin.runs.recorder import CHECKPOINTS_KEPT, HISTORIES_KEPT
from parakin.runs.traffic import Sent, layouts_along
from parakin.simulation.footprint import array_bytes, history_bytes, snapshot_bytes
from parakin.simulation.splitting_watch import judge_given_step
from parakin.storage.planes import most_values
from parakin.storage.snapshot import Content
from parakin.support.errors import InputError, log
from parakin.support.machine import format_bytes
from parakin.support.options import real_number, whole_number
from parakin.support.wording import counted
from parakin.terms.physics import Physics

MAX_RANKS = 2**21
_NETWORKS = 1e-6, 1e6  # GB/s; a larger number is probably in bytes or bits a second
_HEADER_BYTES = 8 * 2**10  # of a snapshot, for each species
_PLANES_HEADER_BYTES = 24 * 2**10  # the same with planes, which take more datasets
_PROFILES = 10  # of each moving species in moments.h5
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
        machine = f"{counted(self.nodes, 'node')} of up to {counted(self.ranks_per_node, 'rank')}"
        if self.nodes > 1:
            machine += f", each sending {self.network:g} GB/s"
        lines = [
            *self.species.splitlines(),
            f"grid           {cells}{self.points}^3 on {counted(self.ranks, 'rank')}",
            f"decomposition  {self.decomposition}; largest block {' x '.join(map(str, self.block))}",
            f"transforms     {self.transforms} per evaluation (kernel {kernel})",
            f"peak memory    {format_bytes(self.memory)} in all, {format_bytes(self.memory_per_rank)} per rank",
            f"communication  {format_bytes(self.bytes_sent)} in {self.messages} messages per evaluation, all ranks",
            f"  convolution  {_split(self.convolution)}",
            f"  local        {_split(self.local)}",
        ]
        if self.cells:
            lines.append(f"  streaming    {_split(self.streaming)}, in a step")
        lines.append(f"disk           {format_bytes(self.disk)} for snapshots and checkpoints")
        lines.append(f"machine        {machine}")
        return "\n".join(lines + _projected(self.projection))


def _split(sent: Sent) -> str:
    return f"{format_bytes(sent.within_nodes)} within nodes, {format_bytes(sent.between_nodes)} between them"


def _projected(run: Projection | None) -> list[str]:
    if not run:
        return ["projection     none for a start from a file; plan a built-in start of its mass and temperature"]
    time = f"{run.seconds:.3g} s for the run, at {run.efficiency:.0%} parallel efficiency"
    if run.steps:
        time += f", in {counted(run.steps, 'step')}"
    counts = f"{counted(run.convolutions, 'convolution')} of {run.convolution_seconds:.2g} s"
    if run.local_evaluations:
        counts += f", {run.local_evaluations} local evaluations of {run.local_seconds:.2g} s"
    return [
        f"projection     {time}",
        f"               {counts}",
        "               not a measurement: it assumes our benchmark's cores, no contention, and no time for files",
    ]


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
            (docs/scaling.md), whose counts hold to about a factor of two. None for a file in reduced units.
        `species`: with [species], what the case was understood as. An evaluation then has a round of convolutions.

    Raises:
        InputError: on every rank, if the case is wrong or the ranks cannot share its grid.
    """
    loaded = load_case(case, comm=comm)
    count = or_world(comm).size if ranks is None else ranks
    return on_root(comm, lambda: _plan(loaded, _count("--ranks", count), _machine(ranks_per_node, network)))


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
    require_end(case)
    _check_files(case)
    problem = Problem.of(case)
    boxes = starting_boxes(problem)
    for subject, details in judge_start(problem, dict(enumerate(boxes))).items():
        log.warning(f"{subject} {details}")
    for doubt in filter(None, _doubts(problem)):
        log.warning(doubt)

    cut = problem.cut(boxes, ranks)
    physics = expected_physics(problem)
    schedule = schedule_of(problem, physics, boxes)
    work = Workload(problem, physics, cut, machine, schedule)
    projection = None
    if problem.gives_fluids:
        projection = work.projection(expected_counts(problem, physics, boxes, schedule))
    memories = _memories(problem, physics, cut)
    largest = max(cut.layouts(), key=lambda layout: layout.points)
    return Plan(
        points=largest.points,
        ranks=ranks,
        decomposition=cut.name,
        block=(len(cut.cells_of()), *largest.shape) if case.space else largest.shape,
        transforms=sum(own.transforms for own in work.finding.passes),
        compression_error=physics.kernel.error if physics.kernel else 0.0,
        memory_per_rank=max(memories),
        memory=sum(size * count for size, count in memories.items()),
        bytes_sent=work.convolution.bytes,
        messages=work.convolution.messages,
        disk=_disk(problem, physics, cut, schedule),
        nodes=math.ceil(ranks / machine.ranks_per_node),
        ranks_per_node=machine.ranks_per_node,
        network=machine.network,
        convolution=work.convolution,
        local=work.local,
        projection=projection,
        cells=cut.cells if case.space else 0,
        streaming=work.streaming,
        species=account(case, boxes) if isinstance(case, SpeciesCase) else "",
    )


def _check_files(case: Case) -> None:
    for key, path in start_files(case).items():
        try:
            file_kind(path)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None


def _doubts(problem: Problem) -> list[str]:
    """What a run would warn of as it begins. Some may be empty."""
    case = problem.case
    found = doubts(case) if isinstance(case, SpeciesCase) else []
    if problem.kernel and problem.gives_fluids:
        found.append(problem.kernel.outside_range(problem.fluids.densities, problem.fluids.variances))
    if case.space and problem.gives_fluids:
        wavenumber = expected_waves(problem).strongest_wavenumber()
        found.append(judge_given_step(problem, problem.fluids, wavenumber, min(case.output_interval, case.time.end)))
    return found


def _disk(problem: Problem, physics: Physics, cut: Cut, schedule: Schedule) -> int:
    case = problem.case
    between = len(case.output_times()) - 2
    histories = min(1 + between, HISTORIES_KEPT) if case.output.between == "whole" else 1  # the start has none
    disk = (2 + CHECKPOINTS_KEPT) * _file_bytes(cut, "whole") + between * _file_bytes(cut, case.output.between)
    disk += (histories + CHECKPOINTS_KEPT) * history_bytes(problem, physics, cut)
    if case.space:
        rows = math.ceil(case.time.end / case.output.moments_every) if case.output.moments_every else schedule.steps
        disk += 8 * (1 + rows) * cut.cells * _PROFILES * len(problem.plasma.moving)
    return disk


def _file_bytes(cut: Cut, holds: Content) -> int:
    """The size of a snapshot. For planes it is an upper bound."""
    if holds == "planes":
        return sum(8 * cut.cells * most_values(box.shape) + _PLANES_HEADER_BYTES for box in cut.boxes)
    values = snapshot_bytes(cut) // 2 if holds == "single" else snapshot_bytes(cut)
    return values + _HEADER_BYTES * len(cut.boxes)


def _memories(problem: Problem, physics: Physics, cut: Cut) -> Counter[int]:
    """How many ranks need each number of bytes. However many they are, their shares come in only a few sizes."""
    _, first_groups, group_counts = np.unique(block_sizes(cut.cells, cut.groups), return_index=True, return_counts=True)
    memories = Counter[int]()
    for rows, columns in itertools.product(_alike(cut, 0), _alike(cut, 1)):
        place = cut.layouts()[0].world_rank((rows[0], columns[0]))
        for group, count in zip(first_groups.tolist(), group_counts.tolist(), strict=True):
            size = _INTERPRETER_BYTES + array_bytes(problem, physics, cut, group * cut.group_size + place)
            memories[size] += count * len(rows) * len(columns)
    return memories


def _alike(cut: Cut, axis: int) -> list[list[int]]:
    """The places along an axis of the process grid, grouped by the sizes of their shares of all species."""
    alike: dict[object, list[int]] = {}
    for place, layouts in enumerate(zip(*(layouts_along(layout, axis) for layout in cut.layouts()), strict=True)):
        sizes = tuple((own.shape, len(own.planes), len(own.columns), len(own.spectrum_rows)) for own in layouts)
        alike.setdefault(sizes, []).append(place)
    return list(alike.values())
