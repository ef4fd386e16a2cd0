"""The time of a run on a machine that we do not have. docs/scaling.md states the assumptions."""

import math
from dataclasses import dataclass, replace

from parakin.parallel.layout import Layout
from parakin.runs.counts import Counts
from parakin.runs.traffic import Sent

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
    # In space, for a step: each node's streaming and moments, its shift by the field, and each cell's set-up.
    line_node: float = 1.8e-8
    field_node: float = 6e-9
    cell: float = 6e-4
    # With species, beside the transforms: each node that a convolution acts on, and each species in a round of them.
    species_node: float = 1.2e-7
    species_call: float = 2e-3


@dataclass(frozen=True)
class Machine:
    ranks_per_node: int = 128
    network: float = 25.0  # GB/s out of a node, and as much into it
    core: Core = Core()


@dataclass(frozen=True)
class Workload:
    layout: Layout  # of the largest block
    form: str
    transforms: int
    convolution: Sent  # with the local evaluation that follows it
    local: Sent
    counts: Counts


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


def transform_work(layout: Layout) -> float:
    """N log N of the padded grid, times this rank's share of the planes."""
    share = len(layout.planes) / layout.half * len(layout.columns) / layout.padded
    return share * layout.padded**3 * math.log2(layout.padded**3)


def project(work: Workload, machine: Machine) -> Projection:
    (convolution, local), layout = _seconds_each(work, machine), work.layout
    alone = replace(work, layout=Layout(layout.points, (1, 1), margin=layout.margin), convolution=Sent(), local=Sent())
    seconds, serial = (
        work.counts.convolutions * dear + work.counts.local_evaluations * cheap
        for dear, cheap in ((convolution, local), _seconds_each(alone, machine))
    )
    return Projection(
        *work.counts, convolution, local, seconds, serial / (math.prod(layout.ranks) * seconds) if seconds else 1.0
    )


def _seconds_each(work: Workload, machine: Machine) -> tuple[float, float]:
    """Of a convolution, and of a local evaluation. Nothing overlaps."""
    core, layout = machine.core, work.layout
    stencils = stencil_seconds(core, layout, work.form)
    transforms = work.transforms * core.transform * transform_work(layout)
    return stencils + transforms + sending_seconds(work.convolution, machine), stencils + sending_seconds(
        work.local, machine
    )


def stencil_seconds(core: Core, layout: Layout, form: str) -> float:
    nodes = math.prod(layout.shape) * (core.log_node if form == "log" else core.gradient_node)
    return core.call + nodes + _REDUCTIONS * _LATENCY * math.ceil(math.log2(math.prod(layout.ranks)))


def sending_seconds(sent: Sent, machine: Machine) -> float:
    flowing = sent.rank_within / _SHARED_MEMORY + sent.node_between / machine.network
    return flowing / _GIGA + sent.rank_messages * _LATENCY
