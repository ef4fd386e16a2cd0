"""The time of a run on a machine that we do not have. docs/scaling.md states the assumptions."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from parakin.case.problem import Problem
from parakin.parallel.cut import Cut
from parakin.parallel.layout import SOURCES, Layout
from parakin.runs.counts import Counts, Schedule
from parakin.runs.traffic import Sent, finding_traffic, local_traffic, streaming_traffic
from parakin.simulation.footprint import planned_sources
from parakin.terms.collisions import Finding, kind_of_collisions
from parakin.terms.physics import Physics
from parakin.vlasov.motion import stretches

_GIGA = 1e9
_LATENCY = 2e-6  # seconds for a message, within a node or between two
_SHARED_MEMORY = 2.7  # GB/s that a rank sends within its node; two ranks reached this at 256^3
_REDUCTIONS = 2  # in an evaluation: for the correction, and to ask whether to stop


@dataclass(frozen=True)
class Core:
    """Seconds on one core of the benchmark machine. `python benchmarks/projection.py rates` measures them."""

    transform: float = 1.4e-10  # for each unit of `transform_work`
    log_node: float = 5.0e-8  # for each node of a local evaluation, with its share of the integrator's work
    gradient_node: float = 6.7e-8  # at order 8
    call: float = 2.9e-4  # for an evaluation on a block of any size
    # In space: each node's streaming and moments, its shift along vx, and each turn of a cell.
    stream_node: float = 9e-9
    shift_node: float = 6e-9
    cell: float = 6e-4
    # Beside the transforms: each node that potentials are added to, and each species whose sources are found apart.
    potential_node: float = 1.2e-7
    sources: float = 2e-3


@dataclass(frozen=True)
class Machine:
    ranks_per_node: int = 128
    network: float = 25.0  # GB/s out of a node, and as much into it
    core: Core = Core()

    def sending_seconds(self, sent: Sent) -> float:
        flowing = sent.rank_within / _SHARED_MEMORY + sent.node_between / self.network
        return flowing / _GIGA + sent.rank_messages * _LATENCY


@dataclass(frozen=True)
class Projection:
    """A whole run without its set-up and its files. The efficiency is against one rank, in the same model."""

    convolutions: int
    local_evaluations: int
    convolution_seconds: float  # of each, with the local evaluation that follows it
    local_seconds: float
    seconds: float
    efficiency: float
    steps: int = 0  # of the splitting, in space


@dataclass(frozen=True)
class Workload:
    """What the pieces of a run send, and how long they take on its slowest rank. Nothing overlaps."""

    problem: Problem
    physics: Physics
    cut: Cut
    machine: Machine
    schedule: Schedule

    @cached_property
    def finding(self) -> Finding:
        return self._finding(planned_sources(self.problem, self.physics, self.cut))

    @cached_property
    def local(self) -> Sent:
        """The traffic of a local evaluation."""
        return local_traffic(self.physics, self.cut, self.machine.ranks_per_node)

    @cached_property
    def convolution(self) -> Sent:
        """The traffic of an evaluation that finds its coefficients."""
        return self._traffic_of(self.finding) + self.local

    @cached_property
    def streaming(self) -> Sent:
        """The traffic between the cells in a step."""
        sent = Sent()
        for a in self.physics.plasma.moving:
            each = {
                span: streaming_traffic(self.cut, a, self.machine.ranks_per_node, span) for span in set(self._spans)
            }
            sent = sum((each[span] for span in self._spans), sent)
        return sent

    def projection(self, counts: Counts) -> Projection:
        """`counts` are those of one cell."""
        seconds = self.seconds(counts)
        on_one_rank = replace(self, cut=replace(self.cut, ranks=1)).seconds(counts)
        return Projection(
            convolutions=self.cut.cells * counts.findings * self.finding.convolutions,
            local_evaluations=self.cut.cells * counts.local_evaluations,
            convolution_seconds=(self._finding_seconds + self._local_seconds) / max(self.finding.convolutions, 1),
            local_seconds=self._local_seconds,
            seconds=seconds,
            efficiency=on_one_rank / (self.cut.ranks * seconds) if seconds else 1.0,
            steps=self.schedule.steps,
        )

    def seconds(self, counts: Counts) -> float:
        """The time of the whole run."""
        evaluations = counts.findings + counts.local_evaluations
        of_a_cell = counts.findings * self._finding_seconds + evaluations * self._local_seconds
        of_a_cell += self.schedule.steps * self._motion_seconds
        streaming = self.schedule.steps * self.machine.sending_seconds(self.streaming)
        return len(self.cut.cells_of()) * of_a_cell + streaming

    @cached_property
    def _finding_seconds(self) -> float:
        finding = self.finding
        if self.physics.is_isolated and self.problem.case.time.method == "implicit":
            finding = self._finding(SOURCES - 1)  # nearly all of its convolutions leave out the mobility
        core = self.machine.core
        layouts = self.cut.layouts()
        seconds = core.transform * sum(own.transforms * transform_work(layouts[own.species]) for own in finding.passes)
        seconds += core.potential_node * self._nodes(finding.targets) + core.sources * len(finding.loaded)
        return seconds + self.machine.sending_seconds(self._traffic_of(finding))

    @cached_property
    def _local_seconds(self) -> float:
        core = self.machine.core
        moving = self.physics.plasma.moving
        node = core.log_node if self.physics.scheme.form == "log" else core.gradient_node
        reductions = _REDUCTIONS * _LATENCY * math.ceil(math.log2(self.cut.group_size))
        return (
            node * self._nodes(moving)
            + len(moving) * (core.call + reductions)
            + self.machine.sending_seconds(self.local)
        )

    @property
    def _motion_seconds(self) -> float:
        """The time that a step takes in one cell, beside its evaluations."""
        core = self.machine.core
        moving = self.physics.plasma.moving
        shifts = 2 * self.schedule.kicks
        if self.problem.case.has_filter:
            shifts += 1
        turns = shifts + 1 if self.physics.acts_in_cells else shifts
        node = core.stream_node * len(self._spans) + core.shift_node * shifts
        return node * self._nodes(moving) + core.cell * len(moving) * max(turns, 1)

    @property
    def _spans(self) -> list[float]:
        """The stretches of streaming in both halves of a step."""
        return 2 * stretches(self.schedule.length / 2, self.schedule.kicks) if self.cut.space else []

    def _finding(self, sources: int) -> Finding:
        kind = kind_of_collisions(self.physics)
        return kind.finding(self.physics, self.cut.boxes, sources, is_new_cell=bool(self.cut.space))

    def _traffic_of(self, finding: Finding) -> Sent:
        return finding_traffic(finding, self.physics, self.cut, self.machine.ranks_per_node)

    def _nodes(self, species: list[int]) -> int:
        layouts = self.cut.layouts()
        return sum(math.prod(layouts[a].shape) for a in species)


def transform_work(layout: Layout) -> float:
    """N log N of the padded grid, times this rank's share of the planes."""
    share = len(layout.planes) / layout.half * len(layout.columns) / layout.padded
    return share * layout.padded**3 * math.log2(layout.padded**3)
