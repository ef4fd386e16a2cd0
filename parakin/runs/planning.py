"""What a run will need, from arithmetic alone."""

import itertools
from dataclasses import dataclass

from mpi4py import MPI

from parakin.case.kernel import case_expansion, case_kernel, compression_temperature
from parakin.case.loading import CaseSource, load_case
from parakin.case.settings import Case
from parakin.collision.workspace import ghosted_fields
from parakin.convolution import cost
from parakin.parallel.collective import on_root
from parakin.parallel.domain import Traffic
from parakin.parallel.halo import halo_routes
from parakin.parallel.launcher import read_only
from parakin.parallel.layout import RESULTS_OF, SOURCES, Layout, process_grid
from parakin.plasma.distributions import PAPER_TEMPERATURE
from parakin.simulation.engine import discretisation
from parakin.simulation.footprint import array_bytes, planned_sources
from parakin.stepping.multirate import HISTORY
from parakin.support.errors import InputError
from parakin.support.machine import format_bytes

_INTERPRETER_BYTES = 215 * 2**20  # Python with numpy, scipy, numba, h5py and MPI loaded


@dataclass(frozen=True)
class Plan:
    """Sizes are in bytes. Transforms, bytes and messages are for one evaluation, summed over the ranks."""

    points: int
    ranks: int
    decomposition: str
    block: tuple[int, int, int]
    transforms: int
    compression_error: float
    memory_per_rank: int
    memory: int
    bytes_sent: int
    messages: int
    disk: int

    def __str__(self) -> str:
        kernel = f"compressed, error {self.compression_error:.1e}" if self.compression_error else "exact"
        return "\n".join(
            [
                f"grid           {self.points}^3 on {self.ranks} rank{'s' * (self.ranks > 1)}",
                f"decomposition  {self.decomposition}; largest block {' x '.join(map(str, self.block))}",
                f"transforms     {self.transforms} per evaluation (kernel {kernel})",
                f"peak memory    {format_bytes(self.memory)} in all, {format_bytes(self.memory_per_rank)} per rank",
                f"communication  {format_bytes(self.bytes_sent)} in {self.messages} messages per evaluation, all ranks",
                f"disk           {format_bytes(self.disk)} for snapshots and checkpoints",
            ]
        )


@read_only()
def plan(case: CaseSource, ranks: int | None = None, *, comm: MPI.Intracomm | None = None) -> Plan:
    """Predict a run on `ranks` ranks (by default, those of `comm`), with nothing large allocated."""
    loaded = load_case(case, comm=comm)
    return on_root(comm, lambda: _plan(loaded, (comm or MPI.COMM_WORLD).size if ranks is None else ranks))


def _plan(case: Case, ranks: int) -> Plan:
    if ranks < 1:
        raise InputError(f"--ranks is {ranks}; it should be at least 1")
    points = case.grid.points
    grid = process_grid(points, ranks, case.grid.decomposition)
    temperature = compression_temperature(getattr(case.initial, "temperature", PAPER_TEMPERATURE))
    expansion = case_expansion(case, case_kernel(case), temperature)
    layouts = [
        Layout(points, grid, (i, j), case.scheme.order // 2)
        for i, j in itertools.product(range(grid[0]), range(grid[1]))
    ]
    memory = [_INTERPRETER_BYTES + array_bytes(case, expansion, layout) for layout in layouts]
    sources = planned_sources(case, expansion)
    sent = [halo_traffic(case, layout, sources) for layout in layouts]
    moves = [move for term in expansion.terms for move in cost.transfers(layouts[0], term.rank, sources)]
    sent += [Traffic(int(move.bytes().sum()), int(move.messages().sum())) for move in moves]
    return Plan(
        points=points,
        ranks=ranks,
        decomposition=layouts[0].name,
        block=layouts[0].shape,
        transforms=(sources + RESULTS_OF[sources]) * expansion.rank,
        compression_error=expansion.error,
        memory_per_rank=max(memory),
        memory=sum(memory),
        bytes_sent=sum(part.bytes for part in sent),
        messages=sum(part.messages for part in sent),
        disk=8 * points**3 * (len(case.output_times()) + 2) * (1 + HISTORY * (case.time.method == "adaptive")),
    )


def halo_traffic(case: Case, layout: Layout, sources: int) -> Traffic:
    """The ghost layers that one rank sends to others in one evaluation."""
    sent = Traffic()
    # The fields in each exchange: the scalars, the rows of A if B is their divergence, and the vectors.
    scalars, vectors = ghosted_fields(scheme := discretisation(case))
    fields = [scalars, *[3] * (sources < SOURCES), vectors]
    for axis in (0, 1):
        for _, layers, _ in halo_routes(layout, axis, scheme.halo_width):
            sent.add(sum(fields) * 8 * len(layers) * layout.shape[1 - axis] * layout.points, len(fields))
    return sent
