"""The model behind `parakin plan`, and the tables of docs/scaling.md. Usage: python benchmarks/projection.py NAME

table            whole Landau runs on large machines, beside release 0.1.0 in the same model
counts           the predicted counts of evaluations, beside those of real runs
rates [FOLDER]   measure `projection.Core`; and RELEASED below, given a folder that holds the package of commit b55f015
"""

import logging
import math
import os
import subprocess
import sys
import tempfile
from dataclasses import replace

import numpy as np
from mpi4py import MPI

import parakin
from parakin.case.kernel import case_kernel
from parakin.case.settings import Case
from parakin.parallel.layout import SOURCES, TRANSFORMS_PER_FUNCTION, Layout, process_grid
from parakin.parallel.stopwatch import PARTS
from parakin.runs.counts import expected_counts
from parakin.runs.projection import Core, Machine, Projection, Workload, project, transform_work
from parakin.runs.traffic import convolution_traffic, halo_traffic, local_traffic
from parakin.simulation.engine import discretisation
from parakin.simulation.solver import Solver
from parakin.storage.table import format_table
from parakin.studies.timing import Timing, measure

RELEASED = Core(transform=1.7e-10, log_node=5.8e-8)
MEASURED_AT = 128
ORDER_8 = {"scheme.form": "gradient", "scheme.order": 8}
# Gives the seconds of an evaluation in the transforms, and in all else.
RELEASED_RUN = f"""
import parakin
case = parakin.load_case("gmm", {{"kernel.type": "landau", "grid.points": {MEASURED_AT}, "time.end": 0.25}})
result = parakin.run(case, "run")
transforms = result.seconds.pop("transforms")
print(transforms / result.evaluations, sum(result.seconds.values()) / result.evaluations)
"""


class ReleasedLayout(Layout):
    """Consecutive ranks lay along vy, so the larger transfer ran between distant ones."""

    def world_rank(self, position: tuple[int, int]) -> int:
        return position[0] * self.ranks[1] + position[1]

    def world_ranks(self) -> np.ndarray:
        return np.arange(math.prod(self.ranks)).reshape(self.ranks)


def landau(points: int, changes: dict | None = None, start: str = "gmm") -> Case:
    return parakin.load_case(start, {"kernel.type": "landau", "grid.points": points} | (changes or {}))


def projected(points: int, ranks: int, machine: Machine, released: bool) -> Projection:
    """The released method is today's "chebyshev". It exchanged the ghosts of one scalar, where we exchange two."""
    case, per_node = landau(points, {"time.method": "chebyshev" if released else "adaptive"}), machine.ranks_per_node
    scheme, kernel = discretisation(case), case_kernel(case)
    layout = (ReleasedLayout if released else Layout)(points, process_grid(points, ranks, "auto"), margin=scheme.layers)
    halo = halo_traffic(layout, per_node, scheme.halo_width, 1)
    local = halo + halo if released else local_traffic(layout, per_node, scheme)
    sent = convolution_traffic(layout, per_node, scheme, kernel.exact(), SOURCES) + local
    counts = expected_counts(case, case.initial, kernel, kernel.exact())
    return project(Workload(layout, scheme.form, TRANSFORMS_PER_FUNCTION, sent, local, counts), machine)


