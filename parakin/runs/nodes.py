"""The peak memory of a run's ranks, and the nodes that can hold them."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from parakin.parallel.cut import Cut
from parakin.parallel.layout import block_sizes
from parakin.runs.outlook import Outlook
from parakin.runs.projection import Machine, Workload
from parakin.runs.traffic import layouts_along
from parakin.simulation.footprint import array_bytes, starting_bytes
from parakin.support.errors import InputError

MAX_RANKS = 2**21
_INTERPRETER_BYTES = 215 * 2**20  # Python with numpy, scipy, numba, h5py and MPI loaded
_USABLE = 0.9  # of a node's memory; the system and the buffers of MPI take some
_EXACT_UP_TO = 200  # nodes; beyond this many, the search for the fewest goes in steps of up to 1%


class Node(NamedTuple):
    cores: int
    memory: int

    def ranks_that_fit(self, bytes_of_each: float) -> int:
        return min(self.cores, math.floor(_USABLE * self.memory / bytes_of_each))


class Job(NamedTuple):
    nodes: int
    ranks: int


def memories(outlook: Outlook, ranks: int) -> Counter[int]:
    """How many ranks need each number of bytes. However many they are, their shares come in only a few sizes."""
    cut, bytes_of = _peak(outlook, ranks)
    _, first_groups, group_counts = np.unique(block_sizes(cut.cells, cut.groups), return_index=True, return_counts=True)
    sizes = Counter[int]()
    for rows, columns in itertools.product(_alike(cut, 0), _alike(cut, 1)):
        for group, count in zip(first_groups.tolist(), group_counts.tolist(), strict=True):
            place = cut.layouts()[0].world_rank((rows[0], columns[0]))
            sizes[bytes_of(group * cut.group_size + place)] += count * len(rows) * len(columns)
    return sizes


def fewest_nodes(outlook: Outlook, node: Node) -> Job | None:
    """With a rank on every core, unless the grid is too small or the interpreters would take half of the memory."""
    per_node = max(node.ranks_that_fit(2 * _INTERPRETER_BYTES), 1)
    room = _USABLE * node.memory - per_node * _INTERPRETER_BYTES
    fewest_points = min(min(box.shape[:2]) for box in outlook.boxes)
    most_ranks = min(MAX_RANKS, outlook.problem.cut(outlook.boxes, 1).cells * fewest_points**2)
    if room <= 0:
        return None
    nodes = max(math.floor(_least_bytes(outlook) / room), 1)
    while (nodes - 1) * per_node < most_ranks:
        ranks, size = _fullest(outlook, range((nodes - 1) * per_node + 1, min(nodes * per_node, most_ranks) + 1))
        if ranks and nodes * node.ranks_that_fit(size) >= ranks:
            return Job(nodes, ranks)
        nodes += max(2 * nodes // _EXACT_UP_TO, 1)
    return None


def _least_bytes(outlook: Outlook) -> int:
    """Of the arrays on any count of ranks. One rank needs no ghosts or buffers of transfers."""
    _, bytes_of = _peak(outlook, 1)
    return (bytes_of(0) - _INTERPRETER_BYTES) // 2  # but its planes and windows are not shared


def _fullest(outlook: Outlook, counts: Sequence[int]) -> tuple[int, int]:
    """The highest of these counts of ranks that can share the grid, and the bytes of its largest rank; or zeros."""
    for ranks in reversed(counts):
        with suppress(InputError):
            _, bytes_of = _peak(outlook, ranks)
            return ranks, bytes_of(0)
    return 0, 0


def _peak(outlook: Outlook, ranks: int) -> tuple[Cut, Callable[[int], int]]:
    """The cut at the time when rank 0, which is the largest, needs the most; and the bytes of any rank then."""
    periods = outlook.workloads(ranks, Machine())
    moments: list[tuple[Callable[..., int], Workload]] = [(starting_bytes, periods[0])]
    moments += [(array_bytes, own) for own in periods[1:]]

    def bytes_at(count: Callable[..., int], at: Workload, rank: int = 0) -> int:
        return count(outlook.problem, at.physics, at.cut, rank, is_imex=outlook.schedule.is_imex)

    count, at = max(moments, key=lambda moment: bytes_at(*moment))
    return at.cut, lambda rank: _INTERPRETER_BYTES + bytes_at(count, at, rank)


def _alike(cut: Cut, axis: int) -> list[list[int]]:
    """The places along an axis of the process grid, grouped by the sizes of their shares of all species."""
    alike: dict[object, list[int]] = {}
    shared = cut.layouts()
    if cut.is_narrowed and cut.whole.process_grid == cut.process_grid:
        shared += cut.whole.layouts()
    for place, layouts in enumerate(zip(*(layouts_along(layout, axis) for layout in shared), strict=True)):
        sizes = tuple((own.shape, len(own.planes), len(own.columns), len(own.spectrum_rows)) for own in layouts)
        alike.setdefault(sizes, []).append(place)
    return list(alike.values())
