"""The cost of a plasma in space, for docs/evidence/speed.md. Usage: python benchmarks/space.py NAME...

growth    time and peak memory at ten times the cells, beside `parakin plan`
weak      under mpiexec -n 2: twice the cells on two ranks, against a serial copy on each
rates     measure the parts of `projection.Core` that belong to space
cases     under mpiexec -n 2: the built-in cases, whole
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from baselines import median_times
from mpi4py import MPI

import parakin

WORLD = MPI.COMM_WORLD


def stepping(changes: dict, comm: MPI.Intracomm = WORLD) -> parakin.Simulation:
    return parakin.Simulation(parakin.load_case("landau-damping", changes, comm=comm), comm=comm)


def growth() -> None:
    for cells in (32, 64, 320, 640):
        changes = [f"space.cells={cells}", "time.end=0.2", "time.step=0.05"]
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "parakin", "run", "landau-damping", "-o", folder, "--set", *changes]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            run = json.loads(Path(folder, "summary.json").read_text())
        planned = parakin.plan(parakin.load_case("landau-damping", changes), 1).memory
        print(
            f"{cells} cells, f of {cells / 4:.0f} MiB: {sum(run['seconds'].values()) / run['steps']:.3f} s a step, "
            f"{run['peak_memory'] / 2**20:.0f} MiB at the peak, {planned / 2**20:.0f} planned"
        )


def weak() -> None:
    with stepping({"space.cells": 64}, MPI.COMM_SELF) as alone, stepping({"space.cells": 64 * WORLD.size}) as shared:
        t = median_times({"copies": lambda: alone.step(20), "shared": lambda: shared.step(20)}, rounds=15)
    if WORLD.rank == 0:
        print(t, f"{t['copies'] / t['shared']:.0%} of what serial copies achieve")


def rates() -> None:
    def seconds(points: int, field: bool) -> float:
        keys = {"kernel.coefficient": 0, "grid.points": points, "space.field": field, "time.step": 0.05}
        with stepping(keys) as simulation:
            return median_times({"": lambda: simulation.step(20)}, rounds=9)[""] / simulation.case.space.cells

    # A step streams twice. With a field it streams four times, and shifts twice.
    plain, with_field = (seconds(64, field) / 64**3 for field in (False, True))
    print(f"Core: stream_node = {plain / 2:.1e}, shift_node = {(with_field - 2 * plain) / 2:.1e},", end=" ")
    print(f"cell = {seconds(10, True) / 2:.1e}")


def cases() -> None:
    for name in ("landau-damping", "two-stream", "shock-tube"):
        with tempfile.TemporaryDirectory() as folder:
            result, plan = parakin.run(name, WORLD.bcast(folder)), parakin.plan(name)
            WORLD.Barrier()
        if WORLD.rank == 0:
            print(f"{name}: {sum(result.seconds.values()):.0f} s; projected {plan.projection.seconds:.0f} s")


if __name__ == "__main__":
    for benchmark in (growth, weak, rates, cases):
        if benchmark.__name__ in sys.argv[1:]:
            benchmark()
