"""What a run will need, from the sizes that the solver's own objects give. Nothing large is allocated."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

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
from parakin.runs.calibration import calibrated
from parakin.runs.nodes import MAX_RANKS, Node, fewest_nodes, memories
from parakin.runs.outlook import Outlook
from parakin.runs.projection import Machine, Projection, Workload, projection_of
from parakin.runs.recorder import CHECKPOINTS_KEPT, HISTORIES_KEPT
from parakin.runs.traffic import Sent
from parakin.simulation.first_steps import expected_waves
from parakin.simulation.footprint import history_bytes, snapshot_bytes
from parakin.simulation.splitting_watch import judge_given_step
from parakin.storage.planes import most_values
from parakin.storage.snapshot import Content
from parakin.support.errors import InputError, log
from parakin.support.files import PathLike
from parakin.support.machine import format_bytes
from parakin.support.notebook import ShownAsText
from parakin.support.options import real_number, whole_number
from parakin.support.wording import counted

_NETWORKS = 1e-6, 1e6  # GB/s; a larger number is probably in bytes or bits a second
_NODE_MEMORIES = 0.25, 65536  # GiB; a larger number is probably in megabytes, as schedulers give it
_USUAL_NODE_MEMORY = 256
_HEADER_BYTES = 8 * 2**10  # of a snapshot, for each species
_PLANES_HEADER_BYTES = 24 * 2**10  # the same with planes, which take more datasets
_PROFILES = 10  # of each moving species in moments.h5


@dataclass(frozen=True)
class Plan(ShownAsText):
    """What `plan` predicts. Sizes are in bytes, and traffic is that of the first evaluation, summed over the ranks.

    Attributes:
        points: the nodes along an axis; with species or a fitted box, the highest count.
        fitted: the three counts of a fitted box. All figures are for the box of the start, though it will follow f.
        has_moving_boxes: whether any box follows f.
        reached: the points of the cube that f reaches, in the first and in the last step.
        coarsening: the value of scheme.coarsening in those steps. A start from a file is planned without either saving.
        ranks: the count that is planned for.
        decomposition: how the ranks divide the first cube.
        block: the shape of the largest block that a rank holds.
        nodes: the nodes that the ranks fill.
        ranks_per_node: the ranks on each.
        node_memory: the memory of a node.
        network: what a node can send, in GB/s.
        fits: whether a node has room for one rank.
        fewest_nodes: the fewest that have the memory for the case; None if no count has.
        memory: the peak of all ranks together.
        memory_per_rank: the peak of the largest.
        disk: all snapshots and checkpoints.
        checkpoint: one checkpoint.
        transforms: the Fourier transforms in an evaluation with its convolution.
        compression_error: the relative error of the kernel; 0 if it is exact.
        bytes_sent: the bytes of that evaluation.
        messages: its messages.
        convolution: its bytes `within_nodes` and `between_nodes`, and its `messages`. These are exact for that cube
            and coarsening.
        local: the same for a local evaluation, which uses earlier coefficients.
        cells: in space, the cells. An evaluation is then that of one cell, on the ranks that share it.
        streaming: in space, the traffic between cells in a step.
        projection: the `seconds` and the parallel `efficiency` of the whole run, its counts of `convolutions` and
            `local_evaluations`, and the `convolution_seconds` and `local_seconds` of each. They come from a model,
            which holds to about a factor of two. It is None for a start from a file in reduced units.
        calibration: the measurement that the times rest on, if any.
        species: with species, what the case was understood as.
    """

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
    convolution: Sent
    local: Sent
    projection: Projection | None
    cells: int = 0
    streaming: Sent = Sent()  # noqa: RUF009
    species: str = ""
    reached: tuple[int, int] = (0, 0)
    coarsening: tuple[int, int] = (1, 1)
    checkpoint: int = 0
    node_memory: int = 0
    fits: bool = True
    fewest_nodes: int | None = None
    calibration: str = ""
    fitted: tuple[int, ...] = ()
    has_moving_boxes: bool = False

    @property
    def node_hours(self) -> float | None:
        """The projected cost of the run; None if there is no projection, or a node cannot hold a rank."""
        return self.nodes * self.projection.seconds / 3600 if self.projection and self.fits else None

    def __str__(self) -> str:
        kernel = f"compressed, error {self.compression_error:.1e}" if self.compression_error else "exact"
        cells = f"{self.cells} cells of " if self.cells else ""
        cubes = _from_and_to(*(f"{points}^3" for points in self.reached))
        reached = "the whole box" if self.reached[0] == self.points else f"the middle {cubes} points"
        grid = f"{self.points}^3"
        if self.fitted:
            grid = f"a fitted box of {' x '.join(map(str, self.fitted))}"
        lines = [
            *self.species.splitlines(),
            f"grid           {cells}{grid} on {counted(self.ranks, 'rank')}",
            f"worked on      {reached}, with coarsening {_from_and_to(*self.coarsening)}",
            f"decomposition  {self.decomposition}; largest block {' x '.join(map(str, self.block))}",
            f"transforms     {self.transforms} per evaluation (kernel {kernel})",
            f"peak memory    {format_bytes(self.memory)} in all, {format_bytes(self.memory_per_rank)} per rank",
            f"communication  {format_bytes(self.bytes_sent)} in {self.messages} messages per evaluation, all ranks",
            f"  convolution  {_split(self.convolution)}",
            f"  local        {_split(self.local)}",
        ]
        if self.cells:
            lines.append(f"  streaming    {_split(self.streaming)}, in a step")
        if self.has_moving_boxes:
            lines.append("fitted boxes   all figures are for those of the start; they grow as f spreads or sharpens")
        lines.append(f"disk           {format_bytes(self.disk)} for snapshots and checkpoints")
        lines.append(f"checkpoint     {format_bytes(self.checkpoint)} each")
        return "\n".join(lines + self._machine() + self._projected())

    def _machine(self) -> list[str]:
        memory = format_bytes(self.node_memory)
        machine = f"{counted(self.nodes, 'node')} of up to {counted(self.ranks_per_node, 'rank')}"
        if self.nodes > 1:
            machine += f", each sending {self.network:g} GB/s"
        if not self.fits:
            machine = f"none: a node of {memory} cannot hold one of these ranks; raise --ranks or --node-memory"
        fewest = f"{self.fewest_nodes}, of {memory} each" if self.fewest_nodes else f"no count of {memory} will do"
        return [f"machine        {machine}", f"fewest nodes   {fewest}"]

    def _projected(self) -> list[str]:
        run = self.projection
        if not run:
            return ["projection     none for a start from a file; plan a built-in start of its mass and temperature"]
        time = f"{run.seconds:.3g} s for the run, at {run.efficiency:.0%} parallel efficiency"
        if run.steps:
            time += f", in {counted(run.steps, 'implicit-explicit step' if run.is_imex else 'step')}"
        if self.node_hours is not None:
            time += f"; {self.node_hours:.2g} node-hours"
        counts = f"{counted(run.convolutions, 'convolution')} of {run.convolution_seconds:.2g} s"
        if run.local_evaluations:
            counts += f", {run.local_evaluations} local evaluations of {run.local_seconds:.2g} s"
        speeds = f"the speeds of {self.calibration}" if self.calibration else "our benchmark's cores"
        return [
            f"projection     {time}",
            f"               {counts}",
            f"               not a measurement: it assumes {speeds}, no contention, and no time for files",
        ]


def _split(sent: Sent) -> str:
    return f"{format_bytes(sent.within_nodes)} within nodes, {format_bytes(sent.between_nodes)} between them"


def _from_and_to(first: object, last: object) -> str:
    return f"{first}" if first == last else f"{first} to {last}"


@read_only()
def plan(
    case: CaseSource,
    ranks: int | None = None,
    *,
    ranks_per_node: int = Machine.ranks_per_node,
    network: float = Machine.network,
    node_memory: float | None = None,
    calibrate: PathLike | None = None,
    comm: MPI.Intracomm | None = None,
) -> Plan:
    """Predict the memory, nodes, communication, disk and time of a run, with nothing large allocated.

    Args:
        case: a built-in name, the path of a TOML file, a dictionary of tables, or a loaded case.
        ranks: the count to plan for, at most 2,097,152. By default it is that of `comm`; or that of the fewest nodes,
            if `node_memory` is given or a node cannot hold a rank of `comm`.
        ranks_per_node: the cores of a node, which take consecutive ranks. Fewer are used if its memory is too small.
        network: what one node can send to the others, in GB/s (10^9 bytes, not bits, a second).
        node_memory: that of one node, in GiB; 256 by default.
        calibrate: the scaling.csv, or its folder, of a study of this case on any grid. The times then rest on it.
        comm: the ranks that make this call together; MPI.COMM_WORLD by default.

    Returns:
        A plan that prints as a summary. Its `memory`, `nodes`, `node_hours` and `projection.seconds` are what a job
        script needs, and `help` on it explains the rest.

    Raises:
        InputError: on every rank, if the case or an option is wrong, or the ranks cannot share the grid.
    """
    loaded = load_case(case, comm=comm)

    def planned() -> Plan:
        count = None if ranks is None else _count("--ranks", ranks)
        machine = _machine(ranks_per_node, network)
        node = Node(machine.ranks_per_node, _node_bytes(node_memory))
        outlook = _checked_outlook(loaded)
        if count is None:
            count = _default_ranks(outlook, node, or_world(comm).size if node_memory is None else None)
        return _plan(outlook, count, machine, node, None if calibrate is None else Path(calibrate))

    return on_root(comm, planned)


def _count(option: str, value: int) -> int:
    if not 1 <= whole_number(option, value) <= MAX_RANKS:
        raise InputError(f"{option} is {value}; it should be at least 1, at most {MAX_RANKS}, and a whole number")
    return int(value)


def _machine(ranks_per_node: int, network: float) -> Machine:
    if not _NETWORKS[0] <= real_number("--network", network) <= _NETWORKS[1]:
        limits = "from {:g} to {:g}".format(*_NETWORKS)
        raise InputError(f"--network is {network:g}; give GB/s for a node, {limits}, such as 25 for 200 Gbit/s")
    return Machine(_count("--ranks-per-node", ranks_per_node), float(network))


def _node_bytes(gibibytes: float | None) -> int:
    size = _USUAL_NODE_MEMORY if gibibytes is None else real_number("--node-memory", gibibytes)
    if not _NODE_MEMORIES[0] <= size <= _NODE_MEMORIES[1]:
        limits = "from {:g} to {:g}".format(*_NODE_MEMORIES)
        raise InputError(f"--node-memory is {size:g}; give the GiB of one node, {limits}, such as 256")
    return round(size * 2**30)


def _checked_outlook(case: Case) -> Outlook:
    require_end(case)
    _check_files(case)
    problem = Problem.of(case)
    boxes = starting_boxes(problem)
    for subject, details in judge_start(problem, dict(enumerate(boxes))).items():
        log.warning(f"{subject} {details}")
    for doubt in filter(None, _doubts(problem)):
        log.warning(doubt)
    return Outlook.of(problem, boxes)


def _default_ranks(outlook: Outlook, node: Node, of_the_job: int | None) -> int:
    """Those of the job, if they are to be tried and fit; and else those of the fewest nodes."""
    if of_the_job and node.ranks_that_fit(max(memories(outlook, of_the_job))):
        return of_the_job
    if fewest := fewest_nodes(outlook, node):
        return fewest.ranks
    if of_the_job:
        return of_the_job
    raise InputError(
        f"no count of nodes with {format_bytes(node.memory)} can hold this case; "
        "raise --node-memory, lower --ranks-per-node, or use fewer points"
    )


def _plan(outlook: Outlook, ranks: int, machine: Machine, node: Node, study: Path | None) -> Plan:
    problem = outlook.problem
    case = problem.case
    sizes = memories(outlook, ranks)
    fitting = node.ranks_that_fit(max(sizes))
    machine = replace(machine, ranks_per_node=max(fitting, 1))
    calibration = ""
    if study:
        machine, calibration = calibrated(machine, study, case, ranks)
    periods = outlook.workloads(ranks, machine)
    first = periods[0]
    last = periods[-1]
    largest = max(range(len(outlook.boxes)), key=lambda a: math.prod(outlook.boxes[a].shape))
    block = first.cut.layouts()[largest].shape
    fewest = fewest_nodes(outlook, node)
    return Plan(
        points=max(outlook.boxes[largest].shape),
        ranks=ranks,
        decomposition=first.cut.name,
        block=(len(first.cut.cells_of()), *block) if case.space else block,
        transforms=sum(own.transforms for own in first.finding.passes),
        compression_error=first.physics.kernel.error if first.physics.kernel else 0.0,
        memory_per_rank=max(sizes),
        memory=sum(size * count for size, count in sizes.items()),
        bytes_sent=first.convolution.bytes,
        messages=first.convolution.messages,
        disk=_disk(last),
        nodes=math.ceil(ranks / machine.ranks_per_node),
        ranks_per_node=machine.ranks_per_node,
        network=machine.network,
        convolution=first.convolution,
        local=first.local,
        projection=projection_of(periods) if problem.gives_fluids else None,
        cells=first.cut.cells if case.space else 0,
        streaming=first.streaming,
        species=account(case, outlook.boxes) if isinstance(case, SpeciesCase) else "",
        reached=(max(first.cut.boxes[largest].shape), max(last.cut.boxes[largest].shape)),
        coarsening=(first.physics.coarsening, last.physics.coarsening),
        checkpoint=_file_bytes(last.cut, "whole")
        + history_bytes(problem, last.physics, last.cut, last.schedule.is_imex),
        node_memory=node.memory,
        fits=fitting > 0,
        fewest_nodes=fewest.nodes if fewest else None,
        calibration=calibration,
        has_moving_boxes=any(member.fitting and member.box_follows for member in problem.members),
        fitted=outlook.boxes[largest].shape if problem.members[largest].fitting else (),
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
        found.append(problem.kernel.hole_at_centre(problem.fluids.densities[0], problem.fluids.variances[0]))
    if case.space and problem.gives_fluids:
        wavenumber = expected_waves(problem).strongest_wavenumber()
        found.append(judge_given_step(problem, problem.fluids, wavenumber, min(case.output_interval, case.time.end)))
    return found


def _disk(last: Workload) -> int:
    """The histories are largest in the last period."""
    problem = last.problem
    cut = last.cut
    case = problem.case
    between = len(case.output_times()) - 2
    histories = min(1 + between, HISTORIES_KEPT) if case.output.between == "whole" else 1  # the start has none
    disk = (2 + CHECKPOINTS_KEPT) * _file_bytes(cut, "whole") + between * _file_bytes(cut, case.output.between)
    disk += (histories + CHECKPOINTS_KEPT) * history_bytes(problem, last.physics, cut, last.schedule.is_imex)
    if case.space:
        every = case.output.moments_every
        rows = math.ceil(case.time.end / every) if every else last.schedule.steps
        disk += 8 * (1 + rows) * cut.cells * _PROFILES * len(problem.plasma.moving)
    return disk


def _file_bytes(cut: Cut, holds: Content) -> int:
    """The size of a snapshot. For planes it is an upper bound."""
    if holds == "planes":
        return sum(8 * cut.cells * most_values(box.shape) + _PLANES_HEADER_BYTES for box in cut.whole.boxes)
    values = snapshot_bytes(cut) // 2 if holds == "single" else snapshot_bytes(cut)
    return values + _HEADER_BYTES * len(cut.boxes)
