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
from parakin.case.problem import Problem
from parakin.case.settings import Case
from parakin.parallel.cut import Cut
from parakin.parallel.layout import TRANSFORMS_PER_FUNCTION, Layout
from parakin.parallel.stopwatch import PARTS
from parakin.runs.counts import Schedule, expected_counts
from parakin.runs.first_steps import expected_physics
from parakin.runs.projection import Core, Machine, Projection, Workload, transform_work
from parakin.runs.traffic import Sent, halo_traffic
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


class ReleasedCut(Cut):
    def layouts(self, rank: int = 0) -> list[Layout]:
        return [ReleasedLayout(own.points, own.ranks, own.position, own.margin) for own in super().layouts(rank)]


class ReleasedWorkload(Workload):
    @property
    def local(self) -> Sent:
        """It exchanged the ghosts of one scalar, where we exchange two."""
        halo = halo_traffic(self.cut.layouts()[0], self.machine.ranks_per_node, self.physics.scheme.halo_width, 1)
        return halo + halo


def landau(points: int, changes: dict | None = None, start: str = "gmm") -> Case:
    return parakin.load_case(start, {"kernel.type": "landau", "grid.points": points} | (changes or {}))


def projected(points: int, ranks: int, machine: Machine, released: bool) -> Projection:
    """The released method is today's "chebyshev"."""
    problem = Problem.of(landau(points, {"time.method": "chebyshev" if released else "adaptive"}))
    physics = expected_physics(problem)
    boxes = problem.boxes({})
    cut = (ReleasedCut if released else Cut)(boxes, None, ranks, margin=physics.scheme.layers)
    work = (ReleasedWorkload if released else Workload)(problem, physics, cut, machine, Schedule())
    return work.projection(expected_counts(problem, physics, boxes, Schedule()))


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


def counted_cases() -> list[tuple[str, dict]]:
    """Built-in cases, each with the changes that make it a small run."""
    lone = [
        ("gmm", {"grid.points": 64}),
        ("gmm", {"grid.points": 64, "grid.length": 3}),
        ("rm", {"grid.points": 48, "grid.length": 5} | ORDER_8),
        ("beams", {"grid.points": 32, "time.tolerance": 1e-6}),
        ("ring", {"grid.points": 32, "time.end": 200, "output.every": 200}),
        ("bkw", {"grid.points": 32}),
    ]
    methods = [{"kernel.type": "landau", "time.method": method} for method in ("adaptive", "chebyshev")]
    coarse = {"kernel.type": "landau", "grid.points": 20, "grid.length": 4.5}
    small = {"grid.points": 22, "scheme.order": 4}
    heavy = small | {"species.electrons.mass": 0.02, "time.end": 3e-3, "output.every": 1e-3}
    line = {"space.cells": 8, "grid.points": 20, "time.end": 1, "output.every": 1}
    return [
        *((name, changes | method) for name, changes in lone for method in methods),
        ("shell", coarse | {"time.method": "implicit", "time.step": 1, "output.every": 1}),
        ("beams", coarse | {"loss.rate": 1}),
        ("maxwellian", coarse | {"applied.electric_field": [0, 0, 0.1]}),
        *(("alpha-slowing", {"grid.points": 24, "time.tolerance": tolerance}) for tolerance in (1e-4, 1e-6)),
        ("spitzer", small),
        ("spitzer", small | {"time.end": 2e-4, "output.every": 2e-4}),
        *(("electron-ion", heavy | {"time.tolerance": tolerance}) for tolerance in (1e-4, 1e-2)),
        *(("electron-ion", small | {"time.end": 1e-5, "output.every": 1e-5} | method) for method in methods),
        *(("landau-damping", line | {"kernel.coefficient": strength}) for strength in (0.01, 1)),
        *(("ion-acoustic", small | {"time.end": 1e-10, "kernel.coulomb_log": x}) for x in (15, 1e5, 1e6)),
    ]


def counts() -> None:
    rows = [("", "convolutions", "predicted", "local", "predicted", "changes")]
    for name, changes in counted_cases():
        case = parakin.load_case(name, changes)
        with parakin.Simulation(case) as simulation:
            for time in case.output_times():
                simulation.advance(time)
            found = simulation.diagnostics()
        run = parakin.plan(case).projection
        shown = " ".join(f"{key}={value}" for key, value in changes.items())
        rows.append(
            (name, found["evaluations"], run.convolutions, found["local_evaluations"], run.local_evaluations, shown)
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