def table() -> None:
    print("| points | ranks | decomposition | GiB a rank | between nodes | convolutions | local evaluations ", end="")
    print("| run, s | efficiency | release 0.1.0, s | gain |\n" + "| --- " * 11 + "|")
    for points, ranks in ((512, 128), (512, 512), (512, 4096), (1024, 256), (1024, 1024), (1024, 4096), (2048, 16384)):
        plan, old = parakin.plan(landau(points), ranks), projected(points, ranks, Machine(core=RELEASED), True)
        new, beyond = plan.projection, plan.convolution.between_nodes / plan.bytes_sent
        assert new == projected(points, ranks, Machine(), False)
        cut = plan.decomposition.removeprefix("pencil, ").partition(",")[0].replace("x", "\N{MULTIPLICATION SIGN}")
        print(
            f"| {points}³ | {ranks} | {cut} | {plan.memory_per_rank / 2**30:.2f} | {beyond:.0%} "
            f"| {new.convolutions} of {new.convolution_seconds:.2g} s "
            f"| {new.local_evaluations} of {1e3 * new.local_seconds:.1f} ms | {new.seconds:.1f} "
            f"| {new.efficiency:.0%} | {old.seconds:.0f} | {old.seconds / new.seconds:.0f} |"
        )
    print("\n1024^3 on 4096 ranks, if a full node slows the local evaluations, or the network is another:")
    for slower, network in ((1, 25), (4, 25), (10, 25), (1, 12.5), (1, 100)):
        old, new = (
            projected(1024, 4096, Machine(128, network, replace(core, log_node=slower * core.log_node)), released)
            for core, released in ((RELEASED, True), (Core(), False))
        )
        print(
            f"{slower:2} times slower, {network:4} GB/s: {new.seconds:.1f} s at {new.efficiency:.0%}; release 0.1.0 "
            f"{old.convolutions} x {old.convolution_seconds:.2f} s = {old.seconds:.0f} s; "
            f"gain {old.seconds / new.seconds:.1f}"
        )


def counts() -> None:
    variants = {
        "gmm": ("gmm", 64, {}),
        "gmm, fine": ("gmm", 64, {"grid.length": 3}),
        "rm, order 8": ("rm", 48, {"grid.length": 5} | ORDER_8),
        "beams, tight": ("beams", 32, {"time.tolerance": 1e-6}),
        "ring, long": ("ring", 32, {"time.end": 200, "output.every": 200}),
        "bkw": ("bkw", 32, {}),
    }
    cases = [(name, method, *rest) for name, rest in variants.items() for method in ("adaptive", "chebyshev")]
    cases.append(("shell", "implicit", "shell", 24, {"time.step": 1.0, "output.every": 1.0}))
    rows = [("", "method", "convolutions", "predicted", "local", "predicted")]
    for name, method, start, points, changes in cases:
        with Solver(landau(points, changes | {"time.method": method}, start)) as solver:
            for time in solver.case.output_times():
                solver.advance(time)
            found, run = solver.operator.effort, parakin.plan(solver.case).projection
        rows.append(
            (name, method, found.convolutions, run.convolutions, found.local_evaluations, run.local_evaluations)
        )
    print(format_table(rows))


def step_seconds(points: int, changes: dict) -> tuple[float, float]:
    """For each evaluation in some whole steps: in the transforms, if it has any, and in all else."""
    row = measure(landau(points, changes), Timing(steps=4), MPI.COMM_SELF)
    rest = sum(row[part] for part in PARTS) - row["transforms"]
    calls = row["convolutions"] + row["local_evaluations"]
    return row["steps"] * row["transforms"] / row["convolutions"], row["steps"] * rest / calls


def rates(released: str = "") -> None:
    nodes, work = MEASURED_AT**3, TRANSFORMS_PER_FUNCTION * transform_work(Layout(MEASURED_AT, (1, 1), margin=1))
    (transforms, log), (_, gradient) = step_seconds(MEASURED_AT, {}), step_seconds(MEASURED_AT, ORDER_8)
    call = step_seconds(12, {"grid.length": 3})[1]
    print(f"Core: transform = {transforms / work:.2e}, log_node = {log / nodes:.2e},", end=" ")
    print(f"gradient_node = {gradient / nodes:.2e}, call = {call:.1e}")
    if released:
        with tempfile.TemporaryDirectory() as folder:
            environment = os.environ | {"PYTHONPATH": os.path.abspath(released)}
            output = subprocess.check_output([sys.executable, "-c", RELEASED_RUN], cwd=folder, env=environment)
        transforms, log = map(float, output.split()[-2:])
        print(f"RELEASED = Core(transform={transforms / work:.2e}, log_node={log / nodes:.2e})")


if __name__ == "__main__":
    logging.getLogger("parakin").setLevel(logging.ERROR)
    {"table": table, "counts": counts, "rates": rates}[sys.argv[1] if sys.argv[1:] else "table"](*sys.argv[2:])
