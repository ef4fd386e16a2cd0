"""The time of a run on a machine that we do not have. `counts` estimates its evaluations. The model assumes:

- Every core has the speeds of `Core`, however many share a node's memory. The largest block sets the pace.
- Every node of a cube costs the same. The log form skips nodes that f does not reach, so the ranks at the cube's edge
  have less to do than those in its middle, and the true efficiency may be lower.
- The transforms of a coarse lattice run on its own ranks, while the others wait.
- The busiest node's bytes flow at the network's rate, in both directions at once, with no contention in the switches.
- Each message, and each level of a reduction, takes one latency.
- Nothing overlaps, so these times add up.
- In space, every step is like the first, and every cell stays near its Maxwellians.

It leaves out the set-up, snapshots and checkpoints, and waiting for a slow node.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parakin.case.problem import Problem
from parakin.parallel.cut import Cut
from parakin.parallel.layout import SOURCES, Layout
from parakin.runs.counts import Counts, Schedule
from parakin.runs.traffic import (
    Sent,
    convolved_layouts,
    finding_traffic,
    imex_traffic,
    local_traffic,
    spectrum_traffic,
    streaming_traffic,
)
from parakin.simulation.coarsening import steps_between_checks
from parakin.simulation.footprint import planned_sources
from parakin.support.arrays import Array
from parakin.terms.collisions import Finding, kind_of_collisions
from parakin.terms.physics import Physics
from parakin.vlasov import imex
from parakin.vlasov.motion import stretches

_GIGA = 1e9
_LATENCY = 2e-6  # seconds for a message, within a node or between two
_SHARED_MEMORY = 2.7  # GB/s that a rank sends within its node; two ranks reached this at 256^3
_REDUCTIONS = 2  # in an evaluation: for the correction, and to ask whether to stop
_COMPONENTS = 6  # of a kernel's tensor, each of which has a spectrum

# A time is an array of three parts, which a calibration scales apart. These are a second of each.
TRANSFORMING, COMPUTING, SENDING = np.eye(3)


@dataclass(frozen=True)
class Core:
    """Seconds on one core of the benchmark machine. `python benchmarks/planning.py rates` fits them."""

    transform: float = 1.3e-10  # for each unit of `transform_work`
    plane: float = 1.3e-5  # for each kz plane that a term of the kernel takes through the transforms
    spectrum: float = 1.6e-8  # for each node of each of the kernel's spectra, which every new lattice needs
    log_node: float = 8.9e-9  # for each node of a local evaluation, with its share of the integrator's work
    gradient_node: float = 1.9e-8
    call: float = 4.1e-4  # for an evaluation on a block of any size
    source_node: float = 1.0e-7  # for each node of f whose coefficients are found, with the diagnostics of that step
    check_node: float = 5.2e-8  # for each node whose spectrum is checked
    # In space: each node's streaming and moments, its shift along vx, and each turn of a cell.
    stream_node: float = 5.7e-9
    shift_node: float = 1.6e-9
    cell: float = 1.7e-4
    # In an implicit-explicit step: each node of a stage, and each solve of a species, beside their evaluations.
    imex_node: float = 1.0e-7
    imex_stage: float = 2.0e-3
    # Beside the transforms: each node that potentials are added to, and each species whose sources are found apart.
    potential_node: float = 3.2e-8
    sources: float = 1.0e-3


@dataclass(frozen=True)
class Machine:
    ranks_per_node: int = 128
    network: float = 25.0  # GB/s out of a node, and as much into it
    core: Core = Core()
    slowness: tuple[float, ...] = (1.0, 1.0, 1.0)  # the measured over the modelled, for each part of a time

    def sending(self, sent: Sent) -> Array:
        flowing = sent.rank_within / _SHARED_MEMORY + sent.node_between / self.network
        return np.asarray(SENDING * (flowing / _GIGA + sent.rank_messages * _LATENCY))

    def seconds(self, time: Array) -> float:
        return float(time @ self.slowness)


@dataclass(frozen=True)
class Projection:
    """A whole run without its set-up and its files. The efficiency is against one rank, in the same model."""

    convolutions: int
    local_evaluations: int
    convolution_seconds: float  # the mean, with the local evaluation that follows it
    local_seconds: float
    seconds: float
    efficiency: float
    steps: int = 0  # in space
    is_imex: bool = False  # are those implicit-explicit?


@dataclass(frozen=True)
class Workload:
    """What the pieces of a run send while its cubes and its ratio stay, and how long they take on its slowest rank.

    Nothing overlaps.
    """

    problem: Problem
    physics: Physics
    cut: Cut
    machine: Machine
    schedule: Schedule
    counts: Counts  # of one cell
    checks_spectrum: bool = False  # for the error of a coarse lattice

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
        return self._finding_traffic + self.local

    @cached_property
    def streaming(self) -> Sent:
        """The traffic between the cells in a step."""
        if self.schedule.is_imex:
            return imex_traffic(self.physics, self.cut, self.machine.ranks_per_node, self.schedule.length)
        sent = Sent()
        for a in self.physics.plasma.moving:
            each = {
                span: streaming_traffic(self.cut, a, self.machine.ranks_per_node, span) for span in set(self._spans)
            }
            sent = sum((each[span] for span in self._spans), sent)
        return sent

    @property
    def time(self) -> Array:
        """That of all the steps."""
        findings, local_evaluations = self.counts
        steps = self.schedule.steps
        of_a_cell = findings * self.finding_time + (findings + local_evaluations) * self.local_time
        of_a_cell += steps * self._motion_time
        if self.checks_spectrum:
            of_a_cell += (steps or findings) / steps_between_checks(self.problem, self.physics) * self._check_time
        return np.asarray(len(self.cut.cells_of()) * of_a_cell + steps * self.machine.sending(self.streaming))

    @property
    def preparing_time(self) -> Array:
        """That of the kernel's spectra."""
        kernels = {own.species: own.kernel for own in self.finding.passes}
        nodes = 0
        for a, kernel in kernels.items():
            profiles = sum(term.weights.shape[2] for term in kernel.terms)
            nodes += _COMPONENTS * profiles * math.prod(self._convolved[a].shape)
        return np.asarray(COMPUTING * self.machine.core.spectrum * nodes)

    @cached_property
    def finding_time(self) -> Array:
        finding = self.finding
        sent = self._finding_traffic
        if self.physics.is_isolated and self.problem.case.time.method == "implicit":
            finding = self._finding(SOURCES - 1)  # nearly all of its convolutions leave out the mobility
            sent = self._traffic_of(finding)
        core = self.machine.core
        transforming = 0.0
        for own in finding.passes:
            layout = self._convolved[own.species]
            transforming += core.transform * own.transforms * transform_work(layout)
            transforming += core.plane * len(own.kernel.terms) * len(layout.planes)
        computing = core.potential_node * sum(math.prod(self._convolved[a].shape) for a in finding.targets)
        computing += core.sources * len(finding.loaded)
        if finding.passes:
            computing += core.source_node * self._moving_nodes
        return np.asarray(TRANSFORMING * transforming + COMPUTING * computing + self.machine.sending(sent))

    @cached_property
    def local_time(self) -> Array:
        core = self.machine.core
        scheme = self.physics.scheme
        species = len(self.physics.plasma.moving)
        node = core.log_node if scheme.form == "log" else core.gradient_node
        computing = node * self._moving_nodes + species * core.call
        reductions = species * _REDUCTIONS * _LATENCY * math.ceil(math.log2(self.cut.group_size))
        return np.asarray(COMPUTING * computing + SENDING * reductions + self.machine.sending(self.local))

    @property
    def _check_time(self) -> Array:
        nodes = sum(math.prod(layout.shape) for layout in self.cut.layouts())
        sending = self.machine.sending(spectrum_traffic(self.cut, self.machine.ranks_per_node))
        return np.asarray(COMPUTING * self.machine.core.check_node * nodes + sending)

    @property
    def _motion_time(self) -> Array:
        """That of a step in one cell, beside its evaluations."""
        core = self.machine.core
        if self.schedule.is_imex:
            of_a_stage = core.imex_node * self._moving_nodes + core.imex_stage * len(self.physics.plasma.moving)
            return np.asarray(COMPUTING * imex.STAGES * of_a_stage)
        shifts = 2 * self.schedule.kicks
        if self.problem.case.has_filter:
            shifts += 1
        turns = shifts + 1 if self.physics.acts_in_cells else shifts
        node = core.stream_node * len(self._spans) + core.shift_node * shifts
        seconds = node * self._moving_nodes + core.cell * len(self.physics.plasma.moving) * max(turns, 1)
        return np.asarray(COMPUTING * seconds)

    @property
    def _spans(self) -> list[float]:
        """The stretches of streaming in both halves of a step."""
        return 2 * stretches(self.schedule.length / 2, self.schedule.kicks) if self.cut.space else []

    @cached_property
    def _convolved(self) -> list[Layout]:
        return convolved_layouts(self.finding, self.physics, self.cut)

    @cached_property
    def _finding_traffic(self) -> Sent:
        return self._traffic_of(self.finding)

    @property
    def _moving_nodes(self) -> int:
        layouts = self.cut.layouts()
        return sum(math.prod(layouts[a].shape) for a in self.physics.plasma.moving)

    def _finding(self, sources: int) -> Finding:
        kind = kind_of_collisions(self.physics)
        return kind.finding(self.physics, self.cut.boxes, sources)

    def _traffic_of(self, finding: Finding) -> Sent:
        return finding_traffic(finding, self.physics, self.cut, self.machine.ranks_per_node)


def projection_of(periods: Sequence[Workload]) -> Projection:
    first = periods[0]
    cut = first.cut
    seconds = run_seconds(periods)
    on_one_rank = run_seconds([replace(own, cut=replace(own.cut, ranks=1)) for own in periods])
    findings, local_evaluations = np.transpose([own.counts for own in periods])
    of_convolutions = [(own.finding_time + own.local_time) / max(own.finding.convolutions, 1) for own in periods]
    return Projection(
        convolutions=cut.cells * round(sum(own.counts.findings * own.finding.convolutions for own in periods)),
        local_evaluations=cut.cells * int(local_evaluations.sum()),
        convolution_seconds=first.machine.seconds(_mean(of_convolutions, findings)),
        local_seconds=first.machine.seconds(_mean([own.local_time for own in periods], local_evaluations)),
        seconds=seconds,
        efficiency=on_one_rank / (cut.ranks * seconds) if seconds else 1.0,
        steps=first.schedule.steps,
        is_imex=first.schedule.is_imex,
    )


def run_seconds(periods: Sequence[Workload]) -> float:
    return periods[0].machine.seconds(run_time(periods))


def run_time(periods: Sequence[Workload]) -> Array:
    """The first period is prepared in the set-up, which is left out."""
    return np.asarray(sum(own.time for own in periods) + sum(own.preparing_time for own in periods[1:]))


def _mean(times: Sequence[Array], counts: Array) -> Array:
    return np.asarray(np.average(times, axis=0, weights=counts if counts.any() else None))


def transform_work(layout: Layout) -> float:
    """N log N of the padded grid, times this rank's share of the planes."""
    share = len(layout.planes) / layout.half * len(layout.columns) / layout.periods[1]
    size = math.prod(layout.periods)
    return share * size * math.log2(size)
